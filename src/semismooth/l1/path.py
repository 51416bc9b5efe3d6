"""`l1_path`: the solutions for a sequence of weights."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._memory import require_memory
from .._pickling import public
from .._run import Callback, Run, warn
from .._types import Bounds, Integer, Real
from ..result import Array, Result, Status
from .objective import SmoothLoss
from .sequence import solve_sequence
from .solve import MAX_ITER, L1Problem


@public
@dataclass(frozen=True, eq=False, repr=False)
class L1Path:
    """The solutions of an l1 problem for several weights. It indexes and iterates as `results`.

    Attributes
    ----------
    weights : (k,) ndarray
        The weights that were solved for.
    results : tuple of Result
        One for each weight, with its own certificate.
    success : bool
        Whether every weight that was asked for was solved to the tolerance.
    """

    weights: Array
    results: tuple[Result, ...]
    success: bool

    @property
    def x(self) -> Array:
        """The solutions, stacked along the first axis."""
        return np.array([result.x for result in self.results])

    @property
    def fun(self) -> Array:
        """The objective values."""
        return np.array([result.fun for result in self.results])

    @property
    def support_sizes(self) -> Array:
        """The number of non-zero coefficients in each solution."""
        return np.array([np.count_nonzero(result.x) for result in self.results])

    def __len__(self) -> int:
        return len(self.results)

    @overload
    def __getitem__(self, index: Integer) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> tuple[Result, ...]: ...

    def __getitem__(self, index: Integer | slice) -> Result | tuple[Result, ...]:
        return self.results[index]

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __repr__(self) -> str:
        return (
            f"L1Path(success={self.success}, {len(self)} weights "
            f"from {self.weights[0]:.3g} to {self.weights[-1]:.3g})"
        )


def l1_path(
    loss: SmoothLoss,
    weights: ArrayLike | None = None,
    *,
    n_weights: Integer = 100,
    eps: Real = 1e-3,
    factors: ArrayLike = 1.0,
    bounds: Bounds | None = None,
    method: str = "auto",
    gamma: Real | None = None,
    tol: Real = 1e-9,
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> L1Path:
    """Minimise ``loss(u) + weight * sum_k factors_k |u_k|`` for each of several weights.

    The weights are solved from the largest down. Each takes over the solution before it and, if
    the loss holds its matrix, its working set, Gram matrix and factor. A `callback` or
    `progress` needs each step certified, which is slower.

    Parameters
    ----------
    loss : SmoothFunction
        As for `minimize_l1`.
    weights : (k,) array_like, optional
        The path keeps their order. By default there are `n_weights` of them, falling
        geometrically from the least weight that makes all penalised coefficients zero to `eps`
        times that.
    n_weights : int
        How many weights to take, if `weights` is not given.
    eps : float
        The ratio of the least of those to the largest.
    factors : float or array_like
        Each coefficient's share of the weight. 0 leaves a coefficient, such as an intercept, free.
    max_iter : int, optional
        The limit for each weight.
    max_time : float, optional
        The limit for the whole path. Like a callback's stop, it ends the path at the weight that
        is being solved.
    bounds, method, gamma, tol, warm_start, callback, progress, threads
        As for `minimize_l1`.

    Returns
    -------
    L1Path
        A certified `Result` for each weight.
    """
    whole = Run(tol=tol, max_iter=max_iter, max_time=max_time, callback=callback, threads=threads)
    warm = _checks.warm_start(warm_start, np.shape(getattr(warm_start, "x", ())))
    problem = L1Problem(loss, bounds, method, gamma, like=factors if warm is None else warm.x)
    shares = problem.weights(factors, "factors")
    start = None if warm is None else problem.vector("warm_start.x", warm.x)
    if weights is None:
        count = _checks.integer("n_weights", n_weights, minimum=1)
        if _checks.number("eps", eps, positive=True) > 1:
            raise ValueError(f"eps must be at most 1, but is {eps:g}")
        problem.solves = count
        largest, start = largest_weight(problem, shares, whole)
        grid = (largest or 1.0) * np.geomspace(1, eps, count)
    else:
        grid = _checks.real_array("weights", _checks.weights("weights", weights), ndim=1).copy()
    require_memory(8.0 * len(grid) * (len(shares) + np.size(getattr(loss, "b", 0))), "The path")

    def new_run() -> Run:
        time_left = max(whole.max_time - whole.elapsed, 0.0)
        shared = callback, progress, whole.threads
        return Run(tol, max_iter, time_left, *shared, default_max_iter=MAX_ITER, quiet=True)

    order = np.argsort(-grid, kind="stable")
    solved: dict[int, Result] = {}
    solutions = solve_sequence(problem, grid[order], shares, new_run, start)
    for index, solution in zip(order, solutions, strict=True):
        result = solved[index] = solution.result()
        if result.status in (Status.CALLBACK, Status.MAX_TIME):
            break
    kept = sorted(solved)
    results = tuple(solved[index] for index in kept)
    return L1Path(grid[kept], results, _report(grid[kept], results, len(grid)))


def largest_weight(problem: L1Problem, factors: Array, run: Run) -> tuple[float, Array]:
    """The least weight that keeps the penalised coefficients nearest zero, and the solution there.

    If every weight does, it is 0.
    """
    with problem.threads(run):
        point = problem.objective(run).reference
    penalty, is_penalised = problem.penalty(0 * factors), factors > 0
    if not is_penalised.all():
        point = problem.fit_only(~is_penalised, run.inner(tol=1e-12, max_iter=100))
    rates = penalty.descent_rates(point.x, point.gradient)
    return float((rates[is_penalised] / factors[is_penalised]).max(initial=0.0)), point.x


def _report(weights: Array, results: Sequence[Result], asked: int) -> bool:
    """Whether all were solved. If not, one warning speaks for the whole path."""
    failed = [index for index, result in enumerate(results) if not result.success]
    if failed:
        warn(
            f"{len(failed) + asked - len(results)} of the {asked} weights were not solved. "
            f"At {weights[failed[0]]:.3g}: {results[failed[0]].message}"
        )
    return not failed
