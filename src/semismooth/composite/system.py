"""The linear system of a proximal Newton step: factorised where it can be, else by CG."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .. import linalg
from .._run import Run
from ..functions.matrices import DiagonalPlusRankOne, is_diagonal
from ..operators.adapter import diagonal
from ..result import Array
from .term import Curvature

_ALWAYS_DENSE = 150  # the order up to which sparsity is not worth its overhead
_MOST_DENSE = 8000
_MOST_ENTRIES = 5e7
_MOST_FLOPS = 2e11
_MOST_CG_STEPS = 2000


class System:
    """``diag(shift) + sum of curvatures``, held in three parts.

    The stored part is factorised. A few long rows, which would fill it, enter by Woodbury's
    formula. Both precondition CG, which adds the matrix-free part and repairs rounding.
    """

    def __init__(self, shift: Array, curvatures: list[Curvature]) -> None:
        self.size, self.shift, self.curvatures = shift.size, shift, curvatures
        self._stored: list[Any] = []
        self._rows: list[Array] = []
        self._free: list[Curvature] = []
        for curvature in curvatures:
            self._add(curvature)

    def _add(self, curvature: Curvature) -> None:
        outer, middle = curvature
        if isinstance(middle, DiagonalPlusRankOne) and middle.sign > 0:
            self._rows.append((outer.adjoint(middle.vector) if outer else middle.vector)[None])
            self._add(Curvature(outer, diagonal(middle.entries)))
        elif hasattr(middle, "matvec") or (outer is not None and outer.matrix is None):
            self._free.append(curvature)
        elif outer is None:
            self._stored.append(middle)
        else:
            matrix = outer.matrix
            if is_diagonal(middle):
                matrix = self._without_long_rows(matrix, middle.data)
            if not self._fits(matrix):
                self._free.append(curvature)
            elif matrix.shape[0]:
                self._stored.append(matrix.T @ (matrix if is_diagonal(middle) else middle @ matrix))

    def _without_long_rows(self, matrix: Any, weights: Array) -> Any:
        """The weighted rows that are not zero, less those that go to Woodbury's formula."""
        active = np.flatnonzero(weights > 0)
        roots = np.sqrt(weights[active])
        if sparse.issparse(matrix):
            rows = sparse.csr_array(matrix)[active]
            lengths = np.diff(rows.indptr)
            rows.data *= np.repeat(roots, lengths)
            long = lengths > 10 * np.sqrt(self.size)
        else:
            rows, long = matrix[active] * roots[:, None], np.ones(active.size, bool)
        few = 0 < long.sum() <= min(self.size / 3, 2 * _MOST_ENTRIES / self.size)
        if few and self.size > _ALWAYS_DENSE:
            self._rows.append(_dense(rows[np.flatnonzero(long)]))
            return rows[np.flatnonzero(~long)]
        return rows

    def _fits(self, matrix: Any) -> bool:
        if not sparse.issparse(matrix):
            return self.size <= _MOST_DENSE or not len(matrix)
        lengths = np.diff(sparse.csr_array(matrix).indptr)
        return min(np.square(lengths, dtype=float).sum(), self.size**2) <= _MOST_ENTRIES

    def _apply(self, x: Array) -> Array:
        return sum((curvature.apply(x) for curvature in self.curvatures), self.shift * x)

    def solve(self, rhs: Array, run: Run) -> linalg.Solution:
        precondition, is_exact = self._preconditioner()
        return linalg.conjugate_gradient(
            self._apply,
            rhs,
            precondition=precondition,
            rtol=1e-6 if is_exact else 1e-4,
            max_iter=20 if is_exact else min(20 * self.size, _MOST_CG_STEPS),
            stop=lambda _: run.limit(),
        )

    def _preconditioner(self) -> tuple[Callable[[Array], Array], bool]:
        probe = np.random.default_rng(0).choice([-1.0, 1.0], self.size)
        mean = sum(float(probe @ part.apply(probe)) for part in self._free) / self.size
        solve, is_exact = self._factorize(self.shift + max(mean, 0.0))
        is_exact &= not self._free
        if not self._rows:
            return solve, is_exact
        rows = np.concatenate(self._rows)
        solved = solve(rows.T)
        inner = _cholesky(rows @ solved + np.eye(len(rows)))
        return lambda r: solve(r) - solved @ inner.solve(solved.T @ r), is_exact

    def _factorize(self, shift: Array) -> tuple[Callable[[Array], Array], bool]:
        """The inverse of the stored part; of its diagonal alone where that is too costly."""
        entries = sum((part.diagonal() for part in self._stored), shift)
        if self._rows:  # Woodbury's formula cancels where the rows outweigh the rest by 1 / eps
            extra = 1e-13 * sum(np.square(rows).sum(axis=0) for rows in self._rows)
        else:
            extra = np.zeros(self.size)

        def jacobi(r: Array) -> Array:
            return (r.T / (entries + extra)).T

        if all(map(is_diagonal, self._stored)):
            return jacobi, True
        if self.size <= _ALWAYS_DENSE or not all(map(sparse.issparse, self._stored)):
            return _cholesky(sum(map(_dense, self._stored), np.diag(shift + extra))).solve, True
        matrix = functools.reduce(operator.add, self._stored, diagonal(shift + extra)).tocsc()
        try:
            factor = linalg.analyze(matrix)
        except MemoryError:
            return jacobi, False
        if self.size > _MOST_DENSE and factor.flops > _MOST_FLOPS:
            return jacobi, False
        return _cholesky(matrix, factor).solve, True


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _cholesky(matrix: Any, factor: linalg.Cholesky | None = None) -> linalg.Cholesky:
    """Factorise, with the diagonal raised by as little as rounding demands."""
    factor = factor or linalg.analyze(matrix)
    for share in (0.0, 1e-14, 1e-12, 1e-9):
        try:
            factor.refactor(matrix + diagonal(share * matrix.diagonal()) if share else matrix)
        except linalg.NotPositiveDefinite:
            continue
        return factor
    raise ValueError("the problem is not convex, or not finite: its Newton matrix is indefinite")
