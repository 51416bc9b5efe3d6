"""The simplest calls on hot pixels, star fields and data with hardly any noise."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage, sparse
from skimage import data

import semismooth as ss
from semismooth.imaging.models.indirect import second_order
from semismooth.imaging.outliers import find_outliers

CELLS = np.tile(np.hypot(*np.ogrid[-16:16, -16:16]) < 6, (2, 2))


def exposure(scene=CELLS):
    return np.random.default_rng(0).poisson(1000 + 200 * scene).astype(np.uint16)


@pytest.mark.parametrize(
    "count, value", [(1, 65535), (10, 4095), (10, 0), (120, 65535), (40, [0, 3000, 9000, 65535])]
)
@pytest.mark.parametrize("means", [None, np.array([1000, 1200]) / 65535])
def test_hot_and_dead_pixels_do_not_change_a_segmentation(count, value, means):
    image, bad = exposure(), np.zeros(CELLS.shape, bool)
    bad.flat[np.random.default_rng(1).choice(bad.size, count, replace=False)] = True
    image[bad] = np.resize(value, count)
    result = ss.segment(image, means=means)
    assert result.success and f"({count} in all)" in result.message
    assert_array_equal(result.outliers, bad)
    assert (result.labels != CELLS).sum() <= 15
    np.testing.assert_allclose(65535 * result.means, [1000, 1200], atol=10)


def test_a_cluster_in_one_channel_of_a_masked_image():
    image = np.ma.array(np.stack([exposure()] * 2, axis=-1))
    image[:2, :2, 1], image[2:5] = 60000, np.ma.masked
    result = ss.segment(image, channel_axis=-1)
    assert result.outliers.sum() == result.outliers[:2, :2].sum() == 4
    assert (result.labels != CELLS).sum() <= 15


@pytest.mark.parametrize("where", [np.s_[9:12, 9:12], np.s_[20, 5:40], np.diag_indices(30)])
def test_small_and_thin_objects_are_no_outliers(where):
    scene = np.zeros(CELLS.shape, bool)
    scene[where] = True
    result = ss.segment(exposure(50 * scene))
    assert result.outliers is None
    assert_array_equal(result.labels, scene)


def test_dots_on_a_constant_are_no_outliers():
    dots = np.random.default_rng(0).random((1, 40, 40)) < 0.01
    assert not find_outliers(dots.astype(float)).any()


def test_with_a_weight_specks_are_kept_and_named():
    image = exposure()
    assert "specks" not in ss.segment(image, 1e-6).message
    image[5, 5] = 65535
    result = ss.segment(image, 1e-6)
    assert_array_equal(result.labels, image == 65535)
    assert result.outliers is None and "only specks" in result.message


@pytest.mark.parametrize("sky", [2, 50])
def test_a_star_field_gets_the_best_number_and_a_note_on_its_sky(sky):
    rng = np.random.default_rng(0)
    stars = sky + ndimage.gaussian_filter(1e4 * (rng.random((96, 96)) < 0.002), 1.5)
    counts = rng.poisson(stars)
    chosen = ss.denoise(counts, fidelity="poisson", tol=1e-4)
    others = (ss.denoise(counts, k * chosen.weight, fidelity="poisson", tol=1e-4) for k in (0.4, 2))
    own, *errors = (np.square(result.x - stars).mean() for result in (chosen, *others))
    assert own < 1.1 * min(errors) and "faint parts" in chosen.message
    even = ss.denoise(rng.poisson(sky * (1 + CELLS)), fidelity="poisson", tol=1e-4)
    assert "faint parts" not in even.message


def test_correlated_noise_is_named():
    noise = np.random.default_rng(0).standard_normal(CELLS.shape)
    assert "correlated" in ss.denoise(9 * CELLS + ndimage.gaussian_filter(noise, 1)).message
    assert "correlated" not in ss.denoise(9 * CELLS + 0.01 * noise).message


@pytest.mark.parametrize("solve", [ss.denoise, ss.segment])
def test_colours_taken_for_a_volume_are_named(solve):
    rgb = data.astronaut()[::32, ::32]
    assert "channel_axis=-1" in solve(rgb, 0.1).message
    assert "volume" not in solve(rgb, 0.1, channel_axis=-1).message
    assert "volume" not in solve(rgb.T, 0.1).message


def blurred_print(side):
    psf, page = ss.operators.gaussian_kernel(1.5), np.where(data.page() > 110, 230.0, 30.0)
    frame = np.s_[45 : 45 + side, 130 : 130 + side]
    return np.rint(ndimage.convolve(page, psf)[frame]).astype(np.uint8), psf, page[frame] / 255


def test_print_with_no_noise_but_its_rounding_is_deblurred():
    image, psf, page = blurred_print(64)
    result = ss.deblur(image, psf, border="open")
    assert result.success and np.std(result.x - page) < 0.6 * np.std(image / 255 - page)


def test_the_first_order_method_goes_on_where_conjugate_gradients_fall_short(monkeypatch):
    monkeypatch.setattr(second_order, "_MOST_CG_STEPS", 1)
    monkeypatch.setattr(second_order, "_USUAL_STEP", np.inf)
    image, psf, _ = blurred_print(48)
    result = ss.deblur(image, psf, 6e-5, border="open", tol=1e-6)
    assert result.success and result.method == "pdhg"
    assert any(row.system_size for row in result.history)
    near = ss.deblur(image, psf, 6e-5, border="open", method="pdhg")
    with pytest.warns(ss.ConvergenceWarning, match="Conjugate gradients fall short"):
        ss.deblur(image, psf, 6e-5, border="open", tol=1e-6, method="newton", warm_start=near)


@pytest.mark.parametrize(
    "call",
    [
        ss.denoise,
        ss.segment,
        lambda a: ss.deblur(a, np.ones((3, 3))),
        lambda a: ss.deblur(CELLS, a),
    ],
)
def test_a_sparse_array_is_told_how_to_become_dense(call):
    with pytest.raises(TypeError, match=r"\.toarray\(\)"):
        call(sparse.csr_array(np.eye(5)))
