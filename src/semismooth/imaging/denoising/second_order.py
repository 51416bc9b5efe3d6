"""The Newton phase, with the repair of its dual estimate into a certificate."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import numpy as np

from ..._run import Run
from ...result import Array
from ..iterates import Iterate, improved
from ..newton import Model, Smoothing, newton_steps
from ..newton_system import FactorizedSystem
from ..tv import TotalVariation
from . import kernels
from .problem import Problem
from .schedules import constant_steps

_REPAIR_SWEEPS = 32
_REPAIR_TAU = 0.15
_DAMPING = 30.0
_PATIENCE = 12  # steps without a clearly smaller gap


class SquaredError:
    """The data term 1/2 |u - h|^2."""

    def __init__(self, h: Array) -> None:
        self.h = h

    def linearize(self, u: Array, smoothing: Smoothing) -> Model:
        residual = u - self.h
        return Model(residual, residual, 1.0)

    def along(self, u: Array, d: Array, smoothing: float) -> Callable[[float], float]:
        slope, curvature = ((u - self.h) * d).sum(), np.square(d).sum()
        return lambda t: t * (slope + t * curvature / 2)

    def advance(self, d: Array) -> None:
        pass


def newton_iterates(problem: Problem, run: Run, start: Iterate) -> Iterator[Iterate]:
    """After each factorisation, yield the best primal and the best dual point so far."""
    tv, h = problem.tv, problem.data(np.float64)
    u, p = start.u.astype(float), tv.project(start.p.astype(float))
    last = Iterate(u, p, kernels.measure(tv, h, u, p), "newton")
    system, before = FactorizedSystem(tv), np.inf
    # The smoothing can run out ahead of the gap; a new path from the best pair then goes further.
    while last.sums.difference < 0.1 * before:
        before = last.sums.difference
        for last in _follow_path(tv, h, system, last):  # noqa: B020
            run.nit += 1
            yield last


def _follow_path(
    tv: TotalVariation, h: Array, system: FactorizedSystem, best: Iterate
) -> Iterator[Iterate]:
    smoothing = 0.03 * best.sums.difference / (float(tv.weight.mean()) * tv.pixels)
    # Projecting the estimate leaves an error in a few scattered pixels, which sweeps soon spread.
    repair = constant_steps(tv, _REPAIR_TAU, _REPAIR_SWEEPS)
    measure, idle = functools.partial(kernels.measure, tv, h), 0
    for step in newton_steps(tv, SquaredError(h), system, best.u, best.p, smoothing, _DAMPING):
        kernels.sweep(tv, h, step.u.copy(), tv.project(step.dual), repair)
        candidates = [(None, step.dual), (step.u, None)]
        if idle > 1 or not tv.isotropic:
            candidates.append((tv.flatten(step.u, step.dual, 1e-3), None))
        previous, best = best.sums.difference, improved(best, measure, candidates)
        yield best._replace(step=step.length, size=step.u.size)
        idle = 0 if best.sums.difference < 0.8 * previous else idle + 1
        if idle >= _PATIENCE and step.smoothing < 1e-6 * best.sums.difference / tv.pixels:
            return
