"""Operators on top of each other."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..result import Array
from .adapter import Linear, as_linear
from .base import Operator


class Stack(Operator):
    """``S u = (A_1 u, ..., A_k u)``, flattened and joined.

    Parameters
    ----------
    *operators : arrays, sparse matrices or LinearOperators
        Operators with the same number of columns, or one list of them.
    """

    def __init__(self, *operators: Any) -> None:
        if len(operators) == 1 and isinstance(operators[0], list | tuple):
            operators = tuple(operators[0])
        if not operators:
            raise ValueError("Stack needs at least one operator")
        self.parts = [as_linear(f"operator {k}", part) for k, part in enumerate(operators)]
        grids = {part.input_shape for part in self.parts if len(part.input_shape) > 1}
        if len(grids) > 1 or len({part.shape[1] for part in self.parts}) > 1:
            shapes = ", ".join(str(part.input_shape) for part in self.parts)
            raise ValueError(f"the stacked operators must take one shape, but take {shapes}")
        self._ends = np.cumsum([part.shape[0] for part in self.parts])
        super().__init__(
            grids.pop() if grids else self.parts[0].input_shape, (int(self._ends[-1]),)
        )
        self.nnz = sum(map(_stored, self.parts))

    def split(self, y: Array) -> list[Array]:
        """The parts of an output, each in its operator's shape."""
        pieces = zip(np.split(y, self._ends[:-1]), self.parts, strict=True)
        return [piece.reshape(part.output_shape) for piece, part in pieces]

    def _forward(self, x: Array) -> Array:
        return np.concatenate([part.apply(x.ravel()) for part in self.parts], dtype=x.dtype)

    def _backward(self, y: Array) -> Array:
        out = np.zeros(self.shape[1], y.dtype)
        for piece, part in zip(self.split(y), self.parts, strict=True):
            out += part.adjoint(piece.ravel())
        return out.reshape(self.input_shape)

    def tosparse(self) -> Any:
        if self.nnz == math.inf:
            return super().tosparse()
        blocks = [p.source.tosparse() if p.is_operator else p.source for p in self.parts]
        return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")


def _stored(part: Linear) -> float:
    if part.is_operator:
        return part.source.nnz if isinstance(part.source, Operator) else math.inf
    return part.source.size
