"""From the image of a bead to a point spread function, and what may be wrong with one."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Reals
from ..result import Array

_MEDIAN_OF_NORMAL = 0.6745  # of |z| for a standard normal z
_SIGNIFICANT = 2.5  # deviations of the noise, after smoothing over a pixel's neighbours
_CORE = 0.5  # the share of the peak above which a spot decides its centre
_NEGLIGIBLE = 1e-6  # of the sum, in the rim that is cropped
_OFF_CENTRE = 1.5  # pixels; a kernel of even size is half a pixel off
_FLAT, _PEDESTAL = 0.25, 0.1  # the spread of a background's values; the share of the sum in it
_GAIN = 0.05  # how far the sum may be from 1 without a word


def prepare_psf(
    bead: ArrayLike,
    *,
    background: ArrayLike | None = None,
    spacing: Reals | None = None,
    image_spacing: Reals | None = None,
) -> Array:
    """Turn the image of a bead, or of a star, into a point spread function.

    The background is taken off, and all but the brightest spot is set to zero. The spot is centred
    to a fraction of a pixel, resampled, cropped to odd sides and scaled to the sum 1.

    Parameters
    ----------
    bead : array_like
        Any number of axes. The spot may lie anywhere, or be spread over the corners as for an FFT.
    background : float or array_like, optional
        In the units of `bead`. By default the median of its border.
    spacing, image_spacing : float or sequence of float, optional
        The pixel sizes of `bead` and of the image to deblur, in one unit. Give both or neither.
    """
    spot = _checks.real_array("bead", bead)
    if spot.ndim == 0:
        raise ValueError("bead must have at least one axis, but is a single number")
    if (spacing is None) != (image_spacing is None):
        raise ValueError("spacing and image_spacing must be given together")
    steps = _steps("image_spacing", image_spacing, spot.ndim) / _steps(
        "spacing", spacing, spot.ndim
    )
    if background is not None:
        level = _checks.real_array("background", background)
        spot = spot - (_checks.shaped("background", level, spot.shape) if level.ndim else level)
    spot = np.fft.fftshift(spot, _wrapped_axes(spot))
    spot = _isolated(spot - np.median(_border(spot)) if background is None else spot)
    spot = resampled(spot, steps, _centroid(spot - _CORE * spot.max())).clip(0)
    for axis, size in enumerate(spot.shape):
        beyond = _marginal(spot, axis)
        beyond = (beyond + beyond[::-1])[: size // 2].cumsum()
        rim = np.count_nonzero(beyond <= _NEGLIGIBLE * spot.sum())
        spot = spot.take(range(rim, size - rim), axis)
    return spot / spot.sum()


def _steps(name: str, spacing: Reals | None, ndim: int) -> Array:
    steps = _checks.weights(name, 1.0 if spacing is None else spacing, (ndim,))
    if not steps.all():
        raise ValueError(f"{name} must be positive, but contains 0")
    return np.broadcast_to(steps, ndim)


def _border(spot: Array) -> Array:
    faces = [spot.take([0, -1], axis).ravel() for axis, n in enumerate(spot.shape) if n > 2]
    return np.concatenate(faces or [np.zeros(1)])


def _marginal(spot: Array, axis: int) -> Array:
    return np.moveaxis(spot, axis, 0).reshape(spot.shape[axis], -1).sum(axis=1)


def _centroid(spot: Array) -> Array:
    """Of the positive part, in pixels."""
    lines = (_marginal(spot.clip(0), axis) for axis in range(spot.ndim))
    return np.array([np.average(np.arange(line.size), weights=line) for line in lines])


def _wrapped_axes(spot: Array) -> list[int]:
    """Those along which the spot is split between the two ends."""
    above = spot - np.median(spot)
    bright = above > _CORE**3 * above.max()
    lines = (_marginal(bright, axis) > 0 for axis in range(spot.ndim))
    peak = np.unravel_index(above.argmax(), spot.shape)
    return [
        axis
        for axis, line in enumerate(lines)
        if peak[axis] in (0, line.size - 1) and line[0] and line[-1] and not line[line.size // 2]
    ]


def _isolated(spot: Array) -> Array:
    """Zero outside the brightest region that stands out of the noise."""
    from scipy import ndimage

    slopes = np.diff(_border(spot))
    noise = np.median(np.abs(slopes)) / (_MEDIAN_OF_NORMAL * np.sqrt(2)) if slopes.size else 0.0
    sizes = [3 if n > 2 else 1 for n in spot.shape]
    least = max(_SIGNIFICANT * noise / np.sqrt(np.prod(sizes)), _NEGLIGIBLE**2 * abs(spot.max()))
    smooth = ndimage.uniform_filter(spot, sizes)
    labels, count = ndimage.label(smooth > least)
    if not count or smooth.max() <= 2 * least:
        raise ValueError("bead shows no spot that is brighter than its background")
    brightest = 1 + np.bincount(labels.ravel(), spot.ravel())[1:].argmax()
    return np.where(labels == brightest, spot, 0.0)


def resampled(psf: Array, steps: Array, centre: Array) -> Array:
    """The light in pixels that are `steps` of the old ones wide, with odd sides about `centre`."""
    from scipy.interpolate import CubicSpline

    for axis, (step, middle) in enumerate(zip(steps, centre, strict=True)):
        size = psf.shape[axis]
        reach = int(np.ceil((max(middle, size - 1 - middle) + 0.5) / step - 0.5 - 1e-9))
        edges = middle + 0.5 + step * (np.arange(-reach, reach + 2) - 0.5)
        if size > 1:
            light = np.insert(psf.cumsum(axis), 0, 0.0, axis)
            psf = np.diff(CubicSpline(range(size + 1), light, axis)(edges.clip(0, size)), axis=axis)
    return psf


def psf_faults(psf: Array) -> list[str]:
    """What suggests that this is a bead's image, or is laid out for an FFT, rather than a PSF."""
    faults, total = [], psf.sum()
    low, level = np.quantile(psf, [0.1, 0.5])
    is_flat = level - low < _FLAT * level and psf.max() > 2 * level
    if is_flat and 0 < _PEDESTAL * total < level * psf.size:
        share = min(level * psf.size / total, 1.0)
        faults.append(f"stands on a constant background that is {share:.0%} of its sum")
        psf = psf - level
    middle = np.array(psf.shape) // 2
    if _wrapped_axes(psf):
        faults.append("is centred on its corner instead of its middle")
    elif psf.max() > 0:
        # A shaken camera's PSF may be centred by either.
        shifts = [_centroid(psf - share * psf.max()) - middle for share in (0.0, _CORE)]
        if min(np.abs(shift).max() for shift in shifts) > _OFF_CENTRE:
            listed = ", ".join(f"{shift:.1f}" for shift in shifts[1].round(1) + 0.0)
            faults.append(f"is off centre by ({listed}) pixels, which shifts the result")
    if abs(total - 1) > _GAIN:
        faults.append(f"sums to {total:.3g} instead of 1, which changes the brightness")
    return faults
