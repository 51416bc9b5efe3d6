"""Denoising large images in memory: time per pixel, memory, threads, and scikit-image."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

import semismooth as ss

from ..measure import best_time, peak_memory
from ..report import Report
from ..rof import objective

WEIGHT = 0.1
SHAPES = [(512, 512), (2048, 2048), (8192, 8192), (256, 256, 256)]
Row = dict[str, object]


def tiled(camera: np.ndarray, shape: tuple[int, ...], dtype: str = "float32") -> np.ndarray:
    """`camera` repeated over the plane, or drifting through a volume, with noise 0.1."""
    tile, rng = camera / 255, np.random.default_rng(0)
    image = np.empty(shape, dtype)
    for i, slab in enumerate(image):
        if len(shape) == 2:
            clean = np.resize(tile[i % 512], shape[1])
        else:
            clean = tile[i : i + shape[1], i // 2 : i // 2 + shape[2]]
        slab[...] = clean + 0.1 * rng.standard_normal(slab.shape)
    return image


def name(shape: tuple[int, ...]) -> str:
    return f"{shape[0]}^{len(shape)}"


def camera() -> np.ndarray:
    """Loaded by the parent alone, so that scikit-image does not count as our memory."""
    from skimage import data

    return data.camera()


def time_solve(
    picture: np.ndarray, shape: tuple[int, ...], dtype: str, tol: float, threads: int
) -> float:
    image = tiled(picture, shape, dtype)

    def solve() -> bool:
        return ss.denoise(image, WEIGHT, tol=tol, threads=threads).success

    seconds, success = best_time(solve, budget=min(10, 2e-6 * image.size))
    assert success
    return seconds


def scaling(shapes: list[tuple[int, ...]], dtype: str, tol: float, serial: bool) -> list[Row]:
    rows: list[Row] = []
    for shape in shapes:
        peak, seconds = peak_memory(time_solve, camera(), shape, dtype, tol, 2)
        pixels = int(np.prod(shape))
        row = {"shape": name(shape), "s": seconds, "ns per pixel": 1e9 * seconds / pixels}
        row["over 512^2"] = row["ns per pixel"] / (rows[0] if rows else row)["ns per pixel"]
        row |= {"peak MB": peak / 1e6, "peak over input": peak / pixels / np.dtype(dtype).itemsize}
        if serial:
            _, alone = peak_memory(time_solve, camera(), shape, dtype, tol, 1)
            row["1 thread over 2"] = alone / seconds
        rows.append(row)
    return rows


def blocks() -> Iterator[Row]:
    for weight, tol in ((0.1, 1e-11), (0.5, 2.0**-26)):
        row: Row = {"weight": weight, "tol": tol}
        for method in ("pdhg", "auto"):
            peak, seconds = peak_memory(time_blocks, camera(), weight, tol, method)
            row |= {f'"{method}" s': seconds, f'"{method}" peak MB': peak / 1e6}
        yield row | {"ratio": row['"pdhg" s'] / row['"auto" s']}


def time_blocks(picture: np.ndarray, weight: float, tol: float, method: str) -> float:
    result = ss.denoise(tiled(picture, (1536, 1536), "float64"), weight, tol=tol, method=method)
    assert result.success
    return result.elapsed


def scikit_image() -> Iterator[Row]:
    from skimage.restoration import denoise_tv_chambolle

    for shape, iterations in (((2048, 2048), 500), ((256, 256, 256), 200)):
        image = tiled(camera(), shape)
        minimum = ss.denoise(image, WEIGHT, tol=2e-6).fun
        peer, x = best_time(partial(denoise_tv_chambolle, image, WEIGHT, 0, iterations))
        error = objective(x, image, WEIGHT) / minimum - 1
        solve = partial(ss.denoise, image, WEIGHT)
        tols = error * 2 ** np.arange(1.5, -0.1, -0.25)
        tol = next(tol for tol in tols if solve(tol=tol).fun / minimum - 1 <= error)
        ours, result = best_time(partial(solve, tol=tol), budget=3)
        with_proof, _ = best_time(partial(solve, tol=error), budget=3)
        yield {
            "shape": name(shape),
            "peer iterations": iterations,
            "peer s": peer,
            "peer error": error,
            "our s": ours,
            "our error": result.fun / minimum - 1,
            "ratio": peer / ours,
            "target": 100,
            "ratio with proof": peer / with_proof,
        }


def run(report: Report) -> None:
    from matplotlib.figure import Figure

    rows = scaling(SHAPES, "float32", 1e-4, serial=True)
    report.table(
        "Tiled camera in float32, weight 0.1, to a gap of 1e-4, each in a new process. Its peak "
        "memory includes Python and the input. Targets: 8192^2 at most 1.5 over 512^2, a peak of "
        "at most 7 inputs, and 1.7 from the second thread.",
        rows,
    )
    report.table(
        "The same in float64, to a gap of 2^-26. Targets: under 2 GB, and at most 2 over 512^2.",
        scaling(SHAPES[:2], "float64", 2.0**-26, serial=False),
    )
    report.table(
        "Tiled camera at 1536^2, which is too large for a factorisation of the whole grid.",
        list(blocks()),
    )
    report.table(
        "scikit-image in float32 with `eps=0`. We run at the loosest `tol` that gives its "
        "objective error; with proof, `tol` is that error itself.",
        list(scikit_image()),
    )
    figure = Figure(figsize=(5, 3))
    axes = figure.subplots()
    for row, shape in zip(rows, SHAPES, strict=True):
        axes.semilogx(np.prod(shape), row["ns per pixel"], "o", label=row["shape"])
    axes.set(xlabel="pixels", ylabel="ns per pixel to a gap of 1e-4", ylim=(0, None))
    axes.legend()
    report.figure("scaling", figure)
