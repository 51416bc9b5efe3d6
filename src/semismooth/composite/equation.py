"""The optimality conditions as one semismooth equation ``F(u, v) = 0`` (Rust 2017)."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._types import AnyMatrix, Sparse
from ..functions.matrices import complement
from ..operators.adapter import diagonal, to_array
from ..result import Array
from .problem import Problem
from .term import Tangent, Term

_MOST_PROBED = 4e6  # entries of a matrix-free map that are worth finding column by column


class PrimalDualEquation:
    """``F = (u - prox_{tau g}(u - tau (A'v + c)), v - prox_{sigma f*}(v + sigma (A u - b)))``.

    Its argument `w` is u followed by v.
    """

    def __init__(self, problem: Problem, tau: float, sigma: float) -> None:
        self.problem, self.tau, self.sigma = problem, tau, sigma
        terms = problem.terms[1:]
        self.A = sparse.vstack([self._operator(term) for term in terms], format="csr")
        self._transpose = sparse.csr_array(self.A.T)
        self._b = np.concatenate([term.b for term in terms])
        self._steps = [tau, *(1 / sigma for _ in terms)]
        self._ends = np.cumsum([term.b.size for term in terms[:-1]], dtype=int)

    def _operator(self, term: Term) -> Sparse:
        if term.linear is None:
            return diagonal(np.ones(self.problem.size))
        matrix = term.linear.matrix
        return _stored(term.linear.name, term.linear.source if matrix is None else matrix)

    def _points(self, w: Array) -> list[Array]:
        u, v = w[: self.problem.size], w[self.problem.size :]
        primal = u - self.tau * (self._transpose @ v + self.problem.cost)
        return [primal, *np.split(self.A @ u - self._b + v / self.sigma, self._ends)]

    def pairs(self, w: Array) -> list[Tangent]:
        return list(map(Term.split, self.problem.terms, self._points(w), self._steps))

    def residual(self, w: Array) -> Array:
        own, *others = self.pairs(w)
        return w - np.concatenate([own.z, *(pair.v for pair in others)])

    def infeasibility(self, w: Array) -> float:
        """The largest distance of an entry of u from the domain of g, or of v from that of f*."""
        (g, *terms), u = self.problem.terms, w[: self.problem.size]
        misses = [0.0 if g.is_smooth else np.abs(u - g.split(u, 1e-30).z).max()]
        for term, v in zip(terms, np.split(w[u.size :], self._ends), strict=True):
            if term.defines("prox"):
                misses.append(np.abs(v - term.split(1e30 * v, 1e30).v).max())
        return float(max(misses))

    def _prox_jacobians(self, w: Array) -> tuple[Sparse, Sparse]:
        """K of ``prox_{tau g}`` and H of ``prox_{sigma f*}``."""
        terms = self.problem.terms
        own, *others = (
            _stored(f"the Jacobian of {term.name}", term.prox_jacobian(point, step))
            for term, point, step in zip(terms, self._points(w), self._steps, strict=True)
        )
        joined = others[0] if len(others) == 1 else sparse.block_diag(others, format="csr")
        return own, complement(joined)

    def jacobian(self, w: Array) -> Sparse:
        """``[I - K, tau K A'; -sigma H A, I - H]``."""
        K, H = self._prox_jacobians(w)
        top = [complement(K), self.tau * (K @ self._transpose)]
        return _joined(top, [-self.sigma * (H @ self.A), complement(H)])

    def symmetric_system(self, w: Array, epsilon: float) -> tuple[Sparse, Array]:
        """The Jacobian and F, multiplied by ``diag((tau K)^-1, -(sigma H)^-1)``.

        K and H are made invertible by adding ``epsilon I``.
        """
        K, H = (_shifted_inverse(matrix, epsilon) for matrix in self._prox_jacobians(w))
        top = [complement(K, -self.tau), self._transpose]
        primal, dual = np.split(self.residual(w), [self.problem.size])
        residual = np.concatenate([K @ primal / self.tau, -(H @ dual) / self.sigma])
        return _joined(top, [self.A, complement(H, self.sigma)]), residual


def _joined(top: list[Sparse], bottom: list[Sparse]) -> Sparse:
    return sparse.block_array([top, bottom], format="csr")


def _stored(name: str, matrix: AnyMatrix) -> Sparse:
    """Any linear map as a CSR array."""
    if hasattr(matrix, "matvec"):
        rows, columns = matrix.shape
        if max(rows, columns) * columns > _MOST_PROBED:
            raise ValueError(
                f"this method needs the entries of {name}, which is large and matrix-free; "
                'use method="auto"'
            )
        matrix = to_array(matrix)
    return sparse.csr_array(matrix)


def _shifted_inverse(matrix: Sparse, shift: float) -> Sparse:
    """``(matrix + shift I)^-1``, by inverting its independent blocks, all of one size at once."""
    entries = matrix.tocoo()
    labels = connected_components(matrix, directed=False)[1]
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)[labels]
    position = np.empty(labels.size, int)
    inverse = sparse.csr_array(matrix.shape)
    for size in np.unique(sizes):
        members = order[sizes[order] == size].reshape(-1, size)
        position[members.ravel()] = np.arange(members.size)
        inside = sizes[entries.row] == size
        blocks = np.zeros((members.size, size))
        blocks[position[entries.row[inside]], position[entries.col[inside]] % size] = entries.data[
            inside
        ]
        values = np.linalg.inv(blocks.reshape(-1, size, size) + shift * np.eye(size))
        places = np.repeat(members, size), np.tile(members, size).ravel()
        inverse = inverse + sparse.csr_array((values.ravel(), places), matrix.shape)
    return inverse
