"""The phases of denoising: direct solutions, sweeps, and Newton steps."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..._run import Run
from ...result import Array, Status
from ..certified import CertifiedSearch, Outcome, Start
from ..iterates import Answer, Iterate
from . import direct
from .blocks import block_iterates
from .first_order import Sweeps
from .handover import Handover
from .planner import sweeps_floor
from .problem import Problem

_FEW_SWEEPS = 200  # cheaper than one Newton step, so not worth a comparison


def solve(
    problem: Problem,
    run: Run,
    method: str,
    start: Start = None,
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


class _Search(CertifiedSearch):
    def __init__(self, problem: Problem, run: Run, method: str) -> None:
        super().__init__(run, problem.unit**2, problem.image.dtype)
        self.problem, self.method = problem, method
        if method == "pdhg":
            self.floor = sweeps_floor(problem.image.dtype, run.tol)

    def restore(self, u: Array) -> Array:
        return self.problem.restore(u).copy()

    def certify(self, iterate: Iterate) -> Answer:
        problem, u, p = self.problem, iterate.u, iterate.p
        answer = problem.certify(u, p)
        is_spoilt = answer.sums.gap > max(self.run.tol, 2 * iterate.sums.gap)
        if is_spoilt and u.itemsize > answer.x.itemsize:
            # Rounding turns the faint slopes of a flat region into steps, which cost much more.
            flat = problem.certify(problem.tv.flatten(u, p, 1e-3), p)
            return min(answer, flat, key=lambda candidate: candidate.sums.gap)
        return answer

    def iterates(self, start: Start) -> Iterator[Iterate]:
        problem, run = self.problem, self.run
        sweeps = Sweeps(problem, self.method, start)
        iterate = sweeps.iterate()
        if self.method == "newton":
            yield iterate._replace(method="newton")
            yield from _newton(problem, run, iterate)
            return
        yield iterate
        yield (iterate := sweeps.advance(run, self.goal))  # a forecast needs a first round
        planner = sweeps.planner
        while self.method == "pdhg" or planner.cost + planner.cost_to(self.goal) < _FEW_SWEEPS:
            yield (iterate := sweeps.advance(run, self.goal))
        handover = Handover(problem.tv)
        while (goal := handover.goal_of_sweeps(planner, self.goal)) is not None:
            yield (iterate := sweeps.advance(run, goal))
        del sweeps
        if handover.side is None:
            yield from _newton(problem, run, iterate)
            return
        passes = block_iterates(problem, run, iterate, self.goal, handover.side, _solve_block)
        for iterate in passes:
            yield iterate
        # Flat regions much wider than the overlap hold the blocks back; sweeps still converge.
        sweeps = Sweeps(problem, "auto", problem.certify(iterate.u, iterate.p)[:2])
        while self.goal > self.floor:
            yield sweeps.advance(run, self.goal)


def _newton(problem: Problem, run: Run, start: Iterate) -> Iterator[Iterate]:
    from .second_order import newton_iterates  # the first need for SciPy

    return newton_iterates(problem, run, start)
