"""Point spread functions."""

from __future__ import annotations

import functools
import math

import numpy as np

from .. import _checks
from .._memory import require_memory
from .._types import Integer, Integers, Real, Reals
from ..result import Array


def gaussian_kernel(sigma: Reals, size: Integers | None = None, *, ndim: Integer = 2) -> Array:
    """A sampled Gaussian that sums to 1.

    Parameters
    ----------
    sigma : float or sequence of float
        The standard deviation in pixels, for all axes or for each.
    size : int or sequence of int, optional
        The length along each axis. By default the kernel reaches to 4 `sigma`, as
        ``scipy.ndimage.gaussian_filter`` does.
    ndim : int
        The number of axes, unless `sigma` or `size` is a sequence.
    """
    sigmas = _checks.weights("sigma", sigma)
    sizes = 2 * (4 * sigmas + 0.5).astype(int) + 1 if size is None else np.asarray(size)
    counts = {a.shape for a in (sigmas, sizes) if a.ndim} or {
        (_checks.integer("ndim", ndim, minimum=1),)
    }
    if len(counts) > 1 or len(axes := counts.pop()) > 1:
        raise ValueError("sigma and size must be numbers or sequences of one length")
    lengths = [_checks.integer("size", n, minimum=1) for n in np.broadcast_to(sizes, axes)]
    require_memory(8.0 * math.prod(lengths), f"A kernel of shape {tuple(lengths)}")
    lines = []
    for width, length in zip(np.broadcast_to(sigmas, axes), lengths, strict=True):
        squares = (np.arange(length) - (length - 1) / 2) ** 2
        line = np.exp((squares.min() - squares) / (2 * max(width, 1e-3) ** 2))
        lines.append(line / line.sum())
    return functools.reduce(np.multiply.outer, lines)


def motion_kernel(length: Real, angle: Real = 0.0) -> Array:
    """The 2-D blur of a straight, even motion. It sums to 1 and has odd sides.

    Each pixel's weight is the share of the path that lies in it.

    Parameters
    ----------
    length : float
        The length of the path in pixels.
    angle : float
        Degrees counter-clockwise from the horizontal, with row 0 on top.
    """
    half = _checks.number("length", length, positive=True) / 2
    radians = math.radians(float(_checks.shaped("angle", angle, ())))
    direction = np.array([-math.sin(radians), math.cos(radians)])
    reach = np.maximum(np.ceil(half * np.abs(direction) - 0.5 - 1e-9), 0).astype(int)
    require_memory(8.0 * np.prod(2.0 * reach + 1), f"A motion kernel of length {length:g}")
    crossings = [(np.arange(-r, r) + 0.5) / d for r, d in zip(reach, direction, strict=True) if r]
    times = np.sort(np.concatenate([[-half, half], *crossings]))
    shares = np.diff(times)
    shares[shares < 1e-9 * half] = 0  # the path passes through a corner
    pixels = np.rint(np.outer(direction, (times[1:] + times[:-1]) / 2)).astype(int)
    kernel = np.zeros(2 * reach + 1)
    np.add.at(kernel, tuple(pixels + reach[:, None]), shares)
    return kernel / kernel.sum()
