"""Other lasso solvers, each run at the loosest setting that reaches a given objective error."""

from __future__ import annotations

import functools
import time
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
    "fastest peer. A peer is left out once it takes several times longer than another one needed."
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


def compare(
    name: str, A: Any, b: np.ndarray, weight: float, target: float | None, first_tol: float = 1e-4
) -> dict[str, object]:
    """A row of a table: our time, each peer's, and the ratio."""
    ours, result = best_time(lambda: ss.lasso(A, b, weight, tol=ERROR), budget=0.7)
    assert result.success
    row: dict[str, object] = {"problem": name, "non-zeros": np.count_nonzero(result.x)}
    row["seconds"], fastest = ours, np.inf
    A = sparse.csc_matrix(A) if sparse.issparse(A) else A
    for peer, make in peers(A, weight / len(b)).items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            make().fit(A[:, :20], b)
            # skglm bounds the gradient, the others a gap relative to the data.
            tol = first_tol * (10 * weight / len(b) if peer == "skglm" else 1)
            for _ in range(10):
                fit = functools.partial(make(tol=tol).fit, A, b)
                start = time.perf_counter()
                error = lasso_value(A, b, weight, fit().coef_) / result.fun - 1
                seconds = time.perf_counter() - start
                if error <= ERROR:
                    row[peer] = seconds = seconds if seconds > 1 else best_time(fit, budget=0.5)[0]
                    fastest = min(fastest, seconds)
                    break
                if seconds > max(1.5 * fastest, 1):
                    row[peer] = f"over {seconds:.3g}"
                    break
                tol /= 10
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
