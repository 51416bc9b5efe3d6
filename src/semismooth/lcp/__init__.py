"""Linear complementarity problems."""

from .solve import solve_lcp

__all__ = ["solve_lcp"]
