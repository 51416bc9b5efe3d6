"""The user's callables, checked and made to act on flat vectors."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .. import _checks
from .._run import Callback, takes_intermediate_result
from .._types import AnyMatrix, Matrix, MatrixLike, Sparse, UserFunction
from ..functions import Box
from ..result import Array, LinearMap
from .derivatives.differences import Differences
from .objective import Domain, SmoothObjective, SmoothPoint, dense_hessian, lazy

_DIFFERENCE_NAMES = ("2-point", "3-point", "cs")


def quiet_floats() -> np.errstate:
    """Silence NumPy's warnings: trial steps may leave the domain. What is set to raise, raises."""
    modes: dict[str, Any] = {k: "ignore" for k, mode in np.geterr().items() if mode == "warn"}
    return np.errstate(**modes)


def starting_point(x0: object, warm_start: object = None) -> Array:
    """A checked copy of the start, in the shape that the user's functions take."""
    start = np.atleast_1d(_checks.real_array("x0", x0))
    earlier = _checks.warm_start(warm_start, start.shape)
    return np.array(start if earlier is None else earlier.x, float, order="C")


def as_box(bounds: Any, shape: tuple[int, ...], *, pairs: bool) -> Box | None:
    """Bounds as a flat Box: a Box, SciPy's Bounds, a (min, max) an entry, or (lower, upper)."""
    if bounds is None:
        return None
    if isinstance(bounds, Box):
        bounds.check("bounds", shape)
        sides: list[Any] = [bounds.lower, bounds.upper]
    elif hasattr(bounds, "lb"):
        sides = [bounds.lb, bounds.ub]
    else:
        try:
            sides = list(zip(*bounds, strict=True)) if pairs else list(bounds)
        except (TypeError, ValueError):
            sides = []
        if len(sides) != 2:
            form = "a (min, max) pair for each entry of x0" if pairs else "a pair (lower, upper)"
            raise ValueError(f"bounds must be {form}, or scipy.optimize.Bounds")
    flat = []
    for side, infinity in zip(sides, (-np.inf, np.inf), strict=True):
        if np.asarray(side).dtype == object:
            side = [infinity if value is None else value for value in np.ravel(side)]
        side = _checks.real_array("bounds", side, finite=False).ravel()
        if side.size not in (1, math.prod(shape)):
            raise ValueError(f"bounds has {side.size} entries, but x0 has shape {shape}")
        flat.append(np.resize(side, math.prod(shape)))
    if not (flat[0] <= flat[1]).all():
        raise ValueError("bounds must have lower <= upper, and no NaN")
    return Box(*flat) if np.isfinite(flat).any() else None


def bind(name: str, function: object, shape: tuple[int, ...], args: object) -> UserFunction:
    """`function` for flat vectors. It gets copies, so that it may keep or modify them."""
    if not callable(function):
        raise TypeError(f"{name} must be callable, not {type(function).__name__}")
    extra = args if isinstance(args, tuple) else (args,)
    return lambda *vectors: function(*[v.reshape(shape).copy() for v in vectors], *extra)


def bind_derivative(
    name: str, function: object, shape: tuple[int, ...], args: object
) -> UserFunction | None:
    """The same, but None for None and for SciPy's requests for an approximation."""
    named = isinstance(function, str) and function in _DIFFERENCE_NAMES
    is_strategy = hasattr(function, "get_matrix")  # such as scipy.optimize.BFGS()
    absent = function is None or function is False or named or is_strategy
    return None if absent else bind(name, function, shape, args)


def reshaping(callback: Callback | None, shape: tuple[int, ...]) -> Callback | None:
    """A callback for flat iterates, from one for shaped iterates."""
    if len(shape) == 1 or not callable(callback):
        return callback
    wants_result = takes_intermediate_result(callback)

    def reshaped(intermediate_result: Any) -> object:
        intermediate_result.x = x = intermediate_result.x.reshape(shape)
        return callback(intermediate_result=intermediate_result) if wants_result else callback(x)

    return reshaped


def as_vector(name: str, value: ArrayLike | Sparse, size: int | None = None) -> Array:
    """A flat copy of what `name` returned."""
    if isinstance(value, float) and size in (1, None):  # differences call this very often
        return np.array([value])
    if _checks.is_sparse(value):
        value = value.toarray()
    vector = _checks.real_array(f"the value of {name}", value, finite=False).flatten()
    if size is not None and vector.size != size:
        wanted = "one number" if size == 1 else f"{size} numbers"
        raise ValueError(f"{name} must return {wanted}, but returned shape {np.shape(value)}")
    return vector


def as_matrix(name: str, value: MatrixLike, shape: tuple[int, int]) -> Matrix:
    """A copy of the matrix that `name` returned, as an array or a CSR array."""
    if _checks.is_sparse(value):
        matrix = sparse.csr_array(value.reshape(1, -1) if value.ndim == 1 else value)
        index = np.int32 if max(matrix.nnz, *matrix.shape) < 2**31 else np.int64
        matrix.indptr, matrix.indices = matrix.indptr.astype(index), matrix.indices.astype(index)
        matrix.data = _checks.real_array(name, matrix.data, finite=False, empty=True).copy()
        matrix.sum_duplicates()
    else:
        matrix = _checks.real_array(f"the value of {name}", value, finite=False).copy()
        if matrix.size == math.prod(shape) and (matrix.ndim != 2 or 1 in shape):
            matrix = matrix.reshape(shape)
    if matrix.shape != shape:
        raise ValueError(f"{name} must return shape {shape}, but returned shape {matrix.shape}")
    return matrix


class UserObjective(SmoothObjective):
    """``fun`` with whichever of its derivatives were given."""

    def __init__(
        self,
        domain: Domain,
        shape: tuple[int, ...],
        fun: UserFunction,
        jac: object = None,
        hess: object = None,
        hessp: object = None,
        args: object = (),
    ) -> None:
        super().__init__(domain)
        self.fun = bind("fun", fun, shape, args)
        self.paired = jac is True
        self.jac = None if self.paired else bind_derivative("jac", jac, shape, args)
        self.hess = bind_derivative("hess", hess, shape, args)
        self.hessp = bind_derivative("hessp", hessp, shape, args)
        self.differences = None
        if self.jac is None and not self.paired:
            self.differences = Differences(lambda x: as_vector("fun", self.fun(x), 1), domain)
            self.probe = 1e-5

    def at(self, x: Array) -> UserPoint:
        return UserPoint(self, x)

    def fields(self) -> tuple[list[LinearMap], list[LinearMap]]:
        if self.differences is not None:
            return [self.differences.function], []
        return [], [self.gradient]

    def gradient(self, x: Array) -> Array:
        """The gradient, without the value if that is not needed for it."""
        return self.at(x).gradient if self.jac is None else as_vector("jac", self.jac(x), x.size)

    def probes(self, x: Array) -> Array:
        least = 0.0 if self.differences is None else self.differences.least_probes
        return np.maximum(super().probes(x), least)

    def calibrate(self, x: Array) -> None:
        if self.differences is not None:
            self.differences.calibrate(x)


class UserPoint(SmoothPoint):
    objective: UserObjective

    def __init__(self, objective: UserObjective, x: Array) -> None:
        value = objective.fun(x)
        if objective.paired:
            if not (isinstance(value, tuple | list) and len(value) == 2):
                raise ValueError("with jac=True, fun must return the value and the gradient")
            value, self._paired_gradient = value[0], as_vector("fun's gradient", value[1], x.size)
        value = value if isinstance(value, float) else as_vector("fun", value, 1)[0]
        super().__init__(objective, x, float(value))

    def differentiate(self) -> Array:
        objective = self.objective
        if objective.jac is not None:
            return objective.gradient(self.x)
        if objective.differences is None:
            return self._paired_gradient
        self.gradient_error = float(np.linalg.norm(objective.differences.errors))
        return objective.differences.jacobian(self.x, np.array([self.value]))[0]

    def resolution(self) -> float:
        differences = self.objective.differences
        return differences.resolution(self.x, np.array([self.value])) if differences else 0.0

    @lazy
    def _given_hessian(self) -> AnyMatrix:
        assert self.objective.hess is not None
        value = self.objective.hess(self.x)
        return value if hasattr(value, "matvec") else as_matrix("hess", value, (self.x.size,) * 2)

    def hessian(self) -> Matrix:
        if self.objective.hess is None or hasattr(self._given_hessian, "matvec"):
            return dense_hessian(self.hessian_product, self.x.size)
        return self._given_hessian

    def hessian_product(self, vector: Array) -> Array:
        objective, size = self.objective, vector.size
        if objective.hessp is not None:
            return as_vector("hessp", objective.hessp(self.x, vector), size)
        if objective.hess is not None:
            return as_vector("hess", self._given_hessian @ vector, size)
        return self.difference(objective.gradient, self.gradient, vector)
