"""Inpainting, TV-L1, segmentation and deblurring: by gaps recomputed in NumPy, and by cvxpy."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage, sparse

import semismooth as ss
from bench.stress import _imaging as plain
from bench.stress import run_trial
from semismooth.operators import gaussian_kernel, motion_kernel

# shape with the channels first, isotropic, spacing
GEOMETRIES = [
    ((1, 17, 19), True, 1.0),
    ((1, 13, 33), False, (2.0, 0.7)),
    ((3, 11, 12), True, 1.0),
    ((2, 9, 10), False, 1.0),
    ((1, 6, 7, 9), True, (3.0, 1.0, 1.0)),
    ((3, 4, 5, 6), True, 1.0),
    ((1, 70), True, 1.0),
]
geometries = pytest.mark.parametrize("geometry", GEOMETRIES, ids=str)
methods = pytest.mark.parametrize(
    ("method", "tol"), [("pdhg", 1e-5), ("newton", 1e-10), ("auto", 1e-9)]
)


def picture(shape, noise=0.05, seed=0):
    rng = np.random.default_rng(seed)
    blobs = ndimage.gaussian_filter(rng.standard_normal(shape), 2)
    return 0.2 + 0.6 * (blobs > np.median(blobs)) + noise * rng.standard_normal(shape)


def holes(shape, share=0.6):
    return np.random.default_rng(1).random(shape) < share


def stated(geometry, weight):
    shape, isotropic, spacing = geometry
    options = {"channel_axis": 0, "spacing": spacing, "tv": "an" * (not isotropic) + "isotropic"}
    return picture(shape), plain.Variation(shape, weight, spacing, isotropic), options


def check_gap(result, bounds, tol):
    primal, dual = bounds
    assert result.success
    assert result.fun == pytest.approx(primal, rel=1e-12)
    assert result.gap == pytest.approx(1 - dual / primal, abs=1e-12)
    assert result.gap <= tol


@geometries
@methods
def test_inpainting_gap(geometry, method, tol):
    h, tv, options = stated(geometry, 0.05)
    mask = holes(h.shape[1:])
    result = ss.inpaint(np.where(mask, np.nan, h), mask, 0.05, tol=tol, method=method, **options)
    check_gap(result, plain.inpainting_bounds(tv, h, mask, result.x, result.dual), tol)


@geometries
@methods
def test_l1_gap(geometry, method, tol):
    h, tv, options = stated(geometry, 0.9)
    result = ss.denoise(h, 0.9, fidelity="l1", tol=tol, method=method, **options)
    check_gap(result, plain.l1_bounds(tv, h, result.x, result.dual), tol)


@geometries
@methods
def test_segmentation_gap(geometry, method, tol):
    h, _, options = stated(geometry, 0.2)
    tv = plain.Variation((1, *h.shape[1:]), 0.2, geometry[2], geometry[1])
    result = ss.segment(h, 0.2, tol=tol, method=method, **options)
    check_gap(result, plain.segmentation_bounds(tv, h, result.means, result.x, result.dual), tol)
    for share, mean in zip((1 - result.x, result.x), result.means, strict=True):
        best = (h * share).reshape(len(h), -1).sum(axis=1) / share.sum()
        assert share.sum() * np.square(mean - best).sum() <= tol * result.fun


@geometries
@pytest.mark.parametrize("bounds", [None, (0.25, None), (0.25, 0.75)], ids=str)
def test_deblurring_agrees_with_cvxpy(geometry, bounds):
    sharp, tv, options = stated(geometry, 0.01)
    psf = np.random.default_rng(2).random((4, 3, 2)[: tv.ndim])  # even, and not symmetric
    psf /= 0.9 * psf.sum()
    h = ndimage.convolve(sharp, psf[None])
    program, _ = plain.least_squares_program(tv, plain.blur_matrix(h.shape, psf), h, bounds)
    minimum = plain.minimum(program)
    for method, tol in (("auto", 1e-8), ("newton", 1e-9), ("fista", 1e-4), ("pdhg", 1e-2)):
        result = ss.deblur(h, psf, 0.01, bounds=bounds, tol=tol, method=method, **options)
        assert result.fun == pytest.approx(plain.deblurring_value(tv, h, psf, result.x), rel=1e-12)
        closed = bounds is not None and bounds[1] is not None
        assert (result.gap is not None, result.residual is not None) == (closed, not closed)
        error = result.gap if closed else result.residual
        assert -1e-8 <= 1 - minimum / result.fun <= error + 1e-9 <= tol + 1e-9
        assert bounds is None or result.x.min() >= 0.25


def test_gap_of_bounded_deblurring_with_a_wide_blur(backend):
    psf, tv = gaussian_kernel(2, 15), plain.Variation((1, 48, 48), 0.01)
    h = ndimage.convolve(picture((48, 48), 0), psf) + picture((48, 48), 0.01) - picture((48, 48), 0)
    result = ss.deblur(h, psf, 0.01, bounds=(0.2, 0.8), tol=1e-7, method="newton")
    K = plain.blur_matrix(tv.shape, psf)
    y = K @ result.x.ravel() - h.ravel()
    force = K.T @ y + tv.flow(result.dual).ravel()
    dual = np.minimum(0.2 * force, 0.8 * force).sum() - y @ y / 2 - y @ h.ravel()
    check_gap(result, (y @ y / 2 + tv.value(result.x), dual), 1e-7)


def test_the_range_bounds_lose_nothing_against_cvxpy():
    h, tv, _ = stated(GEOMETRIES[0], 0.7)
    mask, x = holes(h.shape), cp.Variable(h.size)
    rows = sparse.eye(h.size, format="csr")[~mask.ravel()]
    expected = plain.minimum(plain.least_squares_program(tv, rows, h[~mask])[0])
    assert ss.inpaint(h[0], mask[0], 0.7, tol=1e-9).fun == pytest.approx(expected, rel=1e-7)
    expected = plain.minimum(cp.Problem(cp.Minimize(cp.norm1(x - h.ravel()) + tv.expression(x))))
    assert ss.denoise(h[0], 0.7, fidelity="l1", tol=1e-9).fun == pytest.approx(expected, rel=1e-7)
    expected = (
        plain.minimum(cp.Problem(cp.Minimize(tv.expression(x)), [rows @ x == h[~mask]])) / 0.7
    )
    for method in ("auto", "newton"):
        exact = ss.inpaint(h[0], mask[0], 0, tol=1e-9, method=method)
        assert exact.fun == pytest.approx(expected, rel=1e-7)
        np.testing.assert_array_equal(exact.x[~mask[0]], h[~mask])


@pytest.mark.parametrize("method", ["ssn", "ssn-symmetric", "levenberg-marquardt"])
def test_denoise_by_the_methods_of_rust(method):
    h = 1e5 * picture((7, 8, 2))
    for tv in ("isotropic", "anisotropic"):
        options = {"channel_axis": -1, "tv": tv, "tol": 1e-9}
        result, expected = (
            ss.denoise(h, 5e3, method=method, **options),
            ss.denoise(h, 5e3, **options),
        )
        assert result.method == method
        assert result.fun == pytest.approx(expected.fun, rel=2e-9) == result.history.value[-1]


def test_l1_denoising_by_a_method_of_rust():
    signal = picture((12,))
    robust = ss.denoise(signal, 0.3, fidelity="l1", method="ssn")
    np.testing.assert_allclose(robust.x, signal, atol=1e-6)  # below 1/2 the weight changes nothing


def test_l1_removes_salt_and_pepper():
    clean, noise = np.full((24, 24), 0.4), np.zeros((24, 24))
    clean[:, 12:], noise[2::6, 2::3], noise[5::6, 1::3] = 0.6, 9, -9
    result = ss.denoise((clean + noise).clip(0, 1), 0.8, fidelity="l1", tv="anisotropic", tol=1e-9)
    np.testing.assert_allclose(result.x, clean, atol=1e-6)


def test_segmentation_finds_a_disc():
    disc = np.hypot(*np.ogrid[-20:21, -24:25]) < 13
    image = (60 + 100 * disc + 25 * np.random.default_rng(0).standard_normal(disc.shape)).clip(
        0, 255
    )
    found = pickle.loads(pickle.dumps(ss.segment(image.astype(np.uint8), 0.1)))
    assert found.labels.dtype == bool
    assert (found.labels != disc).mean() < 0.01
    np.testing.assert_allclose(255 * found.means, [60, 160], atol=2)
    assert (ss.segment(image, 6500, means=(160, 60)).labels == disc).mean() < 0.01
    np.testing.assert_array_equal(ss.segment(image, 0, means=(60, 160)).labels, image > 110)
    assert ss.segment(image.astype(np.uint8), 0.1, warm_start=found).nit < found.nit / 2


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_sparse_deblurring(dtype):
    rng, psf = np.random.default_rng(0), motion_kernel(4, 20)
    h = ndimage.convolve((rng.random((10, 12, 2)) < 0.1) * 1.0, psf[..., None]).astype(dtype)
    result = ss.deblur(h, psf, 0.01, penalty="l1", bounds=(0, 0.9), channel_axis=2, tol=1e-7)
    K, x = plain.blur_matrix((2, 10, 12), psf), cp.Variable(h.size, bounds=[0, 0.9])
    objective = cp.sum_squares(K @ x - np.moveaxis(h, 2, 0).ravel()) / 2 + 0.01 * cp.sum(x)
    assert (result.x.shape, result.x.dtype) == (h.shape, dtype)
    assert result.fun == pytest.approx(plain.minimum(cp.Problem(cp.Minimize(objective))), rel=2e-7)


PSF = motion_kernel(5, 30)
MODELS = {
    "inpaint": lambda h, w=0.05, **k: ss.inpaint(h, holes(h.shape), w, **k),
    "l1": lambda h, w=0.8, **k: ss.denoise(h, w, fidelity="l1", **{"tol": 1e-5, **k}),
    "segment": lambda h, w=0.2, **k: ss.segment(h, w, **k),
    "deblur": lambda h, w=0.01, **k: ss.deblur(h, PSF, w, **k),
    "bounded": lambda h, w=0.01, **k: ss.deblur(h, PSF, w, bounds=(0.1, 0.7), **k),
}
models = pytest.mark.parametrize("name", MODELS)


@models
def test_float32_stays_float32(name):
    h = picture((40, 37)).astype(np.float32)
    single, double = MODELS[name](h), MODELS[name](h.astype(float), tol=1e-8)
    assert single.x.dtype == single.dual.dtype == np.float32
    assert -1e-8 <= 1 - double.fun / single.fun <= (single.gap or single.residual)
    with pytest.warns(ss.ConvergenceWarning, match="float64"):
        assert MODELS[name](h, tol=1e-12).status == "stalled"


def test_gap_of_a_float32_result_is_summed_in_float64():
    h = picture((1, 30, 31)).astype(np.float32)
    result, tv = MODELS["inpaint"](h[0]), plain.Variation(h.shape, 0.05)
    check_gap(result, plain.inpainting_bounds(tv, h, holes(h.shape), result.x, result.dual), 1e-5)


@models
def test_threads_and_memory_layout_change_nothing(name):
    h = picture((100, 96))
    odd = np.asfortranarray(h.astype(">f8"))
    odd.flags.writeable = False
    one, two = MODELS[name](h, threads=1, tol=1e-3), MODELS[name](odd, threads=2, tol=1e-3)
    np.testing.assert_array_equal(one.x, two.x)
    np.testing.assert_array_equal(h, odd)


@models
def test_extreme_weights_and_constant_images(name):
    h = picture((9, 11))
    assert np.ptp(MODELS[name](h, 1e200).x) == 0
    assert MODELS[name](h, 1e-4).success
    assert MODELS[name](np.full((9, 11), 0.3)).fun == pytest.approx(0, abs=1e-25)


@models
@pytest.mark.parametrize("method", ["auto", "newton"])
def test_limits_callback_and_warm_start(name, method):
    h, seen = picture((20, 21)), []

    def stop(x):
        seen.append(x.shape)
        raise StopIteration

    limits = {
        "max_iter": {"max_iter": 2},
        "max_time": {"max_time": 0},
        "callback": {"callback": stop},
    }
    for status, options in limits.items():
        with pytest.warns(ss.ConvergenceWarning) as caught:
            result = MODELS[name](h, method=method, tol=1e-9, **options)
        assert (result.status, len(caught)) == (status, 1)
        assert result.nit <= options.get("max_iter", 50)
    assert seen == [h.shape]
    solved = MODELS[name](h, method=method, tol=1e-9, warm_start=result)
    assert MODELS[name](h, method=method, tol=1e-6, warm_start=solved).nit == 0


def test_segmentation_with_a_weight_far_below_the_contrast():
    square = np.pad(np.ones((4, 4)), 3)
    result = ss.segment(np.stack([square] * 3), 1e-14, means=(0, 1), channel_axis=0)
    assert result.fun == pytest.approx(1e-14 * (14 + 2**0.5), rel=1e-9, abs=0)


def test_bounds_beyond_float32():
    h = picture((12, 12)).astype(np.float32)
    with pytest.warns(ss.ConvergenceWarning):
        loose = ss.deblur(h, PSF, 0.01, bounds=(0, 1e40), max_iter=30)
    assert loose.fun < 2 * ss.deblur(h, PSF, 0.01).fun


def test_inpainting_one_colour_is_exact():
    h = np.broadcast_to([0.1, 0.7, 0.33], (7, 9, 3))
    np.testing.assert_array_equal(ss.inpaint(h, holes((7, 9)), 0.1, channel_axis=2).x, h)


def test_each_channel_may_have_its_own_mask():
    h = picture((3, 12, 13))
    mask, last = holes(h.shape), (1, 2, 0)
    result = ss.inpaint(h.transpose(last), 255 * mask.transpose(last), 0.05, channel_axis=-1)
    x, dual = result.x.transpose(2, 0, 1), result.dual.transpose(0, 3, 1, 2)
    check_gap(
        result, plain.inpainting_bounds(plain.Variation(h.shape, 0.05), h, mask, x, dual), 1e-5
    )


@pytest.mark.parametrize("family", ["imaging_models", "composite"])
def test_stress_seeds(family):
    for seed in range(40):
        trial = run_trial(family, seed)
        assert trial.success == trial.certified == trial.solvable, (seed, trial.description)


H = picture((6, 7))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ss.deblur(H, [[1, -1]], 0.1), "psf sums to zero"),
        (lambda: ss.deblur(H, [[0.1, 0.2, -0.3]], 0.1), "psf sums to zero"),
        (lambda: ss.deblur(H, np.zeros((3, 3)), 0.1), "sums to zero"),
        (lambda: ss.deblur(H, np.ones((7, 3)), 0.1), "psf of shape .* is larger than the image"),
        (lambda: ss.deblur(H, np.ones(3), 0.1), "psf must have 2 dim"),
        (lambda: ss.deblur(H, [[np.nan]], 0.1), "psf must be finite"),
        (lambda: ss.deblur(H, PSF, 0.1, bounds=(1, 0)), "lower <= upper"),
        (lambda: ss.deblur(H, PSF, 0.1, bounds=1), "must be a pair"),
        (lambda: ss.deblur(H, PSF, -1), "weight must not be negative"),
        (lambda: ss.deblur(H, PSF, 1, penalty="l2"), "penalty must be one of"),
        (lambda: ss.inpaint(H, np.ones(H.shape, bool), 0.1), "mask hides everything"),
        (lambda: ss.inpaint(H, H * 0 + (np.arange(7) == 0), 1, channel_axis=1), "all of a channel"),
        (lambda: ss.inpaint(H, holes((7, 6)), 0.1), "mask must have shape"),
        (lambda: ss.inpaint(H, H, 0.1), "mask must be boolean"),
        (lambda: ss.inpaint(H * np.nan, holes(H.shape), 0.1), "outside the mask, must be finite"),
        (lambda: ss.segment(H, 0.1, means=(0, 1, 2)), "means must have shape"),
        (lambda: ss.segment(H, np.ones(3)), "weight must be a number or have shape"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.filterwarnings("ignore::semismooth.ConvergenceWarning")
@pytest.mark.parametrize("psf", [[1, 0, 0, 0, 1e-3], [1e-3, 0, 0, 0, 1]])
def test_pixels_that_the_psf_hardly_sees_give_no_false_success(psf):
    K = np.array([ndimage.convolve(unit, np.array(psf)) for unit in np.eye(30)]).T
    h = K @ np.linspace(0, 1, 30) + 0.02 * np.random.default_rng(0).standard_normal(30)
    minimum = np.sum((K @ np.linalg.lstsq(K, h, 1e-5)[0] - h) ** 2) / 2
    result = ss.deblur(h, psf, 0, max_iter=300)
    assert not result.success or result.fun <= 1.001 * minimum


def test_deblur_says_what_is_wrong():
    image, psf = np.ones((6, 6)), np.ones((3, 3))
    with pytest.raises(ValueError, match="pass channel_axis"):
        ss.deblur(np.ones((6, 6, 3)), psf, 0.1)
    with pytest.raises(ValueError, match="psf spans"):
        ss.deblur(image, 1e200 * psf, 0.1)
    with pytest.raises(ValueError, match="tv must be one of"):
        ss.deblur(image, psf, 0.1, penalty="l1", tv="round")
