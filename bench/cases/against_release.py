"""The solves of four cases, by this build and by another one in turns.

Pass the other one with --data: a folder that ``pip install --no-deps --target`` has filled.
"""

from __future__ import annotations

import sys
from functools import partial

from .. import turns
from ..report import Report


def use_build(folder: str) -> None:
    # An editable install would come first.
    sys.meta_path[:] = [f for f in sys.meta_path if "Mesonpy" not in type(f).__name__]
    sys.path.insert(0, folder)
    import semismooth

    assert semismooth.__file__.startswith(folder)


def run(report: Report) -> None:
    rows = turns.compare(partial(use_build, str(report.folder("release").absolute())))
    report.table("Medians over the turns. The target is a ratio of at least 0.95.", rows)
