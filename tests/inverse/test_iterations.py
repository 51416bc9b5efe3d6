import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import semismooth as ss

NAMES = ["landweber", "kaczmarz", "cgls", "mlem"]
T = np.linspace(0, 1, 60)
BLUR = np.exp(-((T - T[:, None]) ** 2) / 0.004) / 6.6
TRUTH = 1 + np.sin(9 * T) ** 2 + (T > 0.6)
NOISE = 0.08 * np.random.default_rng(0).standard_normal(60)
DATA, DELTA = BLUR @ TRUTH + NOISE, np.linalg.norm(NOISE)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize("name", NAMES)
def test_stops_at_the_first_iterate_within_the_noise(name, scale):
    result = getattr(ss.inverse, name)(scale * BLUR, DATA / scale, noise=DELTA / scale, tau=1.1)
    x = result.x * scale**2
    assert np.linalg.norm(BLUR @ x - DATA) <= 1.1 * DELTA < scale * result.history.misfit[:-1].min()
    assert np.linalg.norm(x - TRUTH) < 0.15 * np.linalg.norm(TRUTH)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("name", NAMES)
def test_exact_data_is_solved(name, form):
    rng = np.random.default_rng(0)
    A, x = rng.random((30, 6)) ** 4, 1 + rng.random(6)
    A[3] = 0
    result = getattr(ss.inverse, name)(form(A), A @ x, tol=1e-10)
    np.testing.assert_allclose(result.x, x, atol=1e-7)


def test_landweber_error_falls_and_then_rises():
    error = []
    with pytest.warns(ss.ConvergenceWarning, match="pass noise"):
        ss.inverse.landweber(
            BLUR, DATA, max_iter=3000, callback=lambda x: error.append(np.linalg.norm(x - TRUTH))
        )
    best = int(np.argmin(error))
    assert 3 < best < 1000 and error[-1] > 2 * error[best]
    assert (np.diff(error[: best + 1]) < 0).all() and (np.diff(error[best:]) > 0).all()


def test_mlem_stays_positive_while_the_likelihood_rises():
    counts, seen = np.random.default_rng(0).poisson(BLUR @ TRUTH), []
    with pytest.warns(ss.ConvergenceWarning):
        ss.inverse.mlem(BLUR, counts, max_iter=200, callback=seen.append)
    expected = np.array(seen) @ BLUR.T
    assert np.min(seen) > 0 and (np.diff(np.log(expected) @ counts - expected.sum(1)) > 0).all()
    np.testing.assert_allclose(expected.sum(1), counts.sum())


def test_one_cyclic_sweep():
    x = np.zeros(60)
    for row, datum in zip(BLUR, DATA, strict=True):
        x += 0.5 * (datum - row @ x) / (row @ row) * row
    with pytest.warns(ss.ConvergenceWarning):
        result = ss.inverse.kaczmarz(BLUR, DATA, order="cyclic", relaxation=0.5, max_iter=1)
    np.testing.assert_allclose(result.x, x)


def test_least_squares_limits():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((30, 6)), rng.standard_normal(30)
    result = ss.inverse.cgls(aslinearoperator(A), b, tol=1e-12)
    assert result.nit <= 7
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0])
    result = ss.inverse.landweber(A, b, nonnegative=True, tol=1e-10)
    np.testing.assert_allclose(result.x, optimize.nnls(A, b)[0], atol=1e-8)
    with pytest.warns(ss.ConvergenceWarning, match="No x fits better"):
        assert ss.inverse.cgls(A, b, noise=1e-3).status is ss.Status.STALLED


@pytest.mark.parametrize("name", NAMES)
def test_images_keep_their_shape_and_zero_data_gives_zero(name):
    blur = ss.operators.Convolution((8, 9), np.ones((3, 3)) / 9)
    result = getattr(ss.inverse, name)(blur, np.zeros((8, 9)))
    assert result.x.shape == (8, 9) and not result.x.any() and result.nit == 0


@pytest.mark.parametrize(
    ("name", "options", "match"),
    [
        ("landweber", {"step": 10}, "step must be below"),
        ("cgls", {"b": DATA[1:]}, "59 entries"),
        ("cgls", {"noise": -1}, "noise"),
        ("kaczmarz", {"A": aslinearoperator(BLUR)}, "rows"),
        ("kaczmarz", {"relaxation": 2}, "relaxation"),
        ("mlem", {"b": -DATA}, "b must not be negative"),
        ("mlem", {"A": BLUR - 0.01}, "negative entries"),
        ("mlem", {"x0": 0 * T}, "positive"),
    ],
)
def test_bad_input(name, options, match):
    with pytest.raises((ValueError, TypeError), match=match):
        getattr(ss.inverse, name)(**{"A": BLUR, "b": DATA, **options})


def test_mlem_heeds_a_short_column():
    result = ss.inverse.mlem(np.diag([1, 1e-16]), [2.0, 3.0])
    np.testing.assert_allclose(result.x, [2, 3e16])


@pytest.mark.filterwarnings("ignore::semismooth.ConvergenceWarning")
def test_cgls_reports_the_true_misfit():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((2, 6, 6))
    result = ss.inverse.cgls(A, b[0], x0=np.full(6, 1e12), tol=1e-9)
    assert result.success
    assert np.linalg.norm(A @ result.x - b[0]) <= 1e-9 * np.linalg.norm(b[0])
