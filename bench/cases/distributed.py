"""The Dask path beside the in-memory one, on data that fits in memory."""

from __future__ import annotations

import dask.array as da
import numpy as np

import semismooth as ss

from ..measure import best_time
from ..pictures import camera, noisy
from ..report import Report


def slab(start: int, stop: int, side: int) -> np.ndarray:
    """Slices of a volume in which the camera picture drifts, with noise."""
    clean = camera(side, sigma=0)
    slices = [noisy(np.roll(clean, z // 2, axis=0), 0.1, seed=z) for z in range(start, stop)]
    return np.array(slices, np.float32)


def compare(name: str, image: np.ndarray, tol: float, **model: str) -> dict[str, object]:
    array = da.from_array(image, 1024 if image.ndim == 2 else 128)

    def in_blocks() -> ss.Result:
        result = ss.distributed.denoise(array, 0.1, tol=tol, threads=2, **model)
        result.x.compute()
        return result

    whole, reference = best_time(
        lambda: ss.denoise(image, 0.1, tol=tol, threads=2, **model), budget=3
    )
    blocks, result = best_time(in_blocks, budget=3)
    assert result.success and reference.success
    return {
        "problem": f"{name}, tol {tol:g}",
        "in memory (s)": whole,
        "Dask (s)": blocks,
        "sweeps": f"{reference.nit}, {result.nit}",
        "rounds": len(result.history),
        "ratio": whole / blocks,
        "target": 0.5,
    }


def run(report: Report) -> None:
    def tiled(count: int) -> np.ndarray:
        return np.tile(camera(512), (count, count))

    single = np.float32
    report.table(
        "`ss.distributed.denoise` on Dask's threads, with `x` computed, beside `ss.denoise`. Two "
        "threads, weight 0.1, default blocks; float32 unless stated. The ratio is the in-memory "
        "time over Dask's.",
        [
            compare("512x512", tiled(1).astype(single), 1e-4),
            compare("2048x2048", tiled(4).astype(single), 1e-4),
            compare("2048x2048 float64", tiled(4), 1e-6),
            compare("2048x2048 anisotropic", tiled(4).astype(single), 1e-4, tv="anisotropic"),
            compare("4096x4096", tiled(8).astype(single), 1e-4),
            compare("256x256x256", slab(0, 256, 256), 1e-4),
        ],
    )
