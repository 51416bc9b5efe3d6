"""One face for arrays, sparse matrices and matrix-free operators. Internal."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import sparse

from .. import _checks
from .._memory import require_memory
from ..result import Array
from .base import Operator, Shape

_MOST_STORED = 3e7  # the non-zeros up to which an Operator is turned into its matrix
_LANCZOS_STEPS = 40


class Linear:
    """A checked linear map on flat float64 vectors.

    A float64 array, CSR or CSC matrix is not copied. Anything else needs ``shape``, ``matvec`` and
    ``rmatvec``, as SciPy's and PyLops's operators have.
    """

    def __init__(self, name: str, value: Any) -> None:
        self.name = name
        self.is_operator = hasattr(value, "matvec") and hasattr(value, "shape")
        if not self.is_operator:
            value = _checks.real_matrix(name, value)
        elif np.dtype(getattr(value, "dtype", None)).kind == "c":
            raise TypeError(f"{name} must be real, but it is complex")
        self.source = value
        """The array, sparse array or operator itself."""
        self.shape = int(value.shape[0]), int(value.shape[1])
        self.input_shape = self._grid("input_shape", "dims", self.shape[1])
        self.output_shape = self._grid("output_shape", "dimsd", self.shape[0])

    def _grid(self, ours: str, pylops: str, size: int) -> Shape:
        shape = getattr(self.source, ours, None) or getattr(self.source, pylops, None)
        return tuple(map(int, shape)) if shape and np.prod(shape) == size else (size,)

    def apply(self, x: Array) -> Array:
        """``A x``."""
        if self.is_operator:
            return np.asarray(self.source.matvec(x), float).ravel()
        return self.source @ x

    def adjoint(self, y: Array) -> Array:
        """``A' y``."""
        if not self.is_operator:
            return self._transpose @ y
        try:
            return np.asarray(self.source.rmatvec(y), float).ravel()
        except (NotImplementedError, AttributeError) as error:
            raise TypeError(f"{self.name} needs an adjoint: define its rmatvec") from error

    @functools.cached_property
    def _transpose(self) -> Any:
        return self.source.T

    @functools.cached_property
    def matrix(self) -> Any:
        """The entries, as an array or a sparse array; None if the map is matrix-free."""
        if not self.is_operator:
            return self.source
        stored = isinstance(self.source, Operator) and self.source.nnz <= _MOST_STORED
        return self.source.tosparse() if stored else None

    def gram(self, weights: Array | None = None) -> Any:
        """``A' diag(weights) A`` for weights that are not negative. It needs `matrix`."""
        matrix = self.matrix
        if sparse.issparse(matrix):
            return matrix.T @ (matrix if weights is None else diagonal(weights) @ matrix)
        require_memory(8.0 * self.shape[1] * sum(self.shape), f"The Gram matrix of {self.name}")
        if weights is not None:
            rows = np.flatnonzero(weights)
            matrix = matrix[rows]
            matrix *= np.sqrt(weights[rows])[:, None]
        return matrix.T @ matrix

    def squared_lengths(self, axis: int) -> Array:
        """Of each column for axis 0, and of each row for axis 1. It needs `matrix`."""
        matrix = self.matrix
        if sparse.issparse(matrix):
            return np.ravel(matrix.multiply(matrix).sum(axis=axis))
        return np.einsum("ij,ij->" + "ji"[axis], matrix, matrix)

    @functools.cached_property
    def norm(self) -> float:
        """The spectral norm: the operator's own bound, or an estimate raised by 1%."""
        bound = self.source.norm_bound() if isinstance(self.source, Operator) else None
        return 1.01 * self._estimate_norm() if bound is None else bound

    def _estimate_norm(self) -> float:
        """Golub and Kahan's bidiagonalisation, from a fixed random start."""
        right = np.random.default_rng(0).standard_normal(self.shape[1])
        right /= np.linalg.norm(right)
        left, beta, estimate = np.zeros(self.shape[0]), 0.0, 0.0
        bidiagonal = np.zeros((_LANCZOS_STEPS, _LANCZOS_STEPS + 1))
        for k in range(_LANCZOS_STEPS):
            left = self.apply(right) - beta * left
            alpha = float(np.linalg.norm(left))
            if alpha <= 1e-12 * estimate:
                break
            left /= alpha
            right = self.adjoint(left) - alpha * right
            beta = float(np.linalg.norm(right))
            if not np.isfinite(alpha + beta):
                raise ValueError(f"{self.name} must be finite, but returned NaN or infinity")
            bidiagonal[k, k : k + 2] = alpha, beta
            previous, estimate = estimate, float(np.linalg.norm(bidiagonal[: k + 1, : k + 2], 2))
            if beta <= 1e-12 * estimate or (k >= 10 and estimate <= (1 + 1e-4) * previous):
                break
            right /= beta
        return estimate


def as_linear(name: str, value: Any) -> Linear:
    """`value` as a `Linear`. `name` is what errors call it."""
    return value if isinstance(value, Linear) else Linear(name, value)


def diagonal(values: Array) -> Any:
    """A diagonal CSR array that stores its zeros too."""
    places = np.arange(values.size + 1)
    entries = np.array(values, float).ravel()
    return sparse.csr_array((entries, places[:-1], places), shape=(values.size, values.size))
