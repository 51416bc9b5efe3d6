"""The model ``fidelity(A u) + TV(u)`` for a linear map A, with `u` between two limits."""

from __future__ import annotations

import dataclasses
import functools
import math
import weakref

import numpy as np

from ...._run import Run
from ....linalg import dot
from ....result import EPS, Array
from ...engine import kernels
from ...engine.iterates import GapSums, Start
from ...engine.levelling import levelled
from ...engine.model import TVModel
from ...engine.tv import TotalVariation
from ...engine.units import SolverUnits, power_of_two
from .dual import ConstantImages, DualBounds, DualPoint
from .fidelities import Fidelity
from .iterations import PrimalDualIteration
from .maps import ForwardMap
from .rounds import OperatorRounds, ramp
from .second_order import CoupledFit, CoupledSystem, factorised_reach, relative_newton_cost

_DIMMEST_GUESS = 0.1  # of the mean level, so that the first guess predicts every count
_MOST_LEVEL_STEPS, _LEVEL_TOL = 60, 1e-13
_POLISH_SWEEPS = 64
_AVERAGES_OUT = 1 << 22  # values, over which the rounding of a float32 bound is negligible
_ROUNDINGS = 16  # of a product


class IndirectModel(TVModel):
    """It keeps the `best` dual point that it has met, and measures every image against that.

    If it `takes_tangents`, the fidelity's dual is its slope at the image instead, so that the image
    and the dual field alone prove the gap. That needs both limits, and more iterations.
    """

    def __init__(
        self,
        tv: TotalVariation,
        forward: ForwardMap,
        fidelity: Fidelity,
        limits: tuple[float, float],
        *,
        takes_tangents: bool = False,
    ) -> None:
        self.tv, self.forward, self.fidelity, self.h = tv, forward, fidelity, fidelity.h
        self.lower, self.upper = limits
        self.repairs = not takes_tangents and bool(tv.weight.all())
        """Whether dual estimates are repaired. A weight of 0 leaves p no room for that."""
        self.has_gap = self.repairs or math.isfinite(self.upper - self.lower)
        self.dual_depends_on_x = not self.repairs
        self.best: DualPoint | None = None
        self.start_dual: Array | None = None
        """That of the fidelity, which goes with a start."""

    def with_weight(self, weight: float) -> IndirectModel:
        tv = dataclasses.replace(self.tv, weight=np.array(weight))
        model = IndirectModel(tv, self.forward, self.fidelity, (self.lower, self.upper))
        model.norm = self.norm
        return model

    @functools.cached_property
    def norm(self) -> float:
        return self.forward.norm()

    @functools.cached_property
    def constants(self) -> ConstantImages:
        return ConstantImages(self)

    @functools.cached_property
    def _bounds(self) -> DualBounds:
        return DualBounds(weakref.proxy(self))  # a cycle would keep the arrays alive

    @property
    def product_cost(self) -> float:
        """Of an iteration without its sweeps, in sweeps."""
        return 10 + 0.15 * self.forward.cost

    @property
    def newton_cost(self) -> float:  # type: ignore[override]
        return relative_newton_cost(self)

    @property
    def has_exact_steps(self) -> bool:  # type: ignore[override]
        return factorised_reach(self) is not None

    def bytes_per_value(self) -> float:
        """Two iterations and two dual points in float32, with the data and the spectra."""
        return 4.0 * (24 + 4 * len(self.tv.grid))

    @functools.cached_property
    def _first_look(self) -> tuple[Array, Array]:
        """Each channel's constant of least squares, and the rest as the data show it."""
        fidelity, constants = self.fidelity, self.constants
        excess = fidelity.excess(np.zeros(self.forward.data_shape))
        level = -constants.levels(self.forward.adjoint(excess))
        excess += constants.data(level)
        detail = self.forward.placed(excess)
        seen = fidelity.masked(self.forward.apply(detail))
        detail *= -dot(seen, excess) / (dot(seen, seen) or 1.0)
        return constants.spread(level), detail

    @functools.cached_property
    def spread(self) -> float:
        """About the range of the minimiser, or how far the limits keep it from the data."""
        level, detail = self._first_look
        return max(float(np.ptp(detail)), float(np.abs(self.feasible(level.copy()) - level).max()))

    def guess(self) -> Array:
        level, detail = self._first_look
        u = level + detail
        if not self.fidelity.is_quadratic:
            np.maximum(u, _DIMMEST_GUESS * np.abs(level), out=u)
        return self.feasible(u)

    @functools.cached_property
    def _normalized(self) -> tuple[IndirectModel, SolverUnits]:
        """There the map has norm 1. Gaussian data lose their level, and counts are about 1."""
        norm, (level, detail) = self.norm, self._first_look
        if self.fidelity.is_quadratic:
            offset, unit = float(level.mean()), power_of_two(self.spread)
            height = (norm * unit) ** 2
        else:
            counts = np.nan_to_num(self.h)
            brightness = dot(counts, counts) / (float(counts.sum(dtype=float)) or 1.0)
            offset, unit = 0.0, power_of_two(brightness / norm)  # where the average photon arrives
            height = norm * unit
        units = SolverUnits(offset, unit, height, power_of_two(min(self.tv.spacing)))
        lit = self.constants.data(np.full(self.tv.channels, offset)) if offset else 0.0
        scaled = IndirectModel(
            units.scale_tv(self.tv),
            self.forward.times(1 / norm),
            self.fidelity.rescaled(lit, norm * unit),
            ((self.lower - offset) / unit, (self.upper - offset) / unit),
            takes_tangents=not self.repairs,
        )
        scaled.norm, scaled.spread = 1.0, self.spread / unit
        scaled._first_look = (level - offset) / unit, (detail / unit).astype(np.float32)
        del self._first_look, self.constants  # they are large
        if self.start_dual is not None:
            scaled.start_dual = self.fidelity.masked(self.start_dual * (norm * unit / height))
        return scaled, units

    def normalized(self) -> tuple[IndirectModel, SolverUnits]:
        return self._normalized

    def slope(self, u: Array) -> Array:
        return self.fidelity.slope(self.forward.apply(u))

    def gradient(self, u: Array) -> Array:
        return self.forward.adjoint(self.slope(u))

    def first_dual(self) -> Array:
        return np.zeros(self.forward.data_shape) if self.start_dual is None else self.start_dual

    def offer(self, u: Array, y: Array, p: Array) -> float:
        """Make a dual point of these estimates, keep it if it is the best, and return its value."""
        point = (self._bounds.repaired if self.repairs else self._bounds.boxed)(u, y, p)
        if self.best is None or not self.repairs or point.value > self.best.value:
            self.best = point
        return point.value

    def confirm(self) -> None:
        """Work the best dual point over in float64, if it is in float32."""
        if (best := self.best) is not None and best.y.dtype == np.float32:
            self.best = None
            self.offer(best.u, best.y.astype(float), best.p.astype(float))

    def bounded(self, sums: GapSums) -> GapSums:
        """These sums of an image, against the best dual point. The value is never negative."""
        bound = 0.0 if self.best is None else max(self.best.value, 0.0)
        return sums._replace(difference=sums.value - bound)

    def measured(self, u: Array, y: Array | None, p: Array) -> tuple[GapSums, float]:
        """The sums of `u`, and the gap that these duals alone leave. `y` defaults to the slope."""
        predicted = self.forward.apply(u)
        if y is None or not self.repairs:
            y = self.fidelity.slope(predicted.copy())
        sums = GapSums(self.fidelity.value(predicted), _variation(self.tv, u), 0.0)
        own = sums._replace(difference=sums.value - self.offer(u, y, p))
        return self.bounded(sums), min(own.gap, 1.0)

    def measure(self, u: Array, p: Array) -> GapSums:
        return self.measured(u, None, p)[0]

    def certificate(self, x: Array, dual: Array) -> GapSums:
        """In the solvers' units, where no large level hides the digits of the misfit."""
        scaled, units = self._normalized
        u = units.scale(x)
        if scaled.best is None or not self.repairs:
            scaled.offer(
                scaled.feasible(u), scaled.slope(u), np.divide(dual, units.dual, dtype=float)
            )
        if x.dtype == np.float64 or x.size < _AVERAGES_OUT:
            scaled.confirm()
        fit = scaled.fidelity.value(scaled.forward.apply(u))
        variation = _variation(self.tv, np.asarray(x, float))
        rounding = _ROUNDINGS * EPS * max(float(x.max()), -float(x.min())) / units.unit
        if not variation and fit <= self.h.size * rounding ** (1 + self.fidelity.is_quadratic):
            scaled.best = None  # a constant fits to rounding error, which zeros prove
            return GapSums(0.0, 0.0, 0.0)
        return scaled.bounded(GapSums(fit, variation / units.height, 0.0)).times(units.height)

    def duals(self) -> tuple[Array, Array]:
        """The y and p behind the last certificate, in the user's units."""
        scaled, units = self._normalized
        if (best := scaled.best) is None or best.value <= 0:  # zeros give the better bound
            return np.zeros(self.h.shape), np.zeros(self.tv.dual_shape)
        return best.y * (units.height / (self.norm * units.unit)), best.p * units.dual

    def direct(self, method: str) -> tuple[Array, Array] | None:
        is_quadratic = self.fidelity.is_quadratic
        level = self.feasible(self._first_look[0].copy()) if is_quadratic else self._count_level()
        predicted = self.constants.data(level.ravel()) + np.zeros(self.forward.data_shape)
        return levelled(self.tv, level, -self.forward.adjoint(self.fidelity.slope(predicted)))

    def _count_level(self) -> Array:
        """The constant of each channel that fits counts best, by Newton's method."""
        lit = np.broadcast_to(self.constants.data(np.ones(self.tv.channels)), self.h.shape)
        axes = tuple(range(1, lit.ndim))
        level = self.feasible(np.abs(self._first_look[0])).reshape(-1, *[1] * len(axes))
        for _ in range(_MOST_LEVEL_STEPS):
            slope = (lit * self.fidelity.slope(level * lit)).sum(axes, keepdims=True)
            curvature = (lit * lit * self.fidelity.curvature(level * lit)).sum(axes, keepdims=True)
            step = np.divide(slope, curvature, out=level.copy(), where=curvature > 0)
            # The slope is concave, so the steps rise to its root once they are below it.
            earlier, level = level, self.feasible(np.maximum(level - step, level / 10))
            if np.abs(level - earlier).max() <= _LEVEL_TOL:
                break
        return self.constants.spread(self.feasible(level * (level > _LEVEL_TOL)))

    def first_order(self, run: Run, method: str, start: Start) -> OperatorRounds:
        if start is None:
            start = self.guess().astype(np.float32), np.zeros(self.tv.dual_shape, np.float32)
        else:
            u = self.feasible(start[0])
            if self.start_dual is None:
                self.start_dual = self.slope(u)
            self.offer(u, self.start_dual, start[1])
        del self._first_look
        return OperatorRounds(self, run, method, *start)

    def polish(self, u: Array, p: Array) -> tuple[Array, Array]:
        y = self.slope(u)
        if self.repairs:
            ramp(self, u, y, p, self.measured(u, y, p)[0].value, Run(0.0))
        iteration = PrimalDualIteration(self, u, y, p, u.dtype)
        iteration.sweeps = _POLISH_SWEEPS
        iteration.descend(1.0, min(0.1, 0.03 / self.tv.dual_size))
        return iteration.u, iteration.p

    def newton_parts(self, run: Run, u: Array, p: Array) -> tuple[CoupledFit, CoupledSystem]:
        self.confirm()
        system = CoupledSystem(self, run)
        return CoupledFit(self, system, u, p), system


def _variation(tv: TotalVariation, u: Array) -> float:
    """Zeros that are only read take no memory."""
    return kernels.measure(tv, u, u, np.zeros(tv.dual_shape, u.dtype)).variation
