"""Convex two-phase segmentation (Chan, Esedoglu and Nikolova)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._pickling import public
from .._run import Callback, Run
from .._types import Integer, Real, Reals
from ..result import Array, ByCall, Result, Status
from .engine.iterates import Start, TVOutcome, Unpack
from .engine.search import minimize_model
from .images import ImageLayout
from .outliers import filled_in, find_outliers
from .phases import PhaseFit
from .reading import read_image
from .report import MAX_ITER, METHODS, report

_ROUGHEST_TOL = 1e-2
_MENDED = (
    "Specks far outside the range of the rest were filled in as hot or dead pixels ({} in all); "
    "pass a weight to keep them."
)
_ONLY_OUTLIERS = (
    "One phase is only specks far outside the range of the rest; if they are hot or dead pixels, "
    "mask them or leave out the weight."
)


@public
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Segmentation(Result):
    """A `Result` whose `x`, between 0 and 1, is each pixel's share in the second phase.

    Attributes
    ----------
    labels : ndarray of bool
        ``x > 0.5``. If pixels are missing this is a masked array, with False under its mask.
    means : ndarray
        The values of the phases where `labels` is False and True: shape ``(2,)``, or
        ``(2, channels)``. `fun` and `gap` are those of the problem with these means.
    weight : float or ndarray
        The weight that was given or chosen. It is None in a pickle from version 0.1.0.
    outliers : ndarray of bool or None
        The hot or dead pixels that took the median of their neighbours, if there were any and no
        weight was given. `fun` and `gap` are those of the image so mended.
    """

    labels: Array
    means: Array
    weight: float | ByCall = None
    outliers: Array | None = None


def segment(
    image: ArrayLike,
    weight: ArrayLike | None = None,
    *,
    means: ArrayLike | None = None,
    tv: str = "isotropic",
    channel_axis: Integer | None = None,
    spacing: Reals | None = None,
    preserve_range: bool = False,
    nan_policy: str = "raise",
    tol: Real = 1e-5,
    method: str = "auto",
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Segmentation:
    """Divide an image into two phases with a short border.

    Minimises, over ``0 <= x <= 1``,
    ``sum_i (1 - x_i) |image_i - m0|^2 + x_i |image_i - m1|^2 + weight_i |(grad x)_i|``.

    Parameters
    ----------
    image : array_like
        Any number of axes. A pixel that is missing in any channel takes no part, has no border,
        and is missing in `x` and `labels`.
    weight : float or array_like, optional
        The cost of a unit of border, for all pixels or for each. By default it is chosen in
        proportion to the contrast of the phases and to the scatter within them, and specks far
        outside the range of all else, such as hot pixels, are first filled in from around them.
    means : array_like, optional
        ``(m0, m1)``, two numbers or two colours, in the units of the image after its scaling.
        By default they are estimated, starting with m1 the brighter: minimising over `x` and over
        the means alternates until neither gains more than `tol`. That optimum is local.
    tv, channel_axis, spacing, preserve_range, nan_policy
        As for `semismooth.denoise`.
    tol : float
        The relative duality gap to reach.
    method : {"auto", "pdhg", "newton"}
        "auto" switches from "pdhg" to "newton" when that is cheaper.
    max_iter, max_time, warm_start, callback, progress, threads
        As for `semismooth.denoise`.

    Returns
    -------
    Segmentation
        `x` and `labels` have the image's shape without its channel axis. If all pixels fall
        into one phase, or a phase is nothing but outliers, `message` says so.
    """
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=MAX_ITER)
    _checks.choice("method", method, METHODS)
    given = read_image("image", image, nan_policy=nan_policy, preserve_range=preserve_range)
    colours, dtype = ImageLayout(given.values.shape, channel_axis, reorder=True), given.values.dtype
    layout = ImageLayout(colours.spatial_shape, None, reorder=True)
    number = 0.0 if weight is None else weight
    term = layout.total_variation(number, tv=tv, spacing=spacing, threads=run.threads)
    packed = colours.pack(given.values, float)
    packed = packed if given.missing is None else _whole_pixels(packed)
    outliers = find_outliers(packed)
    mends = weight is None and bool(outliers.any())
    phases = PhaseFit(filled_in(packed, outliers) if mends else packed, term)
    start, shape = layout.pack_start(warm_start), (2, colours.channels)
    means_shape, fixed = shape[:1] if channel_axis is None else shape, None
    if means is not None:
        fixed = _checks.real_array("means", means)
        fixed = _checks.shaped("means", fixed, (2,) if fixed.ndim < 2 else means_shape)
        fixed = np.broadcast_to(fixed.reshape(2, -1), shape).copy()
    if weight is None:
        first = phases.choose_weight(fixed, run)
    else:
        first = phases.cluster() if fixed is None else fixed
    missing = None if given.missing is None else layout.unpack(np.isnan(phases.image[:1]))

    def unpack(x: Array) -> Array:
        return given.marked(layout.unpack(x), missing)

    if fixed is None:
        outcome, found = _alternate(phases, first, dtype, run, method, start, unpack)
    else:
        outcome, found = (
            minimize_model(phases.model(fixed), dtype, run, method, start, unpack),
            fixed,
        )
    inside, notes = outcome.answer.x > 0.5, []
    labels = layout.unpack(inside)
    if missing is not None:
        labels = np.ma.MaskedArray(labels & ~missing, missing, fill_value=False)
    if outcome.status is Status.CONVERGED and _is_one_phase(labels):
        notes += ["All pixels are in one phase:", phases.why_blank(first, weight is not None)]
    elif weight is not None and _is_one_phase(inside[0][~outliers & ~np.isnan(packed[0])]):
        notes += [_ONLY_OUTLIERS] * bool(outliers.any())
    if mends:
        notes.append(_MENDED.format(np.count_nonzero(outliers)))
    return report(
        run,
        outcome,
        layout,
        advice=" ".join(notes) if outcome.status is Status.CONVERGED else None,
        marked=lambda x: given.marked(x, missing),
        cls=Segmentation,
        labels=labels,
        means=found.reshape(means_shape),
        weight=np.asarray(weight, float) if term.weight.ndim else float(phases.tv.weight),
        outliers=layout.unpack(outliers[None]) if mends else None,
    )


def _is_one_phase(labels: Array) -> bool:
    return bool(labels.any() == labels.all())


def _whole_pixels(image: Array) -> Array:
    """A pixel is missing if any of its channels is."""
    if (missing := np.isnan(image).any(axis=0)).all():
        raise ValueError("image has no data: each of its pixels is missing in some channel")
    return np.where(missing, np.nan, image)


def _alternate(
    phases: PhaseFit,
    means: Array,
    dtype: np.dtype,
    run: Run,
    method: str,
    start: Start,
    unpack: Unpack,
) -> tuple[TVOutcome, Array]:
    """Minimise over x and over the means in turn, each x as exactly as the means deserve."""
    if start is not None:
        means = phases.refit(np.nan_to_num(start[0], nan=0.5).clip(0, 1), means)[0]
    tol = max(run.tol, _ROUGHEST_TOL)
    while True:
        model = phases.model(means)
        outcome = minimize_model(model, dtype, run, method, start, unpack, interim_tol=tol)
        x, dual, sums = outcome.answer
        better, gain = phases.refit(x, means)
        settled = gain <= max(run.tol, 1e-15) * sums.value or (better == means).all()
        if outcome.status is not Status.CONVERGED or (settled and sums.gap <= run.tol):
            return outcome, means
        if limit := run.limit():
            return outcome._replace(status=limit), means
        tol = run.tol if settled else max(run.tol, min(tol, gain / (sums.value or 1.0)))
        means, start = means if settled else better, (x, dual.astype(float))
        run.nit += 1
