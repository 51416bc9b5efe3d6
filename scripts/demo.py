"""Denoise a photograph, print the certificates, and draw before, after and convergence."""

from __future__ import annotations

import importlib.util
import os
import sys

import numpy as np
from matplotlib.figure import Figure
from skimage import data

import semismooth as ss

WEIGHT = 0.1


def solve(noisy: np.ndarray, title: str, tol: float, **options: object) -> ss.Result:
    result = ss.denoise(noisy, WEIGHT, tol=tol, **options)
    steps = np.count_nonzero(result.history.system_size)
    work = f"{result.nit - steps} first-order iterations, {steps} Newton steps"
    print(f"{title:36} gap {result.gap:.1e} in {result.elapsed:5.2f} s  ({work})")
    return result


def main(path: str) -> None:
    ss.show_config()
    clean = data.camera() / 255
    noisy = clean + 0.1 * np.random.default_rng(0).standard_normal(clean.shape)
    print(f"\ncamera, 512 x 512, noise 0.1, weight {WEIGHT}")
    rough = solve(noisy, "default tolerance", 1e-6)
    result = solve(noisy, "ten digits", 1e-10)
    backend = "cholmod" if importlib.util.find_spec("sksparse") else "superlu"
    os.environ["SEMISMOOTH_BACKEND"] = backend
    general = solve(
        noisy, f"ten digits, Newton on {backend}", 1e-10, method="newton", warm_start=rough
    )
    print(f"The last two differ by at most {abs(general.x - result.x).max():.0e} in any pixel.")

    figure = Figure(figsize=(11, 3.6), layout="constrained")
    before, after, convergence = figure.subplots(1, 3)
    for axes, image, title in ((before, noisy, "Noisy"), (after, result.x, "Denoised")):
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        axes.set_title(title)
        axes.set_axis_off()
    ss.plot.convergence(result, ax=convergence)
    figure.savefig(path, dpi=100)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "demo.png")
