"""What real scans bring: other gains and contrasts, any rotation, slabs, holes and series."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, ndimage
from skimage import color, data

import semismooth as ss
from bench import scans
from bench.pairs import deformed, organ, picture, smooth_noise

DISTANCES = ("ssd", "lncc", "mi", "ngf")


@pytest.fixture(scope="module")
def known():
    return deformed(picture("astronaut", 72), np.random.default_rng(0), noise=0.005)


def shading(shape):
    return np.exp(0.3 * smooth_noise(shape, 2, np.random.default_rng(1)))


def moved(image, affine, shape=None):
    return ndimage.affine_transform(image, affine, output_shape=shape, mode="nearest")


def about_centre(matrix, shift, shape):
    middle, affine = (np.array(shape) - 1) / 2, np.eye(len(shape) + 1)
    affine[:-1] = np.column_stack([matrix, middle - matrix @ middle + shift])
    return affine


def turn(degrees):
    return linalg.expm(np.radians(degrees) * np.array([[0, -1], [1, 0]]))


def apart(one, other, shape):
    """The largest distance between two affine maps over the middle of an image."""
    corners = np.indices([2] * len(shape)).reshape(len(shape), -1).T * 0.6 + 0.2
    return np.abs((one - other) @ np.vstack([(corners * shape).T, np.ones(len(corners))])).max()


CHANGES = {
    "ssd": lambda image: image,
    "lncc": lambda image: image * shading(image.shape),
    "ngf": lambda image: np.cos(5 * image),
}


@pytest.mark.parametrize("metric", CHANGES)
def test_auto_tells_how_the_values_relate_whatever_their_gain_and_offset(known, metric):
    reference, moving = known.reference, CHANGES[metric](known.moving)
    result = ss.register(reference, moving)
    assert result.metric == metric and f'distance="{metric}"' in result.message
    assert known.error(result.flow) < 0.2 * known.error(0)
    for pair in ((1e-6 * reference + 1e-5, moving), (reference, 10 * moving - 1000)):
        np.testing.assert_array_equal(ss.register(*pair).flow, result.flow)


def test_an_alpha_alone_keeps_the_squared_differences(known):
    pair = known.reference, 1.1 * known.moving
    alone, named = ss.register(*pair, alpha=0.02), ss.register(*pair, alpha=0.02, distance="ssd")
    np.testing.assert_array_equal(alone.x, named.x)
    assert alone.distance == pytest.approx(np.mean((alone.warped - pair[0]) ** 2) / 2)
    assert ss.register(pair[0], -pair[1], alpha=0.1, distance="auto").metric == "ngf"


@pytest.mark.parametrize("distance", ["auto", "lncc", "mi", "ngf"])
def test_inverted_contrast(known, distance):
    result = ss.register(known.reference, 1 - known.moving, distance=distance)
    assert known.error(result.flow) < 0.2 * known.error(0)


@settings(max_examples=8)
@given(st.floats(-180, 180), st.sampled_from(["camera", "coins", "shepp_logan_phantom"]))
def test_any_rotation_is_found(degrees, name):
    image = picture(name, 64)
    truth = about_centre(turn(degrees), [2, -3], image.shape)
    reference = ndimage.affine_transform(image, truth)
    assert apart(ss.register(reference, -image, transform="rigid").affine, truth, (64, 64)) < 0.3


def test_half_a_turn_with_a_deformation(known):
    result = ss.register(known.reference, known.moving[::-1, ::-1])
    places = np.indices((72, 72))
    assert known.error(71 - (places + result.flow) - places) < 0.2 * known.error(0)
    assert "search" in result.message


def test_tiles_that_share_a_third():
    image = picture("coffee", 150)
    result = ss.register(image[:90, :90], 2 * image[40:130, 35:125], transform="translation")
    np.testing.assert_allclose(result.affine, [[1, 0, -40], [0, 1, -35], [0, 0, 1]], atol=0.01)


@pytest.mark.parametrize("distance", ["auto", *DISTANCES])
@pytest.mark.parametrize(
    ("transform", "matrix"),
    [
        ("translation", np.eye(2)),
        ("rigid", turn(20)),
        ("affine", turn(-10) @ [[1.1, 0.05], [0, 0.93]]),
    ],
)
def test_a_linear_transform_alone(distance, transform, matrix):
    image = picture("astronaut", 64)
    truth = about_centre(matrix, [3.3, -2.1], (56, 60))
    result = ss.register(
        moved(image, truth, (56, 60)), image, transform=transform, distance=distance
    )
    assert apart(result.affine, truth, (56, 60)) < (
        0.02 if result.metric in ("ssd", "lncc") else 0.15
    )
    places = np.indices((56, 60))
    linear = np.tensordot(result.affine[:2, :2], places, 1) + result.affine[:2, 2:, None]
    np.testing.assert_allclose(places + result.flow, linear, atol=1e-9)
    np.testing.assert_allclose(result.inverse().affine @ result.affine, np.eye(3), atol=1e-9)
    assert result.smoothness == result.alpha == 0
    if transform != "affine":
        np.testing.assert_allclose(result.matrix @ result.matrix.T, np.eye(2), atol=1e-12)


def test_a_rigid_map_is_rigid_in_space_and_an_affine_one_can_hold_volumes():
    volume, spacing = organ(32, np.random.default_rng(0)), np.array([2.0, 1, 1])
    rotation = linalg.block_diag(turn(25), 1)
    reference = moved(volume, about_centre(rotation, [1, 0, -2], volume.shape))
    pair = (image.reshape(16, 2, 32, 32).mean(1) for image in (reference, volume))
    result = ss.register(*pair, transform="rigid", spacing=spacing)
    np.testing.assert_allclose(result.matrix * spacing[:, None] / spacing, rotation, atol=0.01)
    larger = moved(volume, about_centre(1.05 * np.eye(3), 0, volume.shape))
    held = ss.register(larger, volume, transform="affine", preserve_volume=True)
    assert abs(held.jacobian - 1).max() < 1e-9


def test_initial_picks_among_equal_matches():
    y, x = np.indices((60, 60)) * 2 * np.pi / 12
    tiles = np.sin(y) + np.sin(x + np.cos(y))
    initial = np.array([[1, 0, 13], [0, 1, -11], [0, 0, 1]])
    assert abs(ss.register(tiles, tiles, initial=initial).flow.T - [12, -12]).max() < 0.02


def test_an_earlier_registration_as_initial(known):
    pair = known.reference, known.moving
    rigid = pickle.loads(pickle.dumps(ss.register(*pair, transform="rigid")))
    first = ss.register(*pair, initial=rigid)
    again = ss.register(*pair, initial=first)
    assert max(known.error(first.flow), known.error(again.flow)) < 0.2 * known.error(0)
    with pytest.warns(ss.ConvergenceWarning):
        unmoved = ss.register(*pair, initial=first, max_iter=0)
    assert abs(unmoved.flow - first.flow).mean() < 0.1  # the whole deformation is the start
    resumed = ss.register(*pair, transform="rigid", warm_start=rigid)
    assert resumed.nit <= 2 and apart(resumed.affine, rigid.affine, (72, 72)) < 0.05


@pytest.mark.parametrize("role", ["reference", "moving"])
@pytest.mark.parametrize("form", ["cut", "masked"])
def test_an_aligned_slab_stays(role, form):
    whole = organ(36, np.random.default_rng(0))
    slab, shift = 2 * whole[22:29], np.eye(4)
    if form == "masked":
        slab = np.ma.masked_all(whole.shape)
        slab[22:29] = 2 * whole[22:29]
    else:
        shift[0, 3] = 22 if role == "reference" else -22
    result = ss.register(*((slab, whole) if role == "reference" else (whole, slab)), initial=shift)
    assert abs(result.flow.T - shift[:3, 3]).max() < 0.1


@pytest.mark.parametrize("distance", ["auto", *DISTANCES])
@pytest.mark.parametrize("role", [0, 1])
def test_a_masked_cavity_does_not_pull(known, role, distance):
    cavity = np.hypot(*(np.indices((72, 72)) - 34)) < 12
    pair = [known.reference, known.moving]
    pair[role] = np.ma.masked_array(np.where(cavity, 5.0, pair[role]), cavity)
    result = ss.register(*pair, distance=distance)
    assert known.error(result.flow) < 0.25 * known.error(0)
    assert result.jacobian[cavity].min() > 0.5 and np.isfinite(result.warped).all()
    if distance == "auto":
        pair[role] = pair[role].filled(np.nan)
        np.testing.assert_array_equal(ss.register(*pair, nan_policy="omit").x, result.x)


def test_scattered_missing_pixels(known):
    rng = np.random.default_rng(0)
    pair = (np.where(rng.random((72, 72)) < 0.4, np.nan, image) for image in known[:2])
    assert known.error(ss.register(*pair, nan_policy="omit").flow) < 0.3 * known.error(0)


@pytest.mark.parametrize("distance", ["auto", *DISTANCES])
def test_volumes_are_held_under_every_distance(distance):
    rng = np.random.default_rng(0)
    known = deformed(picture("astronaut", 40), rng)
    moving = known.moving if distance == "ssd" else -known.moving
    result = ss.register(known.reference, moving, distance=distance, preserve_volume=True)
    assert abs(result.jacobian - 1).max() < 1e-8
    assert known.error(result.flow) < 0.5 * known.error(0)


def test_a_minimum_that_matches_worse_than_its_start_is_no_success():
    image = organ(40, np.random.default_rng(0))[20]
    with pytest.warns(ss.ConvergenceWarning, match="match worse than at the start"):
        result = ss.register(image, 1 - image, distance="ssd", alpha=0.02, prealign=None)
    assert result.status == "failed"


@pytest.mark.parametrize("names", [("camera", "coins"), ("text", "cell"), ("moon", "coffee")])
def test_unrelated_pictures_fail_and_do_not_collapse(names):
    with pytest.warns(ss.ConvergenceWarning, match="Found no match"):
        result = ss.register(*(picture(name, 64) for name in names))
    assert 0.6 < np.linalg.det(result.matrix) < 1.7 and result.jacobian.min() > 0.3


@pytest.mark.parametrize("transform", ["deformable", "rigid", "translation"])
def test_tiles_that_share_nothing_fail(transform):
    image = picture("astronaut", 140)
    with pytest.warns(ss.ConvergenceWarning, match="Found no match"):
        assert ss.register(image[:64, :64], image[70:, 70:], transform=transform).status == "failed"


@pytest.mark.parametrize("metric", CHANGES)
@pytest.mark.parametrize("transform", ["deformable", "rigid"])
def test_an_aligned_pair_is_a_success_though_nothing_is_gained(metric, transform):
    image, noise = picture("camera", 64), np.random.default_rng(0).standard_normal((2, 64, 64))
    result = ss.register(*([image, CHANGES[metric](image)] + 0.05 * noise), transform=transform)
    assert result.success and abs(result.flow).mean() < 0.4


@pytest.mark.parametrize("profile", [lambda x: x, lambda x: np.sin(x / 3)], ids=["ramp", "stripes"])
def test_aligned_images_whose_edges_all_run_one_way_are_a_success(profile):
    image = profile(np.indices((40, 40), float)[0])
    assert ss.register(image, image).success


def test_a_scalp_is_not_drawn_onto_a_stripped_brain():
    rng, places = np.random.default_rng(0), np.indices((96, 96)) - 47.5
    radius = np.hypot(places[0], 1.15 * places[1])
    brain = (radius < 35) * (0.6 + 0.2 * np.sign(smooth_noise((96, 96), 12, rng)))
    pair = (ndimage.gaussian_filter(a, 0.8) for a in (brain, brain + (abs(radius - 41) < 2.5)))
    result = ss.register(*pair)
    assert np.linalg.norm(result.flow, axis=0)[radius < 35].mean() < 1  # the scalp is 6 out


def test_pet_on_ct_keeps_its_shape():
    pair = scans.pet_ct(np.random.default_rng(0))
    result = ss.register(pair.reference, pair.moving)
    assert (
        pair.score(result.flow) < 2.5 and 0.7 < result.jacobian.min() < result.jacobian.max() < 1.4
    )
    hot = [np.sum(image > 0.75 * pair.moving.max()) for image in (result.warped, pair.moving)]
    assert hot[0] > 0.8 * hot[1]  # the CT does not show that spot


def test_images_that_share_only_noise_when_seen_closely():
    rng = np.random.default_rng(0)
    known = deformed(smooth_noise((256, 256), 10, rng), rng, noise=0.6)
    result = ss.register(known.reference, known.moving)
    assert "share only noise" in result.message
    spot = np.hypot(*np.indices((128, 128)) - 60) < 8
    held = ss.register(*(image[::2, ::2] for image in known[:2]), preserve_volume=spot)
    assert "share only noise" in held.message and abs(held.jacobian[spot] - 1).max() < 1e-8
    assert known.error(result.flow) < 0.3 * known.error(0)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_level_whose_edges_are_noise_keeps_the_coarser_ones_map(seed):
    rng = np.random.default_rng(seed)
    known = deformed(smooth_noise((128, 128), 6, rng), rng, noise=0.6)
    assert known.error(ss.register(*known[:2], distance="ssd").flow) < 0.5 * known.error(0)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"transform": "similarity"}, "transform"),
        ({"distance": "cc"}, "distance"),
        ({"nan_policy": "drop"}, "nan_policy"),
        ({"initial": np.eye(2)}, "homogeneous matrix of shape"),
        ({"initial": np.ones((3, 3))}, "last row"),
        ({"initial": np.diag([-1, 1, 1])}, "positive determinant"),
        ({"moving": np.ma.masked_all((8, 8))}, "no data"),
    ],
)
def test_bad_input(options, match):
    with pytest.raises(ValueError, match=match):
        ss.register(**{"reference": np.eye(8), "moving": np.eye(8), **options})


def test_two_stains_whose_coarse_images_mislead():
    pair = scans.stains(np.random.default_rng([3, 0]))
    result = ss.register(pair.reference, pair.moving, transform="affine")
    assert pair.score(result.flow) < 0.2 * pair.score(0 * result.flow)


@pytest.mark.parametrize("degrees", [-6, 7, 18])
def test_stains_that_share_only_fine_edges_are_turned_back(degrees):
    """These turns lie between the steps of a search that suit the coarsest images."""
    nuclei, _, brown = np.moveaxis(color.rgb2hed(data.immunohistochemistry()), -1, 0)
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    pixels = np.indices(nuclei.shape)
    places = np.tensordot([[cos, -sin], [sin, cos]], pixels - 256, 1) + 270
    result = ss.register(ndimage.map_coordinates(nuclei, places, order=1, mode="mirror"), brown)
    error = np.hypot(*(result.flow + pixels - places))[64:-64, 64:-64]
    assert result.success and error.mean() < 4


def test_a_stall_goes_on_from_the_point_whose_pixels_were_counted_anew():
    pair = deformed(picture("shepp_logan_phantom", 128), np.random.default_rng([5, 0]), lesions=0.8)
    result = ss.register(pair.reference, pair.moving, distance="mi")
    assert result.folds == 0 and pair.error(result.flow) < pair.error(0 * pair.flow)
