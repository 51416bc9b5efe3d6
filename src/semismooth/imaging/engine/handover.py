"""How far the first-order method should go before Newton's takes over.

Costs are counted in operations, never read from a clock or the number of threads, so that a solve
repeats exactly.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

from ..._memory import total_memory
from ...linalg import grid_backend
from .blocks import OVERLAP
from .model import FirstOrderMethod, TVModel

# In float64 sweeps of one value:
_SWEEP_OVERHEAD = 1500.0  # it matters on tiny images
_STEP_OVERHEAD, _STEP_PER_VALUE, _PER_FLOP = 3e5, 260.0, 0.018
_SLOWDOWN = {"multifrontal": 1.0, "cholmod": 4.0, "superlu": 12.0}

_MOST_BYTES, _BYTES_PER_ENTRY, _BYTES_PER_VALUE = 1.2e9, 12, 400
_EXTRA_STEPS, _STEPS_PER_DECADE = 3.5, 2.2
_FEW_SWEEPS = 200  # cheaper than one Newton step, so not worth a comparison
_OPTIMISM = 1.2  # a round that falls short is followed by another, so the forecast runs short
_MOST_REGRET = 4.0  # after this many times Newton's cost, the forecasts have been wrong
_BLOCK_PASSES = 1.7  # a second pass is often needed, and is shorter


def memory_budget() -> float:
    """The bytes that "auto" allows a Newton step."""
    return min(_MOST_BYTES, total_memory() / 4)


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
    return _BYTES_PER_ENTRY * entries + _BYTES_PER_VALUE * values, _SLOWDOWN[grid_backend()] * cost


class NewtonHandover:
    """Compares what each method will still cost."""

    def __init__(self, model: TVModel, method: str) -> None:
        self._model = model
        self.is_allowed = method in ("auto", "newton") and bool(model.tv.weight.any())
        self.block_side: int | None = None
        """The side of a block's core, if the whole grid needs too much memory."""

    @functools.cached_property
    def _step(self) -> float:
        """The cost of a Newton step in sweeps; infinite if it does not fit in memory."""
        tv, budget = self._model.tv, memory_budget()
        size, cost = newton_step_needs(tv.grid, tv.channels)
        if size > budget:
            cost, side, margins = math.inf, max(tv.grid), 2 * OVERLAP
            while self._model.is_strongly_convex and (side := side * 4 // 5) >= margins:
                size, step = newton_step_needs(
                    [min(n, side + margins) for n in tv.grid], tv.channels
                )
                if size <= budget / 2:
                    count = math.prod(max(n / side, 1) for n in tv.grid)
                    self.block_side, cost = side, _BLOCK_PASSES * count * step
                    break
        return self._model.newton_cost * cost / (tv.channels * tv.pixels + _SWEEP_OVERHEAD)

    def _newton(self, gap: float, goal: float) -> float:
        """The cost of Newton's method from `gap` to `goal`, in sweeps."""
        return self._step * (_EXTRA_STEPS + _STEPS_PER_DECADE * math.log10(gap / goal))

    def most_cost(self, gap: float, goal: float) -> float:
        """The sweeps that the first-order method may spend on going from `gap` to `goal`."""
        return _MOST_REGRET * self._newton(max(gap, goal), goal)

    def next_goal(self, method: FirstOrderMethod, goal: float) -> float | None:
        """The gap to iterate to that makes the whole cheapest; None if Newton's method is due."""
        if (
            not (self.is_allowed and method.cost)
            or (gap := method.handover_gap()) is None
            or gap <= goal
        ):
            return goal
        if method.cost + (alone := method.cost_to(goal)) < _FEW_SWEEPS:
            return goal
        if method.cost > self.most_cost(gap, goal):
            return None
        costs = {goal: _OPTIMISM * alone, None: self._newton(gap, goal)}
        while (gap := gap / 10) > goal:
            costs[gap] = method.cost_to(gap) + self._newton(gap, goal)
        return min(costs, key=costs.__getitem__)
