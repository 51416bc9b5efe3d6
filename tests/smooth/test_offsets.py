"""Success must hold where the size of x or of f says nothing about the function's scale."""

import numpy as np
import pytest
from scipy import sparse

import semismooth as ss
from bench.hock_schittkowski import derivative
from bench.stress.minimize import SHAPES

STAMP = 1.7e9
T = np.linspace(-20, 20, 81)
TRUTH, GUESS = np.array([3, 1.5, 4]), np.array([2, -1, 5.0])
may_fail = pytest.mark.filterwarnings("ignore::semismooth.ConvergenceWarning")


def bell(z):
    return z[0] * np.exp(-(((T - z[1]) / z[2]) ** 2) / 2)


def misfit(z):
    return bell(z) - bell(TRUTH)


@pytest.mark.parametrize("offset", [[0, STAMP, 0], [0, 1e6, 0], [1e8, 1e8, 1e8]])
@pytest.mark.parametrize("form", ["differences", "pattern", "exact", "minimize", "newton"])
def test_a_peak_at_a_time_stamp(form, offset):
    def fun(x):
        return misfit(x - offset)

    if form in ("minimize", "newton"):
        method = "auto" if form == "minimize" else form
        result = ss.minimize(lambda x: fun(x) @ fun(x), GUESS + offset, method=method)
    else:
        options = {"pattern": {"jac_sparsity": np.ones((81, 3))}, "exact": {"jac": derivative(fun)}}
        result = ss.least_squares(fun, GUESS + offset, **options.get(form, {}))
    assert result.success
    np.testing.assert_allclose(result.x - offset, TRUTH, atol=1e-5)


def test_a_large_baseline_hides_no_peak():
    offset = np.array([0, 2e5, 0, 7e9])
    fit = ss.least_squares(lambda x: misfit(x - offset) + (x[3] - 7e9), offset + np.r_[GUESS, 1])
    np.testing.assert_allclose(fit.x - offset, [*TRUTH, 0], atol=1e-4)


def test_the_checker_at_a_time_stamp():
    def fun(x):
        return misfit(x - [0, STAMP, 0])

    x, jac = np.add(GUESS, [0, STAMP, 0]), derivative(fun)
    assert ss.check_derivatives(fun, x, jac=jac)
    assert not ss.check_derivatives(fun, x, jac=lambda x: jac(x) * [1, 1.01, 1])


def test_many_time_stamps():
    centres = STAMP + np.linspace(-1, 1, 300)
    x0, pattern = np.full(300, STAMP), sparse.identity(300)
    fit = ss.least_squares(lambda x: np.tanh(x - centres), x0, jac_sparsity=pattern)
    np.testing.assert_allclose(fit.x - centres, 0, atol=1e-5)
    result = ss.minimize(
        lambda x: np.log(np.cosh(x - centres)).sum(), x0, jac=lambda x: np.tanh(x - centres)
    )
    np.testing.assert_allclose(result.x - centres, 0, atol=1e-5)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (STAMP, 1), (0, [1e6, 1e-6])])
@pytest.mark.parametrize("name", SHAPES)
def test_saddles_and_offsets(name, offset, unit, exact):
    shape, slope = SHAPES[name]
    result = ss.minimize(
        lambda x: 1e3 + shape((x - offset) / unit).sum(),
        offset + np.multiply(unit, [-1.5, 0]),
        jac=(lambda x: slope((x - offset) / unit) / unit) if exact else None,
    )
    assert result.success and result.fun - 1e3 <= 1e-9


def test_a_kink_at_a_time_stamp():
    def huber(x):
        distance = abs(x - STAMP - np.array([0.1, 0.2, 0.6, 50]))
        return np.where(distance < 1, distance**2 / 2, distance - 0.5).sum()

    assert ss.minimize(huber, STAMP - 3).x - STAMP == pytest.approx(1.9 / 3, abs=1e-5)


def test_a_fit_leaves_a_symmetric_start():
    t = np.linspace(0, 3, 30)
    data = np.exp(-t) + np.exp(-4 * t)
    fit = ss.least_squares(lambda k: np.exp(-np.outer(t, k)).sum(1) - data, [2.0, 2.0])
    np.testing.assert_allclose(np.sort(fit.x), [1, 4], rtol=1e-6)
    assert ss.least_squares(lambda x: x[0] * x[1] - 2, [0.0, 0.0]).fun < 1e-15


@may_fail
@pytest.mark.parametrize("position", [40, 300, 1e4])
def test_a_plateau_is_no_minimum(position):
    start = [2, position, 2]
    for result in (
        ss.least_squares(misfit, start),
        ss.minimize(lambda z: misfit(z) @ misfit(z), start),
    ):
        assert result.fun < 1e-12 if result.success else "does not change" in result.message


@may_fail
@pytest.mark.parametrize("ridge", [0, 1e-3])
def test_single_precision_is_not_taken_for_fine_structure(ridge):
    def fun(z):
        return np.r_[bell(z.astype(np.float32).astype(float)) - bell(TRUTH), ridge * z]

    np.testing.assert_allclose(ss.least_squares(fun, GUESS).x, TRUTH, rtol=1e-4)
    result = ss.minimize(lambda z: fun(z) @ fun(z), GUESS, max_iter=60)
    np.testing.assert_allclose(result.x, TRUTH, rtol=1e-3)


@may_fail
def test_sparse_differences_see_past_a_coarse_rounding():
    data = bell(TRUTH) + 0.05 * np.cos(9 * T)
    fit = ss.least_squares(lambda z: bell(z).round(3) - data, GUESS, jac_sparsity=np.ones((81, 3)))
    assert not fit.success or abs(fit.x - TRUTH).max() < 0.02


def test_constraints_on_time_stamps():
    circle = {"type": "eq", "fun": lambda x: (x - STAMP) @ (x - STAMP) - 2}
    x0 = STAMP + np.array([1, -0.5])
    result = ss.minimize(lambda x: np.sum(x - STAMP), x0, constraints=circle)
    np.testing.assert_allclose(result.x - STAMP, -1, atol=1e-4)
    apart = {"type": "eq", "fun": lambda x: x - STAMP - [1, 1.1], "jac": lambda x: np.ones((2, 1))}
    with pytest.warns(ss.ConvergenceWarning):
        assert not ss.minimize(lambda x: (x - STAMP) ** 2, STAMP, constraints=apart).success
