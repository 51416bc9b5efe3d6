"""Box-bounded and mixed problems, and those of contact mechanics."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import semismooth as ss
from bench.cases.lcp import obstacle
from semismooth import functions as fn

methods = pytest.mark.parametrize("method", ["auto", "newton", "lemke"])


def draw_bounds(rng, n):
    """Free, one-sided, two-sided and fixed unknowns, on either side of zero."""
    lower = rng.normal(size=n)
    upper = lower + rng.exponential(size=n) * (rng.random(n) < 0.9)
    is_open = rng.random((2, n)) < 0.35
    return np.where(is_open[0], -np.inf, lower), np.where(is_open[1], np.inf, upper)


def error(M, q, lower, upper, z):
    return abs(z - np.clip(z - (M @ z + q), lower, upper)).max()


def enumerate_solution(M, q, lower, upper):
    sides = [[np.nan, *filter(np.isfinite, pair)] for pair in zip(lower, upper, strict=True)]
    for z in map(np.array, itertools.product(*sides)):
        inner = np.isnan(z)
        z[inner] = 0
        z[inner] = np.linalg.solve(M[inner][:, inner], -(M @ z + q)[inner])
        if error(M, q, lower, upper, z) < 1e-10:
            return z
    raise AssertionError("a P-matrix problem has a solution")


@pytest.mark.parametrize("method", ["auto", "lemke"])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@given(seed=st.integers(0, 10**6), n=st.integers(1, 6))
def test_p_matrices_agree_with_enumeration(method, form, seed, n):
    rng = np.random.default_rng(seed)
    A, B = rng.standard_normal((2, n, n))
    M = (A.T @ A + B - B.T + 0.1 * np.eye(n)) * rng.uniform(0.2, 5, n)
    q, bounds = 3 * rng.standard_normal(n), draw_bounds(rng, n)
    result = ss.solve_lcp(form(M), q, bounds=bounds, method=method)
    assert_allclose(result.x, enumerate_solution(M, q, *bounds), atol=1e-8)
    assert (bounds[0] <= result.x).all() and (result.x <= bounds[1]).all()
    assert abs(result.fun) < 1e-8


@methods
@pytest.mark.parametrize("seed", range(3))
def test_a_symmetric_problem_is_a_quadratic_program(method, seed):
    rng = np.random.default_rng(seed)
    A, q, bounds = rng.standard_normal((40, 30)), 5 * rng.standard_normal(30), draw_bounds(rng, 30)
    program = ss.Problem(fn.Quadratic(A.T @ A, q), fn.Box(*bounds), np.eye(30))
    found = ss.solve_lcp(A.T @ A, q, bounds=bounds, method=method)
    assert_allclose(found.x, ss.solve(program, tol=1e-11).x, atol=1e-6)


@given(seed=st.integers(0, 10**6), n=st.integers(1, 15))
def test_any_matrix_has_a_solution_in_a_finite_box(seed, n):
    rng = np.random.default_rng(seed)
    M, q, lower = rng.standard_normal((n, n)), rng.standard_normal(n), rng.standard_normal(n)
    upper = lower + rng.exponential(size=n)
    assert error(M, q, lower, upper, ss.solve_lcp(M, q, bounds=(lower, upper)).x) < 1e-9


@pytest.mark.parametrize("method", ["auto", "lemke"])
def test_the_conditions_of_a_linear_program_with_an_equation(method):
    # min x0 + 2 x1 + 3 x2 with x0 + x1 + x2 = 1, x >= 0 and x0 <= 1/4; the multiplier is free.
    M = np.block([[np.zeros((3, 3)), -np.ones((3, 1))], [np.ones((1, 3)), 0]])
    bounds = [0, 0, 0, None], [0.25, None, None, None]
    result = ss.solve_lcp(M, [1, 2, 3, -1], bounds=bounds, method=method)
    assert_allclose(result.x, [0.25, 0.75, 0, 2], atol=1e-12)


@methods
@pytest.mark.parametrize("far", [1e9, 1e20, np.inf])
def test_distant_bounds_cost_no_accuracy(method, far):
    M, q = np.array([[2.0, 1], [0, 3]]), np.array([1.0, -1])
    found = ss.solve_lcp(M, q, bounds=(-far, far), method=method)
    assert_allclose(found.x, np.linalg.solve(M, -q), rtol=1e-14)


@methods
def test_a_bound_may_drive_the_solution(method):
    M, bounds = [[2, -1], [-1, 2]], ([1e12, None], None)
    assert_allclose(ss.solve_lcp(M, [0, 0], bounds=bounds, method=method).x, [1e12, 5e11])


def test_infeasibility_is_proved_with_the_bounds():
    M, q = [[0, -1], [1, 0]], [0, -2]  # the second row asks for z0 = 2
    assert ss.solve_lcp(M, q, bounds=([0, None], [3, None])).success
    with pytest.warns(ss.ConvergenceWarning, match="proves it"):
        assert ss.solve_lcp(M, q, bounds=([0, None], [1, None])).status == "infeasible"


def test_a_membrane_between_two_obstacles():
    M, q = obstacle(48)
    result = ss.solve_lcp(M, q, bounds=(0, 0.2))
    assert error(M, q, 0, 0.2, result.x) < 1e-13 and {0, 0.2} < set(result.x)
    assert ss.solve_lcp(M, q, bounds=(0, 0.2), warm_start=result).nit == 0


@pytest.mark.parametrize("bounds", [(1, 0), (np.nan, 1), (np.inf, None), (0,), 3, ([0, 0, 0], 1)])
def test_bad_bounds(bounds):
    with pytest.raises(ValueError, match=r"^bounds must"):
        ss.solve_lcp(np.eye(2), [1, 1], bounds=bounds)


def sliding_box(seed):
    """A rigid body on more contacts than it has freedoms, with a pyramid of Coulomb friction."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 9))
    arms = np.column_stack([rng.uniform(-1, 1, (count, 2)), np.full(count, -1.0)])
    edges = np.array([[1.0, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
    forces = np.vstack([np.tile([0.0, 0, 1], (count, 1)), np.tile(edges, (count, 1))])
    J = np.hstack([forces, np.cross(np.vstack([arms, np.repeat(arms, 4, axis=0)]), forces)])
    spread = np.repeat(np.eye(count), 4, axis=0)
    M = np.block(
        [
            [J @ J.T, np.vstack([np.zeros((count, count)), spread])],
            [0.5 * np.eye(count), -spread.T, np.zeros((count, count))],
        ]
    )
    velocity = rng.normal(size=6) * [*2 * [rng.choice([0, 0.01, 1])], 0, 0, 0, rng.integers(2)]
    return M, np.concatenate([J @ (velocity - [0, 0, 0.1, 0, 0, 0]), np.zeros(count)])


def test_auto_solves_redundant_frictional_contacts():
    for seed in range(100):
        M, q = sliding_box(seed)
        assert error(M, q, 0, None, ss.solve_lcp(M, q).x) < 1e-8


def american_put(n, dt):
    """An implicit step of the Black-Scholes equation, and the payoff, which is 0 on most nodes."""
    k = np.arange(n)
    spread, drift = 0.2**2 * k**2 * dt / 2, 0.05 * k * dt / 2
    bands = [(drift - spread)[1:], 1 + 2 * spread + 0.05 * dt, -(drift + spread)[:-1]]
    return sparse.diags_array(bands, offsets=[-1, 0, 1]), np.maximum(100 - 300 * k / n, 0)


@pytest.mark.parametrize("is_shifted", [False, True])
def test_an_american_put(is_shifted):
    M, payoff = american_put(600, 0.02)
    value, shift = payoff, payoff * is_shifted
    for _ in range(50):
        result = ss.solve_lcp(M, M @ shift - value, bounds=(payoff - shift, None))
        assert result.success and result.nit < 20
        assert error(M, -value, payoff, None, result.x + shift) < 1e-10
        value = result.x + shift
    assert value[200] == pytest.approx(6.09, abs=0.03)  # the price in continuous time


@methods
@pytest.mark.parametrize("sign", [1, -1])
def test_a_point_load_lifts_a_whole_chain(method, sign):
    M = sparse.diags_array([-1, 2.5, -1], offsets=[-1, 0, 1], shape=(200, 200)).toarray()
    q, bounds = -sign * np.eye(200)[0], (0, None) if sign > 0 else (None, 0)
    result = ss.solve_lcp(M, q, bounds=bounds, method=method)
    assert_allclose(result.x, sign * 0.5 ** np.arange(1, 201), atol=1e-9)
    assert method == "lemke" or result.nit == 2
