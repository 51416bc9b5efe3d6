"""The matrix of a linear model, seen by columns: dense, sparse or matrix-free."""

from __future__ import annotations

import abc
from typing import Any

import numpy as np
from scipy import sparse

from .._core import l1_dense, l1_sparse, lcp_newton
from .._memory import require_memory
from ..operators.adapter import Linear
from ..result import Array

SUMMED_ROWS = 8192  # in one running sum, which bounds the rounding error of A' y
_PROBES = 8  # random products behind an estimate of a diagonal
_PROBE_SPREAD = 1000  # the ratio between estimates that chance alone can explain
_CHUNK = 1 << 19  # entries of a dense matrix that are weighted at once


class Design(abc.ABC):
    """A matrix A. D stands for a diagonal matrix with the entries `curvature`."""

    shape: tuple[int, int]

    @abc.abstractmethod
    def apply(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def adjoint(self, y: Array) -> Array: ...

    @abc.abstractmethod
    def columns(self, indices: Array) -> Design: ...

    @abc.abstractmethod
    def squared_norms(self, curvature: Array) -> Array:
        """The diagonal of ``A' D A``; an estimate if A is matrix-free."""

    def gram(self, curvature: Array) -> Any:
        """``A' D A`` as a new array or sparse array; None if A is matrix-free."""
        return None


class DenseDesign(Design):
    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix if matrix.flags.forc else np.ascontiguousarray(matrix)
        self.shape = matrix.shape

    def apply(self, x: Array) -> Array:
        used = np.flatnonzero(x)
        if len(used) > len(x) // (4 if self.matrix.flags.f_contiguous else 32):
            return self.matrix @ x
        return l1_dense.combine_columns(self.matrix, used, x)

    def adjoint(self, y: Array) -> Array:
        product = y[:SUMMED_ROWS] @ self.matrix[:SUMMED_ROWS]
        for top in range(SUMMED_ROWS, len(y), SUMMED_ROWS):
            product += y[top : top + SUMMED_ROWS] @ self.matrix[top : top + SUMMED_ROWS]
        return product

    def columns(self, indices: Array) -> DenseDesign:
        if self.matrix.flags.f_contiguous:
            return DenseDesign(self.matrix.T[indices].T)
        return DenseDesign(self.matrix.take(indices, axis=1))

    def squared_norms(self, curvature: Array) -> Array:
        if np.ptp(curvature) == 0:
            return curvature[0] * np.einsum("ij,ij->j", self.matrix, self.matrix)
        return np.einsum("ij,ij,i->j", self.matrix, self.matrix, curvature)

    def gram(self, curvature: Array) -> Array:
        height, size = self.shape
        require_memory(24.0 * size**2, f"The Gram matrix of {size} columns")
        if np.ptp(curvature) == 0:
            gram = self.matrix.T @ self.matrix
            gram *= curvature[0]
            return gram
        gram, root = np.zeros((size, size)), np.sqrt(curvature)[:, None]
        step = max(_CHUNK // max(size, 1), size)
        for top in range(0, height, step):
            rows = root[top : top + step] * self.matrix[top : top + step]
            gram += rows.T @ rows
        return gram


class MovingGram:
    """``A' D A`` on a set of columns that changes little from one call to the next."""

    def __init__(self, design: DenseDesign, curvature: Array) -> None:
        self._design, self._curvature = design, curvature
        self._indices, self._gram = np.empty(0, np.intp), np.empty((0, 0))

    def on(self, indices: Array) -> Array:
        """The matrix on sorted indices. It must not be modified."""
        require_memory(32.0 * len(indices) ** 2, f"The Gram matrix of {len(indices)} columns")
        new = np.flatnonzero(~np.isin(indices, self._indices, assume_unique=True))
        if 2 * len(new) >= len(indices):
            gram = self._design.columns(indices).gram(self._curvature)
        else:
            places = np.searchsorted(self._indices, indices).clip(max=len(self._indices) - 1)
            gram = lcp_newton.principal_submatrix(self._gram, places)
            if len(new):
                columns = self._design.columns(indices).matrix
                gram[new] = rows = (columns[:, new].T * self._curvature) @ columns
                gram[:, new] = rows.T
        self._indices, self._gram = indices, gram
        return gram


class SparseDesign(Design):
    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix = matrix.tocsc()
        self.shape = matrix.shape
        kind = np.promote_types(matrix.indptr.dtype, matrix.indices.dtype)
        self.parts = (
            np.ascontiguousarray(matrix.indptr, kind),
            np.ascontiguousarray(matrix.indices, kind),
            np.ascontiguousarray(matrix.data),
        )

    def apply(self, x: Array) -> Array:
        return l1_sparse.apply(*self.parts, x, self.shape[0])

    def adjoint(self, y: Array) -> Array:
        return l1_sparse.adjoint(*self.parts, y)

    def columns(self, indices: Array) -> SparseDesign:
        return SparseDesign(self.matrix[:, indices])

    def squared_norms(self, curvature: Array) -> Array:
        return l1_sparse.squared_norms(*self.parts, curvature)

    def gram_cost(self) -> float:
        """The multiplications in `gram`."""
        return float(np.square(np.bincount(self.parts[1]), dtype=float).sum())

    def gram(self, curvature: Array) -> Any:
        indptr, rows, data = self.parts
        weighted = sparse.csc_array((data * np.sqrt(curvature)[rows], rows, indptr), self.shape)
        return (weighted.T @ weighted).T


class OperatorDesign(Design):
    """Some columns of a matrix-free map."""

    def __init__(self, linear: Linear, indices: Array | None = None) -> None:
        self._linear = linear
        self._indices = np.arange(linear.shape[1]) if indices is None else indices
        self.shape = linear.shape[0], len(self._indices)

    def apply(self, x: Array) -> Array:
        spread = np.zeros(self._linear.shape[1])
        spread[self._indices] = x
        return np.array(self._linear.apply(spread))

    def adjoint(self, y: Array) -> Array:
        return self._linear.adjoint(y)[self._indices]

    def columns(self, indices: Array) -> OperatorDesign:
        return OperatorDesign(self._linear, self._indices[indices])

    def squared_norms(self, curvature: Array) -> Array:
        rng, root = np.random.default_rng(0), np.sqrt(curvature)
        probes = (self.adjoint(root * rng.standard_normal(len(root))) for _ in range(_PROBES))
        estimate = sum((probe**2 for probe in probes), np.zeros(self.shape[1])) / _PROBES
        seen = estimate[estimate > 0]
        if seen.size and seen.max() < _PROBE_SPREAD * seen.min():
            estimate[estimate > 0] = seen.mean()
        return estimate


def as_design(linear: Linear) -> Design:
    matrix = linear.matrix
    if matrix is None:
        return OperatorDesign(linear)
    return SparseDesign(matrix) if sparse.issparse(matrix) else DenseDesign(matrix)
