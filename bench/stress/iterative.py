"""Iterative regularisation: a success must fit the data to the noise level."""

from __future__ import annotations

import numpy as np

import semismooth as ss

from . import Trial
from ._smooth import units


def trial(rng: np.random.Generator) -> Trial:
    name = str(rng.choice(["landweber", "kaczmarz", "cgls", "mlem"]))
    m, n = rng.integers(1, 60, 2)
    distance = np.linspace(0, 1, m)[:, None] - np.linspace(0, 1, n)
    A = (
        units(rng)
        * np.exp(-((distance / rng.uniform(0.02, 0.5)) ** 2))
        * (rng.random((m, 1)) < 0.9)
    )
    clean = A @ (units(rng) * rng.random(n))
    data = clean * (1 + rng.uniform(0.03, 0.2) * rng.uniform(-1, 1, m))
    noise = float(np.linalg.norm(data - clean))
    result = getattr(ss.inverse, name)(A, data, noise=noise)
    certified = np.linalg.norm(A @ result.x - data) <= 1.0500001 * noise
    return Trial(f"{name}, {m}x{n}: {result!r}", result.success, bool(certified))
