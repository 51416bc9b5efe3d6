"""TIFF: plain, BigTIFF, ImageJ and OME; in strips or tiles, compressed or not."""

from .tiff_read import read
from .tiff_write import check, write

__all__ = ["check", "read", "write"]
