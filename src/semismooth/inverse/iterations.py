"""Landweber, Kaczmarz, CGLS and MLEM. Their number of iterations acts as the regulariser."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .. import _checks
from .._core import kaczmarz as kernels
from .._run import Callback, Run
from .._types import Integer, MatrixLike, Real, Sparse
from ..result import Array, Result
from ..steps.stopping import ratio
from .frame import LinearProblem, MisfitIterate

_ENTRIES_A_CALL = 50_000_000  # so that Ctrl-C gets its turn


def landweber(
    A: MatrixLike,
    b: ArrayLike,
    *,
    noise: Real | None = None,
    tau: Real = 1.05,
    x0: ArrayLike | None = None,
    step: Real | None = None,
    nonnegative: bool = False,
    tol: Real = 1e-6,
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Result:
    """Landweber's iteration, ``x <- x - step A'(A x - b)``, for ``min 1/2 |A x - b|^2``.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator
        The map from the unknowns to the data.
    b : array_like
        The data, in any shape.
    noise : float, optional
        The Euclidean norm of the error in `b`. The iteration stops at the first x with
        ``|A x - b| <= tau * noise`` (Morozov). Without it, it runs on to the minimiser.
    tau : float
        The safety factor, a little above 1.
    x0 : array_like, optional
        The start, which also gives the result its shape. Default: zero.
    step : float, optional
        Below ``2 / |A|^2``. Default: ``1 / |A|^2``.
    nonnegative : bool
        Project each iterate on ``x >= 0``.
    tol : float
        Without `noise`: ``|r| <= tol |b|`` or ``|A'r| <= tol |A| |r|``, for ``r = A x - b``.
    max_iter, max_time, warm_start, callback, progress, threads
        As for every solver.

    Returns
    -------
    Result
        With `noise`, ``residual`` is the fraction by which the misfit exceeds ``tau * noise``.
        ``history.misfit`` holds ``|A x - b|``.
    """
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=10_000)
    problem = LinearProblem(A, b, x0, warm_start)
    square = problem.A.norm**2
    step = 1 / (square or 1.0) if step is None else _checks.number("step", step, positive=True)
    if step * square > 2.05:  # the norm is an estimate from above
        raise ValueError(f"step must be below 2 / |A|^2 = {2 / square:.3g}, but is {step:g}")
    return problem.solve("landweber", _landweber(problem, step, nonnegative), noise, tau, run)


def _landweber(problem: LinearProblem, step: float, nonnegative: bool) -> Iterator[MisfitIterate]:
    x = problem.start_or_zero()
    while True:
        x = np.maximum(x, 0) if nonnegative else x
        residual, gradient = problem.residual_and_gradient(x, nonnegative=nonnegative)
        yield problem.least_squares(x, residual, gradient)
        x = x - step * gradient


def kaczmarz(
    A: MatrixLike,
    b: ArrayLike,
    *,
    noise: Real | None = None,
    tau: Real = 1.05,
    x0: ArrayLike | None = None,
    relaxation: Real = 1.0,
    order: str = "shuffled",
    nonnegative: bool = False,
    tol: Real = 1e-6,
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Result:
    """Kaczmarz's method (ART) for ``A x = b``. An iteration visits each row a once::

        x <- x + relaxation (b_i - a'x) / |a|^2 a

    Parameters
    ----------
    A : array, sparse matrix or operator with a sparse matrix
        Its rows must be known.
    relaxation : float
        Between 0 and 2. On inconsistent data the iterates end in a cycle, so with `noise` it is
        halved whenever they stop lowering the misfit, and very short rows are damped.
    order : {"shuffled", "cyclic"}
        A fixed pseudo-random order, which is faster if neighbouring rows are alike, or the rows'.
    b, noise, tau, x0, nonnegative, tol, max_iter, max_time, warm_start, callback, progress, threads
        As for `landweber`.
    """
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=1000)
    problem = LinearProblem(A, b, x0, warm_start)
    _checks.choice("order", order, ("shuffled", "cyclic"))
    if _checks.number("relaxation", relaxation, positive=True) >= 2:
        raise ValueError(f"relaxation must be below 2, but is {relaxation:g}")
    if problem.A.matrix is None:
        raise TypeError("A must have rows to project on; for a matrix-free operator use cgls")
    matrix, count = sparse.csr_array(problem.A.matrix), problem.b.size
    rows = np.arange(count) if order == "cyclic" else np.random.default_rng(0).permutation(count)
    iterates = _kaczmarz(problem, matrix, rows, float(relaxation), nonnegative, bool(noise))
    return problem.solve("kaczmarz", iterates, noise, tau, run)


def _kaczmarz(
    problem: LinearProblem,
    matrix: Sparse,
    rows: Array,
    relaxation: float,
    nonnegative: bool,
    is_noisy: bool,
) -> Iterator[MisfitIterate]:
    squares = problem.A.squared_lengths(axis=1)
    # A ray that grazes the image has a tiny row, which would blow its noise up.
    squares = np.maximum(squares, 0.5 * squares.mean()) if is_noisy else squares
    factors = relaxation / np.where(squares > 0, squares, np.inf)
    parts = (matrix.indptr, matrix.indices, matrix.data, problem.b)
    arrays = [np.ascontiguousarray(part) for part in parts]
    lowest, last = (0.0 if nonnegative else -np.inf), np.inf
    x = np.maximum(problem.start_or_zero(), lowest)
    while True:
        iterate = problem.least_squares(
            x, *problem.residual_and_gradient(x, nonnegative=nonnegative)
        )
        yield iterate
        if is_noisy and iterate.value > 0.98 * last and factors.max() * squares.min() > 0.02:
            factors, last = factors / 2, np.inf
        else:
            last = iterate.value
        for chunk in np.array_split(rows, 1 + matrix.nnz // _ENTRIES_A_CALL):
            kernels.sweep(*arrays, factors, chunk, lowest, x)


def cgls(
    A: MatrixLike,
    b: ArrayLike,
    *,
    noise: Real | None = None,
    tau: Real = 1.05,
    x0: ArrayLike | None = None,
    tol: Real = 1e-6,
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Result:
    """Conjugate gradients on the normal equations, for ``min 1/2 |A x - b|^2``.

    It takes about the square root of Landweber's iterations. The parameters are `landweber`'s.
    """
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=10_000)
    problem = LinearProblem(A, b, x0, warm_start)
    return problem.solve("cgls", _cgls(problem), noise, tau, run)


def _cgls(problem: LinearProblem) -> Iterator[MisfitIterate]:
    x, norm = problem.start_or_zero(), np.linalg.norm
    residual, gradient = problem.residual_and_gradient(x)
    direction, reach = -gradient, 0.0
    while True:
        iterate, reach = problem.least_squares(x, residual, gradient), max(reach, float(norm(x)))
        # The recurrence drifts from the true residual, and near rounding would claim too much.
        if iterate.error * norm(residual) <= 1e-12 * problem.A.norm * reach:
            true = problem.residual_and_gradient(x)
            iterate = problem.least_squares(x, *true)
            if norm(true[1] - gradient) >= norm(gradient):
                (residual, gradient), direction, reach = true, -true[1], 0.0
        yield iterate
        image, energy = problem.A.apply(direction), gradient @ gradient
        length = -(gradient @ direction) / (image @ image)
        x, residual = x + length * direction, residual + length * image
        gradient = problem.A.adjoint(residual)
        direction = gradient @ gradient / energy * direction - gradient


def mlem(
    A: MatrixLike,
    b: ArrayLike,
    *,
    noise: Real | None = None,
    tau: Real = 1.05,
    x0: ArrayLike | None = None,
    tol: Real = 1e-6,
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Result:
    """Expectation maximisation for counts (Shepp and Vardi; Richardson and Lucy)::

        min over x >= 0 of   sum (A x)_i - b_i + b_i log(b_i / (A x)_i)
        x <- x A'(b / A x) / A'1

    The objective is the negative Poisson log-likelihood, up to a constant.

    Parameters
    ----------
    A, b
        As for `landweber`, with no negative entry. Rows of `A` that are zero are ignored.
    noise : float, optional
        As for `landweber`. For Poisson counts it is about ``sqrt(b.sum())``.
    x0 : array_like, optional
        A positive start. Default: the constant that matches the total count.
    tol : float
        Without `noise`: the bound on the objective's error, relative to the total count.
    tau, max_iter, max_time, warm_start, callback, progress, threads
        As for `landweber`.
    """
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=10_000)
    problem = LinearProblem(A, b, x0, warm_start)
    _checks.weights("b", problem.b)
    sensitivity = problem.A.adjoint(np.ones(problem.b.size))
    entries = sensitivity if problem.A.is_operator else problem.A.source
    if entries.min() < -1e-12 * entries.max():
        raise ValueError("A must not have negative entries")
    if problem.start is not None:
        _checks.weights("x0", problem.start)
        if warm_start is None and not problem.start.all():
            raise ValueError("x0 must be positive: the iteration cannot move an entry that is 0")
    return problem.solve("mlem", _mlem(problem, sensitivity), noise, tau, run)


def _mlem(problem: LinearProblem, sensitivity: Array) -> Iterator[MisfitIterate]:
    A, x = problem.A, problem.start
    row_sums = A.apply(np.ones(A.shape[1]))
    # An operator that works by FFT rounds small values, even to negative ones. A matrix does not.
    faint = 1e-14 if A.is_operator else 1e-100
    counts = problem.b * (row_sums > faint * row_sums.max())
    total, seen = float(counts.sum()), sensitivity > faint * sensitivity.max()
    if x is None:
        x = np.full(A.shape[1], total / (sensitivity.sum() or 1.0))
    while True:
        expected = A.apply(x)
        quotient = counts / np.maximum(expected, faint / 100 * expected.max() or 1.0)
        logarithm = np.log(quotient, out=np.zeros(counts.size), where=quotient > 0)
        surplus = float(expected.sum()) - total
        growth = np.maximum(A.adjoint(quotient), 0) / np.where(seen, sensitivity, np.inf)
        # The quotient over the largest growth is feasible for the dual, and this is its gap.
        gap = surplus + total * np.log(growth.max() or 1.0)
        value = surplus + float(counts @ logarithm)
        yield MisfitIterate(x, expected - problem.b, value, ratio(max(gap, 0.0), total))
        x = np.where(seen, x * growth, x)
