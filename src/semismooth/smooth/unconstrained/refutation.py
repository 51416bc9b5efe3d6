"""The last look before a success: a search for a lower point, with each unknown on its own scale.

A test on norms misses an unknown that is much smaller or much softer than the others, and a test
against the decrease so far is too lenient after a far start. Derivatives say nothing on a plateau
or a flat saddle. A lower point settles the matter.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from ...operators.adapter import to_array
from ...result import EPS, Array
from ...steps.stopping import largest
from ..objective import SmoothPoint, is_finite
from .directions import DescentDirection, NewtonCG, NewtonDirection
from .steppers import LineSearch, free_entries
from .valley import walks_back

SMALL, _DENSE_UP_TO = 20, 200  # unknowns
_PLATEAU = 0.05  # of an unknown's size: a walk this long without a change is on one
_HALVINGS = 30
SLACK = 100.0
"""A step that is short beside x may still gain ``(SLACK tol)^2`` of the decrease so far."""


def is_worth_a_search(point: SmoothPoint) -> bool:
    """Whether the problem is small, or else its unknowns differ widely or came from far away."""
    domain = point.objective.domain
    if domain.region is not domain.box:
        return False
    if point.x.size <= SMALL or domain.spans is not None:
        return True
    sizes = domain.sizes(point.x)
    return bool(sizes.max() > 1e4 * sizes.min() or domain.reach > 1e3 * max(largest(point.x), 1))


def newton_directions(point: SmoothPoint) -> list[DescentDirection]:
    """A few Newton steps: the first settles the stiff unknowns, which hide the soft ones."""
    if point.x.size <= _DENSE_UP_TO:
        return [NewtonDirection() for _ in range(3 if point.x.size <= SMALL else 1)]
    return [NewtonCG(), NewtonCG(point.objective.domain.sizes(point.x)), NewtonCG()]


def _soft_directions(point: SmoothPoint) -> list[Array]:
    """The eigenvectors of the equilibrated Hessian with little or negative curvature."""
    matrix, free = to_array(point.kept_hessian), free_entries(point)
    sizes = point.objective.domain.sizes(point.x) * (1.0 if free is None else free)
    matrix = matrix * sizes * sizes[:, None]
    if not np.isfinite(matrix).all():
        return []
    rows = np.abs(matrix).max(axis=1)
    weights = np.where(rows > 0, rows, math.inf) ** -0.5
    values, vectors = np.linalg.eigh(matrix * weights * weights[:, None] + np.diag(rows == 0))
    return list((vectors.T * weights * sizes)[values < 1e-3][:3])


class LowerPointSearch:
    """Looks for a point that is clearly lower than one which has passed a test at `tol`.

    It must differ in some entry by more than ``10 tol`` of its size, or add noticeably to the
    `fall` of the value so far.
    """

    def __init__(self, point: SmoothPoint, tol: float, fall: float) -> None:
        self.point, self.tol, self.domain = point, tol, point.objective.domain
        self._sizes = self.domain.own_sizes(point.x)
        self._level = point.value - max(point.noise, tol * tol * abs(point.value))
        self._far_level = self._level - (2 * SLACK * tol) ** 2 * fall

    def _refutes(self, new: SmoothPoint) -> bool:
        has_moved = largest((new.x - self.point.x) / self._sizes) > 10 * self.tol
        return new.value < (self._level if has_moved else self._far_level) and is_finite(new)

    def by_steps(self, directions: list[DescentDirection]) -> SmoothPoint | None:
        """By one line search along each of the directions in turn."""
        new = self.point
        for direction in directions:
            if (ahead := LineSearch(direction, "wolfe").advance(new)) is None:
                break
            if self._refutes(new := ahead):
                return new
        # Newton's steps creep up to a point of inflection, and never pass it.
        return self.along([new.x - self.point.x])

    def along_axes(self) -> SmoothPoint | None:
        """Along each axis, or in a large problem along a random direction."""
        x = self.point.x
        if x.size <= _DENSE_UP_TO:
            return self.along(list(np.eye(x.size)))
        return self.along([np.random.default_rng(0).standard_normal(x.size) * self._sizes])

    def along_valleys(self, corrector: Callable[[], DescentDirection]) -> SmoothPoint | None:
        """Along the directions of least curvature: straight on, and then back towards x0."""
        if self.point.x.size > SMALL:
            return None
        directions = _soft_directions(self.point)
        floors = walks_back(self.point, directions, corrector)
        return self.along(directions) or next(filter(self._refutes, floors), None)

    def along(self, directions: list[Array]) -> SmoothPoint | None:
        """Both ways along each direction, as far as the value does not rise."""
        for direction in directions:
            if 0 < largest(direction) < math.inf:
                for way in (direction, -direction):
                    if self._refutes(new := self._walk(way)):
                        return new
        return None

    def _walk(self, direction: Array) -> SmoothPoint:
        best = point = self.point
        sizes = self.domain.sizes(point.x)
        direction = direction / largest(direction / sizes)

        @functools.cache
        def at(length: float) -> SmoothPoint:
            return point.objective.at(self.domain.project(point.x + length * direction))

        # An entry may be an offset that hides its scale, and a start at 0 tells none.
        unit = min(1 / largest(direction), 1.0)
        shortest = 1e-20 * unit + 100 * EPS * largest(point.x * (direction != 0) / sizes)
        longest = 4.0 if self.domain.start[direction != 0].any() else 1e8 / largest(direction)
        length = max(1e-4 * unit, shortest)
        while length > 4 * shortest and (rise := at(length).value - point.value) > point.noise:
            if at(length / 4).value - point.value > rise / 32:
                break  # it rises no faster than a parabola, so it has no dip further in
            length /= 4
        new, flat_up_to = point, 0.0
        while length <= (longest if new.value == point.value else 1e3 * longest):
            new = at(length)
            noise = point.noise * (1 + min(length * largest(direction), length, 1e3))
            if not -math.inf < new.value <= best.value + noise or (new.x == best.x).all():
                if best is point and flat_up_to > _PLATEAU:
                    return self._at_edge(at, flat_up_to, length, noise)
                break
            best = new if new.value < best.value - noise else best
            flat_up_to = length
            length *= 1.3 if 0.05 < length < 4 and new.value == point.value else 4.0
        return best

    def _at_edge(
        self, at: Callable[[float], SmoothPoint], flat: float, higher: float, noise: float
    ) -> SmoothPoint:
        """The walk has stepped from a plateau onto a rise. A dip between them lies at its edge."""
        for _ in range(_HALVINGS):
            new = at(middle := (flat + higher) / 2)
            if new.value < self._far_level - noise:
                return new
            is_flat = new.value <= self.point.value + noise
            flat, higher = (middle, higher) if is_flat else (flat, middle)
        return self.point


def is_on_plateau(point: SmoothPoint) -> bool:
    """Whether x is still the start, and a value that is not zero does not depend on it."""
    objective, domain, x = point.objective, point.objective.domain, point.x
    if not 0 < abs(point.value) < math.inf or point.gradient.any() or (x != domain.start).any():
        return False
    move = np.random.default_rng(0).uniform(1e-2, 2e-2, x.size) * domain.sizes(x)
    near = [z for z in map(domain.project, (x + move, x - move)) if (z != x).any()]
    return {objective.at(z).value for z in near} == {point.value}
