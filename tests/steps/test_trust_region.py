import numpy as np
import pytest
from scipy import optimize, sparse

from semismooth.linalg import NotPositiveDefinite
from semismooth.steps.trust_region import RadiusRule, TrustRegionModel, TrustStep


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("rows", [4, 12])
def test_step_solves_the_secular_equation(backend, form, rows):
    rng = np.random.default_rng(rows)
    jacobian, residual = rng.standard_normal((rows, 8)), rng.standard_normal(rows)
    matrix, gradient = jacobian.T @ jacobian, jacobian.T @ residual

    def exact(damping):
        return -np.linalg.solve(matrix + damping * np.eye(8), gradient)

    model = TrustRegionModel(slack=1e-10)
    model.update(form(matrix), gradient)
    for radius in (0.1, 0.01):
        root = optimize.brentq(lambda t, r=radius: np.linalg.norm(exact(t)) - r, 1e-6, 1e6)
        step = model.step(radius)
        assert step.limited
        np.testing.assert_allclose(step.direction, exact(root), atol=1e-9)
        after = residual + jacobian @ step.direction
        assert step.predicted == pytest.approx((residual @ residual - after @ after) / 2)


def test_wide_region_gives_the_newton_step_and_overshoot_ends_inside():
    model = TrustRegionModel(slack=0, overshoot=2)
    model.update(np.diag([1.0, 4.0]), np.array([1.0, 2.0]))
    step = model.step(10)
    assert (step.damping, step.limited, model.factorisations) == (0, False, 1)
    np.testing.assert_allclose(step.direction, [-1, -0.5])
    assert 0.05 <= model.step(0.1).length <= 0.1


def test_matrix_with_nan_is_refused():
    model = TrustRegionModel()
    model.update(np.full((2, 2), np.nan), np.ones(2))
    with pytest.raises(NotPositiveDefinite):
        model.step(1)


def test_radius_follows_the_ratio():
    limited, free = (TrustStep(np.ones(1), 1.0, 0.0, 1.0, flag) for flag in (True, False))
    rule = RadiusRule()
    assert [rule.update(1, limited, d) for d in (np.nan, 0.1, 0.5, 0.9)] == [0.5, 0.5, 1, 2]
    assert [rule.update(4, free, d) for d in (0.1, 0.9)] == [0.5, 4]
    assert RadiusRule(follow_step=False).update(4, free, 0.1) == 2
