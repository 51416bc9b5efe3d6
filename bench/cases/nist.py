"""NIST's nonlinear regression problems: the certified digits that each solver gets."""

from __future__ import annotations

import re
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy import cos, exp, pi, sin
from scipy import optimize

import semismooth as ss
from bench.hock_schittkowski import derivative
from bench.report import Report, Skipped


def _rational(b: Any, x: Any) -> Any:
    top = len(b) // 2 + 1
    return np.polyval(b[:top][::-1], x) / np.polyval([*b[top:][::-1], 1], x)


def _enso(b: Any, x: Any) -> Any:
    waves = ((12, b[1], b[2]), b[3:6], b[6:9])
    return b[0] + sum(c * cos(2 * pi * x / p) + s * sin(2 * pi * x / p) for p, c, s in waves)


def _gauss(b: Any, x: Any) -> Any:
    peaks = sum(a * exp(-(((x - centre) / width) ** 2)) for a, centre, width in (b[2:5], b[5:8]))
    return b[0] * exp(-b[1] * x) + peaks


MODELS: dict[str, Callable[..., Any]] = {
    "Chwirut": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _enso,
    "Gauss": _gauss,
    "Hahn1": _rational,
    "Kirby2": _rational,
    "Lanczos": lambda b, x: sum(b[k] * exp(-b[k + 1] * x) for k in (0, 2, 4)),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x, z: b[0] - b[1] * x * exp(-b[2] * z),
    "Roszman1": lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / pi,
}
TIGHT = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "x_scale": "jac", "max_nfev": 20_000}
SOLVERS: dict[str, Callable[..., Any]] = {
    "ours": lambda fun, x0: ss.least_squares(fun, x0, jac=derivative(fun)),
    "ours, no Jacobian": ss.least_squares,
    "SciPy lm": lambda fun, x0: optimize.least_squares(
        fun, x0, derivative(fun), method="lm", **TIGHT
    ),
    "SciPy trf": lambda fun, x0: optimize.least_squares(fun, x0, derivative(fun), **TIGHT),
    "SciPy, defaults": optimize.least_squares,
}


def read(path: Path) -> tuple[Callable[..., Any], np.ndarray]:
    """The residuals, and the rows: first start, second start, certified values."""
    text = path.read_text()
    parameters = np.array(re.findall(r"b\d+ *= *(\S+) +(\S+) +(\S+) +\S+ *$", text, re.M), float)
    y, *x = np.loadtxt(text.rsplit("Data:", 1)[1].splitlines()[1:]).T
    y = np.log(y) if path.stem == "Nelson" else y
    model = next(model for name, model in MODELS.items() if path.stem.startswith(name))
    return lambda b: model(b, *x) - y, parameters.T


def run(report: Report) -> None:
    paths = [p for p in report.folder("nist").glob("*.dat") if p.stem.startswith(tuple(MODELS))]
    if not paths:
        raise Skipped("the folder has none of NIST's .dat files.")
    rows: list[dict[str, Any]] = []
    seconds = dict.fromkeys(SOLVERS, 0.0)
    for path in sorted(paths):
        residuals, (*starts, certified) = read(path)
        for number, start in enumerate(starts, 1):
            rows.append({"run": f"{path.stem}, start {number}"})
            for name, solver in SOLVERS.items():
                began = time.perf_counter()
                with warnings.catch_warnings(action="ignore"):
                    error = np.abs(solver(residuals, start).x / certified - 1).max()
                seconds[name] += time.perf_counter() - began
                rows[-1][name] = float(np.clip(-np.log10(error + 1e-11), 0, 11).round(1))
    summary = [
        {
            "solver": name,
            "runs with 6 digits": f"{sum(row[name] >= 6 for row in rows)} of {len(rows)}",
            "fewest digits": min(row[name] for row in rows),
            "seconds": seconds[name],
        }
        for name in SOLVERS
    ]
    report.table(
        "NIST's nonlinear regression problems from both starts. We run at the defaults. SciPy's lm "
        "and trf get the exact Jacobian, x_scale='jac' and tolerances of 1e-15. The target is 6 "
        "digits in every parameter on as many runs as SciPy.",
        summary,
    )
    report.table("The certified digits of the worst parameter in each run.", rows)
