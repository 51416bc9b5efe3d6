"""One summand of a problem, on flat vectors."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..functions import Function, GroupL21, SmoothFunction
from ..functions.losses import LinearLoss
from ..functions.matrices import as_matrix, complement, is_diagonal
from ..functions.sets import ConvexSet
from ..operators.adapter import Linear, is_small, to_array
from ..result import Array


def norm(x: Array) -> float:
    return math.sqrt(x.dot(x))


def probed_squares(adjoint: Callable[[Array], Array], rows: int) -> Array:
    """Roughly the squared lengths of the columns of a matrix-free map, from fixed probes."""
    rng = np.random.default_rng(0)
    return np.mean([adjoint(rng.standard_normal(rows)) ** 2 for _ in range(8)], 0)


class Pair(NamedTuple):
    """A point `z` and a subgradient `v` of the function at it."""

    z: Array
    v: Array


class Curvature(NamedTuple):
    """``L' middle L``. None stands for the identity, and a vector for a diagonal."""

    outer: Linear | None
    middle: Any

    def apply(self, x: Array) -> Array:
        outer, middle = self
        x = x if outer is None else outer.apply(x)
        x = middle * x if isinstance(middle, np.ndarray) and middle.ndim == 1 else middle @ x
        return x if outer is None else outer.adjoint(x)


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
        self.splits_exactly = "_split" in vars(type(function))
        """Whether a subgradient is free of cancellation. A subclass may have another prox."""
        self._own_methods = {
            method
            for method in ("prox", "prox_jacobian", "conjugate")
            if getattr(type(function), method)
            not in (getattr(Function, method), getattr(SmoothFunction, method))
        }
        self._constant_hessian: Any = None

    def defines(self, method: str) -> bool:
        """Whether the function has this method of its own, not a stand-in or an iteration."""
        return method in self._own_methods

    def apply(self, u: Array) -> Array:
        return u if self.linear is None else self.linear.apply(u)

    def adjoint(self, v: Array) -> Array:
        return v if self.linear is None else self.linear.adjoint(v)

    def argument(self, u: Array) -> Array:
        return self.apply(u) - self.b

    @functools.cached_property
    def norm(self) -> float:
        return 1.0 if self.linear is None else self.linear.norm or 1.0

    @property
    def has_rows(self) -> bool:
        """Whether the rows are known, and the function lets them be scaled one by one."""
        return self.function.separable and (self.linear is None or self.linear.entries is not None)

    @functools.cached_property
    def demands(self) -> Array:
        """How far each entry of ``A u`` must be from 0 to meet a constraint."""
        return np.abs(self.split(-self.b, 1.0).z + self.b)

    def row_sizes(self, u: Array) -> Array:
        """``abs(A) abs(u)``; if A is matrix-free, roughly the 2-norms of the same summands."""
        if self.linear is None:
            return np.abs(u)
        if self.linear.entries is None:
            return np.sqrt(probed_squares(lambda y: self.apply(u * y), u.size))
        return abs(self.linear.entries) @ np.abs(u)

    def force_sizes(self, pair: Pair, step: Any) -> Array:
        """The size of the summands in each entry of ``A'v``, which sets its rounding error.

        An error in v itself counts only where no curvature holds it in check.
        """
        (z, v), outer, function = pair, self.linear, self.function
        sizes = np.abs(v)
        if outer is None and isinstance(function, LinearLoss):
            outer = function.linear
            sizes = np.abs(function.row_derivative(outer.apply(z)))
        elif not self.is_smooth:
            if not (self.splits_exactly or (self.is_set and function.separable)):
                sizes += (v != 0) * np.abs(z) / step
        elif hasattr(middle := self.hessian(z).middle, "matvec"):
            signs = np.random.default_rng(0).choice([-1.0, 1.0], z.size)
            sizes += np.abs(middle @ (signs * z))
        elif middle.ndim == 2:
            sizes += abs(middle) @ np.abs(z)
        if outer is None:
            return sizes
        if outer.entries is None:
            return np.sqrt(probed_squares(lambda y: outer.adjoint(sizes * y), sizes.size))
        return abs(outer.entries).T @ sizes

    def value(self, z: Array) -> float:
        return float(self.function.value(z.reshape(self.shape)))

    def finite_value(self, z: Array) -> float:
        """The value at the nearest point of the domain."""
        if self.is_set:
            return 0.0
        value = self.value(z)
        return value if value < math.inf else self.value(self.split(z, 1e-60).z)

    @functools.cached_property
    def value_at_zero(self) -> float:
        with np.errstate(all="ignore"):
            return self.value(np.zeros(self.b.size))

    @functools.cached_property
    def conjugate_at_zero(self) -> float:
        return self.conjugate(np.zeros(self.b.size))

    def conjugate(self, v: Array) -> float:
        return float(self.function.conjugate(v.reshape(self.shape)))

    def split(self, point: Array, step: Any) -> Pair:
        """Moreau's decomposition ``point = z + step v``."""
        split = type(self.function)._split if self.splits_exactly else Function._split
        return Pair(*split(self.function, point.reshape(self.shape), step))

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
            return Curvature(function.linear, function.row_curvature(function.linear.apply(z)))
        if self._constant_hessian is not None:
            return Curvature(self.linear, self._constant_hessian)
        middle = as_matrix(function.hessian(z.reshape(self.shape)))
        if hasattr(middle, "matvec") and is_small(middle.shape):
            middle = to_array(middle)
        middle = middle.data if is_diagonal(middle) else middle
        self._constant_hessian = middle if function.is_quadratic else None
        return Curvature(self.linear, middle)

    def envelope_hessian(self, point: Array, step: Any) -> Curvature:
        """That of Moreau's envelope; its upper bound if the prox has no Jacobian."""
        if not self.defines("prox_jacobian"):
            return Curvature(self.linear, np.ones(point.size) / step)
        if type(self.function) is GroupL21:
            return Curvature(self.linear, self.function._bend(point.reshape(self.shape), step))
        jacobian = self.prox_jacobian(point, step)
        if is_diagonal(jacobian):
            return Curvature(self.linear, (1 - jacobian.data) / step)
        if self.function.separable:
            return Curvature(self.linear, (1 - jacobian.diagonal()) / step)
        return Curvature(self.linear, complement(jacobian, step))
