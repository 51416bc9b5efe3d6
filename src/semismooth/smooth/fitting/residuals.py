"""Half a sum of squares, with the Gauss-Newton model of its Hessian."""

from __future__ import annotations

import math
from typing import cast

import numpy as np
from scipy import sparse

from ... import _checks, linalg
from ..._core import gram
from ..._types import Matrix, MatrixLike, UserFunction
from ...operators.adapter import to_array
from ...result import EPS, Array, LinearMap
from ...steps.stopping import largest, ratio
from ...steps.trust_region import TrustRegionModel
from ..derivatives.differences import Differences, SparseDifferences
from ..objective import Domain, SmoothObjective, SmoothPoint, lazy
from ..unconstrained.criteria import NewtonStepCriterion, is_creeping
from ..unconstrained.descent import Criterion, Verdict
from ..unconstrained.directions import DescentDirection, Mask, equilibrated
from ..unconstrained.refutation import (
    SLACK,
    SMALL,
    LowerPointSearch,
    is_on_plateau,
    is_worth_a_search,
)
from ..unconstrained.steppers import LineSearch, TrustRegion, free_entries
from ..user import as_matrix, as_vector, bind, bind_derivative
from .linearized import BandedModel, NormalModel, SvdModel

_SVD_UP_TO = 100  # unknowns; beyond, the normal equations are much faster
_FADED, _TURNED = 0.1, 0.9  # a column's length and cosine, against itself before a step


class SumOfSquares(SmoothObjective):
    def __init__(
        self,
        domain: Domain,
        shape: tuple[int, ...],
        fun: UserFunction,
        jac: object,
        sparsity: MatrixLike | None,
        args: object,
        threads: int,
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
        self._normal_model = NormalModel(threads)

    def residuals(self, x: Array) -> Array:
        residuals = as_vector("fun", self.fun(x), self.rows)
        self.rows = residuals.size
        return residuals

    def at(self, x: Array) -> ResidualPoint:
        return ResidualPoint(self, x)

    def fields(self) -> tuple[list[LinearMap], list[LinearMap]]:
        return [self.residuals], []

    def first_point(self) -> ResidualPoint:
        if self.jac is None:
            return cast(ResidualPoint, super().first_point())
        return self.at(self.domain.start)

    def calibrate(self, x: Array) -> None:
        if self.jac is None:
            self.differences.calibrate(x)

    def model(
        self, point: ResidualPoint, weights: Array, accuracy: float = 1e-2
    ) -> TrustRegionModel:
        """The Gauss-Newton model in the variables ``x / weights``. A weight of 0 holds an entry."""
        if point.is_small:
            errors = largest(self.differences.errors * weights)
            cutoff = 1e-14 if self.jac else min(max(10 * errors, 1e-11), 1e-6) if errors else 1e-8
            return SvdModel(point.jacobian * weights, point.residuals, cutoff)
        if point.banded_step is not None:
            return BandedModel(point.jacobian, point.gradient, weights, point.banded_step)
        parts = point.jacobian, point.column_norms, point.gradient
        self._normal_model.linearize(*parts, weights, accuracy)
        return self._normal_model


class ResidualPoint(SmoothPoint):
    objective: SumOfSquares

    def __init__(self, objective: SumOfSquares, x: Array) -> None:
        self.residuals = objective.residuals(x)
        super().__init__(objective, x, 0.5 * float(self.residuals @ self.residuals))

    @lazy
    def jacobian(self) -> Matrix:
        if self.objective.jac is None:
            return self.objective.differences.jacobian(self.x, self.residuals)
        return as_matrix("jac", self.objective.jac(self.x), (self.residuals.size, self.x.size))

    @property
    def is_small(self) -> bool:
        return self.x.size <= _SVD_UP_TO and not sparse.issparse(self.jacobian)

    @property
    def is_nearly_singular(self) -> bool:
        """Whether the Gauss-Newton model is too weak in some direction to rule out a saddle."""
        matrix = equilibrated(to_array(self.jacobian.T @ self.jacobian), self.weights)
        return bool(np.linalg.eigvalsh(matrix)[0] < 1e-8)

    @lazy
    def column_norms(self) -> Array:
        jacobian = self.jacobian
        if _checks.is_sparse(jacobian):
            return np.sqrt(gram.diagonal(jacobian.indices, jacobian.data, self.x.size))
        return np.sqrt(np.einsum("ij,ij->j", jacobian, jacobian))

    @lazy
    def weights(self) -> Array:
        """The scaling that gives the free columns length 1, and the others length 0."""
        norms, free = self.column_norms, free_entries(self)
        return np.where(norms > 0 if free is None else free & (norms > 0), 1 / norms, 0.0)

    @lazy
    def banded_step(self) -> Array | None:
        """The exact Gauss-Newton step, if J'J has few bands and is clearly not singular."""
        try:
            model = BandedModel(self.jacobian, self.gradient, self.weights)
            return self.weights * model.step(math.inf).direction
        except linalg.NotPositiveDefinite:
            return None

    @lazy
    def gauss_newton_step(self) -> Array:
        return self.undamped_step(self.weights)

    def undamped_step(self, weights: Array, accuracy: float = 1e-2) -> Array:
        """A weight of 0 holds an entry."""
        if weights is self.weights and self.banded_step is not None:
            return self.banded_step
        try:
            model = self.objective.model(self, weights, accuracy)
            return weights * model.step(math.inf).direction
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

    def preconditioner(self) -> LinearMap:
        squares = np.where(self.column_norms > 0, self.column_norms, np.inf) ** 2
        return lambda vector: vector / squares


class GaussNewton(DescentDirection):
    """The step that minimises the linearised residuals, found by the point's own linear solver."""

    def propose(self, point: SmoothPoint, gradient: Array, free: Mask) -> Array:
        assert isinstance(point, ResidualPoint)
        if free is None or free[point.weights > 0].all():
            return point.gauss_newton_step
        return point.undamped_step(point.weights * free)


def overreach(point: SmoothPoint, new: SmoothPoint) -> Array | None:
    """The unknowns that moved by more than their size, and whose column of J faded or turned.

    Such a step can lower the value as predicted, and yet leave a rate where it has no effect.
    """
    assert isinstance(point, ResidualPoint) and isinstance(new, ResidualPoint)
    is_far = np.abs(new.x - point.x) > point.objective.domain.sizes(point.x)
    if not (point.is_small and is_far.any()):
        return None
    before, after = point.column_norms, new.column_norms
    overlap = np.einsum("ij,ij->j", point.jacobian, new.jacobian)
    is_far &= (after < _FADED * before) | (overlap < _TURNED * before * after)
    return is_far if is_far.any() else None


class DampedGaussNewton(LineSearch):
    """Armijo's rule, from a step that is shortened until it does not `overreach`."""

    def __init__(self) -> None:
        super().__init__(GaussNewton(), "armijo")

    def advance(self, point: SmoothPoint) -> SmoothPoint | None:
        self._share = 1.0
        while (new := super().advance(point)) and (far := overreach(point, new)) is not None:
            excess = largest(((new.x - point.x) / point.objective.domain.sizes(point.x))[far])
            self._share *= (self.length or 1.0) / max(excess, 2.0)
        return new

    def _direction(self, point: SmoothPoint, free: Mask) -> Array:
        return self._share * super()._direction(point, free)


class LevenbergMarquardt(TrustRegion):
    def overreach(self, point: SmoothPoint, new: SmoothPoint) -> Array | None:
        return overreach(point, new)

    def first_radius(self, point: SmoothPoint, size: float, slope: float) -> float:
        # A timid first step costs a large problem dearly.
        return max(size, slope) if cast(ResidualPoint, point).is_small else math.inf

    def curvatures(self, point: SmoothPoint) -> Array:
        return cast(ResidualPoint, point).column_norms ** 2

    def model(self, point: SmoothPoint, weights: Array) -> TrustRegionModel:
        assert isinstance(point, ResidualPoint)
        return point.objective.model(point, weights)


class GaussNewtonCriterion(Criterion):
    """With d the Gauss-Newton step, the smaller of ``|d| / |x|`` and ``|Jd| / |r|``.

    The lengths of d and x weigh each entry by its column of J. The first ratio counts on the terms
    of `NewtonStepCriterion`, which decides where the solve stalls because the model is singular.
    """

    def __init__(self, start: SmoothPoint, tol: float, fall: float) -> None:
        self.tol, self._newton = tol, NewtonStepCriterion(start, tol, fall=fall)

    def measure(self, point: SmoothPoint, previous: SmoothPoint | None) -> Verdict:
        assert isinstance(point, ResidualPoint)
        if (error := self._error(point, point.gauss_newton_step)) > self.tol:
            if point.objective.jac is None and is_creeping(point, previous, self.tol):
                point = point.objective.sharpen(point) or point
            return Verdict(error, point)
        if point.objective.jac is None:
            point = point.objective.sharpen(point) or point
        return self._verdict(point, stalled=False)

    def final(self, point: SmoothPoint, *, stalled: bool) -> Verdict:
        verdict = self._verdict(point, stalled=stalled)
        if verdict.residual <= self.tol or verdict.point is not point or is_on_plateau(point):
            return verdict
        return self._newton.final(point, stalled=stalled)

    def _verdict(self, point: SmoothPoint, *, stalled: bool) -> Verdict:
        assert isinstance(point, ResidualPoint)
        weights = point.weights
        step = point.gauss_newton_step if point.is_small else point.undamped_step(weights, 1e-5)
        error, lower = self._error(point, step, stalled), None
        if error <= self.tol and point.value and is_worth_a_search(point):
            search = LowerPointSearch(point, self.tol, self._newton.fall(point))
            if stalled or largest(step / point.objective.domain.own_sizes(point.x)) > 10 * self.tol:
                lower = search.by_steps([GaussNewton()])
            lower = lower or search.along_axes()
            if lower is None and point.x.size <= SMALL and point.is_nearly_singular:
                lower = search.along_valleys(GaussNewton)
        return self._newton.verdict(error, point, lower)

    def _error(self, point: ResidualPoint, step: Array, stalled: bool = False) -> float:
        norms, domain = point.column_norms, point.objective.domain
        size = largest(norms * point.x)
        # Residuals that vanish at the origin leave neither length to compare with.
        floor = 1e-4 * min(largest(norms * domain.start), math.sqrt(2 * self._newton.first_value))
        length = max(math.sqrt(2 * point.value), floor)
        relative = ratio(largest(norms * step), size)
        rough = min(relative, ratio(math.sqrt(abs(point.gradient @ step)), length))
        if rough > 100 * self.tol and not point.is_small:  # g'd = -|Jd|^2, but for rounding
            return rough
        change, whole = (float(np.linalg.norm(point.jacobian @ v)) for v in (step, point.x))
        # An x that is long only in directions that J ignores must not make the step look short.
        relative = max(relative, ratio(change, whole + 1e-6 * size))
        if domain.spans is not None:
            relative = max(relative, largest(step / domain.yardsticks(point.x, self.tol)))
        if not stalled:
            relative = max(relative, ratio(change, SLACK * math.sqrt(self._newton.fall(point))))
        return min(relative, ratio(change, length))
