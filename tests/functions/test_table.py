"""One table of every function, each beside the same function stated in cvxpy."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from semismooth import functions as fn

N = 6
_rng = np.random.default_rng(0)
W, C = np.append(_rng.uniform(0.2, 2, N - 1), 0), _rng.standard_normal(N)
A, B = _rng.standard_normal((9, N)), _rng.standard_normal(9)
S, Y = _rng.uniform(0.5, 2, 9), np.sign(B)
LOW = np.array([-1, -np.inf, 0, 0.3, -np.inf, -2])
HIGH = np.array([1, 0.5, np.inf, 0.3, np.inf, 0])
LABELS = np.array([7, 2, 7, 7, 4, 2])


def half_squares(x):
    return cp.sum_squares(x) / 2


def robust(x):
    roots = cp.norm(cp.vstack([np.full(9, 0.5**0.5), (A @ x - B) / 2**0.5]), axis=0)
    return 2 * cp.sum(roots - 0.5**0.5) / 9


# name: (ours, its cvxpy expression or list of constraints)
TABLE = {
    "zero": (fn.Zero(), lambda x: 0 * cp.sum(x)),
    "distance": (fn.SquaredDistance(C), lambda x: half_squares(x - C)),
    "weighted distance": (fn.SquaredDistance(C, W), lambda x: W @ cp.square(x - C) / 2),
    "least squares": (fn.LeastSquares(A, B, sample_weight=S), lambda x: S @ (A @ x - B) ** 2 / 2),
    "wide sparse least squares": (
        fn.LeastSquares(sparse.csr_array(A[:3]), B[:3]),
        lambda x: half_squares(A[:3] @ x - B[:3]),
    ),
    "matrix-free least squares": (
        fn.LeastSquares(aslinearoperator(A), B),
        lambda x: half_squares(A @ x - B),
    ),
    "quadratic": (fn.Quadratic(A.T @ A, C), lambda x: half_squares(A @ x) + C @ x),
    "singular quadratic": (fn.Quadratic(A[:2].T @ A[:2]), lambda x: half_squares(A[:2] @ x)),
    "robust": (fn.RobustLoss(A, B, 0.5), robust),
    "logistic": (fn.LogisticLoss(A, Y > 0), lambda x: cp.sum(cp.logistic(-cp.multiply(Y, A @ x)))),
    "l1": (fn.L1(0.7), lambda x: 0.7 * cp.norm1(x)),
    "weighted l1": (fn.L1(W), lambda x: W @ cp.abs(x)),
    "l21": (fn.GroupL21(W[3:], 2), lambda x: sum(W[3 + k] * cp.norm(x[k::3]) for k in range(3))),
    "labelled l21": (
        fn.GroupL21(W[:3], groups=LABELS),
        lambda x: sum(w * cp.norm(x[k == LABELS]) for w, k in zip(W, (2, 4, 7), strict=False)),
    ),
    "huber": (fn.Huber(0.6, W), lambda x: W @ cp.huber(x, 0.6) / 2),
    "box": (
        fn.Box(LOW, HIGH),
        lambda x: [x[LOW > -9] >= LOW[LOW > -9], x[HIGH < 9] <= HIGH[HIGH < 9]],
    ),
    "non-negative": (fn.NonNegative(), lambda x: [x >= 0]),
    "point": (fn.Point(C), lambda x: [x == C]),
    "l2 ball": (fn.L2Ball(1.5, C), lambda x: [cp.norm(x - C) <= 1.5]),
    "wide l2 ball": (fn.L2Ball(50), lambda x: [cp.norm(x) <= 50]),
    "l1 ball": (fn.L1Ball(2.5, C), lambda x: [cp.norm1(x - C) <= 2.5]),
    "wide l1 ball": (fn.L1Ball(50), lambda x: [cp.norm1(x) <= 50]),
    "empty l1 ball": (fn.L1Ball(0), lambda x: [x == 0]),
}
every = pytest.mark.parametrize("name", TABLE)
seeds, steps = st.integers(0, 2**16), st.sampled_from([0.05, 0.7, 4.0])


def point(seed):
    x = 2 * np.random.default_rng(seed).standard_normal(N)
    x.flags.writeable = False
    return x


def differences(function, x, h=1e-6):
    return np.array([function(x + h * e) - function(x - h * e) for e in np.eye(N)]).T / (2 * h)


def test_the_table_is_complete():
    covered = {type(function).__name__ for function, _ in TABLE.values()}
    assert covered == set(fn.__all__) - {"Function", "SmoothFunction"}


@every
def test_prox_and_value_against_direct_minimisation(name):
    function, model = TABLE[name]
    x, z = point(1), cp.Variable(N)
    stated = model(z)
    term, constraints = (cp.Constant(0), stated) if isinstance(stated, list) else (stated, [])
    problem = cp.Problem(cp.Minimize(0.7 * term + half_squares(z - x)), constraints)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    ours = function.prox(x, 0.7)
    np.testing.assert_allclose(ours, z.value, atol=1e-4)
    assert 0.7 * function(ours) + np.sum((ours - x) ** 2) / 2 == pytest.approx(
        problem.value, abs=1e-7
    )
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(function)).prox(x, 0.7), ours)


@every
@pytest.mark.parametrize(("seed", "step"), [(0, 0.3), (1, 1.0), (2, 2.5)])
def test_jacobians_against_finite_differences(name, seed, step):
    function, x = TABLE[name][0], point(seed)
    for prox, jacobian in (
        (function.prox, function.prox_jacobian),
        (function.conjugate_prox, function.conjugate_prox_jacobian),
    ):
        expected = differences(lambda z, prox=prox: prox(z, step), x)
        np.testing.assert_allclose(jacobian(x, step) @ np.eye(N), expected, atol=1e-6)
    if isinstance(function, fn.SmoothFunction):
        np.testing.assert_allclose(function.gradient(x), differences(function, x), atol=1e-6)
        expected = differences(function.gradient, x)
        np.testing.assert_allclose(function.hessian(x) @ np.eye(N), expected, atol=1e-6)


@every
@given(seeds, steps)
def test_fenchel_young_and_moreau(name, seed, step):
    function, x = TABLE[name][0], point(seed)
    z, y = function.prox(x, step), function.conjugate_prox(x / step, 1 / step)
    np.testing.assert_allclose(z + step * y, x, atol=1e-10)
    conjugate = function.conjugate(y)
    assert function(z) + conjugate == pytest.approx(z @ y, rel=1e-8, abs=1e-8)
    other = function.prox(point(seed + 1), step)
    assert function(other) + conjugate >= other @ y - 1e-8


@pytest.mark.parametrize(
    "name",
    ["zero", "weighted distance", "singular quadratic", "logistic", "l1", "l21", "huber", "box"],
)
def test_conjugate_is_infinite_outside_its_domain(name):
    assert TABLE[name][0].conjugate(np.full(N, 100.0)) == np.inf


@pytest.mark.parametrize("name", ["box", "non-negative", "point", "l2 ball", "l1 ball"])
def test_sets_exclude_far_points_and_include_their_projections(name):
    function, far = TABLE[name][0], -1e9 * np.abs(point(0))
    assert function(far) == np.inf
    assert function(function.prox(far)) == 0


@pytest.mark.parametrize("name", ["least squares", "robust", "logistic"])
def test_rows_of_a_loss_meet_fenchel_young(name):
    loss = TABLE[name][0]
    z = A @ point(0)
    y = loss.row_derivative(z)
    np.testing.assert_allclose(loss.row_value(z) + loss.row_conjugate(y), y * z, atol=1e-12)


def test_shaped_arguments():
    x = np.random.default_rng(0).standard_normal((2, 3, 4))
    assert fn.GroupL21(2)(x) == pytest.approx(2 * np.hypot(*x).sum())
    assert fn.GroupL21(2).prox(x).shape == fn.L1(np.abs(x)).prox(x).shape == x.shape


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fn.L1(-1), "weight must not be negative"),
        (lambda: fn.L1(np.ones(3)).prox(np.ones(4)), r"takes shape \(3,\)"),
        (lambda: fn.L1(np.ones((2, 3)))(np.ones((3, 2))), r"takes shape \(2, 3\)"),
        (lambda: fn.SquaredDistance(np.ones(3), np.ones(4)), "weight must be a number or have"),
        (lambda: fn.GroupL21()(np.ones(4)), "needs components or groups"),
        (lambda: fn.GroupL21(1, 3)(np.ones(4)), "cannot divide"),
        (lambda: fn.GroupL21([1, 2], groups=[0, 1, 2]), "2 weights for 3 groups"),
        (lambda: fn.Box(1, 0), "box is empty"),
        (lambda: fn.Box(np.nan), "lower contains NaN"),
        (lambda: fn.Quadratic(np.triu(np.ones((2, 2)))), "symmetric"),
        (lambda: fn.Quadratic(-2 * np.eye(2)).prox(np.ones(2)), "not convex"),
        (lambda: fn.LeastSquares(A, C), "each of the 9 rows"),
        (lambda: fn.LogisticLoss(A, B), "labels"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
