"""How far an iterate is from a solution: its duality gap, and its optimality conditions."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..result import Array, Status, relative_gap
from .problem import Problem
from .scales import Scales
from .term import Pair, Term, norm

_FLOOR = 1e-5  # the share of the problem's own scale that stands in for a size that vanishes
_EPS = float(np.finfo(float).eps)


class Iterate(NamedTuple):
    """A point, and for each term a subgradient at a point near its argument."""

    x: Array
    pairs: list[Pair]
    step: float | None = None
    size: int | None = None
    columns: dict[str, float] | None = None


class Certificate(NamedTuple):
    iterate: Iterate
    dual: Array
    value: float
    gap: float | None
    residual: float
    infeasibility: float
    """The part of the residual that comes from the constraints."""
    sensitivity: float
    """The residual that an error of norm 1 in the gradient would cause."""
    exclusion: float
    """No feasible point is nearer than this, in lengths of the problem."""
    descent: float
    """How far, in those lengths, the iterate has gone down a slope."""

    def verdict(self, *, stalled: bool) -> Status | None:
        """Why there seems to be no solution. Less evidence will do once the method has stalled."""
        if math.isnan(self.residual):
            return Status.FAILED
        if self.exclusion > (1e2 if stalled else 1e6):
            return Status.INFEASIBLE
        if self.descent > (1e5 if stalled and self.residual > 1e-2 else 1e11):
            return Status.UNBOUNDED
        return None

    @property
    def error(self) -> float:
        return self.residual if self.gap is None else self.gap


def certify(problem: Problem, scales: Scales, iterate: Iterate) -> Certificate:
    """Measure an iterate.

    With ``r = c + sum A'v`` and ``m = A x - b - z``, convexity bounds the objective's error by
    ``<r, x - x*> + sum f(z + m) - f(z) - <v, m>``. The residual is the largest of `r`, `m` and
    this bound with x for ``x - x*``, each relative to the size of its terms.
    """
    x, terms = iterate.x, problem.terms
    # A prox with a step far from the problem's scale can lose its subgradient to rounding.
    pairs = zip(terms, iterate.pairs, strict=True)
    iterate = iterate._replace(pairs=[t.tangent(p.z) if t.is_smooth else p for t, p in pairs])
    length = norm(x)
    reach = length + _FLOOR * scales.least_length
    value, exact = float(problem.cost @ x), True
    forces, force_size = [], norm(problem.cost) + _FLOOR * scales.least_slope
    mismatch = infeasibility = excess = overshoot = 0.0
    barrier = np.zeros_like(x)
    for term, (z, v) in zip(terms, iterate.pairs, strict=True):
        argument = term.argument(x)
        miss = argument - z
        distance = norm(miss / term.row_norms) / reach
        forces.append(term.adjoint(v))
        force_size += norm(v * term.row_norms)
        height = term.value(argument)
        if term.is_set or height == math.inf:
            exact &= height < math.inf
            value += 0.0 if term.is_set else term.value(z)
            excess += float(np.abs(v) @ np.abs(miss))
            infeasibility = max(infeasibility, distance)
        else:
            value += height
            excess += max(height - _support(term, z, v) - float(v @ miss), 0.0)
        if term.is_set:
            barrier += forces[-1]
            overshoot += float(v @ miss) - 100 * _EPS * float(np.abs(v) @ np.abs(z))
        mismatch = max(mismatch, distance)

    pull = problem.cost + sum(forces[1:])
    imbalance = np.abs(pull + forces[0])
    force_size += _FLOOR * scales.curvature * length
    height = abs(value) + _FLOOR * scales.least_slope * scales.least_length
    errors = (
        mismatch,
        norm(imbalance) / force_size,
        (excess + float(imbalance @ np.abs(x))) / height,
    )
    residual = float(np.max(errors)) if math.isfinite(value) else math.nan

    # For every feasible u, <barrier, x - u> >= overshoot (Farkas).
    exclusion = overshoot / ((length + scales.length) * (norm(barrier) + _EPS * force_size))
    descent = length / scales.length if value < -1e-12 * scales.slope * length else 0.0

    dual, gap = np.concatenate([pair.v for pair in iterate.pairs[1:]]), None
    if exact and all(term.defines("conjugate") for term in terms):
        bound, shrink = _dual_bound(problem, iterate.pairs, -pull)
        if math.isfinite(bound):
            rounding = _EPS * (float(np.abs(pull) @ np.abs(x)) + abs(bound))
            gap, dual = relative_gap(max(value - bound, rounding), value), dual / shrink
    sensitivity = float(max(1 / force_size, length / height if gap is None else 0.0))
    return Certificate(
        iterate, dual, value, gap, residual, infeasibility, sensitivity, exclusion, descent
    )


def _support(term: Term, z: Array, v: Array) -> float:
    """The height at `z` of the tangent with slope `v`: f(z), or less if `v` is no subgradient."""
    if not term.is_smooth and term.defines("conjugate"):
        conjugate = term.conjugate(v)
        if conjugate < math.inf:
            return float(v @ z) - conjugate
    return term.value(z)


def _dual_bound(problem: Problem, pairs: list[Pair], slope: Array) -> tuple[float, float]:
    """The dual objective, after dividing the dual by what brings it into its domain."""
    g, *others = problem.terms
    duals = [pair.v for pair in pairs[1:]]
    gauges = [t.function.dual_gauge(v.reshape(t.shape)) for t, v in zip(others, duals, strict=True)]
    if not problem.cost.any():
        gauges.append(g.function.dual_gauge(slope.reshape(g.shape)))
    if (shrink := max(1.0, *gauges)) == math.inf:
        return -math.inf, 1.0
    bound = -g.conjugate((slope + problem.cost) / shrink - problem.cost if shrink > 1 else slope)
    for term, v in zip(others, duals, strict=True):
        bound -= term.conjugate(v / shrink) + float(v @ term.b) / shrink
    return bound, shrink
