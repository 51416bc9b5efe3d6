"""Forward differences on a grid."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from .. import _checks
from .._types import Integer, Integers, Reals
from ..result import Array
from .base import Operator, grid_shape


class Gradient(Operator):
    """``(G u)[k, i] = (u[i + e_k] - u[i]) / spacing[k]``, and 0 at the last index of axis k.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of ``u``. The output has shape ``(len(axes), *shape)``.
    spacing : float or sequence of float, optional
        The distance between points along each of `axes`.
    axes : sequence of int, optional
        The axes to differentiate along; all by default.
    """

    def __init__(
        self,
        shape: Integers,
        spacing: Reals | None = None,
        *,
        axes: Iterable[Integer] | None = None,
    ) -> None:
        grid = grid_shape(shape)
        ndim = len(grid)
        given = list(range(ndim) if axes is None else axes)
        self.axes = tuple(_checks.integer("axes", axis, minimum=-ndim) % ndim for axis in given)
        if not self.axes or len(set(self.axes)) < len(self.axes) or max(given) >= ndim:
            raise ValueError(f"axes must be distinct axes of shape {grid}, not {axes}")
        steps = _checks.weights("spacing", 1.0 if spacing is None else spacing, (len(self.axes),))
        if not steps.all():
            raise ValueError("spacing must be positive, but contains 0")
        self.spacing = tuple(map(float, np.broadcast_to(steps, len(self.axes))))
        super().__init__(grid, (len(self.axes), *grid))
        self.nnz = 2 * self.shape[0]

    def _forward(self, x: Array) -> Array:
        out = np.zeros(self.output_shape, x.dtype)
        for part, axis, step in zip(out, self.axes, self.spacing, strict=True):
            line, difference = x.swapaxes(0, axis), part.swapaxes(0, axis)
            np.subtract(line[1:], line[:-1], out=difference[:-1])
            if step != 1:
                part /= step
        return out

    def _backward(self, y: Array) -> Array:
        out = np.zeros(self.input_shape, y.dtype)
        for part, axis, step in zip(y, self.axes, self.spacing, strict=True):
            line, flux = out.swapaxes(0, axis), part.swapaxes(0, axis)[:-1]
            if step != 1:
                flux = flux / step
            line[1:] += flux
            line[:-1] -= flux
        return out

    def tosparse(self) -> Any:
        points = np.arange(self.shape[1]).reshape(self.input_shape)
        columns, values, is_inner = [], [], np.ones(self.output_shape, bool)
        for inner, axis, step in zip(is_inner, self.axes, self.spacing, strict=True):
            inner.swapaxes(0, axis)[-1] = False
            here = points[inner]
            columns.append(np.add.outer(here, [0, math.prod(points.shape[axis + 1 :])]).ravel())
            values.append(np.tile([-1 / step, 1 / step], here.size))
        starts = np.append(0, 2 * np.cumsum(is_inner))
        parts = np.concatenate(values), np.concatenate(columns), starts
        return sparse.csr_array(parts, shape=self.shape)

    def norm_bound(self) -> float:
        lengths = (self.input_shape[axis] for axis in self.axes)
        pairs = zip(lengths, self.spacing, strict=True)
        return math.hypot(*(2 * math.sin(math.pi * (n - 1) / (2 * n)) / h for n, h in pairs))
