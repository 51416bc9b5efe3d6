"""A walk back along a curved valley, whose floor is level to rounding error far out.

A model can turn into a simpler one as its parameters grow, as a logistic curve turns into an
exponential. No derivative tells that from a model with a parameter too many, and a straight walk
leaves the floor at once. So one unknown is led back, and the others are fitted to it on the way.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...result import Array
from ..objective import SmoothPoint, is_finite
from .directions import DescentDirection
from .steppers import free_entries

_FAR = 1e4  # times an unknown's unit; with less growth, derivatives still see the floor's slope
_LEVEL = 1e-6  # of the value: a point that is no higher than this is on the floor
_FIRST_STRIDE, _LEAST_STRIDE = 0.5, 0.1  # in the logarithm of the leading unknown
_MOST_STRIDES, _MOST_CORRECTIONS = 30, 6


def lowest_in_valley(
    start: SmoothPoint, tangent: Array, corrector: Callable[[], DescentDirection]
) -> SmoothPoint:
    """Shrink the unknown that changes most along `tangent`, for as long as the floor does not rise.

    An unknown's unit is 1, or its start if that is smaller. Strides are straight in
    ``arsinh(x / units)``, which makes a line of any power law.
    """
    objective, domain = start.objective, start.objective.domain
    units = np.where(domain.start == 0, 1.0, np.minimum(np.abs(domain.start), 1.0))
    heading = tangent / np.hypot(start.x, units)
    leader = int(np.argmax(np.abs(heading)))
    if not (heading[leader] and abs(start.x[leader]) > _FAR * units[leader]):
        return start
    heading *= -np.sign(start.x[leader]) / heading[leader]
    followers, slack = np.arange(units.size) != leader, _LEVEL * abs(start.value) + start.noise
    best, here, stride = start, np.arcsinh(start.x / units), _FIRST_STRIDE
    for _ in range(_MOST_STRIDES):
        if (stride := min(stride, abs(here[leader]))) < _LEAST_STRIDE:
            break
        guess = objective.at(domain.project(units * np.sinh(here + stride * heading)))
        new = _on_floor(guess, followers, corrector, slack)
        there = np.arcsinh(new.x / units)
        if new.value <= best.value + slack and is_finite(new) and there[leader] != here[leader]:
            best = new if new.value < best.value - new.noise else best
            heading, here, stride = (there - here) / stride, there, 2 * stride
        else:
            stride /= 4
    return best


def _on_floor(
    point: SmoothPoint, movable: Array, corrector: Callable[[], DescentDirection], slack: float
) -> SmoothPoint:
    """After full steps in the `movable` unknowns, for as long as they gain more than `slack`."""
    objective = point.objective
    for _ in range(_MOST_CORRECTIONS):
        if not is_finite(point):
            break
        free = movable if (inside := free_entries(point)) is None else movable & inside
        step = corrector().propose(point, point.gradient * free, free)
        new = objective.at(objective.domain.project(point.x + step))
        if not new.value < point.value - slack:
            return new if new.value < point.value else point
        point = new
    return point
