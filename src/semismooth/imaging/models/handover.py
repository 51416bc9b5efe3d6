"""When the first-order phase should end."""

from __future__ import annotations

import math

from ..newton_cost import memory_budget, newton_step_needs, sweep_cost
from .base import Model

_EXTRA_STEPS, _STEPS_PER_DECADE = 6.0, 2.5
_SLOWEST_RATE = 2.0


class Handover:
    """Follows the least gap, and compares what each method will still cost."""

    def __init__(self, model: Model, first_iteration: int) -> None:
        self._model, self._first = model, first_iteration
        size, self._step = newton_step_needs(model.tv.grid, model.tv.channels)
        self._fits = size <= memory_budget()
        self._counts: list[int] = []
        self._gaps: list[float] = []

    def note(self, iteration: int, gap: float) -> None:
        self._counts.append(iteration - self._first)
        self._gaps.append(min([gap, *self._gaps[-1:]]))

    def _rate(self, share: float) -> float:
        """The r in ``gap ~ count^-r`` since this share of the iterations; infinite if unknown."""
        earlier = [
            k for k, count in enumerate(self._counts) if 0 < count <= share * self._counts[-1]
        ]
        if not earlier or not self._gaps[-1]:
            return math.inf
        fall = self._gaps[earlier[-1]] / self._gaps[-1]
        return math.log(fall) / math.log(self._counts[-1] / self._counts[earlier[-1]])

    def has_stalled(self) -> bool:
        return self._counts[-1] > 2000 and self._gaps[-1] < 1e-11 and self._rate(0.25) < 0.1

    def is_due(self, goal: float) -> bool:
        """Whether Newton's method is cheaper, and a fifth of its cost has been spent without it."""
        count, excess = self._counts[-1], max(self._gaps[-1] / (goal or 1e-16), 1.0)
        iteration, step = self._model.costs()
        iteration *= sweep_cost(self._model.tv)
        newton = (
            (_EXTRA_STEPS + _STEPS_PER_DECADE * math.log10(min(excess, 1e16))) * step * self._step
        )
        remaining = count * (excess ** (1 / max(self._rate(0.5), _SLOWEST_RATE)) - 1)
        overdue = count * iteration > 3 * newton
        return self._fits and (overdue or min(remaining, 5 * count) * iteration > newton)
