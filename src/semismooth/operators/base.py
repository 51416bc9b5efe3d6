"""The base of the operators: a LinearOperator that knows the shapes it maps between."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from .. import _checks
from ..result import Array

Shape = tuple[int, ...]


def grid_shape(shape: Any) -> Shape:
    """A length, or a sequence of lengths, as a tuple."""
    lengths = tuple(shape) if np.iterable(shape) else (shape,)
    if not lengths:
        raise ValueError("shape must have at least one axis")
    return tuple(_checks.integer("shape", length, minimum=1) for length in lengths)


class Operator(LinearOperator):
    """A linear map from arrays of `input_shape` to arrays of `output_shape`.

    ``A @ x`` and ``A.T @ y`` act on flat vectors, as for any ``LinearOperator``. `apply` and
    `apply_adjoint` act on shaped arrays, and keep float32. A subclass defines `_forward` and
    `_backward`, and `tosparse` with `nnz` if it has a sparse matrix.
    """

    nnz: float = math.inf
    """About how many non-zeros `tosparse` returns; infinite without a matrix."""

    def __init__(self, input_shape: Shape, output_shape: Shape) -> None:
        super().__init__(np.float64, (math.prod(output_shape), math.prod(input_shape)))
        self.input_shape, self.output_shape = input_shape, output_shape

    def apply(self, x: ArrayLike) -> Array:
        """``A x``, with shape `output_shape`."""
        return self._forward(_shaped("x", x, self.input_shape))

    def apply_adjoint(self, y: ArrayLike) -> Array:
        """``A' y``, with shape `input_shape`."""
        return self._backward(_shaped("y", y, self.output_shape))

    def tosparse(self) -> csr_array:
        """The operator as a CSR array."""
        raise TypeError(f"this {type(self).__name__} has no sparse matrix")

    def norm_bound(self) -> float | None:
        """A close upper bound on the spectral norm, if one is known."""
        return None

    def _forward(self, x: Array) -> Array:
        raise NotImplementedError

    def _backward(self, y: Array) -> Array:
        raise NotImplementedError

    def _matvec(self, x: Array) -> Array:
        return self.apply(np.ravel(x)).ravel()

    def _rmatvec(self, y: Array) -> Array:
        return self.apply_adjoint(np.ravel(y)).ravel()


def _shaped(name: str, value: ArrayLike, shape: Shape) -> Array:
    array = _checks.real_array(name, value, dtype=None, finite=False, empty=True)
    if array.shape not in (shape, (math.prod(shape),)):
        raise ValueError(f"{name} must have shape {shape} or be flat, but has shape {array.shape}")
    return array.astype(np.float32 if array.dtype == np.float32 else float, copy=False).reshape(
        shape
    )
