"""Convolution on a grid, directly or by FFT."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, sparse

from .. import _checks
from .._core import stencil
from .._memory import require_memory
from .._threads import resolve_threads
from ..result import Array
from .base import Operator, Shape, grid_shape

_NUMPY_MODES: dict[str, Any] = {
    "reflect": "symmetric",
    "mirror": "reflect",
    "nearest": "edge",
    "wrap": "wrap",
    "constant": "constant",
}
_TAPS_PER_FFT_LEVEL = 8  # direct taps that cost as much as each of the log2(n) levels of two FFTs
_WORK_PER_THREAD = 500_000


class Convolution(Operator):
    """``K u = scipy.ndimage.convolve(u, kernel, mode=mode)``, with its exact adjoint.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of ``u``.
    kernel : array_like
        As many axes as ``u``, none of them longer. Its centre is at index ``size // 2``.
    mode : {"reflect", "mirror", "nearest", "wrap", "constant"}
        How ``u`` continues past its border. "constant" continues it with zeros.
    method : {"auto", "direct", "fft"}
        "auto" takes the cheaper, by the count of the kernel's non-zeros. "direct" applies a
        separable kernel axis by axis.
    threads : int, optional
        The most threads to use.
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        kernel: ArrayLike,
        *,
        mode: str = "reflect",
        method: str = "auto",
        threads: int | None = None,
    ) -> None:
        grid = grid_shape(shape)
        self.kernel = checked_kernel("kernel", kernel, grid).copy()
        self.mode = _checks.choice("mode", mode, _NUMPY_MODES)
        self.method = _checks.choice("method", method, ("auto", "direct", "fft"))
        super().__init__(grid, grid)
        taps = int(np.count_nonzero(self.kernel))
        self.nnz = taps * self.shape[0]
        self._factors = _factors(self.kernel)
        work = self.shape[0] * int(sum(map(np.count_nonzero, self._factors)))
        self.threads = min(resolve_threads(threads), 1 + work // _WORK_PER_THREAD)
        self._spectra: dict[tuple[Any, bool], Array] = {}
        self._margins = [(k - 1 - k // 2, k // 2) for k in self.kernel.shape]
        self._padded = tuple(n + k - 1 for n, k in zip(grid, self.kernel.shape, strict=True))
        self._inside = tuple(slice(a, a + n) for (a, _), n in zip(self._margins, grid, strict=True))
        self._valid = tuple(map(slice, np.subtract(self.kernel.shape, 1), self._padded))
        self._borders = self._find_borders()
        padded = math.prod(self._padded)
        by_fft = _TAPS_PER_FFT_LEVEL * padded * math.log2(2 * padded)
        if method == "auto":
            self.method = "direct" if work <= by_fft else "fft"
        self.cost = (work if self.method == "direct" else by_fft) / self.shape[0]
        """Of a product, in multiplications for each pixel."""

    def _find_borders(self) -> list[tuple[tuple[slice, ...], tuple[slice, ...]]]:
        """Each margin of the padded array with the part it copies, in the order of filling."""
        borders = []
        for axis, (before, after) in enumerate(self._margins if self.mode != "constant" else []):
            n = self.input_shape[axis]
            sources = np.pad(
                np.arange(before, before + n), (before, after), _NUMPY_MODES[self.mode]
            )
            for margin in (slice(0, before), slice(before + n, before + n + after)):
                if (run := sources[margin]).size:
                    step = 1 if run[-1] >= run[0] else -1
                    source = slice(run[0], run[-1] + step if run[-1] + step >= 0 else None, step)
                    head, tail = (slice(None),) * axis, self._inside[axis + 1 :]
                    borders.append(((*head, margin, *tail), (*head, source, *tail)))
        return borders

    def _pad(self, x: Array) -> Array:
        padded = (np.empty if self._borders else np.zeros)(self._padded, x.dtype)
        padded[self._inside] = x
        for margin, source in self._borders:
            padded[margin] = padded[source]
        return padded

    def _fold(self, padded: Array) -> Array:
        """The adjoint of `_pad`. It overwrites its argument."""
        for margin, source in reversed(self._borders):
            part = padded[margin]
            if part.shape != padded[source].shape:  # "nearest" repeats one line
                axis = np.flatnonzero(np.not_equal(part.shape, padded[source].shape))[0]
                part = part.sum(axis, keepdims=True)
            padded[source] += part
        return np.ascontiguousarray(padded[self._inside])

    def _forward(self, x: Array) -> Array:
        if self.method == "direct":
            return self._correlate(self._pad(x), self._stencils[0])
        return np.ascontiguousarray(self._filter(self._pad(x), conjugate=False)[self._valid])

    def _backward(self, y: Array) -> Array:
        direct = self.method == "direct"
        wide = np.zeros(self._stencils[1][0].source_shape if direct else self._fft_shape, y.dtype)
        wide[self._valid] = y
        if direct:
            return self._fold(self._correlate(wide, self._stencils[1]))
        return self._fold(self._filter(wide, conjugate=True))

    def _correlate(self, x: Array, stencils: list[_Stencil]) -> Array:
        for part in stencils:
            x = part(x, self.threads)
        return x

    @functools.cached_property
    def _stencils(self) -> tuple[list[_Stencil], list[_Stencil]]:
        """Those of the operator and those of its adjoint."""
        flipped = [np.flip(factor) for factor in self._factors]
        return _chain(flipped, self.input_shape), _chain(self._factors, self._padded)

    @functools.cached_property
    def _fft_shape(self) -> list[int]:
        pairs = zip(self._padded, self.kernel.shape, strict=True)
        return [fft.next_fast_len(n, real=True) if k > 1 else n for n, k in pairs]

    def _filter(self, padded: Array, *, conjugate: bool) -> Array:
        axes = [axis for axis, k in enumerate(self.kernel.shape) if k > 1] or [0]
        lengths = [self._fft_shape[axis] for axis in axes]
        transform = fft.rfftn(padded, lengths, axes, workers=self.threads)
        if (key := (padded.dtype, conjugate)) not in self._spectra:
            spectrum = fft.rfftn(self.kernel, lengths, axes).astype(transform.dtype)
            self._spectra[key] = spectrum.conj() if conjugate else spectrum
        transform *= self._spectra[key]
        result = fft.irfftn(transform, lengths, axes, overwrite_x=True, workers=self.threads)
        return result[tuple(map(slice, self._padded))]

    def tosparse(self) -> Any:
        require_memory(40.0 * self.nnz, "The sparse matrix of the convolution")
        size = self.shape[0]
        numbers = self._pad(np.arange(1, size + 1).reshape(self.input_shape)).ravel()
        taps = _Stencil(np.flip(self.kernel), self.input_shape)
        starts = (taps.rows[:, None] + np.arange(self.input_shape[-1])).ravel()
        columns = numbers[starts[:, None] + taps.offsets]
        values = np.where(columns > 0, taps.weights, 0.0).ravel()
        rows = np.arange(size + 1) * taps.offsets.size
        matrix = sparse.csr_array((values, np.maximum(columns - 1, 0).ravel(), rows), self.shape)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix


class _Stencil:
    """Correlation with a kernel, at the places of `shape` where all of the kernel fits."""

    def __init__(self, kernel: Array, shape: Shape) -> None:
        self.shape = shape
        self.source_shape = tuple(n + k - 1 for n, k in zip(shape, kernel.shape, strict=True))
        taps = np.nonzero(kernel)
        self.weights = kernel[taps]
        self.offsets = np.ravel_multi_index(taps, self.source_shape)
        self.rows = np.ravel_multi_index(np.indices((*shape[:-1], 1)), self.source_shape).ravel()

    def __call__(self, source: Array, threads: int) -> Array:
        out = np.empty((self.rows.size, self.shape[-1]), source.dtype)
        weights = self.weights.astype(source.dtype, copy=False)
        stencil.apply(source.ravel(), self.rows, self.offsets, weights, out, threads)
        return out.reshape(self.shape)


def _chain(kernels: list[Array], shape: Shape) -> list[_Stencil]:
    """Stencils that end in this shape when applied in turn."""
    stencils: list[_Stencil] = []
    for kernel in kernels:
        stencils.insert(0, _Stencil(kernel, stencils[0].source_shape if stencils else shape))
    return stencils


def _factors(kernel: Array) -> list[Array]:
    """A kernel for each axis if this one is their product and that saves work; else itself."""
    peak = np.unravel_index(np.abs(kernel).argmax(), kernel.shape)
    through = [slice(index, index + 1) for index in peak]
    lines = [
        kernel[(*through[:axis], slice(None), *through[axis + 1 :])] / kernel[peak]
        for axis in range(kernel.ndim)
        if kernel.shape[axis] > 1
    ]
    if len(lines) < 2 or np.count_nonzero(kernel) <= 2 * sum(kernel.shape):
        return [kernel]
    lines[0] = lines[0] * kernel[peak]
    error = np.abs(functools.reduce(np.multiply, lines) - kernel).sum()
    return lines if error <= 1e-15 * np.abs(kernel).sum() else [kernel]


def checked_kernel(name: str, kernel: object, shape: Shape) -> Array:
    """A finite kernel that is not zero and fits in an array of this shape."""
    array = _checks.real_array(name, kernel, ndim=len(shape))
    if any(k > n for k, n in zip(array.shape, shape, strict=True)):
        raise ValueError(f"{name} of shape {array.shape} is larger than the image of shape {shape}")
    if not array.any():
        raise ValueError(f"{name} is zero everywhere, so it sums to zero")
    return array
