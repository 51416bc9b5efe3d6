"""Every special case of the vector kernels against NumPy, at each remainder of a line's length."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from semismooth.imaging.engine import kernels
from semismooth.imaging.engine.schedules import constant_steps
from semismooth.imaging.engine.tv import TotalVariation

LOWER, UPPER, STIFFNESS = 0.1, 0.9, 2.0
PROXES = {  # at v for the data h and the step t, by the number of the term in sweeps.h
    1: lambda v, h, t: np.where(np.isnan(h), v, (v + t * STIFFNESS * h) / (1 + t * STIFFNESS)),
    2: lambda v, h, t: h + np.sign(v - h) * np.maximum(abs(v - h) - t, 0),
    3: lambda v, h, t: v - t * h,
    4: lambda v, h, t: (v - t + np.sqrt((v - t) ** 2 + 4 * t * h)) / 2,
}
dtypes = pytest.mark.parametrize(("dtype", "atol"), [(np.float32, 3e-6), (np.float64, 1e-13)])


@st.composite
def variations(draw):
    outer = draw(st.sampled_from([(), (2,), (7,), (19,), (2, 3), (13, 2), (2, 3, 2)]))
    grid, channels = (*outer, draw(st.integers(2, 25))), draw(st.sampled_from([1, 1, 2, 3, 4]))
    rng = np.random.default_rng(0)
    weight = rng.uniform(0.05, 0.2, grid if draw(st.booleans()) else ())
    edges = rng.random((len(grid), channels, *grid)) > 0.2 if draw(st.booleans()) else None
    spacing, threads = (1.0, 2.0, 1.5, 1.0)[: len(grid)], draw(st.sampled_from([1, 3]))
    return TotalVariation(grid, channels, weight, spacing, draw(st.booleans()), threads, edges)


def slopes(tv, u):
    ends = [(a, s, u.take([-1], a)) for a, s in enumerate(tv.spacing, 1)]
    g = np.stack([np.diff(u, axis=a, append=end) / s for a, s, end in ends])
    return g if tv.edges is None else g * tv.edges


def inflow(tv, p):
    flows = enumerate(zip(p, tv.spacing, strict=True), 1)
    return sum(np.diff(q, axis=a, prepend=0) / s for a, (q, s) in flows)


def norms(tv, p):
    return np.sqrt((p**2).sum((0, 1) if tv.isotropic else 1, keepdims=True))


def projected(tv, p):
    return p * np.minimum(1, tv.weight / np.maximum(norms(tv, p), 1e-30))


def images(tv, dtype):
    return np.random.default_rng(1).random((2, *tv.shape)).astype(dtype)


@pytest.mark.parametrize("precision", ["single", "split", "double"])
@settings(max_examples=100)
@given(tv=variations())
def test_sweeps_of_denoising(precision, tv):
    dtype = np.float32 if precision == "single" else np.float64
    (h, u), p, steps = images(tv, dtype), tv.new_dual(dtype), constant_steps(tv, 0.1, 10)
    x, y = u.astype(float), p.astype(float)
    for relax, extrapolation, sigma in steps:
        change = relax * (h - x + inflow(tv, y))
        x = x + change
        y = projected(tv, y + sigma * slopes(tv, x + extrapolation * change))
    assert kernels.sweep_round(tv, h, u, p, steps, precision == "split", lambda: True) == len(steps)
    for found, wanted in ((u, x), (p, y)):
        np.testing.assert_allclose(found, wanted, 0, 1e-13 if precision == "double" else 2e-6)


@dtypes
@settings(max_examples=100)
@given(tv=variations(), kind=st.sampled_from(sorted(PROXES)))
def test_relaxed_sweeps(dtype, atol, tv, kind):
    (h, u), p, steps = images(tv, dtype), tv.new_dual(dtype), np.tile([0.3, 0.5, 0.2], (5, 1))
    if kind == 1:
        h[h < 0.3] = np.nan
    x, y = u.astype(float), p.astype(float)
    for tau, overshoot, sigma in steps:
        z = np.clip(PROXES[kind](x + tau * inflow(tv, y), h, tau), LOWER, UPPER)
        q = projected(tv, y + sigma * slopes(tv, 2 * z - x))
        x, y = z + overshoot * (z - x), q + overshoot * (q - y)
    kernels.sweep(tv, h, u, p, steps, (kind, LOWER, UPPER, STIFFNESS))
    for found, wanted in ((u, x), (p, y)):
        np.testing.assert_allclose(found, wanted, 0, atol)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@settings(max_examples=100)
@given(tv=variations(), ends=st.tuples(st.integers(0, 9), st.integers(0, 9)))
def test_sums_of_the_gap_in_a_window(dtype, tv, ends):
    (h, u), p = images(tv, dtype), tv.new_dual(dtype)
    p[...] = projected(tv, slopes(tv, h))
    window = slice(min(ends[0], tv.grid[-1] - 1), max(tv.grid[-1] - ends[1], ends[0] + 1))
    sums = kernels.measure(tv, h, u, p, (*[slice(None)] * (len(tv.grid) - 1), window))
    h, u, p = (array.astype(float) for array in (h, u, p))
    g = slopes(tv, u)
    terms = (u - h) ** 2 / 2, tv.weight * norms(tv, g), p * g, (u - h - inflow(tv, p)) ** 2 / 2
    fit, variation, pairing, imbalance = (term[..., window].sum() for term in terms)
    wanted = fit, variation, variation - pairing + imbalance, imbalance
    np.testing.assert_allclose(sums, wanted, rtol=1e-12, atol=1e-14)
