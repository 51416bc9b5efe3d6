"""Test problems of Hock and Schittkowski (1981), by their numbers."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Function = Callable[[Any], Any]
ROOT2 = math.sqrt(2)


class Problem(NamedTuple):
    fun: Function
    x0: list[float]
    minimum: float
    equal: Function | None = None
    """Must be 0."""
    above: Function | None = None
    """Must not be negative."""
    bounds: Any = None

    def constraints(self) -> list[dict[str, Any]]:
        kinds = (("eq", self.equal), ("ineq", self.above))
        return [{"type": kind, "fun": c, "jac": derivative(c)} for kind, c in kinds if c]

    def violation(self, x: np.ndarray) -> float:
        equal = np.abs(self.equal(x)).max() if self.equal else 0.0
        return float(max(equal, -np.min(self.above(x)) if self.above else 0.0))


def derivative(function: Function) -> Function:
    """The derivative to rounding error, by a complex step."""
    return lambda x: (
        np.transpose([np.imag(function(z)) for z in x + 1e-30j * np.eye(len(x))]) * 1e30
    )


PROBLEMS = {
    6: Problem(lambda x: (1 - x[0]) ** 2, [-1.2, 1], 0, lambda x: [10 * (x[1] - x[0] ** 2)]),
    7: Problem(
        lambda x: np.log(1 + x[0] ** 2) - x[1],
        [2, 2],
        -math.sqrt(3),
        lambda x: [(1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4],
    ),
    14: Problem(
        lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
        [2, 2],
        9 - 2.875 * math.sqrt(7),
        lambda x: [x[0] - 2 * x[1] + 1],
        lambda x: [1 - x[0] ** 2 / 4 - x[1] ** 2],
    ),
    26: Problem(
        lambda x: (x[0] - x[1]) ** 2 + (x[1] - x[2]) ** 4,
        [-2.6, 2, 2],
        0,
        lambda x: [(1 + x[1] ** 2) * x[0] + x[2] ** 4 - 3],
    ),
    35: Problem(
        lambda x: 9 - x @ [8, 6, 4] + x**2 @ [2, 2, 1] + 2 * x[0] * (x[1] + x[2]),
        [0.5, 0.5, 0.5],
        1 / 9,
        above=lambda x: [3 - x[0] - x[1] - 2 * x[2]],
        bounds=[(0, None)] * 3,
    ),
    39: Problem(
        lambda x: -x[0],
        [2, 2, 2, 2],
        -1,
        lambda x: [x[1] - x[0] ** 3 - x[2] ** 2, x[0] ** 2 - x[1] - x[3] ** 2],
    ),
    40: Problem(
        lambda x: -np.prod(x),
        [0.8] * 4,
        -0.25,
        lambda x: [x[0] ** 3 + x[1] ** 2 - 1, x[0] ** 2 * x[3] - x[2], x[3] ** 2 - x[1]],
    ),
    43: Problem(
        lambda x: x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7],
        [0, 0, 0, 0],
        -44,
        above=lambda x: [
            8 - x**2 @ [1, 1, 1, 1] + x @ [-1, 1, -1, 1],
            10 - x**2 @ [1, 2, 1, 2] + x[0] + x[3],
            5 - x**2 @ [2, 1, 1, 0] + x @ [-2, 1, 0, 1],
        ],
    ),
    71: Problem(
        lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        [1, 5, 5, 1],
        17.0140173,
        lambda x: [x @ x - 40],
        lambda x: [np.prod(x) - 25],
        [(1, 5)] * 4,
    ),
    77: Problem(
        lambda x: (x[0] - x[1]) ** 2 + ((x - 1) ** [2, 2, 2, 4, 6]) @ [1, 0, 1, 1, 1],
        [2] * 5,
        0.24150513,
        lambda x: [
            x[0] ** 2 * x[3] + np.sin(x[3] - x[4]) - 2 * ROOT2,
            x[1] + x[2] ** 4 * x[3] ** 2 - 8 - ROOT2,
        ],
    ),
    78: Problem(
        np.prod,
        [-2, 1.5, 2, -1, -1],
        -2.91970041,
        lambda x: [x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1],
    ),
    100: Problem(
        lambda x: (
            ((x - [10, 12, 0, 11, 0, 0, 0]) ** [2, 2, 4, 2, 6, 2, 4]) @ [1, 5, 1, 3, 10, 7, 1]
            - (4 * x[5] * x[6] + 10 * x[5] + 8 * x[6])
        ),
        [1, 2, 0, 4, 0, 1, 1],
        680.6300573,
        above=lambda x: [
            127 - 2 * x[0] ** 2 - 3 * x[1] ** 4 - x[2] - 4 * x[3] ** 2 - 5 * x[4],
            282 - 7 * x[0] - 3 * x[1] - 10 * x[2] ** 2 - x[3] + x[4],
            196 - 23 * x[0] - x[1] ** 2 - 6 * x[5] ** 2 + 8 * x[6],
            3 * x[0] * x[1] - x[:3] ** 2 @ [4, 1, 2] - 5 * x[5] + 11 * x[6],
        ],
    ),
}
