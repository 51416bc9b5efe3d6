"""``register``: its arguments, its scales and its result."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._memory import require_memory
from ..._run import Callback, Run
from ..._threads import blas_threads
from ...result import Array, Result, Status
from ..images import checked_image, checked_spacing
from . import prealign as prealignment
from .deformation import Deformation
from .distance import LEAST_OVERLAP, Pair
from .energy import Deformed
from .grid import Grid
from .levels import METHODS, Multilevel, State
from .regularizers import REGULARIZERS, Weight
from .result import Registration
from .spline import Spline

_COARSEST = 12  # cells along an axis
_ADVICE = {
    Status.STALLED: "No step makes progress; raise alpha or tol.",
    Status.MAX_ITER: "Raise max_iter, alpha or tol.",
    Status.FAILED: "The map moves the images apart; raise alpha, or change prealign or distance.",
}


def register(
    reference: ArrayLike,
    moving: ArrayLike,
    *,
    alpha: float | None = None,
    preserve_volume: bool | ArrayLike = False,
    regularizer: str = "diffusion",
    distance: str = "ssd",
    prealign: str | None = "affine",
    levels: int | None = None,
    spacing: float | Sequence[float] | None = None,
    method: str = "gauss-newton",
    order: int = 3,
    mu: float | None = None,
    preserve_range: bool = False,
    tol: float = 1e-3,
    max_iter: int | None = None,
    max_time: float | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> Registration:
    """Find a smooth displacement u with ``moving(p + u(p)) ~ reference(p)``::

        min   mean (moving(p + u) - reference(p))^2 / 2  +  alpha mean |grad u|^2 / 2
        subject to   volume of each chosen pixel = 1

    No step folds a pixel: one that is squeezed below a fifth of its volume resists.

    Parameters
    ----------
    reference, moving : array_like
        Grey images, both 2-D or both 3-D. They may differ in shape; they share the spacing and the
        place of their first pixel.
    alpha : float, optional
        Larger is smoother. The default follows the mismatch that remains; see `result.alpha`.
    preserve_volume : bool or array_like of bool
        Hold the volume of every pixel, or of those in a mask on the reference's grid, to 1e-9.
    regularizer : {"diffusion", "elastic", "curvature"}
        ``|grad u|^2``, that plus ``(div u)^2``, or the sum of the squared second derivatives.
    distance : {"ssd", "ngf"}
        Squared differences, or normalised gradient fields for images of unlike contrast.
    prealign : {"affine", "rigid", None}
        Start from the best map of this kind, and regularise only what u adds to such a map.
    levels : int, optional
        The most grids to use, each twice as fine as the one before. 1 uses the images' own.
    spacing : float or sequence of float, optional
        The size of a pixel along each array axis. Only the ratios matter.
    method : {"gauss-newton", "lbfgs", "gradient", "auto"}
    order : {3, 1}
        Cubic B-spline or linear interpolation of the moving image.
    mu : float, optional
        The first weight of the penalty ``mean (volume - 1)^2 / 2``. It is adapted from there.
    preserve_range : bool
        Do not scale integer images to [0, 1].
    tol : float
        The Gauss-Newton step must promise to lower the objective by less than this fraction, or
        be shorter than this many pixels in the root mean square.
    max_iter, max_time, warm_start, callback, progress, threads
        As for every solver. `max_iter` counts the steps on all grids, and `warm_start` skips the
        prealignment and the coarse grids.

    Returns
    -------
    Registration
    """
    given = reference, moving
    reference, moving = _images(reference, moving, preserve_range)
    mask = _mask(preserve_volume, reference.shape)
    steps = checked_spacing(spacing, reference.ndim)
    _checks.choice("regularizer", regularizer, REGULARIZERS)
    _checks.choice("distance", distance, ("ssd", "ngf"))
    _checks.choice("method", method, ("auto", *METHODS))
    method = "gauss-newton" if method == "auto" else method
    if prealign is not None:
        _checks.choice("prealign", prealign, ("affine", "rigid"))
    if _checks.integer("order", order) not in (1, 3):
        raise ValueError(f"order must be 1 or 3, not {order}")
    most = 99 if levels is None else _checks.integer("levels", levels, minimum=1)
    alpha = None if alpha is None else _checks.number("alpha", alpha, positive=True)
    mu = None if mu is None else _checks.number("mu", mu, positive=True)
    limit = 1000 * METHODS[method][2]
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=limit)
    pixel = np.array(steps) / min(steps)
    grid, moving_grid = (Grid(image.shape, pixel, run.threads) for image in (reference, moving))
    earlier = _checks.warm_start(warm_start, grid.field_shape)
    per_cell = 250 * grid.ndim + 300 * (distance == "ngf") + 1000 * (mask is not None)
    require_memory(per_cell * float(grid.size), f"Registering images of shape {grid.shape}")

    if distance == "ssd":
        _warn_if_scaled_apart(given, (reference, moving))

    with blas_threads(1):
        (fixed, source), scale = _normalized(reference, moving, distance)
        pairs = [Pair(fixed, grid, source, moving_grid, distance, order)]
        while (coarse := pairs[0].grid.coarser(_COARSEST)) is not None and earlier is None:
            pairs.insert(0, pairs[0].coarser(coarse))
        weight = Weight(pairs[-1], regularizer, alpha and alpha / scale)
        if alpha is None and isinstance(earlier, Registration):
            weight = Weight(pairs[-1], regularizer, earlier.alpha / scale)
        state = _start(pairs, earlier, prealign, mask, scale, run)
        overlap = pairs[-1].overlap(np.zeros(grid.field_shape) if earlier is None else state.u)
        solver = Multilevel(run, grid, method, weight, prealign, mask, mu and mu / scale, scale)
        (status, point, residual), state = solver.solve(pairs[-most:], state)

    assert isinstance(point, Deformed)
    if status is Status.CONVERGED and pairs[-1].overlap(point.u) <= LEAST_OVERLAP * overlap + 1:
        status = Status.FAILED  # where nothing pulls, any map is a minimum
    x, points = point.u / grid.column(pixel), grid.centres_in(moving_grid, point.u)
    warped = Spline(moving[None], order)(points, run.threads).reshape(grid.shape)
    mismatch = np.sum((pairs[-1].features_at(point.u) - pairs[-1].target) ** 2) / 2
    terms = [scale * float(total) / grid.size for total in (mismatch, point.smoothness)]
    matrix = state.matrix * pixel / pixel[:, None]
    kind = np.result_type(reference, moving)
    return run.finish(
        status,
        x=x,
        fun=sum(terms),
        residual=residual,
        dual=None if state.multipliers is None else scale * state.multipliers,
        method=method,
        advice=_ADVICE.get(status),
        cls=Registration,
        flow=(points.reshape(-1, *grid.shape) - np.indices(grid.shape)).astype(kind, copy=False),
        warped=warped.astype(moving.dtype, copy=False),
        jacobian=point.volumes.reshape(grid.shape),
        folds=int(np.count_nonzero(point.volumes <= 0)),
        distance=terms[0],
        smoothness=terms[1],
        alpha=alpha or scale * point.objective.regularizer.alpha,
        matrix=matrix,
        reference=reference.copy(),
        moving=moving.copy(),
        spacing=steps,
        _deformation=Deformation(x, matrix),
    )


def _images(reference: ArrayLike, moving: ArrayLike, preserve_range: bool) -> list[Array]:
    images = []
    for name, given in (("reference", reference), ("moving", moving)):
        images.append(image := checked_image(name, given, preserve_range=preserve_range))
        if image.ndim not in (2, 3) or min(image.shape) < 2:
            raise ValueError(
                f"{name} must be a 2-D or 3-D grey image with at least 2 pixels along each axis, "
                f"but has shape {image.shape}"
            )
    if images[0].ndim != images[1].ndim:
        raise ValueError(
            "reference and moving must have the same number of dimensions, but have shapes "
            f"{images[0].shape} and {images[1].shape}"
        )
    return images


def _warn_if_scaled_apart(given: Sequence[ArrayLike], scaled: Sequence[Array]) -> None:
    """Like values of unlike types come out so far apart that no map can match them."""
    before, after = (
        [float(np.max(image)) - float(np.min(image)) for image in pair] for pair in (given, scaled)
    )
    if max(before) < 4 * min(before) and max(after) > 20 * min(after):
        warnings.warn(
            f"reference and moving span {after[0]:.3g} and {after[1]:.3g} once integers are scaled "
            "to [0, 1]; give them one dtype, or pass preserve_range=True",
            stacklevel=3,
        )


def _mask(preserve_volume: object, shape: tuple[int, ...]) -> Array | None:
    mask = _checks.real_array("preserve_volume", preserve_volume, dtype=None)
    if mask.ndim and mask.shape != shape:
        raise ValueError(
            f"preserve_volume must be True, False or a mask of the reference's shape {shape}, "
            f"but has shape {mask.shape}"
        )
    return np.broadcast_to(mask != 0, shape) if mask.any() else None


def _normalized(reference: Array, moving: Array, distance: str) -> tuple[list[Array], float]:
    """The images with a spread near 1, and the factor that this takes out of the distance."""
    images = [np.array(image, float, order="C") for image in (reference, moving)]
    spreads = [float(np.ptp(image)) for image in images]
    if distance == "ngf":
        return [(a - a.min()) / (s or 1.0) for a, s in zip(images, spreads, strict=True)], 1.0
    low, spread = images[1].min(), max(spreads) or 1.0
    return [(image - low) / spread for image in images], spread * spread


def _start(
    pairs: Sequence[Pair],
    earlier: Result | None,
    prealign: str | None,
    mask: Array | None,
    scale: float,
    run: Run,
) -> State:
    grid = pairs[0].grid
    matrix, shift = np.eye(grid.ndim), np.zeros(grid.ndim)
    if earlier is not None:
        u = np.ascontiguousarray(earlier.x * grid.column(grid.spacing))
        if not grid.volumes(u).min() > 0:
            raise ValueError("warm_start.x must not fold any pixel")
        if prealign and isinstance(earlier, Registration):
            matrix = earlier.matrix * grid.spacing[:, None] / grid.spacing
        dual = earlier.dual
        if mask is None or dual is None or dual.shape != grid.shape:
            return State(grid, u, matrix)
        return State(grid, u, matrix, dual / scale)
    if prealign and np.ptp(pairs[-1].reference) and np.ptp(pairs[-1].moving):
        is_isochoric = prealign == "affine" and mask is not None and mask.all()
        matrix, shift = prealignment.prealign(pairs, "isochoric" if is_isochoric else prealign, run)
    return State(grid, grid.linear_field(matrix - np.eye(grid.ndim), shift), matrix)
