"""The cases that need no iteration."""

from __future__ import annotations

import numpy as np

from ..._core import tv_line
from ...result import Array
from ..iterates import Answer
from .problem import Problem


def solve_trivial(problem: Problem) -> Answer | None:
    """The image itself if nothing pulls at it, or its mean if the weight is large enough."""
    tv, image = problem.tv, problem.image
    if problem.spread == 0 or not problem.user_tv.weight.any():
        return problem.answer(image.copy(), np.zeros(tv.dual_shape, image.dtype))
    # One pixel's excess over the mean must flow out through its own edges.
    capacity = float(tv.weight.max()) * sum(2 / step for step in tv.spacing)
    if tv.channels == 1 and capacity < problem.spread / 2:
        return None
    levelled = _levelling_flow(problem)
    return None if levelled is None else problem.certify(*levelled)


def _levelling_flow(problem: Problem) -> tuple[Array, Array] | None:
    """The mean, and a feasible p with ``G'p = h - mean`` if this construction finds one.

    It levels each line of the last axis, then the line means along the axis before, and so on.
    """
    tv = problem.tv
    means = [problem.image]
    for axis in range(len(tv.grid), 0, -1):
        means.insert(0, means[0].mean(axis=axis, keepdims=True, dtype=np.float64))
    flows, squares = [], np.zeros(())
    for axis, step in enumerate(tv.spacing):  # smallest first, so that most images leave early
        flow = np.cumsum(means[axis] - means[axis + 1], axis=axis + 1) * (step / problem.unit)
        np.moveaxis(flow, axis + 1, 0)[-1] = 0
        flows.append(np.broadcast_to(flow, tv.shape))
        squares = np.square(flow).sum(axis=0) + (squares if tv.isotropic else 0)
        if (np.sqrt(squares) > tv.weight).any():
            return None
    mean = (means[0] - problem.offset) / problem.unit
    return np.array(np.broadcast_to(mean, tv.shape), order="C"), np.array(flows, order="C")


def solve_line(problem: Problem) -> Answer:
    """The exact minimiser for one channel on one axis."""
    tv = problem.tv
    (step,) = tv.spacing
    weight = np.ascontiguousarray(np.broadcast_to(tv.weight / step, tv.grid))
    u, flow = tv_line.solve(problem.data(np.float64).ravel(), weight)
    return problem.certify(u.reshape(tv.shape), (step * flow).reshape(tv.dual_shape))
