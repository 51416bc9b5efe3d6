"""The phases of denoising: direct solutions, sweeps, and Newton steps."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..._run import Run
from ...result import Array, Status
from ..certified import CertifiedSearch, Outcome, Start
from . import direct
from .blocks import block_iterates
from .cost import Handover
from .first_order import Sweeps
from .problem import Answer, Iterate, Problem

_FEWEST_SWEEPS = 100  # far cheaper than one Newton step, so not worth a forecast
_SWEEPS_REACH = 1e-9  # where sweeps alone give up on a tolerance that no method can meet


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
        if problem.image.dtype == np.float64 and method == "pdhg" and run.tol < self.floor:
            self.floor = _SWEEPS_REACH

    def restore(self, u: Array) -> Array:
        return self.problem.restore(u).copy()

    def certify(self, iterate: Iterate) -> Answer:
        return self.problem.certify(iterate.u, iterate.p)

    def iterates(self, start: Start) -> Iterator[Iterate]:
        problem, run = self.problem, self.run
        sweeps = Sweeps(problem, start)
        iterate = sweeps.iterate()
        yield iterate._replace(method="newton") if self.method == "newton" else iterate
        while self.method == "auto" and sweeps.count < _FEWEST_SWEEPS:
            yield (iterate := sweeps.advance(run, self.goal))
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
