"""The compiled sweeps and gap on one block of pixels, in memory or as part of a Dask array."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._core import tv_gap, tv_sweep
from ...result import Array, relative_gap
from ..tv import TotalVariation

FIRST_TAU = 1.0
# With an extrapolation e in place of 1, the linearised sweep is stable for tau sigma |G|^2 up to
# 4 / (1 + 2 e). These two need about 0.6 times the sweeps of (1, 1); below e = 0.2 the end is slow.
_EXTRAPOLATION, _STEP_PRODUCT = 0.3, 2.4
_PASS_BYTES = 8 << 20  # what a thread's pass may keep in the cache
_MOST_DEPTH = 8


class Sums(NamedTuple):
    """The sums behind a certificate. Those of disjoint windows add up."""

    fit: float
    variation: float
    difference: float
    """The primal objective less the dual one."""

    @property
    def value(self) -> float:
        return self.fit + self.variation

    @property
    def gap(self) -> float:
        return relative_gap(max(self.difference, 0.0), self.value)


def measure(
    tv: TotalVariation, h: Array, u: Array, p: Array, window: tuple[slice, ...] | None = None
) -> Sums:
    """The sums over the grid, or over a window of it. `h`, `u` and `p` share a dtype."""
    *outer, inner = window or (slice(None),)
    start, stop, _ = inner.indices(tv.grid[-1])
    arrays = h.ravel(), u.ravel(), p.ravel()
    lines = tv_gap.line_sums(tv, tv.flat_weight(), *arrays, start, stop, tv.team)
    lines = lines.reshape(*tv.grid[:-1], 3)[tuple(outer)]
    return Sums(*lines.reshape(-1, 3).sum(axis=0).tolist())


def accelerated_steps(tv: TotalVariation, tau: float, count: int) -> tuple[Array, float]:
    """The next `count` steps after Chambolle and Pock's Algorithm 2, and the `tau` after them."""
    rows, squared_norm = [], tv.squared_norm
    for _ in range(count):
        # Any gamma up to the strong convexity 1 converges. 1/2 is fastest early, and 1/4 late.
        gamma = 0.25 + 0.25 * tau / (tau + 0.02)
        theta = 1 / math.sqrt(1 + 2 * gamma * tau)
        sigma = _STEP_PRODUCT / (squared_norm * theta * tau)
        rows.append((tau / (1 + tau), _EXTRAPOLATION * theta, sigma))
        tau *= theta
    return np.array(rows), tau


def constant_steps(tv: TotalVariation, tau: float, count: int) -> Array:
    """`count` equal steps, as in their Algorithm 1."""
    sigma = _STEP_PRODUCT / (tv.squared_norm * tau)
    return np.tile([tau / (1 + tau), _EXTRAPOLATION, sigma], (count, 1))


def sweep(tv: TotalVariation, h: Array, u: Array, p: Array, steps: Array, *term: object) -> None:
    """Update the C-ordered `u` and `p` in place, by one sweep for each row of `steps`.

    The data term is that of denoising, unless a `term` of tv_sweep.h is given.
    """
    slab_bytes = (len(tv.grid) + 4) * h.nbytes // tv.grid[0]
    depth = max(1, min(_MOST_DEPTH, _PASS_BYTES // slab_bytes))
    arrays = h.ravel(), u.ravel(), p.ravel()
    tv_sweep.sweep(tv, tv.flat_weight(h.dtype), *arrays, steps, depth, tv.team, *term)
