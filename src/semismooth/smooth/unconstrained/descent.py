"""The loop that all descent methods share."""

from __future__ import annotations

import abc
import math
from typing import NamedTuple

from ..._run import Run
from ...result import Status
from ...steps.stopping import largest
from ..objective import SmoothPoint, is_finite
from .steppers import Stepper, free_gradient

_FAR_OUT = 1e14  # times the start's size: a stall out there is rounding on an endless slope
_PATIENCE = 10  # iterations without a new low, to which a quarter of the useful ones is added
_LOWER_SLOPE = 0.9  # the share of the least gradient so far that counts as a new low
_DRIFT = 100  # rounding errors of the value an iteration, which do not count as one


class DescentOutcome(NamedTuple):
    status: Status
    point: SmoothPoint
    residual: float


class Verdict(NamedTuple):
    residual: float
    point: SmoothPoint
    """The point judged, perhaps with a more accurate gradient, or a lower one found on the way."""


class Criterion(abc.ABC):
    """A stopping rule, which sees every iterate in turn."""

    @abc.abstractmethod
    def measure(self, point: SmoothPoint, previous: SmoothPoint | None) -> Verdict:
        """The error of an iterate."""

    def final(self, point: SmoothPoint, *, stalled: bool) -> Verdict:
        """The error of the last iterate of a solve that has not converged."""
        return self.measure(point, point if stalled else None)


def descend(point: SmoothPoint, stepper: Stepper, criterion: Criterion, run: Run) -> DescentOutcome:
    """Step from `point` until the criterion is met, a limit is reached or nothing is gained."""
    if not is_finite(point):
        return DescentOutcome(Status.FAILED, point, math.inf)
    domain = point.objective.domain
    previous: SmoothPoint | None = None
    progress, retried_at = _ProgressWatch(), -1
    while True:
        residual, point = criterion.measure(point, previous)
        previous = None  # it may hold a large Jacobian
        status = run.record(point.x, value=point.value, residual=residual, step=stepper.length)
        if status is Status.CONVERGED:
            return DescentOutcome(status, point, residual)
        if status is not None:
            return DescentOutcome(status, point, max(residual, run.tol))
        if point.objective.diverges(point):
            return DescentOutcome(Status.UNBOUNDED, point, residual)
        new = stepper.advance(point) if progress.continues(point, run.nit) else None
        if new is None:
            # A stall. With sharper derivatives the point may pass, or show a way on.
            point = point.objective.sharpen(point) or point
            residual, judged = criterion.final(point, stalled=True)
            if residual <= run.tol:
                return DescentOutcome(Status.CONVERGED, judged, residual)
            has_gained_since_retry = progress.last_gain > retried_at
            is_lower = judged.value < point.value
            if not is_lower and judged.x is point.x:  # the criterion may have evaluated it anew
                point = judged
            if is_lower:
                stepper.restart()
                new = judged
            elif has_gained_since_retry:
                stepper.restart()
                new = stepper.advance(point)
            if new is None:
                is_far_out = largest(point.x) > _FAR_OUT * (domain.reach or 1.0)
                status = Status.UNBOUNDED if is_far_out else Status.STALLED
                return DescentOutcome(status, point, residual)
            retried_at = progress.last_event = run.nit
        previous, point = point, new
        domain.reach = domain.reach or min(largest(point.x), 1.0)
        run.nit += 1


class _ProgressWatch:
    """Notices when neither the value nor the gradient has reached a new low for a long time."""

    def __init__(self) -> None:
        self.value = self.slope = math.inf
        self.last_gain = self.last_event = 0

    def continues(self, point: SmoothPoint, iteration: int) -> bool:
        slope = largest(free_gradient(point))
        drift = _DRIFT * point.noise * (iteration - self.last_gain + 1)
        if point.value < self.value - drift or slope < _LOWER_SLOPE * self.slope:
            self.value, self.slope = min(self.value, point.value), slope
            self.last_gain = self.last_event = iteration
        return iteration - self.last_event <= _PATIENCE + self.last_gain // 4
