"""Sparse least squares with 100,000 unknowns, beside SciPy's least_squares."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

import semismooth as ss
from bench.measure import best_time
from bench.report import Report

ACCURACY = 1e-7
PATIENCE = 12  # seconds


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


def scattered(n: int = 100_000) -> Fit:
    """Twice as many equations, each in five random unknowns: a Cholesky factor would be dense."""
    rng = np.random.default_rng(0)
    places = np.c_[np.arange(2 * n) % n, rng.integers(0, n, (2 * n, 4))].ravel()
    values = rng.standard_normal((2 * n, 5)) + np.eye(5)[0] * 3
    A = sparse.csr_array((values.ravel(), places, np.arange(0, 10 * n + 1, 5)))
    data = A @ np.sinh(rng.uniform(-1, 1, n)) + 0.01 * rng.standard_normal(2 * n)
    return Fit(lambda x: A @ np.sinh(x) - data, lambda x: A @ sparse.diags(np.cosh(x)), np.zeros(n))


def distance(x: np.ndarray, exact: np.ndarray) -> float:
    return float(np.abs(x - exact).max() / np.abs(exact).max())


def scipy_until_accurate(fit: Fit, exact: np.ndarray, inner: float) -> tuple[float, float]:
    start = time.perf_counter()

    def stop(x: np.ndarray) -> None:
        if distance(x, exact) <= ACCURACY or time.perf_counter() - start > PATIENCE:
            raise StopIteration

    tolerances = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
    options = {"atol": inner, "btol": inner, "maxiter": 2000}
    x = optimize.least_squares(
        fit.fun, fit.x0, fit.jac, tr_options=options, callback=stop, **tolerances
    ).x
    return time.perf_counter() - start, distance(x, exact)


def run(report: Report) -> None:
    rows = []
    for name, fit, inner_tolerances in (
        ("surface from 1% of its points", surface(), (1e-11,)),
        ("smoothing spline", curve(), (1e-11,)),
        ("Broyden tridiagonal", broyden(), (1e-3, 1e-6, 1e-9)),
        ("random pattern", scattered(), (1e-6, 1e-9)),
    ):
        solve = functools.partial(ss.least_squares, fit.fun, fit.x0, jac=fit.jac)
        exact = solve(tol=1e-11).x
        ours, result = best_time(solve)
        tries = [scipy_until_accurate(fit, exact, inner) for inner in inner_tolerances]
        peer, error = min(tries, key=lambda found: (found[1] > ACCURACY, found[0]))
        times = {"ours, s": ours, "error": distance(result.x, exact), "SciPy, s": peer}
        rows.append(
            {"problem": name, **times, "its error": error, "ratio": peer / ours, "target": 3}
        )
    report.table(
        "Sparse least squares with 100,000 unknowns and exact Jacobians. We run at the defaults. "
        "SciPy's least_squares gets the LSMR tolerance that suits it, and is stopped once x is "
        f"within 1e-7 of the minimiser, or after {PATIENCE} s; the ratio is then a lower bound.",
        rows,
    )
