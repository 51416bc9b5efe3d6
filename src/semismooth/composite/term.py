"""One summand of a problem, on flat vectors."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..functions import Function, SmoothFunction
from ..functions.losses import LinearLoss
from ..functions.matrices import as_matrix
from ..functions.sets import ConvexSet
from ..operators.adapter import Linear, diagonal
from ..result import Array


def norm(x: Array) -> float:
    return float(x @ x) ** 0.5


def _probed(adjoint: Callable[[Array], Array], rows: int) -> Array:
    """Numbers roughly in proportion to the squared lengths of the columns."""
    rng = np.random.default_rng(0)
    return np.sum([adjoint(rng.standard_normal(rows)) ** 2 for _ in range(8)], 0)


class Pair(NamedTuple):
    """A point `z` and a subgradient `v` of the function at it."""

    z: Array
    v: Array


class Curvature(NamedTuple):
    """``L' middle L``, where None stands for the identity."""

    outer: Linear | None
    middle: Any

    def apply(self, x: Array) -> Array:
        if self.outer is None:
            return self.middle @ x
        return self.outer.adjoint(self.middle @ self.outer.apply(x))


class Term:
    """``function(A u - b)``. A `linear` of None is the identity."""

    def __init__(
        self, name: str, function: Any, linear: Linear | None, b: Array, shape: tuple[int, ...]
    ) -> None:
        if not isinstance(function, Function):
            raise TypeError(
                f"{name} must be a semismooth.functions.Function, not {type(function).__name__}"
            )
        function.check(name, shape)
        self.name, self.function, self.linear, self.b, self.shape = name, function, linear, b, shape
        self.is_smooth = isinstance(function, SmoothFunction)
        self.is_set = isinstance(function, ConvexSet)

    def defines(self, method: str) -> bool:
        """Whether the function has this method of its own, not a stand-in or an iteration."""
        found = getattr(type(self.function), method)
        return found not in (getattr(Function, method), getattr(SmoothFunction, method))

    def apply(self, u: Array) -> Array:
        return u if self.linear is None else self.linear.apply(u)

    def adjoint(self, v: Array) -> Array:
        return v if self.linear is None else self.linear.adjoint(v)

    def argument(self, u: Array) -> Array:
        return self.apply(u) - self.b

    @functools.cached_property
    def norm(self) -> float:
        return 1.0 if self.linear is None else self.linear.norm or 1.0

    @functools.cached_property
    def row_norms(self) -> Array | float:
        """Each row's length if the function lets rows be scaled one by one, else the norm."""
        if self.linear is None or not self.function.separable or self.linear.matrix is None:
            return self.norm
        squares = self.linear.squared_lengths(axis=1)
        return np.where(squares > 0, np.sqrt(squares), self.norm)

    def column_squares(self) -> Array | None:
        """How strongly the term feels each unknown, squared, up to 1. None if it cannot tell."""
        outer, middle = self.hessian(0 * self.b) if self.is_smooth else (self.linear, None)
        if outer is not None and outer.matrix is not None:
            squares = outer.squared_lengths(0)
        elif outer is not None:
            squares = _probed(outer.adjoint, outer.shape[0])
        elif middle is None:
            return None
        elif hasattr(middle, "matvec"):
            squares = _probed(middle.matvec, self.b.size)
        else:
            squares = np.ravel(middle.diagonal())
            if squares.min() == squares.max():
                return None
        return squares / squares.max() if 0 < squares.max() < np.inf else None

    @functools.cached_property
    def demands(self) -> Array:
        """How far each entry of ``A u`` must be from 0 to meet a constraint."""
        return np.abs(self.split(-self.b, 1.0).z + self.b)

    def row_sizes(self, u: Array) -> Array:
        """``abs(A) abs(u)``. It needs the entries of A."""
        return np.abs(u) if self.linear is None else abs(self.linear.matrix) @ np.abs(u)

    def value(self, z: Array) -> float:
        return float(self.function.value(z.reshape(self.shape)))

    @functools.cached_property
    def value_at_zero(self) -> float:
        with np.errstate(all="ignore"):
            return self.value(np.zeros(self.b.size))

    def conjugate(self, v: Array) -> float:
        return float(self.function.conjugate(v.reshape(self.shape)))

    def split(self, point: Array, step: Any) -> Pair:
        """Moreau's decomposition ``point = z + step v``."""
        z = np.asarray(self.function.prox(point.reshape(self.shape), step), float).ravel()
        if z.size != point.size:
            raise ValueError(f"the prox of {self.name} returned {z.size} values for {point.size}")
        return Pair(z, (point - z) / step)

    def prox_jacobian(self, point: Array, step: Any) -> Any:
        return as_matrix(self.function.prox_jacobian(point.reshape(self.shape), step))

    def tangent(self, z: Array) -> Pair:
        """A smooth function's gradient, with its point."""
        assert isinstance(self.function, SmoothFunction)
        return Pair(z, np.asarray(self.function.gradient(z.reshape(self.shape)), float).ravel())

    def hessian(self, z: Array) -> Curvature:
        """A smooth term's Hessian with respect to u."""
        function = self.function
        assert isinstance(function, SmoothFunction)
        if self.linear is None and isinstance(function, LinearLoss):
            curvature = function.row_curvature(function.linear.apply(z))
            return Curvature(function.linear, diagonal(curvature))
        return Curvature(self.linear, as_matrix(function.hessian(z.reshape(self.shape))))
