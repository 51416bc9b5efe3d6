"""The loop: a round of sweeps on every block, then the gap of the whole image by reduction.

A sweep carries information one pixel, so a round no longer than the halo gives exactly the sweeps
of the whole grid. Influence fades with distance, though, and far longer rounds do nearly as well.
The rounds start long, and shorten towards the halo when the seams begin to show in the gap.
"""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._run import Run
from ..imaging.denoising.planner import Planner, Round, sweeps_floor
from ..imaging.iterates import Sums
from ..result import Array, Status
from . import _blocks
from ._blocks import Pair, Whole
from ._cluster import Cluster
from ._store import Store

_LONGEST = 16  # in halos
_SEAMS_SHOW = 1.2  # the true gap over that which the blocks see on their own


class Pilot(NamedTuple):
    """What a small sample needed, which spares the whole image its short first rounds."""

    sweeps: int
    value: float
    """The objective for each value of the image."""


class Answer(NamedTuple):
    pair: Pair
    sums: Sums


class Rounds:
    """The state of the iteration. All that grows with the image is in the stores."""

    def __init__(self, whole: Whole, cluster: Cluster, run: Run) -> None:
        self.whole, self.cluster, self.run = whole, cluster, run
        self.units = whole.units(whole.tv)
        self.blocks = whole.tiling.indices
        self.longest = _LONGEST * whole.tiling.halo if len(self.blocks) > 1 else sys.maxsize
        self.goal = max(run.tol, sweeps_floor(whole.extent.dtype, run.tol))
        self.planner: Planner
        self._progress = (0, math.inf)
        """The sweeps at which the gap last fell markedly, and that gap."""
        self._mean: tuple[Array, float] | None = None

    def solve(
        self,
        method: str,
        warm_start: Pair | None,
        pilot: Pilot | None,
        lazy: Callable[[Store], Any],
    ) -> tuple[Status, Answer]:
        """Without a `pilot` the start is measured first. `lazy` makes a callback's array."""
        run = self.run
        if pilot is None or run.limit():
            best = current = self._start(warm_start)
            self.planner = Planner(self.units, method, self._scaled(current.sums), is_cold=False)
        else:
            value = (pilot.value or self.units.unit**2) * self.whole.extent.size
            self.planner = Planner(
                self.units, method, self._scaled(Sums(0.0, value, value)), is_cold=True
            )
            self.planner.schedule.peeks = False
            current, best = self._advance(None, self.planner.plan(run, self.goal, pilot.sweeps))
        while True:
            status = run.record(
                lambda pair=best.pair: lazy(pair.x),  # type: ignore[misc]
                value=best.sums.value,
                gap=best.sums.gap,
                step=self.planner.schedule.tau,
            )
            if status is not None or self._has_stalled(best.sums):
                return status or Status.STALLED, best
            current, polished = self._advance(current, self.planner.plan(run, self.goal))
            best = min(best, polished, key=lambda answer: answer.sums.gap)
            del polished

    def _scaled(self, sums: Sums) -> Sums:
        return Sums(*(total / self.units.unit**2 for total in sums))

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

    def _advance(self, old: Answer | None, plan: Round) -> tuple[Answer, Answer]:
        """The pair after a round, and the same with a better x if one was found."""
        run, units, dtype = self.run, self.units, plan.arithmetic.dtype
        plan = plan._replace(steps=plan.steps[: self.longest])
        # Scaling by a moderate power of two loses nothing, so float32 sweeps are stored as such.
        exact = units.offset == 0 and 1e-12 < units.unit * min(self.whole.tv.spacing) < 1e12
        narrow = dtype == np.float32 and exact and 1e-12 < units.unit < 1e12
        pair = self._new_pair(dtype if narrow else self.whole.extent.dtype)
        deadline = time.time() + run.max_time - run.elapsed
        reports = self._each(_blocks.advance, old and old.pair, pair, plan, deadline)
        made, apart = zip(*reports, strict=True)
        new = self._measured(pair)
        run.nit += min(made)
        self.planner.note(run, min(made), self._scaled(new.sums))
        if new.sums.difference > _SEAMS_SHOW * _total(apart).difference and len(self.blocks) > 1:
            self.longest = max(self.whole.tiling.halo, len(plan.steps) // 2)
        return new, self._polished(
            new, plan.arithmetic._replace(dtype=min(dtype, pair.x.dtype)).margin
        )

    def _has_stalled(self, sums: Sums) -> bool:
        """Whether the gap is as low as rounding allows, and twice the sweeps have not helped."""
        if sums.gap < 0.8 * self._progress[1]:
            self._progress = (self.run.nit, sums.gap)
        extent = self.whole.extent
        coarseness = float(np.finfo(extent.dtype).eps / np.finfo(np.float32).eps)
        magnitude = coarseness * max(-extent.low, extent.high) / self.units.unit
        floor = self.units.rounding_floor(self._scaled(sums).value, magnitude)
        floor -= 1e-7 * (1 - coarseness)
        idle = not self.planner.schedule.in_cycle and self.run.nit >= 2 * self._progress[0] + 64
        return sums.gap <= self.goal or (idle and sums.gap < 100 * floor)

    def _polished(self, answer: Answer, margin: float) -> Answer:
        """A better x for the same dual, where one is likely to end the solve."""
        if answer.sums.gap <= self.goal or self.run.elapsed > self.run.max_time:
            return answer
        if (means := self._levelled(answer.sums)) is not None:
            x = self._new_pair(self.whole.extent.dtype).x
            self._each(_blocks.level, x, means)
        elif self.planner.should_flatten(self.goal):
            x = self._new_pair(answer.pair.x.dtype).x
            self._each(_blocks.flatten, answer.pair, x, margin)
        else:
            return answer
        other = self._measured(Pair(x, answer.pair.dual))
        if means is None:
            self.planner.note_flattened(other.sums.gap)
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
