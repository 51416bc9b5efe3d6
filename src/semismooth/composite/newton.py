"""Rockafellar's proximal method of multipliers, with semismooth Newton steps inside.

Each outer iteration minimises, from the last point u0 and the multipliers v,

    <c, u> + smooth terms + sum of envelopes_{1/sigma}(A u - b + v / sigma) + shift |u - u0|^2 / 2

which is strongly convex with a semismooth gradient. So Newton's method with a line search
converges from anywhere, and so does the outer iteration, the faster the larger sigma is.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._run import Run
from ..functions.matrices import DiagonalPlusRankOne, complement
from ..operators.adapter import diagonal
from ..result import Array
from .certificate import Certificate, Iterate, certify
from .problem import Problem
from .scales import Scales
from .system import System
from .term import Curvature, Pair, Term, norm

_EPS = float(np.finfo(float).eps)
_FIRST_SHIFT, _LEAST_SHIFT = 1e-4, 1e-12  # shift and sigma are in the problem's unit of curvature
_MOST_SIGMA = 1e10
_MOST_INNER_STEPS = 50
_PATIENCE = 15  # outer iterations without progress


class _Subproblem:
    """The function above. It works with the change of u, which keeps rounding errors small."""

    def __init__(
        self,
        problem: Problem,
        scales: Scales,
        center: Array,
        duals: list[Array],
        sigma: float,
        shift: float,
    ) -> None:
        self.problem, self.terms, self.center = problem, problem.terms, center
        self.duals, self.shift = duals, shift * scales.metric
        self.steps = [_row_lengths(term, scales) ** 2 / sigma for term in self.terms]
        self.change = np.zeros_like(center)
        self.points = [
            term.argument(center) + (0 if term.is_smooth else step * v)
            for term, step, v in zip(self.terms, self.steps, duals, strict=True)
        ]
        self.secants = {
            k: np.zeros(t.b.size)
            for k, t in enumerate(self.terms)
            if t.function.separable and not (t.is_smooth or t.is_set)
        }
        self._settle(self._pairs(self.points))

    def _pairs(self, points: list[Array]) -> list[Pair]:
        return [
            term.tangent(point) if term.is_smooth else term.split(point, step)
            for term, point, step in zip(self.terms, points, self.steps, strict=True)
        ]

    def _settle(self, pairs: list[Pair]) -> None:
        self.pairs = pairs
        forces = (term.adjoint(pair.v) for term, pair in zip(self.terms, pairs, strict=True))
        self.gradient = sum(forces, self.problem.cost + self.shift * self.change)

    def _curvature(self, k: int) -> Curvature:
        term, point, step = self.terms[k], self.points[k], self.steps[k]
        if term.is_smooth:
            return term.hessian(point)
        bend = complement(term.prox_jacobian(point, step))
        if k in self.secants:
            return Curvature(
                term.linear, diagonal(np.maximum(bend.diagonal() / step, self.secants[k]))
            )
        return Curvature(term.linear, _over(bend, step))

    def system(self) -> System:
        return System(self.shift, list(map(self._curvature, range(len(self.terms)))))

    def descend(self, direction: Array) -> float:
        """Move to near the minimum along `direction`, and return the step length."""
        images = [term.apply(direction) for term in self.terms]
        linear = float((self.problem.cost + self.shift * self.change) @ direction)
        quadratic = float(direction @ (self.shift * direction))

        trials: dict[float, list[Pair]] = {}

        def moved(t: float) -> list[Array]:
            return [point + t * image for point, image in zip(self.points, images, strict=True)]

        def slope(t: float) -> float:
            trials[t] = self._pairs(moved(t))
            pairs = zip(trials[t], images, strict=True)
            return linear + t * quadratic + sum(float(pair.v @ image) for pair, image in pairs)

        length = _near_minimum(slope, float(self.gradient @ direction))
        self.points, self.change = moved(length), self.change + length * direction
        self._settle(self._pairs(self.points))
        self._remember_kinks(trials, images, length)
        return length

    def _remember_kinks(
        self, trials: dict[float, list[Pair]], images: list[Array], length: float
    ) -> None:
        """Keep, entry by entry, the curvature that the line search met beyond its step.

        Without it the next direction would run into the same kinks. It fades after full steps.
        Constraints are left out: their curvature is so large that the steps would stop short.
        """
        for k, secant in self.secants.items():
            secant *= 0.6 if length < 1 else 0.1
            for t in (t for t in trials if t > length):
                move, rise = (t - length) * images[k], trials[t][k].v - self.pairs[k].v
                slope = np.divide(rise, move, out=np.zeros_like(move), where=move != 0)
                np.maximum(secant, np.minimum(slope, 1 / self.steps[k]) / 2, out=secant)

    def movement(self) -> float:
        """The squared length of the outer step, in the metric in which the method contracts."""
        total = float(self.change @ (self.shift * self.change))
        for term, step, pair, v in zip(self.terms, self.steps, self.pairs, self.duals, strict=True):
            total += 0 if term.is_smooth else float((step * (pair.v - v)) @ (pair.v - v))
        return total

    def point(self) -> Array:
        """The point to report: a prox's output if one acts on u itself, so its zeros are exact."""
        direct = [
            (not term.is_set, k)
            for k, term in enumerate(self.terms)
            if term.linear is None and not term.is_smooth
        ]
        if not direct:
            return self.center + self.change
        k = min(direct)[1]
        return self.pairs[k].z + self.terms[k].b


def _row_lengths(term: Term, scales: Scales) -> Array | float:
    """Of the term's operator, when it acts on unknowns in comparable units."""
    uneven = term.linear is None and term.function.separable and scales.units.min() < 1
    return 1 / scales.units if uneven else term.row_norms


def _over(matrix: Any, step: Any) -> Any:
    """``matrix / step``; the steps may differ from row to row if the matrix is diagonal."""
    if np.ndim(step):
        return diagonal(matrix.diagonal() / step)
    if isinstance(matrix, DiagonalPlusRankOne):
        return DiagonalPlusRankOne(matrix.entries / step, matrix.vector / step**0.5, matrix.sign)
    return sparse.csr_array(matrix / step) if sparse.issparse(matrix) else matrix * (1 / step)


def _near_minimum(slope: Callable[[float], float], first: float) -> float:
    """A step of at most 1 at which a convex function's slope has nearly risen to 0.

    Slopes stay accurate close to a minimum, where differences of values are rounding error.
    """
    low, high = (0.0, first), (1.0, slope(1.0))
    if not first < 0:
        return 0.0
    if high[1] <= -1e-6 * first:
        return 1.0
    for trial in range(60):
        t = low[0] + (high[0] - low[0]) * low[1] / (low[1] - high[1])
        if trial % 2 or not low[0] < t < high[0]:  # the secant alone creeps toward a kink
            t = (low[0] * high[0]) ** 0.5 if low[0] else high[0] / 2
        value = slope(t)
        if 0.05 * first <= value <= -1e-6 * first:
            return t
        low, high = ((t, value), high) if value < 0 else (low, (t, value))
    return low[0]


def proximal_newton(
    problem: Problem, scales: Scales, run: Run, start: Certificate
) -> Iterator[Certificate]:
    """Yield the certificate after each Newton step, until the outer iteration stops gaining."""
    unit = scales.slope / scales.length
    sigma, shift = min(max(start.residual, 1e-6) ** -0.5, 1e3), _FIRST_SHIFT
    u, duals = start.iterate.x, [pair.v for pair in start.iterate.pairs]
    best, idle = np.inf, 0
    while idle < _PATIENCE:
        inner = _Subproblem(problem, scales, u, duals, sigma * unit, shift * unit)
        for count in itertools.count(1):
            gradient = inner.gradient
            solution = inner.system().solve(-gradient, run)
            length = inner.descend(solution.x)
            run.nit += 1
            iterate = Iterate(inner.point(), inner.pairs, length, u.size)
            yield (certificate := certify(problem, scales, iterate))
            # Rockafellar's criterion (B), with Newton's decrement for the subproblem's error.
            decrement = -float(gradient @ solution.x)
            if length == 1 and decrement > 0:
                decrement *= min(norm(inner.gradient) / norm(gradient), 1.0) ** 2
            size = norm(scales.units * iterate.x)
            noise = _EPS * (sigma * unit + scales.curvature) * size
            solved = (
                decrement <= 0.01 * inner.movement() or norm(inner.gradient / scales.units) <= noise
            )
            if solved or length == 0 or count == _MOST_INNER_STEPS:
                break
        u, duals = u + inner.change, [pair.v for pair in inner.pairs]
        growth = 10.0 if count <= 4 else 4.0 if count <= 10 else 2.0 if solved else 0.5
        # The multipliers carry a rounding error in proportion to sigma.
        harm = _EPS * unit * size * certificate.sensitivity
        allowed = 0.3 * max(run.tol, certificate.residual) / (harm or _EPS**2)
        sigma = min(sigma * (growth if solution.converged else 1), max(allowed, 1.0), _MOST_SIGMA)
        shift = max(shift / 10, _LEAST_SHIFT)
        idle = 0 if certificate.residual < 0.9 * best else idle + 1
        best = min(best, certificate.residual)
