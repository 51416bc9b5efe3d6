"""Zero, the squared distance and the general quadratic."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._core import absolute
from .._types import AnyMatrix, Matrix, MatrixLike
from ..operators.adapter import as_linear, diagonal
from ..result import Array
from .base import indicator, spread
from .magnitudes import Magnitudes
from .matrices import symmetric_operator
from .smooth import SmoothFunction
from .smoothing import Smoothing, weighted_squares


class Zero(SmoothFunction):
    """``f(x) = 0``."""

    is_quadratic = True

    def value(self, x: Array) -> float:
        return 0.0

    def gradient(self, x: Array) -> Array:
        return np.zeros(np.shape(x))

    def hessian(self, x: Array) -> AnyMatrix:
        return diagonal(np.zeros(np.size(x)))

    def prox(self, x: Array, step: float = 1.0) -> Array:
        return np.array(x, float)

    def prox_jacobian(self, x: Array, step: float = 1.0) -> AnyMatrix:
        return diagonal(np.ones(np.size(x)))

    def conjugate(self, y: Array) -> float:
        return indicator(not np.any(y))

    def _gradient_sizes(self, x: Array, gradient: Array, sizes: Array) -> Array:
        return np.zeros(sizes.size)

    def _smoothing(self, shape: tuple[int, ...]) -> Smoothing:
        return Smoothing()


class SquaredDistance(SmoothFunction):
    """``f(x) = sum_i weight_i (x_i - center_i)^2 / 2``.

    Parameters
    ----------
    center : float or array_like
        One number for all entries, or one for each.
    weight : float or array_like
        Not negative.
    """

    is_quadratic = True

    def __init__(self, center: ArrayLike = 0.0, weight: ArrayLike = 1.0) -> None:
        self.center = self._adopt("center", _checks.real_array("center", center))
        self.weight = self._adopt("weight", _checks.weights("weight", weight))

    def value(self, x: Array) -> float:
        offset = self._flat(x) - self.center
        return float(offset @ (self.weight * offset)) / 2

    def gradient(self, x: Array) -> Array:
        return (self.weight * (self._flat(x) - self.center)).reshape(np.shape(x))

    def hessian(self, x: Array) -> AnyMatrix:
        return diagonal(spread(self.weight, np.size(x)))

    def prox(self, x: Array, step: float = 1.0) -> Array:
        pull = step * self.weight
        return ((self._flat(x) + pull * self.center) / (1 + pull)).reshape(np.shape(x))

    def prox_jacobian(self, x: Array, step: float = 1.0) -> AnyMatrix:
        return diagonal(1 / (1 + step * spread(self.weight, np.size(x))))

    def conjugate(self, y: Array) -> float:
        y = self._flat(y)
        free = self.weight == 0
        if free.any() and np.any(y * free):
            return math.inf
        return float(y @ (self.center + y / (2 * self.weight + free)))

    def _gradient_sizes(self, x: Array, gradient: Array, sizes: Array) -> Array:
        return self.weight * (sizes + np.abs(self.center))

    def _smoothing(self, shape: tuple[int, ...]) -> Smoothing:
        return Smoothing(weighted_squares(math.prod(shape), self.weight, offset=self.center))


class Quadratic(SmoothFunction):
    """``f(x) = x' Q x / 2 + <q, x>``.

    Parameters
    ----------
    Q : array, sparse matrix or LinearOperator
        Symmetric and positive semidefinite.
    q : array_like, optional
        Zero by default.
    """

    is_quadratic = True

    def __init__(self, Q: MatrixLike, q: ArrayLike | None = None) -> None:
        self._linear = as_linear("Q", Q)
        self.Q = self._linear.source
        rows, columns = self._linear.shape
        if rows != columns:
            raise ValueError(f"Q must be square, but has shape {self._linear.shape}")
        if not self._linear.is_operator:
            _require_symmetric(self.Q)
        self.shape = (columns,)
        self.q = np.zeros(columns) if q is None else _checks.shaped("q", q, self.shape)

    def value(self, x: Array) -> float:
        x = self._flat(x)
        return float(x @ (self._linear.apply(x) / 2 + self.q))

    def gradient(self, x: Array) -> Array:
        return (self._linear.apply(self._flat(x)) + self.q).reshape(np.shape(x))

    def hessian(self, x: Array) -> AnyMatrix:
        matrix = self._linear.matrix
        return symmetric_operator(self.q.size, self._linear.apply) if matrix is None else matrix

    def _gradient_sizes(self, x: Array, gradient: Array, sizes: Array) -> Array:
        return Magnitudes(self._linear).of_rows(sizes) + np.abs(self.q)

    def _smoothing(self, shape: tuple[int, ...]) -> Smoothing:
        return Smoothing(hessian=self._linear, slope=self.q)


def _require_symmetric(Q: Matrix) -> None:
    if isinstance(Q, np.ndarray):
        difference, top = absolute.dense_asymmetry(Q)
    else:
        difference, top = absolute.compressed_asymmetry(Q.indptr, Q.indices, Q.data)
    if difference > 1e-10 * top:
        raise ValueError("Q must be symmetric; (Q + Q.T) / 2 gives the same function")
    if Q.diagonal().min() < -1e-10 * top:
        raise ValueError("Q is not convex: its diagonal has a negative entry")
