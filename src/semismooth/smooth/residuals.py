"""Half a sum of squares, with the Gauss-Newton model of its Hessian."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from .. import _checks, linalg
from ..result import Array
from ..steps.stopping import largest, ratio
from ..steps.trust_region import TrustRegionModel
from .criteria import NewtonStep
from .descent import Criterion, Verdict
from .differences import Differences, SparseDifferences
from .directions import Direction, Mask, equilibrated, with_unit_diagonal
from .objective import EPS, Domain, LinearMap, Objective, Point, lazy
from .steppers import TrustRegion, free_entries
from .user import as_matrix, as_vector, bind, bind_derivative

_SVD_UP_TO = 100  # unknowns; beyond, the normal equations are much faster


class SumOfSquares(Objective):
    def __init__(
        self, domain: Domain, shape: tuple[int, ...], fun: Any, jac: Any, sparsity: Any, args: Any
    ) -> None:
        super().__init__(domain)
        self.fun, self.jac = bind("fun", fun, shape, args), bind_derivative("jac", jac, shape, args)
        self.rows: int | None = None
        self.differences = Differences(self.residuals, domain)
        if self.jac is None:
            self.probe = 1e-5
            if sparsity is not None:
                pattern = _checks.real_matrix("jac_sparsity", sparsity)
                wanted = (self.residuals(domain.start).size, domain.start.size)
                pattern = as_matrix("jac_sparsity", pattern, wanted)
                self.differences = SparseDifferences(self.residuals, domain, pattern)
        self._normal_model = TrustRegionModel()
        self.last_inverse: LinearMap | None = None
        """Solves with the Gauss-Newton matrix that was factorised last."""

    def residuals(self, x: Array) -> Array:
        residuals = as_vector("fun", self.fun(x), self.rows)
        self.rows = residuals.size
        return residuals

    def at(self, x: Array) -> Residuals:
        return Residuals(self, x)

    def calibrate(self, x: Array) -> None:
        if self.jac is None:
            self.differences.calibrate(x)

    def model(self, point: Residuals, weights: Array) -> TrustRegionModel:
        """The Gauss-Newton model in the variables ``x / weights``. A weight of 0 holds an entry."""
        if point.is_small:
            cutoff = 1e-14 if self.jac else 1e-10
            return _SvdModel(point.jacobian * weights, point.residuals, cutoff)
        matrix = equilibrated(point.hessian(), weights)
        if not weights.all():
            matrix = with_unit_diagonal(matrix, weights == 0)
        model = self._normal_model
        model.update(matrix, weights * point.gradient)
        self.last_inverse = lambda vector: weights * model.solve(weights * vector)
        return model


class Residuals(Point):
    objective: SumOfSquares

    def __init__(self, objective: SumOfSquares, x: Array) -> None:
        self.residuals = objective.residuals(x)
        super().__init__(objective, x, 0.5 * float(self.residuals @ self.residuals))

    @lazy
    def jacobian(self) -> Any:
        if self.objective.jac is None:
            return self.objective.differences.jacobian(self.x, self.residuals)
        return as_matrix("jac", self.objective.jac(self.x), (self.residuals.size, self.x.size))

    @property
    def is_small(self) -> bool:
        return self.x.size <= _SVD_UP_TO and not sparse.issparse(self.jacobian)

    @lazy
    def column_norms(self) -> Array:
        jacobian = self.jacobian
        if sparse.issparse(jacobian):
            return np.sqrt(np.bincount(jacobian.indices, jacobian.data**2, self.x.size))
        return np.sqrt(np.einsum("ij,ij->j", jacobian, jacobian))

    @lazy
    def weights(self) -> Array:
        """The scaling that gives the free columns length 1, and the others length 0."""
        norms, free = self.column_norms, free_entries(self)
        return np.where(norms > 0, 1 / norms, 0.0) * (1.0 if free is None else free)

    @lazy
    def gauss_newton_step(self) -> Array:
        try:
            return self.weights * self.objective.model(self, self.weights).step(math.inf).direction
        except linalg.NotPositiveDefinite:
            return np.full(self.x.size, math.nan)

    def differentiate(self) -> Array:
        errors = self.objective.differences.errors
        self.gradient_error = float(np.linalg.norm(errors)) * math.sqrt(2 * self.value)
        return self.jacobian.T @ self.residuals

    @property
    def noise(self) -> float:
        terms = float(np.linalg.norm(self.column_norms * self.x))
        return max(super().noise, 4 * EPS * terms * math.sqrt(2 * self.value))

    def hessian(self) -> Any:
        return self.jacobian.T @ self.jacobian

    def preconditioner(self) -> LinearMap:
        squares = np.where(self.column_norms > 0, self.column_norms, np.inf) ** 2
        return lambda vector: vector / squares


class _SvdModel(TrustRegionModel):
    """The same model from the singular values of J, which does not square its condition number."""

    def __init__(self, jacobian: Array, residuals: Array, cutoff: float) -> None:
        super().__init__()
        if not np.isfinite(jacobian).all():
            raise linalg.NotPositiveDefinite("the Jacobian is not finite")
        # The triangular factor of [J r] holds all that is needed of a tall problem.
        triangle: Any = np.linalg.qr(np.column_stack([jacobian, residuals]), mode="r")
        left, values, right = np.linalg.svd(triangle[:, :-1], full_matrices=False)
        kept = values > cutoff * values[0]
        self._squares, self._basis = values[kept] ** 2, right[kept]
        self._parts = (values * (triangle[:, -1] @ left))[kept]
        self.update(None, self._parts @ self._basis)

    def solve(self, rhs: Array) -> Array:
        return (self._basis @ rhs / (self._squares + self._damping)) @ self._basis

    def _damped(self, damping: float) -> Array:
        self._damping = damping
        return -(self._parts / (self._squares + damping)) @ self._basis


class GaussNewton(Direction):
    """The step that minimises the linearised residuals, found by the point's own linear solver."""

    def propose(self, point: Any, gradient: Array, free: Mask) -> Array:
        return point.gauss_newton_step


class LevenbergMarquardt(TrustRegion):
    def curvatures(self, point: Any) -> Array:
        return point.column_norms**2

    def model(self, point: Any, weights: Array) -> TrustRegionModel:
        return point.objective.model(point, weights)


class GaussNewtonStep(Criterion):
    """With d the Gauss-Newton step, the smaller of ``|d| / |x|`` and ``|Jd| / |r|``.

    The lengths of d and x weigh each entry by its column of J. Where the model is singular at the
    minimiser and the solve stalls, Newton's step decides.
    """

    def __init__(self, start: Point, tol: float) -> None:
        self.tol, self._start, self._newton = tol, start, NewtonStep(start, tol)

    def measure(self, point: Point, previous: Point | None) -> Verdict:
        assert isinstance(point, Residuals)
        if not point.is_small and (inverse := point.objective.last_inverse) is None:
            return Verdict(
                self._error(point, point.weights**2 * point.gradient, 2 * self.tol), point
            )
        step = point.gauss_newton_step if point.is_small else inverse(point.gradient)  # type: ignore[misc]
        if (error := self._error(point, step)) > self.tol:
            return Verdict(error, point)
        if point.objective.jac is None:
            point = point.objective.sharpen(point) or point
        return Verdict(self._confirmed(point), point)

    def final(self, point: Point, *, stalled: bool) -> Verdict:
        if (error := self._confirmed(point)) <= self.tol:
            return Verdict(error, point)
        return self._newton.final(point, stalled=stalled)

    def _confirmed(self, point: Any) -> float:
        """The error of the true step: by a few CG iterations if the last factor allows it."""
        inverse, jacobian = point.objective.last_inverse, point.jacobian
        if not point.is_small and inverse is not None:
            free = point.weights > 0
            solution = linalg.conjugate_gradient(
                lambda vector: free * (jacobian.T @ (jacobian @ vector)),
                free * point.gradient,
                precondition=lambda vector: free * inverse(vector),
                rtol=1e-4,
                max_iter=5,
            )
            if solution.converged:
                return self._error(point, solution.x)
        return self._error(point, point.gauss_newton_step)

    def _error(self, point: Residuals, step: Array, least: float = 0.0) -> float:
        norms, domain = point.column_norms, point.objective.domain
        step = step * (point.weights > 0)
        size = largest(norms * point.x)
        # Residuals that vanish at the origin leave neither length to compare with.
        floor = 1e-4 * min(largest(norms * domain.start), math.sqrt(2 * self._start.value))
        length = max(math.sqrt(2 * point.value), floor)
        offset = ratio(float(np.linalg.norm(point.jacobian @ step)), length)
        return max(min(ratio(largest(norms * step), size), offset), least)
