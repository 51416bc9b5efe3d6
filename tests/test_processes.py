"""Every family of solvers as a guest in someone's process: threads, fork, memory and Ctrl-C."""

import ctypes
import gc
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage, optimize, sparse

import semismooth as ss
from tests.imaging.rof import picture


def solves(n):
    rng = np.random.default_rng(0)
    image, A, b = picture((n, n)), rng.standard_normal((n, n)), rng.standard_normal(n)
    smooth = ndimage.gaussian_filter(image, 2)
    chain = sparse.diags([-1.0, 2.1, -1.0], [-1, 0, 1], shape=(n * n, n * n), format="csc")
    full = sparse.csc_array(A.T @ A + n * np.eye(n))  # CHOLMOD opens OpenMP regions on its factor
    fused = ss.Problem(ss.functions.SquaredDistance(b), ss.functions.L1(0.1), np.diff(np.eye(n)).T)
    return [
        lambda: ss.denoise(image, 0.1, tol=1e-4, threads=2),
        lambda: ss.denoise(image, 0.1, tol=1e-3, method="newton", threads=2),
        lambda: ss.deblur(image, np.ones((3, 3)) / 9, 0.05, tol=1e-3),
        lambda: ss.inpaint(image, image > 0.7, 0.05, tol=1e-3),
        lambda: ss.register(smooth, np.roll(smooth, 1, 0), prealign=None, levels=1, tol=0.1),
        lambda: ss.solve(fused, tol=1e-4),
        lambda: ss.lasso(A, b, 2.0),
        lambda: ss.solve_lcp(chain, image.ravel() - 0.3),
        lambda: ss.solve_lcp(full, -np.ones(n)),
        lambda: ss.solve_lcp(A.T @ A + np.eye(n), b, method="lemke"),
        lambda: ss.minimize(optimize.rosen, np.zeros(2), jac=optimize.rosen_der),
    ]


def solutions(_=None):
    return [solve().x for solve in solves(96)]


@pytest.fixture(scope="module")
def serial():
    return solutions()


def assert_agree(found, expected):
    for x, reference in zip(found, expected, strict=True):
        np.testing.assert_allclose(x, reference, rtol=0, atol=1e-10)


def test_solves_from_several_threads_agree_with_serial_ones(serial):
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(solutions, range(4)):
            assert_agree(found, serial)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_solves_after_a_fork_agree_with_serial_ones(serial):
    solutions()  # this thread now has OpenMP workers, which the children will lack
    with multiprocessing.get_context("fork").Pool(2) as pool:
        for found in pool.map_async(solutions, range(2)).get(timeout=200):
            assert_agree(found, serial)


class MallocInfo(ctypes.Structure):
    names = "arena ordblks smblks hblks hblkhd usmblks fsmblks uordblks fordblks keepcost"
    _fields_ = tuple((name, ctypes.c_size_t) for name in names.split())


def test_a_thousand_solves_leak_no_memory():
    """The C heap holds the arrays, the kernels' buffers and the factors."""
    libc = ctypes.CDLL(None)
    if not hasattr(libc, "mallinfo2") or "asan" in os.environ.get("LD_PRELOAD", ""):
        pytest.skip("needs the allocator of glibc 2.33 or later")
    libc.mallinfo2.restype = MallocInfo
    calls = solves(16)

    def held_after(rounds):
        for _ in range(rounds):
            for solve in calls:
                solve()
        gc.collect()
        info = libc.mallinfo2()
        return np.array([info.uordblks + info.hblkhd, len(gc.get_objects())], float)

    before = held_after(10)
    size, objects = held_after(1000 // len(calls)) - before
    # Leaking one 16 x 16 image in each call of a single solver would take 205,000 bytes.
    assert size < 150_000 and objects < 100


def test_ctrl_c_ends_a_long_solve():
    image = picture((512, 512))
    previous = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGUSR1))
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            ss.denoise(image, 0.5, tol=1e-14, method="pdhg")
    finally:
        timer.join()
        signal.signal(signal.SIGUSR1, previous)
