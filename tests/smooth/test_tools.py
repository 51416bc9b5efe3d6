import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

import semismooth as ss


@pytest.mark.parametrize("n", [3, 300])
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_checker_passes_what_is_right_and_no_more(n, scale):
    x = scale * np.random.default_rng(0).standard_normal(n)
    assert ss.check_derivatives(rosen, x, jac=rosen_der, hess=rosen_hess, hessp=rosen_hess_prod)
    check = ss.check_derivatives(lambda x: x @ x, x, jac=lambda x: 2.001 * x)
    assert not check and check.errors["jac"] == pytest.approx(5e-4, rel=1e-2)


def test_checker_names_the_wrong_entry():
    def jac(x):
        return sparse.diags(2 * x * [1, 1, -1])

    assert "entry 2 by x[2] is 6, not -6" in str(
        ss.check_derivatives(np.square, [1, 2, 3], jac=jac)
    )
    check = ss.check_derivatives(rosen, [1, 2], jac=rosen_der, hess=lambda x: np.eye(2))
    assert check.errors["jac"] < 1e-9 < 0.5 < check.errors["hess"]
    assert not ss.check_derivatives(lambda x: np.nan, [1.0], jac=np.ones_like)


@pytest.mark.parametrize("method", ["auto", "bfgs", "lbfgs", "newton", "projected-nesterov"])
@pytest.mark.parametrize(
    "bounds", [[(None, 0.5), (None, None)], optimize.Bounds(-np.inf, [0.5, np.inf])]
)
def test_adapter_bounds(method, bounds):
    result = optimize.minimize(
        rosen, [-1.2, 1], jac=rosen_der, bounds=bounds, method=ss.scipy_method(method)
    )
    assert isinstance(result, optimize.OptimizeResult) and result.success and result.status == 0
    assert min(result.nfev, result.njev) >= result.nit > 0
    np.testing.assert_allclose(result.x, [0.5, 0.25], atol=1e-7)
    np.testing.assert_allclose(result.jac, rosen_der(result.x))


def test_adapter_arguments_constraints_and_options():
    options = {"args": (3.0,), "jac": True, "method": ss.scipy_method()}
    line = {"type": "eq", "fun": lambda x: x.sum() - 2}

    def both(x, centre):
        return np.sum((x - centre) ** 2), 2 * (x - centre)

    result = optimize.minimize(both, [0, 0], constraints=line, tol=1e-10, **options)
    np.testing.assert_allclose([*result.x, *result.dual], [1, 1, -4], atol=1e-9)
    with pytest.warns(optimize.OptimizeWarning, match="colour"):
        optimize.minimize(both, [0, 0], options={"colour": 1}, **options)
    with pytest.warns(ss.ConvergenceWarning):
        result = optimize.minimize(rosen, [-1, 1], method=ss.scipy_method(), options={"maxiter": 2})
    assert (result.nit, result.status) == (2, 1)


def test_adapter_callbacks():
    seen = []
    result = optimize.minimize(rosen, [-1.2, 1], method=ss.scipy_method(), callback=seen.append)
    assert len(seen) == result.nit and seen[0].shape == (2,)

    def stop(intermediate_result):
        assert isinstance(intermediate_result, optimize.OptimizeResult)
        assert intermediate_result.fun == rosen(intermediate_result.x)
        raise StopIteration

    with pytest.warns(ss.ConvergenceWarning):
        result = optimize.minimize(rosen, [-1.2, 1], method=ss.scipy_method(), callback=stop)
    assert (result.nit, result.status, result.success) == (1, 99, False)
