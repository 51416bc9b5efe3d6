"""The table that ``progress=True`` prints to standard error."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping

COLUMNS = {
    "iteration": "9.0f",
    "value": "17.10e",
    "gap": "9.2e",
    "infeasibility": "13.2e",
    "residual": "9.2e",
    "step": "9.2e",
    "system_size": "11.0f",
    "elapsed": "9.3f",
}


def print_row(row: Mapping[str, float], *, first: bool) -> None:
    """Print a row of the history, under a header if it is the first."""
    widths = {name: int(spec.split(".")[0]) for name, spec in COLUMNS.items()}
    if first:
        print(*(name.rjust(width) for name, width in widths.items()), file=sys.stderr)
    cells = (
        "-".rjust(widths[name]) if math.isnan(row[name]) else format(row[name], spec)
        for name, spec in COLUMNS.items()
    )
    print(*cells, file=sys.stderr, flush=True)
