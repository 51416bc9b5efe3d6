"""The choice of a back end for a matrix."""

from __future__ import annotations

import functools
import importlib
import os
from typing import Any

from .. import _checks
from ..result import Array
from .cholesky import Cholesky


@functools.cache
def _cholmod_imports() -> bool:
    try:
        importlib.import_module("sksparse.cholmod")
    except (ImportError, ValueError):  # ValueError: built against another NumPy
        return False
    return True


def sparse_backend() -> str:
    """``"cholmod"`` if it imports, else ``"superlu"``. SEMISMOOTH_BACKEND overrides this."""
    asked = os.environ.get("SEMISMOOTH_BACKEND")
    if not asked:
        return "cholmod" if _cholmod_imports() else "superlu"
    _checks.choice("SEMISMOOTH_BACKEND", asked, ("cholmod", "superlu"))
    if asked == "cholmod" and not _cholmod_imports():
        raise ImportError("SEMISMOOTH_BACKEND is 'cholmod', but scikit-sparse does not import")
    return asked


def analyze(matrix: Any, *, ordering: Array | None = None) -> Cholesky:
    """Prepare to factorise matrices like this one, or raise MemoryError if they cannot fit.

    `ordering` lists the unknowns of a sparse matrix in the order of their elimination. The
    default is the back end's minimum degree.
    """
    if not _checks.is_sparse(matrix):
        from .dense import DenseCholesky

        return DenseCholesky(len(matrix))
    if sparse_backend() == "cholmod":
        from .cholmod import Cholmod

        return Cholmod(matrix, ordering)
    from .superlu import SuperLU

    return SuperLU(matrix, ordering)


def factorize(matrix: Any, shift: float = 0.0, *, ordering: Array | None = None) -> Cholesky:
    """Analyse and factorise ``matrix + shift * I``."""
    factor = analyze(matrix, ordering=ordering)
    factor.refactor(matrix, shift)
    return factor
