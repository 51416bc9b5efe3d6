"""What the engine needs of a model ``min data(u) + TV(u)``."""

from __future__ import annotations

import abc
import math
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from ..._run import Run
from ...result import Array
from .iterates import GapSums, Start, TVIterate
from .newton import NewtonSystem, NewtonTerm
from .tv import TotalVariation
from .units import SolverUnits


class FirstOrderMethod(Protocol):
    """An iteration in progress. Costs are counted in float64 sweeps of the image."""

    now: TVIterate
    cost: float
    """Of the iterations so far."""
    has_stalled: bool

    def handover_gap(self) -> float | None:
        """The gap from which another method could go on; None if this is no place to stop."""

    def cost_to(self, goal: float) -> float: ...

    def advance(self, goal: float) -> TVIterate:
        """Iterate to the next point worth measuring, or to a limit of the run."""


class TVModel(abc.ABC):
    """The same class holds a problem in the user's units, and in the solvers' units of order 1."""

    tv: TotalVariation
    h: Array
    lower, upper = -math.inf, math.inf
    has_gap = True
    """If not, the measure bounds the error only among images of about the iterate's range."""
    dual_depends_on_x = False
    """Whether part of the dual is computed from the image, so that rounding it costs much."""
    is_strongly_convex = False
    """Then the gap is of second order in the dual's error, and `restricted` gives blocks."""
    newton_cost = 1.0
    """Of Newton's method, beside that for denoising on the same grid."""
    has_exact_steps = True
    """Whether Newton's systems are factorised, and not left to an iteration that may fall short."""
    _converted: Array | None = None

    @abc.abstractmethod
    def normalized(self) -> tuple[TVModel, SolverUnits]: ...

    @abc.abstractmethod
    def measure(self, u: Array, p: Array) -> GapSums:
        """The value and the dual bound of a feasible pair. They are exact for float64 arrays."""

    @abc.abstractmethod
    def direct(self, method: str) -> tuple[Array, Array] | None:
        """A minimiser and its dual, if they need no iteration."""

    @abc.abstractmethod
    def first_order(self, run: Run, method: str, start: Start) -> FirstOrderMethod: ...

    @abc.abstractmethod
    def newton_parts(self, run: Run, u: Array, p: Array) -> tuple[NewtonTerm, NewtonSystem]: ...

    @abc.abstractmethod
    def polish(self, u: Array, p: Array) -> tuple[Array, Array]:
        """New arrays, after a few cheap steps that spread the error of a projected dual."""

    def restricted(self, window: tuple[slice, ...], tv: TotalVariation, inflow: Array) -> TVModel:
        """The model on a window with this term, less ``<inflow, u>``."""
        raise NotImplementedError

    def bytes_per_value(self) -> float:
        """The memory that the first-order method needs."""
        return 8.0 * (6 + 3 * len(self.tv.grid))

    def certificate(self, x: Array, dual: Array) -> GapSums:
        """The exact `measure` of arrays of any type."""
        return self.measure(np.asarray(x, float), np.asarray(dual, float))

    def feasible(self, u: Array) -> Array:
        """Bring `u` within the constraints, in place."""
        is_free = (self.lower, self.upper) == (-math.inf, math.inf)
        return u if is_free else clip_inside(u, self.lower, self.upper)

    def data(self, dtype: DTypeLike) -> Array:
        """`h` in this type, not to be written to. The last conversion is kept."""
        if self._converted is None or self._converted.dtype != dtype:
            self._converted = None  # frees its memory first
            self._converted = self._convert(dtype)
        return self._converted

    def _convert(self, dtype: DTypeLike) -> Array:
        return self.h.astype(dtype, copy=False)


def clip_inside(u: Array, lower: float, upper: float) -> Array:
    """Clip in place, to bounds that are rounded inward if the type cannot hold them."""
    with np.errstate(over="ignore"):
        low, high = u.dtype.type(lower), u.dtype.type(upper)
    if float(low) < lower:
        low = np.nextafter(low, high)
    if float(high) > upper:
        high = np.nextafter(high, low)
    return np.clip(u, low, high, out=u)
