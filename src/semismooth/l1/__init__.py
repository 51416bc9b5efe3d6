"""Smooth convex losses with a weighted l1 penalty."""

from .path import L1Path, l1_path
from .solve import lasso, minimize_l1

__all__ = ["L1Path", "l1_path", "lasso", "minimize_l1"]
