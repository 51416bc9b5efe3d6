"""The last look before a success: a search for a lower point, with each unknown on its own scale.

A test on norms misses an unknown that is much smaller or much softer than the others, and a test
against the decrease so far is too lenient after a far start. A lower point settles the matter.
"""

from __future__ import annotations

from ..steps.stopping import largest
from .descent import is_finite
from .directions import Direction, Newton, NewtonCG
from .objective import Point
from .steppers import LineSearch

_ALWAYS_UP_TO, _DENSE_UP_TO = 20, 200  # unknowns


def is_worth_a_search(point: Point) -> bool:
    """Whether the problem is small, or else its unknowns differ widely or came from far away."""
    domain = point.objective.domain
    if domain.region is not domain.box:
        return False
    if point.x.size <= _ALWAYS_UP_TO:
        return True
    sizes = domain.sizes(point.x)
    return bool(sizes.max() > 1e4 * sizes.min() or domain.reach > 1e3 * max(largest(point.x), 1))


def newton_directions(point: Point) -> list[Direction]:
    """A few Newton steps: the first settles the stiff unknowns, which hide the soft ones."""
    if point.x.size <= _DENSE_UP_TO:
        return [Newton() for _ in range(3 if point.x.size <= _ALWAYS_UP_TO else 1)]
    return [NewtonCG(), NewtonCG(point.objective.domain.sizes(point.x)), NewtonCG()]


def refute(point: Point, directions: list[Direction], tol: float) -> Point | None:
    """A clearly lower point that differs in some entry by more than ``10 tol`` of its size."""
    objective, new = point.objective, point
    sizes = objective.domain.own_sizes(point.x)
    level = point.value - max(point.noise, tol * tol * abs(point.value))
    for direction in directions:
        if (ahead := LineSearch(direction, "wolfe").advance(new)) is None:
            break
        new = ahead
        if new.value < level and largest((new.x - point.x) / sizes) > 10 * tol:
            return new
    move = new.x - point.x
    if move.any():  # Newton's steps creep up to a point of inflection, and never pass it
        length = max(1e-3, 10 * tol) / largest(move / sizes)
        new = objective.at(objective.domain.project(point.x + length * move))
        if new.value < level and is_finite(new):
            return new
    return None
