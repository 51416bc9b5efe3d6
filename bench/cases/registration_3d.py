"""A 128^3 pair with a known deformation, beside elastix."""

from __future__ import annotations

import numpy as np

import semismooth as ss
from bench import elastix
from bench.measure import peak_memory
from bench.pairs import deformed, organ
from bench.report import Report


def _ours(reference: np.ndarray, moving: np.ndarray, regularizer: str) -> tuple[float, np.ndarray]:
    result = ss.register(reference, moving, regularizer=regularizer)
    assert result.success
    return result.elapsed, result.flow


def run(report: Report) -> None:
    rng = np.random.default_rng(0)
    known = deformed(organ(128, rng), rng)
    peer, flow = elastix.register(known.reference, known.moving)
    rows = [{"solver": "elastix", "error": known.error(flow), "seconds": peer}]
    for name in ("curvature", "diffusion"):
        peak, (seconds, flow) = peak_memory(_ours, known.reference, known.moving, name)
        measured = {"error": known.error(flow), "seconds": seconds, "peak GB": peak / 1e9}
        rows.append({"solver": f"ours, {name}", **measured, "ratio": peer / seconds, "target": 1})
    report.table(
        "A synthetic organ of 128^3 voxels with noise, under a known smooth deformation of "
        f"{known.error(0 * flow):.1f} voxels on average. The error is the mean in the organ, in "
        "voxels. elastix runs its default affine and B-spline stages; diffusion is our default. "
        "The targets are elastix's error and time, and 2 GB.",
        rows,
    )
