"""Figures of results. They need matplotlib, which loads on first use."""

from ._convergence import convergence

__all__ = ["convergence"]
