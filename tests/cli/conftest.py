import json
from types import SimpleNamespace

import pytest

from semismooth.cli import main


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Run the command, check its exit code, and return what it printed."""

    def run(*arguments, code=0):
        words = [*arguments[0].split(), *map(str, arguments[1:])]
        try:
            returned = main(words)
        except SystemExit as stop:
            returned = stop.code
        out, err = capsys.readouterr()
        assert returned == code, err
        records = [json.loads(line) for line in out.splitlines()] if "--json" in words else None
        return SimpleNamespace(out=out, err=err, records=records)

    return run


@pytest.fixture
def copy(cli):
    """Pass a file through the command with weight 0."""
    return lambda source, output, *options: cli("denoise --weight 0", source, output, *options)


@pytest.fixture
def refused(cli, tmp_path):
    """Check that the command fails with one line and leaves the folder as it was."""

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def run(*arguments):
        before = contents()
        printed = cli(*arguments, code=1)
        assert printed.err.startswith("semismooth: error: ") and printed.err.count("\n") == 1
        assert contents() == before
        return printed.err

    return run
