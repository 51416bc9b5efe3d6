"""The ``python`` blocks of each page run, in order and in one namespace."""

import re

import pytest

from scripts.manual import BLOCK, PAGES


def name(page):
    return page.name


def run_examples(title, blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "example"}
    for block in blocks:
        exec(compile(block, title, "exec"), namespace)


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=name)
def test_examples_run(page, tmp_path, monkeypatch):
    run_examples(page.name, BLOCK.findall(page.read_text()), tmp_path, monkeypatch)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_resolve(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", prose):
        assert (page.parent / target).exists(), target
