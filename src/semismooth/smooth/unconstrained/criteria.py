"""When to stop."""

from __future__ import annotations

import math

import numpy as np

from ... import linalg
from ...operators.adapter import to_array
from ...result import EPS, Array, LinearMap, Result
from ...steps.stopping import gill_murray_wright, largest, ratio
from ..objective import SmoothPoint, is_finite
from .descent import Criterion, Verdict
from .directions import NewtonDirection, first_length, restricted
from .refutation import (
    SLACK,
    SMALL,
    LowerPointSearch,
    is_on_plateau,
    is_worth_a_search,
    newton_directions,
)
from .steppers import free_entries, free_gradient

_COARSE = 1e-11  # a relative rounding of the value that float64 does not explain


def projected_gradient(point: SmoothPoint, length: float | None = None) -> Array:
    """``(x - P(x - length g)) / length``, which vanishes at a minimiser over the domain."""
    domain, gradient = point.objective.domain, point.gradient
    if domain.region is None or (domain.box is not None and length is None):
        return free_gradient(point)
    length = length or 1e-2 * first_length(point, gradient)
    ahead = point.x - length * gradient
    landed = domain.project(ahead)
    return np.where(landed == ahead, gradient, (point.x - landed) / length)


def is_creeping(point: SmoothPoint, previous: SmoothPoint | None, tol: float) -> bool:
    """Whether the last step did next to nothing, as happens when differences are too coarse."""
    return previous is not None and (
        largest(point.x - previous.x) <= tol * largest(point.x)
        and previous.value - point.value <= max(tol, 1e-3) * abs(point.value)
    )


def earlier_fall(start: SmoothPoint, warm_start: Result | None) -> float:
    """How far the value fell in the solve that this one resumes, if it does resume one."""
    if warm_start is None or warm_start.fun != start.value or not len(warm_start.history):
        return 0.0
    return float(warm_start.history.value[0]) - start.value


class GradientTolerance(Criterion):
    """The projected gradient, relative to the one at the start."""

    def __init__(self, start: SmoothPoint, tol: float) -> None:
        self.tol, self.first_value = tol, start.value
        self.first_slope = largest(projected_gradient(start)) if is_finite(start) else math.nan

    def slope(self, point: SmoothPoint) -> float:
        return ratio(largest(projected_gradient(point)), self.first_slope)

    def measure(self, point: SmoothPoint, previous: SmoothPoint | None) -> Verdict:
        if is_creeping(point, previous, 1e-8):
            point = point.objective.sharpen(point) or point
        return Verdict(self.slope(point), point)


class GillMurrayWright(GradientTolerance):
    """The rules of Gill, Murray and Wright, with scales from the problem in place of their 1."""

    def measure(self, point: SmoothPoint, previous: SmoothPoint | None) -> Verdict:
        change = step = 1.0
        if previous is not None:
            scale = max(abs(point.value), 1e-3 * (self.first_value - point.value))
            change = ratio(abs(previous.value - point.value), scale)
            step = largest(point.x - previous.x) / point.objective.domain.extent(point.x)
        slope, point = super().measure(point, previous)
        return Verdict(gill_murray_wright(change, step, slope), point)


class NewtonStepCriterion(GradientTolerance):
    """The distance to the minimiser that Newton's model predicts.

    With d the Newton step, the error is the smaller of ``|d| / |x|`` and ``sqrt(g'd / |f|)``. As x
    may hold an offset, the first counts only after a stall, or if g'd is small beside the decrease
    so far, which is at least `fall`. Conjugate gradients find d only when the gradient or the last
    step is small; in between, the error is taken to follow the gradient. A saddle point does not
    pass, nor a point that a `LowerPointSearch` improves on.
    """

    def __init__(
        self, start: SmoothPoint, tol: float, *, at_once: bool = False, fall: float = 0.0
    ) -> None:
        super().__init__(start, tol)
        self._least_fall = fall
        self._per_slope, self._look_below = 1.0, math.inf if at_once else tol
        self._iterations = self._next_look = 0
        self._next_survey, self._rescues = 30, 3

    def fall(self, point: SmoothPoint) -> float:
        return max(self.first_value - point.value, self._least_fall, 0.0)

    def final_tol(self, point: SmoothPoint) -> float:
        """The error below which this point would be returned as a success; 0 if none."""
        return self.tol

    def measure(self, point: SmoothPoint, previous: SmoothPoint | None) -> Verdict:
        self._iterations += 1
        is_slow = previous is not None and previous.value - point.value <= 1e-6 * abs(point.value)
        if is_slow and self._iterations >= self._next_survey:  # differences may be at fault
            self._next_survey = 2 * self._iterations
            point.objective.forget()
            point = point.objective.sharpen(point) or point
        slope = self.slope(point)
        settled = is_creeping(point, previous, self.tol)
        if slope > self._look_below and not (settled and self._iterations >= self._next_look):
            return Verdict(max(self._per_slope * slope, 2 * self.tol), point)
        self._next_look = 2 + self._iterations * 5 // 4
        verdict = self.final(point.objective.sharpen(point) or point, stalled=False)
        self._per_slope = min(verdict.residual, 1.0) / (slope or 1.0)
        self._look_below = slope * max(ratio(self.tol, verdict.residual), 1e-3)
        return verdict

    def final(self, point: SmoothPoint, *, stalled: bool) -> Verdict:
        if not is_finite(point):
            return Verdict(math.inf, point)
        gradient = projected_gradient(point)
        probe = np.random.default_rng(0).standard_normal(gradient.size)
        free = free_entries(point)
        probe = probe if free is None else probe * free
        along = gradient if gradient.any() else probe
        stiffness = ratio(largest(_hessian_product(point)(along / (largest(along) or 1.0))), 1.0)
        if stiffness == math.inf:
            return Verdict(math.inf, point)
        error, final_tol = self._error(point, stiffness, stalled), self.final_tol(point)
        extent = point.objective.domain.extent(point.x)
        is_saddle = error == math.inf and largest(gradient) <= 1e-4 * stiffness * extent
        search, lower = LowerPointSearch(point, final_tol or self.tol, self.fall(point)), None
        if error <= self.tol or is_saddle:
            lower = search.along(_negative_curvature(point, probe, stiffness))
        # A search also rescues a stalled method, but must not creep on with a wrong gradient.
        is_rescue = stalled and error > final_tol > 0 and self._rescues > 0
        self._rescues -= is_rescue
        if lower is None and (error <= final_tol or is_rescue) and is_worth_a_search(point):
            lower = search.by_steps(newton_directions(point))
            if lower is None and (error <= final_tol or is_saddle):
                lower = search.along_axes() or search.along_valleys(NewtonDirection)
        if lower is None and error <= final_tol:
            # Differences of a coarsely rounded function vanish by chance, far from any minimiser.
            hidden = ratio(point.resolution(), max(abs(point.value), self.fall(point)))
            error = max(error, math.sqrt(hidden)) if hidden > _COARSE else error
        return self.verdict(error, point, lower)

    def verdict(self, error: float, point: SmoothPoint, lower: SmoothPoint | None) -> Verdict:
        """The error of a point, unless a search has found a lower one or had nothing to go by."""
        if lower is None:
            return Verdict(math.inf if self.is_blind(point) else error, point)
        self._next_look = 0
        point.objective.forget()
        return Verdict(math.inf, lower)

    def is_blind(self, point: SmoothPoint) -> bool:
        return is_on_plateau(point)

    def _error(self, point: SmoothPoint, stiffness: float, stalled: bool) -> float:
        domain, size = point.objective.domain, largest(point.x)
        length = 1 / stiffness if stiffness else first_length(point, point.gradient)
        gradient, product, precondition = _reduced_system(point, length)
        # Less than |f| counts while f has not fallen that far, so that a constant does no harm;
        # and more where f approaches 0.
        fall = max(self.first_value - point.value, 0.0)
        scale = abs(point.value) if stalled else min(abs(point.value), fall)
        span = max(size, domain.reach)
        scale = max(scale, (1.0 if stalled else 1e-8) * min(fall, stiffness * span * span))

        def error(step: Array) -> float:
            decrease = abs(float(gradient @ step))
            relative = ratio(largest(step), size)
            relative = max(relative, largest(step / domain.yardsticks(point.x, self.tol)))
            if not stalled:
                relative = max(relative, math.sqrt(ratio(decrease, self.fall(point))) / SLACK)
            return min(relative, math.sqrt(ratio(decrease, scale)))

        norm = float(np.linalg.norm(gradient))
        noise = point.gradient_error + EPS * stiffness * float(np.linalg.norm(point.x))
        if size > 1e6 * domain.reach and noise > 1e-3 * self.first_slope and fall:
            return math.inf  # so far out that rounding hides any slope
        if not norm:
            return 0.0
        for damping in stiffness * np.array([0, 1e-8, 1e-5]):
            solution = linalg.conjugate_gradient(
                lambda v, damping=damping: product(v) + damping * v,  # type: ignore[misc]
                gradient,
                precondition=precondition,
                rtol=min(max(1e-3 if gradient.size > 50 else 1e-8, 3 * noise / norm), 0.5),
                max_iter=min(2 * gradient.size, max(50, self._iterations // 2)),
                stop=lambda step: error(step) > 1e3 * self.tol,
            )
            if not solution.indefinite:
                return error(solution.x)
        return math.inf


def _hessian_product(point: SmoothPoint) -> LinearMap:
    """For few unknowns by the matrix, whose columns have each their own step of difference."""
    if point.x.size > SMALL:
        return point.hessian_product
    return to_array(point.kept_hessian).__matmul__


def _reduced_system(point: SmoothPoint, length: float) -> tuple[Array, LinearMap, LinearMap | None]:
    """The projected gradient, and the Hessian along the face of the set with its preconditioner."""
    region, gradient = point.objective.domain.region, projected_gradient(point, length)
    if region is None:
        return gradient, _hessian_product(point), point.preconditioner()
    try:
        tangent = region.prox_jacobian(point.x - length * point.gradient)
    except NotImplementedError:
        tangent = np.ones(gradient.size)

    def along(vector: Array) -> Array:
        return tangent * vector if len(tangent.shape) == 1 else tangent @ vector

    def split(apply: LinearMap, across: float) -> LinearMap:
        return lambda v: along(apply(along(v))) + across * (v - along(v))

    precondition = point.preconditioner()
    product = split(_hessian_product(point), 1 / length)
    return gradient, product, None if precondition is None else split(precondition, length)


def _negative_curvature(point: SmoothPoint, probe: Array, stiffness: float) -> list[Array]:
    """A direction of negative curvature, if a few conjugate gradients meet any."""
    tried = [probe]
    product = restricted(_hessian_product(point), free_entries(point))

    def shifted(vector: Array) -> Array:
        assert product is not None
        tried[0] = vector
        return product(vector) + 1e-6 * stiffness * vector

    solution = linalg.conjugate_gradient(shifted, probe, max_iter=min(probe.size, 10))
    return tried if solution.indefinite else []


CRITERIA = {"gradient": GradientTolerance, "gill-murray-wright": GillMurrayWright}
