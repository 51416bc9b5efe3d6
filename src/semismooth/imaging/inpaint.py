"""Total-variation inpainting."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._run import Callback, Run
from .._types import Integer, Real, Reals
from ..operators.mask import boolean_array
from ..result import Array, Result
from .engine.search import minimize_model
from .images import ImageLayout
from .models.inpainting import InpaintingModel
from .reading import checked_image
from .report import MAX_ITER, METHODS, report


def inpaint(
    image: ArrayLike,
    mask: ArrayLike,
    weight: ArrayLike,
    *,
    tv: str = "isotropic",
    channel_axis: Integer | None = None,
    spacing: Reals | None = None,
    preserve_range: bool = False,
    tol: Real = 1e-5,
    method: str = "auto",
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Result:
    """Fill in missing pixels, and denoise the others.

    Minimises ``1/2 sum_{i not in mask} (x_i - image_i)^2 + sum_i weight_i |(grad x)_i|``.

    Parameters
    ----------
    image : array_like
        Any number of axes. Missing pixels may hold anything, NaN included.
    mask : array_like of bool
        True where data is missing. It has the image's shape, with or without the channel axis.
    weight : float or array_like
        For all pixels or for each. A weight of 0 is read as its limit: the known pixels are kept
        exactly, and the objective is ``sum_i |(grad x)_i|`` alone.
    tv, channel_axis, spacing, preserve_range
        As for `semismooth.denoise`.
    tol : float
        The relative duality gap to reach.
    method : {"auto", "pdhg", "newton"}
        "auto" switches from "pdhg" to "newton" when that is cheaper.
    max_iter, max_time, warm_start, callback, progress, threads
        As for `semismooth.denoise`.

    Returns
    -------
    Result
        `dual` has shape ``(spatial axes, *image.shape)``. The gap uses that a minimiser lies
        within the range of the known pixels.
    """
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=MAX_ITER)
    _checks.choice("method", method, METHODS)
    image = checked_image("image", image, preserve_range=preserve_range, finite=False)
    layout = ImageLayout(image.shape, channel_axis, reorder=True)
    term = layout.total_variation(weight, tv=tv, spacing=spacing, threads=run.threads)
    if exact := not term.weight.any():
        term = dataclasses.replace(term, weight=np.ones(()))
    model = InpaintingModel.of(term, _known_pixels(image, mask, layout), exact=exact)
    start = layout.pack_start(warm_start)
    outcome = minimize_model(model, image.dtype, run, method, start, layout.unpack)
    return report(run, outcome, layout)


def _known_pixels(image: Array, mask: ArrayLike, layout: ImageLayout) -> Array:
    """The packed image, with NaN exactly where it is missing."""
    missing = boolean_array("mask", mask)
    if missing.shape == layout.shape:
        missing = layout.pack(missing)
    elif missing.shape == layout.spatial_shape:
        missing = layout.pack_pixels(missing)[None]
    else:
        shapes = " or ".join(map(str, dict.fromkeys((layout.spatial_shape, layout.shape))))
        raise ValueError(f"mask must have shape {shapes}, but has shape {missing.shape}")
    if missing.reshape(len(missing), -1).all(axis=1).any():
        what = "everything" if missing.all() else "all of a channel"
        raise ValueError(f"mask hides {what}; it must be True only where data is missing")
    known = np.where(missing, 0, layout.pack(image))
    _checks.require_finite("image, outside the mask,", known)
    np.copyto(known, np.nan, where=missing)
    return known
