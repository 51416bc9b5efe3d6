"""Sparse least squares with 100,000 unknowns, beside SciPy's least_squares."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

import semismooth as ss
from bench.measure import best_time
from bench.report import Report

ACCURACY = 1e-7


class Fit(NamedTuple):
    fun: Callable[[np.ndarray], np.ndarray]
    jac: Callable[[np.ndarray], Any]
    x0: np.ndarray


def differences(n: int) -> Any:
    return sparse.diags([-1.0, 1.0], [0, 1], (n - 1, n), format="csr")


def smooth_fit(roughness: Any, truth: np.ndarray, fraction: float) -> Fit:
    """A smooth field from noisy samples of its exponential."""
    rng = np.random.default_rng(0)
    seen = np.flatnonzero(rng.random(truth.size) < fraction)
    data = np.exp(truth[seen]) + 0.1 * rng.standard_normal(seen.size)
    pattern = sparse.vstack([sparse.identity(truth.size, format="csr")[seen], roughness], "csr")

    def jac(x: np.ndarray) -> Any:
        matrix = pattern.copy()
        matrix.data[: seen.size] = np.exp(x[seen])
        return matrix

    return Fit(lambda x: np.r_[np.exp(x[seen]) - data, roughness @ x], jac, np.zeros(truth.size))


def surface(n: int = 317) -> Fit:
    wave, eye = np.sin(np.linspace(0, 9, n)), sparse.identity(n)
    slopes = sparse.vstack([sparse.kron(differences(n), eye), sparse.kron(eye, differences(n))])
    return smooth_fit(slopes.tocsr(), np.outer(wave, wave).ravel(), 0.01)


def curve(n: int = 100_000) -> Fit:
    return smooth_fit(30 * differences(n - 1) @ differences(n), np.sin(np.linspace(0, 300, n)), 0.5)


def broyden(n: int = 100_000) -> Fit:
    """Broyden's tridiagonal system, whose Jacobian has a condition number near 3."""
    sides = sparse.diags([-1.0, -2.0], [-1, 1], (n, n), format="csr")
    return Fit(
        lambda x: (3 - 2 * x) * x + sides @ x + 1,
        lambda x: sides + sparse.diags(3 - 4 * x, format="csr"),
        np.full(n, -1.0),
    )


def run(report: Report) -> None:
    rows = []
    for name, (fun, jac, x0) in (
        ("surface from 1% of its points", surface()),
        ("smoothing spline", curve()),
        ("Broyden tridiagonal", broyden()),
    ):
        exact = ss.least_squares(fun, x0, jac=jac, tol=1e-11).x
        ours, result = best_time(functools.partial(ss.least_squares, fun, x0, jac=jac))

        def error(x: np.ndarray, exact: np.ndarray = exact) -> float:
            return float(np.abs(x - exact).max() / np.abs(exact).max())

        def stop_when_accurate(x: np.ndarray) -> None:
            if error(x) <= ACCURACY:
                raise StopIteration

        peers = []
        for inner in (1e-6, 1e-4):
            call = functools.partial(
                optimize.least_squares,
                *(fun, x0, jac),
                ftol=1e-15,
                xtol=1e-15,
                gtol=1e-15,
                tr_options={"atol": inner, "btol": inner, "regularize": False},
                callback=stop_when_accurate,
            )
            seconds, peer = best_time(call, budget=0.5)
            peers.append((error(peer.x) > ACCURACY, seconds, error(peer.x)))
        _, seconds, peer_error = min(peers)
        times = {"ours, s": ours, "error": error(result.x), "SciPy, s": seconds}
        ratio = {"SciPy's error": peer_error, "ratio": seconds / ours, "target": 3}
        rows.append({"problem": name, **times, **ratio})
    report.table(
        "Sparse least squares with 100,000 unknowns and exact Jacobians. We run at the defaults. "
        "SciPy's least_squares is stopped as soon as x is within 1e-7 of the minimiser, and gets "
        "the better of two LSMR tolerances.",
        rows,
    )
