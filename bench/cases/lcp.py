"""Linear complementarity: a dense problem beside quantecon, an obstacle problem beside Clarabel."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import sparse

import semismooth as ss

from ..measure import best_time
from ..report import Report


def error(M: Any, q: np.ndarray, z: np.ndarray) -> float:
    return float(abs(np.minimum(z, M @ z + q)).max() / abs(q).max())


def obstacle(n: int) -> tuple[Any, np.ndarray]:
    """A loaded membrane on the unit square over a bumpy floor; z is its height above the floor."""
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n))
    laplacian = sparse.csc_array(sparse.kronsum(line, line))
    x, y = np.meshgrid(*2 * [np.arange(1, n + 1) / (n + 1)])
    floor = 0.3 * np.sin(3 * np.pi * x) * np.sin(3 * np.pi * y) - 0.1
    return laplacian, laplacian @ floor.ravel() + 5 / (n + 1) ** 2


def dense_rows() -> list[dict[str, object]]:
    from quantecon.optimize import lcp_lemke

    rng = np.random.default_rng(0)
    A = rng.standard_normal((1000, 1000))
    M, q = A.T @ A + np.eye(1000), rng.standard_normal(1000)
    lcp_lemke(M[:5, :5].copy(), q[:5].copy())
    peer_time, peer = best_time(lambda: lcp_lemke(M, q))
    rows: list[dict[str, object]] = []
    for method, target in (("auto", 3), ("lemke", 1)):
        time, result = best_time(functools.partial(ss.solve_lcp, M, q, method=method), budget=0.5)
        rows.append(
            {"method": method, "iterations": result.nit, "seconds": time}
            | {"error": error(M, q, result.x), "quantecon seconds": peer_time}
            | {"its error": error(M, q, peer.z), "ratio": peer_time / time, "target": target}
        )
    return rows


def obstacle_row(n: int) -> dict[str, object]:
    import clarabel

    M, q = obstacle(n)
    time, result = best_time(lambda: ss.solve_lcp(M, q))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    data = sparse.csc_matrix(sparse.triu(M)), q, -sparse.identity(n * n, format="csc"), 0 * q
    cones = [clarabel.NonnegativeConeT(n * n)]
    peer_time, peer = best_time(lambda: clarabel.DefaultSolver(*data, cones, settings).solve())
    return (
        {"grid": f"{n}x{n}", "Newton steps": result.nit, "seconds": time}
        | {"error": error(M, q, result.x), "Clarabel seconds": peer_time}
        | {"its error": error(M, q, np.array(peer.x)), "ratio": peer_time / time}
        | {"target": "solved"}
    )


def run(report: Report) -> None:
    report.table(
        "Dense LCP, M = A'A + I with Gaussian A and q, n = 1000, beside quantecon's compiled "
        "Lemke. The error is max |min(z, Mz + q)| / max |q|.",
        dense_rows(),
    )
    report.table(
        "Obstacle problem with the five-point Laplacian, beside Clarabel on the equivalent "
        "quadratic program at its default tolerance, which leaves it the larger error.",
        [obstacle_row(512)],
    )
