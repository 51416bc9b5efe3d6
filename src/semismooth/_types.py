"""Names for the forms that a matrix, an operator or a Hessian may take. It imports no SciPy."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from numpy.typing import ArrayLike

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


UserFunction: TypeAlias = Callable[..., Any]
"""A user's callable. What it returns is checked where it is called."""
Bounds: TypeAlias = "tuple[ArrayLike | None, ArrayLike | None]"
Sparse: TypeAlias = "sparray"
Matrix: TypeAlias = "Array | sparray"
"""Stored entries, dense or sparse."""
AnyMatrix: TypeAlias = "Array | sparray | MatrixFree"
"""A checked operator, Jacobian or Hessian: stored or matrix-free."""
MatrixLike: TypeAlias = "ArrayLike | sparray | spmatrix | MatrixFree"
"""What a user may pass for one, before it is checked."""
