"""How many threads the kernels use, and how BLAS is kept from adding its own."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

from . import _checks
from ._core import runtime
from ._memory import read_words


@functools.cache
def _cgroup_quota() -> int | None:
    words = read_words("/sys/fs/cgroup/cpu.max") or [
        *read_words("/sys/fs/cgroup/cpu/cpu.cfs_quota_us"),
        *read_words("/sys/fs/cgroup/cpu/cpu.cfs_period_us"),
    ]
    if len(words) == 2 and words[0].isdigit():
        return math.ceil(int(words[0]) / int(words[1]))
    return None


def resolve_threads(threads: int | None) -> int:
    """The count to use. None is the least of OMP_NUM_THREADS, affinity and the cgroup quota."""
    if threads is not None:
        # The OpenMP runtime ends the process if it cannot start the threads it is asked for.
        return min(_checks.integer("threads", threads, minimum=1), 4 * (os.cpu_count() or 1))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    limits = (cores or 1, _cgroup_quota(), int(asked) if asked.isdigit() else None)
    return min(limit for limit in limits if limit)


class _BlasLimits:
    """The limits in force. BLAS has one setting a process, so the strictest one applies."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.limits: list[int] = []
        self.libraries: list[Any] = []
        self.original: list[int] = []
        self.modules_seen = 0

    def change(self, limit: int, *, add: bool) -> None:
        with self.lock:
            if not add:
                self.limits.remove(limit)
            else:
                if len(sys.modules) != self.modules_seen:  # an import may have loaded a BLAS
                    self._apply([])
                    self._find_libraries()
                elif not self.limits:
                    self.original = [library.get_num_threads() for library in self.libraries]
                self.limits.append(limit)
            self._apply(self.limits)

    def _apply(self, limits: list[int]) -> None:
        if limits or self.original:
            for library, original in zip(self.libraries, self.original, strict=True):
                if (wanted := min([original or 1, *limits])) != library.get_num_threads():
                    library.set_num_threads(wanted)
        if not limits:
            self.original = []

    def _find_libraries(self) -> None:
        from threadpoolctl import ThreadpoolController

        self.libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        self.original = [library.get_num_threads() for library in self.libraries]
        self.modules_seen = len(sys.modules)

    def after_fork(self) -> None:
        self.lock = threading.Lock()


_BLAS = _BlasLimits()


@contextlib.contextmanager
def blas_threads(limit: int) -> Iterator[None]:
    """Hold every loaded BLAS to at most `limit` threads. Nests, and is safe from threads."""
    _BLAS.change(limit, add=True)
    try:
        yield
    finally:
        _BLAS.change(limit, add=False)


@contextlib.contextmanager
def serial() -> Iterator[None]:
    """Run foreign code on one thread.

    CHOLMOD makes thousands of small BLAS calls and opens OpenMP regions of a fixed width. With
    threads, each one pays for a wake-up that costs more than its work.
    """
    levels = runtime.swap_active_levels(0)
    try:
        with blas_threads(1):
            yield
    finally:
        runtime.swap_active_levels(levels)


if hasattr(os, "register_at_fork"):
    # A child of GNU OpenMP would wait forever for workers that the fork did not copy.
    os.register_at_fork(before=runtime.release_threads, after_in_child=_BLAS.after_fork)
