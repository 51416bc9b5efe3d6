"""The compiled sweeps and gap on one block of pixels, in memory or as part of a Dask array."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..._core import tv_gap, tv_sweep
from ..._memory import aligned, aligned_copy
from ...result import Array
from .iterates import GapSums
from .tv import TotalVariation

_PASS_BYTES = 8 << 20  # what a thread's pass may keep in the cache
_MOST_DEPTH = 8
_TILE_BYTES, _LEAST_TILE = 1 << 19, 12  # of a slab of a volume; lines
_UPDATES_PER_CALL = 4e8  # pixel updates between two chances for Ctrl-C and the time limit
_ON_SPHERE = 1e-6  # how far from it the float32 projection leaves a dual


def measure(
    tv: TotalVariation, h: Array, u: Array, p: Array, window: tuple[slice, ...] | None = None
) -> GapSums:
    """The sums over the grid, or over a window of it. `h`, `u` and `p` share a dtype."""
    *outer, inner = window or (slice(None),)
    start, stop, _ = inner.indices(tv.grid[-1])
    arrays = h.ravel(), u.ravel(), tv.rows(p)
    lines = tv_gap.line_sums(tv, tv.flat_weight(), *arrays, start, stop, tv.team)
    lines = lines.reshape(*tv.grid[:-1], 4)[tuple(outer)]
    fit, variation, slack, imbalance = lines.reshape(-1, 4).sum(axis=0).tolist()
    return GapSums(fit, variation, slack + imbalance, imbalance)


def sweep(
    tv: TotalVariation,
    h: Array,
    u: Array,
    p: Array,
    steps: Array,
    *term: object,
    base: Array | None = None,
) -> None:
    """Update `u` and `p` in place, by one sweep for each row of `steps`.

    The data term is that of denoising, unless a `term` of sweeps.h is given. In float32
    the image may be split into ``base + u``.
    """
    slab_bytes, tile = (len(tv.grid) + 4) * h.nbytes // tv.grid[0], h.size + _LEAST_TILE
    if len(tv.grid) == 3:
        line_bytes = slab_bytes // tv.grid[1]
        tile = max(_LEAST_TILE, _TILE_BYTES // line_bytes)
        slab_bytes = min(slab_bytes, tile * line_bytes)
    depth = max(1, min(_MOST_DEPTH, _PASS_BYTES // slab_bytes))
    arrays = h.ravel(), u.ravel(), tv.rows(p)
    fixed = None if base is None else base.ravel()
    tv_sweep.sweep(
        tv, tv.flat_weight(h.dtype), *arrays, steps, depth, tile, tv.team, *term, base=fixed
    )


def batches(size: int, count: int, proceed: Callable[[], bool]) -> Iterator[slice]:
    """Cut `count` sweeps of `size` values into calls of under a second, while `proceed` allows."""
    most = max(1, int(_UPDATES_PER_CALL / size))
    most = min(most if most < _MOST_DEPTH else most // _MOST_DEPTH * _MOST_DEPTH, 10_000)
    for start in range(0, count, most):
        if not proceed():
            return
        yield slice(start, min(start + most, count))


def sweep_round(
    tv: TotalVariation,
    h: Array,
    u: Array,
    p: Array,
    steps: Array,
    split: bool,
    proceed: Callable[[], bool],
) -> int:
    """Sweep in place for as long as `proceed` allows, and return the number of sweeps made.

    With `split` the sweeps run in float32, on the change of `u`. That is twice as fast as float64,
    and as good down to a gap of about 1e-10.
    """
    base, moving, flow, made = None, u, p, 0
    if split and u.dtype == np.float32:
        base, moving = u, aligned(u.shape, np.float32, 3)
    elif split:
        h, base = aligned_copy(h, np.float32), aligned_copy(u, np.float32, 1)
        moving = np.subtract(u, base, out=aligned(u.shape, np.float32, 3), casting="same_kind")
        flow = tv.new_dual(np.float32, p)
    for batch in batches(u.size, len(steps), proceed):
        sweep(tv, h, moving, flow, steps[batch], base=base)
        made = batch.stop
    if base is not None:
        np.add(base, moving, out=u, dtype=u.dtype)
    if flow is not p:
        p[...] = flow
        tv.project(p, _ON_SPHERE)
    return made
