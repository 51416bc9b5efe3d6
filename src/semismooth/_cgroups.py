"""The limits that Linux's control groups put on this process, in versions 1 and 2.

Slurm, systemd and containers set them on the process's own group or on any group above it. They
are read once, as that takes longer than a small solve.
"""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Iterator

_ESCAPES = {r"\040": " ", r"\011": "\t", r"\012": "\n", r"\134": "\\"}  # of mountinfo, in order


@functools.cache
def cpu_limit(process: str = "/proc/self") -> float:
    """How many cores' time the process may take; infinite without a quota."""
    limit = math.inf
    for folder in _folders("cpu", process):
        words = _read(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us").split()
        if len(words) == 2 and words[0].isdigit():  # no quota is "max" or -1
            limit = min(limit, int(words[0]) / int(words[1]))
    return limit


@functools.cache
def memory_limit(process: str = "/proc/self") -> float:
    """How many bytes the process may hold; infinite without a limit."""
    words = []
    for folder in _folders("memory", process):
        words += _read(folder, "memory.max", "memory.limit_in_bytes").split()
        # Version 1 also tells the limit of the groups above, which a container cannot see.
        words += _read(folder, "memory.stat").partition("hierarchical_memory_limit")[2].split()[:1]
    return min((int(word) for word in words if word.isdigit()), default=math.inf)


def _folders(controller: str, process: str) -> list[str]:
    """Those of the process's group and of its ancestors, as far as they are mounted."""
    groups = {}
    for line in _read(process, "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        groups.update(dict.fromkeys(controllers.split(","), path))
    # Version 2 names no controller, and has those that no hierarchy of version 1 has taken.
    name = controller if controller in groups else ""
    mounts = list(_mounts(name, process)) if name in groups else []
    folders = []
    for top, point in mounts:
        own, above = _steps(groups[name]), _steps(top)
        if own[: len(above)] == above and ".." not in (below := own[len(above) :]):
            folders += [os.path.join(point, *below[:depth]) for depth in range(len(below) + 1)]
    # A container may know its group by a name from outside. What it mounts is then that group.
    return folders or [point for _, point in mounts]


def _mounts(controller: str, process: str) -> Iterator[tuple[str, str]]:
    """The top group and the place of each mount that has the controller; "" is version 2."""
    for line in _read(process, "mountinfo").splitlines():
        mount, _, system = line.partition(" - ")
        kind, options = system.partition(" ")[0], system.rpartition(" ")[2].split(",")
        if (kind == "cgroup" and controller in options) if controller else kind == "cgroup2":
            top, point = map(_unescaped, mount.split(" ")[3:5])
            yield top, point


def _steps(path: str) -> list[str]:
    return [step for step in path.split("/") if step]


def _unescaped(path: str) -> str:
    for code, character in _ESCAPES.items():
        path = path.replace(code, character)
    return path


def _read(folder: str, *names: str) -> str:
    """The text of those of the files that can be read, in a row."""
    text = ""
    for name in names:
        try:
            with open(os.path.join(folder, name), "rb") as file:
                text += os.fsdecode(file.read())
        except OSError:
            continue
    return text
