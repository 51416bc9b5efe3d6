"""Selection of entries."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .. import _checks
from ..result import Array
from .base import Operator


def boolean_array(name: str, value: object) -> Array:
    """`value` as a boolean array. It may also hold 0 and one other number, such as 1 or 255."""
    array = _checks.real_array(name, value, dtype=None)
    flags = array.astype(bool, copy=False)
    if array.dtype != bool and flags.any() and np.ptp(array[flags]):
        raise ValueError(f"{name} must be boolean, but holds several non-zero values")
    return flags


class Mask(Operator):
    """``M u = u[keep]``, a flat vector. The adjoint fills the other entries with zeros.

    Parameters
    ----------
    keep : array_like of bool
        True for the entries that are observed. It has the shape of ``u``.
    """

    def __init__(self, keep: ArrayLike) -> None:
        self.keep = np.atleast_1d(boolean_array("keep", keep)).copy()
        self._places = np.flatnonzero(self.keep)
        if not self._places.size:
            raise ValueError("keep is False everywhere: the mask hides everything")
        super().__init__(self.keep.shape, self._places.shape)
        self.nnz = self._places.size

    def _forward(self, x: Array) -> Array:
        return x.take(self._places)

    def _backward(self, y: Array) -> Array:
        out = np.zeros(self.input_shape, y.dtype)
        out.put(self._places, y)
        return out

    def tosparse(self) -> Any:
        count = self.shape[0]
        return sparse.csr_array((np.ones(count), self._places, np.arange(count + 1)), self.shape)

    def norm_bound(self) -> float:
        return 1.0
