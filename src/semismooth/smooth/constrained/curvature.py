"""Whether a stationary point is a minimiser: the curvature along the active constraints.

A quasi-Newton matrix is positive definite at a saddle too, and knows only the directions of its
steps. So the Hessian is measured, with few evaluations since only its tangent part counts.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ...operators.adapter import to_array
from ...result import EPS, Array, LinearMap
from ...steps.stopping import largest
from ..objective import is_finite
from ..unconstrained.directions import NewtonDirection
from ..unconstrained.valley import walks_back
from .lagrangian import AugmentedLagrangian, LagrangianPoint
from .sqp_model import SqpStep, lagrangian_gradient

_HELD = 1e-6  # of the objective's slope: a smaller multiplier does not hold x to its constraint
_DEPENDENT = 1e-9  # a singular value of rows of length 1
# Steps, relative to the unknowns' sizes: for differences of gradients, and of values.
_GRADIENT_PROBE, _VALUE_PROBE = 1e-7, 1e-4
_SOFT = 30  # times the probe and the typical curvature: truncation may explain a smaller one
_CLEAR = 1e3  # times its rounding error, for a curvature to count as positive
_BEND_OF_GRADIENTS, _BEND_OF_VALUES = 0.2, 0.02  # by which a parabola may miss, on the value probe
_WALK = 10.0 ** np.arange(-5, 1)  # the lengths at which a soft direction is looked along
_RETURNS = 12  # chord steps back onto the constraints
_ON_THEM = 1e-12  # a distance from them, relative to the unknowns' sizes
_WALLS = 1e3  # times the largest curvature: a penalty that keeps a valley's floor near them


class Curvature(NamedTuple):
    directions: Array
    """In columns. They are conjugate, and orthonormal in the units of the unknowns' sizes."""
    values: Array
    lower: LagrangianPoint | None
    """A feasible point that shows this one to be no minimiser."""


class TangentSpace:
    """The directions along the constraints that hold a point, each about as long as x.

    `slope` is the typical change of the objective over that length.
    """

    def __init__(self, point: LagrangianPoint, step: SqpStep, slope: float) -> None:
        self.point, self.multipliers, self.domain = point, step.multipliers, point.objective.domain
        self.constraints, sizes = point.objective.constraints, self.domain.sizes(point.x)
        is_free = np.abs(step.at_bounds) * sizes <= _HELD * slope
        if (box := self.domain.box) is not None:
            is_free &= box.lower < box.upper
        self._jacobian = to_array(point.jacobian)
        self._lengths = lengths = np.linalg.norm(self._jacobian * sizes, axis=1)
        is_equality = self.constraints.lower == self.constraints.upper
        self._holds = (is_equality | (abs(step.multipliers) * lengths > _HELD * slope)) & (
            lengths > 0
        )
        spread = np.diag(sizes)[:, is_free]
        left, values, right = np.linalg.svd(
            self._jacobian[self._holds] @ spread / lengths[self._holds, None]
        )
        rank = np.count_nonzero(values > _DEPENDENT)
        self.basis = spread @ right[rank:].T
        self._inverse = spread @ (right[:rank].T / values[:rank]) @ left[:, :rank].T
        terms = np.abs(point.values) + np.abs(self._jacobian) @ np.abs(point.x)
        self._noise = EPS * (abs(point.base.value) + float(np.abs(step.multipliers) @ terms))

    def curvature(self, gradient: LinearMap | None, tol: float) -> Curvature | None:
        """From the objective's `gradient`, or else from values. None if they leave a doubt."""
        point, basis = self.point, self.basis
        pulls = np.abs(point.base.gradient) + np.abs(self.multipliers) @ np.abs(self._jacobian)
        slope = largest(pulls @ np.abs(basis))
        if gradient is None:
            matrix, misses = self._by_values()
            probe, noise = _VALUE_PROBE, self._noise / _VALUE_PROBE**2
        else:
            columns = np.array([self._bend(gradient, z, _GRADIENT_PROBE) for z in basis.T])
            matrix, probe = (columns + columns.T) / 2, _GRADIENT_PROBE
            noise = EPS * (slope + largest(matrix)) / probe
        if not np.isfinite(matrix).all():
            return None
        values, vectors = np.linalg.eigh(matrix)
        doubt = max(_CLEAR * noise, _SOFT * probe * max(largest(values), slope))
        is_firm = values > doubt
        if is_firm.any():
            firm, curved = vectors[:, is_firm], values[is_firm]
            if gradient is None:  # this also checks the gradient, which came from differences
                is_parabola = largest(misses @ firm / curved) <= _BEND_OF_VALUES * probe
            else:
                is_parabola = self._bends_alike(gradient, firm, curved)
            if not is_parabola:
                return None
        soft = list((basis @ vectors[:, ~is_firm]).T)
        if soft and gradient is None and not point.base.gradient.any():
            return None  # differences of a coarsely rounded function vanish anywhere
        if self._has_lower_valley(soft, max(largest(values), slope), tol):
            return None
        soft += [np.mean(soft, axis=0)] if len(soft) > 1 else []
        margin = _CLEAR * self._noise + tol * tol * max(abs(point.base.value), largest(values))
        walks = (self._walk(way * direction, margin) for direction in soft for way in (1, -1))
        if (lower := next(filter(None, walks), None)) is None and values[0] < -doubt:
            return None  # weakly active constraints may bar the way down, or not
        # The walks vouch for the soft directions, in which noise must not look like a long step.
        values = np.where(is_firm, values, max(largest(values), slope, doubt))
        return Curvature(basis @ vectors[:, values > 0], values[values > 0], lower)

    def _way_inside(self, step: Array) -> float:
        """1 if this step keeps the bounds, -1 if its opposite does, and else NaN."""
        for way in 1.0, -1.0:
            if np.array_equal(self.domain.project(x := self.point.x + way * step), x):
                return way
        return np.nan

    def _bend(self, gradient: LinearMap, direction: Array, length: float) -> Array:
        """The Lagrangian's Hessian times a direction, in the basis, by a difference."""
        if np.isnan(length := length * self._way_inside(length * direction)):
            return np.full(self.basis.shape[1], np.nan)
        x = self.point.x + length * direction
        there = gradient(x) - self.constraints.pull(x, self.multipliers)
        return (there - lagrangian_gradient(self.point, self.multipliers)) @ self.basis / length

    def _bends_alike(self, gradient: LinearMap, vectors: Array, values: Array) -> bool:
        """Whether a much longer difference agrees, along a mixture in which all count alike."""
        roots, shares = np.sqrt(values), np.linspace(1, 2, len(values))
        shares /= np.linalg.norm(shares / roots)
        found = self._bend(gradient, self.basis @ vectors @ (shares / roots), _VALUE_PROBE)
        miss = np.linalg.norm(found @ vectors / roots - shares)
        return bool(miss <= _BEND_OF_GRADIENTS * np.linalg.norm(shares))

    def _rise(self, new: LagrangianPoint) -> float:
        """Of the Lagrangian."""
        old = self.point
        return new.base.value - old.base.value - float(self.multipliers @ (new.values - old.values))

    def _by_values(self) -> tuple[Array, Array]:
        """Second differences, and by how much their slopes miss the gradient's."""
        point, size = self.point, self.basis.shape[1]
        lengths = _VALUE_PROBE * np.array(
            [self._way_inside(2 * _VALUE_PROBE * z) for z in self.basis.T]
        )
        second, steps = np.full((size, size), np.nan), (lengths * self.basis).T
        if np.isnan(lengths).any():
            return second, lengths

        def rise(step: Array) -> float:
            return self._rise(point.objective.at(self.domain.project(point.x + step)))

        rises = np.array([rise(step) for step in steps])
        for i, j in itertools.combinations_with_replacement(range(size), 2):
            second[i, j] = second[j, i] = rise(steps[i] + steps[j]) - rises[i] - rises[j]
        misses = (
            rises - second.diagonal() / 2 - steps @ lagrangian_gradient(point, self.multipliers)
        )
        return second / np.outer(lengths, lengths), misses / lengths

    def _walk(self, direction: Array, margin: float) -> LagrangianPoint | None:
        """The lowest point along the constraints before the value rises, if it is clearly lower."""
        best, least = None, 0.0
        for length in _WALK:
            new = self._returned(self.point.x + length * direction)
            if new is None or not (rise := self._rise(new)) <= least + margin:
                break
            if rise < least - margin:
                best, least = new, rise
        return best if best is not None and is_finite(best) else None

    def _has_lower_valley(self, directions: list[Array], curvature: float, tol: float) -> bool:
        """Whether the augmented Lagrangian is lower along their valleys, or off a plateau."""
        if not (directions and curvature):
            return False
        base, values = self.point.base, self.point.values
        merit = AugmentedLagrangian(
            base.objective, self.constraints, _WALLS * curvature, self.multipliers
        )
        merit.weights = np.where(self._lengths > 0, self._lengths, 1.0) ** -2.0
        start = merit.combine(base, values)
        level = start.value - tol * abs(start.value) - _CLEAR * self._noise
        return any(new.value < level for new in walks_back(start, directions, NewtonDirection))

    def _returned(self, x: Array) -> LagrangianPoint | None:
        """The point near x that is on the active constraints; None if it violates another."""
        holds, merit = self._holds, self.point.objective
        for _ in range(_RETURNS):
            values = self.constraints.values(x := self.domain.project(x))
            distances = (values - self.point.values)[holds] / self._lengths[holds]
            if not largest(distances) < 1:
                return None
            if largest(distances) <= _ON_THEM:
                allowed = np.abs(self.point.excess) + _ON_THEM * self._lengths
                is_feasible = (np.abs(self.constraints.violation(values)) <= 2 * allowed).all()
                return merit.combine(merit.base.at(x), values) if is_feasible else None
            x = x - self._inverse @ distances
        return None
