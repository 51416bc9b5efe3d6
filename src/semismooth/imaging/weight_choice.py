"""The weight of a denoising that was given none, or "auto"."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._run import Run
from .._types import Real
from ..result import Array, Result, Status
from ..steps.morozov import match_discrepancy
from .engine.blocks import Window
from .engine.iterates import Start
from .engine.kernels import measure
from .engine.search import minimize_model
from .engine.tv import TotalVariation
from .engine.units import power_of_two
from .fidelities import FIDELITIES, leave_out_missing
from .models.denoising import DenoisingModel
from .noise import estimate_sigma
from .tuning.denoising import SEARCH_TOL, denoising_weight
from .tuning.risk import Fit
from .tuning.sample import sample_tiles

_MATCH_TOL, _MOST_SWEEPS = 1e-5, 100_000
_TOO_LIGHT = 0.6  # of the weight that flattens noise; below this a quarter of it stays, or more
_BRIGHT = 3.0  # the root mean square count where photons arrive, over that of the usual pixel
_ROUGH = 10.0  # deviations between most neighbours, where white noise alone puts about one
_ROW_STRIDE = 8  # so few rows are enough for that median
_CORRELATED = (
    "Little of the image's grain is white noise. If its noise is correlated, as in CT or after "
    "resampling, pass a weight of about that noise's deviation."
)
_BRIGHT_SOURCES = (
    "The faint parts keep much of their noise, as a larger weight would dim the bright sources. "
    'To smooth them, pass floats with fidelity="l2", or a weight for each pixel that falls as '
    "1 / brightness."
)


class WeightChoice(NamedTuple):
    weight: float
    sigma: float
    start: Start = None
    """The solution at that weight, to the accuracy of the search."""
    note: str | None = None


def is_to_be_chosen(weight: object, sigma: object, fidelity: str = "l2") -> bool:
    """Whether these arguments leave the weight to be chosen. It checks that they agree."""
    if weight is not None and not isinstance(weight, str):
        if sigma is not None:
            raise ValueError('sigma is used only with weight=None or "auto"')
        return False
    if weight is not None and _checks.choice("weight", weight, ("auto",)) and fidelity != "l2":
        raise ValueError('weight="auto" assumes Gaussian noise, so it needs fidelity="l2"')
    if fidelity == "l1":
        raise ValueError('fidelity="l1" needs a weight; about 0.7 removes isolated outliers')
    if sigma is not None:
        _checks.number("sigma", sigma)
        if fidelity == "poisson":
            raise ValueError(
                'sigma is not used with fidelity="poisson": counts set their own noise'
            )
    return True


def least_risk_weight(
    shape: tuple[int, ...],
    read: Callable[[Window], Array],
    tv: TotalVariation,
    fidelity: str,
    sigma: Real | None,
    run: Run,
) -> WeightChoice:
    """The weight of least expected error. `read` gives a window, with NaN where it is missing."""
    sample, counts = sample_tiles(shape, read), fidelity == "poisson"
    # In float32 the squares of very large or small values would leave its range.
    unit = power_of_two(float(np.fmax.reduce(np.abs(sample), None, initial=0.0)))
    sample = np.divide(
        sample,
        unit,
        out=np.empty(sample.shape, sample.dtype),
        dtype=np.float64,
        casting="same_kind",
    )
    on_sample = dataclasses.replace(tv, grid=sample.shape[1:], threads=run.threads)

    def fitter(data: Array) -> Fit:
        term, h = leave_out_missing(on_sample, data)

        def fit(weight: float) -> Array:
            model = FIDELITIES[fidelity](dataclasses.replace(term, weight=np.array(weight)), h)
            inner = run.inner(tol=SEARCH_TOL, max_iter=_MOST_SWEEPS)
            return minimize_model(model, h.dtype, inner).answer.x

        return fit

    is_estimated = sigma is None and not counts
    sigma = None if sigma is None else float(sigma) / unit
    weight, sigma = denoising_weight(sample, fitter, tv.spacing, sigma, counts=counts)
    note = None if sigma else "No noise was found to remove."
    if sigma and counts and _spares_background(sample, weight, sigma, tv):
        note = _BRIGHT_SOURCES
    elif sigma and is_estimated and _median_step(sample) > _ROUGH * sigma:
        note = _CORRELATED
    return WeightChoice(weight if counts else weight * unit, sigma * unit, note=note)


def _median_step(sample: Array) -> float:
    steps = np.abs(np.diff(sample[:, :: 1 if sample.ndim == 2 else _ROW_STRIDE]))
    return float(np.median(known)) if (known := steps[~np.isnan(steps)]).size else 0.0


def _spares_background(counts: Array, weight: float, sigma: float, tv: TotalVariation) -> bool:
    """Whether bright sources have held the weight far below what the usual pixel needs.

    A weight takes a share of each peak, so its error there grows with the square of the counts.
    """
    known = counts[~np.isnan(counts)].astype(float)
    photon = sigma**2 / float(known.mean())
    usual = max(float(np.sqrt(known).mean()) ** 2, photon)
    needed = math.sqrt(photon / usual * 8 * tv.channels / tv.squared_norm)
    bright = math.sqrt(np.average(np.square(known), weights=known))
    return weight < _TOO_LIGHT * needed and bright > _BRIGHT * usual


def discrepancy_weight(
    image: Array, tv: TotalVariation, sigma: Real | None, run: Run
) -> WeightChoice:
    """The weight at which the root mean square of ``x - image`` is `sigma` (Morozov).

    `image` is NaN where it is missing.
    """
    sigma = estimate_sigma(image) if sigma is None else float(sigma)
    if sigma == 0:
        return WeightChoice(0.0, sigma)
    known, solved_at = int(np.count_nonzero(~np.isnan(image))), 1.0
    tv, image = leave_out_missing(tv, image)

    def solve_at(weight: float, earlier: Result | None) -> Result:
        nonlocal solved_at
        start, tol = None, _MATCH_TOL
        if earlier is not None and earlier.dual is not None:
            start = earlier.x, earlier.dual * np.float64(weight / solved_at)
            # The gap that the change of weight opens must not pass, or x would not follow it.
            change = max(abs(weight / solved_at - 1), 1e-3) * misfit(earlier)
            tol = min(tol, 0.01 * change**2 * known / (earlier.fun or 1.0))
        inner, solved_at = run.inner(tol=tol, max_iter=_MOST_SWEEPS), weight
        model = DenoisingModel(dataclasses.replace(tv, weight=np.array(weight)), image)
        status, (x, dual, sums), method = minimize_model(model, image.dtype, inner, start=start)
        status = Status.CONVERGED if sums.gap <= _MATCH_TOL else status
        return inner.finish(status, x=x, dual=dual, fun=sums.value, method=method)

    def misfit(result: Result) -> float:
        assert result.dual is not None
        return math.sqrt(2 * measure(tv, image, result.x, result.dual).fit / known)

    first = sigma * math.sqrt(8 * tv.channels / tv.squared_norm)
    weight, result, removed, found = match_discrepancy(solve_at, misfit, sigma, first)
    note = (
        None if found else f"No weight removes sigma {sigma:.3g}; this one removes {removed:.3g}."
    )
    assert result.dual is not None
    return WeightChoice(weight, sigma, (result.x, result.dual), note)
