"""Far out, a model turns into a simpler one, and its valley is level to rounding error."""

import numpy as np
import pytest
from scipy import optimize

import semismooth as ss

pytestmark = pytest.mark.filterwarnings("ignore::semismooth.ConvergenceWarning")
TIMES = np.linspace(0.2, 10, 25)
MODELS = {
    # Each with its true parameters, and a point far out on the floor of its valley.
    "logistic": (
        lambda p: p[0] / (1 + np.exp(-p[1] * (TIMES - p[2]))),
        [200, 3, 7],
        [3.2e17, 0.3873, 100],
    ),
    "hyperbola": (lambda p: p[0] * TIMES / (p[1] + TIMES), [200, 8], [1.3e19, 1e18]),
    "exponential": (lambda p: -p[0] * np.expm1(-p[1] * TIMES), [200, 0.1], [1.4e14, 1e-13]),
}


def problem(name):
    """The residuals, the far point, and the minimum."""
    model, true, far = MODELS[name]
    data = model(true) * (1 + 0.05 * np.cos(3 * TIMES))

    def residuals(p):
        return model(p) - data

    return residuals, far, optimize.least_squares(residuals, true, xtol=1e-14, ftol=1e-14).cost


@pytest.mark.parametrize("method", ["levenberg-marquardt", "gauss-newton"])
@pytest.mark.parametrize("name", MODELS)
def test_least_squares_comes_back_to_the_minimiser(name, method):
    residuals, far, least = problem(name)
    fit = ss.least_squares(residuals, far, method=method)
    assert fit.success and fit.fun == pytest.approx(least)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "bfgs"},
        {"method": "newton"},
        {"constraints": {"type": "ineq", "fun": lambda p: p[1]}},
    ],
    ids=["bfgs", "newton", "sqp"],
)
def test_minimize_comes_back_to_the_minimiser(options):
    residuals, far, least = problem("hyperbola")
    result = ss.minimize(lambda p: residuals(p) @ residuals(p) / 2, far, **options)
    assert result.success and result.fun == pytest.approx(least)


def test_gauss_newton_does_not_stop_where_it_has_run_off():
    times = np.array([1.0, 2, 3, 5, 7, 10])
    data = 200 / (1 + np.exp(-3 * (times - 7))) * (1 + 0.05 * np.cos(3 * times))
    fit = ss.least_squares(
        lambda p: p[0] / (1 + np.exp(-p[1] * (times - p[2]))) - data,
        np.ones(3),
        method="gauss-newton",
        max_iter=300,
    )
    assert fit.success and fit.fun < 1e-8


def test_a_valley_that_stays_level_is_a_minimum():
    """Only the ratio of the parameters counts."""
    data = 13 * TIMES + np.cos(3 * TIMES)
    fit = ss.least_squares(lambda p: p[0] / p[1] * TIMES - data, [1e13, 1e12])
    assert fit.success and fit.x[0] / fit.x[1] == pytest.approx(TIMES @ data / (TIMES @ TIMES))
    assert fit.x[1] > 1e11


HOURS, DOSES = np.linspace(0.25, 24, 25), np.logspace(-2, 2, 12)
SATURATING = {
    "logistic": (lambda p: p[0] / (1 + np.exp(-p[1] * (HOURS - p[2]))), [1e4, 0.5, 12]),
    "tall logistic": (lambda p: p[0] / (1 + np.exp(-p[1] * (HOURS - p[2]))), [1e6, 0.5, 12]),
    "hill": (lambda p: p[0] / (1 + (p[1] / np.logspace(-10, -4, 14)) ** p[2]), [100, 1e-7, 1.3]),
    "hill as a step": (lambda p: p[0] / (1 + (p[1] / DOSES) ** p[2]), [1e4, 5, 2]),
    "weibull": (lambda p: -p[0] * np.expm1(-((HOURS / p[1]) ** p[2])), [1e4, 9, 2]),
}


@pytest.mark.parametrize(
    "constraints", [None, {"type": "ineq", "fun": lambda p: p[0]}], ids=["bfgs", "sqp"]
)
@pytest.mark.parametrize("name", SATURATING)
def test_minimize_comes_back_from_a_plateau(name, constraints):
    """From ones, the first steps make up for the height by saturating the model."""
    model, true = SATURATING[name]
    data = model(true)
    data *= 1 + 0.02 * np.random.default_rng(0).standard_normal(data.size)
    least = optimize.least_squares(lambda p: model(p) - data, true, x_scale=true).cost
    result = ss.minimize(
        lambda p: np.sum((model(p) - data) ** 2) / 2, np.ones(3), constraints=constraints
    )
    assert result.fun == pytest.approx(least, rel=1e-6)
    assert result.success


def test_a_plateau_that_is_the_minimum_is_a_success():
    result = ss.minimize(lambda x: 1 + max(3 - x[0], 0) ** 3 + (x[1] - 2) ** 2, [-5.0, 0])
    assert result.success and result.fun == pytest.approx(1)
