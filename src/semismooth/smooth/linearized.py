"""Two ways to solve a linearised least-squares problem inside a trust region."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import linalg
from ..result import Array
from ..steps.trust_region import TrustRegionModel
from .directions import equilibrated, with_unit_diagonal

_MOST_ITERATIONS = 5000


class SvdModel(TrustRegionModel):
    """By the singular values of J, which does not square its condition number."""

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


class NormalModel(TrustRegionModel):
    """By the normal equations, which are factorised only when that is the cheaper way.

    Conjugate gradients get the iterations that a factorisation is worth, preconditioned by the last
    factor or, before there is one, by the diagonal.
    """

    _accuracy: float
    _weights: Array

    def __init__(self) -> None:
        super().__init__()
        self._jacobian: Any = None
        self._budget = 30
        self._factor_weights: Array | None = None

    def linearize(
        self, jacobian: Any, norms: Array, gradient: Array, weights: Array, accuracy: float
    ) -> None:
        """Take the variables ``x / weights``. An undamped step for this Jacobian is kept."""
        known = None
        if jacobian is not self._jacobian:
            self._is_factorized = False
        elif self._direction is not None and (self._is_factorized or accuracy >= self._accuracy):
            is_undamped = self._damping <= 1e-12
            known = self._weights * self._direction if is_undamped else None
        self._jacobian, self._norms, self._weights = jacobian, norms, weights
        self._accuracy = accuracy
        self.update(None, weights * gradient)
        if known is not None:
            self._direction = np.where(weights > 0, known / weights, 0.0)

    def solve(self, rhs: Array) -> Array:
        if self._is_factorized:
            return self._precondition(rhs)
        return self._iterate(rhs, self._damping, 0.03).x

    def _precondition(self, rhs: Array) -> Array:
        weights, earlier = self._weights, self._factor_weights
        if earlier is None:
            diagonal = (weights * self._norms) ** 2 + self._damping
            return rhs / np.where(diagonal > 0, diagonal, 1.0)
        change = np.where(weights > 0, earlier / weights, 0.0)
        return change * super().solve(change * rhs) + rhs * (change == 0)

    def _iterate(self, rhs: Array, damping: float, rtol: float) -> linalg.Solution:
        jacobian, transpose, weights = self._jacobian, self._jacobian.T, self._weights
        return linalg.conjugate_gradient(
            lambda v: weights * (transpose @ (jacobian @ (weights * v))) + damping * v,
            rhs,
            precondition=self._precondition,
            rtol=rtol,
            max_iter=self._budget,
        )

    def _damped(self, damping: float) -> Array:
        self._damping, self._is_factorized = damping, False
        solution = self._iterate(self._gradient, damping, self._accuracy)
        if solution.converged:
            return -solution.x
        if self._matrix is None:
            self._matrix = equilibrated(self._jacobian.T @ self._jacobian, self._weights)
            if not self._weights.all():
                self._matrix = with_unit_diagonal(self._matrix, self._weights == 0)
        if self._factor is None:
            # Where the factor fills in, it is worth many more iterations than the first few.
            try:
                self._factor = linalg.analyze(self._matrix)
                worth = min(self._factor.flops / (100 * self._jacobian.size + 1), _MOST_ITERATIONS)
            except MemoryError:
                if self._budget == _MOST_ITERATIONS:
                    raise
                worth = _MOST_ITERATIONS
            if worth > 2 * self._budget:
                self._budget = int(worth)
                return self._damped(damping)
        direction = super()._damped(damping)
        assert self._factor is not None
        self._factor_weights, self._is_factorized = self._weights, True
        self._budget = int(min(self._factor.flops / (1000 * direction.size), 8))
        return direction
