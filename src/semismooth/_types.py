"""Names for the forms that numbers, matrices and operators may take. It imports no SciPy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .result import Array

if TYPE_CHECKING:
    from scipy.sparse import sparray, spmatrix


class MatrixFree(Protocol):
    """A linear map known by its products, such as SciPy's and PyLops's ``LinearOperator``."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def matvec(self, x: Array, /) -> Array: ...

    def rmatvec(self, y: Array, /) -> Array: ...

    def __matmul__(self, x: Array, /) -> Array: ...


class BoundsObject(Protocol):
    """Bounds as ``scipy.optimize.Bounds`` holds them."""

    @property
    def lb(self) -> ArrayLike: ...

    @property
    def ub(self) -> ArrayLike: ...


Integer: TypeAlias = int | np.integer[Any]
Real: TypeAlias = float | np.floating[Any] | np.integer[Any]
"""A number as users have it: of NumPy's scalars, only float64 is a ``float``."""
Integers: TypeAlias = Integer | Sequence[Integer] | NDArray[np.integer[Any]]
Reals: TypeAlias = Real | Sequence[Real] | NDArray[np.floating[Any] | np.integer[Any]]
"""One number, or one for each axis."""
UserFunction: TypeAlias = Callable[..., Any]
"""A user's callable. What it returns is checked where it is called."""
Bounds: TypeAlias = "Sequence[ArrayLike | Sequence[Real | None] | None] | Array | BoundsObject"
"""A pair (lower, upper), where None leaves a side open, or SciPy's ``Bounds``."""
Sparse: TypeAlias = "sparray"
Matrix: TypeAlias = "Array | sparray"
"""Stored entries, dense or sparse."""
AnyMatrix: TypeAlias = "Array | sparray | spmatrix | MatrixFree"
"""An operator, Jacobian or Hessian: stored or matrix-free."""
MatrixLike: TypeAlias = "ArrayLike | sparray | spmatrix | MatrixFree"
"""What a user may pass for one, before it is checked."""
