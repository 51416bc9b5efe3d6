"""What the solvers need of a model ``min data(u) + TV(u)`` over ``lower <= u <= upper``."""

from __future__ import annotations

import abc
import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..._run import Run
from ...result import Array
from ..images import check_span
from ..iterates import Iterate, Sums
from ..newton import DataTerm, System
from ..tv import TotalVariation


class Units(NamedTuple):
    """``x = offset + unit u``, and the user's objective is `height` times the solvers'."""

    offset: float
    unit: float
    height: float
    length: float
    """The unit of the spacing."""

    @property
    def dual(self) -> float:
        return self.height * self.length / self.unit

    def scale(self, x: Array) -> Array:
        u = np.subtract(x, self.offset, dtype=np.float64)
        u /= self.unit
        return u

    def scale_tv(self, tv: TotalVariation) -> TotalVariation:
        spacing = tuple(step / self.length for step in tv.spacing)
        ample = 1e3 * tv.channels * tv.pixels * max(spacing)  # more than any dual needs
        weight = np.asarray(np.minimum(tv.weight, ample * self.dual) / self.dual)
        return dataclasses.replace(tv, weight=weight, spacing=spacing)


def power_of_two(size: float, name: str = "image") -> float:
    """A unit near `size`, by which division is exact."""
    check_span(name, size)
    return 2.0 ** round(math.log2(size)) if size else 1.0


def clip_inside(u: Array, lower: float, upper: float) -> Array:
    """Clip in place, to bounds that are rounded inward if the type cannot hold them."""
    with np.errstate(over="ignore"):
        low, high = u.dtype.type(lower), u.dtype.type(upper)
    if float(low) < lower:
        low = np.nextafter(low, high)
    if float(high) > upper:
        high = np.nextafter(high, low)
    return np.clip(u, low, high, out=u)


class Model(abc.ABC):
    """The same class holds a problem in the user's units, and in the solvers' units of order 1."""

    tv: TotalVariation
    h: Array
    lower: float
    upper: float
    has_gap = True
    """If not, the measure bounds the error only among images of about the iterate's range."""
    dual_depends_on_x = False
    """Whether part of the dual is computed from the image, so that rounding it costs much."""
    first_order_method = "pdhg"

    @abc.abstractmethod
    def normalized(self) -> tuple[Model, Units]: ...

    @abc.abstractmethod
    def measure(self, u: Array, p: Array) -> Sums:
        """The certificate of a feasible pair. It is exact for float64 arrays."""

    @abc.abstractmethod
    def start(self) -> Array:
        """A first guess."""

    @abc.abstractmethod
    def constant(self) -> tuple[Array, Array]:
        """The best value for each channel of a constant image, and the data's gradient there."""

    @abc.abstractmethod
    def first_order(self, run: Run, method: str, start: Iterate) -> Iterator[Iterate]:
        """Iterate for ever, and yield now and then. What is yielded is never written to again."""

    @abc.abstractmethod
    def polish(self, u: Array, p: Array) -> tuple[Array, Array]:
        """A few cheap steps that spread the error of a projected dual estimate."""

    @abc.abstractmethod
    def newton_parts(self, run: Run, u: Array, p: Array) -> tuple[DataTerm, System]: ...

    @abc.abstractmethod
    def costs(self) -> tuple[float, float]:
        """Of a first-order iteration in sweeps, and of a Newton step in factorisations."""

    def feasible(self, u: Array) -> Array:
        """Bring `u` within the constraints, in place."""
        return clip_inside(u, self.lower, self.upper)

    def data(self, dtype: DTypeLike) -> Array:
        """`h` in this type. The last conversion is kept."""
        if self.h.dtype == dtype:
            vars(self).pop("_converted", None)
            return self.h
        if "_converted" not in vars(self):
            self._converted = self.h.astype(dtype)
        return self._converted
