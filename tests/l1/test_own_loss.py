import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import semismooth as ss
from bench.stress._l1 import Problem
from bench.stress.l1_own import OwnLoss
from semismooth.functions import LeastSquares, SmoothFunction


def own(name, A, b, form=np.array):
    return OwnLoss(Problem(name, A, b, None), form)


class Poisson(SmoothFunction):
    def __init__(self, counts, form):
        self.counts, self.form = counts, form

    def value(self, x):
        return np.sum(np.exp(x) - self.counts * x)

    def gradient(self, x):
        return np.exp(x) - self.counts

    def hessian(self, x):
        return self.form(np.exp(x).ravel())


@pytest.mark.parametrize("method", ["auto", "modified"])
@pytest.mark.parametrize("size", [3, 400])
@pytest.mark.parametrize(
    "form", [np.array, np.diag, sparse.diags, lambda d: aslinearoperator(sparse.diags(d))]
)
def test_a_users_loss(form, size, method):
    counts = np.random.default_rng(0).uniform(0.1, 9, (2, size))
    result = ss.minimize_l1(Poisson(counts, form), np.full(counts.shape, 0.5), method=method)
    assert result.gap is None and result.dual is None
    assert_allclose(result.x, np.log(np.clip(1, counts - 0.5, counts + 0.5)), atol=1e-7)


def test_a_users_loss_that_is_flat_at_the_start():
    class Huber(SmoothFunction):
        def value(self, x):
            inside = (x - 50).clip(-1, 1)
            return np.sum(inside * (x - 50 - inside / 2))

        def gradient(self, x):
            return (x - 50).clip(-1, 1)

        def hessian(self, x):
            return 1.0 * (abs(x - 50) < 1)

    assert_allclose(ss.minimize_l1(Huber(), [0.25, 2]).x, [49.75, 0])


@pytest.mark.parametrize("method", ["auto", "modified"])
@pytest.mark.parametrize("weight", [0.0, 3.0])
@pytest.mark.parametrize("seed", range(3))
def test_an_offset_does_not_end_the_solve_of_an_own_loss_early(method, weight, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((40, 12))
    b = A[:, :3].sum(axis=1) + 0.3 * rng.standard_normal(40)
    A[:, 0], weights = 1, np.r_[0, np.full(11, weight)]
    result = ss.minimize_l1(own("squares", A, b + 1e10), weights, method=method)
    assert_allclose(result.x[1:], ss.lasso(A, b, weights).x[1:], atol=2e-4)


@pytest.mark.parametrize("method", ["auto", "modified"])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("least", [1e-4, 1e-6, 1e-8, 1e-9])
def test_a_small_gradient_along_a_flat_direction_is_no_success(method, form, least):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((size, size)))[0] for size in (30, 6))
    A = left[:, :6] * [1, 1, 1, 1, 1, least] @ right
    loss = own("squares", A, left[:, :7] @ [1e4, 1, 1, 1, 1, 0.01, 1], form)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.ConvergenceWarning)
        result = ss.minimize_l1(loss, 0, method=method, max_iter=50)
    assert result.success or least < 1e-7
    assert not result.success or result.fun == pytest.approx(0.5, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_nearly_equal_columns_with_a_weight(seed):
    rng = np.random.default_rng(seed)
    A = np.repeat(rng.standard_normal((30, 3)), 2, axis=1) + 1e-8 * rng.standard_normal((30, 6))
    problem = Problem("squares", A, A.sum(axis=1) + rng.standard_normal(30), np.full(6, 0.05))
    assert problem.is_certified(ss.minimize_l1(OwnLoss(problem), 0.05).x)


def test_a_loss_with_sharp_bends():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((20, 40)), 1e7 * rng.standard_normal(20)
    result = ss.minimize_l1(own("robust", A, b), 0.01, max_iter=200)
    assert result.fun == pytest.approx(ss.minimize_l1(ss.functions.RobustLoss(A, b), 0.01).fun)


def test_a_subclass_of_a_built_in_loss_is_solved_as_it_is_written():
    class Ridge(LeastSquares):
        def value(self, x):
            return super().value(x) + x @ x / 2

        def gradient(self, x):
            return super().gradient(x) + x

        def hessian(self, x):
            return super().hessian(x) + np.eye(len(x))

    assert_allclose(ss.minimize_l1(Ridge(np.eye(2), [3, 0.5]), 1).x, [1, 0])
