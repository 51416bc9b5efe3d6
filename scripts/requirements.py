"""Print requirements of pyproject.toml for ``pip install -r``.

Name the groups: ``build``, ``run`` or an extra. ``--oldest`` pins each to its lower bound.
"""

import argparse
import tomllib
from pathlib import Path


def requirements(groups: list[str], oldest: bool) -> list[str]:
    settings = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))
    project = settings["project"]
    known = {"build": settings["build-system"]["requires"], "run": project["dependencies"]}
    known |= project["optional-dependencies"]
    needs = [need for group in groups for need in known[group] if "semismooth" not in need]
    if not oldest:
        return needs
    if unbounded := [need for need in needs if ">=" not in need.partition(";")[0]]:
        raise SystemExit(f"pyproject.toml gives no lower bound for {', '.join(unbounded)}")
    return [need.replace(">=", "==", 1) for need in needs]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="+")
    parser.add_argument("--oldest", action="store_true")
    print(*requirements(**vars(parser.parse_args())), sep="\n")
