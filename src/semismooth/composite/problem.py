"""The statement of a composite problem."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._pickling import public
from .._types import MatrixLike
from ..functions import Function, Zero
from ..operators import Stack
from ..operators.adapter import Linear, as_linear
from ..result import Array
from .term import Term

Shape = tuple[int, ...]


@public
class Problem:
    """``min_u <c, u> + g(u) + f(A u - b)``, for convex g and f.

    Parameters
    ----------
    g : Function or None
        None is zero.
    f : Function, list of Function, or None
        A list stands for the sum ``f_1(A_1 u - b_1) + f_2(A_2 u - b_2) + ...``.
    A : array, sparse matrix, LinearOperator or None
        None is the identity. For a list `f`, a list or a ``Stack`` of the same length.
    b : array_like, optional
        For a list `f`, a list of the same length or one flat vector.
    c : array_like, optional
        The linear cost; zero by default.

    Attributes
    ----------
    shape : tuple of int
        The shape of ``u``. It comes from the operators, or else from the data of the functions.
    dual_shape : tuple of int
        The shape of the dual variable: that of ``A u``, and flat for a list `f`.
    """

    def __init__(
        self,
        g: Function | None,
        f: Function | Sequence[Function] | None = None,
        A: MatrixLike | Sequence[object] | None = None,
        b: ArrayLike | Sequence[ArrayLike | None] | None = None,
        c: ArrayLike | None = None,
    ) -> None:
        self.g, self.f, self.A, self.b, self.c = g, f, A, b, c
        parts = _parts(f, A, b)
        cost = np.zeros(()) if c is None else _checks.real_array("c", c)
        self.shape = _unknown_shape(g, parts, cost)
        self.size = math.prod(self.shape)
        self.cost = _vector("c", cost, self.shape)
        self.terms = [Term("g", Zero() if g is None else g, None, np.zeros(self.size), self.shape)]
        """The term of g, and then those of f."""
        for label, function, linear, offset in parts:
            shape = self.shape if linear is None else linear.output_shape
            if len(shape) == 1 and offset.size == shape[0]:
                shape = offset.shape or shape
            vector = _vector("b" + label, offset, shape)
            linear = None if _is_identity(linear) else linear
            self.terms.append(Term("f" + label, function, linear, vector, shape))
        rows = sum(term.b.size for term in self.terms[1:])
        self.dual_shape = (rows,) if isinstance(f, Sequence) else self.terms[1].shape

    def objective(self, u: ArrayLike) -> float:
        """The objective at `u`; infinity where a constraint is violated."""
        x = _vector("u", _checks.real_array("u", u), self.shape)
        return float(self.cost @ x) + sum(term.value(term.argument(x)) for term in self.terms)

    def split_dual(self, dual: Array) -> list[Array]:
        """The part of a dual variable that belongs to each function of `f`, in its shape."""
        flat, pieces = dual.ravel(), []
        for term in self.terms[1:]:
            pieces.append(flat[: term.b.size].reshape(term.shape))
            flat = flat[term.b.size :]
        if flat.size:
            raise ValueError(f"dual must have shape {self.dual_shape}, but has shape {dual.shape}")
        return pieces


_Part = tuple[str, object, Linear | None, Array]


def _parts(f: Any, A: Any, b: Any) -> list[_Part]:
    """The label, function, operator and offset of each summand of f."""
    if not isinstance(f, Sequence):
        if f is None and not (A is None and b is None):
            raise ValueError("A and b have no meaning without f")
        return [_part("", Zero() if f is None else f, A, b)]
    operators = A.parts if isinstance(A, Stack) else [None] * len(f) if A is None else A
    if not (f and isinstance(operators, Sequence) and len(operators) == len(f)):
        raise ValueError(f"f is a list of {len(f)}, so A must be a list or a Stack of as many")
    if b is None:
        b = [None] * len(f)
    elif not (isinstance(b, Sequence) and len(b) == len(f)):
        if any(operator is None for operator in operators):
            raise ValueError(f"b must be a list of {len(f)}, as f is, unless each has an operator")
        stack = Stack(operators)
        b = stack.split(_checks.shaped("b", b, stack.output_shape))
    return [_part(f"[{k}]", *part) for k, part in enumerate(zip(f, operators, b, strict=True))]


def _part(label: str, function: object, A: Any, b: Any) -> _Part:
    linear = None if A is None else as_linear("A" + label, A)
    return label, function, linear, _checks.real_array("b" + label, 0.0 if b is None else b)


def _unknown_shape(g: object, parts: list[_Part], cost: Array) -> Shape:
    """The most detailed of the shapes that the parts give for u, which must all agree."""
    claims = {"g": getattr(g, "shape", None), "c": cost.shape}
    for label, function, linear, offset in parts:
        if linear is None:
            claims |= {"f" + label: getattr(function, "shape", None), "b" + label: offset.shape}
        else:
            claims["A" + label] = linear.input_shape
    shapes = {name: shape for name, shape in claims.items() if shape}
    if not shapes:
        raise ValueError("nothing gives the shape of u: pass A, or b or c as an array")
    source = max(shapes, key=lambda name: len(shapes[name]))
    for name, shape in shapes.items():
        if not _checks.same_layout(shape, shapes[source]):
            raise ValueError(
                f"{source} needs u to have shape {shapes[source]}, but {name} needs shape {shape}"
            )
    return shapes[source]


def _vector(name: str, data: Array, shape: Shape) -> Array:
    if not data.ndim:
        return np.full(math.prod(shape), data)
    if not _checks.same_layout(data.shape, shape):
        raise ValueError(f"{name} must have shape {shape}, but has shape {data.shape}")
    return data.ravel()


def _is_identity(linear: Linear | None) -> bool:
    if linear is None or linear.is_operator or linear.shape[0] != linear.shape[1]:
        return False
    matrix = linear.source
    return bool((matrix.diagonal() == 1).all() and (matrix != 0).sum() == linear.shape[0])
