"""Volume-preserving registration: the tables of Quer (2011) redone, and a 64^3 pair."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

import semismooth as ss
from bench.pairs import deformed, organ, square_and_rectangle
from bench.report import Report


def _row(result: ss.Registration) -> dict[str, object]:
    return {
        "objective": f"{result.fun:.1f}" if result.fun > 1 else result.fun,
        "distance": f"{result.distance:.1f}" if result.distance > 1 else result.distance,
        "smoothness": result.smoothness,
        "worst volume error": float(np.abs(result.jacobian - 1).max()),
        "steps": result.nit,
        "seconds": result.elapsed,
        "status": result.status.value,
    }


def run(report: Report) -> None:
    reference, moving = square_and_rectangle()

    def solve(**options: Any) -> dict[str, object]:
        with warnings.catch_warnings(action="ignore", category=ss.ConvergenceWarning):
            result = ss.register(reference, moving, alpha=1e3, levels=1, prealign=None, **options)
        return _row(result)

    report.table(
        "Quer's square and rectangle, with alpha = 1e3 on one grid and no prealignment. The "
        f"distance before is {np.mean((reference - moving) ** 2) / 2:.1f} (Quer: 1128.6).",
        [
            {"problem": "free", **solve(), "Quer": "68.5", "target": "70"},
            {"problem": "held", **solve(preserve_volume=True), "Quer": "545.4", "target": "545.4"},
        ],
    )
    published = {"gradient": "985.2", "lbfgs": "927.7", "gauss-newton": "545.4"}
    report.table(
        "The methods on that pair with volumes held (Quer's Table 3, which has BFGS for L-BFGS). "
        "The target for the worst volume error is 1e-8.",
        [
            {"method": name, **solve(preserve_volume=True, method=name), "Quer": value}
            for name, value in published.items()
        ],
    )
    report.table(
        "The first penalty parameter (Quer's Table 4). There 1e3 left the volumes free, and 1e15 "
        "ended at 682.5.",
        [{"mu": mu, **solve(preserve_volume=True, mu=mu)} for mu in (None, 1e3, 1e6, 1e9, 1e15)],
    )
    rng = np.random.default_rng(0)
    known = deformed(organ(64, rng), rng)
    result = ss.register(known.reference, known.moving, preserve_volume=True)
    report.table(
        "A 64^3 pair at the defaults with every volume held. Its true deformation does not keep "
        "volumes, so the constraint is at work everywhere.",
        [{**_row(result), "target": 1e-6}],
    )
