import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import semismooth as ss
from bench import designs
from semismooth._core import l1_sets
from semismooth._run import Run
from semismooth.functions import LeastSquares, RobustLoss
from semismooth.l1 import bssn
from semismooth.l1.solve import L1Problem


def draw(seed, m=40, n=15):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n)) + 0.5 * rng.standard_normal((m, 1))
    return rng, A / np.sqrt(m), rng.standard_normal(m)


@pytest.mark.parametrize("method", bssn.METHODS)
@pytest.mark.parametrize("form", [np.array, sparse.csc_array, aslinearoperator])
def test_agrees_with_auto(method, form, backend):
    rng, A, b = draw(0)
    weight = rng.random(15) * (np.arange(15) > 1)
    result, expected = ss.lasso(form(A), b, weight, method=method), ss.lasso(A, b, weight)
    assert result.method == method
    assert_allclose(result.x, expected.x, atol=1e-9)
    assert_array_equal(result.x == 0, expected.x == 0)


@pytest.mark.parametrize("gamma", 10.0 ** np.arange(1, 8))
@pytest.mark.parametrize("seed", range(4))
def test_modified_converges_from_far(gamma, seed):
    rng, A, b = draw(seed)
    result = ss.lasso(A, b, 0.3, method="modified", gamma=gamma, x0=1e3 * rng.standard_normal(15))
    assert_allclose(result.x, ss.lasso(A, b, 0.3).x, atol=1e-8)
    assert (np.diff(result.history.residual_norm) < 0).all()


@pytest.mark.parametrize("lcp_steps", [50, 0], ids=["newton", "lemke"])
@given(
    seed=st.integers(0, 10**6), gamma=st.sampled_from([1e1, 1e3, 1e5, 1e7]), robust=st.booleans()
)
def test_the_modified_direction_has_slope_at_most_minus_two_theta(lcp_steps, seed, gamma, robust):
    rng, A, b = draw(seed)
    loss, weight = (RobustLoss(A, b), 0.01) if robust else (LeastSquares(A, b), 0.3)
    problem, u = L1Problem(loss), rng.standard_normal(15)
    objective, penalty = problem.objective(Run(tol=0)), problem.penalty(problem.weights(weight))
    point = objective.at(u)
    sets = l1_sets.split(u, point.gradient, penalty.weight, gamma, True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bssn, "_LCP_STEPS", lcp_steps)
        step = bssn.newton_direction(objective.hessian(point), penalty, point, sets, Run(tol=0))
    d, v = step.target - u, u - gamma * loss.gradient(u)
    is_active = abs(v) > gamma * weight
    F = u - np.sign(v) * is_active * (abs(v) - gamma * weight)
    slope = 2 * F @ np.where(is_active, gamma * loss.hessian(u) @ d, d)
    assert slope <= -2 * (F @ F) * (1 - 1e-8)


@pytest.mark.parametrize("method", ["modified", "hybrid"])
def test_the_deblurring_of_the_paper(method):
    A, b, _ = designs.motion_blur(128)
    result = ss.lasso(A, b, designs.PAPER_WEIGHT, method=method, gamma=1e5)
    history = result.history
    assert result.nit <= 15 and (history.step[-2:] == 1).all()
    assert history.system_size[-1] == np.count_nonzero(result.x)
    assert history.lcp_size.any() == (method == "modified") and (history.systems[1:] >= 1).all()


def test_a_singular_hessian_with_a_small_gamma():
    A, b, _ = designs.motion_blur(128)
    rows = slice(40 * 128, 90 * 128)
    A, b, weight = A[rows][:, rows], b[rows], designs.PAPER_WEIGHT
    result = ss.lasso(A, b, weight, method="modified", gamma=100)
    assert result.fun == pytest.approx(ss.lasso(A, b, weight).fun, rel=1e-9)


def test_hybrid_switches_to_the_modified_sets(monkeypatch):
    monkeypatch.setattr(bssn, "_SWITCH_AFTER", 1)
    monkeypatch.setattr(bssn, "_SWITCH_BELOW", 2)
    A, b, _ = designs.motion_blur(32)
    sizes = ss.lasso(A, b, 0.01, method="hybrid").history.lcp_size
    assert not sizes[:3].any() and sizes[3:].any()


def test_failure_is_reported():
    A, b, _ = designs.outliers(200, 10)
    with pytest.warns(ss.ConvergenceWarning, match="method='auto'") as caught:
        result = ss.minimize_l1(RobustLoss(A, b), 0.01, method="local", max_iter=20)
    assert len(caught) == 1 and result.fun == result.history.value.min()
