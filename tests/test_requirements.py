"""What users install has lower bounds, and the manual states them."""

import re
from pathlib import Path

from scripts.requirements import requirements


def test_the_manual_gives_each_lower_bound():
    manual = (Path(__file__).parent.parent / "docs" / "install.md").read_text("utf-8").lower()
    pins = requirements(["run", "cholmod", "cli", "sklearn", "dask", "demo"], oldest=True)
    assert "scipy==" in " ".join(pins)
    for pin in pins:
        name, version = re.match(r"([\w-]+).*?==([\d.]+)", pin).groups()
        assert ";" in pin or re.search(rf"{name} {re.escape(version)}(?![.\d])", manual), pin
