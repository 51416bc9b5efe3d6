"""What a Newton step costs beside a sweep, for the choice between them.

The model counts operations and never reads a clock or the number of threads, so that a solve
repeats exactly. Its unit is the float64 sweep of one value.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from .._memory import total_memory
from ..linalg import grid_backend
from .tv import TotalVariation

_SMALL_SWEEP = 1500.0  # what a sweep costs on top, in values; it matters on tiny images
_STEP_PER_VALUE = 260.0
_STEP_OVERHEAD = 3e5
_PER_FLOP = 0.018
_SLOWDOWN = {"multifrontal": 1.0, "cholmod": 4.0, "superlu": 12.0}
_MOST_BYTES = 1.2e9


def sweep_cost(tv: TotalVariation) -> float:
    return tv.channels * tv.pixels + _SMALL_SWEEP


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
    return 12 * entries + 400 * values, _SLOWDOWN[grid_backend()] * cost
