"""Total-variation denoising."""

from __future__ import annotations

import dataclasses
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._pickling import public
from .._run import Callback, Run
from .._types import Integer, Real, Reals
from ..result import Array, ByCall, Result, Status
from .engine.certificate import ScaledProblem
from .engine.search import minimize_model
from .fidelities import FIDELITIES, leave_out_missing
from .images import ImageLayout
from .models.poisson import require_counts
from .reading import read_image
from .report import MAX_ITER, METHODS, report
from .signals import denoise_signal
from .weight_choice import discrepancy_weight, is_to_be_chosen, least_risk_weight

_GENERAL_METHODS, _GENERAL_MAX_ITER = ("ssn", "ssn-symmetric", "levenberg-marquardt"), 300


@public
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Denoised(Result):
    """The `Result` of `denoise`, which also says which problem was solved.

    Attributes
    ----------
    weight : float or ndarray
        The weight that was given or chosen.
    sigma : float or None
        The noise level, given or estimated, behind a weight that was chosen; else None.
    """

    weight: float | ByCall
    sigma: float | ByCall


def denoise(
    image: ArrayLike,
    weight: ArrayLike | Literal["auto"] | None = None,
    *,
    tv: str = "isotropic",
    fidelity: str = "l2",
    channel_axis: Integer | None = None,
    spacing: Reals | None = None,
    sigma: Real | None = None,
    preserve_range: bool = False,
    nan_policy: str = "raise",
    tol: Real = 1e-6,
    method: str = "auto",
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Denoised:
    """Minimise ``1/2 |x - image|^2 + sum_i weight_i |(grad x)_i|`` (Rudin, Osher and Fatemi).

    ``grad`` takes forward differences over the spacing, and is zero at each axis's last index.

    Parameters
    ----------
    image : array_like
        Any number of axes. Integers are scaled as by ``skimage.img_as_float``. The two parts of a
        complex image share their edges. Masked values are missing: they are left out of the first
        term, every difference to them is zero, and they are masked in ``x``.
    weight : float, array_like or "auto", optional
        A number, or one for each pixel. A larger weight removes more noise, and more detail. By
        default it is the number with the least expected error, by an unbiased estimate of that.
        "auto" finds the larger one at which the root mean square of ``x - image`` is `sigma`.
    tv : {"isotropic", "anisotropic"}
        The norm of a pixel's gradient: Euclidean, or summed over the axes. Either way it takes
        the channels together, in the Euclidean norm.
    fidelity : {"l2", "l1", "poisson"}
        With "l1" the first term is the sum of ``|x - image|``, which suits salt-and-pepper noise.
        With "poisson" it is the sum of ``x - image + image log(image / x)`` over ``x >= 0``, for
        counts, which are never scaled.
    channel_axis : int, optional
        The axis of the colour channels.
    spacing : float or sequence of float, optional
        The distance between pixels along each spatial axis.
    sigma : float, optional
        The noise level for the choice of a weight, in the units of the result; of each part, if
        that is complex. Estimated by default.
    preserve_range : bool
        Keep the values of an integer image as they are.
    nan_policy : {"raise", "omit"}
        With "omit" a NaN is missing, as a masked value is, and is NaN in ``x``.
    tol : float
        The relative duality gap to reach.
    method : {"auto", "pdhg", "newton", "ssn", "ssn-symmetric", "levenberg-marquardt"}
        "auto" solves a signal exactly. On an image it runs first-order primal-dual iterations,
        and switches to "newton" when that will finish sooner. "pdhg" is Chambolle and Pock's
        method alone, and needs the least memory. The last three are those of `solve`.
    max_iter : int, optional
        The limit on first-order iterations and Newton steps together.
    max_time : float, optional
        The limit in seconds.
    warm_start : Result, optional
        An earlier result for an image of this shape.
    callback : callable, optional
        Called with ``x`` after each measured iteration, or with the state if its one parameter is
        named ``intermediate_result``. It may raise ``StopIteration``.
    progress : bool
        Print the history to standard error as it grows.
    threads : int, optional
        By default all that the process may use. The result does not depend on it.

    Returns
    -------
    Denoised
        ``x`` is float32 for float32 and float16 input, complex like complex input, and else
        float64. ``dual`` has the shape ``(spatial axes, *image.shape)`` and a norm of at most
        `weight` at each pixel; with "l2", ``x ~ image - grad' dual``.
    """
    _checks.choice("fidelity", fidelity, FIDELITIES)
    methods = METHODS if fidelity == "poisson" else METHODS + _GENERAL_METHODS
    general = _checks.choice("method", method, methods) in _GENERAL_METHODS
    limit = _GENERAL_MAX_ITER if general else MAX_ITER
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=limit)
    if (
        channel_axis is spacing is sigma is warm_start is None
        and (fidelity, method, nan_policy) == ("l2", "auto", "raise")
        and tv in ("isotropic", "anisotropic")
        and (signal := denoise_signal(image, weight, run, Denoised)) is not None
    ):
        return signal
    chosen = is_to_be_chosen(weight, sigma, fidelity)
    given = read_image(
        "image",
        image,
        nan_policy=nan_policy,
        preserve_range=preserve_range or fidelity == "poisson",
        allow_complex=fidelity == "l2",
        scan=chosen or fidelity != "l2",  # else the model is first to read the values
    )
    is_complex = given.values.dtype.kind == "c"
    layout = ImageLayout(given.values.shape, channel_axis, reorder=True, is_complex=is_complex)
    number = 0.0 if weight is None or isinstance(weight, str) else weight
    term = layout.total_variation(number, tv=tv, spacing=spacing, threads=run.threads)
    start, packed, advice = layout.pack_start(warm_start), layout.pack(given.values), None
    if fidelity == "poisson":
        require_counts(packed)
    if chosen:
        if weight is None:
            inside = packed if given.missing is None else _without_frame(packed)
            choice = least_risk_weight(inside.shape, inside.__getitem__, term, fidelity, sigma, run)
        else:
            choice = discrepancy_weight(packed, term, sigma, run)
        term = dataclasses.replace(term, weight=np.array(choice.weight))
        sigma, start, advice = choice.sigma, choice.start or start, choice.note
    if given.missing is not None:
        term, packed = leave_out_missing(term, packed)
    model = FIDELITIES[fidelity](term, packed)

    def unpack(x: Array) -> Array:
        return given.marked(layout.unpack(x))

    if general:
        from .engine.as_composite import solve_as_composite

        problem = ScaledProblem(model, packed.dtype)
        outcome = solve_as_composite(problem, fidelity, run, method, start, unpack)
    else:
        outcome = minimize_model(model, packed.dtype, run, method, start, unpack)
    if outcome.status is not Status.CONVERGED:
        gave_up = general and outcome.status in (Status.STALLED, Status.MAX_ITER, Status.FAILED)
        advice = 'This method need not converge; use method="auto".' if gave_up else None
    used = np.asarray(weight, float) if term.weight.ndim else float(term.weight)
    return report(
        run,
        outcome,
        layout,
        advice=advice,
        marked=given.marked,
        cls=Denoised,
        weight=used,
        sigma=sigma,
    )


def _without_frame(image: Array) -> Array:
    """The least box in ``(channels, *grid)`` that holds all values that are not missing."""
    known, axes = ~np.isnan(image), range(image.ndim)
    found = (np.flatnonzero(known.any(tuple(a for a in axes if a != axis))) for axis in axes[1:])
    return image[:, *(slice(at[0], at[-1] + 1) for at in found)]
