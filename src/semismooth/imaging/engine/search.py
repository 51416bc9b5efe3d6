"""The loop of every total-variation solver. It ends only on a certificate of what it returns."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from ..._run import Run
from ...result import Status
from .blocks import block_iterates
from .certificate import ScaledProblem
from .handover import NewtonHandover
from .iterates import GapSums, Start, TVIterate, TVOutcome, Unpack, least_gap
from .model import TVModel
from .newton_phase import newton_iterates
from .planner import sweeps_floor

_PROGRESS = 0.8  # a certificate must fall below this share of the last one that missed
_TIGHTENING = 3.0  # of the goal, after such a miss


def minimize_model(
    user: TVModel,
    dtype: DTypeLike,
    run: Run,
    method: str = "auto",
    start: Start = None,
    unpack: Unpack = np.asarray,
    *,
    interim_tol: float | None = None,
) -> TVOutcome:
    """Solve to the run's tolerance; or to `interim_tol`, which lets the callback overrule.

    The model and `start` are in the user's units, and the answer has this `dtype`. `method` is
    "auto", "newton" or one that the model knows. `unpack` shapes an iterate for the callback.
    """
    return TVSearch(ScaledProblem(user, dtype), run, method).finish(start, unpack, interim_tol)


class TVSearch:
    """The methods aim at `goal`, which falls below tol if rounding the answer costs accuracy."""

    def __init__(self, problem: ScaledProblem, run: Run, method: str) -> None:
        self.problem, self.run, self.method = problem, run, method
        dtype = problem.dtype
        self.floor = sweeps_floor(dtype, run.tol) if method == "pdhg" else least_gap(dtype)
        self._missed = math.inf

    def finish(self, start: Start, unpack: Unpack, interim_tol: float | None) -> TVOutcome:
        problem, run = self.problem, self.run
        tol, has_gap = run.tol if interim_tol is None else interim_tol, problem.user.has_gap
        self.goal = max(tol, self.floor)
        best = None
        for now in self._iterates(start):
            best = _better(best, now)
            answer = problem.certify(now.u, now.p, tol) if now.sums.gap <= self.goal else None
            sums = now.sums.times(problem.units.height) if answer is None else answer.sums
            met = answer is not None and sums.gap <= tol
            status = run.record(
                lambda u=now.u: unpack(problem.restore(u.copy())),  # type: ignore[misc]
                value=sums.value,
                gap=sums.gap if has_gap else None,
                residual=None if has_gap else sums.gap,
                step=now.step,
                size=now.size,
                converged=met and interim_tol is None,
            )
            if status or met or (answer is not None and not self._aim_lower(now, sums.gap)):
                break
        if answer is None:
            now = best or now
            answer = problem.certify(now.u, now.p, tol)
        if answer.sums.gap <= tol and (interim_tol is None or status is not Status.CALLBACK):
            status = Status.CONVERGED
        return TVOutcome(status or Status.STALLED, answer, now.method)

    def _iterates(self, start: Start) -> Iterator[TVIterate]:
        """The start and each measured iterate, until no method can gain any more."""
        model, run = self.problem.model, self.run
        if (exact := model.direct(self.method)) is not None:
            yield TVIterate(*exact, GapSums(0.0, 0.0, 0.0), "direct")  # its certificate measures it
            return
        first_order = model.first_order(run, self.method, self.problem.scale(start))
        now, handover = first_order.now, NewtonHandover(model, self.method)
        if handover.is_allowed and self.method == "newton":
            yield now._replace(method="newton")
        else:
            yield now
            while goal := handover.next_goal(first_order, self.goal):
                yield (now := first_order.advance(goal))
                if first_order.has_stalled:
                    return
            if not model.has_exact_steps:  # so Newton's method may stall far above rounding
                for now in newton_iterates(model, run, now, self.goal):  # noqa: B020
                    yield now
                budget = first_order.cost + handover.most_cost(now.sums.gap, self.goal)
                while first_order.cost < budget and not first_order.has_stalled:
                    yield first_order.advance(self.goal)
                return
        del first_order
        if (side := handover.block_side) is None:
            yield from newton_iterates(model, run, now, self.goal)
            return
        for now in block_iterates(model, run, now, self.goal, side, minimize_model):  # noqa: B020
            yield now
        # Flat regions much wider than the overlap hold the blocks back; sweeps still converge.
        first_order = model.first_order(run, "auto", (now.u, now.p))
        while self.goal > self.floor:
            yield first_order.advance(self.goal)

    def _aim_lower(self, iterate: TVIterate, certified: float) -> bool:
        """After a certificate that missed tol: set a new goal, unless that cannot help."""
        if iterate.u.dtype == np.float64:
            if self.goal <= self.floor or certified > _PROGRESS * self._missed:
                return False
            self._missed = certified
        self.goal = max(self.floor, min(self.goal, iterate.sums.gap) / _TIGHTENING)
        return True


def _better(best: TVIterate | None, now: TVIterate) -> TVIterate:
    """A gap measured in float32 is too rough to hold against one in float64."""
    if best is None or now.p is best.p or now.u.itemsize > best.u.itemsize:
        return now  # there is none yet, or it has been overwritten, or it is rough
    return now if now.sums.difference <= best.sums.difference else best
