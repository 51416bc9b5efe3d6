"""The two parts of denoise that live here: its l1 fidelity, and the methods of Rust (2017)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._run import Run
from ...result import Array, Status
from ..certified import Outcome, Start
from ..denoising.problem import Problem
from ..iterates import Answer
from ..report import METHODS
from ..tv import TotalVariation
from .pointwise import Absolute
from .search import Search, certified

Unpack = Callable[[Array], Array]


def solve_l1(
    image: Array, tv: TotalVariation, run: Run, method: str, start: Start, unpack: Unpack
) -> Outcome:
    """Minimise ``|x - image|_1 + TV(x)`` by any method of denoise."""
    user = Absolute.of(tv, image)
    if method in METHODS:
        return Search(user, image.dtype, run, method).finish(start, unpack)
    model, units = user.normalized()

    def restore(change: Array) -> Array:
        return user.feasible((image + units.unit * change).astype(image.dtype))

    def answer(change: Array, p: Array) -> Answer:
        return certified(user, restore(change), (p * units.dual).astype(image.dtype))

    if start is not None:
        start = units.scale(start[0]) - model.h, start[1] / units.dual
    return _as_problem(
        "l1",
        model.h,
        model.tv,
        units.height,
        run,
        method,
        start,
        answer,
        lambda d: unpack(restore(d)),
    )


def solve_general(
    image: Array, tv: TotalVariation, run: Run, method: str, start: Start, unpack: Unpack
) -> Outcome:
    """Minimise ``|x - image|^2 / 2 + TV(x)`` by "ssn", "ssn-symmetric" or "levenberg-marquardt"."""
    problem = Problem(image, tv)
    h = problem.data(np.float64)
    if start is not None:
        start = problem.scaled(start[0], float) - h, problem.scaled_dual(start[1])
    return _as_problem(
        "l2",
        h,
        problem.tv,
        problem.unit**2,
        run,
        method,
        start,
        lambda change, p: problem.certify(h + change, p),
        lambda change: unpack(problem.restore(h + change)),
    )


def _as_problem(
    fidelity: str,
    h: Array,
    tv: TotalVariation,
    height: float,
    run: Run,
    method: str,
    start: Start,
    answer: Callable[[Array, Array], Answer],
    show: Unpack,
) -> Outcome:
    """Solve for the change of `h` as a composite problem, in the solvers' units."""
    from ... import composite, functions, operators
    from ...composite.solver import Search as GeneralSearch

    gradient = operators.Gradient(tv.shape, tv.spacing, axes=range(1, h.ndim))
    labels = np.empty(tv.dual_shape, np.intp)
    sets = len(tv.groups(labels))
    tv.groups(labels)[...] = np.arange(sets * tv.pixels).reshape(sets, 1, -1)
    weight = np.broadcast_to(tv.weight, (sets, *tv.grid))
    fit = functions.L1() if fidelity == "l1" else functions.SquaredDistance()
    problem = composite.Problem(
        fit, functions.GroupL21(weight, groups=labels), gradient, -gradient.apply(h)
    )
    x, p = start or (None, None)
    status, best, _ = GeneralSearch(problem, run, method, height=height).finish(
        x, p, lambda change: show(change.reshape(tv.shape))
    )
    dual = best.dual.reshape(tv.dual_shape)
    for axis, component in enumerate(dual):
        np.moveaxis(component, axis + 1, 0)[-1] = 0
    result = answer(best.iterate.x.reshape(tv.shape), dual)
    if result.sums.gap <= run.tol:
        return Outcome(Status.CONVERGED, result, method)
    return Outcome(Status.STALLED if status is Status.CONVERGED else status, result, method)
