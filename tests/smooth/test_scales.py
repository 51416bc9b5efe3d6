"""Success must hold for every unknown, however large the others are or the start was."""

import numpy as np
import pytest
from scipy.optimize import BFGS, LinearConstraint, rosen, rosen_der, rosen_hess

import semismooth as ss

METHODS = ["bfgs", "lbfgs", "newton"]
UNITS = [np.array(units) for units in ([1e8, 1], [1, 1e-8], [1e-4, 1e4])]
may_fail = pytest.mark.filterwarnings("ignore::semismooth.ConvergenceWarning")


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("method", METHODS)
def test_unknowns_in_unlike_units(method, units):
    result = ss.minimize(
        lambda x: rosen(x / units),
        units * [-1.2, 1],
        jac=lambda x: rosen_der(x / units) / units,
        method=method,
    )
    assert result.success
    np.testing.assert_allclose(result.x, units, rtol=1e-6)


@may_fail
@pytest.mark.parametrize("pairs", [15, 110])
def test_many_unknowns_in_unlike_units(pairs):
    units = np.tile([1e-4, 1e4], pairs)

    def both(x):
        a, b = (x / units).reshape(-1, 2).T
        slopes = np.c_[2 * (a - 1) - 400 * a * (b - a * a), 200 * (b - a * a)]
        return np.sum((a - 1) ** 2 + 100 * (b - a * a) ** 2), slopes.ravel() / units

    result = ss.minimize(both, units * np.tile([-1.2, 1], pairs), jac=True, max_iter=500)
    assert result.success == np.allclose(result.x / units, 1, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_one_huge_unknown_hides_no_other(method):
    result = ss.minimize(lambda x: (x[0] - 1e9) ** 2 + rosen(x[1:]), [0, -1.2, 1], method=method)
    assert result.success
    np.testing.assert_allclose(result.x, [1e9, 1, 1], rtol=1e-6)


def test_one_huge_parameter_hides_no_other():
    result = ss.least_squares(
        lambda x: [x[0] - 1e9, 10 * (x[2] - x[1] ** 2), 1 - x[1]], [1e9, -1.2, 1]
    )
    assert result.success
    np.testing.assert_allclose(result.x, [1e9, 1, 1], rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_far_start_costs_no_accuracy(method):
    result = ss.minimize(lambda x: np.sum((x - 1) ** 4 + (x - 1) ** 2), [1e8, -3e5], method=method)
    assert result.success
    np.testing.assert_allclose(result.x, 1, rtol=1e-6)


@may_fail
@pytest.mark.parametrize("method", ["bfgs", "newton"])
def test_the_floor_of_a_far_valley_is_no_minimum(method):
    result = ss.minimize(rosen, [1e6, -1e6], jac=rosen_der, method=method, max_iter=400)
    assert result.success == np.allclose(result.x, 1)


@pytest.mark.parametrize("hess", [None, rosen_hess])
def test_a_far_valley_is_followed_to_its_end(hess):
    result = ss.minimize(rosen, [1e6, -1e6], jac=rosen_der, hess=hess)
    assert result.success and (np.diff(result.history.value) <= 0).all()
    np.testing.assert_allclose(result.x, 1, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_point_of_inflection_is_no_minimum(method):
    result = ss.minimize(lambda x: x[0] ** 3 + x[0] ** 4 + x[1] ** 2, [1.0, 1.0], method=method)
    np.testing.assert_allclose(result.x, [-0.75, 0], atol=1e-6)


@may_fail
@pytest.mark.parametrize("units", UNITS)
def test_a_constraint_on_unknowns_in_unlike_units(units):
    circle = {"type": "eq", "fun": lambda x: np.sum((x / units) ** 2) - 2}
    result = ss.minimize(lambda x: np.sum(x / units), units * [1, -0.5], constraints=circle)
    assert result.success == np.allclose(result.x / units, -1)


@pytest.mark.parametrize(("centre", "start"), [(1e9, 1e9), (0, 1e12)])
def test_a_huge_unknown_or_start_excuses_no_violation(centre, start):
    rows = LinearConstraint([[0, 1], [0, 1]], [1, 2], [1, 2])
    with pytest.warns(ss.ConvergenceWarning):
        result = ss.minimize(
            lambda x: (x[0] - centre) ** 2 + x[1] ** 2, [start, 2], constraints=rows
        )
    assert not result.success


def test_scipys_ways_to_leave_the_choice_open():
    result = ss.minimize(rosen, [0.0, 0.0], method=None, hess=BFGS())
    np.testing.assert_allclose(result.x, 1, rtol=1e-6)


@pytest.mark.parametrize("stopping", ["auto", "gradient", "gill-murray-wright"])
def test_coarse_differences_do_not_make_the_search_creep(stopping):
    result = ss.minimize(rosen, [0.0, 0.0], stopping=stopping, tol=1e-9, max_iter=60)
    assert result.success
    np.testing.assert_allclose(result.x, 1, rtol=1e-4)
