"""The model ``|u - h|^2 / 2 + TV(u)`` of Rudin, Osher and Fatemi."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import DTypeLike

from ..._core import tv_line
from ..._run import Run
from ...result import Array
from ..engine import kernels
from ..engine.iterates import GapSums, Start
from ..engine.levelling import can_level, levelled
from ..engine.model import TVModel
from ..engine.newton import NewtonSystem, NewtonTerm
from ..engine.newton_system import FactorizedNewtonSystem
from ..engine.planned_sweeps import PlannedSweeps
from ..engine.schedules import constant_steps
from ..engine.tv import TotalVariation
from ..engine.units import SolverUnits, ValueRange, power_of_two
from .kinks import KinkedQuadratic

_NEAR_ONE = 10.0  # values of about this size are not scaled, which spares a copy
_POLISH_SWEEPS, _POLISH_TAU = 32, 0.15
_UNCHANGED = SolverUnits(0.0, 1.0, 1.0, 1.0)


def denoising_units(
    values: ValueRange, size: int, tv: TotalVariation
) -> tuple[SolverUnits, ValueRange, TotalVariation]:
    """The solvers' units for an image of `size` values, and its range and a term in them."""
    unit = power_of_two(values.spread, near_one=_NEAR_ONE)
    length = power_of_two(min(tv.spacing), "spacing", _NEAR_ONE)
    units = SolverUnits(values.offset(), unit, unit**2, length)
    scaled = ValueRange(*((end - units.offset) / unit for end in values))
    return units, scaled, units.scale_tv(tv, 2 * size * len(tv.grid) * scaled.spread)


class DenoisingModel(TVModel):
    """To spare a copy, `h` stays as it was given, and `data` brings it into these `units`."""

    is_strongly_convex = True

    def __init__(
        self,
        tv: TotalVariation,
        h: Array,
        values: ValueRange | None = None,
        units: SolverUnits = _UNCHANGED,
    ) -> None:
        self.tv, self.h, self.values, self._units = tv, h, values or ValueRange.of(h), units

    def normalized(self) -> tuple[TVModel, SolverUnits]:
        units, values, tv = denoising_units(self.values, self.h.size, self.tv)
        return DenoisingModel(tv, self.h, values, units), units

    def bytes_per_value(self) -> float:
        return 4.0 * (2 + len(self.tv.grid))

    def _convert(self, dtype: DTypeLike) -> Array:
        return self._units.view(self.h, dtype)

    def measure(self, u: Array, p: Array) -> GapSums:
        return kernels.measure(self.tv, self.data(u.dtype), u, p)

    def certificate(self, x: Array, dual: Array) -> GapSums:
        return self.measure(x, dual)  # the kernel sums in float64

    def _has_no_variation(self) -> bool:
        tv = self.tv
        if not (self.values.spread and tv.weight.any()):
            return True
        # It may still be flat in pieces that nothing joins. One line mostly rules that out.
        line = tuple(slice(n // 2, n // 2 + 1) for n in tv.grid[:-1])
        joined = np.broadcast_to(tv.weight, tv.grid)[line] > 0
        joined = joined if tv.edges is None else joined & tv.edges[-1][:, *line]
        if np.diff(self.h[:, *line]).any(where=joined[..., :-1]):
            return False
        h = self.data(self.h.dtype)
        return not self.measure(h, np.zeros(tv.dual_shape, h.dtype)).variation

    def direct(self, method: str) -> tuple[Array, Array] | None:
        """The image if nothing pulls at it, its mean if the weight is large, and any signal."""
        tv, dtype = self.tv, self.h.dtype
        if self._has_no_variation():
            return self.data(dtype).copy(), np.zeros(tv.dual_shape, dtype)
        if can_level(tv, self.values.spread):
            h = self.data(dtype)
            mean = h.mean(tv.axes, keepdims=True, dtype=np.float64)
            if (constant := levelled(tv, mean.clip(*self.values), h)) is not None:
                return constant
        if method != "auto" or math.prod(tv.dual_shape[:2]) > 1:
            return None
        (step,) = tv.spacing
        weight = tv.cut(np.full(tv.grid, tv.weight / step))
        u, flow = tv_line.solve(self.data(np.float64).ravel(), weight)
        return u.reshape(tv.shape), (step * flow).reshape(tv.dual_shape)

    def first_order(self, run: Run, method: str, start: Start) -> PlannedSweeps:
        return PlannedSweeps(self, self.values, run, method, start)

    def newton_parts(self, run: Run, u: Array, p: Array) -> tuple[NewtonTerm, NewtonSystem]:
        h = self.data(np.float64)
        return KinkedQuadratic(self.tv, lambda u: u - h, 1.0), FactorizedNewtonSystem(self.tv)

    def polish(self, u: Array, p: Array) -> tuple[Array, Array]:
        u, p, steps = u.copy(), p.copy(), constant_steps(self.tv, _POLISH_TAU, _POLISH_SWEEPS)
        kernels.sweep(self.tv, self.data(np.float64), u, p, steps)
        return u, p

    def restricted(self, window: tuple[slice, ...], tv: TotalVariation, inflow: Array) -> TVModel:
        return DenoisingModel(tv, self.data(np.float64)[:, *window] + inflow)
