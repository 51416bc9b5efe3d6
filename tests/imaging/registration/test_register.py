import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import semismooth as ss
from bench.pairs import deformed, organ, picture, square_and_rectangle
from bench.stress import run_trial

THESIS = {"alpha": 1e3, "levels": 1, "prealign": None}
INNER = np.s_[..., 10:-10, 10:-10]


def pattern(points):
    """A texture that can be evaluated anywhere."""
    rng = np.random.default_rng(0)
    waves = zip(0.15 * rng.standard_normal((40, len(points))), rng.uniform(0, 7, 40), strict=True)
    return sum(np.sin(np.tensordot(wave, points, 1) + phase) for wave, phase in waves) / 10


def pair_for(flow):
    places = np.indices(flow.shape[1:], float)
    return pattern(places + flow), pattern(places)


def rotation(angle, n=64):
    y, x = np.indices((n, n)) - (n - 1) / 2
    angle = angle(np.hypot(y, x)) if callable(angle) else angle
    c, s = np.cos(angle), np.sin(angle)
    return np.array([c * y - s * x - y, s * y + c * x - x])


SWIRL = rotation(lambda radius: 0.4 * np.exp(-((radius / 16) ** 2)))


def missed(result):
    """The share of the swirl that was not recovered."""
    error, size = (np.linalg.norm(f, axis=0)[INNER].mean() for f in (result.flow - SWIRL, SWIRL))
    return error / size


def areas(x):
    """By the shoelace formula."""
    rows, columns = np.indices(x.shape[1:]) + x
    ring = [np.s_[:-1, :-1], np.s_[1:, :-1], np.s_[1:, 1:], np.s_[:-1, 1:]]
    edges = zip(ring, [*ring[1:], ring[0]], strict=True)
    return sum(rows[a] * columns[b] - rows[b] * columns[a] for a, b in edges) / 2


@pytest.fixture(scope="module")
def swirled():
    return ss.register(*pair_for(SWIRL))


def test_the_pair_of_quer(backend):
    reference, moving = square_and_rectangle()
    assert np.mean((reference - moving) ** 2) / 2 == pytest.approx(1128.6, abs=0.05)
    free = ss.register(reference, moving, **THESIS)
    assert free.fun == free.distance + free.smoothness <= 70
    assert free.distance == pytest.approx(np.mean((free.warped - reference) ** 2) / 2)
    assert free.smoothness == pytest.approx(63.4, abs=0.5)


@pytest.mark.parametrize(
    "options", [{}, {"mu": 1e3}, {"mu": 1e6}, {"mu": 1e9}, {"method": "lbfgs"}], ids=str
)
def test_the_pair_of_quer_with_volumes_held(options):
    result = ss.register(*square_and_rectangle(), preserve_volume=True, **THESIS, **options)
    assert result.fun <= 545.4 and abs(areas(result.x) - 1).max() <= 1e-8
    assert result.dual.shape == (64, 64)


@pytest.mark.parametrize("shape", [(40, 33), (12, 14, 13), (2, 2), (2, 30, 30)])
@pytest.mark.parametrize("options", [{}, {"preserve_volume": True}, {"distance": "ngf"}], ids=str)
def test_identical_images_give_zero_flow(shape, options):
    image = pattern(np.indices(shape))
    result = ss.register(image, image, **options)
    assert abs(result.flow).max() < 1e-9 and result.x.shape == (len(shape), *np.add(shape, 1))


@settings(max_examples=6)
@given(st.floats(-6, 6), st.floats(-6, 6), st.sampled_from(["affine", "rigid", None]))
def test_a_shift_is_recovered(down, right, prealign):
    flow = np.array([down, right])[:, None, None] * np.ones((64, 64))
    assert abs(ss.register(*pair_for(flow), prealign=prealign).flow - flow)[INNER].max() < 0.02


@pytest.mark.parametrize("options", [{}, {"prealign": "rigid"}, {"preserve_volume": True}], ids=str)
@pytest.mark.parametrize("degrees", [10, -35])
def test_a_rotation_is_recovered(degrees, options):
    flow = rotation(np.radians(degrees))
    assert abs(ss.register(*pair_for(flow), **options).flow - flow)[INNER].max() < 0.05


@pytest.mark.parametrize("held", [False, True])
@pytest.mark.parametrize(
    "options",
    [{"regularizer": name} for name in ("diffusion", "elastic", "curvature")]
    + [{"method": "lbfgs"}, {"order": 1}, {"distance": "ngf"}],
    ids=str,
)
def test_a_swirl_is_recovered(options, held):
    result = ss.register(*pair_for(SWIRL), preserve_volume=held, **options)
    # Motion along a contour is invisible, and edges alone say less than intensities.
    assert missed(result) < (0.25 if "distance" in options else 0.06 if held else 0.12)
    np.testing.assert_allclose(result.jacobian, areas(result.x), atol=1e-10)
    assert not held or abs(result.jacobian - 1).max() <= 1e-8


def test_gradient_method_and_large_images_agree(swirled):
    result = ss.register(*pair_for(SWIRL), method="gradient")
    assert result.fun == pytest.approx(swirled.fun, rel=0.05)
    known = deformed(picture("astronaut", 200), np.random.default_rng(0), strength=0.01)
    one, two = (ss.register(known.reference, known.moving, threads=n) for n in (1, 2))
    assert known.error(one.flow) < 0.5
    np.testing.assert_array_equal(one.x, two.x)


def test_unlike_contrast():
    reference, moving = pair_for(SWIRL)
    result = ss.register(reference, 50 - 20 * np.tanh(moving), distance="ngf")
    assert missed(result) < 0.3


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_intensity_scale_does_not_matter(swirled, scale):
    result = ss.register(*(scale * (image + 3) for image in pair_for(SWIRL)))
    np.testing.assert_allclose(result.flow, swirled.flow, atol=1e-4)
    assert result.alpha == pytest.approx(scale**2 * swirled.alpha)


@pytest.mark.parametrize("spacing", [(1, 1, 1), (2.5, 0.8, 1.2)])
@pytest.mark.parametrize("flip", [1, -1])
def test_a_scaling_has_its_determinant(spacing, flip):
    shape = np.round(36 / np.array(spacing)).astype(int)
    places = (np.indices(shape).T - (shape - 1) / 2).T * np.reshape(spacing, (3, 1, 1, 1))
    pair = (pattern(1.1 * places)[:, ::flip], pattern(places)[:, ::flip])
    result = ss.register(*pair, spacing=spacing)
    for jacobian, truth in ((result.jacobian, 1.331), (result.inverse().jacobian, 1 / 1.331)):
        assert np.median(jacobian) == pytest.approx(truth, rel=1e-3)
        # Single voxels also carry the error of interpolating the samples.
        np.testing.assert_allclose(jacobian[3:-3, 5:-5, 5:-5], truth, rtol=0.03)


@pytest.mark.parametrize("regularizer", ["diffusion", "elastic", "curvature"])
@pytest.mark.parametrize("held", [False, True])
def test_volumes_in_three_dimensions(regularizer, held):
    rng = np.random.default_rng(0)
    known = deformed(organ(24, rng), rng)
    result = ss.register(
        known.reference, known.moving, regularizer=regularizer, preserve_volume=held
    )
    share = 0.7 if held else 0.5  # the truth does not keep volumes
    assert known.error(result.flow) < share * known.error(0) and not result.folds
    assert not held or abs(result.jacobian - 1).max() <= 1e-8


@pytest.mark.parametrize("shape", [(64, 64), (24, 24, 24)])
def test_a_tumour_keeps_its_size_while_the_rest_deforms(shape):
    offsets = np.indices(shape) - (shape[0] - 1) / 2
    mask = np.linalg.norm(offsets, axis=0) < shape[0] / 8
    result = ss.register(*pair_for(-0.1 * offsets), preserve_volume=mask)
    assert abs(result.jacobian[mask] - 1).max() <= 1e-8 and not result.dual[~mask].any()
    assert np.median(result.jacobian) == pytest.approx(0.9 ** len(shape), abs=0.04)


@pytest.mark.filterwarnings("ignore::semismooth.ConvergenceWarning")
def test_no_step_folds_even_for_unrelated_images():
    least = []
    result = ss.register(
        picture("camera", 48),
        picture("coins", 48),
        alpha=1e-4,
        levels=1,
        max_iter=60,
        callback=lambda x: least.append(areas(x).min()),
    )
    assert 0 < min(least) < 0.3 and result.folds == 0 and len(least) == result.nit


def test_the_inverse_composes_to_the_identity(swirled):
    inverse, places = swirled.inverse(), np.indices((64, 64))
    landed = places + swirled.flow
    back = [ndimage.map_coordinates(part, landed, order=1, mode="nearest") for part in inverse.flow]
    assert abs(swirled.flow + back)[INNER].max() < 0.05
    points = np.random.default_rng(0).uniform(-20, 80, (5, 40, 2))
    np.testing.assert_allclose(inverse.map_points(swirled.map_points(points)), points, atol=1e-7)
    np.testing.assert_allclose(inverse.inverse().x, swirled.x, atol=1e-10)
    assert abs(inverse.warped - swirled.moving)[INNER].max() < 0.1


def test_warping_and_points(swirled):
    result, places = pickle.loads(pickle.dumps(swirled)), np.indices((64, 64))
    np.testing.assert_allclose(result.map_points(places.T).T, places + result.flow, atol=1e-12)
    np.testing.assert_allclose(result.warp(result.moving), result.warped, atol=1e-12)
    labels = (2**60 + places[0] // 9 * 7 + places[1] // 11).astype(np.int64)
    nearest = np.clip(np.round(places + result.flow), 0, 63).astype(int)
    np.testing.assert_array_equal(result.warp(labels, order=0), labels[*nearest])
    assert result.warp(labels % 2 == 0).dtype == bool
    ramps = np.float32(places.T)
    assert result.warp(ramps, order=1).dtype == np.float32
    np.testing.assert_allclose(
        result.warp(places, 1, channel_axis=0, preserve_range=True)[INNER],
        (places + result.flow)[INNER],
    )
    with pytest.raises(ValueError, match="moving image's shape"):
        result.warp(labels[1:])


def test_objects_that_do_not_overlap_are_found():
    reference, moving = np.zeros((2, 64, 64), bool)
    reference[10:22, 10:22] = moving[40:52, 36:48] = True
    there = ss.register(reference, moving).map_points([[10, 10], [21, 21]])
    np.testing.assert_allclose(there, [[40, 36], [51, 47]], atol=0.1)


@pytest.mark.filterwarnings("ignore::semismooth.ConvergenceWarning")
@pytest.mark.parametrize("shape", [(3, 3), (2, 4), (3, 3, 2)])
def test_tiny_images_are_not_pushed_apart(shape):
    results = []
    for shift in np.random.default_rng(0).uniform(-1, 1, (10, len(shape))):
        places = 4.0 * np.indices(shape) + 20 * shift.sum()
        results.append(ss.register(pattern((places.T + 3 * shift).T), pattern(places)))
    for result in filter(lambda r: r.success, results):
        landed = (np.indices(shape) + result.flow).T
        assert ((landed > -1) & (landed < shape)).all(-1).mean() > 0.3
    assert sum(result.success for result in results) >= 9


@pytest.mark.parametrize("seed", [78, 213, 243, 277])
def test_thin_images_neither_leap_apart_nor_stick_at_the_edge(seed):
    assert run_trial("registration", seed).certified


def test_a_map_that_leaves_no_overlap_is_no_success(swirled):
    apart = dataclasses.replace(swirled, x=swirled.x + 100)
    with pytest.warns(ss.ConvergenceWarning, match="moves the images apart"):
        assert ss.register(*pair_for(SWIRL), warm_start=apart).status == "failed"


def test_pixels_that_leave_the_moving_image_stop_pulling():
    flow = np.array([3.0, -2.0])[:, None, None] * np.ones((32, 32))
    result = ss.register(*pair_for(flow), prealign=None, levels=1)
    assert abs(result.flow - flow).max() < 0.02


@pytest.mark.parametrize(("name", "seed"), [("text", [7, 3]), ("moon", [3, 3, 2])])
def test_shading_does_not_carry_the_map_away(name, seed):
    known = deformed(picture(name, 128), np.random.default_rng(seed), shading=0.12)
    assert known.error(ss.register(known.reference, known.moving).flow) < known.error(0)


def test_images_of_different_shapes():
    reference, moving = pattern(np.indices((70, 50)) + 3.0), pattern(np.indices((55, 80)))
    result = ss.register(np.float32(reference), np.float32(moving))
    assert abs(result.flow - 3).max() < 0.1 and result.warped.dtype == np.float32
    assert result.inverse().flow.shape == (2, 55, 80)
    assert (result.warp(np.ones((55, 80)), cval=0)[53:] == 0).all()


@pytest.mark.parametrize("options", [{}, {"preserve_volume": True}, {"distance": "ngf"}], ids=str)
@pytest.mark.parametrize("shape", [(30, 30), (12, 12, 12)])
def test_blank_images(shape, options):
    for moving in (np.zeros(shape), np.full(shape, 0.3)):
        for reference in (np.zeros(shape), pattern(np.indices(shape))):
            assert abs(ss.register(reference, moving, **options).flow).max() < 1e-6


@pytest.mark.parametrize("held", [False, True])
def test_limits_and_warm_start(held):
    pair = pair_for(SWIRL)
    for limit, status in (({"max_iter": 2}, "max_iter"), ({"max_time": 0}, "max_time")):
        with pytest.warns(ss.ConvergenceWarning) as caught:
            early = ss.register(*pair, preserve_volume=held, **limit)
        assert (early.status, len(caught), early.flow.shape) == (status, 1, SWIRL.shape)
        assert early.nit <= 2
    result = ss.register(*pair, preserve_volume=held)
    again = ss.register(*pair, preserve_volume=held, warm_start=result)
    assert again.nit <= 2 and again.fun == pytest.approx(result.fun, rel=0.01)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"moving": np.full((8, 8), np.nan)}, "moving must be finite"),
        ({"moving": np.ones((8, 8, 8))}, "same number of dimensions"),
        ({"reference": np.ones(8)}, "2-D or 3-D"),
        ({"preserve_volume": np.ones((8, 9), bool)}, "mask of the reference's shape"),
        ({"alpha": 0}, "alpha must be positive"),
        ({"spacing": (1, 2, 3)}, "spacing"),
        ({"levels": 0}, "levels"),
        ({"prealign": "both"}, "prealign"),
    ],
)
def test_bad_input(options, match):
    with pytest.raises(ValueError, match=match):
        ss.register(**{"reference": np.eye(8), "moving": np.eye(8), **options})


def test_like_values_of_unlike_types_get_a_warning():
    image = (255 * ndimage.gaussian_filter(np.random.default_rng(0).random((24, 24)), 2)).astype(
        "u1"
    )
    with pytest.warns(UserWarning) as caught:
        ss.register(image.astype(float), image, max_iter=1)
    assert "preserve_range=True" in str(caught[0].message) and caught[0].filename == __file__
    assert abs(ss.register(image.astype(float), image, preserve_range=True).flow).max() < 1e-6
