"""Rockafellar's proximal method of multipliers, with semismooth Newton steps inside.

Each outer iteration minimises a `Subproblem` around the last point and multipliers. That converges
from anywhere, and the faster the larger sigma, the inverse of the envelopes' step, is.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..result import EPS
from .certificate import Certificate, Iterate
from .referee import Referee
from .scales import Scales
from .subproblem import Subproblem
from .term import norm

_FIRST_SHIFT, _USUAL_SHIFT, _LEAST_SHIFT = 1e-4, 1e-12, 1e-32  # in the problem's unit of curvature
_MOST_SIGMA = 1e13
_MOST_INNER_STEPS = 50
_STUCK, _PATIENCE = 3, 15  # outer iterations without progress


def proximal_newton(referee: Referee, start: Certificate) -> Iterator[Certificate]:
    """Yield the certificate after each Newton step, until the outer iteration stops gaining."""
    problem, scales, run = referee.problem, referee.scales, referee.run
    unit = scales.slope / scales.length
    sigma, shift = min(max(start.residual, 1e-6) ** -0.5, 1e3), _FIRST_SHIFT
    u, pairs = start.iterate.x, start.iterate.pairs
    records, idle = np.full(2, math.inf), 0
    while idle < _PATIENCE:
        steps = [lengths**2 / (sigma * unit) for lengths in scales.row_lengths]
        duals = [pair.v for pair in pairs]
        inner = Subproblem(
            problem.terms, problem.cost, u, duals, steps, shift * unit * scales.metric
        )
        for count in itertools.count(1):
            gradient, predicts = inner.gradient, count == 1
            curvatures, model = (
                inner.predictor(pairs) if predicts else (inner.curvatures(), gradient)
            )
            solution = referee.systems.solve(inner.shift, curvatures, -model)
            length = inner.descend(solution.x, remember_kinks=True)
            run.nit += 1
            iterate = Iterate(inner.point(), inner.pairs, length, u.size)
            # Rockafellar's criterion (B), with Newton's decrement for the subproblem's error.
            decrement = -float(gradient @ solution.x)
            if length == 1 and decrement > 0:
                decrement *= min(norm(inner.gradient) / norm(gradient), 1.0) ** 2
            harm = EPS * unit * _cancelling(inner, scales)
            noise = sigma * harm + EPS * scales.curvature * norm(scales.units * iterate.x)
            solved = (
                decrement <= 0.01 * inner.movement() or norm(inner.gradient / scales.units) <= noise
            )
            solved &= not predicts or length > 0.9
            is_last = solved or (length == 0 and not predicts) or count == _MOST_INNER_STEPS
            yield (now := referee.measure(iterate, is_stuck=is_last and idle >= _STUCK))
            if is_last:
                break
        u, pairs = u + inner.change, inner.pairs
        growth = 10.0 if count <= 4 else 4.0 if count <= 10 else 2.0 if solved else 0.5
        # The multipliers carry a rounding error in proportion to sigma.
        allowed = 0.3 * max(run.tol, now.residual) / (harm * now.sensitivity or EPS**2)
        sigma = min(sigma * (growth if solution.converged else 1), max(allowed, 1.0), _MOST_SIGMA)
        # Without a shift u drifts where the objective is level, so only a hidden slope lifts it.
        if now.is_refuted:
            shift = max(shift / 100, _LEAST_SHIFT)
        elif shift > _USUAL_SHIFT:
            shift /= 10
        errors = np.array([now.residual, now.error])
        idle = 0 if (errors < 0.9 * records).any() else idle + 1
        records = np.minimum(records, errors)


def _cancelling(inner: Subproblem, scales: Scales) -> float:
    """The size of the numbers whose differences, times sigma, are the multipliers."""
    total = norm(scales.units * inner.change)
    for term, (z, v), lengths in zip(inner.terms, inner.pairs, scales.row_lengths, strict=True):
        if not (term.is_smooth or term.splits_exactly):
            total += norm((v != 0) * z / lengths)
    return total
