"""The weight of least expected error in denoising."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._types import Real
from ...result import Array
from .noise_level import noise_level
from .risk import Fitter, Probe, gaussian_probe, least_risk, poisson_probe, risk_of

SEARCH_TOL = 1e-3
"""The gap to which the fits of the search must be solved."""

_RATIO = 1.35  # of neighbouring weights in the search
_DETAIL, _PLAIN = 0.8, 1.0  # of the first guess; fitted to the best weights of photographs
_AMPLIFIED = 3.0  # counts with this many times the variance that their steps explain have a gain


class NoiseModel(NamedTuple):
    sigma: float
    """The root mean square of the noise."""
    probe: Probe | None
    """None if there is no noise."""


def noise_model(sample: Array, sigma: Real | None, *, counts: bool) -> NoiseModel:
    """Gaussian noise of deviation `sigma` or of its estimate; or that of `counts`."""
    if not counts:
        sigma = noise_level(sample) if sigma is None else float(sigma)
        return NoiseModel(sigma, gaussian_probe(sample, sigma) if sigma else None)
    if not (photon := photon_value(sample)):
        return NoiseModel(0.0, None)
    probe = poisson_probe(sample, photon)
    return NoiseModel(math.sqrt(probe.variance), probe)


def photon_value(counts: Array) -> float:
    """What one photon adds to these counts, which may have been scaled; 0 if they are constant.

    That is the step between their values, unless the noise shows that a camera's gain or an
    average has hidden it. The root of counts has the noise of half a photon's root (Anscombe).
    """
    values = np.unique(counts[~np.isnan(counts)])
    if values.size < 2:
        return 0.0
    step = float(np.diff(values).min())
    measured = 4 * noise_level(np.sqrt(counts + 3 / 8 * step)) ** 2
    return measured if measured > _AMPLIFIED * step else step


def denoising_weight(
    sample: Array,
    fitter: Fitter,
    spacing: tuple[float, ...],
    sigma: float | None = None,
    *,
    counts: bool = False,
) -> tuple[float, float]:
    """The weight for an image ``(channels, *grid)``, and the root mean square of its noise.

    NaN marks a missing pixel. With `counts` the weight is that of the Poisson fidelity.
    """
    sigma, probe = noise_model(sample, sigma, counts=counts)
    if probe is None:
        return 0.0, sigma
    first = _first_guess(sample, sigma, spacing) / (float(np.nanmean(sample)) if counts else 1)
    return least_risk(risk_of(sample, probe, fitter), first, _RATIO), sigma


def _first_guess(sample: Array, sigma: float, spacing: tuple[float, ...]) -> float:
    """The noise's variance over the picture's mean slope, as for slopes of Laplace's law."""
    steps = np.abs(np.diff(sample))
    steps = steps[~np.isnan(steps)]
    rough = float(steps.mean(dtype=float)) * math.sqrt(math.pi) / 2 if steps.size else sigma
    detail = math.sqrt(max((rough / sigma) ** 2 - 1, 0))  # 0 for noise alone
    grid = math.sqrt(2 * len(sample) / sum(step**-2 for step in spacing))  # 1 for a grey picture
    return sigma * grid / (_PLAIN + _DETAIL * detail)
