"""Reading a Dask array from start to end, for formats that are written in one stream."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...result import Array

_PIECE = 1 << 28


def in_order(data: Any, whole_axes: int) -> Iterator[Array]:
    """NumPy arrays that make up `data` in C order. The last `whole_axes` axes are not cut."""
    if isinstance(data, np.ndarray) or data.nbytes <= _PIECE or data.ndim <= whole_axes:
        yield np.asarray(data)
        return
    step = _PIECE // (data.nbytes // len(data))
    for start in range(0, len(data), max(step, 1)):
        yield from in_order(data[start : start + step] if step else data[start], whole_axes)
