"""How much memory this process may use, the refusal of larger jobs, and aligned arrays."""

from __future__ import annotations

import math
import os
import sys

import numpy as np
from numpy.typing import DTypeLike

from . import _cgroups
from .result import Array

_ALWAYS_FITS = 64 << 20


def total_memory() -> float:
    """Bytes the process may hold. It does not vary with load, so choices based on it repeat."""
    if sys.platform == "win32":
        import ctypes

        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its own size, then the physical memory
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else math.inf
    import resource

    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    # An unknown size is -1. So is no limit, or else it is huge.
    return min(size for size in (physical, address_space, _cgroups.memory_limit()) if size > 0)


def format_bytes(size: float) -> str:
    """A size in decimal units, such as ``1.5 GB``."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5 or unit == "TB":
            break
        size /= 1000
    return f"{size:.3g} {unit}"


def fits_in_memory(size: float) -> bool:
    return size <= _ALWAYS_FITS or size <= total_memory()


def require_memory(size: float, job: str, advice: str = "") -> None:
    """Raise MemoryError if `job` needs more than the process may hold."""
    if size > _ALWAYS_FITS and size > (total := total_memory()):
        raise MemoryError(
            f"{job} needs about {format_bytes(size)}, but this process may use only "
            f"{format_bytes(total)}. {advice}".rstrip()
        )


def aligned(shape: tuple[int, ...], dtype: DTypeLike, stagger: int = 0) -> Array:
    """Zeros that start on a cache line, `stagger` kilobytes into a page.

    Arrays that start at one place in their pages compete for the same sets of the cache.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 4096, np.uint8)
    start = (1024 * stagger - memory.ctypes.data) % 4096
    return memory[start : start + size].view(dtype).reshape(shape)


def aligned_copy(array: Array, dtype: DTypeLike, stagger: int = 0) -> Array:
    out = aligned(array.shape, dtype, stagger)
    out[...] = array
    return out
