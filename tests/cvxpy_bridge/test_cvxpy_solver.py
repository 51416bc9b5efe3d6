"""CVXPY's own tests of a solver, and what they leave out."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as standard
from cvxpy.tests import test_qp_solvers

import semismooth as ss

# The tests of the other three ask for SDPA, or for bounds that do not come as rows.
STANDARD = [
    (suite, name)
    for suite in (standard.StandardTestLPs, standard.StandardTestQPs)
    for name in vars(suite)
    if name.startswith(("test_lp", "test_qp")) and not name.endswith(("lp_7", "bound_attr"))
]
MODELS = [
    *("quad_over_lin", "abs", "power", "power_matrix", "square_affine", "quad_form"),
    *("rep_quad_form", "affine_problem", "maximize_problem", "quad_form_coeff", "quad_form_bound"),
    *("regression_1", "regression_2", "control", "sparse_system", "smooth_ridge", "huber_small"),
    *("huber", "equivalent_forms_1", "equivalent_forms_2", "equivalent_forms_3"),
]


def needs(name):
    return pytest.mark.skipif(not hasattr(standard, name), reason=f"this CVXPY has no {name}")


@pytest.mark.parametrize(("suite", "name"), STANDARD, ids=[name for _, name in STANDARD])
def test_standard_problems(suite, name):
    getattr(suite, name)(solver=ss.cvxpy_solver())


@needs("lp_bound_attr")
@pytest.mark.parametrize("name", ["lp_bound_attr", "qp_bound_attr"])
def test_standard_problems_with_bounds(name):
    helper = getattr(standard, name)()
    helper.solve(ss.cvxpy_solver())
    helper.verify_objective(6)
    helper.verify_primal_values(6)


@needs("StandardTestInfeasibleProblems")
@pytest.mark.parametrize("name", ["test_lp_ineq_constraints", "test_lp_eq_constraints"])
def test_standard_proofs_of_infeasibility(name):
    getattr(standard.StandardTestInfeasibleProblems, name)(ss.cvxpy_solver())


@pytest.mark.parametrize("name", MODELS)
def test_standard_models(name):
    suite = test_qp_solvers.TestQp()
    suite.setUp()
    getattr(suite, name)(ss.cvxpy_solver())


def test_designs_with_zeros_and_exact_fits():
    X, y, b = np.array([[1.0, 0], [1, 1], [1, 2]]), np.array([0, 1, 3.0]), cp.Variable(2)
    hinge = cp.sum(cp.pos(1 - cp.multiply(np.array([-1, 1, 1]), X @ b)))
    misfit = X @ b - X @ [1, 2]
    cases = [(cp.sum_squares(b) / 2 + hinge, 1.5), (cp.sum(cp.abs(2 * (y - X @ b))), 1)]
    cases += [(loss(misfit), 0) for loss in (cp.sum_squares, cp.norm1, cp.norm_inf)]
    for objective, least in cases:
        value = cp.Problem(cp.Minimize(objective)).solve(solver=ss.cvxpy_solver())
        assert value == pytest.approx(least, abs=1e-10)


def portfolio():
    rng = np.random.default_rng(0)
    x, gain = cp.Variable(30), cp.Parameter(30, value=rng.random(30))
    risk = cp.sum_squares(rng.standard_normal((40, 30)) @ x)
    return cp.Problem(cp.Maximize(gain @ x - risk), [cp.sum(x) == 1, x >= 0]), x, gain


def test_a_new_solver_object_still_starts_warm():
    problem, x, gain = portfolio()
    problem.solve(solver=ss.cvxpy_solver())
    cold, gain.value = problem.solver_stats.num_iters, 1.01 * gain.value
    value = problem.solve(solver=ss.cvxpy_solver())
    point, duals = x.value, [constraint.dual_value for constraint in problem.constraints]
    assert problem.solver_stats.num_iters <= 2 < cold
    assert problem.solver_stats.extra_stats.success
    assert value == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-7)
    np.testing.assert_allclose(point, x.value, atol=1e-5)
    for dual, constraint in zip(duals, problem.constraints, strict=True):
        np.testing.assert_allclose(dual, constraint.dual_value, atol=1e-4)


def test_options_and_limits():
    problem = portfolio()[0]
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=ss.cvxpy_solver(), max_iter=1)
    assert problem.status == cp.USER_LIMIT
    with pytest.raises(TypeError, match="no option eps_abs"):
        problem.solve(solver=ss.cvxpy_solver(), eps_abs=1e-3)


def test_a_cone_is_refused():
    x = cp.Variable(2)
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.norm(x - 1)), [x <= 0]).solve(solver=ss.cvxpy_solver())


def test_the_name_alone_imports_no_cvxpy():
    code = "import sys, semismooth as ss; ss.cvxpy_solver; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
