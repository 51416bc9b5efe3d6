"""A problem without a solution comes with a proof, which is checked here in plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import semismooth as ss
from bench.stress._awkward import Awkward
from semismooth import functions as fn
from semismooth.composite.rays import infeasibility_proof

pytestmark = pytest.mark.filterwarnings("ignore::semismooth.ConvergenceWarning")
FORMS = st.sampled_from([np.asarray, sparse.csr_array])


@given(st.integers(0, 999), FORMS, st.sampled_from([1.0, 1e-3, 1e-6]))
def test_the_dual_proves_infeasibility(seed, form, margin):
    rng = np.random.default_rng(seed)
    A, weights = rng.standard_normal((9, 6)), rng.random(9)
    upper = A @ rng.standard_normal(6) + rng.random(9)
    A, upper = np.r_[A, [-weights @ A]], np.r_[upper, -weights @ upper - margin]
    g = fn.SquaredDistance() if seed % 2 else None
    result = ss.solve(ss.Problem(g, fn.Box(upper=upper), form(A), c=rng.standard_normal(6)))
    y = result.dual
    assert (result.status, result.success) == ("infeasible", False)
    assert y.min() >= 0 > y @ upper
    assert np.abs(A.T @ y).max() <= 1e-7 * abs(y @ upper)


@given(st.integers(0, 999), FORMS, st.sampled_from([1.0, 1e-3, 1e-6]))
def test_x_proves_unboundedness(seed, form, margin):
    rng = np.random.default_rng(seed)
    ray, (A, B) = rng.standard_normal(7), rng.standard_normal((2, 4, 7))
    across = np.eye(7) - np.outer(ray, ray) / (ray @ ray)
    A, B = A * -np.sign(A @ ray)[:, None], B @ across
    c = B.T @ rng.standard_normal(4) - margin * ray
    result = ss.solve(ss.Problem(fn.Quadratic(form(B.T @ B), c), fn.Box(upper=1), form(A)))
    d = result.x
    assert (result.status, result.fun) == ("unbounded", -np.inf)
    assert max((A @ d).max(), np.abs(B @ d).max()) <= -1e-6 * (c @ d)


def _uneven_unbounded_lp(seed, margin):
    """A sparse LP in units up to 1e16 apart, whose last two unknowns can grow together."""

    class Uneven(Awkward):
        def _scales(self, name, size):
            return 2.0 ** self.rng.integers(-27, 28, size)

        def _matrix(self, rows):
            return self._normal(rows, self.n) * (self.rng.random((rows, self.n)) < 0.45)

        def _margin(self):
            return margin

    draw = Uneven(np.random.default_rng(seed), np.asarray)
    draw.n = 2 + seed % 5
    return draw.nearly_bounded()


@pytest.mark.parametrize("seed", [17, 22, 40, 149, 177, 196, 197, 260, 333])
@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_large_duals_hide_no_ray(seed, tol):
    """These have duals that dwarf a part of the cost, and the slope is below their rounding."""
    problem = _uneven_unbounded_lp(seed, 2.0**-24)
    result = ss.solve(problem, tol=tol)
    assert result.status == "unbounded"
    assert result.x.min() >= 0 > problem.cost @ result.x


def test_multipliers_that_underflow_prove_nothing():
    feasible = ss.Problem(fn.NonNegative(), fn.Box(upper=-1), [[-1, 1]])
    for size in 1, 1e-300, 1e-315:
        assert infeasibility_proof(feasible, [np.array([size])]) is None


def test_a_ray_proves_nothing_without_a_feasible_point():
    both = ss.Problem(None, fn.Box([1, -np.inf], [np.inf, 0]), [[1, 0], [1, 0]], c=[0, -1])
    assert ss.solve(both).status == "infeasible"


def test_a_constraint_in_g_takes_part():
    result = ss.solve(ss.Problem(fn.L2Ball(1), fn.Box(lower=2), [[1, 1], [1, -1]], c=[1, 0]))
    y = result.dual
    assert result.status == "infeasible"
    assert y.max() <= 0
    assert np.hypot(y[0] + y[1], y[0] - y[1]) + 2 * y.sum() < 0


@pytest.mark.parametrize("method", ["auto", "newton", "pdhg"])
def test_a_contradiction_below_tol_is_met(method):
    """As in redundant equations that were rounded."""
    problem = ss.Problem(fn.L1(), fn.Point(), [[1, 2], [1, 2]], [1, 1 + 1e-10])
    result = ss.solve(problem, method=method, tol=1e-6)
    assert result.success
    np.testing.assert_allclose(result.x, [0, 0.5], atol=1e-6)
    assert ss.solve(problem, tol=1e-12).status == "infeasible"


@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize(
    "problem",
    [
        ss.Problem(None, fn.Box(lower=1), [[1], [0]], c=[1]),
        ss.Problem(fn.NonNegative(), fn.Box(lower=1), [[1, 1], [0, 0]], c=[1, 1]),
        ss.Problem(fn.Box(0, 1), fn.Box(lower=3), np.ones((1, 2))),
        ss.Problem(fn.L2Ball(1, [0, 0]), fn.L2Ball(1, [3, 1])),
    ],
    ids=["empty row", "empty row beside signs", "no objective", "balls"],
)
def test_plain_contradictions(problem, method):
    assert ss.solve(problem, method=method).status == "infeasible"
