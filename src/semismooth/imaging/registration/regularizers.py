"""Quadratic measures of roughness: ``v' apply(v) / 2`` is alpha times a sum over the cells."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from scipy import sparse

from ..._core import multigrid
from ...result import Array
from .distance import Pair
from .grid import Grid, as_volume, banded, transposed

_TRUSTED = 0.1  # the relative alpha below which the images agree well


def _stencil(weights: list[float], nodes: int) -> Any:
    rows = nodes - len(weights) + 1
    return banded(np.tile(weights, (rows, 1)), np.arange(rows), nodes)


class Diffusion:
    """``|grad v|^2 / 2``."""

    reach = 1
    """How far apart the nodes that it couples may be."""

    def __init__(self, grid: Grid, alpha: float) -> None:
        self.grid, self.alpha = grid, alpha
        self.stiffness = alpha
        """The energy of a strain of size 1 in one cell."""

    def apply(self, v: Array) -> Array:
        out, weights = np.empty_like(v), self.grid.laplacian_weights(self.alpha)
        multigrid.laplacian(as_volume(v), weights, as_volume(out), self.grid.threads)
        return out


class Elastic(Diffusion):
    """``(|grad v|^2 + (div v)^2) / 2``: linear elasticity with Lamé's constants 1 and 0."""

    def __init__(self, grid: Grid, alpha: float) -> None:
        super().__init__(grid, alpha)
        self._derivatives = [
            [
                _stencil([-1 / h, 1 / h] if a == b else [0.5, 0.5], n)
                for b, n in enumerate(grid.nodes)
            ]
            for a, h in enumerate(grid.spacing)
        ]
        self._adjoints = [transposed(matrices) for matrices in self._derivatives]

    def apply(self, v: Array) -> Array:
        out, along = super().apply(v), self.grid.along
        pressure: Any = self.alpha * sum(map(along, v, self._derivatives))
        for component, adjoint in zip(out, self._adjoints, strict=True):
            component += along(pressure, adjoint)
        return out


class Curvature(Diffusion):
    """Half the sum of the squared second derivatives, which vanishes for affine maps.

    Up to terms on the boundary this is ``|Laplacian v|^2 / 2``.
    """

    reach = 2

    def __init__(self, grid: Grid, alpha: float) -> None:
        super().__init__(grid, alpha)
        self.stiffness = alpha / float(grid.spacing.min()) ** 2
        self._terms = []
        for a, b in itertools.combinations_with_replacement(range(grid.ndim), 2):
            matrices = [None] * grid.ndim
            for axis in {a, b}:
                if a == b and grid.nodes[a] < 3:
                    break
                difference = _stencil([1, -2, 1] if a == b else [-1, 1], grid.nodes[axis])
                matrices[axis] = sparse.csr_array(difference.T @ difference)
            else:
                weight = alpha * (1 if a == b else 2) / (grid.spacing[a] * grid.spacing[b]) ** 2
                matrices[a] = weight * matrices[a]
                self._terms.append(matrices)

    def apply(self, v: Array) -> Array:
        out = self.grid.along(v, self._terms[0])
        for matrices in self._terms[1:]:
            out += self.grid.along(v, matrices)
        return out


REGULARIZERS = {"diffusion": Diffusion, "elastic": Elastic, "curvature": Curvature}


class Weight:
    """The regulariser's alpha: the user's, or in proportion to the mismatch that remains.

    As in a Bayesian model, the less the images can be made to agree, the less they are trusted. The
    constants suit the pairs of the benchmark ``registration_pictures``.
    """

    def __init__(self, finest: Pair, regularizer: str, given: float | None) -> None:
        self.given, self._boost, self._relative = given, 1.0, 1.0
        self._variance = finest.variance() or float(finest.moving.var()) or 1.0
        length = math.prod(finest.grid.lengths) ** (1 / finest.grid.ndim) / 10
        self._factors = {"diffusion": 1.0, "elastic": 0.7, "curvature": length**2}
        self._name = regularizer

    def adapt(self, pair: Pair, u: Array) -> None:
        """Follow the mismatch at the start u of a grid's solve."""
        if self.given is None:
            counted = float(pair.weights.sum(dtype=float)) or 1.0
            share = 2 * pair.mismatch(u).value / counted / self._variance
            self._relative = self._boost * max(2.5 * share, 0.003)

    @property
    def can_stiffen(self) -> bool:
        return self.given is None and self._boost < 8 and self._relative < 1.0

    def stiffen(self) -> None:
        """Double the default, since a solve has crushed cells to hide what does not match."""
        self._boost, self._relative = 2 * self._boost, 2 * self._relative

    def regularizer(self, grid: Grid, *, is_between: bool) -> Diffusion:
        """The regulariser on a grid; those between the coarsest and the finest only give a start.

        First derivatives let the map slide along edges, and on a fine grid the noise keeps it from
        finding its way back. So if the images agree well, the start comes from curvature.
        """
        if self.given is not None:
            return REGULARIZERS[self._name](grid, self.given)
        name = "curvature" if is_between and self._relative < _TRUSTED else self._name
        alpha = self._factors[name] * self._variance * min(self._relative, 1.0)
        return REGULARIZERS[name](grid, alpha)
