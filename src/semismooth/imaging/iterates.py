"""What the total-variation solvers pass around: a primal and a dual point, with their sums."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..result import Array, relative_gap


class Sums(NamedTuple):
    """The sums behind a certificate. Those of disjoint windows add up."""

    fit: float
    variation: float
    difference: float
    """The primal objective less the dual one."""
    imbalance: float = 0.0
    """In denoising, the part of the difference that is ``1/2 |u - h + G'p|^2``."""

    @property
    def value(self) -> float:
        return self.fit + self.variation

    @property
    def gap(self) -> float:
        return relative_gap(max(self.difference, 0.0), self.value)


class Iterate(NamedTuple):
    """A pair in the solvers' units, with its sums."""

    u: Array
    p: Array
    sums: Sums
    method: str
    step: float | None = None
    size: int | None = None


class Answer(NamedTuple):
    """A feasible pair in the user's units and dtype, with the sums of exactly these arrays."""

    x: Array
    dual: Array
    sums: Sums


def improved(
    best: Iterate,
    measure: Callable[[Array, Array], Sums],
    candidates: Iterable[tuple[Array | None, Array | None]],
) -> Iterate:
    """Try each image and dual in turn, where None stands for that of the best pair so far."""
    for u, p in candidates:
        u, p = best.u if u is None else u, best.p if p is None else p
        if (sums := measure(u, p)).gap < best.sums.gap:
            best = best._replace(u=u, p=p, sums=sums)
    return best
