"""The output of a case: Markdown tables, JSON and plots."""

from __future__ import annotations

import json
import os
import platform
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any


class Skipped(Exception):
    """The case cannot run here."""


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 999.5 <= abs(value) < 1e6 else f"{value:.3g}"
    return "" if value is None else str(value)


class Report:
    """Collects what a case measures."""

    def __init__(self, name: str, out: Path, data: Path | None) -> None:
        self.name, self.out, self._data = name, out, data
        self._tables: dict[str, Sequence[Mapping[str, object]]] = {}
        self._markdown: list[str] = []
        print(f"\n## {name}\n", flush=True)

    def folder(self, name: str) -> Path:
        """The public data set `name`: the --data folder, or its subfolder of that name."""
        if self._data is None or not self._data.is_dir():
            raise Skipped(f"pass the folder of the {name} data with --data.")
        return self._data / name if (self._data / name).is_dir() else self._data

    def table(self, title: str, rows: Sequence[Mapping[str, object]]) -> None:
        """Print and keep a table whose columns are the rows' keys."""
        columns = list(dict.fromkeys(key for row in rows for key in row))
        lines = [columns, ["---"] * len(columns)]
        lines += [[_cell(row.get(key)) for key in columns] for row in rows]
        text = f"{title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
        self._tables[title] = rows
        self._markdown.append(text)
        print(text, flush=True)

    def figure(self, name: str, figure: Any) -> None:
        """Save a matplotlib figure."""
        self.out.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.out / f"{self.name}-{name}.png", dpi=120, bbox_inches="tight")

    def save(self) -> None:
        """Write the tables, and a bar chart of every column named ``ratio``."""
        if not self._tables:
            return
        self.out.mkdir(parents=True, exist_ok=True)
        record = {"platform": platform.platform(), "cores": os.cpu_count(), "tables": self._tables}
        (self.out / f"{self.name}.json").write_text(json.dumps(record, indent=1, default=str))
        (self.out / f"{self.name}.md").write_text("\n".join(self._markdown))
        rows = [row for table in self._tables.values() for row in table if row.get("ratio")]
        if rows:
            from matplotlib.figure import Figure

            figure = Figure(figsize=(6, 1 + 0.3 * len(rows)))
            axes = figure.subplots()
            labels = [_cell(next(iter(row.values()))) for row in rows]
            axes.barh(range(len(rows)), [row["ratio"] for row in rows], tick_label=labels, log=True)
            axes.axvline(1, color="black")
            axes.invert_yaxis()
            axes.set_xlabel("ratio")
            self.figure("ratios", figure)
