"""Each ``pip install`` in the manual or in a message can work: the package is on no index."""

import re
import shlex
import tomllib

import pytest
from packaging.requirements import Requirement

from scripts.manual import PAGES, ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
DECLARED = {Requirement(line).name for lines in EXTRAS.values() for line in lines}
SOURCES = sorted((ROOT / "src").rglob("*.py"))


def install_lines(paths):
    for path in paths:
        for quote, rest in re.findall(r"""(["'`]?)[^"'`\n]*pip install (.*)""", path.read_text()):
            line = rest.partition(quote)[0] if quote else rest
            yield pytest.param(shlex.split(line, comments=True), id=f"{path.name}: {line}")


@pytest.mark.parametrize("words", list(install_lines(PAGES)))
def test_a_page_installs_from_the_checkout_with_extras_that_exist(words):
    for word in words:
        assert not re.match(r"semismooth($|[\[=<>~])", word)
        if extras := re.fullmatch(r"\.\[(.*)\]", word):
            assert set(extras[1].split(",")) <= set(EXTRAS)


@pytest.mark.parametrize("words", list(install_lines(SOURCES)))
def test_a_message_names_the_dependencies_themselves(words):
    """Its reader may have no checkout."""
    assert words and {Requirement(word).name for word in words} <= DECLARED - {"semismooth"}
