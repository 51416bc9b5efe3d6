"""ss.solve beside Clarabel, which gets each problem in units of order 1."""

from __future__ import annotations

import numpy as np

import semismooth as ss
from semismooth import functions as fn

from . import Trial
from ._composite import FORMS, KINDS, Draw


def _without_solution(draw: Draw) -> tuple[str, ss.Problem]:
    rng, A = draw.rng, draw.matrix(draw.n + 3, True)
    if rng.random() < 0.5:
        b = rng.standard_normal(len(A)) * draw.length
        return "infeasible", ss.Problem(draw.distance()[0], fn.Point(), draw.form(A), b)
    c = rng.standard_normal(draw.n) * draw.slope
    return "unbounded", ss.Problem(None, fn.L1(draw.slope), draw.form(A), c=c)


def trial(rng: np.random.Generator) -> Trial:
    length, height, gain = 10 ** (rng.uniform(-8, 8, 3) * (rng.random(3) < 0.7))
    form = FORMS[rng.integers(len(FORMS))]
    draw = Draw(rng, length, height, gain, form)
    if rng.random() < 0.06:
        kind, problem = _without_solution(draw)
        return Trial(kind, ss.solve(problem).success, certified=False, solvable=False)
    kind = str(rng.choice(KINDS))
    model = getattr(draw, kind)()
    result = ss.solve(model.problem)
    minimum = model.minimum()
    value, violation = model.measure(result.x / length)
    size = 1 + np.linalg.norm(result.x / length)
    certified = value - minimum <= 1e-7 * abs(minimum) + 1e-9 and violation <= 1e-6 * size
    description = f"{kind}, {form.__name__}: {result!r}, excess {value - minimum:.1e}"
    return Trial(description, result.success, bool(certified))
