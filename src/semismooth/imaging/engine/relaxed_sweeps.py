"""Over-relaxed primal-dual sweeps (Chambolle and Pock; Condat) for pointwise data terms."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..._memory import aligned_copy
from ...linalg import dot
from ...result import Array
from . import kernels
from .iterates import TVIterate
from .tv import TotalVariation

_OVERSHOOT = 0.9


class PointwiseKind(enum.IntEnum):
    """As in sweeps.h."""

    MASKED = 1
    """``stiffness / 2 (u - h)^2``, and 0 where h is NaN."""
    ABSOLUTE = 2
    """``|u - h|``."""
    LINEAR = 3
    """``h u``."""
    POISSON = 4
    """``u - h + h log(h / u)``."""


class PointwiseTerm(NamedTuple):
    kind: PointwiseKind
    lower: float
    upper: float
    stiffness: float = 1.0


def sweep(
    tv: TotalVariation,
    term: PointwiseTerm,
    h: Array,
    u: Array,
    p: Array,
    count: int,
    tau: float,
    share: float = 1.0,
) -> None:
    """Update `u` and `p` in place, with this `share` of the largest dual step that `tau` allows.

    The last sweep is not relaxed, so that it leaves both feasible.
    """
    steps = np.empty((count, 3))
    steps[:] = tau, _OVERSHOOT, share / (tv.squared_norm * tau)
    steps[-1, 1] = 0
    kernels.sweep(tv, h, u, p, steps, term)


def working_copy(tv: TotalVariation, iterate: TVIterate, dtype: DTypeLike) -> tuple[Array, Array]:
    return aligned_copy(iterate.u, dtype, 1), tv.new_dual(dtype, iterate.p)


def needs_double(tv: TotalVariation, iterate: TVIterate, tau: float) -> bool:
    """Whether rounding to float32, which hides forces below ``eps |u| / tau``, would soon show."""
    magnitude = float(np.abs(_sample(iterate.u)).max())
    noise = 6e-8 * (magnitude / tau + tv.dual_size) + 1e-14
    return iterate.sums.difference < noise * iterate.u.size or tv.dual_size < 1e-12


def _sample(array: Array) -> Array:
    return array.ravel()[:: 1 if array.size < 10_000 else 13]


def distance(a: Array, b: Array) -> float:
    """The root mean square of ``a - b``, from a sample if they are large."""
    difference = np.subtract(_sample(a), _sample(b), dtype=np.float64)
    return math.sqrt(dot(difference, difference) / difference.size)
