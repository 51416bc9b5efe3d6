"""The forms that Jacobians and Hessians take."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..operators.adapter import diagonal, square_csr
from ..result import Array


class DiagonalPlusRankOne(LinearOperator):
    """``diag(entries) + sign * vector vector'``, which stays cheap where its matrix is full."""

    def __init__(self, entries: Array, vector: Array, sign: float) -> None:
        super().__init__(np.float64, (vector.size, vector.size))
        self.entries, self.vector, self.sign = entries, vector, sign

    def _matvec(self, x: Array) -> Array:
        x = np.ravel(x)
        return self.entries * x + self.sign * (self.vector @ x) * self.vector

    _rmatvec = _matvec


def symmetric_operator(size: int, apply: Callable[[Array], Array]) -> LinearOperator:
    """A symmetric LinearOperator from its action on vectors."""

    def matvec(x: Array) -> Array:
        return apply(np.asarray(x, float).ravel())

    return LinearOperator((size, size), matvec, matvec, dtype=np.float64)


def as_matrix(value: Any) -> Any:
    """A CSR array, a 2-D array or a LinearOperator. A 1-D array stands for a diagonal."""
    if sparse.issparse(value):
        if isinstance(value, sparse.csr_array) and value.dtype == float:
            return value
        return sparse.csr_array(value, dtype=float)
    if hasattr(value, "matvec"):
        return value
    array = np.asarray(value, float)
    return diagonal(array) if array.ndim < 2 else array


def complement(matrix: Any, step: float = 1.0) -> Any:
    """``(I - matrix) / step``, in the same form."""
    size = matrix.shape[0]
    if isinstance(matrix, DiagonalPlusRankOne):
        entries, vector = (1 - matrix.entries) / step, matrix.vector / step**0.5
        return DiagonalPlusRankOne(entries, vector, -matrix.sign)
    if sparse.issparse(matrix):
        on_diagonal = matrix.indices == np.repeat(np.arange(size), np.diff(matrix.indptr))
        if not (matrix.has_canonical_format and np.count_nonzero(on_diagonal) == size):
            return (diagonal(np.ones(size)) - matrix) / step
        return square_csr((on_diagonal - matrix.data) / step, matrix.indices, matrix.indptr)
    if isinstance(matrix, np.ndarray):
        return (np.eye(size) - matrix) / step
    return symmetric_operator(size, lambda x: (x - matrix @ x) / step)


def is_diagonal(matrix: Any) -> bool:
    """Whether this is a CSR array that stores exactly its diagonal, so that `data` is that."""
    if not sparse.issparse(matrix) or matrix.nnz != matrix.shape[0]:
        return False
    places = np.arange(matrix.nnz)
    return bool((matrix.indices == places).all() and (matrix.indptr[:-1] == places).all())
