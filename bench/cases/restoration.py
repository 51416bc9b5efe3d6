"""Deblurring and inpainting beside pyproximal's primal-dual method and Clarabel."""

from __future__ import annotations

import contextlib
import functools
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.primaldual import PrimalDual
from scipy import ndimage, sparse

import semismooth as ss

from ..measure import best_time
from ..pictures import camera, noisy
from ..report import Report
from ..stress import _imaging as plain

_PEER_SECONDS = 40.0


class Task(NamedTuple):
    name: str
    solve: Callable[..., ss.Result]
    tv: plain.Variation
    matrix: Any
    data: np.ndarray
    start: np.ndarray

    def value(self, x: np.ndarray) -> float:
        return float(np.square(self.matrix @ x.ravel() - self.data).sum() / 2 + self.tv.value(x))


def deblurring(n: int) -> Task:
    psf, weight = ss.operators.motion_kernel(9, 30), 0.002
    h = noisy(ndimage.convolve(camera(n, 0), psf), 0.01)
    solve, tv = functools.partial(ss.deblur, h, psf, weight), plain.Variation((1, n, n), weight)
    return Task("deblurring", solve, tv, plain.blur_matrix(tv.shape, psf), h.ravel(), h.ravel())


def inpainting(n: int) -> Task:
    h, missing, weight = camera(n, 0.01), np.random.default_rng(1).random((n, n)) < 0.8, 0.01
    solve, tv = (
        functools.partial(ss.inpaint, h, missing, weight),
        plain.Variation((1, n, n), weight),
    )
    rows = sparse.eye(n * n, format="csr")[~missing.ravel()]
    start = np.where(missing, h[~missing].mean(), h).ravel()
    return Task("80% inpainting", solve, tv, rows, h[~missing], start)


class _Reached(Exception):
    pass


def primal_dual(
    task: Task, goal: float, steps: tuple[float, float] | None = None
) -> tuple[float, int, float]:
    """pyproximal's seconds and iterations to reach the objective `goal`, and its last objective.

    The steps are tau, and the gradient's share in the dual step. The clock stops for the checks.
    """
    size, weight = task.start.size, float(task.tv.weight)
    gradient = pylops.Gradient(task.tv.shape[1:], kind="forward")
    if task.name == "deblurring":
        tau, share = steps or (1.0, 0.97)
        scale = (share / (8 * (1 - share)) * 1.3) ** 0.5  # |K|^2 is below 1.3
        own = pyproximal.Box()
        parts = [pyproximal.L2(b=task.data), pyproximal.L21(2, weight / scale)]
        other = pyproximal.VStack(parts, nn=[size, 2 * size])
        operator = pylops.VStack([pylops.MatrixMult(task.matrix), scale * gradient])
        mu = (1 - share) / (1.3 * tau)
    else:
        tau = (steps or (0.35, 1.0))[0]
        own = _MaskedSquares(task.matrix.T @ np.ones(task.data.size), task.matrix.T @ task.data)
        other, operator, mu = pyproximal.L21(2, weight), gradient, 1 / (8 * tau)
    count, spent, value, since = 0, 0.0, np.inf, time.perf_counter()

    def check(x: np.ndarray) -> None:
        nonlocal count, spent, value, since
        count += 1
        if count % 20 == 0:
            spent += time.perf_counter() - since
            if (value := task.value(x)) <= goal or spent > _PEER_SECONDS:
                raise _Reached
            since = time.perf_counter()

    with contextlib.suppress(_Reached):
        PrimalDual(own, other, operator, task.start, tau, mu, niter=10**7, callback=check)
    return spent, count, value


class _MaskedSquares(pyproximal.ProxOperator):
    """The data term with its closed-form prox, which pyproximal's L2 would find by iterating."""

    def __init__(self, known: np.ndarray, data: np.ndarray) -> None:
        super().__init__(None, False)
        self.known, self.data = known, data

    def __call__(self, x: np.ndarray) -> float:
        return float(np.square(self.known * x - self.data).sum() / 2)

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return (x + tau * self.data) / (1 + tau * self.known)


def _ours(task: Task, minimum: float, error: float) -> dict[str, object]:
    """The time to the objective error, by the loosest tol that gives it, and to a proof of it."""
    tol = next(
        t
        for t in error * 10.0 ** np.arange(4, -1, -1)
        if task.solve(tol=t).fun <= minimum * (1 + error)
    )
    seconds, result = best_time(lambda: task.solve(tol=tol), budget=1.0)
    proved, _ = best_time(lambda: task.solve(tol=error), budget=1.0)
    return {
        "task": task.name,
        "tol": float(tol),
        "error": task.value(result.x) / minimum - 1,
        "seconds": seconds,
        "seconds with proof": proved,
    }


def _row(ours: dict[str, Any], peer: float, peer_error: float, target: int) -> dict[str, object]:
    return ours | {
        "peer seconds": peer,
        "peer error": peer_error,
        "ratio": peer / ours["seconds"],
        "target": target,
        "ratio with proof": peer / ours["seconds with proof"],
    }


def run(report: Report) -> None:
    rows = []
    for task in (deblurring(256), inpainting(256)):
        minimum = task.solve(tol=1e-9).fun
        seconds, count, value = primal_dual(task, minimum * (1 + 1e-6))
        rows.append(
            _row(_ours(task, minimum, 1e-6), seconds, value / minimum - 1, 10)
            | {"peer iterations": count}
        )
    report.table(
        "camera(256) with noise of 0.01, to an objective error of 1e-6: a 9-pixel motion blur at "
        "weight 0.002, and 80% of the pixels missing at 0.01. The peer is pyproximal's PrimalDual "
        "with the best steps of a grid search, stopped from outside by the known minimum. We run "
        "at the loosest tol that gives the error; with proof, tol is the error itself.",
        rows,
    )
    rows = []
    for task in (deblurring(128), inpainting(128)):
        minimum = task.solve(tol=1e-11).fun
        program, x = plain.least_squares_program(task.tv, task.matrix, task.data)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            program.solve(cp.CLARABEL, tol_gap_rel=1e-8, tol_gap_abs=1e-8)
        seconds, error = program.solver_stats.solve_time, task.value(x.value) / minimum - 1
        rows.append(_row(_ours(task, minimum, 1e-8), seconds, error, 5))
    report.table(
        "The same tasks on camera(128), to 1e-8. The peer is Clarabel at that tolerance, counting "
        "its solver time alone.",
        rows,
    )
