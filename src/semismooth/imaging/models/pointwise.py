"""What the models share whose data term acts pixel by pixel."""

from __future__ import annotations

import abc
import math
from collections.abc import Iterator

import numpy as np

from ..._core import tv_pointwise
from ..._run import Run
from ...result import Array
from ..engine import kernels
from ..engine.iterates import GapSums, Start, TVIterate
from ..engine.levelling import levelled
from ..engine.model import TVModel
from ..engine.newton import NewtonSystem, NewtonTerm
from ..engine.newton_system import FactorizedNewtonSystem
from ..engine.observed import ObservedMethod, first_iterate
from ..engine.relaxed_sweeps import PointwiseTerm, distance, needs_double, sweep, working_copy
from ..engine.tv import TotalVariation
from ..engine.units import SolverUnits, ValueRange, power_of_two

_FIRST_ROUND = 32  # later ones add an eighth, in whole passes of 8 sweeps
_SWEEP_COST = 1.2  # beside one of denoising
_MOST_SINGLE = 10_000  # sweeps in float32
_FIRST_RATIO, _LEAST_RATIO, _MOST_RATIO = 0.15, 0.007, 0.5  # of tau to 1 / dual_size
_COLD_GAP, _WARMING = 0.01, 0.15  # from a smaller gap the first ratio falls, by this power
_POLISH_SWEEPS, _POLISH_STEP = 64, 4.3  # in least steps


class PointwiseModel(TVModel):
    """A minimiser lies between the bounds, so they make the dual finite at every p."""

    newton_cost = 3.0

    def __init__(self, tv: TotalVariation, h: Array, term: PointwiseTerm) -> None:
        self.tv, self.h, self.term = tv, h, term
        self.lower, self.upper = term.lower, term.upper

    def guess(self) -> Array:
        return self.h.copy()

    @abc.abstractmethod
    def constant(self) -> tuple[Array, Array] | None:
        """The best value for each channel of a constant image, and the data's pull there."""

    @abc.abstractmethod
    def newton_term(self, p: Array) -> NewtonTerm: ...

    def _units(self) -> SolverUnits:
        """A shift and a scaling that lose no bit, so that a pixel can return to its exact value."""
        values = ValueRange(np.array(self.lower), np.array(self.upper))
        unit, length = power_of_two(values.spread), power_of_two(min(self.tv.spacing))
        return SolverUnits(values.offset(), unit, unit, length)

    def normalized(self) -> tuple[TVModel, SolverUnits]:
        units = self._units()
        lower, upper = units.scale(np.array([self.lower, self.upper])).tolist()
        term = self.term._replace(lower=lower, upper=upper)
        return type(self)(units.scale_tv(self.tv), units.scale(self.h), term), units

    def measure(self, u: Array, p: Array) -> GapSums:
        tv = self.tv
        arrays = self.data(u.dtype).ravel(), u.ravel(), tv.adjoint(p).ravel()
        fit, bound = tv_pointwise.sums(self.term, *arrays, tv.team)
        variation = kernels.measure(tv, u, u, p).variation
        return GapSums(fit, variation, fit + variation - max(bound, 0.0))

    def direct(self, method: str) -> tuple[Array, Array] | None:
        constant = self.constant()
        return constant and levelled(self.tv, *constant)

    def first_order(self, run: Run, method: str, start: Start) -> ObservedMethod:
        first = first_iterate(self, start, self.guess, "pdhg")
        return ObservedMethod(run, self._rounds, first, lambda: _SWEEP_COST)

    def step_ratios(self) -> tuple[float, float]:
        """The first and the least primal step, in units of ``1 / dual_size``."""
        return _FIRST_RATIO, _LEAST_RATIO

    def _rounds(self, run: Run, now: TVIterate) -> Iterator[TVIterate]:
        tv, size, began = self.tv, self.tv.dual_size or 1.0, run.nit
        dtype: type = np.float32
        first, least = self.step_ratios()
        ratio = max(first * min(now.sums.gap / _COLD_GAP, 1.0) ** _WARMING, least)
        while True:
            count = run.nit - began
            if count > _MOST_SINGLE or needs_double(tv, now, ratio / size):
                dtype = np.float64
            u, p = working_copy(tv, now, dtype)
            length = min(max(_FIRST_ROUND, count // 64 * 8), run.max_iter - run.nit)
            for batch in kernels.batches(u.size, length, lambda: not run.limit()):
                sweep(tv, self.term, self.data(dtype), u, p, batch.stop - batch.start, ratio / size)
                run.nit += batch.stop - batch.start
            # The best ratio of the steps is that of the distances still to go.
            if dual_travel := distance(p, now.p) * math.sqrt(tv.squared_norm * len(p)):
                wanted = distance(u, now.u) * size / dual_travel
                ratio = min(max(ratio**0.75 * wanted**0.25, least), _MOST_RATIO)
            now = TVIterate(u, p, self.measure(u, p), "pdhg", ratio / size)
            yield now

    def polish(self, u: Array, p: Array) -> tuple[Array, Array]:
        u, p, least = u.copy(), p.copy(), self.step_ratios()[1]
        sweep(
            self.tv,
            self.term,
            self.h,
            u,
            p,
            _POLISH_SWEEPS,
            _POLISH_STEP * least / self.tv.dual_size,
        )
        return u, p

    def newton_parts(self, run: Run, u: Array, p: Array) -> tuple[NewtonTerm, NewtonSystem]:
        return self.newton_term(p), FactorizedNewtonSystem(self.tv)
