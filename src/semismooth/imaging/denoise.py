"""Total-variation denoising."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from .. import _checks
from .._run import Callback, Run
from ..result import Array, Result, Status
from .denoising.problem import Problem
from .denoising.solve import solve
from .images import Layout, checked_image

_OWN_METHODS = ("auto", "pdhg", "newton")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Denoised(Result):
    """A Result with the `weight` that was used, which matters when it was "auto"."""

    weight: float | Array


def denoise(
    image: ArrayLike,
    weight: ArrayLike | Literal["auto"],
    *,
    tv: str = "isotropic",
    channel_axis: int | None = None,
    spacing: float | Sequence[float] | None = None,
    preserve_range: bool = False,
    tol: float = 1e-6,
    method: str = "auto",
    max_iter: int | None = None,
    max_time: float | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> Denoised:
    """Minimise ``1/2 |x - image|^2 + sum_i weight_i |(grad x)_i|``."""
    run = Run(
        tol=tol,
        max_iter=max_iter,
        default_max_iter=200_000,
        max_time=max_time,
        callback=callback,
        progress=progress,
        threads=threads,
    )
    _checks.choice("method", method, _OWN_METHODS)
    image = checked_image("image", image, preserve_range=preserve_range)
    layout = Layout(image.shape, channel_axis, reorder=True)
    term = layout.total_variation(weight, tv=tv, spacing=spacing, threads=run.threads)
    problem = Problem(layout.pack(image), term)
    start = _start(problem, layout, _checks.warm_start(warm_start, image.shape))
    status, answer, method = solve(problem, run, method, start, layout.unpack)
    advice = None
    if status is Status.STALLED:
        advice = f"Rounding in {image.dtype} allows no less; raise tol"
        advice += ", or pass the image as float64." if image.dtype == "float32" else "."
    return run.finish(
        status,
        x=layout.unpack(answer.x),
        dual=layout.unpack_dual(answer.dual),
        fun=answer.sums.value,
        gap=answer.sums.gap,
        method=method,
        advice=advice,
        cls=Denoised,
        weight=weight,
    )


def _start(problem: Problem, layout: Layout, earlier: Result | None) -> tuple[Array, Array] | None:
    if earlier is None:
        return None
    shape = (len(layout.spatial_shape), *layout.shape)
    dual = layout.pack_dual(_checks.shaped("warm_start.dual", earlier.dual, shape))
    return problem.scaled(layout.pack(earlier.x), float), problem.scaled_dual(dual)
