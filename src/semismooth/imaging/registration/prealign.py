"""The rigid or affine start."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import expm

from ..._run import Run
from ...result import Array
from ...smooth.descent import Criterion, Verdict, descend
from ...smooth.objective import Domain, Objective, Point, lazy
from ...smooth.residuals import GaussNewton
from ...smooth.steppers import LineSearch
from ...steps.stopping import largest, ratio
from .distance import Pair

_FINEST = 40_000  # cells; the deformation makes up for what a finer grid would add


def _generators(ndim: int, kind: str) -> Array:
    """A basis of the logarithms of the matrices of this kind, rotations first."""
    units = np.eye(ndim * ndim).reshape(ndim, ndim, ndim, ndim)
    pairs = list(itertools.combinations(range(ndim), 2))
    basis = [units[a, b] - units[b, a] for a, b in pairs]
    if kind != "rigid":
        basis += [units[a, b] + units[b, a] for a, b in pairs]
        basis += [units[a, a] - units[a + 1, a + 1] for a in range(ndim - 1)]
    return np.array([*basis, np.eye(ndim)] if kind == "affine" else basis)


class _Alignment(Objective):
    """The distance under ``p -> exp(X) matrix (p - centre) + centre + shift``.

    x holds the shift and the coordinates of X. A prior on X, in proportion to what the images
    leave unexplained, keeps unlike images from collapsing the map.
    """

    def __init__(self, pair: Pair, kind: str, matrix: Array, shift: Array) -> None:
        self.pair, self.grid, self.matrix = pair, pair.grid, matrix
        self.basis = _generators(len(matrix), kind)
        super().__init__(Domain(np.concatenate([shift, np.zeros(len(self.basis))])))
        places = (np.indices(self.grid.shape) + 0.5) * self.grid.column(self.grid.spacing)
        offsets = places.reshape(len(matrix), -1) - self.grid.lengths[:, None] / 2
        self.monomials = np.vstack([offsets, np.ones(self.grid.size)])
        u = self.grid.linear_field(matrix - np.eye(len(matrix)), shift)
        pair.anchor(u)
        self.prior = (
            0.1 * pair.mismatch(u).value * (np.arange(self.domain.start.size) >= len(shift))
        )

    def at(self, x: Array) -> _Aligned:
        return _Aligned(self, x)

    def sharpen(self, point: Point) -> None:
        return None


class _Aligned(Point):
    objective: _Alignment

    def __init__(self, objective: _Alignment, x: Array) -> None:
        super().__init__(objective, x, math.inf)
        ndim = objective.grid.ndim
        self.shift, self._logarithm = x[:ndim], np.tensordot(x[ndim:], objective.basis, 1)
        if largest(self._logarithm) < 1:
            self.matrix = expm(self._logarithm) @ objective.matrix
            self.u = objective.grid.linear_field(self.matrix - np.eye(ndim), self.shift)
            self.mismatch = objective.pair.mismatch(self.u)
            self.value = self.mismatch.value + 0.5 * float(objective.prior @ x**2)

    @lazy
    def _chain(self) -> Array:
        """The derivative of ``[matrix, shift]`` by x, by a complex step."""
        objective, ndim = self.objective, len(self.shift)
        chain = np.zeros((self.x.size, ndim, ndim + 1))
        chain[:ndim, :, -1] = np.eye(ndim)
        turned = expm(self._logarithm + 1e-20j * objective.basis).imag * 1e20
        chain[ndim:, :, :-1] = turned @ objective.matrix
        return chain.reshape(self.x.size, -1)

    def differentiate(self) -> Array:
        moments = self.mismatch.forces @ self.objective.monomials.T
        return self._chain @ moments.ravel() + self.objective.prior * self.x

    @lazy
    def gauss_newton_step(self) -> Array:
        monomials, ndim = self.objective.monomials, len(self.shift)
        moments = np.empty((ndim, ndim + 1) * 2)
        pairs = itertools.combinations_with_replacement(range(ndim), 2)
        for (a, b), block in zip(pairs, self.mismatch.blocks, strict=True):
            moments[a, :, b] = moments[b, :, a] = monomials * block @ monomials.T
        matrix = self._chain @ moments.reshape(ndim * (ndim + 1), -1) @ self._chain.T
        units = np.where(np.arange(self.x.size) < ndim, self.objective.grid.lengths.max(), 1.0)
        matrix = units * (matrix + np.diag(self.objective.prior)) * units[:, None]
        matrix += 1e-9 * (matrix.trace() + self.objective.grid.size) * np.eye(self.x.size)
        return -units * np.linalg.solve(matrix, units * self.gradient)


class _Settled(Criterion):
    def measure(self, point: Any, previous: Point | None) -> Verdict:
        floor = 1e-12 * point.objective.grid.size
        return Verdict(ratio(-point.gradient @ point.gauss_newton_step, point.value + floor), point)


def _align(pair: Pair, kind: str, matrix: Array, shift: Array, run: Run, tol: float) -> Any:
    objective = _Alignment(pair, kind, matrix, shift)
    stepper, inner = LineSearch(GaussNewton(), "armijo"), run.inner(tol=tol, max_iter=20)
    return descend(objective.at(objective.domain.start), stepper, _Settled(), inner).point


def _score(pair: Pair, point: _Aligned) -> float:
    """The distance where the images overlap, over what chance would give there."""
    pair.anchor(point.u)
    weights, features = pair.weights.astype(float), (pair.target, pair.features_at(point.u))
    if (total := weights.sum()) < 0.3 * min(pair.grid.size, pair.moving_grid.size):
        return math.inf
    chance = sum(np.sum((f - (f @ weights)[:, None] / total) ** 2 @ weights) for f in features)
    return ratio(pair.mismatch(point.u).value, chance) * (pair.grid.size / total) ** 0.5


def _starts(pair: Pair) -> list[tuple[Array, Array]]:
    """The identity, then rotations that also match the centres of the images' content."""
    ndim, centres = pair.grid.ndim, []
    for image, grid in ((pair.reference, pair.grid), (pair.moving, pair.moving_grid)):
        mass = np.abs(image - np.median(image)).ravel() + 1e-12
        centres.append(
            ((np.indices(grid.shape).reshape(ndim, -1) + 0.5) @ mass) / mass.sum() * grid.spacing
        )
    middle = pair.grid.lengths / 2
    turns = [expm(angle * turn) for turn in _generators(ndim, "rigid") for angle in (0.6, -0.6)]
    shifted = [(m, centres[1] - middle - m @ (centres[0] - middle)) for m in [np.eye(ndim), *turns]]
    return [(np.eye(ndim), np.zeros(ndim)), *shifted]


def prealign(pairs: Sequence[Pair], kind: str, run: Run) -> tuple[Array, Array]:
    """The matrix and the shift of the centre, from the coarsest pair to a fine one.

    `kind` is ``"rigid"``, ``"affine"``, or ``"isochoric"`` for a determinant of 1.
    """
    best, least = None, math.inf
    for matrix, shift in _starts(pairs[0]):
        point = _align(pairs[0], "rigid", matrix, shift, run, 1e-2)
        # A later start must be clearly better, so that a symmetric object is not turned.
        score = _score(pairs[0], point)
        if best is None or score < 0.8 * least:
            best, least = point, score
        if least < 0.01:
            break
    assert best is not None
    for pair in [pairs[0], *(pair for pair in pairs[1:] if pair.grid.size <= _FINEST)]:
        best = _align(pair, kind, best.matrix, best.shift, run, 1e-3)
    return best.matrix, best.shift
