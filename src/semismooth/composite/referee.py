"""Whether an iterate counts as a solution.

A small residual only shows that x solves a nearby problem, whose minimum may be far from this
one's. So before a residual decides, a few Newton steps try to refute it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._run import Run
from ..result import EPS, Array
from .certificate import ROUNDING, Certificate, Iterate, allowance, certify
from .problem import Problem
from .scales import Scales
from .subproblem import Subproblem
from .system import Systems
from .term import norm

_SMALL = 1000  # the unknowns up to which a factorisation is cheap beside any solve
_MOST_STEPS, _MOST_COSTLY_STEPS = 40, 3


class Finding(NamedTuple):
    error: float
    """The objective's error that a search has found."""
    is_complete: bool
    """Whether there is no more to find."""


class Referee:
    """Measures the iterates of one solve."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self.run = problem, run
        self.scales = Scales(problem, run.tol)
        self.systems = Systems(self.scales.units, run)
        self._gap_deadline = math.inf
        self._next_search, self._error = 0.0, 0.0

    def measure(self, iterate: Iterate, *, is_stuck: bool = False) -> Certificate:
        """The certificate. Once a method `is_stuck`, a search may also overrule it."""
        now, run = certify(self.problem, self.scales, iterate), self.run
        if now.doubt <= run.tol:
            # A gap cannot close if the minimum is 0, or if its bound is far too weak.
            self._gap_deadline = min(self._gap_deadline, 2 * run.nit + 20)
            if now.gap is None or (run.nit >= self._gap_deadline and now.gap > run.tol):
                return self.challenge(now)
        if is_stuck and now.mismatch <= run.tol < now.error:
            return self._overrule(now)
        return now

    def challenge(self, now: Certificate) -> Certificate:
        """Let the residual decide, raised to the error that a search finds."""
        run = self.run
        if now.iterate.size or run.nit >= self._next_search or run.limit():
            self._next_search = 1.25 * run.nit
            self._error = self._search(now).error
        if self._error == math.inf:
            return now._replace(gap=None, exclusion=math.inf, is_refuted=True)
        residual, is_refuted = max(now.residual, self._error), self._error > run.tol
        return now._replace(gap=None, residual=residual, doubt=residual, is_refuted=is_refuted)

    def _overrule(self, now: Certificate) -> Certificate:
        """Rounding can keep the residual and the gap large at a minimiser. A search is immune."""
        error, is_complete = self._search(now)
        if not (is_complete and max(error, EPS) <= self.run.tol):
            return now._replace(is_refuted=error > self.run.tol)
        residual = max(now.mismatch, error, EPS)
        return now._replace(gap=None, residual=residual, doubt=residual)

    def _search(self, now: Certificate) -> Finding:
        """The relative error of the value, from both sides. Infinite if nothing is feasible."""
        search = _Search(self, now)
        above = search.lower_point()
        below = search.feasible_point() if above.error <= search.allowed else above
        error = max(above.error, below.error) / search.allowed * self.run.tol
        return Finding(error, above.is_complete and below.is_complete)


class _Search:
    """Newton steps from an iterate, on subproblems with as little shift as rounding permits."""

    def __init__(self, referee: Referee, now: Certificate) -> None:
        self.problem, self.scales, self.systems = referee.problem, referee.scales, referee.systems
        self.now, self.x = now, now.iterate.x
        self.reach = norm(self.scales.units * self.x) + self.scales.least_length
        is_small = self.x.size <= _SMALL
        self.most_steps = _MOST_STEPS if is_small else _MOST_COSTLY_STEPS
        # A first-order method may have been chosen because a factor would not fit.
        self.products = None if is_small or now.iterate.size else max(50, referee.run.nit // 4)
        self.is_solved = True
        """Whether the last linear system was solved to its end."""
        self.zero = self._zero_level()
        self.allowed = max(referee.run.tol * abs(now.value), self.zero, 1e-300)
        """The error of the value that the tolerance admits."""

    def _zero_level(self) -> float:
        """What rounding makes of a value of 0, if the value is no more than that; else 0."""
        x, cost = self.x, self.problem.cost
        blur = 1e-13 * (np.abs(x) + self.reach / math.sqrt(x.size) / self.scales.units)
        blur *= min(1e3 * self.scales.length / self.reach, 1.0)  # x may have run away
        blur *= np.random.default_rng(0).choice([-1.0, 1.0], x.size)
        parts, levels = [float(cost @ x)], [float(np.abs(cost) @ np.abs(blur))]
        for term, pair in zip(self.problem.terms, self.now.iterate.pairs, strict=True):
            argument, move = term.argument(x), term.apply(blur)
            parts.append(term.finite_value(argument))
            rise = abs(term.finite_value(argument + move) - parts[-1])
            levels.append(rise + float(np.abs(pair.v) @ np.abs(move)))
        sizes = np.abs(parts)
        # A term that is steep, but 0, must not excuse an error in the others.
        level = sum(levels) if (sizes <= levels).all() else 1e-13 * sizes.sum()
        if abs(self.now.value) > level:
            return 0.0
        return level + 1e-13 * self.scales.least_slope * self.scales.least_length

    def _direction(self, inner: Subproblem) -> Array:
        arguments = inner.shift, inner.curvatures(), -inner.gradient, self.products
        solution = self.systems.solve_closely(*arguments)
        self.is_solved = solution.converged
        return solution.x

    def lower_point(self) -> Finding:
        """How far the value is above the least of the augmented Lagrangian, a lower bound."""
        inner = self._lagrangian()
        error, calm = abs(self._excess(inner)), 0
        for _ in range(self.most_steps):
            gradient = inner.gradient
            if error > self.allowed:
                return Finding(error, False)
            if calm == 2 or gradient @ (gradient / inner.shift) <= 0.1 * self.allowed:
                return Finding(error, calm < 2 or self.is_solved)
            direction = self._direction(inner)
            decrement, length = -float(gradient @ direction), inner.descend(direction)
            error += decrement * (0.5 if length == 1 else length)
            # What only the shift held back would go on, so it counts twenty times.
            error += 10 * length**2 * float(direction @ (inner.shift * direction))
            # One small step proves nothing: the curvature may end just beyond it.
            calm = calm + 1 if 0 < decrement <= 0.1 * self.allowed else 0
        return self._unsettled(error)

    def _unsettled(self, error: float) -> Finding:
        """Out of steps. After many of them that speaks against the iterate; after few it cannot."""
        return Finding(error + 2 * self.allowed * (self.most_steps == _MOST_STEPS), False)

    def _lagrangian(self) -> Subproblem:
        problem, scales, pairs = self.problem, self.scales, self.now.iterate.pairs
        # The envelopes round off about 1% of the value.
        pull = sum(
            norm(lengths * pair.v) ** 2
            for term, lengths, pair in zip(problem.terms, scales.row_lengths, pairs, strict=True)
            if not term.is_smooth
        )
        unit = scales.slope / scales.length
        sigma = (
            100 * pull / abs(self.now.value) if pull and self.now.value and not self.zero else unit
        )
        steps = [lengths**2 / sigma for lengths in scales.row_lengths]
        noise = np.abs(problem.cost) + sum(
            term.force_sizes(pair, step)
            for term, pair, step in zip(problem.terms, pairs, steps, strict=True)
        )
        # With this shift the gradient's rounding error gains 1% of what is allowed, and any
        # slope that is clearly more than rounding gains more than all of it.
        shift = noise.size * (10 * EPS * noise) ** 2 / self.allowed
        shift += EPS**2 * self.allowed * scales.metric / self.reach**2
        duals = [pair.v for pair in pairs]
        return Subproblem(problem.terms, problem.cost, self.x, duals, steps, shift)

    def _excess(self, inner: Subproblem) -> float:
        """The value less that of the augmented Lagrangian, at x."""
        total = 0.0
        for term, (z, v), old in zip(inner.terms, inner.pairs, inner.duals, strict=True):
            if not term.is_smooth:
                argument = term.argument(self.x)
                total += term.finite_value(argument) - term.finite_value(z)
                total -= float((v + old) @ (argument - z)) / 2
        return total

    def feasible_point(self) -> Finding:
        """How far the value is below that of a point that meets the constraints."""
        if self.now.infeasibility <= ROUNDING:
            return Finding(0.0, True)
        terms, x = self.problem.terms, self.x
        sets = [term for term in terms if term.is_set]
        steps = [allowance(t, self.scales, k, x) ** 2 for k, t in enumerate(terms) if t.is_set]
        weight, metric = 1e-8, self.scales.metric / self.reach**2
        inner = Subproblem(sets, 0 * x, x, [0 * term.b for term in sets], steps, weight * metric)
        for _ in range(self.most_steps):
            misses = zip(inner.pairs, steps, strict=True)
            if (square := sum(float(v @ (step * v)) for (_, v), step in misses)) <= ROUNDING**2:
                return Finding(self._rise(inner.change), True)
            if square > 1e3 * self.reach * norm(inner.pull / self.scales.units):
                return Finding(math.inf, True)  # by Farkas's lemma, for 1000 times as far
            direction = self._direction(inner)
            is_stalled = -float(inner.gradient @ direction) <= 1e-3 * square
            inner.descend(direction)
            if is_stalled and weight < 1e-24 and self.is_solved:
                return Finding(math.inf, True)
            if is_stalled and weight >= 1e-24:
                weight *= 1e-6
                inner.lower_shift(weight * metric)
        return self._unsettled(0.0)

    def _rise(self, change: Array) -> float:
        total = float(self.problem.cost @ change)
        for term in self.problem.terms:
            argument = term.argument(self.x)
            total += term.finite_value(argument + term.apply(change)) - term.finite_value(argument)
        return total
