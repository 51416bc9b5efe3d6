"""Symmetric positive definite solves behind one interface. Internal."""

from .cg import Solution, conjugate_gradient
from .cholesky import Cholesky, NotPositiveDefinite
from .factor import analyze, factorize, sparse_backend
from .ordering import nested_dissection

__all__ = [
    "Cholesky",
    "NotPositiveDefinite",
    "Solution",
    "analyze",
    "conjugate_gradient",
    "factorize",
    "nested_dissection",
    "sparse_backend",
]
