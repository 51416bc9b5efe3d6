"""Checks of the directions that prove that a problem has no solution."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..functions import SmoothFunction
from ..functions.losses import LinearLoss
from ..functions.magnitudes import Magnitudes
from ..result import Array, Status
from .certificate import NOISE, largest_ratio, without_noise
from .problem import Problem
from .term import Term, norm

_FAR = 2.0**300  # beside this no bound or offset counts, and its square does not overflow
_REACH = 1e10
"""A proof must exclude every point up to this many times the size of the data, or be exact."""
_EXACT = 1e-14


class NoSolution(NamedTuple):
    status: Status
    proof: Array
    """Multipliers that contradict each other, or a ray."""


def infeasibility_proof(problem: Problem, duals: list[Array]) -> Array | None:
    """Multipliers of the constraints in f that no point can meet (Farkas), if `duals` are such.

    They are normals y of the sets with ``A'y = 0`` and ``support(y) + <b, y> < 0``, where a
    constraint in g counts as one more set.
    """
    terms, ones = problem.terms[1:], np.ones(problem.size)
    y = np.concatenate([_normal(term, v) for term, v in zip(terms, duals, strict=True)])
    y /= np.abs(y).max() or 1.0  # those of a feasible problem fade until their products underflow
    rows = [term.row_sizes(ones) + _least_bounds(term) for term in terms]
    sizes = np.abs(y) * np.concatenate(rows)
    for is_kept in itertools.chain([True], without_noise(sizes)) if sizes.any() else ():
        if _is_contradiction(problem, [part.ravel() for part in problem.split_dual(y * is_kept)]):
            return y * is_kept
    return None


def _least_bounds(term: Term) -> Array | float:
    """The size of the point of a term's set that is nearest to 0: a row may have nothing else."""
    return np.abs(term.split(0 * term.b, 1.0).z) if term.is_set else 0.0


def _normal(term: Term, v: Array) -> Array:
    """The nearest direction in which the term's set ends; 0 if it is no set."""
    top = np.abs(v).max()
    return term.split(v / top * _FAR, 1.0).v / _FAR * top if term.is_set and top else 0 * v


def _is_contradiction(problem: Problem, duals: list[Array]) -> bool:
    g, *terms = problem.terms
    pull = sum(term.adjoint(y) for term, y in zip(terms, duals, strict=True))
    parts = (t.magnitudes.of_columns(np.abs(y)) for t, y in zip(terms, duals, strict=True))
    sizes = sum(parts, np.zeros(problem.size))
    own = _normal(g, -pull * (np.abs(pull) > _EXACT * sizes))
    support = size = 0.0
    for term, y in zip(problem.terms, [own, *duals], strict=True):
        if y.any():
            top = np.abs(y).max()
            support += term.conjugate(y) + float(y @ term.b)
            size += float(np.abs(y) @ (np.abs(term.split(y / top * _FAR, 1.0).z) + np.abs(term.b)))
    return support < 0 and _is_convincing(largest_ratio(np.abs(pull + own), sizes), -support / size)


def unboundedness_proof(problem: Problem, direction: Array, units: Array) -> Array | None:
    """A direction in which the objective falls for ever, if `direction` is one."""
    if not 0 < (top := np.abs(direction).max()) < math.inf:
        return None
    for is_kept in itertools.chain([True], without_noise(np.abs(direction / units))):
        ray = direction * is_kept / top
        slope, size, error = (
            float(problem.cost @ ray),
            float(np.abs(problem.cost) @ np.abs(ray)),
            0.0,
        )
        for term in problem.terms:
            own_slope, own_size, own_error = _recession(term, ray)
            slope, size, error = slope + own_slope, size + own_size, max(error, own_error)
        if slope < 0 and _is_convincing(error, -slope / size):
            return ray
    return None


def _recession(term: Term, ray: Array) -> tuple[float, float, float]:
    """A term's final slope along a ray, the size of its terms, and how far it is from linear."""
    image, sizes = term.apply(ray), term.magnitudes.of_rows(np.abs(ray))
    image = image * (np.abs(image) > _EXACT * sizes)
    if term.is_set:
        return 0.0, 0.0, largest_ratio(np.abs(_normal(term, image)), sizes)
    if isinstance(loss := term.function, LinearLoss):  # its Hessian would square the condition
        image, sizes = loss.linear.apply(image), Magnitudes(loss.linear).of_rows(sizes)
        image = image * (np.abs(image) > _EXACT * sizes)
        slope = float(loss.row_value(image * _FAR).sum()) / _FAR
        return slope, slope, 0.0
    if isinstance(term.function, SmoothFunction) and term.function.is_quadratic:
        here, there = term.tangent(0 * image), term.tangent(image * _FAR)
        bend, bend_sizes = np.abs(there.v - here.v), term.slope_sizes(there, sizes * _FAR)
        return float(here.v @ image), float(np.abs(here.v) @ sizes), largest_ratio(bend, bend_sizes)
    slope = term.value(image * _FAR) / _FAR if norm(image) else 0.0
    return slope, abs(slope), 0.0


def _is_convincing(error: float, margin: float) -> bool:
    """Both are relative to the size of their terms."""
    return margin > NOISE and error <= _EXACT + margin / _REACH
