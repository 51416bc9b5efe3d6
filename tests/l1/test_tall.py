import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import semismooth as ss
from bench import designs
from bench.stress._l1 import Problem
from semismooth.functions import LeastSquares
from semismooth.l1.design import TallDesign

orders = pytest.mark.parametrize("order", "CF")


@orders
@pytest.mark.parametrize("shape", [(1, 1), (7, 3), (1301, 70), (17_003, 31), (3, 2051)])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_kernels_agree_with_numpy(order, shape, weighted):
    rng, (m, n) = np.random.default_rng(0), shape
    A = np.asarray(rng.standard_normal(shape), order=order)
    x, y = rng.standard_normal(n) * (rng.random(n) < 0.7), rng.standard_normal(2 * m)[::2]
    s = rng.integers(3, size=m) + 0.0 if weighted else np.full(m, 0.3)
    design, columns = TallDesign(A, 3), rng.permutation(n)[:65]
    assert_allclose(design.apply(x), A @ x, atol=1e-11)
    assert_allclose(design.adjoint(y), y @ A, atol=1e-11)
    assert_allclose(design.squared_norms(s), s @ A**2)
    gram = A[:, columns].T * s @ A[:, columns]
    for count in {0, 1, len(columns) // 2, len(columns)}:
        assert_allclose(design.gram_rows(s, columns, count), gram[:count], atol=1e-10)


@orders
def test_the_sketch_estimates_the_correlations_of_the_rows_with_weight(order):
    A = designs.correlated(3000, 150, 0.9)[0] * np.geomspace(1e-60, 1e60, 150)
    A[::2] = A[0]
    sketch = TallDesign(np.asarray(A, order=order), 2).sketch(np.arange(3000.0) % 2)
    assert_array_equal(sketch, sketch.T)
    assert abs(sketch - 0.9 ** abs(np.arange(150) - np.arange(150)[:, None])).max() < 0.3
    assert np.linalg.eigvalsh(sketch)[0] > 0.01


@pytest.fixture(scope="module")
def tall():
    return designs.correlated(5000, 500, 0.99)


@orders
def test_a_sparse_solution_needs_few_columns_of_the_gram_matrix(tall, order, monkeypatch):
    (A, b, weight), sizes, gram_rows = tall, [], TallDesign.gram_rows
    monkeypatch.setattr(
        TallDesign, "gram_rows", lambda *args: sizes.append(len(args[2])) or gram_rows(*args)
    )
    one, three = (ss.lasso(np.asarray(A, order=order), b, weight, threads=n) for n in (1, 3))
    assert Problem("squares", A, b, np.full(500, weight)).is_certified(one.x, one.dual)
    assert one.nit <= 5 and max(sizes) < 250
    assert_array_equal(one.x, three.x)


def test_columns_that_the_sample_misses_are_found(tall):
    A, b, weight = tall
    A = A.copy()
    A[:, :20] = 70 * np.eye(5000, 20, -1)
    b = b + A[:, :20].sum(axis=1)
    result = ss.lasso(A, b, weight, bounds=(0, None))
    assert Problem("squares", A, b, np.full(500, weight), True).is_certified(result.x, result.dual)
    assert result.x[:20].all()


def test_a_path_goes_on_to_a_dense_solution(tall):
    A, b, weight = tall
    path = ss.l1_path(LeastSquares(A, b), [10 * weight, weight, weight / 100, 0])
    assert path.success
    assert_allclose(path[3].x, np.linalg.solve(A.T @ A, A.T @ b), atol=1e-8)


@orders
@pytest.mark.parametrize(("entry", "cause"), [(np.nan, "NaN"), (-np.inf, "inf"), (1e200, "small")])
def test_a_bad_entry_is_named(tall, order, entry, cause):
    A = np.array(tall[0], order=order)
    A[-1, -1] = entry
    with pytest.raises(ValueError, match=f"A must be finite.*{cause}"):
        ss.lasso(A, *tall[1:])
