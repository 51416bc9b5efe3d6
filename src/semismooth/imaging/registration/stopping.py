"""When the solve on one grid has reached a minimum."""

from __future__ import annotations

import math

from ...smooth.objective import SmoothPoint
from ...smooth.unconstrained.descent import Criterion, Verdict
from ...steps.stopping import ratio
from .energy import DeformationEnergy, DeformedPoint
from .volumes import VOLUME_TOL, HeldPoint

_RECOVERY = 5  # steps that a crushed cell needs after alpha has been raised
_NEAR_END = 0.01  # the error from which the cells that are crushed will stay so
_STUCK = 0.01  # of the promise; a step that gains less has met a kink


def deformed(point: SmoothPoint) -> DeformedPoint:
    """A point of the energy, or the one within a point of its augmented Lagrangian."""
    inner = point.base if isinstance(point, HeldPoint) else point
    assert isinstance(inner, DeformedPoint)
    return inner


class GaussNewtonPromise(Criterion):
    """The less of the Gauss-Newton step's length in pixels and the relative decrease it promises.

    Other methods compute that step only after an iteration that gained little. For Gauss-Newton on
    a coarse grid, the small gain itself suffices. On the final grid, a point passes only with the
    cells counted as they lie at it. They are also counted anew when the steps get stuck: a pixel
    that still counts has then come to the moving image's edge, where the interpolant has a kink.
    """

    def __init__(
        self, energy: DeformationEnergy, tol: float, *, is_newton: bool, is_final: bool
    ) -> None:
        self.energy, self.tol, self.is_newton, self.is_final = energy, tol, is_newton, is_final
        self._last, self._count, self._next_look = 1.0, 0, 0
        self.stays_crushed = False
        """Whether the solve is near its end with cells still crushed."""

    def measure(self, point: SmoothPoint, previous: SmoothPoint | None) -> Verdict:
        self._count += 1
        gain = 0.0 if previous is None else ratio(previous.value - point.value, abs(point.value))
        if isinstance(previous, DeformedPoint):
            previous.release()
        if previous is None and isinstance(point, HeldPoint) and point.distance > VOLUME_TOL / 10:
            return Verdict(1.0, point)  # new multipliers need a step, or their next update is wrong
        if self.is_newton and not self.is_final and previous is not None and gain <= self.tol:
            return Verdict(gain, point)
        if self.is_newton and previous is not None and gain <= _STUCK * self._last:
            return self.final(point, stalled=True)
        if self.is_newton or (gain <= self.tol and self._count >= self._next_look):
            self._next_look = 5 + self._count * 5 // 4  # ever more rarely: a look costs a solve
            return self.final(point, stalled=False)
        return Verdict(self._last, point)

    def final(self, point: SmoothPoint, *, stalled: bool) -> Verdict:
        self._last = self._error(point)
        if (
            self.is_final
            and (stalled or self._last <= self.tol)
            and self.energy.distance.reweigh(deformed(point).u)
        ):
            deformed(point).release()
            point = point.objective.at(point.x)
            self._last = self._error(point)
        is_late = self._count > _RECOVERY and self._last <= _NEAR_END
        self.stays_crushed = is_late and deformed(point).is_crushed
        return Verdict(self._last, point)

    def _error(self, point: SmoothPoint) -> float:
        assert isinstance(point, DeformedPoint | HeldPoint)
        step = point.gauss_newton_step
        decrease = ratio(abs(float(step @ point.gradient)) / 2, abs(point.value))
        if deformed(point).is_crushed:  # the steps out of the barrier are short, and gain much
            return decrease
        pixel = min(self.energy.grid.spacing.min(), self.energy.distance.grid.spacing.min())
        length = math.sqrt(float(step @ step) / step.size) / float(pixel)
        return min(length, decrease)
