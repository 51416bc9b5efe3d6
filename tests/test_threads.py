import os

import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from semismooth import _threads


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
    ("variable", "cpu_max", "expected"),
    [("", "max 100000", 8), ("3,2", "", 3), ("many", "150000 100000", 2), ("64", "", 8)],
)
def test_default_count(monkeypatch, variable, cpu_max, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)
    monkeypatch.setattr(_threads, "read_words", lambda p: cpu_max.split() * p.endswith("cpu.max"))
    monkeypatch.setattr(_threads, "_cgroup_quota", _threads._cgroup_quota.__wrapped__)
    assert _threads.resolve_threads(None) == expected
