"""The choice of a method, and the loop that decides when to stop."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._run import Callback, Run
from .._threads import blas_threads
from ..result import Array, Result, Status
from . import primal_dual_newton, splitting
from .certificate import ROUNDING, Certificate, Iterate
from .equation import Equation
from .newton import proximal_newton
from .problem import Problem
from .referee import Referee
from .scales import Scales
from .system import relative_cost

EQUATION_METHODS = ("ssn", "ssn-symmetric", "levenberg-marquardt")
MAX_ITER = {
    "auto": 100_000,
    "newton": 2000,
    **dict.fromkeys(EQUATION_METHODS, 300),
    **dict.fromkeys(("pdhg", "uzawa", "forward-backward", "fista"), 100_000),
}
_WARM_UP = 50  # the fewest first-order iterations before "auto" considers Newton's method


def solve(
    problem: Problem,
    *,
    x0: ArrayLike | None = None,
    tau: float = 1.0,
    sigma: float = 1.0,
    line_search: bool = True,
    tol: float = 1e-8,
    method: str = "auto",
    max_iter: int | None = None,
    max_time: float | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> Result:
    """Minimise ``<c, u> + g(u) + f(A u - b)``.

    Parameters
    ----------
    problem : Problem
    x0 : array_like, optional
        The starting point; zero by default.
    tau, sigma : float
        The primal and dual step inside the equation that "ssn", "ssn-symmetric" and
        "levenberg-marquardt" solve. The other methods choose their own steps.
    line_search : bool
        Whether "ssn" and "ssn-symmetric" use Armijo's rule, or take full steps.
    tol : float
        The relative duality gap to reach or, where there is none, the residual. A residual counts
        only if a few Newton steps fail to find a value that is further off.
    method : str
        "newton" is a proximal semismooth Newton method that converges from any start. "auto"
        starts it from first-order iterations, and keeps to those while they converge fast.
        "ssn", "ssn-symmetric" and "levenberg-marquardt" are the methods of Rust (2017), which may
        fail. "pdhg" takes any problem, and "uzawa" needs a smooth g. "forward-backward" and
        "fista" need all terms smooth but one that acts on u itself.
    max_iter, max_time : optional
        Limits on the iterations and the seconds.
    warm_start : Result, optional
        An earlier result of the same shapes. Its `x` and `dual` take the place of `x0`.
    callback : callable, optional
        Called as by ``scipy.optimize.minimize``; ``StopIteration`` ends the solve.
    progress : bool
        Print a line for each measured iteration.
    threads : int, optional
        The most threads to use.

    Returns
    -------
    Result
        `x` has ``problem.shape``, and `dual`, a subgradient of f at ``A x - b``, has
        ``problem.dual_shape``. A constraint in g holds exactly, and one in f to within `tol`.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    limit = MAX_ITER[_checks.choice("method", method, MAX_ITER)]
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=limit)
    x = dual = None
    if (earlier := _checks.warm_start(warm_start, problem.shape)) is not None:
        x0 = earlier.x
        if earlier.dual is not None:
            dual = _checks.shaped("warm_start.dual", earlier.dual, problem.dual_shape)
    if x0 is not None:
        x = _checks.shaped("x0", x0, problem.shape)
    tau = _checks.number("tau", tau, positive=True)
    sigma = _checks.number("sigma", sigma, positive=True)
    search = Search(problem, run, method, tau, sigma, line_search)
    status, best, method = search.finish(x, dual, lambda u: u.reshape(problem.shape).copy())
    unsure = method in EQUATION_METHODS and status in (Status.STALLED, Status.MAX_ITER)
    return run.finish(
        status,
        x=best.iterate.x.reshape(problem.shape).copy(),
        dual=best.dual.reshape(problem.dual_shape),
        fun=best.value,
        gap=best.gap,
        residual=best.residual,
        method=method,
        advice='This method need not converge; use method="auto".' if unsure else None,
    )


class Outcome(NamedTuple):
    status: Status
    certificate: Certificate
    method: str


@dataclass
class Search:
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
        splits = splitting.backward_term(self.problem) is not None
        if method in ("forward-backward", "fista") and not splits:
            raise ValueError(
                f"method {method!r} needs all terms to be smooth but one that acts on u itself, "
                "without an operator; use 'pdhg'"
            )
        self._hands_over = method == "auto" and not lacking
        if method == "auto":
            self.method = "fista" if splits else "pdhg"

    def finish(
        self, x: Array | None, dual: Array | None, unpack: Callable[[Array], Array]
    ) -> Outcome:
        """Iterate from a start. `unpack` makes what the callback sees of a flat iterate."""
        run, best, status = self.run, None, None
        with blas_threads(run.threads), np.errstate(over="ignore", invalid="ignore"):
            referee = Referee(self.problem, run)
            for now in self._certificates(referee, x, dual):
                x, _, step, size, columns = now.iterate
                status = run.record(
                    lambda x=x: unpack(x),  # type: ignore[misc]
                    value=self.height * now.value,
                    gap=now.gap,
                    residual=now.residual,
                    infeasibility=now.infeasibility,
                    step=step,
                    size=size,
                    converged=now.error <= run.tol and not now.is_refuted,
                    **columns or {},
                )
                if best is None or status is Status.CONVERGED or _is_better(now, best):
                    best = now
                status = status or now.verdict(stalled=False)
                if status is not None:
                    break
            assert best is not None
            if status is None and best.doubt <= run.tol:
                last = referee.challenge(best)
                status, best = (None, best) if last.is_refuted else (Status.CONVERGED, last)
        return Outcome(status or now.verdict(stalled=True) or Status.STALLED, best, self.method)

    def _certificates(
        self, referee: Referee, x: Array | None, dual: Array | None
    ) -> Iterator[Certificate]:
        problem, scales, run = self.problem, referee.scales, self.run
        x = np.zeros(problem.size) if x is None else x.ravel()
        dual = np.zeros(problem.dual_shape) if dual is None else dual
        start = _start(problem, scales, x, dual)
        iterates = self._iterates(scales, start, np.concatenate([x, dual.ravel()]))
        review, earlier = _WARM_UP, math.inf
        if self._hands_over:
            wait = min(_WARM_UP * relative_cost(problem.terms, problem.size), run.max_iter / 20)
            while 2 * review <= wait:
                review *= 2
        for iterate in itertools.chain([start], iterates):
            yield (now := referee.measure(iterate))
            if self._hands_over and run.nit >= review:
                # Go on if, at this rate, twice as many iterations again will do.
                if not now.error * min(now.error / earlier, 1.0) ** 4 <= run.tol:
                    self.method = "newton"
                    break
                review *= 2
            if run.nit <= review // 2:
                earlier = now.error or math.inf
        if self.method == "newton":
            yield from proximal_newton(referee, now)

    def _iterates(self, scales: Scales, start: Iterate, w: Array) -> Iterator[Iterate]:
        arguments, method = (self.problem, scales, self.run, start), self.method
        if method in EQUATION_METHODS:
            equation = Equation(self.problem, self.tau, self.sigma)
            if method == "levenberg-marquardt":
                return primal_dual_newton.levenberg_marquardt(equation, self.run, w)
            return primal_dual_newton.semismooth_newton(
                equation, self.run, w, symmetric=method != "ssn", line_search=self.line_search
            )
        if method in ("forward-backward", "fista"):
            return splitting.forward_backward(*arguments, fista=method == "fista")
        if method == "newton":
            return iter(())
        return (splitting.pdhg if method == "pdhg" else splitting.uzawa)(*arguments)


def _is_better(new: Certificate, old: Certificate) -> bool:
    """By the certificates, or by the values if both are feasible and neither says much."""
    first, second = (min(one.error, one.doubt) for one in (new, old))
    says_little = min(first, second) > 1e-3 or new.is_refuted or old.is_refuted
    if says_little and max(new.infeasibility, old.infeasibility) <= ROUNDING:
        return new.value < old.value
    return first < second


def _start(problem: Problem, scales: Scales, x: Array, dual: Array) -> Iterate:
    """Pairs near a primal and a dual point. A solution stays as it is."""
    g, *terms = problem.terms
    step, pairs, pull = scales.length / scales.slope, [], problem.cost
    for term, v in zip(terms, problem.split_dual(dual), strict=True):
        z, own_step = term.argument(x), step * term.norm**2
        pairs.append(
            term.tangent(z) if term.is_smooth else term.split(z + own_step * v.ravel(), own_step)
        )
        pull = pull + term.adjoint(pairs[-1].v)
    own = g.tangent(x) if g.is_smooth else g.split(x - step * pull, step)
    return Iterate(own.z, [own, *pairs])
