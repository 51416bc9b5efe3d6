"""What `deblur` and `reconstruct` share between their arguments and their result."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._run import Run
from .._types import Bounds, Real
from ..result import Array, Result
from .engine.iterates import Start, TVOutcome, Unpack
from .engine.search import minimize_model
from .images import ImageLayout, stall_advice
from .models.indirect.fidelities import Fidelity, GaussianFidelity, PoissonFidelity
from .models.indirect.model import IndirectModel
from .models.poisson import require_counts
from .reconstruction import Reconstruction
from .report import METHODS

FIDELITIES: dict[str, type[Fidelity]] = {"l2": GaussianFidelity, "poisson": PoissonFidelity}
_ILL_CONDITIONED = (
    "Conjugate gradients fall short on so ill-conditioned a problem; raise the weight or tol, "
    'or use method="pdhg".'
)


def checked_choices(fidelity: str, method: str, weight: object, sigma: Real | None) -> bool:
    """Whether the data are counts."""
    counts = _checks.choice("fidelity", fidelity, FIDELITIES) == "poisson"
    if isinstance(weight, str):
        raise TypeError(f"weight must be a number, an array, or None to choose it, not {weight!r}")
    if counts and method == "fista":
        raise ValueError('method="fista" needs fidelity="l2"')
    if sigma is not None:
        _checks.number("sigma", sigma, positive=True)
        if counts or weight is not None:
            raise ValueError('sigma is used only with weight=None and fidelity="l2"')
    return counts


def checked_limits(bounds: Bounds | None, *, counts: bool) -> tuple[float, float]:
    """The source of counts is never negative."""
    sides = _checks.bound_sides(bounds)
    lower, upper = (
        default
        if bound is None
        else float(_checks.shaped("each of bounds", bound, (), finite=False))
        for bound, default in zip(sides, (-math.inf, math.inf), strict=True)
    )
    if not (lower <= upper and lower < math.inf and upper > -math.inf):
        raise ValueError(f"bounds must have lower <= upper, but are {bounds!r}")
    if counts and upper <= 0:
        raise ValueError(f'fidelity="poisson" needs a positive upper bound, not {upper:g}')
    return max(lower, 0.0) if counts else lower, upper


def checked_background(background: ArrayLike, data: Array, name: str, *, counts: bool) -> Array:
    """A 0-D array, or one with the shape of the data, which are checked too if they are counts."""
    level = (_checks.weights if counts else _checks.real_array)("background", background)
    if counts:
        require_counts(data, name)
    try:
        return np.broadcast_to(level, data.shape) if level.ndim else level
    except ValueError:
        raise ValueError(
            f"background of shape {level.shape} does not fit {name} of shape {data.shape}"
        ) from None


def earlier_data_dual(warm_start: Result | None, layout: ImageLayout) -> Array | None:
    """That of a warm start, if its data had this layout."""
    y = warm_start.data_dual if isinstance(warm_start, Reconstruction) else None
    if y is None or y.size != math.prod(layout.shape):
        return None
    _checks.require_finite("warm_start.data_dual", np.abs(y))
    return layout.pack(y.reshape(layout.shape), float)


def solve(
    model: IndirectModel, dtype: np.dtype, run: Run, method: str, start: Start, unpack: Unpack
) -> tuple[TVOutcome, Array]:
    """The outcome, and the fidelity's dual; both with the duals that prove the gap."""
    _checks.choice("method", method, (*METHODS, "fista"))
    outcome = minimize_model(model, dtype, run, method, start, unpack)
    y, p = (dual.astype(dtype, copy=False) for dual in model.duals())
    if model.repairs:
        outcome = outcome._replace(answer=outcome.answer._replace(dual=model.tv.project(p)))
    return outcome, y


def conclude(
    run: Run,
    model: IndirectModel,
    outcome: TVOutcome,
    layout: ImageLayout,
    *,
    frame: tuple[slice, ...] = (),
    notes: str = "",
    **fields: object,
) -> Reconstruction:
    """`frame` is the part of the unknowns that `x` shows."""
    status, (scene, dual, sums), method = outcome
    advice, scene = stall_advice(status, scene.dtype), layout.unpack(scene)
    if advice and not model.has_exact_steps and sums.gap**2 > np.finfo(scene.dtype).eps:
        advice = _ILL_CONDITIONED
    result = run.finish(
        status,
        x=np.ascontiguousarray(scene[frame]),
        dual=layout.unpack_dual(dual),
        fun=sums.value,
        gap=sums.gap if model.has_gap else None,
        residual=None if math.isfinite(model.upper - model.lower) else sums.gap,
        method=method,
        advice=advice,
        cls=Reconstruction,
        scene=scene,
        **fields,
    )
    return dataclasses.replace(result, message=f"{result.message} {notes}".rstrip())
