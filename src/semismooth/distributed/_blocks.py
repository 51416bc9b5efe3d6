"""The tasks: what happens to one block in a round.

The stores hold x and the dual in the user's units, feasible and rounded as they will be returned.
So the sums that `measure` takes of them are a certificate of the result.
"""

from __future__ import annotations

import dataclasses
import time
from typing import Any, NamedTuple

import numpy as np

from .._memory import aligned_copy
from ..imaging.denoising import kernels
from ..imaging.denoising.planner import Round
from ..imaging.denoising.problem import Units
from ..imaging.images import as_float
from ..imaging.iterates import Sums
from ..imaging.tv import TotalVariation
from ..result import Array
from ._store import Index, Store, Window
from ._tiling import Tiling


class Pair(NamedTuple):
    x: Store
    dual: Store


class Extent(NamedTuple):
    """What decides the units of an image."""

    low: float
    high: float
    size: int
    dtype: np.dtype


@dataclasses.dataclass(frozen=True)
class Whole:
    """The problem on the whole grid, as every task gets it."""

    image: Store
    """As it was given, integers too."""
    preserve_range: bool
    extent: Extent
    tv: TotalVariation
    """With the largest weight, if `weights` has one for each pixel."""
    weights: Store | None
    tiling: Tiling

    def values(self, window: Window, dtype: np.dtype) -> Array:
        if self.image.dtype.kind == "f":
            return self.image.read(window, dtype)
        values = as_float(self.image.read(window), preserve_range=self.preserve_range)
        return values.astype(dtype, copy=False)

    def term(self, window: Window) -> TotalVariation:
        weight = self.tv.weight if self.weights is None else self.weights.read(window, np.float64)
        grid = tuple(part.stop - part.start for part in window)
        return dataclasses.replace(self.tv, grid=grid, weight=weight)

    def units(self, tv: TotalVariation, dtype: np.dtype | None = None) -> Units:
        """The conversions to the solvers' units, which are the same for all windows."""
        return Units(*self.extent._replace(dtype=dtype or self.extent.dtype), tv)


def start(whole: Whole, given: Pair | None, new: Pair, index: Index) -> None:
    """Store a first pair: the given one made feasible, or the image itself with no dual."""
    window, _ = whole.tiling.window(index, 0)
    tv = whole.term(window)
    if given is None:
        x, dual = whole.values(window, new.x.dtype), np.zeros(tv.dual_shape, new.x.dtype)
    else:
        x, dual = (part.read(window, new.x.dtype) for part in given)
        for axis, part in enumerate(window):
            if part.stop == whole.tv.grid[axis]:
                _layer(dual[axis], axis, -1)[...] = 0
    new.x.write(index, x)
    new.dual.write(index, tv.project(dual))


def advance(
    whole: Whole, old: Pair | None, new: Pair, plan: Round, deadline: float, index: Index
) -> tuple[int, Sums]:
    """Sweep a block and its halo, and store the block.

    Returns the sweeps made before the deadline, and the block's sums beside its own halo. These
    fall short of the true ones by the disagreement with its neighbours.
    """
    window, inner = whole.tiling.window(index, whole.tiling.halo)
    units = whole.units(whole.term(window), new.x.dtype)
    tv, dtype = units.tv, plan.arithmetic.dtype
    h = _scaled(units, whole.values(window, new.x.dtype), dtype, 0)
    if old is None:
        u, p = aligned_copy(h, dtype, 1), tv.new_dual(dtype)
    else:
        u = _scaled(units, old.x.read(window, new.x.dtype, 1), dtype, 1)
        p = _scaled_dual(units, old.dual.read(window, new.x.dtype, 2), dtype)
        _freeze_border(units, old.dual, window, h, p)

    def proceed() -> bool:
        return time.time() <= deadline and new.x.scratch.is_open()

    done = kernels.sweep_round(tv, h, u, p, plan.steps, plan.arithmetic.split, proceed)
    sums = kernels.measure(tv, h, u, p, inner)
    del h
    new.x.write(index, units.restore(u)[_channels_and(inner)])
    del u
    new.dual.write(index, units.user_tv.project(_rescaled(units, p))[_channels_and(inner)])
    return done, Sums(*(units.unit**2 * total for total in sums))


def flatten(whole: Whole, old: Pair, new: Store, margin: float, index: Index) -> None:
    """Store x averaged over the regions where the dual says that the minimiser is flat."""
    window, inner = whole.tiling.window(index, whole.tiling.halo)
    x, dual = (part.read(window, new.dtype) for part in old)
    new.write(index, whole.term(window).flatten(x, dual, margin)[_channels_and(inner)])


def level(whole: Whole, new: Store, means: Array, index: Index) -> None:
    """Store each channel's mean."""
    shape = [part.stop - part.start for part in whole.tiling.window(index, 0)[0]]
    new.write(index, np.broadcast_to(means.reshape(-1, *[1] * len(shape)), (len(means), *shape)))


def moments(whole: Whole, index: Index) -> tuple[int, Array, float]:
    """The block's pixels, the mean of each channel, and the sum of squares about the means."""
    window, _ = whole.tiling.window(index, 0)
    values = whole.values(window, np.dtype(np.float64)).reshape(whole.tv.channels, -1)
    means = values.mean(axis=1)
    values -= means[:, None]
    return values.shape[1], means, float(np.square(values, out=values).sum())


def measure(whole: Whole, pair: Pair, index: Index) -> Sums:
    """The block's share of the sums of the whole image."""
    window, inner = whole.tiling.window(index, 1)
    dtype = whole.extent.dtype
    x, dual = (part.read(window, dtype) for part in pair)
    return kernels.measure(whole.term(window), whole.values(window, dtype), x, dual, inner)


def _channels_and(window: Window) -> Any:
    return (..., *window)


def _layer(image: Array, axis: int, position: int) -> Array:
    """A view of one layer across an axis of the grid."""
    return image[(slice(None),) * (axis + 1) + (position,)]


def _freeze_border(units: Units, dual: Store, window: Window, h: Array, p: Array) -> None:
    """Hold the flow across the window's border at its last value, as a part of the data.

    This keeps the minimiser a fixed point of a round of any length.
    """
    for axis, (part, step) in enumerate(zip(window, units.tv.spacing, strict=True)):
        if part.start > 0:
            before = (*window[:axis], slice(part.start - 1, part.start), *window[axis + 1 :])
            inflow = dual.read((slice(axis, axis + 1), slice(None), *before), np.float64)[0]
            _layer(h, axis, 0)[...] -= _layer(inflow, axis, 0) / (units.dual_unit * step)
        _layer(h, axis, -1)[...] += _layer(p[axis], axis, -1) / step
        _layer(p[axis], axis, -1)[...] = 0


def _scaled(units: Units, x: Array, dtype: np.dtype, stagger: int) -> Array:
    unchanged = (units.offset, units.unit) == (0, 1) and x.dtype == dtype
    return x if unchanged else units.scaled(x, dtype, stagger)


def _scaled_dual(units: Units, dual: Array, dtype: np.dtype) -> Array:
    if units.dual_unit != 1:
        dual /= units.dual_unit
    return dual.astype(dtype, copy=False)


def _rescaled(units: Units, p: Array) -> Array:
    """The dual in the user's units, in the place of `p` if it has the type."""
    dual = p.astype(units.dtype, copy=False)
    if units.dual_unit != 1:
        dual *= units.dual_unit
    return dual
