"""The first-order method of least squares: planned rounds of fused sweeps, in place."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from ..._memory import aligned_copy, require_memory
from ..._run import Run
from . import kernels
from .iterates import Start, TVIterate
from .model import TVModel
from .planner import SweepPlanner
from .units import ValueRange


class PlannedSweeps:
    """The FirstOrderMethod of "auto" or "pdhg", for data with these `values`."""

    has_stalled = False

    def __init__(
        self, model: TVModel, values: ValueRange, run: Run, method: str, start: Start
    ) -> None:
        self._model, self._run, tv = model, run, model.tv
        u, p = start or (model.data(np.float32), None)
        self._u, self._p = aligned_copy(u, u.dtype, 1), tv.new_dual(u.dtype, p)
        sums = model.measure(self._u, self._p)
        self._planner = SweepPlanner(tv, values, method, sums, is_cold=start is None)
        self.now, self.cost = (
            TVIterate(self._u, self._p, sums, "pdhg", self._planner.schedule.tau),
            0.0,
        )

    def cost_to(self, goal: float) -> float:
        return self._planner.cost_to(goal)

    def handover_gap(self) -> float | None:
        return None if self._planner.schedule.in_cycle else self._planner.schedule.gap

    def _convert(self, dtype: DTypeLike) -> None:
        arrays = len(self._p) + 2
        require_memory(16.0 * arrays * self._u.size, "Iterating to this accuracy", "Raise tol.")
        self._u = aligned_copy(self._u, dtype, 1)
        self._p = self._model.tv.new_dual(dtype, self._p)

    def advance(self, goal: float) -> TVIterate:
        model, run, planner = self._model, self._run, self._planner
        steps, arithmetic = planner.plan(run, goal)
        if arithmetic.dtype != self._u.dtype:
            self._convert(arithmetic.dtype)
        h, u, p = model.data(arithmetic.dtype), self._u, self._p
        made = kernels.sweep_round(
            model.tv, h, u, p, steps, arithmetic.split, lambda: not run.limit()
        )
        run.nit += made
        planner.note(run, made, model.measure(u, p))
        self.now = now = TVIterate(u, p, planner.sums, "pdhg", planner.schedule.tau)
        self.cost = planner.cost
        if not (planner.should_flatten(goal) or (now.sums.gap > goal and run.limit())):
            return now
        flat = model.tv.flatten(u, p, arithmetic.margin)
        sums = model.measure(flat, p)
        planner.note_flattened(sums.gap)
        return now._replace(u=flat, sums=sums) if sums.value < now.sums.value else now
