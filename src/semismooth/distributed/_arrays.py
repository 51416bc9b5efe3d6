"""Dask arrays as users pass them, and as the kernels read them."""

from __future__ import annotations

import math
import mmap
from typing import Any

import dask.array as da
import numpy as np

from .. import _checks
from ..imaging.images import Layout
from ..result import Array


class _Mapped:
    """An array in a file, mapped only while it is read and sent to a worker by name."""

    def __init__(self, array: np.memmap) -> None:
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim
        self._place = array.filename, array.offset, "C" if array.flags.c_contiguous else "F"

    def __getitem__(self, index: Any) -> Array:
        name, offset, order = self._place
        return np.array(np.memmap(name, self.dtype, "r", offset, self.shape, order)[index])  # type: ignore[call-overload]


class _Uncopied:
    """A NumPy array that ``da.from_array`` does not recognise, and so does not copy."""

    def __init__(self, array: Array) -> None:
        self.shape, self.dtype, self.ndim, self._array = array.shape, array.dtype, array.ndim, array

    def __getitem__(self, index: Any) -> Array:
        return self._array[index]


def as_dask(name: str, value: Any) -> Any:
    """A real, non-empty Dask array of known shape. Nothing is read."""
    if not isinstance(value, da.Array):
        value = getattr(value, "data", value) if hasattr(value, "dims") else value  # xarray
    if not isinstance(value, da.Array):
        if isinstance(value, np.ndarray) or not hasattr(value, "dtype") or np.ndim(value) == 0:
            whole_file = isinstance(getattr(value, "base", None), mmap.mmap)
            if whole_file and getattr(value, "mode", "c") != "c" and value.filename:
                value = _Mapped(value)
            else:
                value = _Uncopied(_checks.real_array(name, value, dtype=None, finite=False))
        _checks.real_array(name, np.zeros(1, value.dtype), dtype=None)
        value = da.from_array(value, name=False, meta=np.empty(0, value.dtype))
    _checks.real_array(name, np.zeros(1, value.dtype), dtype=None)
    if math.isnan(value.size):
        raise ValueError(f"{name} has chunks of unknown size; call its compute_chunk_sizes()")
    if value.size == 0:
        raise ValueError(f"{name} is empty: it has shape {value.shape}")
    return value


class LazyLayout:
    """`Layout` for Dask arrays: an image's axes to ``(channels, *grid)``, and back."""

    def __init__(self, layout: Layout) -> None:
        self.layout, channel = layout, layout.channel_axis
        space = [axis for axis in range(len(layout.shape)) if axis != channel]
        self._dropped = [axis for axis in range(len(space)) if axis not in layout.axes]
        # Without a channel axis, a new last one stands in.
        first = len(space) if channel is None else channel
        self._order = [first, *(space[axis] for axis in [*layout.axes, *self._dropped])]

    def pack(self, image: Any) -> Any:
        image = image[..., None] if self.layout.channel_axis is None else image
        return image.transpose(self._order)[(..., *[0] * len(self._dropped))]

    def pack_pixels(self, field: Any) -> Any:
        """An array of the spatial shape, on the grid."""
        return field.transpose([*self.layout.axes, *self._dropped])[
            (..., *[0] * len(self._dropped))
        ]

    def pack_dual(self, dual: Any) -> Any:
        return da.stack([self.pack(dual[axis]) for axis in self.layout.axes])

    def unpack(self, packed: Any) -> Any:
        image = packed[(..., *[None] * len(self._dropped))]
        image = image.transpose(np.argsort(self._order).tolist())
        return image[..., 0] if self.layout.channel_axis is None else image

    def unpack_dual(self, packed: Any) -> Any:
        parts = {axis: self.unpack(packed[k]) for k, axis in enumerate(self.layout.axes)}
        parts |= {axis: da.zeros_like(parts[self.layout.axes[0]]) for axis in self._dropped}
        return da.stack([parts[axis] for axis in sorted(parts)])
