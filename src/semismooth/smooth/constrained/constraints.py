"""Constraints ``lower <= c(x) <= upper``, and SciPy's ways to state them."""

from __future__ import annotations

import abc
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ... import _checks
from ..._types import Matrix, UserFunction
from ...result import Array, LinearMap
from ..derivatives.differences import Differences, SparseDifferences
from ..objective import Domain
from ..user import as_matrix, as_vector, bind, bind_derivative


class Constraints(abc.ABC):
    lower: Array
    upper: Array
    is_approximate = False
    """Whether the Jacobian comes from finite differences."""

    @abc.abstractmethod
    def values(self, x: Array) -> Array:
        """``c(x)``."""

    @abc.abstractmethod
    def jacobian(self, x: Array, values: Array) -> Matrix:
        """The derivative of c: anything with ``@`` and ``.T``."""

    def violation(self, values: Array) -> Array:
        return values - np.clip(values, self.lower, self.upper)

    def pull(self, x: Array, multipliers: Array) -> Array:
        """The gradient of ``multipliers' c``."""
        return self.jacobian(x, self.values(x)).T @ multipliers

    def hessian(self, x: Array, multipliers: Array) -> Matrix | int | None:
        """The Hessian of ``multipliers' c``: a matrix, 0, or None if it is not known."""
        return None

    def fields(self) -> tuple[list[LinearMap], list[LinearMap]]:
        """The functions that differences are taken of: values, and gradients."""
        return [], []

    def calibrate(self, x: Array) -> None:  # noqa: B027
        """Make finite differences near x as accurate as they can be."""


class _UserConstraint:
    """One of the user's constraints."""

    def __init__(self, name: str, given: Any, domain: Domain, shape: tuple[int, ...]) -> None:
        self.name, self.size = name, None
        self.hess: UserFunction | None = None
        self.is_linear, pattern = hasattr(given, "A"), None
        self.jac: UserFunction | None
        if isinstance(given, Mapping):
            kind = _checks.choice(f"{name}['type']", str(given.get("type")).lower(), ("eq", "ineq"))
            args = tuple(given.get("args", ()))
            self.fun = bind(f"{name}['fun']", given.get("fun"), shape, args)
            self.jac = bind_derivative(f"{name}['jac']", given.get("jac"), shape, args)
            sides = 0.0, (0.0 if kind == "eq" else np.inf)
        elif self.is_linear:
            matrix = _checks.real_matrix(f"{name}.A", given.A)
            if matrix.shape[1] != domain.start.size:
                raise ValueError(f"{name}.A has shape {matrix.shape}, but x0 has shape {shape}")
            self.fun, self.jac, sides = matrix.__matmul__, lambda x: matrix, (given.lb, given.ub)
        elif hasattr(given, "fun") and hasattr(given, "lb"):
            self.fun = bind(f"{name}.fun", given.fun, shape, ())
            self.jac = bind_derivative(f"{name}.jac", given.jac, shape, ())
            if callable(given.hess):
                self.hess = lambda x, weights: given.hess(x.reshape(shape).copy(), weights)
            sides, pattern = (given.lb, given.ub), given.finite_diff_jac_sparsity
        else:
            raise TypeError(
                f"{name} must be a dict, a LinearConstraint, a NonlinearConstraint or a set of "
                f"semismooth.functions, not {type(given).__name__}"
            )
        self.size = size = self.values(domain.start).size
        bounds = [_checks.real_array(f"a bound of {name}", s, finite=False).ravel() for s in sides]
        if any(bound.size not in (1, size) for bound in bounds):
            raise ValueError(f"the bounds of {name} do not match its {size} value(s)")
        self.lower, self.upper = (np.resize(bound, size) for bound in bounds)
        if not ((self.lower <= self.upper) & (self.lower < np.inf) & (self.upper > -np.inf)).all():
            raise ValueError(f"{name} can never hold: it needs lb <= ub, and no NaN")
        is_kept = np.resize(getattr(given, "keep_feasible", False), size)
        if (is_kept & (self.lower < self.upper)).any():
            raise ValueError(
                f"{name} has keep_feasible=True, but the iterates may violate it: only bounds and "
                "sets are kept. Let fun return NaN where it must not be evaluated."
            )
        label = f"{name}.finite_diff_jac_sparsity"
        self.differences = (
            Differences(self.values, domain)
            if pattern is None
            else SparseDifferences(self.values, domain, _checks.real_matrix(label, pattern))
        )

    def values(self, x: Array) -> Array:
        return as_vector(self.name, self.fun(x), self.size)

    def slope(self, x: Array) -> Array:
        """The gradient of a mixture of the rows."""
        return self.jacobian(x).T @ np.linspace(1, 2, self.lower.size)

    def jacobian(self, x: Array, values: Array | None = None) -> Matrix:
        if self.jac is None:
            return self.differences.jacobian(x, self.values(x) if values is None else values)
        return as_matrix(f"the jac of {self.name}", self.jac(x), (self.lower.size, x.size))


class UserConstraints(Constraints):
    """SciPy's constraints, one below the other."""

    def __init__(self, given: Sequence[Any], domain: Domain, shape: tuple[int, ...]) -> None:
        self.blocks = [
            _UserConstraint(f"constraints[{i}]", c, domain, shape) for i, c in enumerate(given)
        ]
        self.lower = np.concatenate([block.lower for block in self.blocks])
        self.upper = np.concatenate([block.upper for block in self.blocks])
        self.is_approximate = any(block.jac is None for block in self.blocks)
        self.has_hessian = all(block.is_linear or block.hess for block in self.blocks)
        ends = np.cumsum([block.lower.size for block in self.blocks])
        self._parts = [
            (b, slice(end - b.lower.size, end)) for b, end in zip(self.blocks, ends, strict=True)
        ]

    def values(self, x: Array) -> Array:
        return np.concatenate([block.values(x) for block in self.blocks])

    def jacobian(self, x: Array, values: Array) -> Matrix:
        rows = [block.jacobian(x, values[part]) for block, part in self._parts]
        if any(map(sparse.issparse, rows)):
            return sparse.vstack([sparse.csr_array(row) for row in rows], format="csr")
        return np.vstack(rows)

    def pull(self, x: Array, multipliers: Array) -> Array:
        total = np.zeros(x.size)
        for block, rows in self._parts:
            if multipliers[rows].any():
                total += block.jacobian(x).T @ multipliers[rows]
        return total

    def hessian(self, x: Array, multipliers: Array) -> Matrix | int | None:
        if not self.has_hessian:
            return None
        total: Matrix | int = 0
        for block, rows in self._parts:
            if block.hess is not None:
                term = block.hess(x, multipliers[rows].copy())
                if hasattr(term, "matvec"):
                    return None
                total = total + as_matrix(f"the hess of {block.name}", term, (x.size, x.size))
        return total

    def fields(self) -> tuple[list[LinearMap], list[LinearMap]]:
        values: list[LinearMap] = [block.values for block in self.blocks if block.jac is None]
        return values, [b.slope for b in self.blocks if b.jac is not None and not b.is_linear]

    def calibrate(self, x: Array) -> None:
        for block in self.blocks:
            if block.jac is None:
                block.differences.calibrate(x)
