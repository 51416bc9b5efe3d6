"""What the next round of sweeps is: its steps, its arithmetic, and whether to flatten after it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._run import Run
from ...result import Array
from ..certified import least_gap
from ..iterates import Sums
from .problem import Units
from .schedules import FIRST_ROUND, Annealed, Steady

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
_REACH = 1e-9


def sweeps_floor(dtype: np.dtype, tol: float) -> float:
    """The gap at which sweeps alone give up: early, on a tolerance that no method can meet."""
    floor = least_gap(dtype)
    return max(floor, _REACH) if tol < floor else floor


class Arithmetic(NamedTuple):
    dtype: np.dtype
    """Of the stored iterates."""
    split: bool
    """Whether they are swept in float32, as changes of a fixed image."""
    cost: float
    """Of a sweep, beside one in float64."""

    @property
    def margin(self) -> float:
        """How far inside its ball a dual must be, for its pixel to count as flat."""
        return 1e-5 if self.split or self.dtype == _SINGLE else 1e-8


_ROUGH, _EXACT = Arithmetic(_SINGLE, False, 0.37), Arithmetic(_DOUBLE, False, 1.0)
_SPLIT = Arithmetic(_SINGLE, True, 0.47), Arithmetic(_DOUBLE, True, 0.47)


class Round(NamedTuple):
    steps: Array
    arithmetic: Arithmetic


class Planner:
    """Plans from the `sums` of the last round, which are in the solvers' units.

    "auto" takes the fastest way. "pdhg" takes steady steps and makes no split copies, so that it
    can be stopped at any sweep, and needs the least memory.
    """

    def __init__(self, units: Units, method: str, sums: Sums, *, is_cold: bool) -> None:
        self.units, self.sums = units, sums
        anneals = method == "auto" and is_cold
        self.schedule = (Annealed if anneals else Steady)(units.tv, sums.gap)
        self.cost = 0.0
        """Of the sweeps so far, in float64 sweeps."""
        self._ladder = [_ROUGH, *_SPLIT, _EXACT] if method == "auto" else [_ROUGH, _EXACT]
        self._flatten_gain = (2.0 if units.tv.isotropic else 12.0) ** (0.5 if anneals else 1)
        self._began = self._pace = 0.0

    def _floor(self, arithmetic: Arithmetic) -> float:
        """The least gap that an arithmetic is trusted with."""
        if arithmetic.dtype == _DOUBLE:
            return self.units.split_floor(self.sums.value) if arithmetic.split else 0.0
        tiny_steps = isinstance(self.schedule, Annealed) and not arithmetic.split
        floor = self.units.rounding_floor(self.sums.value, self.units.magnitude)
        return (10 if tiny_steps else 2) * floor

    def _eased(self, goal: float) -> float:
        return goal * (self._flatten_gain if self._flattens() else 1.0)

    def cost_to(self, goal: float) -> float:
        """Of reaching `goal`, in float64 sweeps."""
        cost = counted = 0.0
        for arithmetic in self._ladder:
            reach = max(self._eased(goal), self._floor(arithmetic))
            sweeps = max(self.schedule.sweeps_to(reach), counted)
            cost, counted = cost + arithmetic.cost * (sweeps - counted), sweeps
        return cost

    def plan(self, run: Run, goal: float, first: int = FIRST_ROUND) -> Round:
        """A round towards `goal` that ends within the run's limits; the `first` has that length."""
        schedule, most = self.schedule, float(run.max_iter - run.nit)
        self._began = run.elapsed
        if run.max_time < math.inf:
            left = run.max_time - self._began
            most = min(most, max(0.9 * left / self._pace, 1) if self._pace else FIRST_ROUND)
        steps = schedule.steps(self._eased(goal), most, first)
        # The floors are only estimates, so a gap that levels off above one counts too.
        while schedule.aim < self._floor(self._ladder[0]) * (100 if schedule.rate < 1 else 1):
            del self._ladder[0]
        return Round(steps, self._ladder[0])

    def note(self, run: Run, made: int, sums: Sums) -> None:
        """Take in the outcome of the `made` sweeps of the last round."""
        self.sums, self._pace = sums, (run.elapsed - self._began) / max(made, 1)
        self.cost += made * self._ladder[0].cost
        self.schedule.note(made, sums)

    def _flattens(self) -> bool:
        """Whether averaging over flat regions saves more sweeps than it costs."""
        return self.schedule.count >= (400 if self.units.tv.isotropic else 100)

    def should_flatten(self, goal: float) -> bool:
        return self._flattens() and goal < self.sums.gap <= 1.2 * self._eased(goal)

    def note_flattened(self, gap: float) -> None:
        self._flatten_gain = max(1.0, self.sums.gap / gap) if gap else 1.0
