import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from semismooth import linalg
from semismooth.linalg.multifrontal import Multifrontal


def grid_matrix(shape, reach, components, rng, density=1.0):
    """A random positive definite matrix that couples points at most `reach` apart."""
    points = np.tile(np.indices(shape).reshape(len(shape), -1), components)
    near = abs(points[:, :, None] - points[:, None]).max(axis=0) <= reach
    lower = np.tril(near * rng.standard_normal(near.shape) * (rng.random(near.shape) < density), -1)
    matrix = lower + lower.T
    return matrix + np.diag(abs(matrix).sum(axis=0) + 0.1)


@settings(max_examples=100)
@given(
    st.lists(st.integers(1, 17), min_size=1, max_size=3).filter(lambda s: np.prod(s) < 300),
    st.integers(0, 3),
    st.integers(1, 3),
    st.sampled_from([1, 16, 40]),
    st.sampled_from([0.2, 1.0]),
)
def test_agrees_with_lapack_on_any_threads(shape, reach, components, leaf, density):
    rng = np.random.default_rng(0)
    dense = grid_matrix(shape, reach, components, rng, density)
    rhs = rng.standard_normal((len(dense), 2))
    dissection = linalg.nested_dissection(shape, reach=reach, components=components, leaf=leaf)
    solutions = []
    for threads in (1, 2, 5):
        factor = Multifrontal(sparse.csc_array(dense), dissection, threads)
        factor.refactor(sparse.csc_array(dense), 0.25)
        solutions.append(factor.solve(rhs))
    expected = np.linalg.solve(dense + 0.25 * np.eye(len(dense)), rhs)
    np.testing.assert_allclose(solutions[0], expected, atol=1e-11)
    assert all(np.array_equal(solutions[0], other) for other in solutions)


def test_is_the_default_for_a_dissection_and_follows_a_new_pattern(monkeypatch):
    monkeypatch.delenv("SEMISMOOTH_BACKEND", raising=False)
    factor = linalg.factorize(sparse.identity(144), ordering=linalg.nested_dissection((12, 12)))
    assert isinstance(factor, Multifrontal)
    dense = grid_matrix((12, 12), 1, 1, np.random.default_rng(1))
    for bad in (np.nan, np.inf, -1.0):
        spoilt = dense.copy()
        spoilt[70, 70] = bad
        with pytest.raises(linalg.NotPositiveDefinite):
            factor.refactor(sparse.csr_array(spoilt))
    factor.refactor(sparse.csr_array(dense))
    np.testing.assert_allclose(dense @ factor.solve(np.ones(144)), 1)


def test_refuses_a_matrix_beyond_the_reach():
    matrix = sparse.csc_array(grid_matrix((12, 12), 2, 1, np.random.default_rng(2)))
    with pytest.raises(ValueError, match="reach"):
        Multifrontal(matrix, linalg.nested_dissection((12, 12)), 1)
