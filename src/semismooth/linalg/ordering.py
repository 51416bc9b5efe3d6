"""Fill-reducing orderings for grids."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._core import dissection
from ..result import Array


def nested_dissection(
    shape: Sequence[int], *, reach: int | Sequence[int] = 1, components: int = 1, leaf: int = 16
) -> Array:
    """An elimination order for unknowns laid out as ``(components, *shape)``.

    Points may be coupled up to `reach` apart along each axis, and a point's components with each
    other. Boxes of at most `leaf` points are not divided.
    """
    points = dissection.order(tuple(shape), np.broadcast_to(reach, len(shape)), leaf)
    return (points[:, None] + points.size * np.arange(components, dtype=np.intc)).ravel()
