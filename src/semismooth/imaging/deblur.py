"""Deconvolution with a total-variation or an l1 penalty."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._run import Callback, Run
from .._types import Bounds, Integer, Real, Reals
from ..result import Result
from . import restoration
from .blur_setup import BlurSetup, checked_psfs
from .images import ImageLayout
from .models.indirect.model import IndirectModel
from .reading import read_image
from .reconstruction import Reconstruction
from .report import MAX_ITER
from .tuning.indirect import indirect_weight


def deblur(
    image: ArrayLike,
    psf: ArrayLike,
    weight: ArrayLike | None = None,
    *,
    border: str = "reflect",
    fidelity: str = "l2",
    background: ArrayLike = 0,
    penalty: str = "tv",
    bounds: Bounds | None = None,
    tv: str = "isotropic",
    channel_axis: Integer | None = None,
    spacing: Reals | None = None,
    sigma: Real | None = None,
    nan_policy: str = "raise",
    preserve_range: bool = False,
    tol: Real = 1e-4,
    method: str = "auto",
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Reconstruction:
    """Undo a known blur.

    Minimises ``1/2 |m - image|^2 + sum_i weight_i |(grad x)_i|``, where ``m`` is
    ``scipy.ndimage.convolve(x, psf) + background`` on each channel.

    Parameters
    ----------
    image : array_like
        Any number of axes. Masked pixels, such as saturated ones, are left out of the first term.
    psf : array_like
        The point spread function, of any size, with an axis for each spatial axis of the image;
        and with the channel axis too, if each channel has its own. It is used as it is given.
        `semismooth.operators.prepare_psf` makes one from the image of a bead.
    weight : float or array_like, optional
        For all pixels or for each. By default the number at which ``m`` has the least expected
        error.
    border : {"reflect", "open"}
        How the scene goes on outside the frame: as its mirror image, or with unknown pixels that
        are found with the others. Photographs and micrographs need "open".
    fidelity : {"l2", "poisson"}
        For counts, "poisson" makes the first term ``sum(m - image + image log(image / m))`` and
        keeps ``x >= 0``. Integers are then never scaled.
    background : float or array_like
        What the detector adds to the blurred scene, in the units of the result.
    penalty : {"tv", "l1"}
        "l1" takes ``sum_i weight_i |x_i|`` instead, for images that are mostly zero. It is
        solved by `semismooth.lasso`, with that function's methods and dual.
    bounds : (lower, upper), optional
        Limits on ``x``, in the units of the result. None leaves a side open.
    tv, channel_axis, spacing, sigma, nan_policy, preserve_range
        As for `semismooth.denoise`.
    tol : float
        The relative duality gap to reach.
    method : {"auto", "pdhg", "fista", "newton"}
        "auto" switches from "pdhg" to "newton" when that is cheaper.
    max_iter, max_time, warm_start, callback, progress, threads
        As for `semismooth.denoise`.

    Returns
    -------
    Reconstruction
        `x` has the image's shape, and a value at missing pixels too. `scene` is `x` with its
        margins, and with "tv", `dual` has shape ``(spatial axes, *scene.shape)``. `message` says
        if the PSF or the border looks wrong. If the weight is 0 somewhere and a side is open,
        `gap` is None, and `residual` is the gap for a bound a quarter beyond the range of `x`.
    """
    is_sparse = _checks.choice("penalty", penalty, ("tv", "l1")) == "l1"
    is_open = _checks.choice("border", border, ("reflect", "open")) == "open"
    counts = restoration.checked_choices(fidelity, method, weight, sigma)
    limit = 1000 if is_sparse else MAX_ITER
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=limit)
    given = read_image(
        "image", image, nan_policy=nan_policy, preserve_range=preserve_range or counts
    )
    layout = ImageLayout(given.values.shape, channel_axis)
    level = restoration.checked_background(background, given.values, "image", counts=counts)
    term = layout.total_variation(
        1.0 if weight is None else weight, tv=tv, spacing=spacing, threads=run.threads
    )
    limits = restoration.checked_limits(bounds, counts=counts)
    setup = BlurSetup(layout, checked_psfs(psf, layout, counts=counts), is_open, run.threads)
    h, level = layout.pack(given.values), layout.pack(level) if level.ndim else level
    kind = restoration.FIDELITIES[fidelity]
    if is_sparse:
        if counts or weight is None:
            raise ValueError('penalty="l1" needs a weight, and fidelity="l2"')
        from .models.sparse_blur import deblur_sparse

        return deblur_sparse(setup, kind(h, level), term.weight, limits, run, method, warm_start)
    if weight is None:
        forward, sample, its_level = setup.sample(h, level)
        its_term = dataclasses.replace(term, grid=forward.shape[1:])
        pattern = IndirectModel(its_term, forward, kind(sample, its_level), limits)
        weight, sigma = indirect_weight(pattern, sigma, run, is_image=True)
        term = dataclasses.replace(term, weight=np.array(weight))

    # Callers check the gap of this problem from x and dual alone, so it stays that gap.
    is_plain = not (is_open or counts) and given.missing is None
    model = IndirectModel(
        setup.widened(term),
        setup.forward,
        kind(h, level),
        limits,
        takes_tangents=is_plain and math.isfinite(limits[1] - limits[0]),
    )
    start = setup.start(warm_start)
    model.start_dual = restoration.earlier_data_dual(warm_start, layout)
    outcome, y = restoration.solve(model, h.dtype, run, method, start, setup.framed)
    return restoration.conclude(
        run,
        model,
        outcome,
        setup.scene,
        frame=setup.frame,
        notes=setup.notes(model.fidelity, outcome.answer.x),
        weight=np.asarray(weight, float) if term.weight.ndim else float(term.weight),
        sigma=sigma,
        data_dual=layout.unpack(y),
    )
