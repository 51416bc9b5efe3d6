"""Newton's method on overlapping blocks, for grids whose factor would not fit in memory.

With the dual frozen outside a block, what is left is a denoising problem on the block: the flow
across its border goes into the data. Solving the blocks in turn is block coordinate ascent on
the dual (Schwarz's alternating method). The image is taken from each block's core, where the
error of the frozen border has faded.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ..._run import Run
from ...result import Array
from ..iterates import Answer, Iterate
from ..tv import TotalVariation
from . import kernels
from .problem import Problem

Window = tuple[slice, ...]
BlockSolver = Callable[[Problem, Run, tuple[Array, Array]], Answer]
OVERLAP = 48


def _cores(length: int, side: int, staggered: bool) -> list[slice]:
    count = math.ceil(length / side)
    cuts = np.arange(0.5 if staggered and count > 1 else 1, count) * length / count
    edges = [0, *cuts.astype(int).tolist(), length]
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def _grown(core: Window, grid: tuple[int, ...]) -> Window:
    pairs = zip(core, grid, strict=True)
    return tuple(slice(max(c.start - OVERLAP, 0), min(c.stop + OVERLAP, n)) for c, n in pairs)


def _within(inner: Window, outer: Window) -> Window:
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)


def _cut(array: Array, window: Window) -> Array:
    return array[(..., *window)]  # type: ignore[arg-type]


def _restricted(tv: TotalVariation, h: Array, p: Array, block: Window) -> tuple[Problem, Array]:
    """The problem on `block`, and the part of `p` that it holds frozen."""
    frozen, data = np.zeros_like(_cut(p, block)), _cut(h, block).copy()
    for axis, (part, step) in enumerate(zip(block, tv.spacing, strict=True)):
        line = (*block[:axis], slice(None), *block[axis + 1 :])
        flow = np.moveaxis(_cut(p[axis], line), axis + 1, 0)
        np.moveaxis(frozen[axis], axis + 1, 0)[-1] = flow[part.stop - 1]
        np.moveaxis(data, axis + 1, 0)[-1] += flow[part.stop - 1] / step
        if part.start:
            np.moveaxis(data, axis + 1, 0)[0] -= flow[part.start - 1] / step
    weight = np.broadcast_to(tv.weight, tv.grid)[block].copy()
    if tv.isotropic:  # a frozen component uses up part of its pixel's ball
        weight = np.sqrt(np.maximum(weight**2 - np.square(frozen).sum(axis=(0, 1)), 0))
    return Problem(data, dataclasses.replace(tv, grid=weight.shape, weight=weight)), frozen


def block_iterates(
    problem: Problem, run: Run, start: Iterate, goal: float, side: int, newton: BlockSolver
) -> Iterator[Iterate]:
    """Yield after each pass over blocks with cores of about `side`, while passes lower the gap.

    Every other pass is staggered by half a block, so that no border stays in one place.
    """
    tv, h = problem.tv, problem.data(np.float64)
    u, p = start.u.astype(float), tv.project(start.p.astype(float))
    gaps: list[float] = []
    while len(gaps) < 3 or gaps[-1] < gaps[-3] / 2:
        tol, size = goal / 3 ** (1 + len(gaps) // 2), 0
        for core in itertools.product(*(_cores(n, side, len(gaps) % 2 == 1) for n in tv.grid)):
            if run.limit():
                break
            block = _grown(core, tv.grid)
            part, frozen = _restricted(tv, h, p, block)
            inner = run.inner(tol=tol, max_iter=run.max_iter - run.nit)
            x, dual, _ = newton(part, inner, (_cut(u, block).copy(), _cut(p, block) - frozen))
            _cut(p, block)[...] = dual + frozen
            _cut(u, core)[...] = _cut(x, _within(core, block))
            run.nit, size = run.nit + inner.nit, max(size, x.size)
        flat = tv.flatten(u, tv.project(p), 1e-3)
        iterates = (
            Iterate(x, p, kernels.measure(tv, h, x, p), "newton", None, size) for x in (u, flat)
        )
        yield (best := min(iterates, key=lambda iterate: iterate.sums.difference))
        gaps.append(best.sums.gap)
