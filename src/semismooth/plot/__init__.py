"""Figures of results. They need matplotlib, which loads on first use."""

from ._convergence import convergence
from ._path import path
from ._registration import registration

__all__ = ["convergence", "path", "registration"]
