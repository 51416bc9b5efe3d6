import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import lars_path

import semismooth as ss
from bench import designs
from bench.stress._l1 import Problem
from semismooth.functions import LeastSquares, RobustLoss
from semismooth.l1 import batch


@pytest.mark.parametrize("shape", [(80, 60), (60, 300)])
def test_agrees_with_the_homotopy(shape):
    A, b, _ = designs.correlated(*shape, 0.5)
    alphas, _, coefficients = lars_path(A, b, method="lasso", max_iter=40)
    path = ss.l1_path(LeastSquares(A, b), len(b) * alphas[::-1])
    assert path.success and len(path) == len(alphas)
    assert_allclose(path.x[::-1], coefficients.T, atol=1e-7)
    assert_array_equal(pickle.loads(pickle.dumps(path)).fun, [result.fun for result in path])


def test_the_default_grid_starts_where_the_first_coefficient_enters():
    A, b, _ = designs.outliers(300, 10)
    loss, factors = RobustLoss(np.column_stack([A, np.ones(300)]), b + 7), [2] * 10 + [0]
    path = ss.l1_path(loss, factors=factors, n_weights=3, eps=0.99)
    assert_array_equal(path.support_sizes, [1, 2, 2])
    assert path.weights[-1] == pytest.approx(0.99 * path.weights[0])


def test_the_true_support_is_on_the_robust_path():
    A, b, truth = designs.outliers(2000, 40)
    path = ss.l1_path(RobustLoss(A, b), n_weights=30)
    assert any(np.array_equal(x != 0, truth != 0) for x in path.x)


@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_time": 0}])
def test_one_warning_for_a_path(limit):
    A, b, _ = designs.outliers(50, 10)
    with pytest.warns(ss.ConvergenceWarning, match="4 of the 5") as caught:
        assert not ss.l1_path(LeastSquares(A, b), n_weights=5, **limit).success
    assert len(caught) == 1


@pytest.mark.parametrize("options", [{"weights": [1, -1]}, {"weights": []}, {"eps": 2}])
def test_bad_input(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ss.l1_path(LeastSquares(np.eye(2), [1, 2]), **options)


@pytest.mark.parametrize("positive", [False, True])
def test_a_batch_claims_only_what_it_has_solved(positive, monkeypatch):
    A, b, weight = designs.correlated(80, 60, 0.9)
    weights = weight * np.geomspace(200, 1, 6)
    path, is_solved = batch.lasso_batch(A, b, weights, positive, 1e-9)
    assert is_solved.all()
    for x, weight in zip(path, weights, strict=True):
        assert Problem("squares", A, b, np.full(60, weight), positive).is_certified(x)
    monkeypatch.setattr(batch, "BUDGET", 0)
    assert not batch.lasso_batch(A, b, weights, positive, 1e-9)[1][-1]
