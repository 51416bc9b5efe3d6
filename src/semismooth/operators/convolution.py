"""Convolution on a grid, with a rule for its border."""

from __future__ import annotations

import functools
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import sparse

from .. import _checks
from .._memory import require_memory
from .._threads import resolve_threads
from .._types import Integer, Integers, Sparse
from ..result import Array
from .base import Operator, Shape, grid_shape
from .filters import CosineFilter, Filter, Stencil, is_symmetric, valid_filter

_Stencil = Stencil  # its name in older pickles
_NUMPY_MODES: dict[str, Literal["symmetric", "reflect", "edge", "wrap", "constant"]] = {
    "reflect": "symmetric",
    "mirror": "reflect",
    "nearest": "edge",
    "wrap": "wrap",
    "constant": "constant",
}


class Convolution(Operator):
    """``K u = scipy.ndimage.convolve(u, kernel, mode=mode)``, with its exact adjoint.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of ``u``.
    kernel : array_like
        As many axes as ``u``, of any length. Its centre is at index ``size // 2``.
    mode : {"reflect", "mirror", "nearest", "wrap", "constant"}
        How ``u`` continues past its border. "constant" continues it with zeros.
    method : {"auto", "direct", "fft"}
        "auto" takes the cheapest, by the count of the kernel's non-zeros; for "reflect" and a
        kernel that is symmetric along each axis, that may be cosine transforms. "direct" applies
        a separable kernel axis by axis.
    threads : int, optional
        The most threads to use.
    """

    _asked = "auto"

    def __init__(
        self,
        shape: Integers,
        kernel: ArrayLike,
        *,
        mode: str = "reflect",
        method: str = "auto",
        threads: Integer | None = None,
    ) -> None:
        grid = grid_shape(shape)
        self.kernel = checked_kernel("kernel", kernel, len(grid)).copy()
        self.mode = _checks.choice("mode", mode, _NUMPY_MODES)
        self._asked = _checks.choice("method", method, ("auto", "direct", "fft"))
        self.threads = resolve_threads(threads)
        super().__init__(grid, grid)
        self.nnz = int(np.count_nonzero(self.kernel)) * self.shape[0]
        self.method = self._plan(np.float64).method
        self.cost = self._plan(np.float64).cost / self.shape[0]
        """Of a product, in multiplications for each pixel."""

    @functools.cached_property
    def _plans(self) -> dict[np.dtype, Filter]:
        return {}

    def _plan(self, dtype: DTypeLike) -> Filter:
        """How arrays of this type are convolved."""
        if (dtype := np.dtype(dtype)) not in self._plans:
            settings = self.threads, self._asked, self.mode
            self._plans[dtype] = bordered_filter(self.kernel, self.input_shape, dtype, *settings)
        return self._plans[dtype]

    def _forward(self, x: Array) -> Array:
        return self._plan(x.dtype).forward(x)

    def _backward(self, y: Array) -> Array:
        return self._plan(y.dtype).backward(y)

    def tosparse(self) -> Sparse:
        require_memory(40.0 * self.nnz, "The sparse matrix of the convolution")
        grid = self.input_shape
        kernel = _folded(self.kernel, grid, self.mode)
        numbers = np.arange(1, self.shape[0] + 1).reshape(grid)
        return convolution_matrix(kernel, _Margins(grid, kernel, self.mode).pad(numbers))


def bordered_filter(
    kernel: Array,
    grid: Shape,
    dtype: DTypeLike,
    threads: int,
    method: str = "auto",
    mode: str = "reflect",
) -> Filter:
    """The cheapest way to convolve arrays of this type on a grid that goes on as `mode` says."""
    kernel = _folded(_cropped(kernel, dtype), grid, mode)
    is_even = mode == "reflect" and is_symmetric(kernel, dtype)
    inner = valid_filter(kernel, grid, dtype, threads, method)
    options: list[Filter] = [_PaddedFilter(inner, _Margins(grid, kernel, mode), is_even)]
    if is_even and method == "auto":
        options.append(CosineFilter(kernel, grid, threads))
    return min(options, key=lambda option: option.cost)


def convolution_matrix(kernel: Array, numbers: Array) -> Sparse:
    """The matrix of a convolution where all of the kernel fits in an array.

    `numbers` says which unknown each entry of that array is, from 1; and 0 for a zero.
    """
    shape = tuple(n - k + 1 for n, k in zip(numbers.shape, kernel.shape, strict=True))
    taps = Stencil(np.flip(kernel), shape)
    starts = (taps.rows[:, None] + np.arange(shape[-1])).ravel()
    columns = numbers.ravel()[starts[:, None] + taps.offsets]
    values = np.where(columns > 0, taps.weights, 0.0).ravel()
    parts = values, np.maximum(columns - 1, 0).ravel(), np.arange(starts.size + 1) * len(columns[0])
    matrix = sparse.csr_array(parts, (starts.size, numbers.max()))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


class _Margins:
    """What a kernel reads beyond an array's border."""

    def __init__(self, grid: Shape, kernel: Array, mode: str) -> None:
        widths = [(k - 1 - k // 2, k // 2) for k in kernel.shape]
        self._padded = tuple(n + k - 1 for n, k in zip(grid, kernel.shape, strict=True))
        self._inside = tuple(slice(a, a + n) for (a, _), n in zip(widths, grid, strict=True))
        self._borders: list[tuple[tuple[slice, ...], tuple[slice, ...]]] = []
        """Each margin of the padded array with the part it copies, in the order of filling."""
        for axis, (before, after) in enumerate(widths if mode != "constant" else []):
            n = grid[axis]
            sources = np.pad(np.arange(before, before + n), (before, after), _NUMPY_MODES[mode])
            for margin in (slice(0, before), slice(before + n, before + n + after)):
                if (run := sources[margin]).size:
                    step = 1 if run[-1] >= run[0] else -1
                    source = slice(run[0], run[-1] + step if run[-1] + step >= 0 else None, step)
                    head, tail = (slice(None),) * axis, self._inside[axis + 1 :]
                    self._borders.append(((*head, margin, *tail), (*head, source, *tail)))

    def pad(self, x: Array) -> Array:
        padded = (np.empty if self._borders else np.zeros)(self._padded, x.dtype)
        padded[self._inside] = x
        for margin, source in self._borders:
            padded[margin] = padded[source]
        return padded

    def fold(self, padded: Array) -> Array:
        """The adjoint of `pad`. It overwrites its argument."""
        for margin, source in reversed(self._borders):
            part = padded[margin]
            if part.shape != padded[source].shape:  # "nearest" repeats one line
                axis = np.flatnonzero(np.not_equal(part.shape, padded[source].shape))[0]
                part = part.sum(axis, keepdims=True)
            padded[source] += part
        return np.ascontiguousarray(padded[self._inside])


class _PaddedFilter:
    """A filter for the places where the kernel fits, after the margins are filled."""

    def __init__(self, inner: Filter, margins: _Margins, is_own_adjoint: bool) -> None:
        self._inner, self._margins, self._is_own_adjoint = inner, margins, is_own_adjoint
        self.method, self.cost = inner.method, inner.cost

    def forward(self, x: Array) -> Array:
        return self._inner.forward(self._margins.pad(x))

    def backward(self, y: Array) -> Array:
        if self._is_own_adjoint:
            return self.forward(y)
        return self._margins.fold(self._inner.backward(y))


def _cropped(kernel: Array, dtype: DTypeLike) -> Array:
    """Without the rim that rounding would hide, and with the same centre."""
    for axis, size in enumerate(kernel.shape):
        mass = np.abs(np.moveaxis(kernel, axis, 0)).reshape(size, -1).sum(axis=1)
        distances = np.abs(np.arange(size) - size // 2)
        beyond = np.bincount(distances, mass)[::-1].cumsum()[::-1]  # from each distance on
        reach = np.count_nonzero(beyond > np.finfo(dtype).eps * beyond[0]) - 1
        kernel = kernel.compress(distances <= reach, axis)
    return kernel


def _folded(kernel: Array, grid: Shape, mode: str) -> Array:
    """A kernel with the same effect on the grid, which reaches no further than across it."""
    for axis, (size, n) in enumerate(zip(kernel.shape, grid, strict=True)):
        period = {"reflect": 2 * n, "mirror": max(2 * n - 2, 1), "wrap": n}.get(mode)
        reach = period // 2 if period else n - 1
        if size // 2 <= reach:
            continue
        taps, places = np.moveaxis(kernel, axis, 0), np.arange(size) - size // 2 + reach
        if mode == "constant":  # the taps beyond read only zeros
            taps = (taps.T * (np.abs(places - reach) <= reach)).T
        folded = np.zeros((2 * reach + 1, *taps.shape[1:]))
        np.add.at(folded, places % period if period else places.clip(0, 2 * reach), taps)
        if period == 2 * reach:  # both ends read the same pixel; sharing keeps a symmetry
            folded[0] = folded[-1] = folded[0] / 2
        kernel = np.moveaxis(folded, 0, axis)
    return kernel


def checked_kernel(name: str, kernel: object, ndim: int) -> Array:
    """A finite kernel that is not zero."""
    array = _checks.real_array(name, kernel, ndim=ndim)
    if not array.any():
        raise ValueError(f"{name} is zero everywhere, so it sums to zero")
    return array
