"""The Newton terms of a fidelity behind an operator: ``A' curvature A`` couples the pixels."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .... import linalg
from ...._run import Run
from ...._threads import blas_threads
from ....operators.adapter import diagonal
from ....result import Array
from ...engine.newton import DataHessian, Linearization, SmoothingStep
from ...engine.newton_system import FactorizedNewtonSystem
from ..kinks import KinkedQuadratic, bound_kinks
from .iterations import first_step

if TYPE_CHECKING:
    from .model import IndirectModel

_MOST_DIRECT = 600  # unknowns in a separator up to which the coupling is factorised too
_MOST_CG_STEPS = 300
_STEP_COST, _CG_SLOWDOWN = 6.0, 3.0  # measured on blurs of 128 x 128 pixels
_CG_TOLERANCE = 0.05
_USUAL_STEP = 30.0  # the first step at the weakest weight for which that slowdown holds


def factorised_reach(model: IndirectModel) -> list[int] | None:
    """That of the coupling, if it is short enough to be factorised."""
    reach = np.clip(model.forward.reach, 1, model.tv.grid)
    separator = math.prod(model.tv.shape) // max(model.tv.grid) * reach.max()
    return reach.tolist() if separator <= _MOST_DIRECT else None


def relative_newton_cost(model: IndirectModel) -> float:
    """Beside that of denoising on the same grid.

    What the operator hides is held by the weight alone, so a weaker one worsens the condition. The
    steps of CG grow with its root, as the step of the first-order method does.
    """
    slowdown = _CG_SLOWDOWN * max(first_step(model) / _USUAL_STEP, 1.0)
    return (_STEP_COST + model.product_cost / 4) * (1 if factorised_reach(model) else slowdown)


class CoupledSystem:
    """A wide coupling would fill the factor, so it is left to CG, preconditioned by the rest."""

    def __init__(self, model: IndirectModel, run: Run) -> None:
        tv = self._tv = model.tv
        self._forward, self._run = model.forward, run
        reach = factorised_reach(model)
        self._matrix = None if reach is None else model.forward.matrix()
        self._system = FactorizedNewtonSystem(tv, reach or 1)
        self._length = model.forward.column_length()
        self.curvature = np.ones(model.forward.data_shape)

    def coupling(self, d: Array) -> Array:
        return self._forward.adjoint(self.curvature * self._forward.apply(d))

    def update(self, blocks: Array, hessian: DataHessian) -> None:
        if self._matrix is not None:
            gram = self._matrix.T @ (diagonal(self.curvature) @ self._matrix)
            self._system.update(blocks, gram + diagonal(np.broadcast_to(hessian, self._tv.shape)))
            return
        # For the coupling in the preconditioner: between its diagonal and its norm.
        self._stand_in = self._length * float(self.curvature.mean())
        self._system.update(blocks, hessian + self._stand_in)
        self._rest = self._system.assemble(blocks, hessian).copy()

    def _apply(self, d: Array) -> Array:
        return self.coupling(d) + (self._rest @ d.ravel()).reshape(d.shape)

    def solve(self, rhs: Array) -> Array:
        first = self._system.solve(rhs)
        if self._matrix is not None:
            return first
        with blas_threads(1):  # or its sums would depend on the threads
            correction = linalg.conjugate_gradient(
                self._apply,
                self._stand_in * first - self.coupling(first),
                precondition=self._system.solve,
                rtol=_CG_TOLERANCE,
                max_iter=_MOST_CG_STEPS,
                stop=lambda _: self._run.limit(),
            )
        return first + correction.x


class CoupledFit(KinkedQuadratic):
    """The fidelity and the limits. It tells `system` the curvature at each point."""

    def __init__(self, model: IndirectModel, system: CoupledSystem, u: Array, p: Array) -> None:
        self._model, self._system = model, system
        gradient, tv = model.gradient(u), model.tv
        # Counts can pull a pixel down with their whole slope of 1, wherever they start.
        pull = max(float(np.abs(gradient).max()), 0.0 if model.fidelity.is_quadratic else 1.0)
        kinks = bound_kinks(model, 2 * pull + tv.dual_size, gradient + tv.adjoint(p))
        super().__init__(tv, model.gradient, 0.0, kinks)

    def linearize(self, u: Array, smoothing: SmoothingStep) -> Linearization:
        self._system.curvature = self._model.fidelity.curvature(self._model.forward.apply(u))
        return super().linearize(u, smoothing)

    def along(self, u: Array, d: Array, smoothing: float) -> Callable[[float], float]:
        apply, tangent = self._model.forward.apply, super().along(u, d, smoothing)
        remainder = self._model.fidelity.remainder(apply(u), apply(d))
        return lambda t: tangent(t) + remainder(t)
