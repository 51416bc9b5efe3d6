import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import semismooth as ss
from bench import designs
from bench.stress import l1 as stress
from bench.stress._l1 import Problem
from semismooth.functions import LeastSquares, LogisticLoss, RobustLoss

forms = pytest.mark.parametrize(
    "form", [np.array, np.asfortranarray, sparse.csr_array, sparse.coo_matrix, aslinearoperator]
)


def draw(m, n, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    return A, A[:, :3].sum(axis=1) + 0.3 * rng.standard_normal(m)


def assert_certified(A, b, weight, result, tol=1e-9):
    """Recompute the lasso's duality gap from the returned x and dual."""
    x, y = result.x.ravel(), result.dual
    primal = np.square(A @ x - b).sum() / 2 + np.sum(weight * abs(x))
    assert result.success and result.fun == pytest.approx(primal, rel=1e-10)
    assert (abs(A.T @ y) <= weight * (1 + 1e-10)).all()
    gap = (primal + y @ (y / 2 + b)) / primal
    assert gap <= tol and result.gap == pytest.approx(gap, abs=1e-11)


@forms
@pytest.mark.parametrize("name", ["squares", "robust", "logistic"])
@pytest.mark.parametrize("bounds", [None, (0, None), (-0.2, 0.5), (0.01, None)])
def test_agrees_with_cvxpy(form, name, bounds):
    A, b = draw(30, 12)
    rng, u = np.random.default_rng(1), cp.Variable(12)
    s, weight = rng.integers(3, size=30), rng.random(12) * (np.arange(12) > 1)
    if name == "squares":
        loss, value = LeastSquares(form(A), b, sample_weight=s), s @ (A @ u - b) ** 2 / 2
    elif name == "robust":
        loss, weight = RobustLoss(form(A), b, 0.25, sample_weight=s), weight / 30
        roots = cp.norm(cp.vstack([np.full(30, 0.5), (A @ u - b) / np.sqrt(2)]), axis=0)
        value = 2 * s @ (roots - 0.5) / s.sum()
    else:
        loss = LogisticLoss(form(A), b > 0, sample_weight=s)
        value = s @ cp.logistic(-cp.multiply(np.sign(b), A @ u))
    box = [u >= bounds[0], u <= (bounds[1] or 100)] if bounds else []
    least = cp.Problem(cp.Minimize(value + weight @ cp.abs(u)), box).solve(cp.CLARABEL)
    result = ss.minimize_l1(loss, weight, bounds=bounds)
    assert result.fun == pytest.approx(least, rel=1e-7)
    assert_allclose(result.x, u.value, atol=2e-3)
    assert (result.history.value * (1 - result.history.gap) <= least * (1 + 1e-7)).all()


@given(seed=st.integers(0, 10**6))
def test_random_problems_are_certified(seed):
    trial = stress.trial(np.random.default_rng(seed))
    assert trial.success and trial.certified


@forms
def test_zero_weights_give_least_squares(form):
    A, b = draw(40, 10)
    result = ss.lasso(form(A), b, 0)
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-12)
    assert result.gap < 1e-12


def test_an_exact_fit_is_judged_by_its_residual():
    A, b = draw(10, 40)
    result = ss.lasso(A, b, 0)
    assert result.success and result.gap is None
    assert_allclose(A @ result.x, b, atol=1e-12)


@pytest.mark.parametrize("factor", [1, 1.5, 1e30])
def test_the_largest_weight_gives_zeros(factor):
    A, b = draw(20, 50)
    assert not ss.lasso(A, b, factor * abs(A.T @ b).max()).x.any()
    assert not ss.lasso(A, 0 * b, factor).x.any()


@forms
@pytest.mark.parametrize("weight", [0, 0.5])
def test_a_zero_column_gets_zero(form, weight):
    A, b = draw(20, 5)
    A[:, 1] = 0
    near = ss.lasso(A, b, weight).x + np.eye(5)[1]
    assert ss.lasso(form(A), b, weight, x0=near).x[1] == 0
    assert not ss.lasso(form(0 * A), b, weight).x.any()


@pytest.mark.parametrize("share", [1e-1, 1e-4, 1e-10])
def test_more_columns_than_rows_with_duplicates(share):
    A, b = draw(30, 150)
    A = np.hstack([A, A[:, :50], -A[:, :50]])
    weight = share * abs(A.T @ b).max()
    result = ss.lasso(A, b, weight)
    assert_certified(A, b, weight, result)
    assert np.count_nonzero(result.x) <= 60


@pytest.mark.parametrize(("of_A", "of_b"), [(1e-8, 1e8), (1e8, 1e-8), (1e-8, 1e-8), (1e8, 1e8)])
def test_scale(of_A, of_b):
    A, b = draw(30, 200)
    scaled = ss.lasso(of_A * A, of_b * b, of_A * of_b)
    assert_allclose(scaled.x * of_A / of_b, ss.lasso(A, b, 1).x, rtol=1e-8)


def test_independent_blocks_on_any_number_of_threads():
    A, b, _ = designs.motion_blur(48)
    order = np.random.default_rng(0).permutation(48 * 48)
    A, b = sparse.hstack([A[order][:, order[::-1]], sparse.csc_array((48 * 48, 3))]), b[order]
    one, two = (ss.lasso(A, b, 0.01, threads=threads) for threads in (1, 2))
    assert_certified(A, b, 0.01, one)
    assert_array_equal(one.x, two.x)
    robust = ss.minimize_l1(RobustLoss(A, b), 1e-5)
    assert Problem("robust", A.toarray(), b, np.full(len(one.x), 1e-5)).is_certified(
        robust.x, robust.dual
    )


@pytest.mark.parametrize("form", [sparse.csc_array, aslinearoperator])
def test_a_large_sparse_design(form):
    A, b, weight = designs.scattered(1500, 5000, 0.01)
    assert_certified(A, b, weight, ss.lasso(form(A), b, weight))


@pytest.mark.parametrize("dense_up_to", [0, 3000])
def test_an_ill_conditioned_blur(backend, dense_up_to, monkeypatch):
    monkeypatch.setattr("semismooth.l1.quadratic._DENSE_IF_HARD", 0)
    monkeypatch.setattr("semismooth.l1.quadratic._DENSE_IF_FILLED", dense_up_to)
    taps = np.exp(-(np.arange(-3, 4) ** 2) / 4)
    A = ss.operators.Convolution((26, 26), np.outer(taps, taps) / taps.sum() ** 2)
    b = A @ np.random.default_rng(0).standard_normal(26 * 26)
    result = ss.lasso(A, b.reshape(26, 26), 1e-5)
    assert result.x.shape == (26, 26)
    assert_certified(A, b, 1e-5, result)


def test_a_million_rows_take_linear_memory():
    A, b = draw(10**6, 10)
    tracemalloc.start()
    assert ss.lasso(A, b, 100).success and ss.minimize_l1(RobustLoss(A, b), 1e-3).success
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * A.nbytes


@pytest.mark.parametrize("method", ["auto", "modified"])
def test_robust_regression_converges_quadratically(method):
    A, b, _ = designs.outliers(2000, 30)
    errors = ss.minimize_l1(RobustLoss(A, b), 0.02, method=method, tol=1e-12).history.residual
    errors = errors[errors > 1e-14]
    assert errors[-2] < 1e-3 and errors[-1] < errors[-2] ** 1.7


@pytest.mark.parametrize(
    "loss",
    [
        lambda: ss.functions.Quadratic(np.diag([1.0, 0]), [1, -2]),
        lambda: LogisticLoss([[1, 0], [-1, 0]], [1, 0]),
    ],
)
def test_a_problem_without_a_minimiser_fails(loss):
    with pytest.warns(ss.ConvergenceWarning) as caught:
        assert not ss.minimize_l1(loss(), [0, 1]).success
    assert len(caught) == 1


def test_limits_callback_and_warm_start():
    A, b = draw(100, 600)
    A.flags.writeable = b.flags.writeable = False
    with pytest.warns(ss.ConvergenceWarning, match="max_iter"):
        early = ss.lasso(A, b, 0.1, max_iter=1)
    seen = []
    done = ss.lasso(A, b, 0.1, warm_start=early, callback=seen.append)
    assert 0 < early.fun - done.fun <= early.gap * early.fun
    assert len(seen) == done.nit and np.array_equal(seen[-1], done.x)
    assert ss.lasso(A, b, 0.1, warm_start=done).nit == 0
    with pytest.warns(ss.ConvergenceWarning, match="Stalled"):
        assert ss.lasso(A, b, 0.1, tol=0).gap < 1e-13


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": [[1, np.nan], [0, 1]]}, "A must be finite"),
        ({"A": aslinearoperator(np.full((2, 2), np.nan))}, "A must be finite"),
        ({"b": [1, np.nan]}, "b must be finite"),
        ({"b": [1, 2, 3]}, "b must have an entry"),
        ({"weight": [1, -1]}, "weight must not be negative"),
        ({"weight": [1, 2, 3]}, "weight must have shape"),
        ({"bounds": (1, 0)}, "lower <= upper"),
        ({"bounds": (0, 1), "method": "bssn"}, "takes no bounds"),
        ({"x0": [1]}, "x0 must have shape"),
        ({"method": "lars"}, "method must be one of"),
        ({"gamma": 0}, "gamma must be positive"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        ss.lasso(**{"A": np.eye(2), "b": [1, 2], "weight": 1} | change)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("weight", [0, 2])
def test_distant_bounds_change_nothing(seed, weight):
    A, b = draw(40, 12, seed)
    result = ss.lasso(A, b, weight, bounds=(-1e20, 1e20))
    assert_allclose(result.x, ss.lasso(A, b, weight).x, atol=1e-12)


def test_a_data_frame_of_mixed_types_is_its_numbers():
    import pandas as pd

    a, b, y = np.random.default_rng(0).random((3, 9))
    frame = pd.DataFrame({"flag": a > 0.5, "nullable": pd.array(b, "Float64")})
    assert np.array_equal(ss.lasso(frame, y, 0.01).x, ss.lasso(np.c_[a > 0.5, b], y, 0.01).x)
    with pytest.raises(TypeError, match="real numbers"):
        ss.lasso(frame.assign(word="a"), y, 0.01)
