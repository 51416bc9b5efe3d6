"""What the sparse back ends share: the permuted pattern and the memory estimate."""

from __future__ import annotations

import abc

import numpy as np
from scipy import sparse

from .._core import symbolic
from .._memory import require_memory
from .._threads import serial
from .._types import Sparse
from ..result import Array
from .cholesky import Cholesky, NotPositiveDefinite
from .ordering import require_narrow_indices

ALWAYS_FITS = 4000  # the order up to which even a full factor is small


def canonical(matrix: Sparse) -> Sparse:
    """In CSC form, with sorted indices and no duplicates."""
    if matrix.format != "csc":
        matrix = matrix.tocsc()
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def has_pattern(matrix: Sparse, indptr: Array, indices: Array) -> bool:
    return np.array_equal(matrix.indptr, indptr) and np.array_equal(matrix.indices, indices)


def narrow_csc(values: Array, indices: Array, starts: Array) -> Sparse:
    """A square CSC array with 32-bit indices. SciPy keeps wide ones, which cost CHOLMOD time."""
    require_narrow_indices(starts[-1])
    places = np.asarray(indices, np.intc), np.asarray(starts, np.intc)
    return sparse.csc_array((values, *places), (len(starts) - 1,) * 2)


def with_ones(matrix: Sparse) -> Sparse:
    """A compressed matrix's pattern, with 1 in each stored place."""
    return type(matrix)((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)


def permuted(matrix: Sparse, order: Array) -> tuple[Sparse, Array]:
    """A symmetric CSC pattern with its nodes in `order`, and where each entry came from."""
    places = np.arange(1.0, matrix.nnz + 1)
    numbered = narrow_csc(places, matrix.indices, matrix.indptr)[order][:, order]
    numbered.sort_indices()
    return numbered, numbered.data.astype(np.intp) - 1


def column_counts(pattern: Sparse, order: Array | None) -> Array:
    """The entries in each column of the factor, if the nodes are eliminated in this order."""
    starts, indices = (np.asarray(part, np.intc) for part in (pattern.indptr, pattern.indices))
    if order is not None:
        starts, indices = symbolic.permuted(starts, indices, np.asarray(order, np.intc))
    return symbolic.column_counts(starts, indices)


def require_factor_memory(size: float, order: int) -> None:
    job = f"A sparse factorisation of order {order}"
    require_memory(size, job, "Choose a method that does not factorise.")


class SparseCholesky(Cholesky):
    """Takes matrices with both triangles stored, and permutes them for the back end."""

    bytes_per_entry: float
    """The back end's peak memory for each non-zero of the Cholesky factor."""

    def __init__(self, matrix: Sparse, ordering: Array | None) -> None:
        self._given_ordering = ordering
        self._analyze(canonical(matrix))

    def _analyze(self, matrix: Sparse) -> None:
        self._pattern = matrix.indptr.copy(), matrix.indices.copy()
        self._order, self._source = self._given_ordering, None
        if self._order is None:
            self._matrix = narrow_csc(np.ones(matrix.nnz), matrix.indices, matrix.indptr)
        else:
            self._matrix, self._source = permuted(matrix, self._order)
        self._counts: Array | None = None
        self._prepare(self._matrix, natural=self._order is not None)
        if (size := matrix.shape[0]) > ALWAYS_FITS:
            require_factor_memory(self.bytes_per_entry * self._column_counts().sum(), size)

    def _column_counts(self) -> Array:
        if self._counts is None:
            order = self._own_ordering() if self._order is None else None
            self._counts = column_counts(self._matrix, order)
        return self._counts

    @property
    def flops(self) -> float:
        return float(np.square(self._column_counts(), dtype=float).sum())

    def refactor(self, matrix: Sparse, shift: float = 0.0) -> None:
        matrix = canonical(matrix)
        if not has_pattern(matrix, *self._pattern):
            self._analyze(matrix)
        values = np.asarray(matrix.data, float)
        if not np.isfinite(values.sum()):
            raise NotPositiveDefinite("the matrix is not finite")
        self._matrix.data = values if self._source is None else values[self._source]
        with serial():
            self._factorize(self._matrix, shift)

    def solve(self, rhs: Array) -> Array:
        rhs = np.asarray(rhs, float)
        with serial():
            if self._order is None:
                return self._solve(rhs)
            solution = np.empty(rhs.shape)
            solution[self._order] = self._solve(rhs[self._order])
        return solution

    @abc.abstractmethod
    def _prepare(self, pattern: Sparse, *, natural: bool) -> None:
        """Do the symbolic work. With `natural`, the pattern is in its final order."""

    @abc.abstractmethod
    def _own_ordering(self) -> Array:
        """The fill-reducing ordering that the back end chooses for the pattern."""

    @abc.abstractmethod
    def _factorize(self, matrix: Sparse, shift: float) -> None: ...

    @abc.abstractmethod
    def _solve(self, rhs: Array) -> Array: ...
