"""The phases of a solve: a constant image, first-order iterations, and Newton steps."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from ..._memory import require_memory
from ..._run import Run
from ...result import Array
from ..certified import CertifiedSearch, Start
from ..denoising import direct
from ..denoising.problem import Problem
from ..iterates import Answer, Iterate
from .base import Model
from .handover import Handover


class Search(CertifiedSearch):
    """One solve of a model that is given in the user's units. The answer has this `dtype`."""

    def __init__(self, user: Model, dtype: DTypeLike, run: Run, method: str) -> None:
        size = math.prod(user.tv.shape)
        require_memory(8.0 * size * (6 + 3 * len(user.tv.grid)), f"A solve with {size} values")
        self.user, self.dtype, self.method = user, np.dtype(dtype), method
        self.model, self.units = user.normalized()
        super().__init__(run, self.units.height, self.dtype)
        self.has_gap = user.has_gap
        self._best: Iterate

    def iterates(self, start: Start) -> Iterator[Iterate]:
        best = None
        for now in self._phases(start):
            # A gap measured in float32 is too rough to hold against one in float64.
            finer = best is None or now.u.itemsize > best.u.itemsize
            if finer or now.sums.difference <= self._best.sums.difference:
                best = self._best = now
            yield now

    def best(self, last: Iterate) -> Iterate:
        return self._best

    def restore(self, u: Array) -> Array:
        x = np.multiply(u, self.units.unit, dtype=np.float64)
        x += self.units.offset
        return self.user.feasible(x.astype(self.dtype, copy=False))

    def certify(self, iterate: Iterate) -> Answer:
        dual = np.empty(iterate.p.shape, self.dtype)
        np.multiply(iterate.p, self.units.dual, out=dual, dtype=np.float64, casting="same_kind")
        answer = certified(self.user, self.restore(iterate.u), dual)
        rounded = iterate.u.dtype.itemsize > self.dtype.itemsize
        if rounded and self.user.dual_depends_on_x and answer.sums.gap > self.run.tol:
            # The bound from before the rounding holds just as well.
            bound = self.units.height * (iterate.sums.value - iterate.sums.difference)
            difference = min(answer.sums.difference, answer.sums.value - bound)
            return answer._replace(sums=answer.sums._replace(difference=difference))
        return answer

    def _first(self, start: Start) -> Iterate:
        model, tv = self.model, self.model.tv
        if start is None:
            u, p = model.start().astype(float, copy=False), np.zeros(tv.dual_shape)
        else:
            u, p = self.units.scale(start[0]), tv.project(start[1] / self.units.dual)
        name = model.first_order_method if self.method == "auto" else self.method
        return Iterate(model.feasible(u), p, model.measure(u, p), name)

    def _constant(self) -> Iterate | None:
        """The best constant image, if the weight is so large that a simple dual proves it."""
        model, tv = self.model, self.model.tv
        level, gradient = model.constant()
        flow = direct.solve_trivial(Problem(np.negative(gradient), tv))
        if flow is None:
            return None
        u = model.feasible(np.array(np.broadcast_to(level, tv.shape), order="C"))
        return Iterate(u, flow.dual, model.measure(u, flow.dual), "direct")

    def _phases(self, start: Start) -> Iterator[Iterate]:
        model, run = self.model, self.run
        now = self._constant()
        if now is None or now.sums.gap > self.goal:
            now = self._first(start)
        yield now
        weighted = bool(model.tv.weight.any())
        if self.method != "newton" or not weighted:
            handover, steps = Handover(model, run.nit), model.first_order(run, self.method, now)
            for now in steps:
                yield now
                handover.note(run.nit, now.sums.gap)
                if self.method == "auto" and weighted and handover.is_due(self.goal):
                    break
                if handover.has_stalled():
                    return
            del steps
        from .second_order import newton_iterates

        yield from newton_iterates(model, run, now, self.goal)


def certified(model: Model, x: Array, dual: Array) -> Answer:
    """Make the dual feasible, and measure exactly these arrays."""
    dual = model.tv.project(dual)
    return Answer(x, dual, model.measure(np.asarray(x, float), np.asarray(dual, float)))
