"""What deblur, inpaint and segment share between their arguments and their result."""

from __future__ import annotations

from typing import Any, TypeVar

from ... import _checks
from ..._run import Run
from ...result import Result, Status
from ..denoising.solve import Outcome
from ..images import Layout
from .search import Start

R = TypeVar("R", bound=Result)
METHODS = ("auto", "pdhg", "newton")
MAX_ITER = 200_000


def packed_start(warm_start: Result | None, layout: Layout) -> Start:
    """The primal and the dual of an earlier result, in the kernels' layout."""
    earlier = _checks.warm_start(warm_start, layout.shape)
    if earlier is None:
        return None
    shape = (len(layout.spatial_shape), *layout.shape)
    dual = _checks.shaped("warm_start.dual", earlier.dual, shape)
    return layout.pack(earlier.x), layout.pack_dual(dual)


def report(
    run: Run,
    outcome: Outcome,
    layout: Layout,
    *,
    has_gap: bool = True,
    cls: type[R] = Result,  # type: ignore[assignment]
    **fields: Any,
) -> R:
    status, (x, dual, sums), method = outcome
    advice = None
    if status is Status.STALLED:
        advice = f"Rounding in {x.dtype} allows no less; raise tol"
        advice += ", or pass the image as float64." if x.dtype == "float32" else "."
    return run.finish(
        status,
        x=layout.unpack(x),
        dual=layout.unpack_dual(dual),
        fun=sums.value,
        gap=sums.gap if has_gap else None,
        residual=None if has_gap else sums.gap,
        method=method,
        advice=advice,
        cls=cls,
        **fields,
    )
