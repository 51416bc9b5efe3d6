import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import semismooth as ss
from bench.cases.lcp import obstacle

methods = pytest.mark.parametrize("method", ["auto", "newton", "lemke"])


def enumerate_solution(M, q):
    for pattern in itertools.product([False, True], repeat=len(q)):
        support, z = np.array(pattern), np.zeros(len(q))
        z[support] = np.linalg.solve(M[support][:, support], -q[support])
        if z.min() >= -1e-12 and (M @ z + q).min() >= -1e-12:
            return z
    raise AssertionError("a P-matrix problem has a solution")


def definite(n, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n))
    return A.T @ A + np.eye(n), rng.standard_normal(n)


@methods
@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize(
    ("M", "q", "z"),
    [
        ([[1]], [-9.8], [9.8]),
        ([[1, 2, 0], [0, 1, 2], [2, 0, 1]], [-1, -1, -1], [1 / 3] * 3),
        ([[-1, 3], [0, 0]], [0, 2], [0, 0]),
    ],
)
def test_known_solutions(method, form, M, q, z):
    result = ss.solve_lcp(form(np.array(M)), q, method=method)
    assert result.success and result.nit < 10
    assert_allclose(result.x, z, rtol=1e-14)
    assert_allclose(result.dual, np.array(M) @ z + q, atol=1e-14)


@methods
@pytest.mark.parametrize("flip", [1, -1])
def test_murty(method, flip):
    n = 10
    M = (np.eye(n) + 2 * np.tri(n, k=-1))[::flip, ::flip]
    q = -np.cumsum(2.0 ** np.arange(n, 0, -1))[::flip]
    assert_allclose(ss.solve_lcp(M, q, method=method).x, 2**n * np.eye(n)[0][::flip], atol=1e-8)


@methods
@given(seed=st.integers(0, 10**6), n=st.integers(1, 7))
def test_p_matrices_agree_with_enumeration(method, seed, n):
    rng = np.random.default_rng(seed)
    A, B = rng.standard_normal((2, n, n))
    M = (A.T @ A + B - B.T + 0.1 * np.eye(n)) * rng.uniform(0.2, 5, n)
    q = rng.standard_normal(n)
    assert_allclose(ss.solve_lcp(M, q, method=method).x, enumerate_solution(M, q), atol=1e-8)


@given(seed=st.integers(0, 10**6))
def test_lemke_does_not_cycle_on_degenerate_problems(seed):
    rng = np.random.default_rng(seed)
    A, B = rng.integers(-1, 2, (2, 12, 12))
    M, role = A[:4].T @ A[:4] + B - B.T, rng.integers(4, size=12)
    q = (role == 0) - M @ (role == 1)
    z = ss.solve_lcp(M, q, method="lemke", max_iter=500).x
    assert abs(np.minimum(z, M @ z + q)).max() < 1e-10


@methods
@pytest.mark.parametrize(
    ("M", "q"), [([[-1]], [-1]), ([[1, -1], [-1, 1]], [-1, -1]), ([[0]], [-1])]
)
def test_infeasible_problems_fail_with_one_warning(method, M, q):
    with pytest.warns(ss.ConvergenceWarning) as caught:
        result = ss.solve_lcp(M, q, method=method)
    assert len(caught) == 1 and not result.success
    assert (result.status == "infeasible") == (method != "newton")


def test_a_ray_alone_does_not_claim_infeasibility():
    M, q = [[-1, 0], [1, 0]], [1, -1]  # solved by (1, 1)
    with pytest.warns(ss.ConvergenceWarning, match="does not rule out"):
        assert ss.solve_lcp(M, q, method="lemke").status == "failed"
    assert not np.any(np.array(M) @ [1, 1] + q)


def test_auto_falls_back_on_lemke():
    M, q = np.array([[0, -1, 2], [2, 0, -2], [-1, 1, 0]]), np.array([-3, 6, -1])
    result = ss.solve_lcp(M, q)
    assert result.method == "lemke"
    assert abs(np.minimum(result.x, M @ result.x + q)).max() < 1e-13


@methods
@pytest.mark.parametrize(("of_M", "of_q"), [(1e-8, 1e8), (1e8, 1e-8), (1e-8, 1e-8)])
def test_scale(method, of_M, of_q):
    M, q = definite(80)
    scaled = ss.solve_lcp(of_M * M, of_q * q, method=method)
    assert_allclose(scaled.x * of_M / of_q, ss.solve_lcp(M, q).x, atol=1e-10)


@methods
def test_warm_start(method):
    M, q = definite(60)
    result = ss.solve_lcp(M, 1.01 * q, method=method, warm_start=ss.solve_lcp(M, q))
    assert result.nit == 1


@methods
def test_limits(method):
    M, q = definite(200)
    with pytest.warns(ss.ConvergenceWarning, match="max_iter"):
        result = ss.solve_lcp(M, q, method=method, max_iter=1)
    assert result.nit == 1 and result.x.min() >= 0
    assert_array_equal(result.dual, M @ result.x + q)
    with pytest.warns(ss.ConvergenceWarning, match="Stalled"):
        assert ss.solve_lcp(M, q, method=method, tol=0).residual < 1e-12


def test_obstacle(backend):
    M, q = obstacle(64)
    result = ss.solve_lcp(M, q)
    assert abs(np.minimum(result.x, M @ result.x + q)).max() < 1e-13
    assert 0 < np.count_nonzero(result.x) < len(q) and result.nit <= 5


@pytest.mark.parametrize(
    ("M", "q", "message"),
    [
        (np.ones((2, 3)), np.ones(2), "square"),
        (np.eye(2), np.ones(3), "q must have shape"),
        ([[np.nan]], [1], "M must be finite"),
        ([[1]], [np.inf], "q must be finite"),
    ],
)
def test_bad_input(M, q, message):
    with pytest.raises(ValueError, match=message):
        ss.solve_lcp(M, q)


def planted(seed, n=20):
    """A P-matrix, and a solution with its w."""
    rng = np.random.default_rng(seed)
    A, B = rng.standard_normal((2, n, n))
    values, is_basic = rng.uniform(0.5, 2, n), rng.random(n) < 0.5
    return A.T @ A + seed % 2 * (B - B.T) + np.eye(n), values * is_basic, values * ~is_basic


@methods
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("huge", [-1e12, 1e12, -1e18])
@pytest.mark.parametrize("seed", range(4))
def test_a_huge_entry_of_q_does_not_hide_the_others(method, form, huge, seed):
    M, z, w = planted(seed)
    whole = form(sparse.block_diag([M, [[1.0]]]).toarray())
    result = ss.solve_lcp(whole, np.r_[w - M @ z, huge], method=method)
    assert_allclose(result.x, np.r_[z, max(-huge, 0)], atol=1e-9)


@methods
def test_a_huge_entry_of_q_does_not_hide_infeasibility(method):
    with pytest.warns(ss.ConvergenceWarning):
        result = ss.solve_lcp([[1, 0, 0], [0, 1, -1], [0, -1, 1]], [-1e12, -1, -1], method=method)
    assert not result.success


@methods
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("seed", range(6))
def test_rows_and_columns_of_any_scale(method, form, seed):
    M, z, w = planted(seed)
    rows, columns = 10 ** np.random.default_rng(seed).uniform(-6, 6, (2, len(z)))
    rows = [rows, columns, np.ones(len(z))][seed % 3]
    result = ss.solve_lcp(form(rows[:, None] * M * columns), rows * (w - M @ z), method=method)
    assert_allclose(result.x * columns, z, atol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_lemke_on_a_singular_matrix_with_one_huge_slack(seed):
    rng = np.random.default_rng(seed)
    A, role = rng.standard_normal((8, 15)), np.r_[1, rng.integers(3, size=14)]
    M = A.T @ A
    q = (role == 1) * np.r_[1e12, np.ones(14)] - M @ (role == 0)
    z = ss.solve_lcp(M, q, method="lemke").x
    assert abs(np.minimum(z, M @ z + q)).max() < 1e-8


@methods
def test_a_q_whose_tails_vanish(method):
    x = np.linspace(-1, 1, 300)
    M = sparse.diags([-1, 2.5, -1], [-1, 0, 1], (300, 300))
    q = np.exp(-400 * x**2) * np.sin(40 * x)
    z = ss.solve_lcp(M, q, method=method).x
    assert abs(np.minimum(z, M @ z + q)).max() < 1e-14
