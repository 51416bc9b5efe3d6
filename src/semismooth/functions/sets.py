"""Constraints: functions that are 0 on a convex set and infinite outside it."""

from __future__ import annotations

import abc
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .. import _checks
from .._core import prox as kernels
from .._types import AnyMatrix, Real
from ..operators.adapter import Linear, diagonal
from ..result import Array
from .base import SLACK, Function, indicator, spread
from .matrices import DiagonalPlusRankOne
from .smoothing import RowKind, Smoothing, rows


class ConvexSet(Function):
    """The indicator of a set. Its prox is the projection and its conjugate the support function."""

    @abc.abstractmethod
    def _project(self, x: Array) -> Array:
        """The nearest point of the set to a flat vector, as a new vector."""

    def prox(self, x: Array, step: float = 1.0) -> Array:
        return self._project(self._flat(x)).reshape(np.shape(x))

    def value(self, x: Array) -> float:
        x = self._flat(x)
        return indicator(np.abs(x - self._project(x)).max() <= SLACK * np.abs(x).max())


class Box(ConvexSet):
    """The constraint ``lower <= x <= upper``.

    Parameters
    ----------
    lower, upper : float or array_like, optional
        None or infinity leaves that side open.
    """

    separable = True

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        self.lower = self._bound("lower", lower, -math.inf)
        self.upper = self._bound("upper", upper, math.inf)
        if np.any((self.lower > self.upper) | (self.lower == math.inf) | (self.upper == -math.inf)):
            raise ValueError("the box is empty: lower must not exceed upper")

    def _bound(self, name: str, value: ArrayLike | None, default: float) -> Array:
        bound = _checks.real_array(name, default if value is None else value, finite=False)
        if np.isnan(bound).any():
            raise ValueError(f"{name} contains NaN")
        return self._adopt(name, bound)

    def _project(self, x: Array) -> Array:
        return kernels.clip(x, spread(self.lower, x.size), spread(self.upper, x.size))

    def prox_jacobian(self, x: Array, step: float = 1.0) -> AnyMatrix:
        x = self._flat(x)
        return diagonal((self.lower < x) & (x < self.upper))

    def conjugate(self, y: Array) -> float:
        y = self._flat(y)
        return float(y @ np.where(y > 0, self.upper, np.where(y < 0, self.lower, 0.0)))

    def _smoothing(self, shape: tuple[int, ...]) -> Smoothing:
        return Smoothing(rows(RowKind.INTERVAL, math.prod(shape), self.lower, self.upper))


class NonNegative(Box):
    """The constraint ``x >= 0``."""

    def __init__(self) -> None:
        super().__init__(0.0)


class Point(Box):
    """The constraint ``x = point``. As ``f`` of a Problem, ``Point()`` says ``A u = b``.

    Parameters
    ----------
    point : float or array_like
        One number for all entries, or one for each.
    """

    def __init__(self, point: ArrayLike = 0.0) -> None:
        point = _checks.real_array("point", point)
        super().__init__(point, point)


class _Ball(ConvexSet):
    def __init__(self, radius: Real = 1.0, center: ArrayLike = 0.0) -> None:
        self.radius = _checks.number("radius", radius)
        self.center = self._adopt("center", _checks.real_array("center", center))


class L2Ball(_Ball):
    """The constraint ``|x - center|_2 <= radius``.

    Parameters
    ----------
    radius : float
        Not negative.
    center : float or array_like
        One number for all entries, or one for each.
    """

    def _project(self, x: Array) -> Array:
        offset = x - self.center
        length = np.linalg.norm(offset)
        return x.copy() if length <= self.radius else self.center + self.radius / length * offset

    def prox_jacobian(self, x: Array, step: float = 1.0) -> AnyMatrix:
        offset = self._flat(x) - self.center
        length = float(np.linalg.norm(offset))
        if length <= self.radius:
            return diagonal(np.full(offset.size, self.radius > 0))
        ratio = self.radius / length
        normal = math.sqrt(ratio) / length * offset
        return DiagonalPlusRankOne(np.full(offset.size, ratio), normal, -1.0)

    def conjugate(self, y: Array) -> float:
        y = self._flat(y)
        return float(self.radius * np.linalg.norm(y) + (self.center * y).sum())

    def _smoothing(self, shape: tuple[int, ...]) -> Smoothing:
        size = math.prod(shape)
        table = rows(RowKind.BALL, size, -self.radius, self.radius, offset=self.center)
        return Smoothing(table, balls=(np.arange(size), np.array([0, size])))


class L1Ball(_Ball):
    """The constraint ``|x - center|_1 <= radius``.

    Parameters
    ----------
    radius : float
        Not negative.
    center : float or array_like
        One number for all entries, or one for each.
    """

    def _project(self, x: Array) -> Array:
        offset = x - self.center
        threshold = kernels.l1_ball_threshold(offset, self.radius)
        if not threshold:
            return x.copy()
        offset = kernels.shrink(offset, spread(threshold, x.size), spread(1.0, x.size))[0]
        length = np.abs(offset).sum()
        if length > self.radius:  # by rounding, which is large for a point far away
            offset *= self.radius / length
        return self.center + offset

    def prox_jacobian(self, x: Array, step: float = 1.0) -> AnyMatrix:
        offset = self._flat(x) - self.center
        threshold = kernels.l1_ball_threshold(offset, self.radius)
        face = np.abs(offset) > threshold
        if not (threshold and face.any()):
            return diagonal(np.full(offset.size, self.radius > 0 and not threshold))
        normal = np.sign(offset) * face / math.sqrt(face.sum())
        return DiagonalPlusRankOne(face.astype(float), normal, -1.0)

    def conjugate(self, y: Array) -> float:
        y = self._flat(y)
        return float(self.radius * np.abs(y).max() + (self.center * y).sum())

    def _smoothing(self, shape: tuple[int, ...]) -> Smoothing:
        """``-t <= x - center <= t`` and ``sum t <= radius``."""
        size = math.prod(shape)
        one, total = diagonal(np.ones(size)), sparse.csr_array(np.ones((1, size)))
        blocks = [[one, -one], [one, one], [None, total]]
        outer = Linear("L1Ball", sparse.block_array(blocks, format="csr"))
        table = [
            rows(RowKind.INTERVAL, size, upper=0.0, offset=self.center),
            rows(RowKind.INTERVAL, size, lower=0.0, offset=self.center),
            rows(RowKind.INTERVAL, 1, upper=self.radius),
        ]

        def lift(x: Array, v: Array) -> tuple[Array, Array]:
            top = np.abs(v).max()
            return np.abs(x - self.center), np.r_[(v + top) / 2, (v - top) / 2, top]

        return Smoothing(np.concatenate(table), outer, lift=lift)
