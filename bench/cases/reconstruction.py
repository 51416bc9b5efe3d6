"""Sparse-view CT and undersampled MRI beside pyproximal's primal-dual method."""

from __future__ import annotations

import contextlib
import functools
import time
import warnings
from typing import NamedTuple

import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.primaldual import PrimalDual
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, svds

import semismooth as ss

from .. import instruments
from ..measure import best_time
from ..pictures import decibels
from ..report import Report

SIDE, ERROR = 256, 1e-4
_PEER_SECONDS = 60.0


class Scan(NamedTuple):
    A: sparse.csr_array | LinearOperator
    data: np.ndarray
    truth: np.ndarray
    weight: float
    steps: tuple[float, float]
    """The peer's best: its primal step, and the factor on the gradient, for an A of norm 1."""

    def solve(self, **options: float) -> ss.Reconstruction:
        return ss.reconstruct(self.A, self.data, self.weight, shape=self.truth.shape, **options)

    def value(self, x: np.ndarray) -> float:
        x = x.reshape(self.truth.shape)
        slopes = [np.abs(np.diff(x, axis=a, append=x.take([-1], a))) for a in (0, 1)]
        misfit = np.linalg.norm(self.A @ x.ravel() - self.data)
        return float(misfit**2 / 2 + self.weight * np.hypot(*slopes).sum())


def ct() -> Scan:
    return Scan(*instruments.sparse_view_ct(SIDE), 5.0, (12.0, 0.35))


def mri() -> Scan:
    return Scan(*instruments.undersampled_mri(SIDE), 0.005, (1.5, 1.0))


class _Reached(Exception):
    pass


class _Free(pyproximal.ProxOperator):
    """Zero, for real and complex images."""

    def __call__(self, x: np.ndarray) -> float:
        return 0.0

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return x


class _Variation(pyproximal.ProxOperator):
    """The sum of a gradient's norms, as pyproximal's L21 is for real ones only."""

    def __init__(self, weight: float) -> None:
        super().__init__(None, False)
        self.weight = weight

    def __call__(self, z: np.ndarray) -> float:
        return float(self.weight * np.linalg.norm(z.reshape(2, -1), axis=0).sum())

    def prox(self, z: np.ndarray, tau: float) -> np.ndarray:
        field = z.reshape(2, -1)
        norms = np.linalg.norm(field, axis=0)
        return (field * (1 - tau * self.weight / np.maximum(norms, tau * self.weight))).ravel()

    def proxdual(self, z: np.ndarray, tau: float) -> np.ndarray:
        field = z.reshape(2, -1)
        return (
            field * (self.weight / np.maximum(np.linalg.norm(field, axis=0), self.weight))
        ).ravel()


def primal_dual(scan: Scan, goal: float, most: int = 10**6) -> tuple[float, int, float]:
    """pyproximal's seconds and iterations to reach the objective `goal`, and its last objective.

    The clock runs only for its iterations: it gets the norm of A and the checks for free.
    """
    (tau, scale), dtype, A = scan.steps, scan.data.dtype, scan.A
    norm = svds(A, 1, return_singular_vectors=False, tol=1e-3)[0] if sparse.issparse(A) else 1.0
    A = pylops.MatrixMult(A / norm) if sparse.issparse(A) else pylops.aslinearoperator(A)
    gradient = pylops.Gradient(scan.truth.shape, kind="forward", dtype=dtype)
    parts = [pyproximal.L2(b=scan.data / norm), _Variation(scan.weight / norm**2 / scale)]
    terms = pyproximal.VStack(parts, nn=[scan.data.size, gradient.shape[0]])
    operator, start = pylops.VStack([A, scale * gradient], dtype=dtype), np.zeros(A.shape[1], dtype)
    probe = np.random.default_rng(0).standard_normal(start.size)
    for _ in range(30):  # the power method
        probe = operator.H @ (operator @ (probe / np.linalg.norm(probe)))
    mu = 1 / (tau * np.linalg.norm(probe))
    count, spent, value, since = 0, 0.0, np.inf, time.perf_counter()

    def check(x: np.ndarray) -> None:
        nonlocal count, spent, value, since
        count += 1
        if count % 10 == 0:
            spent += time.perf_counter() - since
            if (value := scan.value(x)) <= goal or spent > _PEER_SECONDS:
                raise _Reached
            since = time.perf_counter()

    with contextlib.suppress(_Reached):
        PrimalDual(_Free(), terms, operator, start, tau, mu, niter=most, callback=check)
    return spent, count, value


def run(report: Report) -> None:
    rows = []
    for name, scan in (("CT", ct()), ("MRI", mri())):
        exact = scan.solve(tol=1e-5, method="pdhg")
        minimum, goal = exact.fun, exact.fun * (1 + ERROR)
        needed = int(exact.history.iteration[exact.history.value <= goal][0])
        stopped = functools.partial(scan.solve, tol=1e-5, max_iter=needed)
        with warnings.catch_warnings(action="ignore", category=ss.ConvergenceWarning):
            seconds, result = best_time(stopped, budget=3)
        default, usual = best_time(scan.solve, budget=3)
        peer, count, value = primal_dual(scan, goal)
        row = {"scan": name, "iterations": needed, "error": scan.value(result.x) / minimum - 1}
        row |= {"seconds": seconds, "peer seconds": peer, "peer iterations": count}
        row |= {"peer error": value / minimum - 1, "ratio": peer / seconds, "target": 2}
        rows.append(
            row | {"seconds at default tol": default, "error there": usual.fun / minimum - 1}
        )
        chosen = ss.reconstruct(scan.A, scan.data, shape=scan.truth.shape)
        rows[-1] |= {
            "dB": decibels(usual.x, scan.truth),
            "dB, weight=None": decibels(chosen.x, scan.truth),
        }
    report.table(
        f"The phantom at {SIDE}x{SIDE} to an objective error of {ERROR:g}: from 60 views as a "
        "sparse matrix, and from a quarter of the lines of k-space by FFT. The peer is "
        "pyproximal's PrimalDual with the best steps of a grid search, and is given the norm of A. "
        "Both are stopped from outside by the known minimum; our time includes the set-up.",
        rows,
    )
