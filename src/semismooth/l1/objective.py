"""The smooth part, as the solvers see it: on flat vectors, with what repeats kept."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .. import _checks
from ..functions.losses import LinearLoss
from ..functions.matrices import as_matrix
from ..result import Array
from .blocks import Blocks, find_blocks
from .design import DenseDesign, MovingGram, SparseDesign, as_design
from .hessian import Factored, Hessian, MatrixFree, Stored

EPS = float(np.finfo(float).eps)
_WHOLE_GRAM = 600  # columns up to which one Gram matrix is cheaper than several of working sets


class Point:
    """The loss at x. The gradient is computed on first use."""

    def __init__(self, objective: Objective, x: Array) -> None:
        self.x, self._loss, self._shape = x, objective.loss, objective.shape
        self.value = float(self._loss.value(self.argument()))

    def argument(self) -> Array:
        """A copy of x for the user's code."""
        return self.x.reshape(self._shape).copy()

    @functools.cached_property
    def gradient(self) -> Array:
        gradient = _checks.real_array("the loss's gradient", self._loss.gradient(self.argument()))
        if gradient.size != self.x.size:
            raise ValueError(
                f"the loss's gradient must have shape {self._shape}, but has {gradient.shape}"
            )
        return gradient.flatten()


class LinearPoint(Point):
    def __init__(self, objective: LinearObjective, x: Array) -> None:
        self.x, self._loss, self._design = x, objective.loss, objective.design
        self.prediction = self._design.apply(x)
        self.value = float(self._loss.row_value(self.prediction).sum())

    @functools.cached_property
    def derivative(self) -> Array:
        """Of each row's loss: the dual point that belongs to x."""
        return self._loss.row_derivative(self.prediction)

    @functools.cached_property
    def gradient(self) -> Array:
        return self._design.adjoint(self.derivative)


class Objective:
    """Any loss with `value`, `gradient` and `hessian`."""

    is_least_squares = False
    blocks: Blocks | None = None
    takes_all = False
    """Whether a step on all coefficients costs no more than one on a working set."""

    def __init__(self, loss: Any, shape: tuple[int, ...]) -> None:
        self.loss, self.shape, self.size = loss, shape, int(np.prod(shape))
        self._last: Point | None = None
        self.reference: Point
        """The point at which the scale of the problem is measured."""
        self.units: Array
        """The typical size of each coefficient's effect on the loss; positive."""
        self.unused = np.zeros(self.size, bool)
        """The coefficients on which the loss does not depend."""

    def at(self, x: Array) -> Point:
        if self._last is None or not np.array_equal(x, self._last.x):
            self._last = self._evaluate(x)
        return self._last

    def _evaluate(self, x: Array) -> Point:
        return Point(self, x)

    def measure(self, reference: Point) -> None:
        self.reference = reference
        squares = self._squared_units()
        self.units = np.sqrt(np.where(squares > 0, squares, squares.max() or 1.0))

    def _squared_units(self) -> Array:
        return np.maximum(self.hessian(self.reference).diagonal, 0)

    def noise(self, point: Point) -> float:
        """The rounding error of the loss at a point."""
        return 16 * EPS * float(abs(point.value) + abs(self.reference.gradient) @ abs(point.x))

    def hessian(self, point: Point) -> Hessian:
        matrix = as_matrix(self.loss.hessian(point.argument()))
        if matrix.shape != (self.size, self.size):
            raise ValueError(
                f"the loss's Hessian must have shape {(self.size, self.size)}, "
                f"but has shape {matrix.shape}"
            )
        if hasattr(matrix, "matvec"):
            return MatrixFree(matrix.matvec, self.size)
        return Stored(_checks.real_matrix("the loss's Hessian", matrix))

    def newton_matrix(self, point: Point, indices: Array, previous: Point | None) -> Hessian:
        """The matrix of the quadratic model on `indices`.

        `previous` is the point at which the last full step ended, if there was one.
        """
        return self.hessian(point).restrict(indices)


class LinearObjective(Objective):
    """A sum of losses of the entries of ``A x``."""

    loss: LinearLoss

    def __init__(self, loss: LinearLoss) -> None:
        super().__init__(loss, loss.linear.input_shape)
        self.design = as_design(loss.linear)
        self.is_least_squares = loss.is_quadratic
        self.row_scale = np.full(self.design.shape[0], loss.scale)
        self._gram: Stored | None = None
        self._grams: MovingGram | None = None
        if self.is_least_squares and isinstance(self.design, DenseDesign):
            if self.size <= min(_WHOLE_GRAM, 2 * self.design.shape[0]):
                self._gram = Stored(self.design.gram(self.row_scale))
            else:
                self._grams = MovingGram(self.design, self.row_scale)
        self._squares = (
            self._gram.diagonal if self._gram else self.design.squared_norms(self.row_scale)
        )
        if not np.isfinite(self._squares).all():
            raise ValueError("A must be finite, and small enough that its squares are")
        self.unused = self._squares == 0
        if isinstance(self.design, SparseDesign):
            self.blocks = find_blocks(self.design)
        self.takes_all = self._gram is not None or self.blocks is not None
        self._model: tuple[LinearPoint, Array] | None = None

    def _evaluate(self, x: Array) -> LinearPoint:
        return LinearPoint(self, x)

    def _squared_units(self) -> Array:
        return self._squares

    def noise(self, point: Point) -> float:
        assert isinstance(point, LinearPoint)
        size = np.linalg.norm(self.units * point.x)
        return 16 * EPS * float(point.value + self.dual_norm(point.derivative) * size)

    def dual_norm(self, dual: Array) -> float:
        """The norm for which ``|a_k . dual| <= units[k] * dual_norm(dual)``."""
        return float(np.sqrt(dual @ self.loss.per_unit(dual)))

    def hessian(self, point: Point) -> Hessian:
        assert isinstance(point, LinearPoint)
        if self.is_least_squares:
            return self._gram or Factored(self.design, self.row_scale, diagonal=self._squares)
        return Factored(self.design, self.loss.row_curvature(point.prediction))

    def newton_matrix(self, point: Point, indices: Array, previous: Point | None) -> Hessian:
        if self._grams and len(indices) <= 4 * self.design.shape[0]:
            return Stored(self._grams.on(indices))
        if self.is_least_squares:
            return self.hessian(point).restrict(indices)
        assert isinstance(point, LinearPoint)
        if isinstance(previous, LinearPoint) and self._model:
            centre, curvature = self._model
            dual = centre.derivative + curvature * (previous.prediction - centre.prediction)
        else:
            dual = 0 * point.derivative if point is self.reference else point.derivative
        curvature = self.loss.row_secant(point.prediction, dual)
        self._model = point, curvature
        return Factored(self.design, curvature).restrict(indices)
