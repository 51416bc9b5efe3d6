"""Argument checks. Each error names the argument and the cause."""

from __future__ import annotations

import contextlib
import math
import numbers
import sys
from collections.abc import Collection
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import DTypeLike

from ._masks import unmasked
from ._types import Bounds, Matrix, Sparse
from .result import Array, Result

_FLOAT64 = np.dtype(np.float64)
_NO_BOUNDS = -math.inf, math.inf
_SHORT = 8192  # entries, up to which one product checks an array faster than two reductions


def is_sparse(value: object) -> TypeGuard[Sparse]:
    """Whether `value` is a SciPy sparse matrix, found without importing SciPy."""
    sparse = None if type(value) is np.ndarray else sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(value)


def real_array(
    name: str,
    value: object,
    *,
    dtype: DTypeLike | None = np.float64,
    ndim: int | None = None,
    finite: bool = True,
    empty: bool = False,
) -> Array:
    """`value` as a real array, not copied if it is one. ``dtype=None`` keeps the type."""
    is_plain = type(value) is np.ndarray and value.dtype is _FLOAT64
    array: Array = value if is_plain else _as_real(name, value)  # type: ignore[assignment]
    if ndim is not None and array.ndim != ndim:
        raise ValueError(f"{name} must have {ndim} dimension(s), but has shape {array.shape}")
    if array.size == 0 and not empty:
        raise ValueError(f"{name} is empty: it has shape {array.shape}")
    if finite:
        require_finite(name, array)
    return array if dtype is None else array.astype(dtype, copy=False)


def _as_real(name: str, value: object) -> Array:
    try:
        array, mask = unmasked(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    if mask is not None and mask.any():
        raise ValueError(f"{name} has masked entries; fill them first")
    kind = array.dtype.kind
    columns = getattr(value, "dtypes", ()) if kind == "O" and array.ndim == 2 else ()
    if len(columns) and all(getattr(column, "kind", "O") in "biuf" for column in columns):
        with contextlib.suppress(TypeError):  # a data frame of mixed types, unless a value is NA
            return array.astype(np.float64)
    if kind == "c":
        raise TypeError(f"{name} must be real, but it is complex")
    if is_sparse(value):
        raise TypeError(f"{name} must be dense, not a {type(value).__name__}; call its .toarray()")
    if kind not in "biuf":
        found = f"dtype {array.dtype}" if array.ndim else type(value).__name__
        raise TypeError(f"{name} must be an array of real numbers, not {found}")
    return array


def require_finite(name: str, array: Array) -> None:
    """Refuse NaN and infinity, with no temporary as large as a large array."""
    if array.dtype.kind != "f" or (array.size <= _SHORT and math.isfinite(np.vdot(array, array))):
        return
    low, high = array.min(), array.max()
    if np.isnan(low):
        raise ValueError(f"{name} must be finite, but contains NaN")
    if np.isinf(low) or np.isinf(high):
        raise ValueError(f"{name} must be finite, but contains infinity")


def real_matrix(name: str, value: Any, *, finite: bool = True) -> Matrix:
    """`value` as a float64 2-D array, or as a CSR or CSC sparse array that is always finite."""
    if type(value) is np.ndarray or not is_sparse(value):
        return real_array(name, value, ndim=2, finite=finite)
    from scipy import sparse

    if value.ndim != 2 or 0 in value.shape:
        raise ValueError(f"{name} must be a non-empty matrix, but has shape {value.shape}")
    matrix = (sparse.csr_array if value.format == "csr" else sparse.csc_array)(value)
    matrix.data = real_array(name, matrix.data, empty=True)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def shaped(name: str, value: object, shape: tuple[int, ...], *, finite: bool = True) -> Array:
    """`value` as a float64 array of exactly this shape."""
    array = real_array(name, value, finite=finite, empty=True)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, but has shape {array.shape}")
    return array


def same_layout(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Whether two shapes are equal but for axes of length 1, or one is the other flattened."""
    if first == second:
        return True
    long = [[n for n in shape if n != 1] for shape in (first, second)]
    flat = min(map(len, long)) <= 1
    return long[0] == long[1] or (flat and math.prod(first) == math.prod(second))


def weights(name: str, value: object, shape: tuple[int, ...] | None = None) -> Array:
    """Non-negative weights: a 0-D array for a number, else an array of the given shape."""
    if type(value) in (float, int) and 0 <= value < math.inf:  # type: ignore[operator]
        return np.array(value, float)
    array = real_array(name, value)
    if (least := array.min() if array.ndim else float(array)) < 0:
        raise ValueError(f"{name} must not be negative, but contains {least:g}")
    if array.ndim and shape is not None and array.shape != shape:
        raise ValueError(
            f"{name} must be a number or have shape {shape}, but has shape {array.shape}"
        )
    return array


def bound_sides(value: Any) -> tuple[Any, Any]:
    """The unchecked sides of a pair (lower, upper), of SciPy's ``Bounds``, or of None."""
    if value is None:
        return None, None
    if hasattr(value, "lb"):  # it keeps a number as an array of one entry
        value = [np.squeeze(side) if np.size(side) == 1 else side for side in (value.lb, value.ub)]
    try:
        lower, upper = value
    except (TypeError, ValueError):
        raise ValueError("bounds must be a pair (lower, upper), or scipy.optimize.Bounds") from None
    return lower, upper


def bounds(value: Bounds | None, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The flat sides of bounds, each given as None, a number, or an entry an unknown."""
    sides: list[Any] = []
    size = math.prod(shape)
    for side, infinity in zip(bound_sides(value), _NO_BOUNDS, strict=True):
        if isinstance(side, (list, tuple)):
            side = [infinity if entry is None else entry for entry in side]
        if side is None or type(side) in (int, float):
            sides.append(infinity if side is None else side)
            continue
        array = real_array("bounds", side, finite=False)
        if array.ndim and not same_layout(array.shape, shape):
            raise ValueError(f"bounds must have shape {shape}, but has shape {array.shape}")
        sides.append(array.ravel())
    lower, upper = sides
    is_valid = (lower <= upper) & (lower < math.inf) & (upper > -math.inf)
    if not (is_valid is True or np.all(is_valid)):
        raise ValueError("bounds must have lower <= upper, and no NaN")
    flat = np.empty((2, size))
    flat[0], flat[1] = lower, upper
    return flat[0], flat[1]


def number(name: str, value: object, *, positive: bool = False) -> float:
    """A finite number that is not negative, or that is positive."""
    if type(value) is float and 0 < value < math.inf:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, but is {result}")
    if result < 0 or (positive and result == 0):
        rule = "be positive" if positive else "not be negative"
        raise ValueError(f"{name} must {rule}, but is {result:g}")
    return result


def integer(name: str, value: object, *, minimum: int = 0) -> int:
    """An integer of at least `minimum`."""
    if type(value) is int and value >= minimum:
        return value
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, but is {value}")
    return int(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """One of the named options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def warm_start(value: object, shape: tuple[int, ...]) -> Result | None:
    """An earlier result whose solution has this shape, or None."""
    if value is None:
        return None
    if not isinstance(value, Result):
        raise TypeError(f"warm_start must be a Result, not {type(value).__name__}")
    if value.x.shape != shape:
        raise ValueError(f"warm_start.x must have shape {shape}, but has shape {value.x.shape}")
    for name, part in (("x", value.x), ("dual", value.dual)):
        if isinstance(part, np.ndarray):
            require_finite(f"warm_start.{name}", part)
    return value
