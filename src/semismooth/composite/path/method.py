"""The path-following method on a problem: its history, its answer, and why there is none."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..._run import Run
from ...result import Array, Status
from ..certificate import NOISE, CertificateFloors, CompositeCertificate, CompositeIterate, certify
from ..rays import NoSolution, infeasibility_proof, unboundedness_proof
from ..term import Tangent
from . import auxiliary
from .follower import PathFollower
from .point import ProgramPoint
from .program import NEGLIGIBLE, LiftedProblem, Program
from .system import ShiftLeash

# A path stalls where the constraints leave no interior, or where the minimiser is far along a
# weak direction. Each has its own remedy.
_LEASHES = (ShiftLeash(), ShiftLeash(most_force=1e2), ShiftLeash(reach=1e8))
_NUDGE = 1e-9  # a prox with this relative step clears noise, and adds none

Challenge = Callable[[CompositeCertificate], CompositeCertificate]


class PathMethod:
    """One solve. It is analysed when it is made, so `cost` is known before the first step."""

    def __init__(self, lifted: LiftedProblem, run: Run) -> None:
        self.lifted, self.problem, self.run = lifted, lifted.problem, run
        self.follower = PathFollower(lifted.program)
        self.cost = self.follower.system.factor.cost
        self.order = lifted.units.size
        self._falling = auxiliary.falling_unknowns(lifted.program)
        self._best: ProgramPoint | None = None

    def iterates(
        self, x: Array | None, duals: list[Array] | None, challenge: Challenge
    ) -> Iterator[ProgramPoint | CompositeCertificate | NoSolution]:
        """A rough measure of each iterate, but a certificate for one that meets the tolerance.

        If the path ends short of rounding error, its best point must stand a `challenge`.
        """
        follower, tol = self.follower, self.run.tol
        if x is not None:
            point = self._lifted_start(x, duals)
            start = follower.measured(point)
            yield from self._judged([(start, start.is_solved(tol))])
            if duals is not None:
                yield from self._judged(follower.warm(point, tol))
        for leash in _LEASHES:
            follower.system.leash = leash
            yield from self._judged(follower.cold(tol))
            best = self.best()
            if leash is _LEASHES[0] and (reason := self.diagnosis(best)):
                yield reason
            if best.residual <= tol:
                yield challenge(best)

    def _judged(
        self, points: Iterable[tuple[ProgramPoint, bool]]
    ) -> Iterator[ProgramPoint | CompositeCertificate | NoSolution]:
        tol = self.run.tol
        for now, is_candidate in points:
            is_new = now.step is not None or self._best is None
            self.run.nit += now.step is not None
            if self._best is None or now.error < self._best.error:
                self._best = now
            if is_candidate and (certificate := self.certified(now)).residual <= tol:
                is_open = self.follower.may_hide_ray(now.point, self._falling)
                if is_open and (ray := self._ray()) is not None:
                    yield NoSolution(Status.UNBOUNDED, ray)
                is_spoilt = certificate.error > tol  # the bound is lost to rounding, or too weak
                yield certificate._replace(gap=None) if is_spoilt else certificate
            elif is_new:
                yield now._replace(value=self.lifted.objective(now.value))

    def _lifted_start(self, x: Array, duals: list[Array] | None) -> Array:
        """With the slope of g that balances the others."""
        terms = self.problem.terms[1:]
        duals = [0 * term.b for term in terms] if duals is None else duals
        pull = sum((t.adjoint(v) for t, v in zip(terms, duals, strict=True)), self.problem.cost)
        return self.lifted.lift(x, [-pull, *duals])

    def best(self) -> CompositeCertificate:
        """Of the iterates so far; of 0 if there is none."""
        return self.certified(self._best or self.follower.measured(np.zeros(self.order)))

    def certified(self, now: ProgramPoint) -> CompositeCertificate:
        """The certificate in the problem's own terms, which owes nothing to the program."""
        found = []
        for point in self.follower.cleaned(now.point, self.run.tol):
            is_faint = (self.follower.faint_columns() & self.lifted.is_costless)[
                : self.problem.size
            ]
            zero = self.lifted.height * self.follower.faint_value()
            iterate = self._iterate(point)._replace(step=now.step, size=self.order)
            floors = CertificateFloors(NEGLIGIBLE, np.where(is_faint, math.inf, 0.0), zero)
            found.append(certify(self.problem, iterate, floors))
            if found[-1].residual <= self.run.tol:
                break
        return min(found, key=lambda certificate: certificate.residual)

    def _iterate(self, point: Array) -> CompositeIterate:
        """x passes through the prox of what acts on it directly, g last, so that it is exact."""
        (x, duals), terms = self.lifted.lower(point), self.problem.terms
        for term, v in zip(reversed(terms), reversed(duals), strict=True):
            if term.linear is None and not term.is_smooth:
                z, top = x - term.b, np.abs(v).max()
                if top and not term.function.separable:
                    step = _NUDGE * np.abs(z).max() / top or 1 / top
                    x = term.split(z + step * v, step).z + term.b
                elif term.is_set and (term is terms[0] or not term.b.any()):
                    x = term.split(z, 1.0).z
        return CompositeIterate(
            x, [Tangent(t.argument(x), v) for t, v in zip(terms, duals, strict=True)]
        )

    def diagnosis(self, best: CompositeCertificate) -> NoSolution | None:
        """A checked proof that the problem has no solution, not even to within `tol`."""
        lifted, tol = self.lifted, self.run.tol

        def contradiction(point: Array) -> Array | None:
            return infeasibility_proof(self.problem, lifted.lower(point)[1][1:])

        proof, nearest = None, None
        if not best.residual <= tol:
            proof, nearest = self._search(auxiliary.least_violation(lifted.program), contradiction)
        if proof is not None:
            return NoSolution(Status.INFEASIBLE, proof)
        # A ray proves nothing without a point to start from.
        is_feasible = best.infeasibility <= tol or (nearest is not None and nearest.value <= tol**2)
        if is_feasible and (proof := self._ray()) is not None:
            return NoSolution(Status.UNBOUNDED, proof)
        return None

    def _ray(self) -> Array | None:
        size, program = self.problem.size, self.lifted.program
        units = self.lifted.units[:size]

        def descent(point: Array) -> Array | None:
            return unboundedness_proof(self.problem, point[:size] * units, units)

        if not self._falling.size:
            return None
        return self._search(auxiliary.steepest_ray(program), descent)[0]

    def _search(
        self, program: Program, prove: Callable[[Array], Array | None]
    ) -> tuple[Array | None, ProgramPoint | None]:
        """What `prove` makes of the solution of an auxiliary program, and that solution."""
        follower, best = PathFollower(program), None
        for now, is_candidate in follower.cold(NOISE):
            best = now if best is None or now.error < best.error else best
            if is_candidate or now.settled:
                for point in follower.cleaned(now.point, NOISE):
                    if (proof := prove(point)) is not None:
                        return proof, now
            if (is_candidate and now.sides is None) or self.run.elapsed >= self.run.max_time:
                break
        return None, best
