"""The keywords that every solver shares mean the same in all of them."""

import warnings

import numpy as np
import pytest
from scipy import ndimage, optimize

import semismooth as ss
from semismooth import functions as fn
from tests.imaging.rof import picture

RNG = np.random.default_rng(0)
IMAGE, A, B = picture((20, 20)), RNG.random((30, 12)), RNG.random(30)
SMOOTH, M = ndimage.gaussian_filter(IMAGE, 2), RNG.standard_normal((30, 30))
FUSED = ss.Problem(fn.SquaredDistance(B), fn.L1(0.1), ss.operators.Gradient(30))
SOLVERS = {
    "denoise": lambda **k: ss.denoise(IMAGE, 0.1, **k),
    "distributed": lambda **k: ss.distributed.denoise(IMAGE, 0.1, **{"tol": 1e-8} | k),
    "deblur": lambda **k: ss.deblur(IMAGE, np.ones((3, 3)) / 9, 0.02, **k),
    "inpaint": lambda **k: ss.inpaint(IMAGE, IMAGE > 0.7, 0.05, **k),
    "segment": lambda **k: ss.segment(IMAGE, 0.1, **k),
    "register": lambda **k: ss.register(SMOOTH, np.roll(SMOOTH, 2, 0), prealign=None, **k),
    "solve": lambda **k: ss.solve(FUSED, **k),
    "minimize_l1": lambda **k: ss.minimize_l1(fn.RobustLoss(A, B, 0.01), 0.01, **k),
    "solve_lcp": lambda **k: ss.solve_lcp(M.T @ M + np.eye(30), B - 0.5, **k),
    "minimize": lambda x0=(-1, 1), **k: ss.minimize(optimize.rosen, x0, **k),
    "least_squares": lambda x0=(3, 3), **k: ss.least_squares(lambda x: x**3 - 2, x0, **k),
    "cgls": lambda **k: ss.inverse.cgls(A, B, **k),
}
each_solver = pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)


def stop(x):
    raise StopIteration


@each_solver
@pytest.mark.parametrize(
    ("limit", "status", "words"),
    [
        ({"max_iter": 1}, "max_iter", "Reached the iteration limit"),
        ({"max_time": 0}, "max_time", "Reached the time limit"),
        ({"callback": stop}, "callback", "Stopped by the callback"),
    ],
    ids=["max_iter", "max_time", "callback"],
)
def test_a_limit_gives_its_status_and_one_warning(solver, limit, status, words):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = solver(**limit)
    assert (result.success, result.status) == (False, status) and result.message.startswith(words)
    assert [(w.category, str(w.message), w.filename) for w in caught] == [
        (ss.ConvergenceWarning, result.message, __file__)
    ]


@each_solver
def test_a_warm_start_goes_on_from_a_limit(solver, capsys):
    whole = solver(progress=True)
    assert len(capsys.readouterr().err.splitlines()) == 1 + len(whole.history)
    with pytest.warns(ss.ConvergenceWarning):
        part = solver(max_iter=1)
    resumed = solver(warm_start=part, threads=1)
    assert whole.success and resumed.success and resumed.message.startswith("Converged")
    if solver is not SOLVERS["register"]:  # whose default alpha follows the start
        assert resumed.fun == pytest.approx(whole.fun, rel=2e-4, abs=1e-12)


@pytest.mark.parametrize("name", ["solve", "minimize_l1", "minimize", "least_squares", "cgls"])
def test_a_warm_start_takes_the_place_of_x0(name):
    whole = SOLVERS[name]()
    again = SOLVERS[name](x0=whole.x + 5, warm_start=whole)
    assert again.history.value[0] == pytest.approx(whole.fun, rel=1e-6, abs=1e-12)


@each_solver
@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("tol", -1, ValueError),
        ("max_iter", 1.5, TypeError),
        ("max_time", -1, ValueError),
        ("warm_start", IMAGE, TypeError),
        ("callback", 3, TypeError),
        ("threads", 0, ValueError),
    ],
)
def test_a_bad_value_is_named(solver, name, value, error):
    with pytest.raises(error, match=f"^{name} must"):
        solver(**{name: value})
