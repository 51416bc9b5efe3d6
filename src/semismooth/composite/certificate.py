"""How far an iterate is from a solution: its duality gap, and its optimality conditions."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..result import EPS, Array, Status, relative_gap
from .problem import Problem
from .scales import Scales
from .term import Pair, Term, norm

ROUNDING = 1e-12
"""A relative error that rounding alone can explain."""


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
    doubt: float
    """The residual, or more if the gap says that the minimum may be further away."""
    mismatch: float
    """The part of the residual that comes from taking subgradients beside the arguments."""
    infeasibility: float
    """The part of that which comes from the constraints."""
    sensitivity: float
    """The residual that an error of norm 1 in the gradient would cause."""
    exclusion: float
    """No feasible point is nearer than this, in lengths of the problem."""
    descent: float
    """How far, in those lengths, the iterate has gone down a slope."""
    is_refuted: bool = False
    """Whether a search has shown that the value misses the tolerance."""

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
    this bound with x for ``x - x*``, each relative to the size of its terms. Unknowns
    with short columns count in their own units, or any value of theirs would pass.
    """
    x, terms, floor = iterate.x, problem.terms, scales.floor
    # A prox with a step far from the problem's scale can lose its subgradient to rounding.
    pairs = zip(terms, iterate.pairs, strict=True)
    iterate = iterate._replace(pairs=[t.tangent(p.z) if t.is_smooth else p for t, p in pairs])
    length = norm(scales.units * x)
    value, exact = float(problem.cost @ x), True
    forces = []
    force_sizes = scales.least_forces.copy()
    mismatch = infeasibility = excess = overshoot = 0.0
    barrier = np.zeros(x.size)
    for k, (term, (z, v)) in enumerate(zip(terms, iterate.pairs, strict=True)):
        argument = term.argument(x)
        miss = argument - z
        room = allowance(term, scales, k, x)
        distance = norm(miss / room)
        forces.append(term.adjoint(v))
        units = scales.term_units[k]
        bend = floor * scales.curvatures[k] * norm(units * x) if term.is_smooth else 0.0
        force_sizes += units * (norm(v * scales.row_lengths[k]) + bend)
        height = term.value(argument)
        if term.is_set or height == math.inf:
            exact &= height < math.inf
            if exact and distance > ROUNDING:  # the set's own test lets large entries hide a miss
                exact = norm((argument - term.split(argument, 1.0).z) / room) <= ROUNDING
            value += 0.0 if term.is_set else term.value(z)
            excess += float(np.abs(v) @ np.abs(miss))
            infeasibility = max(infeasibility, distance)
        else:
            value += height
            if distance or not term.is_smooth:
                excess += max(height - _support(term, z, v) - float(v @ miss), 0.0)
        if term.is_set:
            barrier += forces[-1]
            overshoot += float(v @ miss) - 100 * EPS * float(np.abs(v) @ np.abs(z))
        mismatch = max(mismatch, distance)

    pull = problem.cost + sum(forces[1:])
    imbalance = np.abs(pull + forces[0])
    force_size = float(force_sizes.max())
    force_sizes = np.maximum(force_sizes, np.abs(forces[0]))
    height = abs(value) + floor * scales.least_slope * scales.least_length
    parts = (
        mismatch,
        norm(imbalance / force_sizes),
        (excess + float(imbalance @ np.abs(x))) / height,
    )
    residual = float(np.max(parts)) if math.isfinite(value) else math.nan

    # For every feasible u, <barrier, x - u> >= overshoot (Farkas).
    steepness = norm(barrier / scales.units) + EPS * force_size
    exclusion = overshoot / ((length + scales.length) * steepness)
    descent = length / scales.length if value < -1e-12 * scales.slope * length else 0.0

    dual, gap = np.concatenate([pair.v for pair in iterate.pairs[1:]]), None
    doubt = residual
    if exact and all(term.defines("conjugate") for term in terms):
        bound, shrink = _dual_bound(problem, iterate.pairs, -pull)
        if math.isfinite(bound):
            rounding = EPS * (float(np.abs(pull) @ np.abs(x)) + abs(bound))
            gap, dual = relative_gap(max(abs(value - bound), rounding), value), dual / shrink
            if residual > ROUNDING:
                doubt = max(residual, (value - max(bound, _plain_bound(problem))) / height)
    sensitivity = float(max(1 / force_size, length / height if gap is None else 0.0))
    errors = residual, doubt, mismatch, infeasibility
    return Certificate(iterate, dual, value, gap, *errors, sensitivity, exclusion, descent)


def allowance(term: Term, scales: Scales, k: int, x: Array) -> Array | float:
    """The size against which each row's miss counts, for the term of index `k`.

    A constraint on small unknowns must not hide behind large ones that it does not involve.
    """
    floor = scales.floor
    units = 1.0 if term.linear is None and not term.has_rows else scales.term_units[k]
    whole = (norm(units * x) + floor * scales.least_length) * scales.row_lengths[k]
    if not (term.is_set and term.function.separable and term.demands.any()):
        return whole
    own = np.clip(
        math.sqrt(term.b.size) * (term.row_sizes(x) + term.demands), floor / 10 * whole, whole
    )
    return np.where(term.demands > 0, own, whole)


def _plain_bound(problem: Problem) -> float:
    """The dual objective at 0."""
    g, *others = problem.terms
    return -g.conjugate(-problem.cost) - sum(t.conjugate_at_zero for t in others)


def _support(term: Term, z: Array, v: Array) -> float:
    """The height at `z` of the tangent with slope `v`: f(z), or less if `v` is no subgradient."""
    if term.is_smooth:
        return term.value(z)
    if term.defines("conjugate") and (conjugate := term.conjugate(v)) < math.inf:
        return float(v @ z) - conjugate
    return min(term.value(z), term.value_at_zero + float(v @ z))  # a tangent stays below f(0)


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
