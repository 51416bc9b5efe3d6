"""The solve on one mesh, free or with volumes held, under the user's run."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._run import Run
from ...result import Array, Status
from ...smooth.constrained.lagrangian import augmented_lagrangian
from ...smooth.objective import SmoothPoint
from ...smooth.unconstrained.descent import DescentOutcome, descend
from ...smooth.unconstrained.directions import LBFGS, DescentDirection, SteepestDescent
from ...smooth.unconstrained.steppers import LineSearch
from .distances import ImageDistance
from .energy import DeformationEnergy, DeformedPoint
from .grid import CellGrid
from .regularizers import DiffusionRegularizer
from .secant import PlainGaussNewton, SecantGaussNewton
from .state import MeshState
from .stopping import GaussNewtonPromise, deformed
from .systems import FactorizedSystem, GaussNewtonSystem, MultigridSystem, SwitchingSystem
from .volumes import HeldPoint, VolumeConstraints, VolumeLagrangian, VolumeSubproblems

_DIRECT_UP_TO = 1200  # cells; beyond, multigrid is faster unless the problem is stiff
_COARSE_STEPS = 30  # a coarse mesh only gives a start
_COARSE_TOL = 3e-3
_INNER_STEPS = 10  # between two updates of the multipliers
_UPDATES = {False: 6, True: 200}  # of the multipliers, on a coarse mesh and on the final one


class DescentMethod(NamedTuple):
    direction: Callable[[], DescentDirection]
    rule: str
    effort: int
    """How many of its steps count as one of Gauss-Newton's."""


METHODS = {
    "gauss-newton": DescentMethod(PlainGaussNewton, "armijo", 1),
    "lbfgs": DescentMethod(LBFGS, "wolfe", 5),
    "gradient": DescentMethod(SteepestDescent, "armijo", 20),
}


class RelayedRun(Run):
    """An inner solve, whose steps the user's run counts, records and may stop.

    `shown` turns an iterate into the user's x, and `unit` a value into the user's.
    """

    def __init__(
        self,
        solver: MeshSolver,
        tol: float,
        limit: int,
        shown: Callable[[Array], Array],
        unit: float,
        gives_up: Callable[[], bool] = bool,
    ) -> None:
        super().__init__(tol=tol, max_iter=limit, threads=1, quiet=True)
        self.solver, self.shown, self.unit, self.gives_up = solver, shown, unit, gives_up

    def record(self, x: Array, *, value: float, residual: float, step: float) -> Status | None:  # type: ignore[override]
        solver, run = self.solver, self.solver.run
        if self.nit or not run.rows:
            run.nit += self.nit > 0
            solver.stopped = run.record(
                lambda: self.shown(x),
                value=self.unit * value,
                residual=residual,
                step=step,
                size=x.size,
                converged=False,
            )
        return Status.CONVERGED if residual <= self.tol else solver.stopped or self.limit()

    def limit(self) -> Status | None:
        return Status.STALLED if self.gives_up() else super().limit()


class _MultiplierRun(Run):
    """The multiplier updates on one mesh, which end when the user's run does."""

    def __init__(self, solver: MeshSolver, limit: int) -> None:
        super().__init__(tol=1e-6, max_iter=limit, threads=1, quiet=True)
        self.solver = solver

    def limit(self) -> Status | None:
        return self.solver.interrupted() or super().limit()


@dataclass
class MeshSolver:
    run: Run
    finest: CellGrid
    method: str
    mask: Array | None
    """The pixels whose volume is held."""
    mu: float | None
    stopped: Status | None = None
    """The limit of the user's that has been reached."""

    def interrupted(self) -> Status | None:
        if self.stopped is None and self.run.elapsed >= self.run.max_time:
            self.stopped = Status.MAX_TIME
        return self.stopped

    def in_pixels(self, mesh: CellGrid, x: Array) -> Array:
        u = mesh.along(x.reshape(mesh.field_shape), mesh.interpolation_to(self.finest))
        return u / mesh.column(self.finest.spacing)

    def solve(
        self,
        distance: ImageDistance,
        regularizer: DiffusionRegularizer,
        state: MeshState,
        *,
        is_final: bool,
        may_stiffen: bool,
    ) -> DescentOutcome:
        """Minimise from `state`. If alpha `may_stiffen`, give up on cells that stay crushed."""
        energy = DeformationEnergy(distance, self._system(regularizer, distance.grid), state.matrix)
        point, mask = energy.at(state.u.ravel()), self.mask
        if mask is not None and not is_final:
            mask = self.finest.resample(mask.astype(float), state.grid, 0.3) > 0.5
        if mask is not None and mask.any():
            return self._constrained(point, mask, state, is_final=is_final)
        tol, limit = (self.run.tol, self.run.max_iter) if is_final else (_COARSE_TOL, _COARSE_STEPS)
        return self._minimize(point, tol, limit, is_final=is_final, may_stiffen=may_stiffen)

    def _system(self, regularizer: DiffusionRegularizer, pixels: CellGrid) -> GaussNewtonSystem:
        if pixels.ndim == 3:
            return MultigridSystem(regularizer, self.interrupted)
        if regularizer.grid.size <= _DIRECT_UP_TO or self.mask is not None:
            return FactorizedSystem(regularizer, pixels.shape)
        return SwitchingSystem(regularizer, pixels.shape, self.interrupted)

    def _minimize(
        self, point: SmoothPoint, tol: float, limit: int, *, is_final: bool, may_stiffen: bool
    ) -> DescentOutcome:
        if self.stopped:
            return DescentOutcome(self.stopped, point, math.inf)
        assert isinstance(point, DeformedPoint | HeldPoint)
        energy, method = deformed(point).objective, METHODS[self.method]
        direction, is_newton = method.direction(), method.direction is PlainGaussNewton
        if method.direction is LBFGS:
            energy.frozen = point.linearize().precondition
        elif is_newton and isinstance(point, DeformedPoint) and not energy.distance.is_plain:
            direction = SecantGaussNewton(energy)
        criterion = GaussNewtonPromise(energy, tol, is_newton=is_newton, is_final=is_final)
        relay = RelayedRun(
            self,
            tol,
            method.effort * limit,
            lambda x: self.in_pixels(energy.grid, x),
            energy.distance.unit / energy.grid.size,
            lambda: may_stiffen and criterion.stays_crushed,
        )
        return descend(point, LineSearch(direction, method.rule), criterion, relay)

    def _constrained(
        self, point: DeformedPoint, mask: Array, state: MeshState, *, is_final: bool
    ) -> DescentOutcome:
        energy, unit = point.objective, point.objective.distance.unit
        volumes, known = VolumeConstraints(state.grid, mask), state.multipliers
        multipliers = np.zeros(volumes.chosen.size) if known is None else known[mask] / unit
        # Multipliers from a coarser grid are near enough for a stiff penalty to do no harm.
        usual = (10 if known is None else 100) * energy.stiffness
        mu = self.mu / unit if self.mu and known is None else usual
        merit = VolumeLagrangian(energy, volumes, mu, multipliers)

        def minimize(start: SmoothPoint, tol: float) -> DescentOutcome:
            return self._minimize(start, tol, _INNER_STEPS, is_final=is_final, may_stiffen=False)

        subproblems = VolumeSubproblems(
            minimize, self.run.tol, usual, self.interrupted, is_final=is_final
        )
        # Only a factorisation is as fast with a stiff penalty as with a mild one.
        is_cheap = isinstance(energy.system, FactorizedSystem) and self.method != "gradient"
        status, last, assessment = augmented_lagrangian(
            merit.combine(point, volumes.values(point.x)),
            subproblems,
            _MultiplierRun(self, _UPDATES[is_final]),
            largest_mu=(1e4 if is_cheap else 100) * energy.stiffness,
        )
        state.multipliers = np.zeros(state.grid.shape)
        state.multipliers[mask] = unit * last.multipliers
        if is_final and status is not Status.CONVERGED and subproblems.restored is None:
            subproblems.restore(last)
        if status is Status.INFEASIBLE:  # the identity is feasible
            status = Status.STALLED
        return DescentOutcome(status, subproblems.restored or last.base, assessment.residual)
