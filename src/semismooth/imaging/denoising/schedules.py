"""The step sizes of the sweeps, and how fast the gap falls under them.

The sweeps are a damped wave. A large primal step tau damps fine detail, a small one lets the dual
flow across wide flat regions, and the error of the image itself is in proportion to tau.
"""

from __future__ import annotations

import abc
import math

import numpy as np

from ...result import Array
from ..iterates import Sums
from ..tv import TotalVariation

FIRST_ROUND = 24
# With an extrapolation e in place of 1, the linearised sweep is stable for tau sigma |G|^2 up to
# (4 + 2 tau) / (1 + 2 e). These two need about 0.6 times the sweeps of (1, 1).
_EXTRAPOLATION, _STEP_PRODUCT = 0.3, 2.4
_OPENING_GAP = 3e-3  # after the first round, on a typical image
_LEAST_GAP = 1e-17
_POWER = 4
_BEST_ODDS = 0.2  # of the imbalance to the rest of the gap, at the end of a cycle
_MOST_GROWTH = 4  # of the count in one cycle; a forecast further ahead is too rough
_SHORT = 100  # sweeps, up to which the forecast is close


def _rows(tv: TotalVariation, tau: Array, extrapolation: Array, product: Array) -> Array:
    """Steps as the kernel reads them, for ``tau sigma |G|^2 = product``."""
    return np.column_stack([tau / (1 + tau), extrapolation, product / (tv.squared_norm * tau)])


def constant_steps(tv: TotalVariation, tau: float, count: int) -> Array:
    """`count` equal steps, as in Chambolle and Pock's Algorithm 1."""
    return _rows(tv, *(np.full(count, value) for value in (tau, _EXTRAPOLATION, _STEP_PRODUCT)))


class Schedule(abc.ABC):
    """The steps from a start with this `gap`, round by round. `count` sweeps have been made."""

    def __init__(self, tv: TotalVariation, gap: float) -> None:
        self.tv, self.gap, self.count = tv, gap, 0
        self.tau = min(max(gap, _LEAST_GAP), 1.0) ** (1 / 3)
        self.aim = gap
        """The gap that the arithmetic of the next round must resolve."""
        self.rate = math.inf
        """The gap last fell like ``count ** -rate``."""

    @property
    def is_settled(self) -> bool:
        """Whether the last iterate is as good as this many sweeps can give."""
        return True

    @abc.abstractmethod
    def sweeps_to(self, goal: float) -> float:
        """How many more sweeps the gap will take to reach `goal`."""

    @abc.abstractmethod
    def steps(self, goal: float, most: float, first: int = FIRST_ROUND) -> Array:
        """Up to the next point worth measuring. The sweeps may have to end after `most`."""

    @abc.abstractmethod
    def note(self, made: int, sums: Sums) -> None:
        """Take in the outcome of the first `made` of these steps."""

    def _observe(self, count: float, before: float, gap: float) -> bool:
        """Take in the `gap` after `count` sweeps. Returns whether it gave a new rate."""
        telling = before >= 2 * FIRST_ROUND and count >= 1.25 * before and min(self.gap, gap) > 0
        if telling:
            self.rate = math.log(self.gap / gap) / math.log(count / before)
        self.gap = gap
        return telling


class Steady(Schedule):
    """After Chambolle and Pock's Algorithm 2. Every iterate is about as good as the last one."""

    _expected_rate = 3.0

    def sweeps_to(self, goal: float) -> float:
        return max(self.count, 1) * (max(self.gap / goal, 1.0) ** (1 / self._expected_rate) - 1)

    def steps(self, goal: float, most: float, first: int = FIRST_ROUND) -> Array:
        wanted = min(1.02 * self.sweeps_to(goal), max(2 * FIRST_ROUND, self.count / 2))
        length = max(wanted, 4, self.count / 16) if self.count else first
        taus = [self.tau]
        for _ in range(math.ceil(min(length, most))):
            # Any gamma up to the strong convexity 1 converges. 1/2 is fastest early, and 1/4 late.
            gamma = 0.25 + 0.25 * taus[-1] / (taus[-1] + 0.02)
            taus.append(taus[-1] / math.sqrt(1 + 2 * gamma * taus[-1]))
        self._taus = tau = np.array(taus)
        theta = tau[1:] / tau[:-1]
        return _rows(self.tv, tau[:-1], _EXTRAPOLATION * theta, _STEP_PRODUCT / theta)

    def note(self, made: int, sums: Sums) -> None:
        if self._observe(self.count + made, self.count, sums.gap):
            self._expected_rate = (self._expected_rate + min(max(self.rate, 1.5), 4.0)) / 2
        self.count, self.tau, self.aim = self.count + made, float(self._taus[made]), sums.gap


class Annealed(Schedule):
    """Cycles from a large tau to a tiny one, each planned for a gap. Only their ends are good.

    On photographs, drawings and volumes alike, the sweeps that a gap takes grow like the fourth
    power of its `_digits`. The constants are fitted to such images, with weights up to 1.5.
    """

    def __init__(self, tv: TotalVariation, gap: float) -> None:
        super().__init__(tv, gap)
        self._done = FIRST_ROUND * _growth(_OPENING_GAP, gap) if gap < _OPENING_GAP else 0.0
        """The sweeps before this cycle, with those that a warm start is worth."""
        self._warmth = 1.0
        self._cycle, self._at = np.empty((0, 3)), 0
        self._stops: list[int] = []

    @property
    def is_settled(self) -> bool:
        return not self._at

    def sweeps_to(self, goal: float) -> float:
        return max(self._done, 1) * max(_growth(self.gap, goal) - 1, 0)

    def steps(self, goal: float, most: float, first: int = FIRST_ROUND) -> Array:
        if self.is_settled and self._done:
            self._plan(goal, math.ceil(most))
        elif self.is_settled:
            self._open(goal, min(first, math.ceil(most)))
        stop = next(stop for stop in self._stops if stop > self._at)
        return self._cycle[self._at : min(stop, self._at + math.ceil(most))]

    def note(self, made: int, sums: Sums) -> None:
        self.count, self._at = self.count + made, self._at + made
        if self._at:
            self.tau = 1 / (1 / float(self._cycle[self._at - 1, 0]) - 1)
        if self._at < len(self._cycle):
            return
        self._observe(self._done + self._at, self._done, sums.gap)
        self._done, self._at = self._done + self._at, 0
        # A colder end shrinks the image's part of the gap, and swells the dual's imbalance.
        if sums.difference > sums.imbalance:
            odds = sums.imbalance / (sums.difference - sums.imbalance) / _BEST_ODDS
            self._warmth = min(max(self._warmth * math.sqrt(min(max(odds, 0.3), 30)), 0.5), 16)

    def _open(self, goal: float, length: int) -> None:
        """From the noisy image, tau falls like 1 / count. A long round goes on with a cycle."""
        opening = length if length < 2 * FIRST_ROUND else FIRST_ROUND
        progress = np.arange(1, opening + 1) / opening
        tau = (6 - 3.6 * progress) / (np.arange(opening) + 3.5)
        self._cycle, self._stops = self._longest(tau, 0.25 * progress**2), [length]
        if opening < length:
            self.aim = goal
            self._cycle = np.vstack([self._cycle, self._annealing(opening, length - opening, goal)])

    def _plan(self, goal: float, most: int) -> None:
        """A cycle that is short beside the work before it gains little.

        So the last one has a margin, and is measured on the way in case it is not needed.
        """
        short = self._done + self.sweeps_to(goal) < _SHORT
        margin, least = (1.03, 1.3) if short else (1.4, 1.6)
        growth = max(margin * _growth(self.gap, goal), least)
        cycles = math.ceil(math.log(growth, _MOST_GROWTH))
        length = min(math.ceil(self._done * (growth ** (1 / cycles) - 1)), most)
        aim = 10 ** max(2 - _digits(self.gap) * (1 + length / self._done) ** (1 / _POWER), -16)
        self._cycle, self.aim = self._annealing(self._done, length, aim), max(aim, goal)
        if self.count and length < self._done / 4:  # too near a limit to cool down again
            self._cycle = constant_steps(self.tv, self.tau, length)
        shares = (0.6, 0.72, 0.85, 1) if cycles == 1 and not short else (1,)
        self._stops = [math.ceil(share * length) for share in shares]

    def _annealing(self, done: float, length: int, aim: float) -> Array:
        """The logarithm of tau falls along an S. A smaller aim needs more damping, and less tau."""
        progress, depth = np.arange(1, length + 1) / length, max(-math.log10(aim), 1) / 6
        hot = (37 if self.tv.isotropic else 74) * depth**2.5 / (done + length)
        cold = min(7 * self._warmth * aim**0.25 * (done + length) / length**2, hot / 2)
        tau = hot * (cold / hot) ** (progress**2 * (3 - 2 * progress))
        return self._longest(tau, 0.8 / _digits(aim) * progress**2)

    def _longest(self, tau: Array, extrapolation: Array) -> Array:
        """With dual steps at the limit of stability. Extrapolation costs length, but damps."""
        return _rows(self.tv, tau, extrapolation, 0.98 * (4 + 2 * tau) / (1 + 2 * extrapolation))


def _digits(gap: float) -> float:
    """The digits of a gap, plus two."""
    return 2 - math.log10(min(max(gap, _LEAST_GAP), 1.0))


def _growth(gap: float, goal: float) -> float:
    """The sweeps that cycles take to `goal`, over those to `gap`."""
    return (_digits(goal) / _digits(gap)) ** _POWER
