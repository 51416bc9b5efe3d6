import numpy as np
import pytest
from scipy import sparse

import semismooth as ss
from bench import designs
from semismooth.inverse import discrepancy_principle

A, b, picture = designs.motion_blur(32)
noise = np.linalg.norm(A @ picture - b)


def test_the_misfit_meets_the_noise():
    result = discrepancy_principle(A, b, noise)
    assert result.success and result.nit <= 10
    assert np.linalg.norm(A @ result.x - b) == pytest.approx(1.05 * noise, rel=1e-3)
    assert result.fun == pytest.approx(ss.lasso(A, b, result.weight).fun)


def test_the_geometric_rule_stops_at_the_first_weight_that_fits():
    result = discrepancy_principle(A, b, noise, tau=2, weight=1, shrink=0.9)
    assert result.success and result.weight == pytest.approx(0.9**result.nit)
    assert result.history.misfit[-2] > 2 * noise >= np.linalg.norm(A @ result.x - b)


def test_a_solver_of_ones_own():
    def solve(weight, warm_start):
        return ss.denoise(b, weight, warm_start=warm_start)

    result = discrepancy_principle(sparse.identity(len(b)), b, 1.0, solve=solve)
    assert np.linalg.norm(result.x - b) == pytest.approx(1.05, rel=1e-3)


def test_data_within_the_noise_give_zero():
    result = discrepancy_principle(A, b, np.linalg.norm(b))
    assert result.success and not result.x.any()


@pytest.mark.parametrize("options", [{}, {"max_iter": 1}, {"shrink": 0.5, "max_iter": 10}])
def test_a_noise_level_out_of_reach_fails(options):
    with pytest.warns(ss.ConvergenceWarning, match="Check noise") as caught:
        result = discrepancy_principle([[1], [1]], [1, 3], 0.1, **options)
    assert len(caught) == 1 and not result.success and result.misfit > 1.4


def test_a_first_weight_far_from_the_answer():
    identity, data = np.eye(4), np.full(4, 3.0)
    found = discrepancy_principle(identity, data, 2.0, tau=1, weight=1e30)
    assert found.weight == pytest.approx(1, rel=1e-3)
    with pytest.warns(ss.ConvergenceWarning):
        assert not discrepancy_principle(identity, data, 2.0, weight=1e-60).success
