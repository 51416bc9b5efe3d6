"""The loop of every total-variation solver. It ends only on a certificate of what it returns."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._run import Run
from ..result import Array, Status
from .iterates import Answer, Iterate

Start = tuple[Array, Array] | None
"""An image and a dual field in the user's units."""


class Outcome(NamedTuple):
    status: Status
    answer: Answer
    method: str


def least_gap(dtype: np.dtype) -> float:
    """No answer of this type is expected to do better."""
    return 1e-15 if dtype == np.float64 else float(np.finfo(dtype).eps) / 8


class CertifiedSearch(abc.ABC):
    """The solvers aim at `goal`, which falls below tol if rounding the answer costs accuracy.

    `height` turns their objective into the user's, and no goal is below `floor`.
    """

    has_gap = True

    def __init__(self, run: Run, height: float, dtype: np.dtype) -> None:
        self.run, self.height = run, height
        self.floor = least_gap(dtype)
        self._missed = math.inf

    @abc.abstractmethod
    def iterates(self, start: Start) -> Iterator[Iterate]:
        """The start and each measured iterate, until no method can gain any more."""

    @abc.abstractmethod
    def restore(self, u: Array) -> Array:
        """A new array with the image in the user's units and dtype."""

    @abc.abstractmethod
    def certify(self, iterate: Iterate) -> Answer:
        """Round an iterate to what the user gets, and measure that."""

    def best(self, last: Iterate) -> Iterate:
        """What to return if the tolerance is missed."""
        return last

    def finish(
        self, start: Start, unpack: Callable[[Array], Array], *, interim_tol: float | None = None
    ) -> Outcome:
        """Solve to the run's tolerance; or to `interim_tol`, which lets the callback overrule.

        `unpack` shapes an iterate for the callback.
        """
        run, tol = self.run, self.run.tol if interim_tol is None else interim_tol
        self.goal = max(tol, self.floor)
        status = answer = None
        for iterate in self.iterates(start):
            value, gap, answer = iterate.sums.value * self.height, iterate.sums.gap, None
            if gap <= self.goal:
                answer = self.certify(iterate)
                value, gap = answer.sums.value, answer.sums.gap
            met = answer is not None and gap <= tol
            status = run.record(
                lambda u=iterate.u: unpack(self.restore(u)),  # type: ignore[misc]
                value=value,
                gap=gap if self.has_gap else None,
                residual=None if self.has_gap else gap,
                step=iterate.step,
                size=iterate.size,
                converged=met and interim_tol is None,
            )
            if status or met or (answer is not None and not self._aim_lower(iterate, gap)):
                break
        if answer is None:
            answer = self.certify(iterate := self.best(iterate))
        if answer.sums.gap <= tol and (interim_tol is None or status is not Status.CALLBACK):
            status = Status.CONVERGED
        return Outcome(status or Status.STALLED, answer, iterate.method)

    def _aim_lower(self, iterate: Iterate, certified: float) -> bool:
        """After a certificate that missed tol: set a new goal, unless that cannot help."""
        if iterate.u.dtype == np.float64:
            if self.goal <= self.floor or certified > 0.8 * self._missed:
                return False
            self._missed = certified
        self.goal = max(self.floor, min(self.goal, iterate.sums.gap) / 3)
        return True
