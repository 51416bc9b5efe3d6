"""The Newton phase, with the repair of its dual estimate into a certificate."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..._run import Run
from ...result import Array
from ..iterates import Iterate, improved
from ..newton import NewtonStep, newton_steps
from .base import Model

_SHARE = 0.25  # of the goal that the smoothing may account for
_REPAIR_FROM = 20.0  # with more smoothing than this many shares, no repair can reach the goal
_LEAST_SHARE = 1e-13
_PATIENCE = 10  # steps at one smoothing without a clearly smaller gap


def newton_iterates(model: Model, run: Run, start: Iterate, goal: float) -> Iterator[Iterate]:
    """After each Newton step, yield the best pair of a primal and a dual point that they gave.

    These gaps are of first order in the dual's error, which a falling smoothing keeps stirring
    up. So the smoothing falls only as far as `goal` needs, and then stays while the dual settles.
    """
    tv = model.tv
    u, p = model.feasible(start.u.astype(float)), tv.project(start.p.astype(float))
    first = model.measure(u, p)
    # The steps are judged among themselves: from a good start, the first ones are worse than it.
    best = Iterate(u, p, first._replace(difference=math.inf), "newton")
    total_weight = float(tv.weight.mean()) * tv.pixels * len(tv.groups(p))
    smoothing = 0.1 * min(first.difference, first.value) / total_weight
    parts = model.newton_parts(run, u, p)
    steps, idle = newton_steps(tv, *parts, u, p, smoothing), 0
    while idle < _PATIENCE and (step := next(steps, None)):
        enough = max(_SHARE * min(goal, best.sums.gap), _LEAST_SHARE) * best.sums.value
        excess, previous = step.smoothing * total_weight / (enough or 1.0), best.sums.gap
        best = _improved(model, best, step, repair=excess < _REPAIR_FROM)
        run.nit += 1
        yield best._replace(step=step.length, size=u.size)
        if excess <= 1:
            idle = 0 if best.sums.gap < 0.8 * previous else idle + 1
            smoothing = step.smoothing / (4 if idle == _PATIENCE // 2 else 1)
            steps = newton_steps(tv, *parts, step.u, step.dual, smoothing)


def _improved(model: Model, best: Iterate, step: NewtonStep, *, repair: bool) -> Iterate:
    tv = model.tv
    primal, dual = model.feasible(step.u.copy()), tv.project(step.dual.copy())
    candidates: list[tuple[Array | None, Array | None]] = [(primal, dual)]
    if repair:
        polished, repaired = model.polish(primal, dual)
        flat = model.feasible(tv.flatten(primal, step.dual, 1e-3))
        candidates += [(polished, repaired), (primal, None), (flat, None), (None, repaired)]
    return improved(best, model.measure, candidates)
