"""The loop: a round of sweeps on every block, then the gap of the whole image by reduction.

A sweep carries information one pixel, so a round no longer than the halo gives exactly the sweeps
of the whole grid. Influence fades with distance, though, and far longer rounds do nearly as well.
The rounds start long, and shorten towards the halo when the seams begin to show in the gap.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._run import Run
from ..imaging.denoising import kernels
from ..imaging.denoising.kernels import Sums
from ..result import Array, Status
from . import _blocks
from ._blocks import Pair, Whole
from ._cluster import Cluster
from ._store import Store

_SHORTEST = 16
_LONGEST = 16  # in halos
_SEAMS_SHOW = 1.2  # the true gap over that which the blocks see on their own
_SWEEPS_REACH = 1e-9  # where a tolerance that no method can meet is given up
_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)


class Answer(NamedTuple):
    pair: Pair
    sums: Sums


class Rounds:
    """The state of the iteration. All that grows with the image is in the stores."""

    def __init__(self, whole: Whole, cluster: Cluster, run: Run) -> None:
        self.whole, self.cluster, self.run = whole, cluster, run
        self.units = whole.units(whole.tv)
        self.blocks = whole.tiling.indices
        self.longest = _LONGEST * whole.tiling.halo if len(self.blocks) > 1 else math.inf
        self.tau, self.rate = kernels.FIRST_TAU, 3.0
        self.dtype: np.dtype = _SINGLE
        self.flatten_gain = 1.5 if whole.tv.isotropic else 8.0
        self.goal = max(run.tol, float(np.finfo(whole.extent.dtype).eps) / 8)
        if self.goal < 1e-15:
            self.goal = _SWEEPS_REACH
        self._progress = (0, math.inf)
        """The sweeps at which the gap last fell markedly, and that gap."""
        self._pace = 0.0
        """Seconds for a sweep in the last round."""
        self._mean: tuple[Array, float] | None = None

    def solve(
        self, warm_start: Pair | None, first_round: int, lazy: Callable[[Store], Any]
    ) -> tuple[Status, Answer]:
        """`lazy` makes the array that a callback gets."""
        run = self.run
        if warm_start or not first_round or run.limit():
            current = self._start(warm_start)
            self.tau *= min(current.sums.gap, 1.0) ** (1 / 3)
        else:
            current = self._advance(None, first_round)
        best = current
        while True:
            best = min(best, self._polished(current), key=lambda answer: answer.sums.gap)
            status = run.record(
                lambda pair=best.pair: lazy(pair.x),  # type: ignore[misc]
                value=best.sums.value,
                gap=best.sums.gap,
                step=self.tau,
            )
            if status is not None or self._has_stalled(best.sums):
                return status or Status.STALLED, best
            current = self._advance(current, self._next_length(current.sums))

    def _new_pair(self, dtype: np.dtype) -> Pair:
        tv, scratch = self.whole.tv, self.whole.image.scratch
        chunks = ((tv.channels,), *self.whole.tiling.chunks)
        return Pair(
            Store(scratch, chunks, dtype), Store(scratch, ((len(tv.grid),), *chunks), dtype)
        )

    def _each(self, task: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self.cluster.map(task, self.blocks, self.whole, *arguments)

    def _measured(self, pair: Pair) -> Answer:
        return Answer(pair, _total(self._each(_blocks.measure, pair)))

    def _start(self, given: Pair | None) -> Answer:
        pair = self._new_pair(self.whole.extent.dtype)
        self._each(_blocks.start, given, pair)
        return self._measured(pair)

    def _advance(self, old: Answer | None, length: float) -> Answer:
        run, units = self.run, self.units
        began = run.elapsed
        if run.max_time < math.inf:  # a round that is cut short leaves its last blocks behind
            in_time = (run.max_time - began) / self._pace if self._pace else _SHORTEST
            length = min(length, max(in_time, 1))
        count = math.ceil(min(length, self.longest, run.max_iter - run.nit))
        if old is not None and old.sums.gap < 3 * self._floor(old.sums, units.magnitude):
            self.dtype = _DOUBLE
        # Scaling by a moderate power of two loses nothing, so float32 sweeps are stored as such.
        exact = units.offset == 0 and 1e-12 < units.unit * min(self.whole.tv.spacing) < 1e12
        narrow = self.dtype == _SINGLE and exact and 1e-12 < units.unit < 1e12
        pair = self._new_pair(_SINGLE if narrow else self.whole.extent.dtype)
        steps, self.tau = kernels.accelerated_steps(units.tv, self.tau, count)
        deadline = time.time() + run.max_time - run.elapsed
        reports = self._each(_blocks.advance, old and old.pair, pair, steps, self.dtype, deadline)
        made, apart = zip(*reports, strict=True)
        new, before = self._measured(pair), run.nit
        run.nit += min(made)
        if min(made) < count:  # the time is up
            return new
        self._pace = (run.elapsed - began) / count
        if new.sums.difference > _SEAMS_SHOW * _total(apart).difference and len(self.blocks) > 1:
            self.longest = max(self.whole.tiling.halo, count // 2)
        if old is not None and before >= 2 * _SHORTEST and min(old.sums.gap, new.sums.gap) > 0:
            observed = math.log(old.sums.gap / new.sums.gap) / math.log(run.nit / before)
            # The floor is only an estimate, so a gap that levels off above it counts too.
            if observed < 1 and new.sums.gap < 200 * self._floor(new.sums, units.magnitude):
                self.dtype = _DOUBLE
            self.rate = (self.rate + min(max(observed, 1.5), 4.0)) / 2
        return new

    def _next_length(self, sums: Sums) -> float:
        """The sweeps that should reach the goal. A round costs enough to overshoot a little."""
        done = self.run.nit
        excess = sums.gap / (self.goal * (self.flatten_gain if self._flattens() else 1.0))
        wanted = 1.04 * done * max(excess, 1.0) ** (1 / self.rate) - done
        return min(max(wanted, _SHORTEST, done / 12), max(2 * _SHORTEST, done))

    def _floor(self, sums: Sums, magnitude: float) -> float:
        """The gap that rounding to float32 leaves in values of this size, in the solvers' units."""
        return self.units.rounding_floor(sums.value / self.units.unit**2, magnitude)

    def _has_stalled(self, sums: Sums) -> bool:
        """Whether the gap is as low as rounding allows, and twice the sweeps have not helped."""
        if sums.gap < 0.8 * self._progress[1]:
            self._progress = (self.run.nit, sums.gap)
        extent = self.whole.extent
        coarseness = float(np.finfo(extent.dtype).eps / np.finfo(np.float32).eps)
        magnitude = coarseness * max(-extent.low, extent.high) / self.units.unit
        floor = self._floor(sums, magnitude) - 1e-7 * (1 - coarseness)
        idle = self.run.nit >= 2 * self._progress[0] + 4 * _SHORTEST
        return sums.gap <= self.goal or (idle and sums.gap < 100 * floor)

    def _flattens(self) -> bool:
        return self.run.nit >= (400 if self.whole.tv.isotropic else 100)

    def _polished(self, answer: Answer) -> Answer:
        """A better x for the same dual, where one is likely to end the solve."""
        if answer.sums.gap <= self.goal or self.run.elapsed > self.run.max_time:
            return answer
        if (means := self._levelled(answer.sums)) is not None:
            x = self._new_pair(self.whole.extent.dtype).x
            self._each(_blocks.level, x, means)
        elif self._flattens() and answer.sums.gap <= self.goal * self.flatten_gain:
            x = self._new_pair(answer.pair.x.dtype).x
            self._each(
                _blocks.flatten,
                answer.pair,
                x,
                1e-5 if x.dtype == _SINGLE or self.dtype == _SINGLE else 1e-8,
            )
        else:
            return answer
        other = self._measured(Pair(x, answer.pair.dual))
        if means is None and other.sums.gap > 0:
            self.flatten_gain = max(1.0, answer.sums.gap / other.sums.gap)
        return other if other.sums.gap < answer.sums.gap else answer

    def _levelled(self, sums: Sums) -> Array | None:
        """The means of the channels, if the dual bound shows that they are the minimiser."""
        tv = self.units.tv
        # One pixel's excess over the mean must flow out through its own edges.
        if tv.channels == 1 and tv.weight * sum(4 / s for s in tv.spacing) < self.units.spread:
            return None
        if self._mean is None:
            counts, means, squares = map(np.array, zip(*self._each(_blocks.moments), strict=True))
            mean = counts @ means / counts.sum()
            self._mean = mean, float(squares.sum() + (counts @ (means - mean) ** 2).sum()) / 2
        mean, value = self._mean
        slack = self.goal * value + 1e-14 * sums.value
        return mean if value - (sums.value - sums.difference) <= slack else None


def _total(parts: Sequence[Sums]) -> Sums:
    return Sums(*map(math.fsum, zip(*parts, strict=True)))
