"""The long stress run: 5,000 random problems over all solver families."""

from __future__ import annotations

import math

from ..report import Report
from ..stress import FAMILIES, tally


def run(report: Report) -> None:
    rows = [tally(family, math.ceil(5000 / len(FAMILIES))) for family in FAMILIES]
    total = {key: sum(row[key] for row in rows) for key in rows[0] if key != "family"}
    report.table(
        "Seeded random problems at the defaults, with scales from 1e-8 to 1e8 and degenerate "
        "data. An independent certificate checks each success. Targets: no false success, no "
        "crash, and 99.5% of the solvable problems solved.",
        [*rows, {"family": "all", **total}],
    )
