import math

from semismooth.steps.armijo import armijo


def test_halves_until_sufficient_decrease():
    assert armijo(lambda t: (1 - 10 * t) ** 2, 1.0, -20.0).length == 0.125


def test_steps_back_from_values_that_are_not_finite():
    for outside in (math.nan, math.inf, -math.inf):
        assert armijo(lambda t, bad=outside: -t if t < 0.3 else bad, 0.0, -1.0).length == 0.25


def test_gives_up_on_an_ascent_direction():
    assert armijo(lambda t: t, 0.0, -1.0) is None
