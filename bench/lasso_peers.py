"""Other lasso solvers, each run at the loosest setting that reaches a given objective error."""

from __future__ import annotations

import functools
import multiprocessing
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

import semismooth as ss

from .designs import lasso_value
from .measure import best_time

ERROR = 1e-9
METHOD = (
    "Each peer runs at the loosest tolerance, in powers of 10, that brings its objective within a "
    "relative 1e-9 of the minimum, after compiling; ours certifies that error. `ratio` is to the "
    "fastest peer, and a lower bound if all were stopped at the time shown. scikit-learn gets "
    "`precompute=True` on a tall dense design."
)


def peers(A: Any, alpha: float) -> dict[str, Callable[..., Any]]:
    import celer
    import skglm
    from sklearn.linear_model import Lasso

    common = {"alpha": alpha, "fit_intercept": False}
    gram = not sparse.issparse(A) and A.shape[0] > A.shape[1]
    return {
        "skglm": functools.partial(skglm.Lasso, max_iter=1000, **common),
        "celer": functools.partial(celer.Lasso, max_iter=1000, **common),
        "scikit-learn": functools.partial(
            Lasso, max_iter=10**6, precompute=gram, copy_X=False, **common
        ),
    }


def _fit_within(limit: float, fit: Callable[[], Any]) -> tuple[float, np.ndarray] | None:
    """The time and coefficients of a fit in a child process, or None if it takes too long."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(best_time(lambda: fit().coef_, budget=0)))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit) else None
    finally:
        child.kill()
        child.join()


def _time_to_error(
    make: Callable[..., Any],
    problem: tuple[Any, np.ndarray, float],
    least: float,
    tol: float,
    limit: float,
) -> float:
    """A peer's time at the loosest tolerance that is accurate enough; infinite beyond `limit`."""
    A, b, _ = problem
    make().fit(A[:, :20], b)
    for power in range(12):
        fit = functools.partial(make(tol=tol / 10**power).fit, A, b)
        if (outcome := _fit_within(limit, fit)) is None:
            return np.inf
        seconds, x = outcome
        if lasso_value(*problem, x) <= least * (1 + ERROR):
            return seconds if seconds > 1 else best_time(fit, budget=0.5)[0]
    raise RuntimeError("a peer did not reach the accuracy at any tolerance")


def compare(
    name: str, A: Any, b: np.ndarray, weight: float, target: float | None, first_tol: float = 1e-4
) -> dict[str, object]:
    """A row of a table: our time, each peer's, and the ratio."""
    ours, result = best_time(lambda: ss.lasso(A, b, weight, tol=ERROR), budget=1)
    assert result.success
    row: dict[str, object] = {"problem": name, "non-zeros": int(np.count_nonzero(result.x))}
    row["seconds"], limit, fastest = ours, max(15 * ours, 6), np.inf
    problem = sparse.csc_matrix(A) if sparse.issparse(A) else A, b, weight
    for peer, make in peers(A, weight / len(b)).items():
        # skglm bounds the gradient, the others a gap relative to the data.
        tol = first_tol * (10 * weight / len(b) if peer == "skglm" else 1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            seconds = _time_to_error(make, problem, result.fun, tol, limit)
        row[peer] = seconds if seconds <= limit else f"over {limit:.3g}"
        fastest = min(fastest, seconds, limit)
    return row | {"ratio": fastest / ours, "target": target}


def _shrink(x: np.ndarray, threshold: float) -> np.ndarray:
    return x - x.clip(-threshold, threshold)


def fista(A: Any, b: np.ndarray, weight: float, norm: float) -> Iterator[tuple[np.ndarray, float]]:
    """Iterates and values of FISTA (Beck and Teboulle), restarted when the value rises."""
    x, residual, momentum, value = np.zeros(A.shape[1]), -b, 1.0, np.inf
    ahead, ahead_residual, transpose = x, residual, A.T
    while True:
        new = _shrink(ahead - transpose @ ahead_residual / norm**2, weight / norm**2)
        new_residual = A @ new - b
        new_value = new_residual @ new_residual / 2 + weight * abs(new).sum()
        momentum = 1.0 if new_value > value else momentum
        following = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
        ratio, momentum = (momentum - 1) / following, following
        ahead = new + ratio * (new - x)
        ahead_residual = new_residual + ratio * (new_residual - residual)
        x, residual, value = new, new_residual, new_value
        yield x, value


def sparsa(A: Any, b: np.ndarray, weight: float) -> Iterator[tuple[np.ndarray, float]]:
    """Iterates and values of SpaRSA (Wright, Nowak and Figueiredo), with a memory of 5."""
    x, residual, curvature, transpose = np.zeros(A.shape[1]), -b, 1.0, A.T
    values = deque([b @ b / 2], maxlen=6)
    while True:
        gradient = transpose @ residual
        while True:
            new = _shrink(x - gradient / curvature, weight / curvature)
            move = new - x
            image, length = A @ move, move @ move
            value = np.square(residual + image).sum() / 2 + weight * abs(new).sum()
            if value <= max(values) - 0.005 * curvature * length:
                break
            curvature *= 2
        x, residual, curvature = new, residual + image, max(image @ image / length, 1e-30)
        values.append(value)
        yield x, value
