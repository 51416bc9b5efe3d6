"""The first-order phase: rounds of primal-dual sweeps on an image in memory."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from ..._memory import aligned_copy, require_memory
from ..._run import Run
from ...result import Array
from ..iterates import Iterate
from . import kernels
from .planner import Planner
from .problem import Problem


class Sweeps:
    """The state of the iteration of "auto" or "pdhg"."""

    def __init__(self, problem: Problem, method: str, start: tuple[Array, Array] | None) -> None:
        self.problem, self.tv = problem, problem.tv
        if start is None:
            self.h = problem.data(np.float32)
            self.u = aligned_copy(self.h, np.float32, 1)
            self.p = self.tv.new_dual(np.float32)
        else:
            self.h, self.u = problem.data(np.float64), problem.scaled(start[0], np.float64, 1)
            self.p = self.tv.new_dual(np.float64, problem.scaled_dual(start[1]))
        sums = kernels.measure(self.tv, self.h, self.u, self.p)
        self.planner = Planner(problem, method, sums, is_cold=start is None)

    def _convert(self, dtype: DTypeLike) -> None:
        arrays = len(self.tv.grid) + 2
        require_memory(16.0 * arrays * self.u.size, "Sweeps to this accuracy", "Raise tol.")
        self.u = aligned_copy(self.u, dtype, 1)
        self.p = self.tv.new_dual(dtype, self.p)
        self.h = self.problem.data(dtype)

    def iterate(self) -> Iterate:
        return Iterate(self.u, self.p, self.planner.sums, "pdhg", self.planner.schedule.tau)

    def advance(self, run: Run, goal: float) -> Iterate:
        """Sweep to the next point worth measuring, or to a limit of the run."""
        tv, planner = self.tv, self.planner
        steps, arithmetic = planner.plan(run, goal)
        if arithmetic.dtype != self.u.dtype:
            self._convert(arithmetic.dtype)
        made = kernels.sweep_round(
            tv, self.h, self.u, self.p, steps, arithmetic.split, lambda: not run.limit()
        )
        run.nit += made
        planner.note(run, made, kernels.measure(tv, self.h, self.u, self.p))
        now = self.iterate()
        if not (planner.should_flatten(goal) or (now.sums.gap > goal and run.limit())):
            return now
        flat = tv.flatten(self.u, self.p, arithmetic.margin)
        sums = kernels.measure(tv, self.h, flat, self.p)
        planner.note_flattened(sums.gap)
        return now._replace(u=flat, sums=sums) if sums.value < now.sums.value else now
