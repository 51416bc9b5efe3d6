"""The examples in the manual of version 0.1.0 still run. They are read from Git's history."""

import subprocess

import pytest

from scripts.manual import BLOCK, ROOT
from tests.test_docs import run_examples

RELEASE = "0f842f1"


def git(*words):
    try:
        done = subprocess.run(["git", "-C", ROOT, *words], capture_output=True, encoding="utf-8")
    except FileNotFoundError:
        return ""
    return done.stdout


def changed_pages():
    """Those whose examples test_docs.py does not run as they were."""
    for page in git("ls-tree", "-r", "--name-only", RELEASE, "README.md", "docs").split():
        if page.endswith(".md"):
            then = BLOCK.findall(git("show", f"{RELEASE}:{page}"))
            now = BLOCK.findall((ROOT / page).read_text()) if (ROOT / page).exists() else []
            remaining = iter(now)
            if not all(block in remaining for block in then):
                yield pytest.param(page, then, id=page)


@pytest.mark.parametrize(("page", "blocks"), list(changed_pages()))
def test_examples_that_have_since_changed_still_run(page, blocks, tmp_path, monkeypatch):
    run_examples(page, blocks, tmp_path, monkeypatch)
