"""What every solver returns."""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._pickling import public

Array = NDArray[Any]
LinearMap = Callable[[Array], Array]
ByCall: TypeAlias = Any
"""The other type that a field may have, such as None, depending on the call.

The caller knows which it is. So, as in typeshed, ``float | ByCall`` is checked as a float, but
needs no assertion before each use.
"""
EPS = float(np.finfo(float).eps)


@public
class ConvergenceWarning(UserWarning):
    """A solver stopped before it met its tolerance."""


@public
class Status(enum.StrEnum):
    """Why a solver stopped. Only ``CONVERGED`` is a success."""

    CONVERGED = "converged"
    """The tolerance was met."""
    MAX_ITER = "max_iter"
    """The limit on iterations was reached. Pass the result as `warm_start` to go on."""
    MAX_TIME = "max_time"
    """The limit on time was reached. Pass the result as `warm_start` to go on."""
    STALLED = "stalled"
    """No step makes progress; most often the tolerance is below the rounding error."""
    CALLBACK = "callback"
    """The callback raised ``StopIteration``."""
    INFEASIBLE = "infeasible"
    """The solver found evidence that no point meets the constraints."""
    UNBOUNDED = "unbounded"
    """The solver found evidence that the objective falls without end."""
    FAILED = "failed"
    """The method broke down. This says nothing about whether a solution exists."""


@public
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """A solution, with the evidence of how good it is.

    Attributes
    ----------
    x : ndarray
        The minimiser, or the best iterate if `success` is false.
    fun : float
        The objective at `x`.
    success : bool
        Whether the tolerance was met.
    status : Status
        Why the solver stopped; `message` says the same in words.
    nit : int
        Iterations made.
    gap : float or None
        ``(primal - dual) / |primal|`` of the returned `x` and `dual`, so that
        ``fun - minimum <= gap * |fun|``. None where the problem has no finite dual bound.
    residual : float or None
        The scale-free error in the optimality conditions. It decides where `gap` is None.
    dual : ndarray or None
        The dual variables. Each solver states their layout.
    method : str
        The method that produced `x`.
    elapsed : float
        Wall-clock seconds.
    history : numpy.recarray
        A row an iteration: ``iteration, value, gap, infeasibility, residual, step,
        system_size, elapsed``, with NaN for what a method does not have. First-order loops,
        which measure only now and then, have a row for each measured iteration.
    """

    x: Array
    fun: float
    success: bool
    status: Status
    message: str
    nit: int
    gap: float | ByCall
    residual: float | ByCall
    dual: Array | ByCall
    method: str
    elapsed: float
    history: np.recarray

    def __repr__(self) -> str:
        error = "".join(
            f"{name}={value:.2e}, "
            for name, value in (("gap", self.gap), ("residual", self.residual))
            if value is not None
        )
        return (
            f"{type(self).__name__}(success={self.success}, status={self.status.value!r}, "
            f"fun={self.fun:.10g}, {error}nit={self.nit}, method={self.method!r}, "
            f"elapsed={self.elapsed:.3g}, x=<{self.x.dtype} {self.x.shape}>)"
        )


def relative_gap(difference: float, primal: float) -> float:
    """``(primal - dual) / |primal|`` from the difference; 0 where both values are 0."""
    if difference == 0:
        return 0.0
    return float(difference) / abs(float(primal)) if primal != 0 else float("inf")
