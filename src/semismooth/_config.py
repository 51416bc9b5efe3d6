"""A report of what this installation runs on."""

from __future__ import annotations

from importlib.metadata import version

from ._core import runtime
from ._threads import resolve_threads
from .linalg import grid_backend, sparse_backend


def show_config() -> None:
    """Print the versions, the SIMD level, the threads and the factorisation back end."""
    from threadpoolctl import threadpool_info

    cholmod = sparse_backend() == "cholmod"
    backend = f"CHOLMOD (scikit-sparse {version('scikit-sparse')})" if cholmod else "SuperLU"
    blas = (pool for pool in threadpool_info() if pool["user_api"] == "blas")
    lines = {
        **{package: version(package) for package in ("semismooth", "numpy", "scipy")},
        "SIMD": runtime.SIMD,
        "threads": resolve_threads(None) if runtime.OPENMP else "1 (built without OpenMP)",
        "factorisation": backend,
        "on grids": grid_backend(),
        "BLAS": ", ".join(f"{pool['internal_api']} {pool['version']}" for pool in blas),
    }
    for name, value in lines.items():
        print(f"{name + ':':15}{value}")
