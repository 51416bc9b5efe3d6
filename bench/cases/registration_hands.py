"""Two X-ray images of hands with landmarks, from Modersitzki's FAIR, beside elastix."""

from __future__ import annotations

import imageio.v3 as iio
import numpy as np
from scipy import ndimage

import semismooth as ss
from bench import elastix
from bench.measure import best_time
from bench.report import Report, Skipped


def run(report: Report) -> None:
    folder = report.folder("hands")
    if not (folder / "landmarks.csv").exists():
        raise Skipped("the folder needs hands-R.jpg, hands-T.jpg and landmarks.csv.")
    reference, moving = (iio.imread(folder / f"hands-{role}.jpg") for role in "RT")
    here, there = np.split(np.loadtxt(folder / "landmarks.csv", delimiter=",", skiprows=1).T, 2)

    def row(name: str, seconds: float, flow: np.ndarray) -> dict[str, object]:
        landed = here + [ndimage.map_coordinates(part, here, order=1) for part in flow]
        error = float(np.linalg.norm(landed - there, axis=0).mean())
        folds = elastix.folds(flow)
        return {"solver": name, "landmark error, px": error, "folds": folds, "seconds": seconds}

    ours, result = best_time(lambda: ss.register(reference, moving))
    peer, flow = min((elastix.register(reference, moving) for _ in range(2)), key=lambda r: r[0])
    report.table(
        "The hands of FAIR (128 x 128), both tools at their defaults; for elastix those are an "
        "affine and a B-spline stage. The target error is elastix's.",
        [
            {**row("ours", ours, result.flow), "ratio": peer / ours, "target": 5},
            row("elastix", peer, flow),
        ],
    )
