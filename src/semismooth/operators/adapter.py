"""One face for arrays, sparse matrices and matrix-free operators. Internal."""

from __future__ import annotations

import copy
import functools
from typing import Any

import numpy as np
from scipy import sparse

from .. import _checks
from .._memory import require_memory
from .._types import Matrix, MatrixLike, Sparse
from ..result import Array
from .base import Operator, Shape

_MOST_STORED = 3e7  # the non-zeros up to which an Operator is turned into its matrix
_MOST_QUICK = 1e4  # and up to which that also makes its products
_LANCZOS_STEPS = 40
# The estimate can rest on the second singular value for many steps, so its growth tells nothing.
# This residual misses a value 1% larger only if the start has a thousand times too little of it.
_LANCZOS_RESIDUAL = 1e-5
_FEW_COLUMNS, _FEW_ENTRIES = 150, 200_000


class Linear:
    """A checked linear map on flat float64 vectors.

    A float64 array, CSR or CSC matrix is not copied. Anything else needs ``shape``, ``matvec`` and
    ``rmatvec``, as SciPy's and PyLops's operators have. With ``finite=False`` the caller checks the
    entries of an array, which spares it two passes.
    """

    def __init__(self, name: str, value: Any, *, finite: bool = True) -> None:
        self.name = name
        self.is_operator = hasattr(value, "matvec") and hasattr(value, "shape")
        if not self.is_operator:
            value = _checks.real_matrix(name, value, finite=finite)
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
        if self._quick is not None:
            return self._quick @ x
        if isinstance(self.source, Operator):  # past its checks
            return self.source._forward(np.asarray(x, float).reshape(self.input_shape)).ravel()
        return np.asarray(self.source.matvec(x), float).ravel()

    def adjoint(self, y: Array) -> Array:
        """``A' y``."""
        if self._quick is not None:
            return self._transpose @ y
        if isinstance(self.source, Operator):
            return self.source._backward(np.asarray(y, float).reshape(self.output_shape)).ravel()
        try:
            return np.asarray(self.source.rmatvec(y), float).ravel()
        except (NotImplementedError, AttributeError) as error:
            raise TypeError(f"{self.name} needs an adjoint: define its rmatvec") from error

    @functools.cached_property
    def _quick(self) -> Any:
        """The matrix, unless the operator's own products are faster."""
        is_short = isinstance(self.source, Operator) and self.source.nnz <= _MOST_QUICK
        return self.matrix if is_short or not self.is_operator else None

    @functools.cached_property
    def _transpose(self) -> Any:
        return self._quick.T

    @functools.cached_property
    def matrix(self) -> Any:
        """The entries, as an array or a sparse array; None if the map is matrix-free."""
        if not self.is_operator:
            return self.source
        if isinstance(self.source, Operator) and self.source.nnz <= _MOST_STORED:
            return _checks.real_matrix(f"the matrix of {self.name}", self.source.tosparse())
        return None

    @functools.cached_property
    def entries(self) -> Any:
        """`matrix` as an array or a CSR array. A small map, even matrix-free, is an array."""
        if is_small(self.shape):
            return to_array(self.source if self.matrix is None else self.matrix)
        return sparse.csr_array(self.matrix) if sparse.issparse(self.matrix) else self.matrix

    @functools.cached_property
    def row_counts(self) -> Array:
        """How many of the `entries` each row stores."""
        if sparse.issparse(self.entries):
            return np.diff(self.entries.indptr)
        return np.full(self.shape[0], self.shape[1])

    def gram(self, weights: Array | None = None) -> Matrix:
        """``A' diag(weights) A`` for weights that are not negative. It needs `matrix`."""
        if not sparse.issparse(self.matrix):
            require_memory(8.0 * self.shape[1] * sum(self.shape), f"The Gram matrix of {self.name}")
        return (
            self.matrix.T @ self.matrix if weights is None else weighted_gram(self.matrix, weights)
        )

    def squared_lengths(self, axis: int) -> Array:
        """Of each column for axis 0, and of each row for axis 1. It needs `entries`."""
        matrix = self.entries if self.matrix is None else self.matrix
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
            _, values, vectors = np.linalg.svd(bidiagonal[: k + 1, : k + 2])
            estimate = float(values[0])
            if abs(vectors[0, -1]) <= _LANCZOS_RESIDUAL:  # which bounds the relative residual
                break
            right /= beta
        return estimate


def as_linear(name: str, value: MatrixLike | Linear, *, finite: bool = True) -> Linear:
    """`value` as a `Linear`. `name` is what errors call it."""
    return value if isinstance(value, Linear) else Linear(name, value, finite=finite)


def is_small(shape: Shape) -> bool:
    """Whether a map is handled fastest as an array, whatever its form."""
    return shape[1] <= _FEW_COLUMNS and shape[0] * shape[1] <= _FEW_ENTRIES


def to_array(matrix: Any) -> Array:
    """Any linear map as an array. A matrix-free one costs a product for each column."""
    if hasattr(matrix, "matvec"):
        units = np.eye(matrix.shape[1])
        return np.column_stack([np.asarray(matrix.matvec(unit), float).ravel() for unit in units])
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def weighted_gram(matrix: Matrix, weights: Array) -> Matrix:
    """``A' diag(weights) A``, from the rows whose weight is positive."""
    active = np.flatnonzero(weights > 0)
    roots = np.sqrt(weights[active])
    if isinstance(matrix, np.ndarray):
        rows = matrix[active]
        rows *= roots[:, None]
    else:
        rows = matrix.tocsr()[active]
        rows.data *= np.repeat(roots, np.diff(rows.indptr))
    return rows.T @ rows


def diagonal(values: Array) -> Sparse:
    """A diagonal CSR array that stores its zeros too."""
    places = np.arange(values.size + 1)
    return square_csr(np.array(values, float).ravel(), places[:-1], places)


def add_diagonal(matrix: Matrix, values: Array) -> Matrix:
    """A copy of an array or a sparse array, with `values` added to its diagonal."""
    if sparse.issparse(matrix):
        return matrix + diagonal(values)
    matrix = matrix.copy()
    matrix.flat[:: len(values) + 1] += values
    return matrix


def square_csr(entries: Array, columns: Array, starts: Array) -> Sparse:
    """A CSR array from its parts, without SciPy's checks, which outweigh a small product."""
    if (size := starts.size - 1) > _MOST_QUICK:
        return sparse.csr_array((entries, columns, starts), shape=(size, size))
    matrix = copy.copy(_empty(size))
    matrix.data, matrix.indices, matrix.indptr = entries, columns, starts
    return matrix


@functools.lru_cache(maxsize=8)
def _empty(size: int) -> Sparse:
    return sparse.csr_array((size, size))
