"""The subproblem: a convex quadratic plus the penalty, solved in the way that its size allows."""

from __future__ import annotations

import numpy as np

from .. import linalg
from .._core import l1_dense
from .._run import Run
from ..result import Array
from .design import DenseDesign, SparseDesign
from .hessian import Factored, Hessian, Stored, lapack_threads
from .iterative import Model, augmented_lagrangian, descend
from .penalty import Penalty

_ALWAYS_DENSE = 300  # coefficients
_DENSE_IF_HARD = 1500
_BUDGET = 3e9  # operations between two looks at the clock and at Ctrl-C
_MOST_FLOPS = 3e10  # of a sparse factorisation
_MOST_PRODUCTS = 3e8  # in a sparse Gram matrix


class QuadraticSolver:
    """Remembers, from one subproblem to the next, whether iterative steps were too slow."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._is_hard = False
        self._proximal_step = 1e2

    def minimize(
        self, hessian: Hessian, gradient: Array, x: Array, penalty: Penalty, outside: float
    ) -> Array:
        """Minimise ``gradient . d + d' hessian d / 2 + penalty(x + d)``, and return ``x + d``.

        Coefficients outside the problem descend at `outside` times the steepest rate, so there
        is no use in solving it much more exactly than that.
        """
        if self._suits_dense(hessian):
            return self._dense(hessian.dense(), gradient.copy(), x.copy(), penalty, 0.1 * outside)
        model = Model(hessian, gradient, x, penalty)
        tol = max(0.3 * outside, 1e-3) * model.steepest(x, gradient)
        if self._is_hard and _can_factorize(hessian, np.flatnonzero(penalty.is_smooth_at(x))):
            new, self._proximal_step = augmented_lagrangian(
                model, tol, self._proximal_step, self._run
            )
            if model.value(new) < 0:
                return new
        new, solved = descend(model, tol, self._run)
        self._is_hard |= not solved
        return new

    def _suits_dense(self, hessian: Hessian) -> bool:
        if hessian.size <= (_DENSE_IF_HARD if self._is_hard else _ALWAYS_DENSE):
            is_stored = isinstance(hessian, Stored) or isinstance(
                getattr(hessian, "design", None), DenseDesign | SparseDesign
            )
            return is_stored or self._is_hard or hessian.size <= 50
        if isinstance(hessian, Factored):
            design = hessian.design
            return isinstance(design, DenseDesign) and hessian.size <= 4 * design.shape[0]
        return isinstance(hessian.entries(), np.ndarray)

    def _dense(
        self, matrix: Array, gradient: Array, x: Array, penalty: Penalty, share: float
    ) -> Array:
        tol = share and share * Model(Stored(matrix), gradient, x, penalty).steepest(x, gradient)
        parts = matrix, gradient, x, penalty.weight, penalty.lower, penalty.upper
        with lapack_threads(len(x), self._run):
            for _ in range(10):
                if l1_dense.minimize(*parts, tol, _BUDGET) or self._run.limit():
                    break
        return x


def _can_factorize(hessian: Hessian, face: Array) -> bool:
    """Whether the face has a sparse Cholesky factor that is cheap enough to compute often."""
    if not len(face):
        return False
    part = hessian.restrict(face)
    if isinstance(part, Factored) and not (
        isinstance(part.design, SparseDesign) and part.design.gram_cost() <= _MOST_PRODUCTS
    ):
        return False
    matrix = part.entries()
    try:
        return matrix is not None and linalg.analyze(matrix).flops <= _MOST_FLOPS
    except MemoryError:
        return False
