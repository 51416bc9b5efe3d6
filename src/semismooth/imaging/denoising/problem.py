"""A denoising problem in the user's units, and in the units of order 1 that the solvers use."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from numpy.typing import DTypeLike

from ... import _checks
from ..._memory import aligned
from ...result import Array
from ..images import check_span
from ..iterates import Answer
from ..tv import TotalVariation
from .kernels import measure


def _unit(size: float) -> float:
    """A power of two near `size`; 1 if that is near enough, which spares a copy."""
    return 1.0 if size == 0 or 0.1 < size < 10 else 2.0 ** round(math.log2(size))


class Units:
    """The solvers see ``(image - offset) / unit`` and `tv`, for `size` values in [low, high]."""

    def __init__(
        self, low: float, high: float, size: int, dtype: np.dtype, user_tv: TotalVariation
    ) -> None:
        self.size, self.dtype, self.user_tv = size, dtype, user_tv
        spread = high - low
        check_span("image", spread)
        self.offset = 0.0 if max(-low, high) <= 2 * spread else low + spread / 2
        self.unit = _unit(spread)
        self.spread = spread / self.unit
        self.magnitude = max(self.offset - low, high - self.offset) / self.unit
        length = _unit(min(user_tv.spacing))
        self.dual_unit = self.unit * length
        spacing = tuple(step / length for step in user_tv.spacing)
        # No dual needs more than the flow that levels the image, so more weight changes nothing.
        ample = 2 * size * max(spacing) * len(spacing) * self.spread
        weight = user_tv.weight
        self._rigid = None
        if weight.max() > ample * self.dual_unit > 0:
            rigid = np.asarray(weight > ample * self.dual_unit, float)
            self._rigid = dataclasses.replace(user_tv, weight=rigid)
        if self.dual_unit != 1 or self._rigid is not None:
            weight = np.asarray(np.minimum(weight, ample * self.dual_unit) / self.dual_unit)
        self.tv = dataclasses.replace(user_tv, weight=weight, spacing=spacing)

    def scaled(self, x: Array, dtype: DTypeLike, stagger: int = 0) -> Array:
        """A copy of an image in the solvers' units."""
        out = aligned(x.shape, dtype, stagger)
        if self.offset == 0 and self.unit == 1:
            out[...] = x
        elif self.offset == 0:
            np.divide(x, self.unit, out=out, dtype=np.float64, casting="same_kind")
        else:
            rows, source = out.reshape(-1), x.reshape(-1)
            for start in range(0, x.size, 1 << 16):  # float64 without a whole temporary
                part = slice(start, start + (1 << 16))
                rows[part] = np.subtract(source[part], self.offset, dtype=np.float64) / self.unit
        return out

    def scaled_dual(self, dual: Array) -> Array:
        return self.tv.project(np.divide(dual, self.dual_unit, dtype=np.float64))

    def restore(self, u: Array) -> Array:
        """An image in the user's units and dtype; `u` itself if nothing changes."""
        x = self._convert(u, self.unit)
        if self.offset:
            x = np.add(x, self.offset, out=None if x is u else x, dtype=np.float64)
        return x.astype(self.dtype, copy=False)

    def _convert(self, array: Array, unit: float) -> Array:
        if unit == 1:
            return array.astype(self.dtype, copy=False)
        out = np.empty(array.shape, self.dtype)
        return np.multiply(array, unit, out=out, dtype=np.float64, casting="same_kind")

    def rounding_floor(self, value: float, magnitude: float) -> float:
        """The gap that float32 leaves at this objective value, with pixels of this magnitude.

        It comes from noise in flat regions, and in the dual.
        """
        noise = 5e-9 * magnitude * float(self.tv.weight.mean()) * math.sqrt(self.tv.squared_norm)
        return 1e-7 + self.size * (noise + (3e-8 * magnitude) ** 2) / (value or 1.0)

    def split_floor(self, value: float) -> float:
        """The same for split sweeps, in which only the data and the dual are that coarse."""
        flow = min(float(self.tv.weight.max()), self.spread * max(self.tv.grid))
        return 3e-11 + self.size * (1e-7 * (self.magnitude + flow)) ** 2 / (value or 1.0)


class Problem(Units):
    """min 1/2 |x - image|^2 + TV(x). It checks that the image is finite."""

    def __init__(self, image: Array, user_tv: TotalVariation) -> None:
        ends = np.array([image.min(), image.max()], float)
        _checks.require_finite("image", ends)
        super().__init__(float(ends[0]), float(ends[1]), image.size, image.dtype, user_tv)
        self.image = image

    def data(self, dtype: DTypeLike) -> Array:
        """The image in the solvers' units. It must not be written to."""
        unchanged = self.offset == 0 and self.unit == 1 and self.image.dtype == dtype
        return self.image if unchanged else self.scaled(self.image, dtype)

    def certify(self, u: Array, p: Array) -> Answer:
        """Round a pair to what the user gets, and measure that."""
        if self._rigid is not None:  # the true weight there would magnify any trace of a slope
            u = self._rigid.flatten(u, np.zeros_like(p), 0.0)
        return self.answer(self.restore(u), self._convert(p, self.dual_unit))

    def answer(self, x: Array, dual: Array) -> Answer:
        dual = self.user_tv.project(dual)
        return Answer(x, dual, measure(self.user_tv, self.image, x, dual))
