"""Check the manual's examples and tests/test_typed_use.py as a user's mypy does.

That is with none of this project's settings, and against the installed package.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import semismooth

from . import BLOCK, PAGES, ROOT

OPTIONS = [
    "--config-file=",
    f"--cache-dir={ROOT / '.mypy_cache' / 'user'}",
    "--check-untyped-defs",
    "--warn-unused-ignores",
    "--disable-error-code=import-untyped",  # scikit-learn and others ship no types
]


def examples(text: str) -> str:
    """The code of a page, on the lines that it has there."""
    code = ""
    for block in BLOCK.finditer(text):
        code += "\n" * (text.count("\n", 0, block.start(1)) - code.count("\n")) + block[1]
    return code


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        for page in PAGES:
            Path(folder, f"{page.stem}_md.py").write_text(examples(page.read_text()))
        shutil.copy(ROOT / "tests" / "test_typed_use.py", folder)
        # mypy cannot follow an editable install to its folder.
        installed = {"PYTHONPATH": str(Path(semismooth.__file__).parents[1])}
        command = [sys.executable, "-m", "mypy", *OPTIONS, "."]
        return subprocess.run(command, cwd=folder, env=os.environ | installed).returncode


if __name__ == "__main__":
    sys.exit(main())
