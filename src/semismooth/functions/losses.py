"""Losses of a linear model: ``sum_i s_i phi(a_i . u, b_i)`` over the rows of ``A``."""

from __future__ import annotations

import abc
import functools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .. import _checks
from .._types import AnyMatrix, MatrixLike, Real
from ..operators.adapter import as_linear
from ..result import Array
from .magnitudes import Magnitudes
from .matrices import symmetric_operator
from .smooth import SmoothFunction
from .smoothing import RowKind, Smoothing, rows, weighted_squares


class LinearLoss(SmoothFunction):
    """``sum_i s_i phi(z_i, b_i)`` with ``z = A u``. The ``row_`` methods include the factor s."""

    def __init__(
        self, A: MatrixLike, b: ArrayLike, sample_weight: ArrayLike | None, *, name: str = "b"
    ) -> None:
        self.linear = as_linear("A", A)
        self.A = self.linear.source
        self.shape = self.linear.input_shape
        self.b = self._per_row(name, _checks.real_array(name, b))
        self.sample_weight: Array | None = None
        self.scale: Array | float = 1.0
        """The factor s: the sample weights times the loss's own constant."""
        if sample_weight is not None:
            weights = _checks.weights("sample_weight", sample_weight)
            weights = weights if weights.ndim else np.full(self.b.size, weights)
            self.scale = self.sample_weight = self._per_row("sample_weight", weights)
            if not weights.any():
                raise ValueError("sample_weight is zero everywhere")

    def _per_row(self, name: str, data: Array) -> Array:
        if not _checks.same_layout(data.shape, self.linear.output_shape):
            raise ValueError(
                f"{name} must have an entry for each of the {self.linear.shape[0]} rows of A, "
                f"but has shape {data.shape}"
            )
        return data.ravel()

    @abc.abstractmethod
    def row_value(self, z: Array) -> Array:
        """Each row's loss at the predictions `z`."""

    @abc.abstractmethod
    def row_derivative(self, z: Array) -> Array:
        """The derivative of each row's loss."""

    @abc.abstractmethod
    def row_curvature(self, z: Array) -> Array:
        """The second derivative of each row's loss."""

    @abc.abstractmethod
    def _unit_conjugate(self, y: Array) -> Array:
        """The conjugate of phi."""

    @abc.abstractmethod
    def _rows(self) -> Array:
        """The losses as a table of rows with barriers."""

    def _smoothing(self, shape: tuple[int, ...]) -> Smoothing:
        def lift(x: Array, v: Array) -> tuple[Array, Array]:
            return np.empty(0), self.row_derivative(self.linear.apply(x))

        return Smoothing(self._rows(), self.linear, lift=lift)

    def row_conjugate(self, y: Array) -> Array:
        """The conjugate of each row's loss; infinite outside its domain."""
        values = self.scale * self._unit_conjugate(self.per_unit(y))
        return np.where(np.equal(self.scale, 0) & (y != 0), math.inf, values)

    def row_gap(self, z: Array, y: Array) -> Array:
        """Each row's Fenchel-Young gap ``loss(z) + conjugate(y) - y z``."""
        return self.row_value(z) + self.row_conjugate(y) - y * z

    def row_secant(self, z: Array, y: Array) -> Array:
        """The curvature for a Newton step, given an estimate y of the optimal derivatives.

        It equals `row_curvature` when y is the derivative at z.
        """
        return self.row_curvature(z)

    def per_unit(self, y: Array) -> Array:
        """``y / s``, and 0 in the rows without weight."""
        return y / self._divisor

    @functools.cached_property
    def _divisor(self) -> Array:
        return np.where(np.equal(self.scale, 0), math.inf, self.scale)

    def _predict(self, x: Array) -> Array:
        return self.linear.apply(self._flat(x))

    def value(self, x: Array) -> float:
        return float(self.row_value(self._predict(x)).sum())

    def gradient(self, x: Array) -> Array:
        return self.linear.adjoint(self.row_derivative(self._predict(x))).reshape(np.shape(x))

    def _gradient_sizes(self, x: Array, gradient: Array, sizes: Array) -> Array:
        z, magnitudes = self._predict(x), Magnitudes(self.linear)
        bend = self.row_curvature(z) * magnitudes.of_rows(sizes)
        return magnitudes.of_columns(np.abs(self.row_derivative(z)) + bend)

    def hessian(self, x: Array) -> AnyMatrix:
        linear, curvature = self.linear, self.row_curvature(self._predict(x))
        if linear.matrix is not None:
            return linear.gram(curvature)
        return symmetric_operator(np.size(x), lambda d: linear.adjoint(curvature * linear.apply(d)))


class LeastSquares(LinearLoss):
    """``f(u) = sum_i s_i (a_i . u - b_i)^2 / 2``.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator
        Its rows are the ``a_i``.
    b : array_like
        An observation for each row.
    sample_weight : array_like, optional
        The weights s; 1 by default.
    """

    is_quadratic = True

    def __init__(
        self, A: MatrixLike, b: ArrayLike, *, sample_weight: ArrayLike | None = None
    ) -> None:
        super().__init__(A, b, sample_weight)

    def row_value(self, z: Array) -> Array:
        return self.scale / 2 * (z - self.b) ** 2

    def row_derivative(self, z: Array) -> Array:
        return self.scale * (z - self.b)

    def row_curvature(self, z: Array) -> Array:
        return np.full(z.shape, self.scale)

    def row_gap(self, z: Array, y: Array) -> Array:
        return self.scale / 2 * (z - self.b - self.per_unit(y)) ** 2

    def _unit_conjugate(self, y: Array) -> Array:
        return y * (y / 2 + self.b)

    def _rows(self) -> Array:
        return weighted_squares(self.b.size, self.scale, offset=self.b)


class RobustLoss(LinearLoss):
    """``f(u) = sum_i s_i phi(a_i . u - b_i)``, with ``phi(r) = 2 (sqrt(rho + r^2/2) - sqrt(rho))``.

    It is quadratic for small residuals and linear for large ones, so outliers count less.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator
        Its rows are the ``a_i``.
    b : array_like
        An observation for each row.
    rho : float
        Positive. The loss turns linear near ``|r| = sqrt(2 rho)``.
    sample_weight : array_like, optional
        The weights s are these divided by their sum; 1/m for m rows by default.
    """

    def __init__(
        self,
        A: MatrixLike,
        b: ArrayLike,
        rho: Real = 1.0,
        *,
        sample_weight: ArrayLike | None = None,
    ) -> None:
        super().__init__(A, b, sample_weight)
        self.rho = _checks.number("rho", rho, positive=True)
        weights = self.sample_weight
        self.scale = 1 / self.b.size if weights is None else weights / weights.sum()

    def _root(self, z: Array) -> Array:
        return np.sqrt(self.rho + (z - self.b) ** 2 / 2)

    def row_value(self, z: Array) -> Array:
        return self.scale * (z - self.b) ** 2 / (self._root(z) + math.sqrt(self.rho))

    def row_derivative(self, z: Array) -> Array:
        return self.scale * (z - self.b) / self._root(z)

    def row_curvature(self, z: Array) -> Array:
        return self.scale * self.rho / self._root(z) ** 3

    def row_gap(self, z: Array, y: Array) -> Array:
        conjugate = self.scale * self._centred_conjugate(self.per_unit(y))
        return self.row_value(z) + conjugate - y * (z - self.b)

    def row_secant(self, z: Array, y: Array) -> Array:
        # Linearises root * y = residual in both unknowns (Chan, Golub and Mulet). The curvature
        # itself vanishes at large residuals, where a plain Newton step overshoots without bound.
        root, slope = self._root(z), self.per_unit(y).clip(-math.sqrt(2), math.sqrt(2))
        share = np.maximum(1 - slope * (z - self.b) / (2 * root), self.rho / root**2)
        return self.scale * share / root

    def _unit_conjugate(self, y: Array) -> Array:
        return y * self.b + self._centred_conjugate(y)

    def _rows(self) -> Array:
        limit, width = math.sqrt(2) * self.scale, math.sqrt(2 * self.rho)
        return rows(RowKind.HYPERBOLIC, self.b.size, -limit, limit, offset=self.b, width=width)

    def _centred_conjugate(self, y: Array) -> Array:
        room = 1 - y**2 / 2
        inside = math.sqrt(self.rho) * y**2 / (1 + np.sqrt(np.maximum(room, 0)))
        return np.where(room >= -1e-15, inside, math.inf)


class LogisticLoss(LinearLoss):
    """``f(u) = sum_i s_i log(1 + exp(-y_i a_i . u))``.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator
        Its rows are the ``a_i``.
    y : array_like
        Labels: -1 and 1, or 0 and 1. The attribute ``b`` holds them as -1 and 1.
    sample_weight : array_like, optional
        The weights s; 1 by default.
    """

    def __init__(
        self, A: MatrixLike, y: ArrayLike, *, sample_weight: ArrayLike | None = None
    ) -> None:
        super().__init__(A, y, sample_weight, name="y")
        if not (np.isin(self.b, (-1, 1)).all() or np.isin(self.b, (0, 1)).all()):
            raise ValueError("y must hold the labels -1 and 1, or 0 and 1")
        self.b = np.where(self.b > 0, 1.0, -1.0)

    def row_value(self, z: Array) -> Array:
        return -self.scale * special.log_expit(self.b * z)

    def row_derivative(self, z: Array) -> Array:
        return -self.scale * self.b * special.expit(-self.b * z)

    def row_curvature(self, z: Array) -> Array:
        return self.scale * special.expit(z) * special.expit(-z)

    def _unit_conjugate(self, y: Array) -> Array:
        share = -self.b * y
        p = share.clip(0, 1)
        entropy = special.xlogy(p, p) + special.xlog1py(1 - p, -p)
        return np.where(np.abs(share - p) <= 1e-15, entropy, math.inf)

    def _rows(self) -> Array:
        lower = -self.scale * (self.b > 0)
        return rows(RowKind.LOGISTIC, self.b.size, lower, lower + self.scale, width=1.0)
