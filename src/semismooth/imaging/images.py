"""The axes of an image as users order them, and as the kernels read them."""

from __future__ import annotations

import functools
import numbers

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import _checks
from .._types import Integer, Reals
from ..result import Array, Result, Status
from .engine.tv import TotalVariation, without_outflow
from .reading import read_image

_SHORT_AXIS = 24


def stall_advice(status: Status, dtype: np.dtype) -> str | None:
    """What to change if a solve with a result of this type has stalled."""
    if status is not Status.STALLED:
        return None
    remedy = ", or pass the image as float64" if dtype == np.float32 else ""
    return f"No step makes progress, most likely for rounding in {dtype}; raise tol{remedy}."


class ImageLayout:
    """Maps an image's axes to the kernels' ``(channels, *grid)``, and back.

    With `reorder` the grid also drops axes of length 1, and takes the longest axis last if the
    last one is too short to fill vectors. A complex image has twice the channels: the real parts,
    and then the imaginary ones.
    """

    is_complex = False  # in released pickles

    def __init__(
        self,
        shape: tuple[int, ...],
        channel_axis: Integer | None,
        *,
        reorder: bool = False,
        is_complex: bool = False,
    ) -> None:
        self.shape, self.channel_axis = shape, _checked_axis(channel_axis, len(shape))
        self.is_complex = is_complex
        colours = 1 if self.channel_axis is None else shape[self.channel_axis]
        self.channels = 2 * colours if is_complex else colours
        self.spatial_shape = tuple(n for k, n in enumerate(shape) if k != self.channel_axis)
        lengths, axes = self.spatial_shape, list(range(len(self.spatial_shape)))
        if reorder:
            axes = [axis for axis in axes if lengths[axis] > 1] or [0]
            if lengths[axes[-1]] < _SHORT_AXIS <= max(lengths):
                axes.sort(key=lambda axis: lengths[axis] == max(lengths))
        self.axes = axes
        """The spatial axis behind each axis of the grid."""
        self.grid = tuple(lengths[axis] for axis in axes)
        self._order = [*axes, *(axis for axis in range(len(lengths)) if axis not in axes)]

    def _view(self, image: Array) -> Array:
        """``(channels, *grid)``, as a view."""
        first = (
            image[None] if self.channel_axis is None else np.moveaxis(image, self.channel_axis, 0)
        )
        ordered = first.transpose(0, *(axis + 1 for axis in self._order))
        return ordered.squeeze(tuple(range(len(self.axes) + 1, ordered.ndim)))

    @property
    def _is_plain(self) -> bool:
        """Whether both layouts have the same order in memory."""
        channels_first = self.channels == 1 or (self.channel_axis == 0 and not self.is_complex)
        return channels_first and self.axes == sorted(self.axes)

    def pack(self, image: Array, dtype: DTypeLike | None = None) -> Array:
        """The image in the kernels' layout; not copied if it is in that already."""
        view = self._view(image)
        parts = np.concatenate([view.real, view.imag]) if self.is_complex else view
        return np.require(parts, dtype, ["C", "A"])

    def pack_pixels(self, field: Array) -> Array:
        """An array of the spatial shape, such as a weight or a mask, on the grid."""
        return np.require(field.transpose(self._order).reshape(self.grid), None, ["C", "A"])

    def pack_dual(self, dual: Array) -> Array:
        """A float64 copy of a dual field, with zeros at each axis's last index."""
        return without_outflow(np.array([self.pack(dual[a]) for a in self.axes], float, order="C"))

    def pack_start(self, warm_start: Result | None) -> tuple[Array, Array] | None:
        """The image and the dual field of an earlier result, with NaN where that was missing."""
        if warm_start is None:
            return None
        x, dual = self.start_arrays(warm_start)
        read = functools.partial(read_image, preserve_range=True, allow_complex=self.is_complex)
        x = read("warm_start.x", x, nan_policy="omit").values
        return self.pack(x, float), self.pack_dual(read("warm_start.dual", dual).values)

    def start_arrays(self, warm_start: Result) -> tuple[Array, Array]:
        """Its `x` and `dual`, if they have the shapes. Their values are not read."""
        if not isinstance(warm_start, Result):
            raise TypeError(f"warm_start must be a Result, not {type(warm_start).__name__}")
        x, dual = warm_start.x, np.empty(()) if warm_start.dual is None else warm_start.dual
        for name, part, shape in (("x", x, self.shape), ("dual", dual, self._dual_shape)):
            if part.shape != shape:
                raise ValueError(
                    f"warm_start.{name} must have shape {shape}, but has shape {part.shape}"
                )
        return x, dual

    @property
    def _dual_shape(self) -> tuple[int, ...]:
        return (len(self.spatial_shape), *self.shape)

    def unpacked_type(self, dtype: np.dtype) -> np.dtype:
        return np.result_type(dtype, np.complex64) if self.is_complex else dtype

    def _fill(self, image: Array, packed: Array) -> None:
        view = self._view(image)
        if self.is_complex:
            view.real, view.imag = np.split(packed, 2)
        else:
            view[...] = packed

    def unpack(self, packed: Array) -> Array:
        if self._is_plain:
            return packed.reshape(self.shape)
        image = np.empty(self.shape, self.unpacked_type(packed.dtype))
        self._fill(image, packed)
        return image

    def unpack_dual(self, packed: Array) -> Array:
        """A dual field of shape ``(spatial axes, *shape)``."""
        if self._is_plain and len(packed) == len(self.spatial_shape):
            return packed.reshape(self._dual_shape)
        dual = np.zeros(self._dual_shape, self.unpacked_type(packed.dtype))
        for axis, component in zip(self.axes, packed, strict=True):
            self._fill(dual[axis], component)
        return dual

    def total_variation(
        self, weight: ArrayLike, *, tv: str, spacing: Reals | None, threads: int
    ) -> TotalVariation:
        """The term that these arguments of a public function describe."""
        isotropic = _checks.choice("tv", tv, ("isotropic", "anisotropic")) == "isotropic"
        weights = _checks.weights("weight", weight, self.spatial_shape)
        if weights.ndim:
            weights = self.pack_pixels(weights)
        steps = checked_spacing(spacing, len(self.spatial_shape))
        on_grid = tuple(steps[axis] for axis in self.axes)
        return TotalVariation(self.grid, self.channels, weights, on_grid, isotropic, threads)


def checked_spacing(spacing: Reals | None, ndim: int) -> tuple[float, ...]:
    """A positive step for each of `ndim` spatial axes."""
    if spacing is None:
        return (1.0,) * ndim
    steps = _checks.real_array("spacing", spacing)
    if steps.shape not in ((), (ndim,)):
        raise ValueError(
            f"spacing must be a number or have an entry for each of the {ndim} spatial axes, "
            f"but has shape {steps.shape}"
        )
    if steps.min() <= 0:
        raise ValueError(f"spacing must be positive, but contains {steps.min():g}")
    return tuple(np.broadcast_to(steps, ndim).tolist())


def _checked_axis(channel_axis: Integer | None, ndim: int) -> int | None:
    if channel_axis is None:
        return None
    if not isinstance(channel_axis, numbers.Integral) or isinstance(channel_axis, bool):
        raise TypeError(f"channel_axis must be an integer or None, not {channel_axis!r}")
    if not -ndim <= channel_axis < ndim:
        raise ValueError(f"channel_axis {channel_axis} is out of range for {ndim} axes")
    if ndim == 1:
        raise ValueError("channel_axis leaves no spatial axis: the image has only one axis")
    return int(channel_axis) % ndim


Layout = ImageLayout  # as released pickles name it
