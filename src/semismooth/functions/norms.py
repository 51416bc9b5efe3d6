"""The l1 norm, the sum of group norms, and Huber's function."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._core import prox as kernels
from .._memory import require_memory
from .._types import AnyMatrix, Integer, Real, Sparse
from ..operators.adapter import diagonal, square_csr
from ..result import Array
from .base import SLACK, Function, indicator, spread
from .matrices import complement
from .smooth import SmoothFunction
from .smoothing import RowKind, Smoothing, rows, weighted_squares


def _largest_ratio(sizes: Array, bounds: Array) -> float:
    """``max(sizes / bounds)``, where 0 / 0 is 0."""
    if not bounds.ndim and bounds:
        return float(sizes.max(initial=0.0)) / float(bounds)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return float(np.fmax.reduce(sizes / bounds, initial=0.0))


class L1(Function):
    """``f(x) = sum_i weight_i |x_i|``.

    Parameters
    ----------
    weight : float or array_like
        Not negative.
    """

    separable = True

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self.weight = self._adopt("weight", _checks.weights("weight", weight))

    def value(self, x: Array) -> float:
        return float((self.weight * np.abs(self._flat(x))).sum())

    def prox(self, x: Array, step: float = 1.0) -> Array:
        return self._split(x, step)[0].reshape(np.shape(x))

    def _split(self, x: Array, step: float) -> tuple[Array, Array]:
        flat = self._flat(x)
        return kernels.shrink(flat, spread(self.weight, flat.size), spread(step, flat.size))

    def prox_jacobian(self, x: Array, step: float = 1.0) -> AnyMatrix:
        return diagonal((np.abs(self._flat(x)) > step * self.weight) | (self.weight == 0))

    def conjugate(self, y: Array) -> float:
        return indicator(self.dual_gauge(y) <= 1 + SLACK)

    def dual_gauge(self, y: Array) -> float:
        return _largest_ratio(np.abs(self._flat(y)), self.weight)

    def _smoothing(self, shape: tuple[int, ...]) -> Smoothing:
        return Smoothing(rows(RowKind.SUPPORT, math.prod(shape), -self.weight, self.weight))


class GroupL21(Function):
    """``f(x) = sum_k weight_k |x[group k]|_2``.

    By default the norms run along the first axis, so that on the output of
    `semismooth.operators.Gradient` this is the isotropic total variation.

    Parameters
    ----------
    weight : float or array_like
        One for all groups or one for each; not negative.
    components : int, optional
        Read a flat argument as ``x.reshape(components, -1)``.
    groups : array_like of int, optional
        A label for each entry. The weights are in the order of the sorted labels.
    """

    def __init__(
        self,
        weight: ArrayLike = 1.0,
        components: Integer | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> None:
        weights = _checks.weights("weight", weight)
        self.weight = weights.ravel() if weights.ndim else weights
        self.components = components
        self._lists: dict[tuple[int, ...], tuple[Array, Array]] = {}
        if components is not None:
            _checks.integer("components", components, minimum=1)
        if groups is not None:
            if components is not None:
                raise ValueError("give components or groups, not both")
            labels = np.atleast_1d(_checks.real_array("groups", groups, dtype=None))
            if labels.dtype.kind == "f":
                raise TypeError(f"groups must hold integer labels, not {labels.dtype}")
            self.shape = labels.shape
            starts = np.append(0, np.unique(labels, return_counts=True)[1].cumsum())
            self._lists[self.shape] = np.argsort(labels, axis=None, kind="stable"), starts
            self.check("the function", self.shape)

    def check(self, name: str, shape: tuple[int, ...]) -> None:
        super().check(name, shape)
        if self.shape is None and self.components is None and len(shape) < 2:
            raise ValueError(f"{name} (GroupL21) needs components or groups for a flat argument")
        if math.prod(shape) % (self.components or 1):
            raise ValueError(
                f"{name} (GroupL21) cannot divide shape {shape} into {self.components} components"
            )
        known = self._lists.get(self.shape) if self.shape else None
        count = known[1].size - 1 if known else math.prod(shape) // (self.components or shape[0])
        if self.weight.ndim and self.weight.size != count:
            raise ValueError(f"{name} (GroupL21) has {self.weight.size} weights for {count} groups")

    def _groups(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The entries listed group by group, and where each group starts in that list."""
        shape = self.shape or shape
        if shape not in self._lists:
            size, length = math.prod(shape), self.components or shape[0]
            members = np.arange(size).reshape(length, -1).T.ravel()
            self._lists[shape] = members, np.arange(0, size + 1, length)
        return self._lists[shape]

    def _arguments(self, x: Array) -> tuple[Array, Array, Array, Array]:
        x = np.asarray(x, float)
        if x.shape not in self._lists:
            self.check("the function", x.shape)
        flat, (members, starts) = x.ravel(), self._groups(x.shape)
        return flat, members, starts, spread(self.weight, starts.size - 1)

    def _norms(self, x: Array) -> Array:
        return kernels.group_norms(*self._arguments(x)[:3])

    def value(self, x: Array) -> float:
        return float((self.weight * self._norms(x)).sum())

    def prox(self, x: Array, step: float = 1.0) -> Array:
        return self._split(x, step)[0].reshape(np.shape(x))

    def _split(self, x: Array, step: float) -> tuple[Array, Array]:
        return kernels.group_shrink(*self._arguments(x), step)

    def prox_jacobian(self, x: Array, step: float = 1.0) -> AnyMatrix:
        return complement(step * self._bend(x, step))

    def _bend(self, x: Array, step: float) -> Sparse:
        flat, members, starts, weight = self._arguments(x)
        entries = np.square(starts[1:] - starts[:-1], dtype=float).sum()
        require_memory(32 * entries, "The Jacobian of GroupL21", "Choose a first-order method.")
        return square_csr(*kernels.group_bend(flat, members, starts, weight, step))

    def conjugate(self, y: Array) -> float:
        return indicator(self.dual_gauge(y) <= 1 + SLACK)

    def dual_gauge(self, y: Array) -> float:
        return _largest_ratio(self._norms(y), self.weight)

    def _smoothing(self, shape: tuple[int, ...]) -> Smoothing:
        members, starts = self._groups(shape)
        radii = np.empty(members.size)
        radii[members] = np.repeat(spread(self.weight, starts.size - 1), np.diff(starts))
        return Smoothing(rows(RowKind.NORM, radii.size, -radii, radii), balls=(members, starts))


class Huber(SmoothFunction):
    """``f(x) = sum_i weight_i h(x_i)``.

    ``h(t)`` is ``t^2 / 2`` for ``|t| <= delta`` and ``delta (|t| - delta / 2)`` beyond, as in
    ``scipy.special.huber``.

    Parameters
    ----------
    delta : float
        Positive.
    weight : float or array_like
        Not negative.
    """

    def __init__(self, delta: Real = 1.0, weight: ArrayLike = 1.0) -> None:
        self.delta = _checks.number("delta", delta, positive=True)
        self.weight = self._adopt("weight", _checks.weights("weight", weight))

    def value(self, x: Array) -> float:
        sizes = np.abs(self._flat(x))
        capped = np.minimum(sizes, self.delta)
        return float((self.weight * capped) @ (sizes - capped / 2))

    def gradient(self, x: Array) -> Array:
        return (self.weight * self._flat(x).clip(-self.delta, self.delta)).reshape(np.shape(x))

    def hessian(self, x: Array) -> AnyMatrix:
        return diagonal(self.weight * (np.abs(self._flat(x)) <= self.delta))

    def prox(self, x: Array, step: float = 1.0) -> Array:
        flat = self._flat(x)
        weight = spread(self.weight, flat.size)
        return kernels.huber(flat, weight, self.delta, step).reshape(np.shape(x))

    def prox_jacobian(self, x: Array, step: float = 1.0) -> AnyMatrix:
        stiffness = 1 + step * self.weight
        return diagonal(np.where(np.abs(self._flat(x)) <= self.delta * stiffness, 1 / stiffness, 1))

    def conjugate(self, y: Array) -> float:
        if self.dual_gauge(y) > 1 + SLACK:
            return math.inf
        y = self._flat(y)
        return float(y @ (y / (2 * self.weight + (self.weight == 0))))

    def dual_gauge(self, y: Array) -> float:
        return _largest_ratio(np.abs(self._flat(y)), self.delta * self.weight)

    def _smoothing(self, shape: tuple[int, ...]) -> Smoothing:
        return Smoothing(weighted_squares(math.prod(shape), self.weight, delta=self.delta))
