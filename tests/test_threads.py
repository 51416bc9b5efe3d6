import ctypes
import math
import os
import shutil
import subprocess
import sys

import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from semismooth import _cgroups, _threads


def most_blas_threads():
    """Some packages bring a BLAS that has no threads."""
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def test_blas_limits_overlap_and_are_undone():
    with threadpool_limits(3, "blas"):
        wide, narrow = _threads.blas_threads(2), _threads.blas_threads(1)
        wide.__enter__()
        assert most_blas_threads() == 2
        narrow.__enter__()
        wide.__exit__(None, None, None)  # out of order, as from another thread
        assert most_blas_threads() == 1
        narrow.__exit__(None, None, None)
        assert most_blas_threads() == 3


@pytest.mark.parametrize(
    ("variable", "quota", "expected"),
    [("", math.inf, 8), ("3,2", math.inf, 3), ("many", 1.5, 2), ("64", 9.0, 8), ("", 0.1, 1)],
)
def test_default_count(monkeypatch, variable, quota, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)
    monkeypatch.setattr(_cgroups, "cpu_limit", lambda: quota)
    count = _threads.resolve_threads(None)
    assert count == expected and type(count) is int


SECOND_RUNTIME = """
import ctypes, os, signal, sys
from semismooth import _threads

with _threads.serial():  # before the copy is there to be found
    pass
copy = ctypes.CDLL(sys.argv[1])
import colorsys  # a library comes with an import

def team():
    "Open a parallel region of two threads, as compiled code does, and count those that come."
    members = []
    copy.GOMP_parallel(ctypes.CFUNCTYPE(None, ctypes.c_void_p)(members.append), None, 2, 0)
    return len(members)

with _threads.serial(), _threads.serial():
    inside = team()
after = team()
if (child := os.fork()) == 0:
    signal.alarm(20)
    os._exit(team())
print(inside, after, os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), team())
"""


def test_a_renamed_openmp_runtime_is_held_serial_and_survives_a_fork(tmp_path):
    """auditwheel gives each wheel such a copy, so ours is not the one that CHOLMOD runs on."""
    paths = [pool["filepath"] for pool in threadpool_info() if pool["prefix"] == "libgomp"]
    paths = [path for path in paths if hasattr(ctypes.CDLL(path), "omp_pause_resource_all")]
    if not paths:
        pytest.skip("needs GNU OpenMP, of GCC 9 or later")
    copy = shutil.copy(paths[0], tmp_path / "libgomp-0a1b2c3d.so.1")
    command = [sys.executable, "-c", SECOND_RUNTIME, copy]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert done.stdout.split() == ["1", "2", "2", "2"], done.stderr
