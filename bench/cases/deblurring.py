"""Deblurring at the default tolerance, beside version 0.1.0.

Pass that version with --data: a folder that ``pip install --no-deps --target`` has filled.
"""

from __future__ import annotations

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import semismooth as ss

from .. import instruments
from ..measure import best_time
from ..pictures import decibels
from ..report import Report
from .against_release import use_build

TASKS = {
    "widefield stack, 32x64x64": (instruments.widefield_stack, 2e-4, 8),
    "2048x2048, 15x15 Gaussian": (instruments.large_photograph, 0.002, 3),
}


def solve(name: str) -> dict[str, float]:
    make, weight, _ = TASKS[name]
    blurred, psf, _ = make()
    result = ss.deblur(blurred, psf, weight)
    assert result.success
    return {"seconds": result.elapsed, "iterations": result.nit, "value": result.fun}


def released(name: str, folder: Path) -> dict[str, float]:
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, use_build, (str(folder.absolute()),)) as pool:
        return pool.submit(solve, name).result()


def run(report: Report) -> None:
    blurred, psf, truth = instruments.cropped_photograph()
    rows = []
    for border, weight in (("reflect", 2e-4), ("reflect", 5e-3), ("open", 2e-4), ("open", None)):
        seconds, result = best_time(lambda b=border, w=weight: ss.deblur(blurred, psf, w, border=b))
        row = {"border": border, "weight": f"{result.weight:.2g}" + " (chosen)" * (not weight)}
        rows.append(row | {"dB": decibels(result.x, truth), "seconds": seconds})
    given = decibels(blurred, truth)
    report.table(
        f"A 128x128 crop of a photograph with a 15-pixel motion blur, at {given:.1f} dB. "
        'The targets: 33 dB, and "open" in at most twice the time of "reflect".',
        rows,
    )
    rows = []
    for name, (_, _, target) in TASKS.items():
        theirs, ours = released(name, report.folder("release")), solve(name)
        row = {"task": name, "iterations": ours["iterations"], "seconds": ours["seconds"]}
        row |= {"0.1.0 iterations": theirs["iterations"], "0.1.0 seconds": theirs["seconds"]}
        row["value over 0.1.0's, less 1"] = np.round(ours["value"] / theirs["value"] - 1, 7)
        rows.append(row | {"ratio": theirs["seconds"] / ours["seconds"], "target": target})
    report.table("Both at tol=1e-4, which is a gap here and a residual in 0.1.0.", rows)
