"""The ridge and the penalty factors against cvxpy, and what scikit-learn's users rely on."""

import cvxpy as cp
import numpy as np
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import linear_model
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from semismooth import estimators
from semismooth.estimators import (
    ElasticNet,
    ElasticNetCV,
    Lasso,
    LassoCV,
    RobustLasso,
    SparseLogisticRegression,
)
from tests.estimators.test_estimators import EXACT, draw, forms


@forms
@pytest.mark.parametrize("n", [12, 170])
@pytest.mark.parametrize(
    ("kind", "l1_ratio", "positive"),
    [
        *[("squares", *case) for case in [(0, False), (0.4, True), (1, False)]],
        *[("logistic", *case) for case in [(0, True), (0.7, False)]],
        ("robust", 1, False),
    ],
)
def test_fits_agree_with_cvxpy(form, n, kind, l1_ratio, positive):
    X, y, s = draw(n=n)
    factors = np.resize([1, 0.5, 2, 1, 3], n) * (np.arange(n) != 1)
    options = {"penalty_factor": factors, "positive": positive}
    w, c = cp.Variable(n, nonneg=positive), cp.Variable()
    penalty = factors @ (l1_ratio * cp.abs(w) + (1 - l1_ratio) / 2 * cp.square(w))
    if kind == "logistic":
        y = np.where(y > np.median(y), 1, -1)
        model = SparseLogisticRegression(0.5, l1_ratio=l1_ratio, **options)
        objective = 0.5 * s @ cp.logistic(cp.multiply(-y, X @ w + c)) + penalty
    elif kind == "robust":
        model = RobustLasso(0.1, **options)
        roots = cp.norm(cp.vstack([np.ones(60), (X @ w + c - y) / 2**0.5]), axis=0)
        objective = 2 * s @ (roots - 1) / s.sum() + 0.1 * penalty
    else:
        model = ElasticNet(0.1, l1_ratio=l1_ratio, **options)
        objective = s @ cp.square(X @ w + c - y) / (2 * s.sum()) + 0.1 * penalty
    least = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    model.fit(form(X), y, s)
    assert_allclose(model.coef_.ravel(), w.value, atol=2e-3)
    w.value, c.value = model.coef_.ravel(), np.ravel(model.intercept_)[0]
    assert objective.value <= least * (1 + 1e-8) and np.all(model.dual_gap_ <= 1e-9 * least)


@given(seed=st.integers(0, 10**6), ratio=st.sampled_from([0, 1e-9, 0.5, 1 - 1e-9]))
def test_the_gap_of_an_early_stop_bounds_its_error(seed, ratio):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((20, rng.integers(1, 40))), np.arange(20) % 2
    C = 10 ** rng.uniform(-1, 2)
    rough, exact = (
        SparseLogisticRegression(C, l1_ratio=ratio, tol=t).fit(X, y) for t in (0.5, 1e-11)
    )

    def value(model):
        loss, w = np.logaddexp(0, (1 - 2 * y) * model.decision_function(X)).sum(), model.coef_
        return C * loss + ratio * abs(w).sum() + (1 - ratio) / 2 * np.square(w).sum()

    assert -1e-9 <= value(rough) - value(exact) <= rough.dual_gap_[0] + 1e-12


@forms
@pytest.mark.parametrize("n", [12, 130])
def test_cross_validation_matches_scikit_learn(form, n):
    X, y, s = draw(n=n)
    options = {"l1_ratio": [0.2, 0.9], "alphas": 8, "eps": 0.02, "cv": 3}
    ours = ElasticNetCV(**options).fit(form(X), y, s)
    if linear_model.ElasticNetCV().alphas is None:  # before 1.7, the count had its own name
        options["n_alphas"] = options.pop("alphas")
    theirs = linear_model.ElasticNetCV(**options, **EXACT).fit(X, y, s)
    for name in ("alphas_", "mse_path_", "alpha_", "l1_ratio_", "coef_", "intercept_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6, err_msg=name)


def test_the_grid_starts_where_the_first_penalised_coefficient_enters():
    X, y, _ = draw()
    factors = np.r_[0, np.linspace(0.5, 3, 11)]
    top = ElasticNetCV(alphas=3, penalty_factor=factors).fit(X, y).alphas_[0]
    fits = [ElasticNet(share * top, penalty_factor=factors).fit(X, y) for share in (1.001, 0.999)]
    assert [np.count_nonzero(fit.coef_) for fit in fits] == [1, 2]


@forms
@pytest.mark.parametrize("name", ["Lasso", "LassoCV", "ElasticNet", "ElasticNetCV"])
def test_path_matches_scikit_learn(form, name):
    X, y, _ = draw()
    ours = getattr(estimators, name)().path(form(X), y, alphas=[0.1, 1, 0.5], return_n_iter=True)
    theirs = getattr(linear_model, name).path(X, y, alphas=[0.1, 1, 0.5], **EXACT)
    for part in range(3):
        assert_allclose(ours[part], theirs[part], atol=1e-8)
    assert len(ours[3]) == 3


def test_coefficients_set_by_hand_are_a_warm_start():
    X, y, _ = draw()
    model = Lasso(0.1, warm_start=True)
    model.coef_ = Lasso(0.1).fit(X, y, check_input=False).coef_
    assert model.fit(X, y).n_iter_ == 0


def test_groups_are_routed_through_a_pipeline():
    X, y, _ = draw()
    groups, model = np.arange(60) % 3, LassoCV(alphas=5, cv=GroupKFold(3))
    expected = model.fit(StandardScaler().fit_transform(X), y, groups=groups).mse_path_
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), model).fit(X, y, groups=groups)
    assert_allclose(pipeline[-1].mse_path_, expected)


def test_a_small_sparse_design_is_densified():
    X, y, _ = draw()
    model = LassoCV(alphas=5)
    assert_allclose(model.fit(sparse.csr_array(X), y).mse_path_, model.fit(X, y).mse_path_)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (ElasticNet(l1_ratio=1.5), "l1_ratio"),
        (ElasticNetCV(l1_ratio=[]), "l1_ratio"),
        (ElasticNetCV(l1_ratio=0), "Pass the values as alphas"),
        (Lasso(penalty_factor=[1, 2]), "penalty_factor"),
        (RobustLasso(penalty_factor=-np.ones(12)), "penalty_factor"),
    ],
)
def test_bad_parameters(model, words):
    with pytest.raises(ValueError, match=words):
        model.fit(*draw())
