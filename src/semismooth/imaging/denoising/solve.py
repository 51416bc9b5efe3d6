"""The loop that runs the phases, and ends only on a certificate of what it returns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._run import Run
from ...result import Array, Status
from . import direct
from .blocks import block_iterates
from .cost import Handover
from .first_order import Sweeps
from .problem import Answer, Iterate, Problem

_SWEEPS_REACH = 1e-9  # where sweeps alone give up on a tolerance that no method can meet


class Outcome(NamedTuple):
    status: Status
    answer: Answer
    method: str


def solve(
    problem: Problem,
    run: Run,
    method: str,
    start: tuple[Array, Array] | None = None,
    unpack: Callable[[Array], Array] = np.asarray,
) -> Outcome:
    """Solve by "auto", "pdhg" or "newton".

    `start` is in the user's units, and `unpack` shapes an iterate for the callback.
    """
    answer = direct.solve_trivial(problem)
    if answer is None and method == "auto" and problem.tv.dual_shape[:2] == (1, 1):
        answer = direct.solve_line(problem)
    if answer is not None:
        status = run.record(answer.x, value=answer.sums.value, gap=answer.sums.gap)
        return Outcome(status if status is Status.CONVERGED else Status.STALLED, answer, "direct")
    return _Search(problem, run, method).finish(start, unpack)


def _solve_block(problem: Problem, run: Run, start: tuple[Array, Array]) -> Answer:
    return solve(problem, run, "newton", start).answer


class _Search:
    """The solvers aim at `goal`, which falls below tol if rounding the answer costs accuracy."""

    def __init__(self, problem: Problem, run: Run, method: str) -> None:
        self.problem, self.run, self.method = problem, run, method
        self.floor = float(np.finfo(problem.image.dtype).eps) / 8
        if problem.image.dtype == np.float64:
            hopeless = method == "pdhg" and run.tol < 1e-15
            self.floor = _SWEEPS_REACH if hopeless else 1e-15
        self.goal = max(run.tol, self.floor)
        self.missed = np.inf

    def iterates(self, start: tuple[Array, Array] | None) -> Iterator[Iterate]:
        problem, run = self.problem, self.run
        sweeps = Sweeps(problem, start)
        iterate = sweeps.iterate()
        yield iterate._replace(method="newton") if self.method == "newton" else iterate
        handover = Handover(problem.tv) if self.method == "auto" else None
        while self.method == "pdhg" or (handover and not handover.is_due(sweeps, self.goal)):
            yield (iterate := sweeps.advance(run, self.goal))
        if handover is None or handover.side is None:
            from .second_order import newton_iterates  # the first need for SciPy

            yield from newton_iterates(problem, run, iterate)
            return
        passes = block_iterates(problem, run, iterate, self.goal, handover.side, _solve_block)
        del sweeps
        for iterate in passes:
            yield iterate
        # Flat regions much wider than the overlap hold the blocks back; sweeps still converge.
        sweeps = Sweeps(problem, problem.certify(iterate.u, iterate.p)[:2])
        while self.goal > self.floor:
            yield sweeps.advance(run, self.goal)

    def finish(
        self, start: tuple[Array, Array] | None, unpack: Callable[[Array], Array]
    ) -> Outcome:
        problem, run = self.problem, self.run
        status = answer = None
        for iterate in self.iterates(start):
            value, gap, answer = iterate.sums.value * problem.unit**2, iterate.sums.gap, None
            if gap <= self.goal:
                answer = problem.certify(iterate.u, iterate.p)
                value, gap = answer.sums.value, answer.sums.gap
            status = run.record(
                lambda u=iterate.u: unpack(problem.restore(u).copy()),  # type: ignore[misc]
                value=value,
                gap=gap,
                step=iterate.step,
                size=iterate.size,
                converged=answer is not None and gap <= run.tol,
            )
            if status is not None or (answer is not None and not self._aim_lower(iterate, gap)):
                break
        answer = answer or problem.certify(iterate.u, iterate.p)
        if answer.sums.gap <= run.tol:
            status = Status.CONVERGED
        return Outcome(status or Status.STALLED, answer, iterate.method)

    def _aim_lower(self, iterate: Iterate, certified: float) -> bool:
        """After a certificate that missed tol: set a new goal, unless that cannot help."""
        if iterate.u.dtype == np.float64:
            if self.goal <= self.floor or certified > 0.8 * self.missed:
                return False
            self.missed = certified
        self.goal = max(self.floor, min(self.goal, iterate.sums.gap) / 3)
        return True
