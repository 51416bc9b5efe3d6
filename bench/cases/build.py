"""The time of a build from source; with --data, also that of another checkout."""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from ..measure import best_time
from ..report import Report, Skipped


def seconds(checkout: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder]
        uncached = os.environ | {"CCACHE_DISABLE": "1"}
        build = partial(subprocess.run, [*command, checkout], env=uncached, check=True)
        return best_time(build, most=1)[0]


def run(report: Report) -> None:
    checkouts = {"this": Path(__file__).parents[2]}
    with contextlib.suppress(Skipped):
        checkouts["other"] = report.folder("checkout").absolute()
    report.table(
        "`pip wheel`, with the set-up of its build environment, and with no compiler cache.",
        [{"checkout": name, "seconds": seconds(path)} for name, path in checkouts.items()],
    )
