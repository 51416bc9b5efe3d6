"""When Newton's method should take over from the sweeps.

The model counts operations and never reads a clock or the number of threads, so that a solve
repeats exactly. Its unit is the float64 sweep of one value.
"""

from __future__ import annotations

import math

from ..._memory import total_memory
from ...linalg import grid_backend
from ..tv import TotalVariation
from .first_order import Sweeps

_SINGLE_SWEEP = 0.37
_SMALL_SWEEP = 1500.0  # what a sweep costs on top, in values; it matters on tiny images
_STEP_PER_VALUE = 260.0
_STEP_OVERHEAD = 3e5
_PER_FLOP = 0.018
_SLOWDOWN = {"multifrontal": 1.0, "cholmod": 4.0, "superlu": 12.0}
_STEPS_PER_DECADE = 2.2
_EXTRA_STEPS = 3.5
_MOST_REGRET = 10.0
_MEMORY_SHARE = 0.25


def factor_size(tv: TotalVariation) -> tuple[float, float]:
    """The entries and the flops of the Cholesky factor under nested dissection."""
    box, faces, boxes = list(tv.grid), [0.0] * len(tv.grid), 1
    entries = flops = 0.0
    while (longest := max(box)) > 1:
        axis, points = box.index(longest), math.prod(box)
        separator = tv.channels * points / longest
        border = tv.channels * sum(f * points / n for f, n in zip(faces, box, strict=True))
        entries += boxes * separator * (separator / 2 + border)
        flops += boxes * separator * (separator**2 / 3 + separator * border + border**2)
        box[axis], boxes = longest // 2, 2 * boxes
        faces[axis] = 1 + faces[axis] / 2  # the mean number of inner faces across this axis
    return entries, flops


class Handover:
    """Compares what each method will still cost."""

    def __init__(self, tv: TotalVariation) -> None:
        self._values = tv.channels * tv.pixels
        self._entries, flops = factor_size(tv)
        step = _STEP_OVERHEAD + _STEP_PER_VALUE * self._values + _PER_FLOP * flops
        self._step = _SLOWDOWN[grid_backend()] * step

    def is_due(self, sweeps: Sweeps, goal: float) -> bool:
        if not self._newton_is_cheaper(sweeps, goal):
            return False
        return 12 * self._entries + 400 * self._values <= _MEMORY_SHARE * total_memory()

    def _newton_is_cheaper(self, sweeps: Sweeps, goal: float) -> bool:
        """Both for the whole way, and for the next tenfold fall of the gap."""
        gap, sweep, step = sweeps.sums.gap, self._values + _SMALL_SWEEP, self._step
        if gap <= goal:
            return False

        def sweeping(target: float) -> float:
            floor = max(target, 2 * sweeps.single_floor)
            single = sweeps.sweeps_to(floor) if sweeps.is_single else 0.0
            return sweep * (sweeps.sweeps_to(target) - (1 - _SINGLE_SWEEP) * single)

        steps = _EXTRA_STEPS + _STEPS_PER_DECADE * math.log10(gap / goal)
        if sweep * sweeps.count > _MOST_REGRET * steps * step:  # the predictions have been wrong
            return True
        return sweeping(goal) > steps * step and sweeping(gap / 10) > _STEPS_PER_DECADE * step
