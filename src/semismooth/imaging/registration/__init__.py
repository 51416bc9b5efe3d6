"""Deformable registration in 2-D and 3-D, which can hold the volume of every cell."""

from .api import register
from .result import Registration

__all__ = ["Registration", "register"]
