"""Preconditioned conjugate gradients (Hestenes and Stiefel)."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..result import Array, LinearMap


class Solution(NamedTuple):
    x: Array
    iterations: int
    converged: bool
    indefinite: bool = False
    """A direction without positive curvature ended the iteration; `x` is the iterate before."""


def conjugate_gradient(
    apply: LinearMap,
    rhs: Array,
    *,
    precondition: LinearMap | None = None,
    x0: Array | None = None,
    rtol: float = 1e-8,
    max_iter: int | None = None,
    stop: Callable[[Array], object] | None = None,
) -> Solution:
    """Solve ``apply(x) = rhs`` until the residual is at most ``rtol * |rhs|``.

    The arrays may have any shape. `stop` sees each iterate, and ends the solve by a true value.
    """
    x = np.zeros_like(rhs) if x0 is None else x0.copy()
    residual = rhs.copy() if x0 is None else rhs - apply(x)
    target = rtol**2 * np.vdot(rhs, rhs)
    limit = 10 * rhs.size if max_iter is None else max_iter
    direction, previous = np.zeros_like(rhs), 1.0
    for iteration in range(limit):
        if np.vdot(residual, residual) <= target:
            return Solution(x, iteration, True)
        smoothed = residual if precondition is None else precondition(residual)
        energy = float(np.vdot(residual, smoothed))
        direction *= energy / previous
        direction += smoothed
        image = apply(direction)
        curvature = float(np.vdot(direction, image))
        if not (curvature > 0 and energy > 0):
            return Solution(x, iteration, False, indefinite=True)
        x += energy / curvature * direction
        residual -= energy / curvature * image
        previous = energy
        if stop is not None and stop(x):
            limit = iteration + 1
            break
    return Solution(x, limit, bool(np.vdot(residual, residual) <= target))
