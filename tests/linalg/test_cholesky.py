import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from semismooth import _memory, linalg
from semismooth._core import symbolic


def laplacian(n):
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n))
    return sparse.csc_array(sparse.kronsum(line, line))


@pytest.mark.parametrize("kind", ["dense", "sparse", "csr", "dissected"])
def test_refactor_and_solve(backend, kind):
    matrix = laplacian(9)
    dense = matrix.toarray()
    matrix = {"dense": dense.copy(), "csr": matrix.tocsr()}.get(kind, matrix)
    ordering = linalg.nested_dissection((9, 9)) if kind == "dissected" else None
    factor = linalg.analyze(matrix, ordering=ordering)
    assert kind == "dense" or type(factor).__name__.lower() == backend
    rhs = np.random.default_rng(0).standard_normal((81, 2))
    for scale, shift in [(1, 0.0), (3, 0.5), (1, -0.1)]:
        factor.refactor(scale * matrix, shift)
        expected = np.linalg.solve(scale * dense + shift * np.eye(81), rhs)
        np.testing.assert_allclose(factor.solve(rhs), expected, atol=1e-10)
        np.testing.assert_allclose(factor.solve(rhs[:, 0]), expected[:, 0], atol=1e-10)
    assert abs(matrix - dense).max() == 0


def test_new_pattern_is_analysed_again(backend):
    factor = linalg.factorize(sparse.identity(25, format="csc"))
    factor.refactor(laplacian(5))
    np.testing.assert_allclose(laplacian(5) @ factor.solve(np.ones(25)), 1)


@pytest.mark.parametrize("n", [4, 30, 70, 110, 200])
def test_indefinite_is_refused_and_the_factor_recovers(backend, n):
    matrix = laplacian(n)
    factor = linalg.analyze(matrix)
    for bad, shift in [(matrix, -0.9), (matrix * np.nan, 0.0), (matrix * 0, 0.0)]:
        with pytest.raises(linalg.NotPositiveDefinite):
            factor.refactor(bad, shift)
    factor.refactor(matrix)
    np.testing.assert_allclose(matrix @ factor.solve(np.ones(n * n)), 1)


def test_dense_indefinite_is_refused():
    for matrix in ([[1.0, 2.0], [2.0, 1.0]], [[np.nan, 0.0], [0.0, 1.0]]):
        with pytest.raises(linalg.NotPositiveDefinite):
            linalg.factorize(np.array(matrix))


@given(st.integers(1, 40), st.floats(0, 0.3), st.integers(0, 999))
def test_column_counts_match_elimination(n, density, seed):
    pattern = np.random.default_rng(seed).random((n, n)) < density
    pattern = pattern | pattern.T | np.eye(n, dtype=bool)
    matrix = sparse.csc_array(pattern)
    for k in range(n):
        pattern[k:, k:] |= np.outer(pattern[k:, k], pattern[k:, k])
    counts = symbolic.column_counts(matrix.indptr.astype(np.intc), matrix.indices.astype(np.intc))
    np.testing.assert_array_equal(counts, np.tril(pattern).sum(axis=0))


@given(st.lists(st.integers(1, 12), min_size=1, max_size=3), st.integers(0, 3), st.integers(1, 3))
def test_dissection_is_a_permutation(shape, reach, components):
    order = linalg.nested_dissection(shape, reach=reach, components=components).order
    np.testing.assert_array_equal(np.sort(order), np.arange(components * np.prod(shape)))


def test_dissection_saves_work(backend):
    matrix = laplacian(100)
    banded = linalg.analyze(matrix, ordering=np.arange(10_000)).flops
    assert linalg.analyze(matrix, ordering=linalg.nested_dissection((100, 100))).flops < banded / 4
    assert linalg.analyze(matrix).flops < banded / 4


def test_a_factor_that_cannot_fit_is_refused(backend, monkeypatch):
    monkeypatch.setattr(_memory, "total_memory", lambda: 1e8)
    with pytest.raises(MemoryError, match=r"order 90000 needs about [\d.]+ [MG]B"):
        linalg.analyze(laplacian(300), ordering=np.arange(90_000))
