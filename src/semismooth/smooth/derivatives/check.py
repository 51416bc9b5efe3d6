"""``check_derivatives``: the user's derivatives against finite differences."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._pickling import public
from ..._types import Matrix, Real, UserFunction
from ...result import Array, LinearMap
from ...steps.stopping import largest, ratio
from ..objective import Domain
from ..user import as_matrix, as_vector, bind, quiet_floats, starting_point
from .differences import Differences

_EVERY_ENTRY_UP_TO = 200


@public
@dataclass(frozen=True)
class DerivativeCheck:
    """The outcome of `check_derivatives`. It is true if every derivative passed.

    Attributes
    ----------
    ok : bool
        Whether every derivative passed.
    errors : dict
        The largest relative error of each derivative that was given, by its keyword.
    message : str
        Whether each is right, with the worst entry of one that failed.
    """

    ok: bool
    errors: dict[str, float]
    message: str

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return self.message


def check_derivatives(
    fun: UserFunction,
    x: ArrayLike,
    *,
    jac: UserFunction | bool,
    hess: UserFunction | None = None,
    hessp: UserFunction | None = None,
    args: object = (),
    tol: Real = 1e-6,
) -> DerivativeCheck:
    """Compare derivatives with fourth-order differences at `x`.

    Up to 200 unknowns, each partial derivative is checked; beyond, 8 random directions.

    Parameters
    ----------
    fun : callable
        An objective, residuals or constraints.
    x : array_like
        A typical point. At a minimiser or at zero, a wrong factor may not show.
    jac, hess, hessp, args
        As for `minimize` and `least_squares`. `hess` and `hessp` are compared with `jac`.
    tol : float
        The relative error to allow, beyond that of the differences.
    """
    tol, start = _checks.number("tol", tol), starting_point(x)
    here, size = start.ravel(), start.size
    function = bind("fun", fun, start.shape, args)
    derivative = function if jac is True else bind("jac", jac, start.shape, args)

    def value(z: Array) -> Array:
        return as_vector("fun", function(z)[0] if jac is True else function(z))

    def first(z: Array) -> Matrix:
        return as_matrix("jac", derivative(z)[1] if jac is True else derivative(z), (rows, size))

    def gradient(z: Array) -> Array:
        return as_vector("jac", first(z), size)

    with quiet_floats():
        rows = value(here).size
        claims: dict[str, tuple[LinearMap, LinearMap]] = {"jac": (value, first(here).__matmul__)}
        if hess is not None:
            matrix = bind("hess", hess, start.shape, args)(here)
            if not hasattr(matrix, "matvec"):
                matrix = as_matrix("hess", matrix, (size, size))
            claims["hess"] = gradient, matrix.__matmul__
        if hessp is not None:
            product = bind("hessp", hessp, start.shape, args)
            claims["hessp"] = gradient, lambda v: as_vector("hessp", product(here, v), size)
        found = {name: _compare(*claim, here) for name, claim in claims.items()}
    lines = [
        f"{name} agrees with finite differences: relative error {error:.1e}."
        if error <= tol
        else f"{name} is wrong: relative error {error:.1e}; {worst}."
        for name, (error, worst) in found.items()
    ]
    errors = {name: error for name, (error, _) in found.items()}
    return DerivativeCheck(max(errors.values()) <= tol, errors, "\n".join(lines))


def _compare(function: LinearMap, claimed: LinearMap, x: Array) -> tuple[float, str]:
    """The largest relative error of a column of the derivative, and where it is."""
    every = x.size <= _EVERY_ENTRY_UP_TO
    if every:
        directions, origin, along = np.eye(x.size), x, function
    else:
        directions = np.random.default_rng(0).standard_normal((8, x.size)) * Domain(x).sizes(x)
        origin, along = np.zeros(8), lambda t: function(x + t @ directions)  # type: ignore[assignment]
    differences = Differences(along, Domain(origin))
    differences.domain.survey(origin, [along], [])
    differences.calibrate(origin)
    measured = differences.jacobian(origin, along(origin)).T
    worst = -1.0, ""
    for i, (direction, column) in enumerate(zip(directions, measured, strict=True)):
        given = claimed(direction)
        miss = np.abs(given - column)
        beyond = max(largest(miss) - 30 * differences.errors[i], 0.0)
        error = ratio(beyond, max(largest(given), largest(column)))
        error, row = (error if np.isfinite(miss).all() else math.inf), int(np.argmax(miss))
        if error > worst[0]:
            place = f"by x[{i}]" if every else "along a random direction"
            subject = f"the derivative {f'of entry {row} ' * (column.size > 1)}{place}"
            worst = error, f"{subject} is {column[row]:.8g}, not {given[row]:.8g}"
    return worst
