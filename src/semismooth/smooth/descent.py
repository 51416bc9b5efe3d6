"""The loop that all descent methods share."""

from __future__ import annotations

import abc
import math
from typing import NamedTuple

from .._run import Run
from ..result import Status
from ..steps.stopping import largest
from .objective import Point, is_finite
from .steppers import Stepper, free_gradient


class Outcome(NamedTuple):
    status: Status
    point: Point
    residual: float


class Verdict(NamedTuple):
    residual: float
    point: Point
    """The point judged, perhaps with a more accurate gradient, or a lower one found on the way."""


class Criterion(abc.ABC):
    """A stopping rule, which sees every iterate in turn."""

    @abc.abstractmethod
    def measure(self, point: Point, previous: Point | None) -> Verdict:
        """The error of an iterate."""

    def final(self, point: Point, *, stalled: bool) -> Verdict:
        """The error of the last iterate of a solve that has not converged."""
        return self.measure(point, point if stalled else None)


def descend(point: Point, stepper: Stepper, criterion: Criterion, run: Run) -> Outcome:
    """Step from `point` until the criterion is met, a limit is reached or nothing is gained."""
    if not is_finite(point):
        return Outcome(Status.FAILED, point, math.inf)
    domain = point.objective.domain
    previous: Point | None = None
    progress, retried_at = _Progress(), -1
    while True:
        residual, point = criterion.measure(point, previous)
        previous = None  # it may hold a large Jacobian
        status = run.record(point.x, value=point.value, residual=residual, step=stepper.length)
        if status is Status.CONVERGED:
            return Outcome(status, point, residual)
        if status is not None:
            return Outcome(status, point, max(residual, run.tol))
        if point.objective.diverges(point):
            return Outcome(Status.UNBOUNDED, point, residual)
        new = stepper.advance(point) if progress.continues(point, run.nit) else None
        if new is None:
            point = point.objective.sharpen(point) or point
            residual, judged = criterion.final(point, stalled=True)
            if residual <= run.tol:
                return Outcome(Status.CONVERGED, judged, residual)
            if judged.value < point.value:
                stepper.restart()
                new = judged
            elif progress.last_gain > retried_at:
                stepper.restart()
                new = stepper.advance(point)
            if new is None:
                far_out = largest(point.x) > 1e14 * (domain.reach or 1.0)
                return Outcome(Status.UNBOUNDED if far_out else Status.STALLED, point, residual)
            retried_at = progress.last_event = run.nit
        previous, point = point, new
        domain.reach = domain.reach or min(largest(point.x), 1.0)
        run.nit += 1


class _Progress:
    """Notices when neither the value nor the gradient has reached a new low for a long time."""

    def __init__(self) -> None:
        self.value = self.slope = math.inf
        self.last_gain = self.last_event = 0

    def continues(self, point: Point, iteration: int) -> bool:
        slope = largest(free_gradient(point))
        drift = 100 * point.noise * (iteration - self.last_gain + 1)
        if point.value < self.value - drift or slope < 0.9 * self.slope:
            self.value, self.slope = min(self.value, point.value), slope
            self.last_gain = self.last_event = iteration
        return iteration - self.last_event <= 10 + self.last_gain // 4
