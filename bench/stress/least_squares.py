"""Nonlinear least squares, checked by the linearised problem at the answer."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

import semismooth as ss

from . import Trial
from ._smooth import Coordinates, design, units

Map = Callable[[np.ndarray], np.ndarray]


def trial(rng: np.random.Generator) -> Trial:
    return [mixed, peak, chain][rng.choice(3, p=[0.5, 0.35, 0.15])](rng)


def removable(jacobian: np.ndarray, residuals: np.ndarray) -> float:
    """The length of the part of the residuals that a linearised step removes."""
    return float(np.linalg.norm(jacobian @ np.linalg.lstsq(jacobian, residuals, rcond=1e-9)[0]))


def fit(rng: np.random.Generator, name: str, residuals: Map, slopes: Map, z0: np.ndarray) -> Trial:
    """Solve in awkward coordinates, with one of the ways to give the Jacobian."""
    frame, scale = Coordinates(rng, z0.size), units(rng)
    form = rng.choice(["dense", "sparse", "differences", "pattern"])
    matrix = sparse.csr_array if form == "sparse" else np.asarray
    options = {
        "differences": {},
        "pattern": {"jac_sparsity": slopes(z0) != 0},
    }.get(form, {"jac": lambda x: matrix(scale * slopes(frame.natural(x)) / frame.unit)})
    result = ss.least_squares(
        lambda x: scale * residuals(frame.natural(x)), frame.stated(z0), **options
    )
    z = frame.natural(result.x)
    J, r = slopes(z), residuals(z)
    rounding = 1e-15 * np.linalg.norm(J * frame.offset)
    certified = removable(J, r) <= 1e-5 * np.linalg.norm(residuals(z0)) + rounding
    certified &= np.linalg.norm(J, axis=0).min() > 1e-6  # not on a plateau
    return Trial(f"{name}, {form}, {frame}, scale {scale:g}: {result!r}", result.success, certified)


def peak(rng: np.random.Generator) -> Trial:
    """Height, position and width of a Gaussian, and a baseline."""
    t = np.linspace(-6, 6, 60)

    def slopes(z: np.ndarray) -> np.ndarray:
        u = (t - z[1]) / z[2]
        bell = np.exp(-u * u / 2)
        return np.c_[bell, z[0] * bell * u / z[2], z[0] * bell * u * u / z[2], np.ones(60)]

    def model(z: np.ndarray) -> np.ndarray:
        return z[0] * np.exp(-(((t - z[1]) / z[2]) ** 2) / 2) + z[3]

    truth = rng.uniform([1, -1, 1, -1], [3, 1, 2, 1])
    data = model(truth) + rng.choice([0, 0.05]) * rng.standard_normal(60)
    return fit(rng, "peak", lambda z: model(z) - data, slopes, np.array([2, 0, 1.5, 0]))


def chain(rng: np.random.Generator) -> Trial:
    """A smoothed curve, whose normal equations are banded."""
    n = int(rng.integers(16, 40))
    bends = rng.uniform(0.1, 3) * np.diff(np.eye(n), int(rng.integers(1, 4)), axis=0)
    data = np.sinh(np.sin(np.arange(n) / 4)) + 0.05 * rng.standard_normal(n)
    return fit(
        rng,
        f"chain of {n}",
        lambda z: np.r_[np.sinh(z) - data, bends @ z],
        lambda z: np.vstack([np.diag(np.cosh(z)), bends]),
        rng.uniform(-1, 1, n),
    )


def mixed(rng: np.random.Generator) -> Trial:
    """A bent linear map, which may be ill-conditioned or of deficient rank."""
    n, m = int(rng.integers(1, 13)), int(rng.integers(1, 40))
    A, scale = design(rng, m, n), units(rng)
    of_x = np.array([units(rng) for _ in range(n)]) if rng.random() < 0.5 else units(rng)
    form = rng.choice(["dense", "sparse", "differences"])

    def model(x: np.ndarray) -> np.ndarray:
        z = A @ (x / of_x)
        return z + 0.5 * np.sin(z)

    def slopes(x: np.ndarray) -> np.ndarray:
        return (1 + 0.5 * np.cos(A @ (x / of_x)))[:, None] * A

    data = model(3 * of_x * rng.standard_normal(n)) + rng.choice([0, 0.3]) * rng.standard_normal(m)
    matrix = sparse.csr_array if form == "sparse" else np.asarray
    result = ss.least_squares(
        lambda x: scale * (model(x) - data),
        of_x * rng.standard_normal(n) * (rng.random() < 0.8),
        jac=None if form == "differences" else lambda x: matrix(scale * slopes(x) / of_x),
    )
    J = slopes(result.x)
    certified = removable(J, model(result.x) - data) <= 1e-5 * np.linalg.norm(data)
    text = f"{form}, {m}x{n} of rank {np.linalg.matrix_rank(A)}, scale {scale:g}: {result!r}"
    return Trial(text, result.success, bool(certified))
