"""The choice of methods for a composite problem, and the loop that decides when to stop."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._run import Run
from .._threads import blas_threads
from ..result import Array, Status
from . import primal_dual_newton, splitting
from .certificate import NOISE, CompositeCertificate, CompositeIterate
from .equation import PrimalDualEquation
from .path.method import PathMethod
from .path.point import ProgramPoint
from .path.program import LiftedProblem, smoothings_of, stored_entries
from .problem import Problem
from .proximal.newton import proximal_newton
from .proximal.system import relative_cost
from .rays import NoSolution
from .referee import CompositeReferee
from .scales import ProblemScales

EQUATION_METHODS = ("ssn", "ssn-symmetric", "levenberg-marquardt")
MAX_ITER = {
    "auto": 100_000,
    **dict.fromkeys(("path", "newton"), 2000),
    **dict.fromkeys(EQUATION_METHODS, 300),
    **dict.fromkeys(("pdhg", "uzawa", "forward-backward", "fista"), 100_000),
}
_WITH_PATH = ("auto", "path", "newton")  # the last only to learn why it has stalled
_WARM_UP = 50  # the fewest first-order iterations before "auto" gives up on them
_CHEAP_ENTRIES, _CHEAP_FLOPS = 2e6, 2e8  # up to these, the path is through in seconds
_QUICK_ENTRIES, _LOOSE = 5e4, 1e-5  # beyond both, first-order methods win without constraint rows
_MOST_ENTRIES, _MOST_FLOPS = 1e8, 5e10  # its copies take 60 bytes an entry; a minute a step
_DIAGNOSIS_SPACING = 1.2  # the iterations grow by this factor between two looks for a ray
_UNINFORMATIVE = 1e-3  # of two feasible points with larger errors, the lower one is better

Measure = CompositeCertificate | ProgramPoint | NoSolution


class CompositeOutcome(NamedTuple):
    status: Status
    certificate: CompositeCertificate
    method: str
    proof: Array | None
    """Of infeasibility or unboundedness."""


@dataclass
class CompositeSolve:
    """One solve of a problem, within a run."""

    problem: Problem
    run: Run
    method: str
    tau: float = 1.0
    sigma: float = 1.0
    line_search: bool = True
    height: float = 1.0
    """The factor from the problem's objective to the one that the history shows."""

    def __post_init__(self) -> None:
        terms, method = self.problem.terms, self.method
        lacking = [t.name for t in terms if not (t.is_smooth or t.defines("prox_jacobian"))]
        if lacking and method in ("newton", *EQUATION_METHODS):
            raise ValueError(f"method {method!r} needs the prox_jacobian of {lacking[0]}")
        if method == "uzawa" and not terms[0].is_smooth:
            raise ValueError("method 'uzawa' needs a smooth g; use 'pdhg'")
        if (
            method in ("forward-backward", "fista")
            and splitting.backward_term(self.problem) is None
        ):
            raise ValueError(
                f"method {method!r} needs all terms to be smooth but one that acts on u itself, "
                "without an operator; use 'pdhg'"
            )
        self._smoothings = smoothings_of(self.problem) if method in _WITH_PATH else None
        if method == "path" and self._smoothings is None:
            raise ValueError(
                "method 'path' needs built-in functions and stored operators; use 'auto'"
            )
        self._entries = math.inf
        if self._smoothings is not None:
            self._entries = stored_entries(self.problem, self._smoothings)
        self._is_auto, self._has_jacobians = method == "auto", not lacking
        self._best: CompositeCertificate | None = None

    def finish(
        self, x: Array | None, dual: Array | None, unpack: Callable[[Array], Array]
    ) -> CompositeOutcome:
        """Iterate from a start. `unpack` makes what the callback sees of a flat iterate."""
        x = None if x is None else x.ravel()
        duals = None if dual is None else [v.ravel() for v in self.problem.split_dual(dual)]
        status = proof = None
        with (
            blas_threads(self.run.threads, self._entries),
            np.errstate(over="ignore", invalid="ignore"),
        ):
            for now in self._automatic(x, duals) if self._is_auto else self._chosen(x, duals):
                if isinstance(now, NoSolution):
                    status, proof = now
                if status := status or self._record(now, unpack):
                    break
            if status is not Status.CONVERGED and self.method == "path":
                assert self._path is not None
                self._keep(self._path.best())
            assert self._best is not None
            if status is None and self._best.residual <= self.run.tol:
                last = self._referee.challenge(self._best)
                self._best, status = last, Status.CONVERGED if last.meets(self.run.tol) else None
        return CompositeOutcome(status or Status.STALLED, self._best, self.method, proof)

    def _automatic(self, x: Array | None, duals: list[Array] | None) -> Iterator[Measure]:
        """The path, after first-order iterations if it is costly, and then the proximal method."""
        entries = self._entries
        has_rows = any(term.is_set and term.linear is not None for term in self.problem.terms)
        is_rough = self.run.tol >= _LOOSE and not has_rows and not duals
        is_large = entries > (_QUICK_ENTRIES if is_rough else _CHEAP_ENTRIES)
        if is_large or self._path is None or self._path.cost > _CHEAP_FLOPS:
            self.method = "pdhg" if splitting.backward_term(self.problem) is None else "fista"
            certificates = self._certificates(x, duals)
            yield from self._while_fast(certificates) if self._has_jacobians else certificates
            x, duals = (x, duals) if duals else (None, None)
        if entries <= _MOST_ENTRIES and self._path is not None and self._path.cost <= _MOST_FLOPS:
            yield from self._path_measures(self._path, x, duals)
            self._keep(self._path.best())
        assert self._best is not None
        self.method = "newton"
        yield from self._watched(proximal_newton(self._referee, self._best))

    def _chosen(self, x: Array | None, duals: list[Array] | None) -> Iterator[Measure]:
        if self.method != "path":
            return self._certificates(x, duals)
        assert self._smoothings is not None
        self._path = PathMethod(LiftedProblem(self.problem, self._smoothings), self.run)
        return self._path_measures(self._path, x, duals)

    @functools.cached_property
    def _path(self) -> PathMethod | None:
        """None unless the problem has one, and its factor fits."""
        if self._smoothings is None:
            return None
        try:
            return PathMethod(LiftedProblem(self.problem, self._smoothings), self.run)
        except MemoryError:
            return None

    @functools.cached_property
    def _referee(self) -> CompositeReferee:
        return CompositeReferee(self.problem, self.run)

    def _path_measures(
        self, path: PathMethod, x: Array | None, duals: list[Array] | None
    ) -> Iterator[Measure]:
        self.method = "path"
        return path.iterates(x, duals, lambda best: self._referee.challenge(best))

    def _certificates(self, x: Array | None, duals: list[Array] | None) -> Iterator[Measure]:
        """Of the start and the iterates of any method but the path."""
        problem, referee = self.problem, self._referee
        x = np.zeros(problem.size) if x is None else x
        duals = duals or [0 * term.b for term in problem.terms[1:]]
        start = _start(problem, referee.scales, x, duals)
        yield (first := referee.measure(start))
        if self.method == "newton":
            yield from self._watched(proximal_newton(referee, first))
            assert self._best is not None
            path = self._path if self._entries <= _CHEAP_ENTRIES else None
            if path and path.cost <= _CHEAP_FLOPS and (reason := path.diagnosis(self._best)):
                yield reason
        else:
            iterates = self._iterates(referee.scales, start, np.concatenate([x, *duals]))
            yield from self._watched(map(referee.measure, iterates))

    def _iterates(
        self, scales: ProblemScales, start: CompositeIterate, w: Array
    ) -> Iterator[CompositeIterate]:
        arguments, method = (self.problem, scales, self.run, start), self.method
        if method in EQUATION_METHODS:
            equation = PrimalDualEquation(self.problem, self.tau, self.sigma)
            if method == "levenberg-marquardt":
                return primal_dual_newton.levenberg_marquardt(equation, self.run, w)
            return primal_dual_newton.semismooth_newton(
                equation, self.run, w, symmetric=method != "ssn", line_search=self.line_search
            )
        if method in ("forward-backward", "fista"):
            return splitting.forward_backward(*arguments, fista=method == "fista")
        return (splitting.pdhg if method == "pdhg" else splitting.uzawa)(*arguments)

    def _watched(self, certificates: Iterator[CompositeCertificate]) -> Iterator[Measure]:
        """The certificates, and a proof if they stop gaining because they run off along a ray."""
        old, due = None, 0.0
        for now in certificates:
            yield now
            if self.run.nit >= due:
                is_slow = old is not None and now.residual > old.residual / 2
                if old and is_slow and (reason := self._referee.diagnose(old.iterate, now)):
                    yield reason
                old, due = now, _DIAGNOSIS_SPACING * self.run.nit

    def _while_fast(self, measures: Iterator[Measure]) -> Iterator[Measure]:
        """First-order iterates, for as long as twice as many again would do at their rate."""
        run, review, earlier = self.run, _WARM_UP, math.inf
        cost = relative_cost(self.problem.terms, self.problem.size)
        while 2 * review <= min(_WARM_UP * cost, run.max_iter / 20):
            review *= 2
        for now in measures:
            yield now
            assert isinstance(now, CompositeCertificate)
            error = now.residual if now.gap is None else now.gap
            if run.nit >= review:
                if not error * min(error / earlier, 1.0) ** 4 <= run.tol:
                    return
                review *= 2
            if run.nit <= review // 2:
                earlier = error or math.inf

    def _record(self, now: Measure, unpack: Callable[[Array], Array]) -> Status | None:
        """Add an iterate to the history, and return the reason to stop if there is one."""
        if isinstance(now, ProgramPoint):
            path = self._path
            assert path is not None
            return self.run.record(
                lambda: unpack(path.lifted.lower(now.point)[0]),
                value=self.height * now.value,
                residual=now.error,
                infeasibility=now.infeasibility,
                step=now.step,
                size=path.order,
                converged=False,
            )
        assert isinstance(now, CompositeCertificate)
        x, _, step, size, columns = now.iterate
        status = self.run.record(
            lambda: unpack(x),
            value=self.height * now.value,
            gap=now.gap,
            residual=now.residual,
            infeasibility=now.infeasibility,
            step=step,
            size=size,
            converged=now.meets(self.run.tol),
            **columns or {},
        )
        if status is Status.CONVERGED:
            self._best = now
        self._keep(now)
        return status or (Status.FAILED if math.isnan(now.residual) else None)

    def _keep(self, new: CompositeCertificate) -> None:
        """The better by the certificates, or by value if both are feasible and say little."""
        old = self._best or new
        says_little = min(new.residual, old.residual) > _UNINFORMATIVE
        is_feasible = max(new.infeasibility, old.infeasibility) <= NOISE
        if is_feasible and (says_little or new.is_refuted or old.is_refuted):
            self._best = new if new.value < old.value else old
        else:
            self._best = new if new.residual <= old.residual else old


def _start(
    problem: Problem, scales: ProblemScales, x: Array, duals: list[Array]
) -> CompositeIterate:
    """Pairs near a primal and a dual point. A solution stays as it is."""
    g, *terms = problem.terms
    step, pairs, pull = scales.length / scales.slope, [], problem.cost
    for term, v in zip(terms, duals, strict=True):
        z, own_step = term.argument(x), step * term.norm**2
        pairs.append(term.tangent(z) if term.is_smooth else term.split(z + own_step * v, own_step))
        pull = pull + term.adjoint(pairs[-1].v)
    own = g.tangent(x) if g.is_smooth else g.split(x - step * pull, step)
    return CompositeIterate(own.z, [own, *pairs])
