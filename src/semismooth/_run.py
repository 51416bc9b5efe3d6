"""The bookkeeping that all solvers share: limits, history, callback, result and warning."""

from __future__ import annotations

import inspect
import math
import struct
import sys
import time
import warnings
from collections.abc import Callable
from types import FrameType, SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from . import _checks, _progress
from ._threads import resolve_threads
from ._types import Integer, Real
from .result import Array, ConvergenceWarning, Result, Status

Callback = Callable[..., object]
R = TypeVar("R", bound=Result)

# The shared columns of the history. Packed rows become an array in a microsecond.
_FORMATS = ["i8" if name in ("iteration", "system_size") else "f8" for name in _progress.COLUMNS]
_ROW_TYPE = np.dtype((np.record, list(zip(_progress.COLUMNS, _FORMATS, strict=True))))
_ROW = struct.Struct("=qdddddqd")
_CONVERGED = Status.CONVERGED
_REASONS = {
    Status.CONVERGED: ("Converged", ""),
    Status.MAX_ITER: ("Reached the iteration limit", "Raise max_iter or tol."),
    Status.MAX_TIME: ("Reached the time limit", "Raise max_time or tol."),
    Status.STALLED: ("Stalled", "No step makes progress; raise tol."),
    Status.CALLBACK: ("Stopped by the callback", ""),
    Status.INFEASIBLE: ("The problem appears infeasible", "Check its constraints."),
    Status.UNBOUNDED: ("The problem appears unbounded", "Add a bound or a penalty."),
    Status.FAILED: ("The method broke down", "Try another method."),
}


class Run:
    """One solve. It checks the shared keywords, and says when to stop::

        while (status := run.record(x, value=value, gap=gap)) is None:
            ...  # take a step
            run.nit += 1
        return run.finish(status, x=x, fun=value, gap=gap, method="newton")

    A solve inside another one is `quiet`, so that the user gets one warning at most.
    """

    reasons = _REASONS
    """The words for each status, and its usual hint. A solver may replace them on its run."""

    def __init__(
        self,
        tol: Real,
        max_iter: Integer | None = None,
        max_time: Real | None = None,
        callback: Callback | None = None,
        progress: bool = False,
        threads: Integer | None = None,
        *,
        default_max_iter: int = sys.maxsize,
        quiet: bool = False,
    ) -> None:
        self.tol = _checks.number("tol", tol)
        self.max_iter = (
            default_max_iter if max_iter is None else _checks.integer("max_iter", max_iter)
        )
        unlimited = max_time is None or max_time == math.inf
        self.max_time = math.inf if unlimited else _checks.number("max_time", max_time)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {type(callback).__name__}")
        self.callback = callback
        self.progress = progress
        self.threads = resolve_threads(threads)
        self.quiet = quiet
        self.nit = 0
        self.rows: list[bytes] = []
        self._extras: dict[int, dict[str, float]] = {}
        self._wants_result = callback is not None and takes_intermediate_result(callback)
        self._start = time.perf_counter()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def backdate(self, seconds: float) -> None:
        """Count time that was spent on this solve before it began."""
        self._start -= seconds

    def inner(self, *, tol: float, max_iter: int | None = None) -> Run:
        """A quiet run for a subproblem, with this one's threads and what is left of its time."""
        time_left = max(self.max_time - self.elapsed, 0.0)
        return Run(tol=tol, max_iter=max_iter, max_time=time_left, threads=self.threads, quiet=True)

    def record(
        self,
        x: Array | Callable[[], Array],
        *,
        value: float,
        gap: float | None = None,
        residual: float | None = None,
        infeasibility: float | None = None,
        step: float | None = None,
        size: int | None = None,
        converged: bool | None = None,
        **columns: float,
    ) -> Status | None:
        """Add iterate `nit` to the history, and return the reason to stop if there is one.

        Unless `converged` is given, the gap decides, or else the residual; an infeasibility must
        meet the tolerance too. `x` may be a function, which is called only for a callback.
        """
        row = _ROW.pack(
            self.nit,
            value,
            math.nan if gap is None else gap,
            math.nan if infeasibility is None else infeasibility,
            math.nan if residual is None else residual,
            math.nan if step is None else step,
            int(size or 0),
            time.perf_counter() - self._start,
        )
        if columns:
            self._extras[len(self.rows)] = columns
        self.rows.append(row)
        if self.progress:
            _progress.print_row(_ROW.unpack(row), first=len(self.rows) == 1)
        if converged is None:
            error = residual if gap is None else gap
            converged = error is not None and error <= self.tol and (infeasibility or 0) <= self.tol
        interrupted = (
            self.callback is not None
            and self.nit > 0
            and self._call_back(
                x, fun=value, nit=self.nit, gap=gap, infeasibility=infeasibility, residual=residual
            )
        )
        if converged and math.isfinite(value):
            return _CONVERGED
        return Status.CALLBACK if interrupted else self.limit()

    def limit(self) -> Status | None:
        """The limit on iterations or time that has been reached, if any."""
        if self.nit >= self.max_iter:
            return Status.MAX_ITER
        is_late = self.max_time < math.inf and self.elapsed >= self.max_time
        return Status.MAX_TIME if is_late else None

    def _call_back(self, x: Array | Callable[[], Array], **state: float | None) -> bool:
        """Call the callback as SciPy does, and return whether it asked to stop."""
        assert self.callback is not None
        iterate = x() if callable(x) else x.copy()
        try:
            if self._wants_result:
                self.callback(intermediate_result=_Intermediate(x=iterate, **state))
            else:
                self.callback(iterate)
        except StopIteration:
            return True
        return False

    def finish(
        self,
        status: Status,
        *,
        x: Array,
        fun: float,
        method: str,
        gap: float | None = None,
        residual: float | None = None,
        dual: Array | None = None,
        advice: str | None = None,
        cls: type[R] = Result,  # type: ignore[assignment]
        **fields: Any,
    ) -> R:
        """Build the result, and warn unless it is a success.

        `advice` replaces the status's usual hint. `fields` are those that `cls` adds to Result.
        """
        reason, usual_advice = self.reasons[status]
        name, error = ("residual", residual) if gap is None else ("gap", gap)
        measure = "" if error is None else f": {name} {error:.2e} (tol {self.tol:.2e})"
        count = f"{self.nit} iteration{'s' * (self.nit != 1)}"
        hint = usual_advice if advice is None else advice
        message, success = f"{reason}{measure} after {count}. {hint}".rstrip(), status is _CONVERGED
        if not (success or self.quiet):
            warn(message)
        shared = {
            "x": x,
            "fun": float(fun),
            "success": success,
            "status": status,
            "message": message,
            "nit": self.nit,
            "gap": None if gap is None else float(gap),
            "residual": None if residual is None else float(residual),
            "dual": dual,
            "method": method,
            "elapsed": time.perf_counter() - self._start,
            "history": self.history(),
        }
        if cls is not Result:
            return cls(**shared, **fields)  # type: ignore[arg-type]
        result = object.__new__(cls)  # a frozen class's own __init__ costs a tenth of a small solve
        result.__dict__.update(shared)
        return result

    def history(self) -> np.recarray:
        """The rows so far."""
        rows = bytearray().join(self.rows)
        shared = np.ndarray.__new__(np.recarray, len(self.rows), _ROW_TYPE, rows)
        if not self._extras:
            return shared
        names = dict.fromkeys(name for columns in self._extras.values() for name in columns)
        table = np.recarray(len(shared), _ROW_TYPE.descr + [(name, float) for name in names])
        table[list(_progress.COLUMNS)] = shared
        for name in names:
            table[name] = [self._extras.get(i, {}).get(name, math.nan) for i in range(len(table))]
        return table


class _Intermediate(SimpleNamespace):
    """The state that a callback sees, by attribute or by key like SciPy's OptimizeResult."""

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


def takes_intermediate_result(callback: Callback) -> bool:
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # some built-ins have no signature
        return False


def warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """Issue a ConvergenceWarning at the user's line: the first one outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "semismooth":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
