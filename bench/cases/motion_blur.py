"""The deblurring experiment of Hans and Raasch, beside today's lasso solvers."""

from __future__ import annotations

import functools
import time
from collections.abc import Iterator

import numpy as np

import semismooth as ss

from ..designs import PAPER_WEIGHT, motion_blur
from ..lasso_peers import ERROR, METHOD, compare, fista, sparsa
from ..measure import best_time
from ..report import Report


def first_order_row(
    name: str, iterates: Iterator[tuple[np.ndarray, float]], least: float
) -> dict[str, object]:
    start = time.perf_counter()
    count, (x, value) = next(
        (count, pair) for count, pair in enumerate(iterates, 1) if pair[1] <= least * (1 + ERROR)
    )
    return method_row(name, time.perf_counter() - start, count, x, value / least - 1)


def method_row(
    name: str, seconds: float, iterations: int, x: np.ndarray, error: float
) -> dict[str, object]:
    row = {"method": name, "seconds": seconds, "iterations": iterations}
    return row | {"objective error": error, "zeros": int((x == 0).sum())}


def paper_tables(report: Report) -> None:
    A, b, _ = motion_blur(128)
    solve = functools.partial(ss.lasso, A, b, PAPER_WEIGHT)
    results = {power: solve(method="modified", gamma=10.0**power) for power in range(1, 8)}
    report.table(
        "Table 1 of Hans and Raasch on our picture at 128x128: the modified method by gamma.",
        [
            {"gamma": f"1e{power}", "steps": result.nit}
            | {"full steps": int((result.history.step == 1).sum()), "gap": result.gap}
            | {"target": "at most 15" if power == 5 else None}
            for power, result in results.items()
        ],
    )
    report.table(
        "Their Table 2: the history of the modified method with gamma = 1e5.",
        [
            {"iteration": int(row.iteration), "norm of F": row.residual_norm}
            | {"objective": f"{row.value:.6f}", "step": row.step if row.iteration else None}
            | {"LCP size": int(row.lcp_size), "system size": int(row.system_size)}
            | {"systems": int(row.systems)}
            for row in results[5].history
        ],
    )
    least, rows = solve().fun, []
    for method in ("auto", "modified", "bssn", "hybrid"):
        seconds, result = best_time(functools.partial(solve, method=method, gamma=1e5), budget=0.3)
        rows.append(method_row(method, seconds, result.nit, result.x, result.fun / least - 1))
    rows.append(first_order_row("SpaRSA", sparsa(A, b, PAPER_WEIGHT), least))
    rows.append(first_order_row("FISTA", fista(A, b, PAPER_WEIGHT, norm=1.0), least))
    report.table(
        "Their Table 3: the methods at 128x128 with gamma = 1e5. SpaRSA and FISTA are the NumPy "
        "versions in bench/, stopped at a relative objective error of 1e-9.",
        rows,
    )


def run(report: Report) -> None:
    paper_tables(report)
    report.table(
        f"Motion deblurring as a lasso with a sparse matrix and weight 0.9^33. {METHOD}",
        [
            compare(f"{n}x{n}", *motion_blur(n)[:2], PAPER_WEIGHT, target, first_tol=1e-5)
            for n, target in ((128, None), (256, 10), (512, 10))
        ],
    )
