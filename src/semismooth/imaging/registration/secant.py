"""Gauss-Newton steps whose matrix learns its scale from the steps before."""

from __future__ import annotations

import abc
from typing import Protocol, cast

import numpy as np

from ...result import Array
from ...smooth.objective import SmoothObjective, SmoothPoint
from ...smooth.unconstrained.directions import DescentDirection

_LEAST_SCALE = 0.1
_CHANGE = 0.4, 2.5  # the limits of the factor that one step puts on the scale
_PARALLEL = 0.7  # the squared cosine from which the plane of two steps is too thin to trust


class ScaledObjective(SmoothObjective):
    """A distance plus a quadratic prior, with a factor on the distance's Gauss-Newton matrix."""

    curvature_scale = 1.0

    @abc.abstractmethod
    def prior_curvature(self, step: Array) -> float:
        """``step' H step`` for the prior's Hessian H."""

    def sharpen(self, point: SmoothPoint) -> None:
        return None


class _LinearizedPoint(Protocol):
    gauss_newton_step: Array


class PlainGaussNewton(DescentDirection):
    """The Gauss-Newton step that the point solves for itself. A map has no bounds to heed."""

    def propose(self, point: SmoothPoint, gradient: Array, free: Array | None) -> Array:
        return cast(_LinearizedPoint, point).gauss_newton_step


class SecantGaussNewton(PlainGaussNewton):
    """Sets that factor so that the model had the true curvature along the last step.

    The matrix counts every edge of the moving image as if the reference had it too, and not what a
    fitted gain or offset takes up. For unlike images it is thus several times too stiff: the steps
    creep, and promise too little to judge convergence by.
    """

    def __init__(self, objective: ScaledObjective) -> None:
        super().__init__()
        self.objective = objective
        self._last: tuple[Array, Array] | None = None

    def propose(self, point: SmoothPoint, gradient: Array, free: Array | None) -> Array:
        step = super().propose(point, gradient, free)
        if self._last is not None:
            step = _with_momentum(step, gradient, *self._last)
        self._modelled = -float(gradient @ step) / (float(step @ step) or 1.0)
        return step

    def restart(self) -> None:
        self._last = None

    def update(self, moved: Array, change: Array) -> None:
        self._last = moved, change
        prior = self.objective.prior_curvature(moved)
        modelled = self._modelled * float(moved @ moved) - prior
        if modelled > 0:
            factor = float(np.clip((float(moved @ change) - prior) / modelled, *_CHANGE))
            scale = factor * self.objective.curvature_scale
            self.objective.curvature_scale = min(max(scale, _LEAST_SCALE), 1.0)


def _with_momentum(step: Array, gradient: Array, moved: Array, change: Array) -> Array:
    """The model's minimum in the plane of this step and the last, whose curvature is known.

    This makes the steps conjugate (Stoer and Yuan), which speeds up the motions that the matrix
    holds back most.
    """
    ahead, behind = -float(gradient @ step), -float(gradient @ moved)
    across, along = float(change @ step), float(change @ moved)
    if across**2 > ahead * along > 0:  # the last step alone shows that this one overshoots
        return ahead * along / across**2 * step
    if not across**2 < _PARALLEL * ahead * along:
        return step
    share = (behind - across) / (along - across**2 / ahead)
    return (1 - share * across / ahead) * step + share * moved
