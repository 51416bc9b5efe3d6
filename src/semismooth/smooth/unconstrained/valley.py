"""Walks back from where the value is level to rounding error: a plateau, or a valley's floor.

A model can turn into a simpler one as its parameters grow, as a logistic curve turns into an
exponential, a step or a constant. No derivative tells that from a model with a parameter too many,
and a straight walk meets a rise. So some unknowns are led back, and the others are fitted to them
on the way.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ...result import Array
from ...steps.stopping import largest
from ..objective import Domain, SmoothPoint, is_finite
from .directions import DescentDirection
from .steppers import free_entries

_FAR = 4.0  # times an unknown's unit; a rate or an exponent saturates after little more growth
_LEVEL = 1e-6  # of the value: a point that is no higher than this is on the floor
_FIRST_STRIDE, _LEAST_STRIDE = 0.5, 0.1  # in the logarithm of the leading unknown
_MOST_STRIDES, _MOST_CORRECTIONS = 30, 6
_NUDGE = 0.05  # of an unknown's size: if that leaves the value level, the unknown has no effect
_STOPS = 0.7 * (1.25 ** np.arange(20) - 1)  # from x0, near which a model is most alive


def walks_back(
    start: SmoothPoint, tangents: list[Array], corrector: Callable[[], DescentDirection]
) -> Iterator[SmoothPoint]:
    """The lowest point of each walk: off a plateau, and along the valley of each tangent."""
    yield _lowest_off_plateau(start, corrector)
    for tangent in tangents:
        yield _lowest_in_valley(start, tangent, corrector)


def _lowest_in_valley(
    start: SmoothPoint, tangent: Array, corrector: Callable[[], DescentDirection]
) -> SmoothPoint:
    """Shrink the unknown that changes most along `tangent`, for as long as the floor does not rise.

    Strides are straight in ``arsinh(x / units)``, which makes a line of any power law.
    """
    objective, domain = start.objective, start.objective.domain
    units = _units(domain)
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


def _lowest_off_plateau(
    start: SmoothPoint, corrector: Callable[[], DescentDirection]
) -> SmoothPoint:
    """Try the unknowns that have lost their effect at stops between x0 and where they are now.

    A plateau may have a rim on every side, so this walk does not end at a rise.
    """
    objective, domain = start.objective, start.objective.domain
    units, slack = _units(domain), _LEVEL * abs(start.value) + start.noise
    nudges = np.diag(_NUDGE * domain.sizes(start.x) * np.sign(domain.start - start.x))
    nudged = np.array([objective.at(domain.project(start.x + move)).value for move in nudges])
    is_idle = np.abs(nudged - start.value) <= slack
    origin = np.arcsinh(domain.start / units)
    way = (np.arcsinh(start.x / units) - origin) * is_idle
    best, length = start, largest(way)
    for stop in _STOPS[length > _STOPS]:
        x = np.where(is_idle, units * np.sinh(origin + stop / length * way), start.x)
        new = _on_floor(objective.at(domain.project(x)), ~is_idle, corrector, slack)
        best = new if new.value < best.value - slack and is_finite(new) else best
    return best


def _units(domain: Domain) -> Array:
    """An unknown's unit is 1, or its start if that is smaller."""
    return np.where(domain.start == 0, 1.0, np.minimum(np.abs(domain.start), 1.0))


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
