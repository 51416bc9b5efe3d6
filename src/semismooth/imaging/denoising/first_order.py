"""The first-order phase: accelerated primal-dual sweeps, in float32 for as long as that holds."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import DTypeLike

from ..._memory import aligned, require_memory
from ..._run import Run
from ...result import Array
from . import kernels
from .planes import DualStorage
from .problem import Iterate, Problem

_FIRST_ROUND = 24
_UPDATES_PER_CALL = 6e8  # pixel updates between two chances for Ctrl-C and the time limit


class Sweeps:
    """The state of the iteration. It measures the gap only where the goal may have been met."""

    def __init__(self, problem: Problem, start: tuple[Array, Array] | None) -> None:
        self.problem, self.tv = problem, problem.tv
        self.count = 0
        self.rate = 3.0
        """The gap falls like ``count ** -rate``."""
        self._levelled = False
        self._flatten_gain = 2.0 if self.tv.isotropic else 12.0
        if start is None:
            self.h = problem.data(np.float32)
            self.u = _copy(self.h, np.float32)
            self._dual = DualStorage(self.tv.dual_shape, np.float32)
        else:
            self.h, self.u = problem.data(np.float64), problem.scaled(start[0], np.float64, 1)
            self._store(problem.scaled_dual(start[1]), np.float64)
        self.sums = kernels.measure(self.tv, self.h, self.u, self.p)
        self.tau = kernels.FIRST_TAU * min(self.sums.gap, 1.0) ** (1 / 3)
        if start is not None and self.sums.gap > 10 * self.single_floor:
            self._convert(np.float32)

    @property
    def p(self) -> Array:
        return self._dual.field

    def _store(self, p: Array, dtype: DTypeLike) -> None:
        self._dual = DualStorage(p.shape, dtype)
        self._dual.field[...] = p

    def _convert(self, dtype: DTypeLike) -> None:
        arrays = len(self.tv.grid) + 2
        require_memory(12.0 * arrays * self.u.size, "Sweeps in float64", "Raise tol.")
        self.u = _copy(self.u, dtype)
        self._store(self.p, dtype)
        self.h = self.problem.data(dtype)

    @property
    def is_single(self) -> bool:
        return self.u.dtype == np.float32

    @property
    def single_floor(self) -> float:
        return self.problem.rounding_floor(self.sums.value, self.problem.magnitude)

    def iterate(self) -> Iterate:
        return Iterate(self.u, self.p, self.sums, "pdhg", self.tau)

    def _flattens(self) -> bool:
        """Whether averaging over flat regions saves more sweeps than it costs."""
        return self.count >= (400 if self.tv.isotropic else 100)

    def sweeps_to(self, goal: float) -> float:
        """How many more sweeps the gap will take to reach `goal`."""
        excess = self.sums.gap / (goal * (self._flatten_gain if self._flattens() else 1.0))
        return max(self.count, 1) * (max(excess, 1.0) ** (1 / self.rate) - 1)

    def advance(self, run: Run, goal: float) -> Iterate:
        """Sweep to the next point worth measuring, or to a limit of the run."""
        # The floor is only an estimate, so a gap that levels off above it counts too.
        if self.is_single and self.sums.gap < (200 if self._levelled else 2) * self.single_floor:
            self._convert(np.float64)
        count, gap = self.count, self.sums.gap
        wanted = min(1.02 * self.sweeps_to(goal), max(2 * _FIRST_ROUND, count / 2))
        self._sweep(run, math.ceil(max(wanted, 4, count / 16)) if count else _FIRST_ROUND)
        self.sums = kernels.measure(self.tv, self.h, self.u, self.p)
        if count >= 2 * _FIRST_ROUND and self.count >= 1.25 * count and self.sums.gap > 0:
            observed = math.log(gap / self.sums.gap or 1.0) / math.log(self.count / count)
            self._levelled = observed < 1
            self.rate = (self.rate + min(max(observed, 1.5), 4.0)) / 2
        near = goal < self.sums.gap <= 1.2 * goal * self._flatten_gain
        if (near and self._flattens()) or (self.sums.gap > goal and run.limit()):
            return self._flattened()
        return self.iterate()

    def _sweep(self, run: Run, count: int) -> None:
        most = max(1, int(_UPDATES_PER_CALL / self.u.size))
        most = min(most if most < 8 else most // 8 * 8, 10_000)
        with self._dual.spread() as p:
            while count > 0 and run.limit() is None:
                now = min(count, most, run.max_iter - run.nit)
                steps, self.tau = kernels.accelerated_steps(self.tv, self.tau, now)
                kernels.sweep(self.tv, self.h, self.u, p, steps)
                count, self.count, run.nit = count - now, self.count + now, run.nit + now

    def _flattened(self) -> Iterate:
        flat = self.tv.flatten(self.u, self.p, 1e-5 if self.is_single else 1e-8)
        sums = kernels.measure(self.tv, self.h, flat, self.p)
        self._flatten_gain = max(1.0, self.sums.gap / sums.gap) if sums.gap else 1.0
        better = sums.value < self.sums.value
        return self.iterate()._replace(u=flat, sums=sums) if better else self.iterate()


def _copy(array: Array, dtype: DTypeLike) -> Array:
    out = aligned(array.shape, dtype, 1)
    out[...] = array
    return out
