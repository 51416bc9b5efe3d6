"""The units of a problem, found by probing it, so that no setting depends on the data's scale."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ..result import Array
from .problem import Problem
from .term import Term, norm

_HUGE = 1e60
_ALIKE = 30.0  # columns within this factor of the longest count as just as long


class Scales:
    """Rough sizes. Where the terms disagree, a tolerance takes the least and a step the most."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self.floor = 1e-13 / max(tol, 1e-8)
        """The share of a scale that stands in for a size that vanishes. It is there for rounding,
        so a looser tolerance does not get more room from it."""
        terms, cost = problem.terms, norm(problem.cost)
        direction = np.random.default_rng(0).standard_normal(problem.size)
        direction /= norm(direction)
        with np.errstate(all="ignore"):
            squares = [term.column_squares() for term in terms]
            total = sum((part for part in squares if part is not None), np.zeros(problem.size))
            self.metric = np.where(total > 0, total / (total.max() or 1.0), 1.0)
            """How strongly the terms feel each unknown, squared, up to 1."""
            self.units = _units(self.metric)
            """Below 1 for unknowns with short columns: ``units * u`` has entries that compare."""
            self.term_units = [
                self.units if part is None else np.where(part > 0, _units(part), self.units)
                for part in squares
            ]
            self.least_units = np.min(self.term_units, axis=0)
            self.curvatures = [_curvature(term, direction) for term in terms]
            """Of each term near ``u = 0``; 0 unless it is smooth."""
            self.curvature = sum(self.curvatures)
            distances = [
                *map(_distance, terms, self.curvatures),
                cost / (self.curvature or math.inf),
            ]
            lengths = _positive(distances) or _positive(map(_extent, terms)) or [1.0]
            self.least_length, self.length = min(lengths), max(lengths)
            """Of the norm of u."""
            self.least_slope = min(self._slopes(problem, self.least_length * direction))
            self.slope = max(self._slopes(problem, self.length * direction))
            """Of the norm of the objective's gradient."""

    @staticmethod
    def _slopes(problem: Problem, u: Array) -> list[float]:
        slopes = [norm(problem.cost), *(_slope(term, u) for term in problem.terms)]
        return _positive(slopes) or [1.0]


def _units(squares: Array) -> Array:
    return np.minimum(_ALIKE * np.sqrt(squares), 1.0)


def _positive(sizes: Iterable[float]) -> list[float]:
    return [size for size in sizes if 0 < size < math.inf]


def _curvature(term: Term, direction: Array) -> float:
    """The largest eigenvalue of the Hessian, by a few power steps."""
    largest = 0.0
    for z in ([-term.b, 0 * term.b] if term.b.any() else [term.b]) if term.is_smooth else []:
        hessian, x, size = term.hessian(z), direction, 1.0
        for _ in range(8):
            image = hessian.apply(x)
            if not (size := norm(image)):
                break
            if x @ image < -1e-8 * size:
                raise ValueError(f"{term.name} is not convex: its Hessian is indefinite")
            x = image / size
        largest = max(largest, size)
    return largest


def _distance(term: Term, curvature: float) -> float:
    """About how far from 0 the term's own minimisers are; 0 if it has none, as a logarithm."""
    if term.defines("prox"):
        near, far = (
            norm((term.split(-term.b, step).z + term.b) / term.row_norms)
            for step in (1e-5 * _HUGE, _HUGE)
        )
        return far if far <= 2 * near else 0.0
    return norm(term.adjoint(term.tangent(-term.b).v)) / (curvature or math.inf)


def _extent(term: Term) -> float:
    """About how far from 0 the term's domain has its bounds."""
    if term.is_smooth:
        return 0.0
    ends = [term.split(np.full(term.b.size, far), _HUGE**-2).z for far in (-_HUGE, _HUGE)]
    reach = np.abs(np.array(ends) + term.b) / term.row_norms
    reach = reach[(reach > 0) & (np.abs(ends) < 1e-10 * _HUGE)]
    return float(np.median(reach)) * math.sqrt(term.b.size) if reach.size else 0.0


def _slope(term: Term, u: Array) -> float:
    """About how fast the term changes between 0 and `u`."""
    if term.is_smooth:
        return max(norm(term.adjoint(term.tangent(term.argument(x)).v)) for x in (u, 0 * u))
    if term.is_set:
        return 0.0
    inside = term.split(term.argument(u), 1 / _HUGE).z
    return (term.value(inside) - term.value(term.split(-term.b, _HUGE).z)) / norm(u)
