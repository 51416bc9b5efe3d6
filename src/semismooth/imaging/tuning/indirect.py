"""The weight for data behind an operator: that at which their prediction has the least risk."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from ..._run import Run
from ..._types import Real
from ...result import Array
from ..models.indirect.iterations import PrimalDualIteration, first_step
from ..models.indirect.model import IndirectModel
from .denoising import noise_model
from .risk import Fit, least_risk, risk_of

_RATIO = 2.0  # of neighbouring weights in the search
_FIRST = 0.5  # the first weight, over the force that noise puts on a pixel
_LEAST_NOISE = (
    1e-3  # of the data's deviation. Exact data still need a weight, or nothing is unique.
)
_ITERATIONS_PER_STEP, _FEWEST, _MOST = 3.0, 30, 100  # in a fit; the first has twice as many


def indirect_weight(
    model: IndirectModel, sigma: Real | None, run: Run, *, is_image: bool
) -> tuple[float, float | None]:
    """The weight for a model whose own is ignored, and the level of the noise if it is known.

    Unless the data are counts or an image, their noise cannot be read from them. Then the risk is
    that of generalised cross-validation, which needs no level.
    """
    data, counts = np.asarray(model.h, float), not model.fidelity.is_quadratic
    knows_noise = counts or is_image or sigma is not None
    sigma, probe = noise_model(data, sigma, counts=counts)
    least = _LEAST_NOISE * (float(np.nanstd(data)) or abs(float(np.nanmean(data))))
    if probe is None or sigma < least:
        return _first_weight(model, least) if least else 1.0, sigma if knows_noise else None
    fitter = functools.partial(_fit, model, run)
    risk = risk_of(data, probe, fitter, cross_validate=not knows_noise)
    return least_risk(risk, _first_weight(model, sigma), _RATIO), sigma if knows_noise else None


def _first_weight(model: IndirectModel, sigma: float) -> float:
    slope = (
        sigma if model.fidelity.is_quadratic else sigma / float(np.nanmean(model.h, dtype=float))
    )
    grid = math.sqrt(8 * model.tv.channels / model.tv.squared_norm)  # 1 for a grey picture
    return _FIRST * slope * model.forward.column_length() * grid


def _fit(pattern: IndirectModel, run: Run, data: Array) -> Fit:
    """The fits to the data and to their probes make the same steps, so their errors cancel."""
    like, units = pattern.normalized()
    lit = pattern.constants.data(np.full(like.tv.channels, units.offset)) if units.shifts else 0.0
    scale = pattern.norm * units.unit
    fidelity = type(pattern.fidelity)(data, pattern.fidelity.background).rescaled(lit, scale)
    state: tuple[Array, Array, Array] | None = None

    def fit(weight: float) -> Array:
        nonlocal state
        tv = units.scale_tv(dataclasses.replace(pattern.tv, weight=np.array(weight)))
        model = IndirectModel(tv, like.forward, fidelity, (like.lower, like.upper))
        count = round(np.clip(_ITERATIONS_PER_STEP * first_step(model), _FEWEST, _MOST))
        if state is None:
            state, count = (like.guess(), like.first_dual(), np.zeros(tv.dual_shape)), 2 * count
        u, y, p = state
        iteration = PrimalDualIteration(model, u, y, p, np.float32)
        for _ in range(count):
            if run.elapsed < run.max_time / 2:  # the solve needs some too
                iteration.iterate()
        state = iteration.u, iteration.y, iteration.p
        return data + scale * fidelity.excess(like.forward.apply(iteration.u)).astype(float)

    return fit
