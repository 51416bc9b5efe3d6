"""The limits of control groups, on made copies of /proc/self and /sys/fs/cgroup."""

import math
import os
import sys
from types import SimpleNamespace

import pytest

from semismooth import _cgroups, _memory

NONE = math.inf
V1_UNLIMITED = 9223372036854771712
UNIFIED = [("/", "fs", "cgroup2", "rw,nsdelegate")]


def v1(top="/"):
    return [
        (top, "fs/cpuset", "cgroup", "rw,cpuset"),
        (top, "fs/cpu,cpuacct", "cgroup", "rw,cpu,cpuacct"),
        (top, "fs/memory", "cgroup", "rw,memory"),
    ]


def quota(folder, microseconds):
    folder = f"fs/cpu,cpuacct/{folder}"
    return {f"{folder}/cpu.cfs_quota_us": microseconds, f"{folder}/cpu.cfs_period_us": 100000}


# The lines of /proc/self/cgroup, the mounts, the files, and the cores and bytes that follow.
SYSTEMS = {
    "systemd, the tightest is an ancestor": (
        ["0::/user.slice/user-1.slice/run:1.scope"],
        UNIFIED,
        {
            "fs/user.slice/memory.max": 4000,
            "fs/user.slice/cpu.max": "400000 100000",
            "fs/user.slice/user-1.slice/memory.max": "max",
            "fs/user.slice/user-1.slice/cpu.max": "max 100000",
            "fs/user.slice/user-1.slice/run:1.scope/memory.max": 8000,
            "fs/user.slice/user-1.slice/run:1.scope/cpu.max": "75000 50000",
            "fs/system.slice/memory.max": 1,
        },
        (1.5, 4000),
    ),
    "Slurm on version 1": (
        ["5:cpuset:/other", "4:memory:/slurm/job_7/step_0", "3:cpu,cpuacct:/slurm/job_7"],
        v1(),
        {
            "fs/memory/memory.limit_in_bytes": V1_UNLIMITED,
            "fs/memory/slurm/job_7/memory.limit_in_bytes": 2000,
            "fs/memory/slurm/job_7/step_0/memory.limit_in_bytes": V1_UNLIMITED,
            **quota("", -1),
            **quota("slurm", 300000),
            **quota("slurm/job_7", -1),
            **quota("other", 100000),
        },
        (3, 2000),
    ),
    "hybrid, a controller in each version": (
        ["4:memory:/job", "1:name=systemd:/", "0::/service"],
        [("/", "fs/memory", "cgroup", "rw,memory"), ("/", "fs/unified", "cgroup2", "rw")],
        {"fs/memory/job/memory.limit_in_bytes": 500, "fs/unified/service/cpu.max": "2 1"},
        (2, 500),
    ),
    "container with a namespace": (
        ["0::/"],
        UNIFIED,
        {"fs/memory.max": 700, "fs/cpu.max": "50000 100000"},
        (0.5, 700),
    ),
    "container that mounts its own group, below a tighter one": (
        ["4:memory:/pod/box/inner", "3:cpu,cpuacct:/pod/box/inner"],
        v1("/pod/box"),
        {
            "fs/memory/memory.limit_in_bytes": 900,
            "fs/memory/memory.stat": "rss 1\nhierarchical_memory_limit 600\ntotal_rss 2",
            **quota("", 400000),
            **quota("inner", 200000),
        },
        (2, 600),
    ),
    "path that is not under the mount": (
        ["0::/docker/abc"],
        UNIFIED,
        {"fs/memory.max": 300},
        (NONE, 300),
    ),
    "mount of another name": (
        ["4:memory:/boxes/b", "3:cpu,cpuacct:/boxes/b"],
        v1("/box"),
        {"fs/memory/memory.limit_in_bytes": 300, **quota("", 100000)},
        (1, 300),
    ),
    "path outside the namespace": (
        ["0::/../outside"],
        UNIFIED,
        {"fs/memory.max": 300, "outside/memory.max": 1},
        (NONE, 300),
    ),
    "another group is mounted too": (
        ["0::/mine"],
        [("/theirs", "watched", "cgroup2", "rw"), *UNIFIED],
        {"watched/memory.max": 1, "fs/mine/memory.max": 300},
        (NONE, 300),
    ),
    "escaped names": (
        [r"0::/a\x2db.scope/é"],
        [(r"/a\134x2db.scope", r"my\040groups", "cgroup2", "rw")],
        {"my groups/é/memory.max": 300},
        (NONE, 300),
    ),
    "nothing mounted": (["0::/job"], [("/", "fs", "tmpfs", "rw")], {}, (NONE, NONE)),
}


@pytest.mark.skipif(sys.platform == "win32", reason="its file names cannot hold a colon")
@pytest.mark.parametrize("system", SYSTEMS)
def test_the_tightest_limit_on_the_way_to_the_root_applies(tmp_path, system):
    groups, mounts, files, expected = SYSTEMS[system]
    mountinfo = [
        f"33 32 0:30 {top} {tmp_path}/{point} rw,relatime shared:9 - {kind} {kind} {options}"
        for top, point, kind, options in mounts
    ]
    files = files | {"self/cgroup": "\n".join(groups), "self/mountinfo": "\n".join(mountinfo)}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(os.fsencode(f"{content}\n"))
    process = str(tmp_path / "self")
    assert (_cgroups.cpu_limit(process), _cgroups.memory_limit(process)) == expected


def test_a_system_without_proc_has_no_limits(tmp_path):
    assert _cgroups.cpu_limit(str(tmp_path)) == _cgroups.memory_limit(str(tmp_path)) == NONE


@pytest.mark.skipif(sys.platform == "win32", reason="it has no control groups")
def test_a_job_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(_cgroups, "memory_limit", lambda: 1e8)
    with pytest.raises(MemoryError, match="may use only 100 MB"):
        _memory.require_memory(2e8, "The job")


def test_windows_is_asked_for_its_physical_memory(monkeypatch):
    def status(fields):
        is_sized = fields[0] == len(bytes(fields))
        fields[1] = 16 << 30
        return is_sized

    system = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=status))
    monkeypatch.setattr("ctypes.windll", system, raising=False)
    monkeypatch.setattr(_memory, "sys", SimpleNamespace(platform="win32"))
    assert _memory.total_memory() == 16 << 30
