"""What the iterations share: checked input, and the discrepancy principle that stops them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._run import Run
from .._threads import blas_threads
from .._types import MatrixLike, Real
from ..operators.adapter import as_linear
from ..result import Array, Result, Status
from ..steps.stopping import ratio

_NO_NOISE = "On noisy data pass noise, which stops the iteration in time; else raise max_iter."
_ABOVE = "The misfit is {:.3g} times tau * noise; noise is the norm of the data's error. "


class MisfitIterate(NamedTuple):
    x: Array
    residual: Array
    """``A x - b``."""
    value: float
    error: float
    """How far x is from minimising the value, free of units."""


class LinearProblem:
    """``A x = b`` with noisy b."""

    def __init__(self, A: MatrixLike, b: object, x0: object, warm_start: Result | None) -> None:
        self.A = as_linear("A", A)
        self.b = _checks.real_array("b", b).ravel()
        if self.b.size != self.A.shape[0]:
            raise ValueError(f"b has {self.b.size} entries, but A has {self.A.shape[0]} rows")
        self.shape, self.start = self.A.input_shape, None
        if x0 is not None:
            start = _checks.real_array("x0", x0)
            if start.size != self.A.shape[1]:
                raise ValueError(f"x0 has {start.size} entries, but A has shape {self.A.shape}")
            self.shape, self.start = start.shape, start.flatten()
        if (earlier := _checks.warm_start(warm_start, self.shape)) is not None:
            self.start = earlier.x.astype(float).flatten()
        self._data_norm = float(np.linalg.norm(self.b))

    def start_or_zero(self) -> Array:
        return np.zeros(self.A.shape[1]) if self.start is None else self.start

    def residual_and_gradient(self, x: Array, *, nonnegative: bool = False) -> tuple[Array, Array]:
        """Of ``|A x - b|^2 / 2``. With `nonnegative`, the gradient is the projected one."""
        residual = self.A.apply(x) - self.b
        gradient = self.A.adjoint(residual)
        return residual, gradient * ((x > 0) | (gradient < 0)) if nonnegative else gradient

    def least_squares(self, x: Array, residual: Array, gradient: Array) -> MisfitIterate:
        """An iterate for ``|A x - b|^2 / 2``, with the error of Paige and Saunders's LSQR."""
        misfit, slope = float(np.linalg.norm(residual)), float(np.linalg.norm(gradient))
        error = min(ratio(misfit, self._data_norm), ratio(slope, self.A.norm * misfit))
        return MisfitIterate(x, residual, misfit**2 / 2, error)

    def solve(
        self,
        method: str,
        iterates: Iterator[MisfitIterate],
        noise: Real | None,
        tau: Real,
        run: Run,
    ) -> Result:
        """Draw iterates until the misfit is at most ``tau * noise``, or else to the minimum."""
        tau = _checks.number("tau", tau, positive=True)
        target = None if noise is None else tau * _checks.number("noise", noise)
        with blas_threads(run.threads):
            for x, residual, value, error in iterates:
                misfit = float(np.linalg.norm(residual))
                excess = max(misfit / target - 1, 0.0) if target else error
                status = run.record(
                    x.reshape(self.shape),
                    value=value,
                    residual=excess,
                    converged=excess == 0 if target else None,
                    misfit=misfit,
                )
                if status is None and not np.isfinite(value):
                    status = Status.FAILED
                elif status is None and error <= min(run.tol, 1e-10):
                    status = Status.STALLED
                if status is not None:
                    break
                run.nit += 1
        assert status is not None
        advice = {Status.FAILED: "Check that A is finite and that its adjoint is right."}
        if target:
            advice[Status.CONVERGED] = "The misfit has reached the noise level."
            advice[Status.MAX_ITER] = _ABOVE.format(1 + excess) + "Raise max_iter, noise or tau."
            advice[Status.STALLED] = _ABOVE.format(1 + excess) + "No x fits better; raise noise."
        else:
            advice[Status.MAX_ITER] = _NO_NOISE
        return run.finish(
            status,
            x=x.reshape(self.shape),
            fun=value,
            residual=excess,
            method=method,
            advice=advice.get(status),
        )
