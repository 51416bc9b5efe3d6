"""The same solves by two builds in turns, each in a process of its own."""

from __future__ import annotations

import functools
import multiprocessing
import re
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

Maker = Callable[[], Callable[[], object]]
_SECONDS, _FEWEST_TURNS = 4.0, 5


@functools.cache
def solves() -> dict[str, Maker]:
    """By name, what makes the data and returns the call to time."""
    import dask.array as da
    import numpy as np

    import semismooth as ss

    from .cases import denoise_large as large
    from .cases import distributed, restoration
    from .pictures import camera

    def small(n: int, dtype: str, **options: object) -> Callable[[], object]:
        return partial(ss.denoise, camera(n).astype(dtype), 0.1, **options)

    def drop_in(dtype: str) -> Callable[[], object]:
        return partial(ss.denoise_tv_chambolle, camera(512).astype(dtype))

    def tiled(
        shape: tuple[int, ...], dtype: str, weight: float, tol: float
    ) -> Callable[[], object]:
        return partial(ss.denoise, large.tiled(large.camera(), shape, dtype), weight, tol=tol)

    def restored(task: str, n: int, tol: float) -> Callable[[], object]:
        return partial(getattr(restoration, task)(n).solve, tol=tol)

    def on_dask(side: int, dtype: str, tol: float) -> Callable[[], object]:
        image = (
            distributed.slab(0, 256, 256)
            if side == 256
            else np.tile(camera(512), [side // 512] * 2)
        )
        array = da.from_array(image.astype(dtype), 1024 if image.ndim == 2 else 128)
        return lambda: ss.distributed.denoise(array, 0.1, tol=tol).x.compute()

    return {
        "denoise: 512^2, float64, 6e-5": partial(small, 512, "f8", tol=6e-5),
        "denoise: 512^2, float32, 3e-6": partial(small, 512, "f4", tol=3e-6),
        "denoise: drop-in, float64": partial(drop_in, "f8"),
        "denoise: drop-in, float32": partial(drop_in, "f4"),
        "denoise: 20^2, 2^-26": partial(small, 20, "f8", tol=2.0**-26),
        "denoise: 256^2, 2^-26": partial(small, 256, "f8", tol=2.0**-26),
        "denoise: 512^2, default tol": partial(small, 512, "f8"),
        "denoise: anisotropic, 1e-6": partial(small, 512, "f8", tv="anisotropic"),
        "denoise_large: 2048^2, 1e-4": partial(tiled, (2048, 2048), "f4", 0.1, 1e-4),
        "denoise_large: 8192^2, 1e-4": partial(tiled, (8192, 8192), "f4", 0.1, 1e-4),
        "denoise_large: 256^3, 1e-4": partial(tiled, (256, 256, 256), "f4", 0.1, 1e-4),
        "denoise_large: 2048^2, 2^-26": partial(tiled, (2048, 2048), "f8", 0.1, 2.0**-26),
        "denoise_large: 1536^2, weight 0.5": partial(tiled, (1536, 1536), "f8", 0.5, 2.0**-26),
        "restoration: deblurring 256^2, 1e-6": partial(restored, "deblurring", 256, 1e-6),
        "restoration: deblurring 128^2, 1e-8": partial(restored, "deblurring", 128, 1e-8),
        "restoration: inpainting 256^2, 1e-6": partial(restored, "inpainting", 256, 1e-6),
        "restoration: inpainting 128^2, 1e-8": partial(restored, "inpainting", 128, 1e-8),
        "distributed: 512^2, 1e-4": partial(on_dask, 512, "f4", 1e-4),
        "distributed: 2048^2, float64, 1e-6": partial(on_dask, 2048, "f8", 1e-6),
        "distributed: 4096^2, 1e-4": partial(on_dask, 4096, "f4", 1e-4),
        "distributed: 256^3, 1e-4": partial(on_dask, 256, "f4", 1e-4),
    }


def names(pattern: str) -> list[str]:
    return [name for name in solves() if re.search(pattern, name)]


@functools.lru_cache(maxsize=1)
def prepared(name: str) -> Callable[[], object]:
    return solves()[name]()


def seconds(name: str) -> float:
    call = prepared(name)
    start = time.perf_counter()
    call()
    taken = time.perf_counter() - start
    time.sleep(0.01)  # OpenMP's workers spin for a moment, and would slow the other build
    return taken


def compare(use_other: Callable[[], None], pattern: str = "") -> list[dict[str, object]]:
    """Median times of the solves whose names match. `use_other` sets up the other process."""
    spawn, rows = multiprocessing.get_context("spawn"), []
    with ProcessPoolExecutor(1, spawn, use_other) as theirs, ProcessPoolExecutor(1, spawn) as ours:
        for name in ours.submit(names, pattern).result():
            turns: list[list[float]] = []
            while len(turns) < _FEWEST_TURNS or sum(map(sum, turns)) + 0.02 * len(turns) < _SECONDS:
                order = (theirs, ours) if len(turns) % 2 else (ours, theirs)
                taken = {build: build.submit(seconds, name).result() for build in order}
                turns.append([taken[theirs], taken[ours]])
            other, own = map(statistics.median, zip(*turns, strict=True))
            ratio = statistics.median(a / b for a, b in turns)
            rows.append(
                {"solve": name, "turns": len(turns), "other s": other, "our s": own, "ratio": ratio}
            )
    return rows
