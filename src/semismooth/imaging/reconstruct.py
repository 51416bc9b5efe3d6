"""Reconstruction of an image from any linear measurements, with total variation."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .._run import Callback, Run
from .._types import Bounds, Integer, Integers, MatrixLike, Real, Reals
from ..operators.base import grid_shape
from ..operators.products import checked_products
from ..result import Result
from . import restoration
from .engine.units import power_of_two
from .images import ImageLayout
from .models.indirect.maps import OperatorMap
from .models.indirect.model import IndirectModel
from .reading import read_image
from .reconstruction import Reconstruction
from .report import MAX_ITER
from .tuning.indirect import indirect_weight

_ROUNDING = 1e-6  # of the largest entry of a product, as an operator may work in float32
_SPIKES = 0.01  # the share of the pixels that are lit in the search for negative entries


def reconstruct(
    A: MatrixLike,
    data: ArrayLike,
    weight: ArrayLike | None = None,
    *,
    shape: Integers,
    fidelity: str = "l2",
    background: ArrayLike = 0,
    bounds: Bounds | None = None,
    tv: str = "isotropic",
    spacing: Reals | None = None,
    sigma: Real | None = None,
    nan_policy: str = "raise",
    tol: Real = 1e-3,
    method: str = "auto",
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Reconstruction:
    """Minimise ``1/2 |m - data|^2 + sum_i weight_i |(grad x)_i|`` for ``m = A x + background``.

    Parameters
    ----------
    A : array_like, sparse matrix or linear operator
        Real or complex. It acts on ``x.ravel()``. An operator needs ``shape``, ``matvec`` and
        ``rmatvec``, as those of SciPy and PyLops have; a wrong adjoint is refused.
    data : array_like
        A value for each row of `A`, in any shape. Integers are not scaled. Masked values are left
        out of the first term.
    weight : float or array_like, optional
        For all pixels or for each. By default the number at which ``m`` has the least expected
        error.
    shape : int or tuple of int
        That of ``x``.
    fidelity : {"l2", "poisson"}
        For counts, "poisson" makes the first term ``sum(m - data + data log(data / m))`` and keeps
        ``x >= 0``. No entry of `A` may then be negative.
    background : float or array_like
        Real; for all data or for each.
    bounds : (lower, upper), optional
        Limits on ``x``, which is then real. None leaves a side open.
    sigma : float, optional
        The noise level for ``weight=None``; of each part, if the data are complex. Without it the
        weight is chosen by generalised cross-validation.
    tol : float
        The relative duality gap to reach. The objective's true error is usually far smaller.
    tv, spacing, nan_policy, method, max_iter, max_time, warm_start, callback, progress, threads
        As for `semismooth.deblur`.

    Returns
    -------
    Reconstruction
        `x` is complex if `A` or `data` is, unless there are `bounds`; its two parts share their
        edges. It has single precision if `data` has.
    """
    counts = restoration.checked_choices(fidelity, method, weight, sigma)
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=MAX_ITER)
    given = read_image("data", data, nan_policy=nan_policy, preserve_range=True, allow_complex=True)
    values, grid, products = given.values, grid_shape(shape), checked_products("A", A, run.threads)
    if products.shape != (values.size, math.prod(grid)):
        raise ValueError(
            f"A must have shape {(values.size, math.prod(grid))} for data of shape {values.shape} "
            f"and an image of shape {grid}, but has shape {products.shape}"
        )
    is_complex = products.is_complex or np.iscomplexobj(values)
    if counts and is_complex:
        raise TypeError('fidelity="poisson" needs a real A and real data')
    limits = restoration.checked_limits(bounds, counts=counts)
    level = restoration.checked_background(background, values, "data", counts=counts)
    layout = ImageLayout(grid, None, is_complex=is_complex and bounds is None)
    data_layout = ImageLayout(values.shape, None, is_complex=is_complex)
    term = layout.total_variation(
        1.0 if weight is None else weight, tv=tv, spacing=spacing, threads=run.threads
    )
    h = data_layout.pack(values)
    if is_complex:
        h[1, np.isnan(h[0])] = np.nan
    level = data_layout.pack(np.broadcast_to(level, values.shape)) if level.any() else np.zeros(())
    forward = OperatorMap(products, term.shape, h.shape)
    model = IndirectModel(term, forward, restoration.FIDELITIES[fidelity](h, level), limits)
    if not model.norm:
        raise ValueError("A is zero, so the data say nothing about x")
    power_of_two(model.norm, "A")
    if counts:
        _check_counting(model)
    if weight is None:
        weight, sigma = indirect_weight(model, sigma, run, is_image=False)
        model = model.with_weight(weight)

    start = layout.pack_start(warm_start)
    model.start_dual = restoration.earlier_data_dual(warm_start, data_layout)
    outcome, y = restoration.solve(model, h.dtype, run, method, start, layout.unpack)
    return restoration.conclude(
        run,
        model,
        outcome,
        layout,
        weight=np.asarray(weight, float) if term.weight.ndim else float(model.tv.weight),
        sigma=sigma,
        data_dual=data_layout.unpack(y),
    )


def _check_counting(model: IndirectModel) -> None:
    """Refuse an operator that shows a negative entry, and counts that no image can explain."""
    spikes = np.random.default_rng(0).random(model.tv.shape)
    seen = model.forward.apply(1.0 * (spikes <= max(_SPIKES, spikes.min())))
    lit = model.forward.apply(np.ones(model.tv.shape))
    if min(seen.min(), lit.min()) < -_ROUNDING * np.abs(lit).max():
        raise ValueError('A must have no negative entries for fidelity="poisson"')
    if dark := np.count_nonzero((model.fidelity.mean(lit) <= 0) & (model.h > 0)):
        raise ValueError(
            f"data has counts in {dark} places where A has a row of zeros and there is no "
            "background; mask them, or pass a background"
        )
