"""Total-variation denoising of a Dask array."""

from __future__ import annotations

import dataclasses
import functools
import math
import os
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._run import Callback, Run
from .._types import Integer, Integers, Real, Reals
from ..imaging import windows
from ..imaging.denoise import Denoised
from ..imaging.images import ImageLayout, stall_advice
from ..imaging.reading import NAN_POLICIES, float_type
from ..imaging.report import MAX_ITER
from ..imaging.tuning.sample import sample_tiles
from ..imaging.weight_choice import (
    WeightChoice,
    discrepancy_weight,
    is_to_be_chosen,
    least_risk_weight,
)
from ..imaging.windows import PilotEstimate, WindowedDenoising
from ..result import Result, Status
from ._arrays import DaskLayout, as_dask
from ._blocks import TiledProblem
from ._cluster import TaskScheduler
from ._rounds import BlockRounds
from ._staging import stage, stage_whole
from ._store import PieceStore, Window
from ._tiling import BlockTiling

_PILOT_VALUES, _PILOT_SHARE, _PILOT_SWEEPS = 1 << 16, 64, 256  # at most; one value in so many
_SAMPLE_VALUES = 1 << 21
_STEADY_REACH = 1e-5

if TYPE_CHECKING:

    class DaskDenoised(Denoised):
        """What a type checker must know of a `Denoised` that holds Dask arrays."""

        x: da.Array
        dual: da.Array

else:
    DaskDenoised = Denoised


def denoise(
    array: Any,
    weight: Any = None,
    *,
    tv: str = "isotropic",
    channel_axis: Integer | None = None,
    spacing: Reals | None = None,
    sigma: Real | None = None,
    preserve_range: bool = False,
    nan_policy: str = "raise",
    block: Integers | None = None,
    halo: Integer | None = None,
    scratch: str | os.PathLike[str] | None = None,
    tol: Real = 1e-6,
    method: str = "auto",
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> DaskDenoised:
    """Minimise ``1/2 |x - array|^2 + sum_i weight_i |(grad x)_i|``, a block at a time.

    This is the problem of `semismooth.denoise` with ``fidelity="l2"``, with one gap for the whole
    array. The work is done before the call returns: on the current ``dask.distributed`` client if
    there is one, and else on threads. It goes in rounds, in each of which every block is read,
    iterated on and stored.

    Parameters
    ----------
    array : dask.array.Array
        With any chunks; it is computed once. A Zarr, HDF5, netCDF, xarray, memory-mapped or NumPy
        array also serves. Integers, complex and masked values are as in `semismooth.denoise`.
    weight : float, array or "auto", optional
        A number, or an array with one for each pixel. By default the number is chosen as by
        `semismooth.denoise`, on tiles from all over the array. "auto" takes the two million values
        at the centre, or such tiles if pixels are missing.
    tv, channel_axis, spacing, sigma, preserve_range, nan_policy
        As in `semismooth.denoise`.
    block : int or sequence of int, optional
        The longest side of a block along each spatial axis. By default a task's arrays take at
        most 256 MB, and less on workers with under 900 MB for each thread.
    halo : int, optional
        How far each task reaches beyond its block: by default 48 pixels in 2-D and 12 in 3-D.
        A wider one allows longer rounds where the minimiser has large flat regions.
    scratch : path, optional
        A folder for the iterates, which all workers must share. By default they stay in memory if
        threads do the work and they fit, and else go to Dask's ``temporary-directory``.
    tol : float
        The relative duality gap to reach.
    method : {"auto", "pdhg"}
        The first-order iterations of these methods of `semismooth.denoise`, with no Newton steps.
    max_iter : int, optional
        The limit on iterations.
    max_time : float, optional
        The limit in seconds. The rounds are sized to end near it. Reading the input, and storing
        and measuring one round, are finished in any case.
    warm_start : Result, optional
        An earlier result for an array of this shape, of either function.
    callback : callable, optional
        As in `semismooth.denoise`, after each round, with ``x`` as a Dask array.
    progress : bool
        Print a row for each round to standard error.
    threads : int, optional
        How many tasks run at once without a client.

    Returns
    -------
    Denoised
        As from `semismooth.denoise`, but ``x`` and ``dual`` are Dask arrays with the chunks of
        `array`. They read from the scratch folder, which is removed when they and all arrays
        derived from them are gone; save ``x`` with its ``to_zarr``.
    """
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=MAX_ITER)
    # A few steady sweeps mend a round that falls short at its seams, where annealing needs a cycle.
    if _checks.choice("method", method, ("auto", "pdhg")) == "auto" and run.tol >= _STEADY_REACH:
        method = "pdhg"
    _checks.choice("nan_policy", nan_policy, NAN_POLICIES)
    array = as_dask("array", array, allow_complex=True)
    if array.ndim == 0:
        raise ValueError("array must have at least one axis, but is a single number")
    layout = ImageLayout(
        array.shape, channel_axis, reorder=True, is_complex=array.dtype.kind == "c"
    )
    axes, dtype = DaskLayout(layout), float_type(array.dtype)
    automatic = is_to_be_chosen(weight, sigma)
    weights = None if automatic else _pixel_weights(weight, axes)
    number = weight if weights is None and not automatic else 0.0
    term = layout.total_variation(number, tv=tv, spacing=spacing, threads=1)
    earlier = _earlier(warm_start, axes)

    cluster, image = TaskScheduler(run.threads), axes.pack(array)
    fields = len(term.grid) + 2
    swept_in = 4 if dtype == np.float32 and run.tol >= 1e-5 else 13  # bytes, with copies
    pixels = cluster.window_bytes / (fields * swept_in * term.channels + 8 * (weights is not None))
    tiling = BlockTiling.choose(
        term.grid, pixels, _checked_block(block, layout), _checked_halo(halo)
    )
    term = dataclasses.replace(term, threads=cluster.threads_per_task(len(tiling.indices)))
    given = sum(part.nbytes for part in (image, weights, *earlier) if part is not None)
    room = cluster.scratch(scratch, given + 2 * (fields - 1) * image.size * dtype.itemsize)
    try:
        per_pixel = start = advice = None
        if weights is not None:
            per_pixel = stage_whole(cluster, room, "weight", weights[None])
            term = dataclasses.replace(
                term, weight=np.array(_checks.weights("weight", per_pixel.values).max())
            )
        staged = stage(cluster, room, "array", image, nan_policy, preserve_range=preserve_range)
        whole = TiledProblem(
            staged, WindowedDenoising(term, staged.values, dtype), per_pixel, tiling
        )
        if automatic:
            number, sigma, _, advice = _choose_weight(whole, weight, sigma, run)
            term = dataclasses.replace(term, weight=np.array(number))
            whole = dataclasses.replace(whole, model=whole.model._replace(tv=term))
        if earlier:
            x = stage(cluster, room, "warm_start.x", earlier[0], "omit")
            start = x, stage_whole(cluster, room, "warm_start.dual", earlier[1])
        rounds = BlockRounds(whole, cluster, run)

        def lazy(x: PieceStore) -> da.Array:
            return axes.unpack(x, staged, array.chunks, dtype)

        if not (whole.model.values.spread and whole.tv.weight):
            start = pilot = None  # the image is its own minimiser
        else:
            pilot = None if start else _pilot(whole, run, rounds.longest)
        status, (pair, sums) = rounds.solve(method, start, pilot, lazy)
    except BaseException:
        room.close()
        raise
    if status is not Status.CONVERGED:
        advice = stall_advice(status, dtype)
    return run.finish(
        status,
        x=lazy(pair.x),
        dual=axes.unpack_dual(pair.dual, array.chunks, dtype),
        fun=sums.value,
        gap=sums.gap,
        method="pdhg",
        advice=advice,
        cls=DaskDenoised,
        weight=float(whole.tv.weight) if weights is None else weight,
        sigma=sigma,
    )


def _pixel_weights(weight: ArrayLike, axes: DaskLayout) -> da.Array | None:
    """The weights on the grid; None for a single number."""
    if np.ndim(weight) == 0:
        return None
    weights, shape = as_dask("weight", weight), axes.layout.spatial_shape
    if weights.shape != shape:
        raise ValueError(
            f"weight must be a number or have shape {shape}, but has shape {weights.shape}"
        )
    return axes.pack_pixels(weights)


def _earlier(result: Result | None, axes: DaskLayout) -> tuple[da.Array, ...]:
    """The x and dual of a warm start, in the kernels' layout."""
    if result is None:
        return ()
    parts = zip(("x", "dual"), axes.layout.start_arrays(result), strict=True)
    x, dual = (
        as_dask(f"warm_start.{n}", a, allow_complex=axes.layout.is_complex) for n, a in parts
    )
    return axes.pack(x), axes.pack_dual(dual)


def _checked_block(block: Any, layout: ImageLayout) -> list[int] | None:
    if block is None:
        return None
    count = len(layout.spatial_shape)
    sides = [block] * count if np.ndim(block) == 0 else list(block)
    if len(sides) != count:
        raise ValueError(f"block must be a number or have {count} entries, but has {len(sides)}")
    sides = [_checks.integer("block", side, minimum=1) for side in sides]
    return [sides[axis] for axis in layout.axes]


def _checked_halo(halo: Integer | None) -> int | None:
    return None if halo is None else _checks.integer("halo", halo, minimum=1)


def _centre(whole: TiledProblem, values: int) -> Window:
    """The middle of the grid, with about this many values."""
    grid, pixels = whole.tv.grid, max(values / whole.tv.channels, 1.0)
    window = [slice(None)] * len(grid)
    for done, axis in enumerate(np.argsort(grid, kind="stable")):
        side = min(grid[axis], math.ceil(pixels ** (1 / (len(grid) - done))))
        window[axis] = slice((grid[axis] - side) // 2, (grid[axis] + side) // 2)
        pixels /= side
    return tuple(window)


def _choose_weight(
    whole: TiledProblem, rule: str | None, sigma: Real | None, run: Run
) -> WeightChoice:
    tv, read = whole.tv, functools.partial(whole.image.read_with_nan, dtype=whole.model.dtype)
    if rule is None:
        return least_risk_weight(tv.shape, read, tv, "l2", sigma, run)
    is_whole = whole.image.holes is None
    sample = read(_centre(whole, _SAMPLE_VALUES)) if is_whole else sample_tiles(tv.shape, read)
    term = dataclasses.replace(tv, grid=sample.shape[1:], threads=run.threads)
    return discrepancy_weight(sample, term, sigma, run)


def _pilot(whole: TiledProblem, run: Run, longest: int) -> PilotEstimate:
    """It runs to tol, or else to where annealing takes over."""
    goal = run.tol if run.tol >= _STEADY_REACH else 10 * _STEADY_REACH
    centre = _centre(whole, min(_PILOT_VALUES, math.prod(whole.tv.shape) // _PILOT_SHARE + 1))
    sample, term = whole.image.read(centre, whole.model.dtype), whole.term(centre)
    return windows.pilot(sample, term, run.inner(tol=goal, max_iter=min(longest, _PILOT_SWEEPS)))
