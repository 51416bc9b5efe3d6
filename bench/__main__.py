"""Run benchmark cases; print their tables and write Markdown, JSON and plots."""

from __future__ import annotations

import argparse
import importlib
import pkgutil
from pathlib import Path

from . import cases
from .report import Report, Skipped


def main() -> None:
    names = sorted(module.name for module in pkgutil.iter_modules(cases.__path__))
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of: {', '.join(names)} (all)")
    parser.add_argument("--data", type=Path, help="the folder of a case that reads public data")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results")
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.cases) - set(names)):
        parser.error(f"no case named {', '.join(unknown)}; the cases are {', '.join(names)}")
    for name in arguments.cases or names:
        report = Report(name, arguments.out, arguments.data)
        try:
            importlib.import_module(f"{cases.__name__}.{name}").run(report)
        except ModuleNotFoundError as error:
            print(f"Skipped: {error.name} is not installed.")
        except Skipped as reason:
            print(f"Skipped: {reason}")
        report.save()


if __name__ == "__main__":
    main()
