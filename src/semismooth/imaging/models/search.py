"""The loop that runs first-order and Newton phases, and certifies what it returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import DTypeLike

from ..._memory import require_memory
from ..._run import Run
from ..._threads import blas_threads
from ...result import Array, Status
from ..denoising import direct
from ..denoising.problem import Answer, Iterate, Problem
from ..denoising.solve import Outcome
from .base import Model
from .handover import Handover

Start = tuple[Array, Array] | None


class Search:
    """One solve of a model that is given in the user's units. The answer has this `dtype`."""

    def __init__(self, user: Model, dtype: DTypeLike, run: Run, method: str) -> None:
        size = math.prod(user.tv.shape)
        require_memory(8.0 * size * (6 + 3 * len(user.tv.grid)), f"A solve with {size} values")
        self.user, self.dtype, self.run, self.method = user, np.dtype(dtype), run, method
        self.model, self.units = user.normalized()
        self.goal = run.tol

    def finish(
        self, start: Start, unpack: Callable[[Array], Array], *, interim_tol: float | None = None
    ) -> Outcome:
        """Solve to the run's tolerance; or to `interim_tol`, which lets the callback overrule."""
        run, tol = self.run, self.run.tol if interim_tol is None else interim_tol
        self.goal = max(tol, float(np.finfo(self.dtype).eps) / 8)
        least_goal, least = self.goal / 20, math.inf
        best = status = answer = None
        with blas_threads(1):
            for now in self._iterates(start):
                value, error, proof = now.sums.value * self.units.height, now.sums.gap, None
                if error <= self.goal:
                    proof = self._certify(now)
                    value, error = proof.sums.value, proof.sums.gap
                    if now.u.dtype == np.float64:  # aim lower, in case rounding has cost too much
                        self.goal = min(self.goal, now.sums.gap) / 2
                if best is None or error <= least:
                    best, answer, least = now, proof, error
                met = proof is not None and error <= tol
                status = run.record(
                    lambda u=now.u: unpack(self._restore(u)),  # type: ignore[misc]
                    value=value,
                    gap=error if self.user.has_gap else None,
                    residual=None if self.user.has_gap else error,
                    step=now.step,
                    size=now.size,
                    converged=met and interim_tol is None,
                )
                if status or met or self.goal < least_goal:
                    break
            assert best is not None
            answer = answer or self._certify(best)
        if answer.sums.gap <= tol and (interim_tol is None or status is not Status.CALLBACK):
            status = Status.CONVERGED
        return Outcome(status or Status.STALLED, answer, best.method)

    def _restore(self, u: Array) -> Array:
        x = np.multiply(u, self.units.unit, dtype=np.float64)
        x += self.units.offset
        return self.user.feasible(x.astype(self.dtype, copy=False))

    def _certify(self, iterate: Iterate) -> Answer:
        dual = np.empty(iterate.p.shape, self.dtype)
        np.multiply(iterate.p, self.units.dual, out=dual, dtype=np.float64, casting="same_kind")
        answer = certified(self.user, self._restore(iterate.u), dual)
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

    def _iterates(self, start: Start) -> Iterator[Iterate]:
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
