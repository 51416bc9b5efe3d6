"""When Newton's method should take over from the sweeps.

The model counts operations and never reads a clock or the number of threads, so that a solve
repeats exactly. Its unit is the float64 sweep of one value.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..._memory import total_memory
from ...linalg import grid_backend
from ..tv import TotalVariation
from .blocks import OVERLAP
from .first_order import Sweeps

_SINGLE_SWEEP = 0.37
_SMALL_SWEEP = 1500.0  # what a sweep costs on top, in values; it matters on tiny images
_STEP_PER_VALUE = 260.0
_STEP_OVERHEAD = 3e5
_PER_FLOP = 0.018
_SLOWDOWN = {"multifrontal": 1.0, "cholmod": 4.0, "superlu": 12.0}
_STEPS_PER_DECADE = 2.2
_EXTRA_STEPS = 3.5
_OPTIMISM = 1.5  # the rate of the sweeps falls with time, so their forecast runs short
_MOST_REGRET = 10.0
_MOST_BYTES = 1.2e9  # for a step on the whole grid; on a block, half as much
_BLOCK_PASSES = 1.7  # a second pass is often needed, and is shorter


def newton_step_needs(grid: Sequence[int], channels: int) -> tuple[float, float]:
    """The bytes and the cost of a Newton step, from the fronts of a nested dissection."""
    box, faces, boxes = list(grid), [0.0] * len(grid), 1
    entries = flops = 0.0
    while (longest := max(box)) > 1:
        axis, points = box.index(longest), math.prod(box)
        separator = channels * points / longest
        border = channels * sum(f * points / n for f, n in zip(faces, box, strict=True))
        entries += boxes * separator * (separator / 2 + border)
        flops += boxes * separator * (separator**2 / 3 + separator * border + border**2)
        box[axis], boxes = longest // 2, 2 * boxes
        faces[axis] = 1 + faces[axis] / 2  # the mean number of inner faces across this axis
    values = channels * math.prod(grid)
    cost = _STEP_OVERHEAD + _STEP_PER_VALUE * values + _PER_FLOP * flops
    return 12 * entries + 400 * values, _SLOWDOWN[grid_backend()] * cost


class Handover:
    """Compares what each method will still cost."""

    def __init__(self, tv: TotalVariation) -> None:
        self._values = tv.channels * tv.pixels
        self.side: int | None = None
        """The side of a block's core, if the whole grid needs too much memory."""
        budget = min(_MOST_BYTES, total_memory() / 4)
        size, self._step = newton_step_needs(tv.grid, tv.channels)
        if size > budget:
            self._step, side = math.inf, max(tv.grid)
            while self.side is None and (side := side * 4 // 5) >= 2 * OVERLAP:
                block = [min(n, side + 2 * OVERLAP) for n in tv.grid]
                size, step = newton_step_needs(block, tv.channels)
                if size <= budget / 2:
                    blocks = math.prod(max(n / side, 1) for n in tv.grid)
                    self.side, self._step = side, _BLOCK_PASSES * blocks * step

    def is_due(self, sweeps: Sweeps, goal: float) -> bool:
        """Whether Newton is cheaper, both all the way and for the next tenfold fall of the gap."""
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
        return (
            _OPTIMISM * sweeping(goal) > steps * step
            and sweeping(gap / 10) > _STEPS_PER_DECADE * step
        )
