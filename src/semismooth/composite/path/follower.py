"""The iterates of one program: when to follow the path, and when to try Newton's steps."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core import path_active, path_measure
from ...functions.smoothing import KIND, RowKind
from ...result import EPS, Array
from ..certificate import NOISE, ROUNDING
from .active_set import newton_points
from .interior import interior_points
from .point import ProgramPoint
from .program import Program
from .system import QuasiDefiniteSystem

_BOOSTS = ((1.0, 1.0), (1e2, 1e4), (1e4, 1e8))  # of the slacks and duals; long chains need these
_SHORT, _EARLY = 0.15, 1e-2  # two steps this short, with that share of the way left, are a jam
_LEAST_SLOPE = 1e-9  # of the cost along a ray; ordinary rounding often leaves room for less
_FIRST_TRY = 1e-3  # the error from which an active set that has settled is tried
_SURE_TRY = 1e-8  # and from which one that has not
_NEXT_TRY = 1e-2  # the fall of the error between two tries
_NOISY, _FAINT = 1e-14, 1e-9  # of the mean size


class PathFollower:
    """Yields each iterate with whether it may be the answer; its caller stops at the right one."""

    def __init__(self, program: Program) -> None:
        self.program, self.residuals = program, path_measure.Residuals(program, ROUNDING)
        self.system = QuasiDefiniteSystem(program, self.residuals)

    def measured(self, point: Array) -> ProgramPoint:
        """Of any point, whose duals are first moved within their bounds."""
        confined, sides = point.copy(), np.zeros(len(self.program.rows), np.int8)
        balance, arrays = self.residuals.balance, self.system.arrays
        path_active.ActiveSet(self.program, confined, balance, arrays, sides).confine(confined)
        return ProgramPoint.measured(self.residuals, confined, None, 0.0)

    def warm(self, start: Array, tol: float) -> Iterator[tuple[ProgramPoint, bool]]:
        """Newton's steps from the solution of a nearby program."""
        return self._try(start, None, tol)

    def cold(self, tol: float) -> Iterator[tuple[ProgramPoint, bool]]:
        """The path and its tries, until nothing gains.

        If the first steps jam, the start was too small for the solution, and a larger one follows.
        """
        for boost in _BOOSTS:
            points = interior_points(self.program, self.system, self.residuals, boost)
            left, jams = 1.0, 0
            for now, is_candidate in self._with_tries(points, tol):
                yield now, is_candidate
                if now.sides is not None and now.step is not None:
                    left *= 1 - now.step
                    jams = jams + 1 if now.step < _SHORT and left > _EARLY else 0
                if jams == 2 and boost != _BOOSTS[-1]:
                    break
            else:
                return

    def _with_tries(
        self, points: Iterator[ProgramPoint], tol: float
    ) -> Iterator[tuple[ProgramPoint, bool]]:
        """An interior point may be the answer once its active set has been tried.

        A large part of the objective can hide a small one that is still unsolved. So a point with
        loose rows waits, for as long as the path goes on cleanly.
        """
        due, tried, waiting = _FIRST_TRY, b"", None
        for now in points:
            assert now.sides is not None
            is_solved = now.is_solved(tol)
            if waiting and not is_solved:
                yield waiting._replace(step=None), True
            will_do = is_solved and self.residuals.looseness(now.point) ** 2 <= tol
            is_ripe = now.settled or now.error <= max(tol, _SURE_TRY)
            is_new = now.sides.tobytes() != tried
            if (will_do and is_new) or (is_ripe and now.error < due and (is_new or not is_solved)):
                yield now, False
                due, tried = _NEXT_TRY * now.error, now.sides.tobytes()
                yield from self._try(now.point, now.sides, tol)
                now = now._replace(step=None)
            yield now, will_do
            waiting = now if is_solved and not will_do else None
        if waiting:
            yield waiting._replace(step=None), True

    def _try(
        self, start: Array, sides: Array | None, tol: float
    ) -> Iterator[tuple[ProgramPoint, bool]]:
        """An answer that is not exact yet waits, as the next step may add the last digits."""
        waiting = None
        for now in newton_points(self.program, self.system, self.residuals, start, sides):
            is_exact = now.is_solved(min(tol, NOISE)) and self.residuals.sharp <= NOISE
            yield now, is_exact
            if not is_exact and now.is_solved(tol) and (not waiting or now.error < waiting.error):
                waiting = now
        if waiting:
            yield waiting._replace(step=None), True

    def cleaned(self, point: Array, tol: float) -> Iterator[Array]:
        """The point without rounding noise in sums whose terms all vanish, then as it is, and
        then without what the smoothing leaves in such sums."""
        for share in (_NOISY, 0.0, _FAINT):
            flushed = point.copy()
            if self.residuals.flush(flushed, tol, share) or not share:
                yield flushed

    def faint_columns(self) -> Array:
        """The unknowns on which only noise acts, at the point that was last measured."""
        return self.residuals.sizes[: self.program.cost.size] < NOISE * self.residuals.force

    def faint_value(self) -> float:
        """The objective that is only noise there. Duals that have run off do not raise it."""
        residuals = self.residuals
        return NOISE * self.program.cost.size * min(residuals.length * residuals.force, 1.0)

    def may_hide_ray(self, point: Array, unknowns: Array) -> bool:
        """Whether the point last measured allows a ray with more than the least slope.

        Along a ray d the cost is at least ``<r, d>``, with r the imbalance, plus the push of the
        bounds that d leaves. So r and its rounding count beside the cost of each of the `unknowns`,
        and not beside forces, which grow without limit where the duals are not unique.
        """
        if not unknowns.size:
            return False
        residuals = self.residuals
        doubts = np.abs(residuals.balance[unknowns]) + EPS * residuals.sizes[unknowns]
        doubts -= _LEAST_SLOPE * np.abs(self.program.cost[unknowns])
        return bool((doubts > 0).any() and (doubts > self._pushes(point)[unknowns]).any())

    def _pushes(self, point: Array) -> Array:
        """The force on each unknown of the constraints that act on it alone."""
        (starts, indices, values), size = self.program.matrix, self.program.cost.size
        is_set = self.program.rows[:, KIND] <= RowKind.BALL
        bounds = size + np.flatnonzero(is_set & (np.diff(starts[size:]) == 1))
        entries = starts[bounds]
        return np.bincount(indices[entries], np.abs(values[entries] * point[bounds]), size)
