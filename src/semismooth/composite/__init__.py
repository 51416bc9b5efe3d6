"""``min <c, u> + g(u) + f(A u - b)`` for convex g and f."""

from .problem import Problem
from .solver import solve

__all__ = ["Problem", "solve"]
