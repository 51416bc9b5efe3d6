"""What the total-variation solvers share between their arguments and their result."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from .._run import Run
from ..result import Result, Status
from .engine.iterates import TVOutcome, Unpack
from .images import ImageLayout, stall_advice

R = TypeVar("R", bound=Result)
METHODS = ("auto", "pdhg", "newton")
MAX_ITER = 200_000
_AS_VOLUME = "The image was taken as a volume; if its last axis is colour, pass channel_axis=-1."


def report(
    run: Run,
    outcome: TVOutcome,
    layout: ImageLayout,
    *,
    has_gap: bool = True,
    advice: str | None = None,
    marked: Unpack = np.asarray,
    cls: type[R] = Result,  # type: ignore[assignment]
    **fields: object,
) -> R:
    """`marked` puts the missing values back into x."""
    status, (x, dual, sums), method = outcome
    if status is Status.CONVERGED and _looks_like_colour(layout):
        advice = f"{advice or ''} {_AS_VOLUME}".lstrip()
    return run.finish(
        status,
        x=marked(layout.unpack(x)),
        dual=layout.unpack_dual(dual),
        fun=sums.value,
        gap=sums.gap if has_gap else None,
        residual=None if has_gap else sums.gap,
        method=method,
        advice=advice or stall_advice(status, x.dtype),
        cls=cls,
        **fields,
    )


def _looks_like_colour(layout: ImageLayout) -> bool:
    """Whether an image that was given no channel axis has the shape of RGB or RGBA."""
    *sides, last = layout.shape
    return layout.channel_axis is None and len(sides) == 2 and 3 <= last <= 4 < min(sides)
