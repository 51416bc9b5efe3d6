"""Storage for a dual field whose components would collide in the cache.

AMD's Zen processors tell lines of the first cache apart by the low 28 bits of their addresses.
The components of a dual field of 8192 x 8192 floats agree in these, evict each other at every
pixel, and slow the sweeps threefold. So they are moved apart while the sweeps run.
"""

from __future__ import annotations

import contextlib
import ctypes
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from ..._memory import aligned
from ...result import Array

_PERIOD = 1 << 28
_PADDING = 128  # values


class DualStorage:
    """`field` is an ordinary C-ordered dual field, at the start of the rows of `padded`."""

    def __init__(self, field: Array, padded: Array | None = None) -> None:
        self.field, self._bytes = field, field[0, 0].nbytes
        self._padded = field.reshape(-1, field[0, 0].size) if padded is None else padded

    @classmethod
    def zeros(cls, shape: tuple[int, ...], dtype: DTypeLike) -> DualStorage:
        count, pixels = shape[0] * shape[1], math.prod(shape[2:])
        padding = 0 if pixels * np.dtype(dtype).itemsize % _PERIOD else _PADDING
        padded = aligned((count, pixels + padding), dtype, 2)
        return cls(padded.reshape(-1)[: count * pixels].reshape(shape), padded)

    @classmethod
    def copy_of(cls, field: Array, dtype: DTypeLike) -> DualStorage:
        storage = cls.zeros(field.shape, dtype)
        storage.field[...] = field
        return storage

    @contextlib.contextmanager
    def spread(self) -> Iterator[Array]:
        """The field with its components padded. Meanwhile `field` must not be used."""
        start, stride = self._padded.ctypes.data, self._padded.strides[0]
        moved = range(1, len(self._padded) if stride != self._bytes else 0)
        for k in reversed(moved):  # NumPy would copy overlapping ranges through a temporary
            ctypes.memmove(start + k * stride, start + k * self._bytes, self._bytes)
        try:
            yield self._padded
        finally:
            for k in moved:
                ctypes.memmove(start + k * self._bytes, start + k * stride, self._bytes)
