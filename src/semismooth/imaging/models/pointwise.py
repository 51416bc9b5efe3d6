"""Models whose data term acts pixel by pixel: inpainting, TV-L1 and segmentation."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._core import tv_pointwise
from ..._run import Run
from ...result import Array
from ..denoising import kernels
from ..iterates import Iterate, Sums
from ..newton import DataTerm, System
from ..tv import TotalVariation
from .base import Model, Units, power_of_two
from .fit import Fit, Kink, bound_kinks
from .sweeps import Kind, Pointwise, distance, dual_size, needs_double, sweep, working_copy

_FIRST_ROUND = 32
_MOST_SINGLE = 10_000  # sweeps in float32
_UPDATES_PER_CALL = 2e8  # between two chances for Ctrl-C and the time limit
_FIRST_RATIO, _LEAST_RATIO, _MOST_RATIO = 0.15, 0.007, 0.5  # of tau to 1 / dual_size
_POLISH_SWEEPS, _POLISH_RATIO = 64, 0.03
_RIGID = 1e20  # stands for an infinite stiffness in a Newton matrix


class PointwiseModel(Model):
    """A minimiser lies between the bounds, so they make the dual finite at every p."""

    def __init__(self, tv: TotalVariation, h: Array, term: Pointwise) -> None:
        self.tv, self.h, self.term = tv, h, term
        self.lower, self.upper = term.lower, term.upper

    def _units(self) -> Units:
        """A shift and a scaling that lose no bit, so that a pixel can return to its exact value."""
        spread = self.upper - self.lower
        far = max(-self.lower, self.upper) > 3 * spread
        unit = power_of_two(spread)
        return Units(
            self.lower + spread / 2 if far else 0.0, unit, unit, power_of_two(min(self.tv.spacing))
        )

    def _rescaled(self, units: Units, h: Array) -> tuple[Model, Units]:
        lower, upper = units.scale(np.array([self.lower, self.upper])).tolist()
        term = self.term._replace(lower=lower, upper=upper)
        return type(self)(units.scale_tv(self.tv), h, term), units

    def measure(self, u: Array, p: Array) -> Sums:
        tv = self.tv
        arrays = self.data(u.dtype).ravel(), u.ravel(), tv.adjoint(p).ravel()
        fit, bound = tv_pointwise.sums(self.term, *arrays, tv.team)
        variation = kernels.measure(tv, u, u, p).variation
        return Sums(fit, variation, fit + variation - max(bound, 0.0))

    def first_order(self, run: Run, method: str, start: Iterate) -> Iterator[Iterate]:
        tv, now, count = self.tv, start, 0
        ratio = max(_FIRST_RATIO * min(100 * now.sums.gap, 1.0) ** 0.15, _LEAST_RATIO)
        size, most = dual_size(tv) or 1.0, max(8, int(_UPDATES_PER_CALL / now.u.size) // 8 * 8)
        dtype: type = np.float32
        del start
        while True:
            if count > _MOST_SINGLE or needs_double(tv, now, ratio / size):
                dtype = np.float64
            u, p = working_copy(tv, now, dtype)
            goal = count + max(_FIRST_ROUND, count // 64 * 8)
            while count < goal and not run.limit():
                batch = min(goal - count, most, run.max_iter - run.nit)
                sweep(tv, self.term, self.data(dtype), u, p, batch, ratio / size)
                count, run.nit = count + batch, run.nit + batch
            # The best ratio of the steps is that of the distances still to go.
            if dual_travel := distance(p, now.p) * math.sqrt(tv.squared_norm * len(p)):
                wanted = distance(u, now.u) * size / dual_travel
                ratio = min(max(ratio**0.75 * wanted**0.25, _LEAST_RATIO), _MOST_RATIO)
            now = Iterate(u, p, self.measure(u, p), "pdhg", ratio / size)
            yield now

    def polish(self, u: Array, p: Array) -> tuple[Array, Array]:
        u, p = u.copy(), p.copy()
        sweep(self.tv, self.term, self.h, u, p, _POLISH_SWEEPS, _POLISH_RATIO / dual_size(self.tv))
        return u, p

    def newton_parts(self, run: Run, u: Array, p: Array) -> tuple[DataTerm, System]:
        from ..newton_system import FactorizedSystem

        return self._newton_term(p), FactorizedSystem(self.tv)

    def _newton_term(self, p: Array) -> DataTerm:
        raise NotImplementedError

    def costs(self) -> tuple[float, float]:
        return 1.2, 2.0


class Masked(PointwiseModel):
    """``|u - h|^2 / 2`` where h is not NaN; with an infinite stiffness, ``u = h`` there."""

    @classmethod
    def of(cls, tv: TotalVariation, h: Array, *, exact: bool) -> Masked:
        bounds = float(np.nanmin(h)), float(np.nanmax(h))
        return cls(tv, h, Pointwise(Kind.MASKED, *bounds, math.inf if exact else 1.0))

    @property
    def _is_exact(self) -> bool:
        return self.term.stiffness == math.inf

    def _channel_ranges(self) -> tuple[Array, Array]:
        axes = tuple(range(1, self.h.ndim))
        return np.nanmin(self.h, axes, keepdims=True), np.nanmax(self.h, axes, keepdims=True)

    def normalized(self) -> tuple[Model, Units]:
        units = self._units()
        units = units._replace(
            height=units.unit / units.length if self._is_exact else units.unit**2
        )
        # Centred values round less in float32, but an exact fit needs them as they are.
        if not (self._is_exact or np.array_equal(*self._channel_ranges())):
            units = units._replace(offset=(self.lower + self.upper) / 2)
        return self._rescaled(units, units.scale(self.h))

    def feasible(self, u: Array) -> Array:
        if self._is_exact:
            np.copyto(u, self.h, where=~np.isnan(self.h), casting="same_kind")
        return super().feasible(u)

    def start(self) -> Array:
        known = ~np.isnan(self.h)
        u = np.where(known, self.h, 0).astype(np.float32)
        for channel, mask in zip(u, known, strict=True):
            np.copyto(channel, _local_means(channel, mask.astype(np.float32)), where=~mask)
        return u

    def constant(self) -> tuple[Array, Array]:
        level = np.nanmean(self.h, axis=tuple(range(1, self.h.ndim)), keepdims=True)
        level = level.clip(*self._channel_ranges())
        return level, np.nan_to_num(level - self.h, copy=False)

    def _newton_term(self, p: Array) -> DataTerm:
        known = ~np.isnan(self.h)
        h, pull = np.nan_to_num(self.h), 0.0 if self._is_exact else known
        stiffness = known * min(self.term.stiffness, _RIGID)
        return Fit(self.tv, lambda u: pull * (u - h), stiffness)


def _local_means(sums: Array, counts: Array) -> Array:
    """``sums / counts``, from ever larger blocks where the count is 0."""
    if counts.all():
        return sums / counts
    coarse = [sums, counts]
    for axis in range(sums.ndim):
        starts = np.arange(0, sums.shape[axis], 2)
        coarse = [np.add.reduceat(part, starts, axis) for part in coarse]
    means = _local_means(*coarse)
    for axis, length in enumerate(sums.shape):
        means = means.take(np.arange(length) // 2, axis)
    return np.divide(sums, counts, out=means, where=counts > 0)


class Absolute(PointwiseModel):
    """``|u - h|_1``."""

    @classmethod
    def of(cls, tv: TotalVariation, h: Array) -> Absolute:
        return cls(tv, h, Pointwise(Kind.ABSOLUTE, float(h.min()), float(h.max())))

    def normalized(self) -> tuple[Model, Units]:
        units = self._units()
        return self._rescaled(units, units.scale(self.h))

    def start(self) -> Array:
        return self.h.copy()

    def constant(self) -> tuple[Array, Array]:
        axes = tuple(range(1, self.h.ndim))
        level = np.median(self.h, axis=axes, keepdims=True)
        signs = np.sign(level - self.h)
        ties = signs == 0
        balance = signs.sum(axes, keepdims=True) / np.maximum(ties.sum(axes, keepdims=True), 1)
        return level, signs - ties * balance

    def _newton_term(self, p: Array) -> DataTerm:
        return Fit(self.tv, np.zeros_like, 0.0, [Kink(self.tv, self.h, 1.0, -self.tv.adjoint(p))])


class Linear(PointwiseModel):
    """``<h, u>`` between 0 and 1, plus the constant that makes its minimum `least`."""

    def __init__(self, tv: TotalVariation, h: Array, least: float) -> None:
        super().__init__(tv, h, Pointwise(Kind.LINEAR, 0.0, 1.0))
        self.least = least

    def normalized(self) -> tuple[Model, Units]:
        height = power_of_two(math.sqrt(np.abs(self.h).mean())) ** 2
        units = Units(0.0, 1.0, height, power_of_two(min(self.tv.spacing)))
        return Linear(units.scale_tv(self.tv), self.h / height, self.least / height), units

    def measure(self, u: Array, p: Array) -> Sums:
        sums = super().measure(u, p)
        return sums._replace(fit=sums.fit + self.least)

    def start(self) -> Array:
        return (self.h < 0).astype(float)

    def constant(self) -> tuple[Array, Array]:
        return np.array(float(self.h.sum() < 0)), self.h

    def _newton_term(self, p: Array) -> DataTerm:
        most = float(np.abs(self.h).max())  # clipping never raises the variation
        kinks = bound_kinks(self, most + dual_size(self.tv), self.h + self.tv.adjoint(p))
        return Fit(self.tv, lambda u: self.h, 0.0, kinks)
