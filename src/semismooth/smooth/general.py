"""``minimize``: the choice of a method for a smooth problem."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from .. import _checks
from .._run import Callback, Run
from .._threads import blas_threads
from .._types import Integer, Real, UserFunction
from ..functions import Function
from ..functions.sets import ConvexSet
from ..result import Result, Status
from .advice import LOCAL_INFEASIBILITY, advice_for
from .constrained.constraints import UserConstraints
from .constrained.solve import LagrangianOptions, minimize_constrained, suits_sqp
from .objective import Domain, is_finite
from .unconstrained.criteria import CRITERIA, NewtonStepCriterion, earlier_fall
from .unconstrained.descent import descend
from .unconstrained.directions import (
    BFGS,
    LBFGS,
    DescentDirection,
    NewtonCG,
    NewtonDirection,
    NonlinearCG,
    SteepestDescent,
)
from .unconstrained.projected import Nesterov, ProjectedGradient, projected_subgradient
from .unconstrained.steppers import LINE_RULES, LineSearch, Stepper, TrustRegion, Watchdog
from .user import UserObjective, as_box, quiet_floats, reshaping, starting_point

_PAIRINGS: dict[str, tuple[Callable[[], DescentDirection], str]] = {
    "gradient": (SteepestDescent, "armijo"),
    "fletcher-reeves": (functools.partial(NonlinearCG, polak_ribiere=False), "wolfe"),
    "polak-ribiere": (functools.partial(NonlinearCG, polak_ribiere=True), "wolfe"),
    "newton": (NewtonDirection, "wolfe"),
    "newton-cg": (NewtonCG, "wolfe"),
    "bfgs": (BFGS, "wolfe"),
    "lbfgs": (LBFGS, "wolfe"),
}
_PROJECTED: dict[str, Callable[[], Stepper]] = {
    "nesterov": Nesterov,
    "projected-gradient": ProjectedGradient,
    "projected-nesterov": Nesterov,
}
_ALIASES = {"cg": "polak-ribiere", "l-bfgs": "lbfgs", "l-bfgs-b": "lbfgs"}
_INNER = ("auto", *_PAIRINGS, *_PROJECTED)
_OUTER = ("sqp", "augmented-lagrangian", "penalty")
METHODS = (*_INNER, "projected-subgradient", *_OUTER)

_NO_BOUND = "Its error bound needs a bounded set and many iterations; raise tol or max_iter."


def minimize(
    fun: UserFunction,
    x0: ArrayLike,
    *,
    jac: UserFunction | bool | str | None = None,
    hess: UserFunction | str | None = None,
    hessp: UserFunction | None = None,
    method: str = "auto",
    constraints: Any = None,
    bounds: Any = None,
    args: object = (),
    step: str | None = None,
    stopping: str = "auto",
    inner: str = "auto",
    mu: Real | None = None,
    tol: Real = 1e-8,
    max_iter: Integer | None = None,
    max_time: Real | None = None,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: Integer | None = None,
) -> Result:
    """Find a local minimiser of a smooth function::

        min f(x)   subject to   lb <= c(x) <= ub,   x in a convex set

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)``, a number. It may return NaN or infinity outside its domain.
    x0 : array_like
        The start. The callables get arrays of its shape.
    jac : callable or True, optional
        The gradient; True if `fun` returns the value and the gradient. Default: finite differences.
    hess, hessp : callable, optional
        The Hessian ``hess(x, *args)``, dense or sparse, or its product ``hessp(x, v, *args)``.
    method : str
        ``"auto"``, ``"gradient"``, ``"nesterov"``, ``"fletcher-reeves"``, ``"polak-ribiere"``,
        ``"newton"``, ``"newton-cg"``, ``"bfgs"`` or ``"lbfgs"``. On a set,
        ``"projected-gradient"``, ``"projected-nesterov"`` or ``"projected-subgradient"``. With
        constraints, ``"sqp"`` (the default for a small problem), ``"augmented-lagrangian"`` or
        ``"penalty"``; any other name is then `inner`.
    constraints : optional
        One or a list of SciPy's dicts, ``LinearConstraint`` and ``NonlinearConstraint``, and at
        most one set of `semismooth.functions`.
    bounds : optional
        A ``(min, max)`` for each entry, ``scipy.optimize.Bounds`` or a ``Box``. No callable is
        evaluated outside them.
    args : tuple
        Further arguments of `fun`, `jac`, `hess` and `hessp`.
    step : str, optional
        Replaces the method's step rule: ``"armijo"``, ``"goldstein"``, ``"wolfe"``, ``"exact"``
        (for quadratics) or, for ``"newton"``, ``"trust-region"``.
    stopping : str
        ``"auto"``: Newton's step d must have ``|d| <= tol |x|``, or promise a decrease below
        ``tol**2 |f|``. ``"gradient"``: the gradient must fall by the factor `tol`.
        ``"gill-murray-wright"``: their rules on the value, the step and the gradient.
    inner : str
        The method for the subproblems of a constrained problem.
    mu : float, optional
        The first penalty parameter, for constraints scaled to gradients of length 1.
    tol : float
        The bound on the error that `stopping` measures, and on the violation of each constraint.
    max_iter : int, optional
        Default: 20,000, or 10 for each unknown if that is more. With constraints it counts the
        steps of SQP, and then the subproblems, of which there are at most 100 by default.
    max_time, warm_start, callback, progress, threads
        As for every solver.

    Returns
    -------
    Result
        With constraints, ``dual`` has a multiplier y for each row of c, in their order, such that
        ``grad f = c'(x)^T y`` off the bounds: positive at ``lb`` and negative at ``ub``.
    """
    method, inner = method_name("method", method, METHODS), method_name("inner", inner, _INNER)
    _checks.choice("stopping", stopping, ("auto", *CRITERIA))
    mu = None if mu is None else _checks.number("mu", mu, positive=True)
    start = starting_point(x0, warm_start)
    region, general = _split(constraints, bounds, start.shape)
    domain = Domain(start.ravel(), region)
    objective = UserObjective(domain, start.shape, fun, jac, hess, hessp, args)
    limit = max(20_000, 10 * start.size)
    callback = reshaping(callback, start.shape)
    run = Run(tol, max_iter, max_time, callback, progress, threads, default_max_iter=limit)
    run.reasons = run.reasons | {Status.INFEASIBLE: LOCAL_INFEASIBILITY}
    if general and method == "projected-subgradient":
        raise ValueError("method 'projected-subgradient' takes only a set as its constraints")
    if method == "sqp" and not (general and domain.region is domain.box):
        raise ValueError("method 'sqp' needs constraints, and keeps bounds but no other set")
    name = inner if method in (*_OUTER, "auto") else method
    dual = None
    with quiet_floats(), blas_threads(run.threads):
        rows = UserConstraints(general, domain, start.shape) if general else None
        name = _choose(objective, rows) if name == "auto" else name
        new_stepper = _stepper_factory(name, step, domain)
        if rows is not None:
            is_default = (inner, step, stopping, mu) == ("auto", None, "auto", None)
            is_small = domain.region is domain.box and suits_sqp(objective, rows)
            (status, last, assessment), dual, name = minimize_constrained(
                objective,
                rows,
                LagrangianOptions(name, new_stepper, stopping, method == "penalty", mu),
                run,
                tries_sqp=method == "sqp" or (method == "auto" and is_default and is_small),
                has_limit=max_iter is not None,
                warm_start=warm_start,
            )
            point, residual = last.base, max(assessment.infeasibility, assessment.residual)
        elif name == "projected-subgradient" and is_finite(point := objective.at(domain.start)):
            status, point, residual = projected_subgradient(point, run)
        else:
            point = objective.first_point()
            criterion = (
                NewtonStepCriterion(
                    point,
                    run.tol,
                    at_once=warm_start is not None,
                    fall=earlier_fall(point, warm_start),
                )
                if stopping == "auto"
                else CRITERIA[stopping](point, run.tol)
            )
            status, point, residual = descend(point, new_stepper(), criterion, run)
        is_given = objective.differences is None or bool(rows and not rows.is_approximate)
        advice = advice_for(status, point, has_derivatives=is_given)
    if name == "projected-subgradient" and status in (Status.STALLED, Status.MAX_ITER):
        advice = _NO_BOUND
    return run.finish(
        status,
        x=point.x.reshape(start.shape),
        fun=point.value,
        residual=residual,
        dual=dual,
        method=name,
        advice=advice,
    )


def method_name(argument: str, value: object, options: tuple[str, ...]) -> str:
    """One of the options; SciPy's spellings are accepted too."""
    value = "auto" if value is None else value
    if isinstance(value, str):
        value = _ALIASES.get(value.lower(), value.lower())
    return _checks.choice(argument, value, options)


def _split(
    constraints: Any, bounds: Any, shape: tuple[int, ...]
) -> tuple[Function | None, list[Any]]:
    """The set to project on, and the other constraints."""
    if constraints is None:
        constraints = []
    elif isinstance(constraints, Mapping) or not hasattr(constraints, "__iter__"):
        constraints = [constraints]
    given = list(constraints)
    sets = [part for part in given if isinstance(part, Function)]
    for region in sets:
        if not isinstance(region, ConvexSet):
            raise TypeError(f"constraints takes a set, but {type(region).__name__} is not one")
        region.check("constraints", shape)
    if (box := as_box(bounds, shape, pairs=True)) is not None:
        sets.append(box)
    if len(sets) > 1:
        raise ValueError(
            "constraints and bounds may hold only one set between them; state the others as "
            "LinearConstraint or NonlinearConstraint"
        )
    return (sets[0] if sets else None), [part for part in given if not isinstance(part, Function)]


def _choose(objective: UserObjective, rows: UserConstraints | None) -> str:
    domain, size = objective.domain, objective.domain.start.size
    if domain.region is not domain.box:
        return "projected-nesterov"
    if rows is not None:
        known = objective.hess is not None and rows.has_hessian and objective.hessp is None
        return "newton" if size <= 20 or (known and size <= 1000) else "newton-cg"
    if objective.hess is not None:
        matrix_free = size > 1000 and hasattr(objective.hess(domain.start), "matvec")
        return "newton-cg" if matrix_free else "newton"
    if objective.hessp is not None:
        return "newton-cg"
    return "bfgs" if size <= 200 else "lbfgs"


def _stepper_factory(name: str, step: str | None, domain: Domain) -> Callable[[], Stepper]:
    if name == "gradient" and domain.region is not domain.box:
        name = "projected-gradient"
    if name not in _PAIRINGS:
        if step is not None:
            raise ValueError(f"method {name!r} has its own step rule, so step must be None")
        return _PROJECTED.get(name, ProjectedGradient)
    if domain.region is not domain.box:
        raise ValueError(
            f"method {name!r} keeps bounds but no other set; use 'projected-nesterov', "
            "'projected-gradient' or 'projected-subgradient'"
        )
    direction, usual = _PAIRINGS[name]
    rules = (*LINE_RULES, "trust-region") if name == "newton" else LINE_RULES
    rule = _checks.choice("step", usual if step is None else step, rules)
    search = Watchdog if name == "newton" and step is None else LineSearch
    return TrustRegion if rule == "trust-region" else lambda: search(direction(), rule)
