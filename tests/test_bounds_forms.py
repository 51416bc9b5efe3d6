"""How each solver reads its bounds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds

import semismooth as ss

# Each finds the point within the bounds that is nearest to (9, 9).
SOLVERS = {
    "minimize": lambda b: ss.minimize(lambda x: (x - 9) @ (x - 9), [1.0, 2], bounds=b),
    "least_squares": lambda b: ss.least_squares(lambda x: x - 9, [1.0, 2], bounds=b),
    "solve_lcp": lambda b: ss.solve_lcp(np.eye(2), [-9, -9], bounds=b),
    "lasso": lambda b: ss.lasso(np.eye(2), [9, 9], 0.1, bounds=b),
}


@pytest.mark.parametrize("name", SOLVERS)
def test_only_minimize_reads_a_pair_for_each_unknown(name):
    assert_allclose(SOLVERS[name]([(0, 1), (2, 5)]).x, [1, 5] if name == "minimize" else [2, 5])


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("upper", [3, [2, 5]])
def test_scipy_bounds_mean_the_same_to_all(name, upper):
    assert_allclose(SOLVERS[name](Bounds(0, upper)).x, upper)


def test_scipy_bounds_on_an_image():
    image, psf = np.eye(8), np.ones((3, 3)) / 9
    found, wanted = (ss.deblur(image, psf, 0.1, bounds=b).x for b in (Bounds(0, 0.1), (0, 0.1)))
    assert_allclose(found, wanted)
