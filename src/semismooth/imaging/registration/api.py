"""``register``: its arguments and its result."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._memory import require_memory
from ..._run import Callback, Run
from ..._threads import blas_threads
from ..._types import Integer, Real, Reals
from ...result import Array, Result, Status
from ..images import checked_spacing
from . import arguments
from .alpha import AlphaRule
from .choice import DistanceChoice
from .deformation import Deformation
from .distances import DISTANCES
from .grid import CellGrid
from .levels import CoarseToFine, FoundMap
from .mesh_solver import METHODS, MeshSolver
from .plan import RegistrationPlan
from .pyramid import ImagePair
from .regularizers import REGULARIZERS
from .result import Registration

TRANSFORMS = ("deformable", "affine", "rigid", "translation")
_ADVICE = {
    Status.STALLED: "No step makes progress; raise alpha or tol.",
    Status.MAX_ITER: "Raise max_iter, alpha or tol.",
    Status.MAX_TIME: "Raise max_time or tol.",
}


class _DefaultName(str):
    """A default that can be told from the same word passed on purpose."""


_UNNAMED = _DefaultName("auto")


def register(
    reference: ArrayLike,
    moving: ArrayLike,
    *,
    alpha: Real | None = None,
    preserve_volume: bool | ArrayLike = False,
    regularizer: str = "diffusion",
    distance: str = _UNNAMED,
    transform: str = "deformable",
    initial: ArrayLike | Registration | None = None,
    prealign: str | None = "affine",
    levels: Integer | None = None,
    spacing: Reals | None = None,
    method: str = "gauss-newton",
    order: Integer = 3,
    mu: Real | None = None,
    nan_policy: str = "raise",
    preserve_range: bool = False,
    tol: Real = 1e-3,
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Registration:
    """Find a smooth displacement u with ``moving(p + u(p)) ~ reference(p)``::

        min   distance(moving(p + u), reference(p))  +  alpha mean |grad u|^2 / 2
        subject to   volume of each chosen pixel = 1

    No step folds a pixel: one that is squeezed below a fifth of its volume resists.

    Parameters
    ----------
    reference, moving : array_like
        Grey images, both 2-D or both 3-D. They may differ in shape; they share the spacing and the
        place of their first pixel. The masked pixels of a masked array are ignored.
    alpha : float, optional
        Larger is smoother. The default follows the mismatch that remains; see `result.alpha`.
    preserve_volume : bool or array_like of bool
        Hold the volume of every pixel, or of those in a mask on the reference's grid, to 1e-9.
    regularizer : {"diffusion", "elastic", "curvature"}
        ``|grad u|^2``, that plus ``(div u)^2``, or the sum of the squared second derivatives.
    distance : {"auto", "ssd", "lncc", "mi", "ngf"}
        Half the mean squared difference, local correlation, mutual information, or normalised
        gradient fields. "auto" chooses from the images, and `result.metric` says what. If `alpha`
        is given and `distance` is not, it is "ssd".
    transform : {"deformable", "affine", "rigid", "translation"}
        The last three find only a map of that kind; see `result.affine`.
    initial : array_like or Registration, optional
        The map to start from, in place of the identity: an earlier result, or a homogeneous matrix
        from the reference's pixels to the moving image's.
    prealign : {"affine", "rigid", None}
        Start from the best map of this kind, and regularise only what u adds to it. A search
        among shifts and rotations replaces `initial` if it finds a clearly better start.
    levels : int, optional
        The most grids to use, each twice as fine as the one before. 1 uses the images' own.
    spacing : float or sequence of float, optional
        The size of a pixel along each array axis. Only the ratios matter.
    method : {"gauss-newton", "lbfgs", "gradient", "auto"}
        The direction of each step. "auto" is "gauss-newton".
    order : {3, 1}
        Cubic B-spline or linear interpolation of the moving image.
    mu : float, optional
        The first weight of the penalty ``mean (volume - 1)^2 / 2``. It is adapted from there.
    nan_policy : {"raise", "omit"}
        "omit" ignores the pixels that are NaN, in either image.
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
        The map, with `flow`, `warped`, and the method `warp` for other images.
    """
    images, missing = arguments.checked_pair(reference, moving, nan_policy, preserve_range)
    shape = images[0].shape
    mask = arguments.held_pixels(preserve_volume, shape)
    steps = checked_spacing(spacing, len(shape))
    _checks.choice("regularizer", regularizer, REGULARIZERS)
    _checks.choice("distance", distance, ("auto", *DISTANCES))
    _checks.choice("transform", transform, TRANSFORMS)
    _checks.choice("method", method, ("auto", *METHODS))
    is_linear = transform != "deformable"
    method = "gauss-newton" if method == "auto" or is_linear else method
    if prealign is not None:
        _checks.choice("prealign", prealign, ("affine", "rigid"))
    if _checks.integer("order", order) not in (1, 3):
        raise ValueError(f"order must be 1 or 3, not {order}")
    most = 99 if levels is None else _checks.integer("levels", levels, minimum=1)
    alpha = None if alpha is None else _checks.number("alpha", alpha, positive=True)
    mu = None if mu is None else _checks.number("mu", mu, positive=True)
    if distance is _UNNAMED and alpha is not None:
        distance = "ssd"  # an alpha has the units of one distance
    limit = 1000 * METHODS[method].effort
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=limit)
    run.reasons = run.reasons | {Status.FAILED: ("Found no match", "")}
    grid, moving_grid = (
        CellGrid(a.shape, np.divide(steps, min(steps)), run.threads) for a in images
    )
    earlier = _checks.warm_start(warm_start, grid.field_shape)
    if earlier is not None and initial is not None:
        raise ValueError("pass initial or warm_start, not both")
    start = arguments.initial_map(initial, grid)
    if math.prod(grid.field_shape) * (50 if grid.ndim == 2 else 1) >= 2**31:  # with a 2-D stencil
        raise MemoryError(f"Images of shape {shape} have more unknowns than 32 bits can index")
    per_cell = 250 * grid.ndim + 300 * (distance == "ngf") + 1000 * (mask is not None)
    require_memory(per_cell * float(grid.size), f"Registering images of shape {shape}")
    if distance in ("auto", "ssd"):
        arguments.warn_if_scaled_apart((reference, moving), images)

    with blas_threads(1):
        exact = ImagePair.of(images, missing, (grid, moving_grid), int(order))
        pairs = (exact if distance == "ssd" else exact.rounded()).pyramid()
        metric = earlier.metric if isinstance(earlier, Registration) else None
        choice = DistanceChoice(distance, pairs, is_free=alpha is None, earlier=metric)
        every_pixel = distance != "auto" or alpha is not None or mask is not None
        if alpha is None and isinstance(earlier, Registration) and distance in ("auto", metric):
            alpha = earlier.alpha or None
        plan = RegistrationPlan(
            pairs,
            CoarseToFine(MeshSolver(run, grid, method, mask, mu), choice),
            transform,
            prealign,
            most,
            AlphaRule(regularizer, alpha, grid),
            every_pixel,
        )
        if earlier is None:
            found = plan.from_affine(start, arguments.initial_deformation(initial, grid))
        else:
            found = plan.resumed(arguments.warm_state(earlier, grid, is_held=mask is not None))
        advice = [plan.failure or _ADVICE.get(found.status, ""), *plan.notes]
        return _result(run, found, exact, images, steps, method, " ".join(advice).strip(), alpha)


def _result(
    run: Run,
    found: FoundMap,
    pair: ImagePair,
    images: Sequence[Array],
    spacing: tuple[float, ...],
    method: str,
    advice: str,
    alpha: float | None,
) -> Registration:
    """The map on the pixels' corners, and its figures in the user's units."""
    distance, grid = found.distance, pair.grid
    state, smoothness, weight = found.state.on(grid), 0.0, 0.0
    if found.regularizer is not None:
        strain = state.u - grid.linear_field(state.matrix - np.eye(grid.ndim))
        stress = type(found.regularizer)(grid, found.regularizer.alpha).apply(strain)
        smoothness = distance.unit * max(float(np.vdot(strain, stress)), 0.0) / 2 / grid.size
        weight = alpha or distance.unit * found.regularizer.alpha
    mismatch = distance.unit * distance.reported(state.u) / distance.grid.size
    x, volumes = state.u / grid.column(grid.spacing), grid.volumes(state.u).reshape(grid.shape)
    flow = pair.displaced(state.u).points().reshape(-1, *grid.shape) - np.indices(grid.shape)
    reference, moving = (
        image.copy()
        if own.known is None
        else np.where(own.known, image, scale.restored(own.values)).astype(image.dtype)
        for image, own, scale in zip(
            images, (pair.reference, pair.moving), pair.scales, strict=True
        )
    )
    warped = pair.scales[1].restored(pair.sample(pair.spline, state.u)).reshape(grid.shape)
    matrix = state.matrix * grid.spacing / grid.spacing[:, None]
    return run.finish(
        found.status,
        x=x,
        fun=mismatch + smoothness,
        residual=found.residual,
        dual=state.multipliers,
        method=method,
        advice=advice,
        cls=Registration,
        flow=flow.astype(np.result_type(reference, moving), copy=False),
        warped=warped.astype(moving.dtype, copy=False),
        jacobian=volumes,
        folds=int(np.count_nonzero(volumes <= 0)),
        distance=mismatch,
        smoothness=smoothness,
        metric=distance.name,
        alpha=weight,
        matrix=matrix,
        reference=reference,
        moving=moving,
        spacing=spacing,
        _deformation=Deformation(x, matrix),
    )
