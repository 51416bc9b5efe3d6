"""How far the sweeps should go before Newton's method takes over."""

from __future__ import annotations

import math

from ..newton_cost import memory_budget, newton_step_needs, sweep_cost
from ..tv import TotalVariation
from .blocks import OVERLAP
from .planner import Planner

_STEPS_PER_DECADE = 2.2
_EXTRA_STEPS = 3.5
_OPTIMISM = 1.2  # a cycle that falls short is followed by another, so the forecast runs short
_MOST_REGRET = 4.0
_BLOCK_PASSES = 1.7  # a second pass is often needed, and is shorter


class Handover:
    """Compares what each method will still cost."""

    def __init__(self, tv: TotalVariation) -> None:
        self.side: int | None = None
        """The side of a block's core, if the whole grid needs too much memory."""
        budget = memory_budget()
        size, cost = newton_step_needs(tv.grid, tv.channels)
        if size > budget:
            cost, side = math.inf, max(tv.grid)
            while self.side is None and (side := side * 4 // 5) >= 2 * OVERLAP:
                block = [min(n, side + 2 * OVERLAP) for n in tv.grid]
                size, step = newton_step_needs(block, tv.channels)
                if size <= budget / 2:
                    blocks = math.prod(max(n / side, 1) for n in tv.grid)
                    self.side, cost = side, _BLOCK_PASSES * blocks * step
        self._step = cost / sweep_cost(tv)

    def _newton(self, gap: float, goal: float) -> float:
        """The cost of Newton's method from `gap` to `goal`, in sweeps."""
        return self._step * (_EXTRA_STEPS + _STEPS_PER_DECADE * math.log10(gap / goal))

    def goal_of_sweeps(self, planner: Planner, goal: float) -> float | None:
        """The gap to sweep to that makes the whole cheapest; None if Newton's method is due."""
        gap = planner.schedule.gap
        if gap <= goal or planner.schedule.in_cycle:
            return goal
        at_once = self._newton(gap, goal)
        if planner.cost > _MOST_REGRET * at_once:  # the forecasts have been wrong
            return None
        costs = {goal: _OPTIMISM * planner.cost_to(goal), None: at_once}
        while (gap := gap / 10) > goal:
            costs[gap] = planner.cost_to(gap) + self._newton(gap, goal)
        return min(costs, key=costs.__getitem__)
