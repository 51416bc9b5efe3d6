"""How many threads the kernels use, and how BLAS and OpenMP are kept from adding their own."""

from __future__ import annotations

import contextlib
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, NamedTuple

from . import _cgroups, _checks
from ._core import runtime
from ._types import Integer

if TYPE_CHECKING:
    from ctypes import CDLL

    from threadpoolctl import LibController

_CPUS = os.cpu_count() or 1
_MOST_THREADS = 4 * _CPUS  # OpenMP ends the process if it cannot start the threads it is asked for
_THREADED_FROM = 4096  # entries; BLAS keeps a smaller matrix on one thread by itself
_SOFT_PAUSE = 1  # omp_pause_soft, which keeps the settings
_NO_LIMIT = contextlib.nullcontext()


def resolve_threads(threads: Integer | None) -> int:
    """The count to use. None is the least of OMP_NUM_THREADS, affinity and the cgroup quota."""
    if threads is not None:
        return min(_checks.integer("threads", threads, minimum=1), _MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else _CPUS
    return math.ceil(min(cores, _cgroups.cpu_limit(), runtime.threads_in_environment() or cores))


class _LoadedLibraries(NamedTuple):
    blas: list[LibController]
    gnu_openmp: list[CDLL]
    """There may be several, as a wheel brings a copy under a name of its own."""
    modules: int
    """How many were imported at the time."""


_loaded = _LoadedLibraries([], [], 0)


def _libraries() -> _LoadedLibraries:
    """Those with threads. They are looked for again after an import, which may have added one."""
    global _loaded
    if len(sys.modules) != _loaded.modules:
        from threadpoolctl import ThreadpoolController

        modules, found = len(sys.modules), ThreadpoolController()
        gnu = [library.dynlib for library in found.select(prefix="libgomp").lib_controllers]
        _loaded = _LoadedLibraries(found.select(user_api="blas").lib_controllers, gnu, modules)
    return _loaded


class _BlasLimits:
    """The limits in force. BLAS has one setting a process, so the strictest one applies."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.limits: list[int] = []
        self.libraries: list[LibController] = []
        self.original: list[int] = []
        self.in_force = math.inf

    def add(self, limit: int) -> None:
        with self.lock:
            if (libraries := _libraries().blas) is not self.libraries:
                self._enforce(math.inf)
                self.libraries = libraries
            if self.in_force == math.inf:
                self.original = [library.get_num_threads() or 1 for library in self.libraries]
            self.limits.append(limit)
            self._enforce(min(self.limits))

    def remove(self, limit: int) -> None:
        with self.lock:
            self.limits.remove(limit)
            self._enforce(min(self.limits) if self.limits else math.inf)

    def _enforce(self, limit: float) -> None:
        if limit != self.in_force:
            for library, original in zip(self.libraries, self.original, strict=True):
                if original > limit or original > self.in_force:
                    library.set_num_threads(min(original, limit))
            self.in_force = limit

    def after_fork(self) -> None:
        self.lock = threading.Lock()


_BLAS = _BlasLimits()


class _BlasLimit:
    def __init__(self, limit: int) -> None:
        self.limit = limit

    def __enter__(self) -> None:
        _BLAS.add(self.limit)

    def __exit__(self, *error: object) -> None:
        _BLAS.remove(self.limit)


def blas_threads(limit: int, entries: float = math.inf) -> AbstractContextManager[None]:
    """Hold every loaded BLAS to at most `limit` threads. Nests, and is safe from threads.

    `entries` is the size of the largest matrix that BLAS will see, if that is known.
    """
    return _NO_LIMIT if entries < _THREADED_FROM else _BlasLimit(limit)


@contextlib.contextmanager
def serial() -> Iterator[None]:
    """Run foreign code on one thread.

    CHOLMOD makes thousands of small BLAS calls and opens OpenMP regions of a fixed width. With
    threads, each one pays for a wake-up that costs more than its work.
    """
    lowered: list[tuple[Callable[[int], object], int]] = []
    try:
        lowered.append((runtime.swap_active_levels, runtime.swap_active_levels(0)))
        for library in _libraries().gnu_openmp:
            lowered.append((library.omp_set_max_active_levels, library.omp_get_max_active_levels()))
            library.omp_set_max_active_levels(0)
        with blas_threads(1):
            yield
    finally:
        for restore, levels in lowered:
            if levels:  # a 0 is for its author to undo: an old runtime has one setting a process
                restore(levels)


def _release_workers() -> None:
    """A child of GNU OpenMP would wait forever for workers that the fork did not copy.

    LLVM's and Intel's runtimes see to a fork themselves.
    """
    runtime.release_threads()
    for library in _libraries().gnu_openmp:
        if hasattr(library, "omp_pause_resource_all"):  # since GCC 9
            library.omp_pause_resource_all(_SOFT_PAUSE)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_release_workers, after_in_child=_BLAS.after_fork)
