"""Derivatives by finite differences."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._core import colouring
from .._memory import require_memory
from ..result import Array
from .objective import EPS, Domain

_RELATIVE_STEP = EPS ** (1 / 3)


class Differences:
    """The dense Jacobian of a vector function, never evaluated outside the domain's box.

    The differences are central, and of fourth order once `calibrate` has chosen their steps.
    """

    def __init__(self, function: Callable[[Array], Array], domain: Domain) -> None:
        self.function, self.domain = function, domain
        shape, box = domain.start.shape, domain.box
        self.lower = np.broadcast_to(-np.inf if box is None else box.lower, shape)
        self.upper = np.broadcast_to(np.inf if box is None else box.upper, shape)
        self.errors = np.zeros(shape)
        """The estimated error in each column, once calibrated."""
        self._steps: Array | None = None

    def jacobian(self, x: Array, here: Array) -> Any:
        """The Jacobian at x, where the function has the value `here`."""
        require_memory(8.0 * x.size * here.size, "A dense Jacobian", "Pass jac or its sparsity.")
        columns = np.empty((x.size, here.size))
        if self._steps is None:
            for i, step in enumerate(_RELATIVE_STEP * self.domain.sizes(x)):
                columns[i] = self._quotient(x, here, i, step)[0]
        else:
            for i, step in enumerate(self._steps):
                fine, coarse = (self._quotient(x, here, i, h)[0] for h in (step, 4 * step))
                columns[i] = fine + (fine - coarse) / 15
        return columns.T

    def calibrate(self, x: Array) -> None:
        """For each entry, find the step that balances truncation against rounding near x."""
        here, sizes = self.function(x), self.domain.sizes(x)
        self._steps = np.empty(x.size)
        for i, size in enumerate(sizes):
            found = self._best_step(x, here, i, size)
            if 0 < abs(x[i]) < 1e-3 * size:  # a long step may jump over all that matters
                _, error, column = short = self._best_step(x, here, i, abs(x[i]), rises=3)
                clear = error < 1e-6 * np.linalg.norm(column)
                if clear and np.linalg.norm(column - found[2]) > 10 * (error + found[1]):
                    found = short
            self._steps[i], self.errors[i], _ = found

    def _best_step(
        self, x: Array, here: Array, i: int, size: float, rises: float = math.inf
    ) -> tuple[float, float, Array]:
        """The step, its error and the derivative, by a search in factors of 4."""

        @functools.cache
        def quotient(k: int) -> tuple[Array, float]:
            return self._quotient(x, here, i, _RELATIVE_STEP * size * 4.0**k)

        def error(k: int) -> float:
            (fine, rounding), (middle, _), (coarse, _) = [quotient(k + j) for j in range(3)]
            total = rounding + np.linalg.norm(16 * fine - 17 * middle + coarse) / 240
            return float(total) if total < math.inf else math.inf

        longest = math.log(1e-2 * max(size, 1.0) / (_RELATIVE_STEP * size), 4) - 2
        best = 0
        for way in (1, -1):
            k = best + way
            while -20 <= k <= min(longest, rises) and (
                abs(k - best) <= 2 or error(best) == math.inf
            ):
                best, k = (k if error(k) < error(best) else best), k + way
            if best:
                break
        return _RELATIVE_STEP * size * 4.0**best, error(best), quotient(best)[0]

    def _quotient(self, x: Array, here: Array, i: int, step: float) -> tuple[Array, float]:
        """A second-order difference along one axis, and its rounding error."""

        def shifted(offset: float) -> Array:
            moved = x.copy()
            moved[i] = min(max(x[i] + offset, self.lower[i]), self.upper[i])
            return self.function(moved)

        below, above = x[i] - self.lower[i], self.upper[i] - x[i]
        step = (abs(x[i]) + min(step, max(below, above) / 2)) - abs(x[i])  # exactly representable
        if step == 0:
            return np.zeros(here.shape), 0.0 if below + above == 0 else math.inf
        outside = np.nan * here
        ahead = shifted(step) if step <= above else outside
        behind = shifted(-step) if step <= below else outside
        change = ahead - behind
        if not np.isfinite(change).all():
            if np.isfinite(ahead).all():
                change = 4 * (ahead - here) - (shifted(2 * step) - here)
            else:
                ahead, change = behind, (shifted(-2 * step) - here) - 4 * (behind - here)
        return change / (2 * step), EPS * float(np.linalg.norm(ahead)) / step


class SparseDifferences(Differences):
    """A Jacobian of known pattern. Columns that share no row move together (Curtis, Powell, Reid).

    The differences are central, or one-sided of second order at a bound.
    """

    def __init__(self, function: Callable[[Array], Array], domain: Domain, pattern: Any) -> None:
        super().__init__(function, domain)
        self.pattern = rows = sparse.csr_array(pattern)
        columns = rows.tocsc()
        indices = (columns.indptr, columns.indices, rows.indptr, rows.indices)
        self._groups = colouring.group_columns(*(np.asarray(part, np.intp) for part in indices))
        self._rows = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        entry_groups = self._groups[rows.indices]
        ends = np.cumsum(np.bincount(entry_groups))
        self._entries = np.split(np.argsort(entry_groups, kind="stable"), ends[:-1])

    def calibrate(self, x: Array) -> None:
        pass

    def jacobian(self, x: Array, here: Array) -> Any:
        below, above = x - self.lower, self.upper - x
        step = np.minimum(_RELATIVE_STEP * self.domain.sizes(x), np.maximum(below, above) / 2)
        near = np.where(step <= above, step, -step)
        far = np.where(step <= np.minimum(below, above), -step, 2 * near)
        near, far = self.domain.project(x + near), self.domain.project(x + far)
        matrix = self.pattern.astype(float)
        for group, entries in enumerate(self._entries):
            rows, columns, moved = (
                self._rows[entries],
                matrix.indices[entries],
                self._groups == group,
            )
            a, b = (near - x)[columns], (far - x)[columns]
            to_a, to_b = [(self.function(np.where(moved, z, x)) - here)[rows] for z in (near, far)]
            matrix.data[entries] = np.where(a == 0, 0.0, (to_a * b / a - to_b * a / b) / (b - a))
        return matrix
