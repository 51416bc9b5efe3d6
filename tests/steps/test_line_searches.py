import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

from semismooth.steps import stopping
from semismooth.steps.exact import exact
from semismooth.steps.goldstein import goldstein
from semismooth.steps.wolfe import wolfe


def valley(place):
    """A merit with its minimum at `place`, not defined beyond three times that."""

    def merit(t):
        return math.cosh(2 * (t / place - 1)) if t < 3 * place else math.nan

    return merit, lambda t: 2 / place * math.sinh(2 * (t / place - 1))


@given(st.floats(-8, 8), st.sampled_from([0.1, 0.9]))
def test_wolfe_conditions_hold_at_any_scale(exponent, flatness):
    merit, derivative = valley(10**exponent)
    t, value = wolfe(merit, derivative, merit(0), derivative(0), flatness=flatness)
    assert value == merit(t) <= merit(0) + 1e-4 * t * derivative(0)
    assert abs(derivative(t)) <= flatness * abs(derivative(0))


@given(st.floats(-8, 8))
def test_goldstein_conditions_hold_at_any_scale(exponent):
    merit, derivative = valley(10**exponent)
    t, value = goldstein(merit, merit(0), derivative(0))
    assert 0.25 <= (value - merit(0)) / (t * derivative(0)) <= 0.75


def test_no_step_uphill():
    assert wolfe(lambda t: t, lambda t: 1.0, 0.0, -1.0) is None
    assert goldstein(lambda t: t, 0.0, -1.0) is None


def test_exact_step_hits_the_vertex():
    assert exact(lambda t: (t - 7) ** 2, 49, -14, 2) == (7, 0)


def test_gill_murray_wright_needs_all_three_or_a_zero_gradient():
    assert stopping.gill_murray_wright(1e-6, 1e-3, 1e-2) == pytest.approx(1e-6)
    assert stopping.gill_murray_wright(0, 0.1, 1e-9) == pytest.approx(1e-2)
    assert stopping.gill_murray_wright(1, 1, 1e-17) == 0
    assert stopping.gill_murray_wright_constrained(1e-9, 1e-5, 1e-3) == pytest.approx(1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_multiplier_gives_the_projection_on_the_null_space(form):
    rng = np.random.default_rng(0)
    rows, gradient = rng.standard_normal((3, 7))[[0, 1, 2, 2]], rng.standard_normal(7)
    multiplier = stopping.least_squares_multiplier(form(rows), gradient, np.zeros(4))
    basis = linalg.null_space(rows)
    np.testing.assert_allclose(gradient - multiplier @ rows, basis @ (gradient @ basis), atol=1e-12)
