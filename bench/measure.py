"""Time and memory."""

from __future__ import annotations

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


def best_time(call: Callable[[], T], *, budget: float = 1.5, most: int = 30) -> tuple[float, T]:
    """The least time of `call`, repeated until `budget` seconds are spent, and its value."""
    times: list[float] = []
    while not times or (sum(times) < budget and len(times) < most):
        start = time.perf_counter()
        value = call()
        times.append(time.perf_counter() - start)
    return min(times), value


def memory(field: str = "VmHWM") -> int:
    """This process's peak resident bytes, or another field of Linux's /proc/self/status."""
    return 1024 * int(Path("/proc/self/status").read_text().split(field + ":")[1].split()[0])


def _call_and_measure(call: Callable[..., T], *arguments: object) -> tuple[int, T]:
    value = call(*arguments)
    return memory(), value


def peak_memory(call: Callable[..., T], *arguments: object) -> tuple[int, T]:
    """The peak resident bytes of a new process that runs a module-level function; its value."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_call_and_measure, call, *arguments).result()
