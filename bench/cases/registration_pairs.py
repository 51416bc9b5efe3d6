"""Scans of many kinds at the defaults, beside elastix and ANTs' SyN at theirs."""

from __future__ import annotations

import statistics
import warnings

import numpy as np
from matplotlib.figure import Figure

import semismooth as ss
from bench import elastix, scans, syn
from bench.measure import best_time
from bench.report import Report, Skipped

SEED = 4  # the method and its constants were chosen on the seeds 0 to 3


def _pairs(report: Report) -> tuple[str, dict[str, scans.Scans]]:
    try:
        folder = report.folder("pairs")
    except Skipped:
        return "Pairs made by bench/scans.py", scans.made(SEED)
    try:
        return f"The pairs in {folder.name}", scans.read(folder)
    except ValueError as error:
        raise Skipped(f"{error} Without --data, the case makes its own pairs.") from None


def _standing(measure: str, ours: float, peers: list[float]) -> str:
    """The target is to be within 10% of the better peer's error, or 0.01 of its Dice."""
    if measure == "correlation":
        return "no truth"
    if (ours < min(peers)) if measure == "error" else (ours > max(peers)):
        return "best"
    is_level = ours <= 1.1 * min(peers) if measure == "error" else ours >= max(peers) - 0.01
    return "level" if is_level else "behind"


def _compared(name: str, pair: scans.Scans) -> tuple[dict[str, object], ss.Registration]:
    spacing = np.broadcast_to(pair.spacing, pair.reference.ndim).astype(float)
    with warnings.catch_warnings(action="ignore", category=ss.ConvergenceWarning):
        seconds, result = best_time(lambda: ss.register(*pair[:2], spacing=spacing), budget=0.5)
    peer, by_syn = syn.register(*pair[:2], spacing)
    try:
        slow, by_elastix = elastix.register(*pair[:2], spacing)
    except RuntimeError:  # it gives up when too many of its samples leave the moving image
        slow, by_elastix = None, None
    flows = {"before": 0 * by_syn, "ours": result.flow, "elastix": by_elastix, "SyN": by_syn}
    scores = {key: pair.score(flow) for key, flow in flows.items() if flow is not None}
    row = {"pair": name, "measure": pair.measure} | {k: scores.get(k, "failed") for k in flows}
    peers = [scores[key] for key in ("elastix", "SyN") if key in scores]
    row["standing"] = _standing(pair.measure, scores["ours"], peers)
    row |= {"chose": result.metric, "status": result.status.value, "folds": result.folds}
    return row | {
        "ours, s": seconds,
        "elastix, s": slow,
        "SyN, s": peer,
        "ratio": peer / seconds,
    }, result


def run(report: Report) -> None:
    title, pairs = _pairs(report)
    rows = []
    blob = np.hypot(*np.indices((40, 40)) - 20)
    _compared("loads the libraries", scans.Scans(blob, blob.T + 1))
    for name, pair in pairs.items():
        row, result = _compared(name, pair)
        rows.append(row)
        figure = Figure(figsize=(12, 4), layout="constrained")
        ss.plot.registration(result, figure.subplots(1, 3))
        report.figure(name, figure)
    mean = statistics.geometric_mean(row["ratio"] for row in rows)
    report.table(
        f"{title}, each tool at its defaults on the same threads. An error is the landmarks' mean "
        f"distance times the spacing. The ratio is SyN's time over ours: {mean:.1f} in the "
        "geometric mean, with the target 3, and 1 for each pair.",
        rows,
    )
