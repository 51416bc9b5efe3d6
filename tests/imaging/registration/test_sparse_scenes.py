"""Stars, beads and cells: a few objects on a background of noise."""

import numpy as np
import pytest
from scipy import ndimage

import semismooth as ss


def sky(rng, side=160, count=50):
    stars = np.zeros((side, side))
    stars[*rng.integers(4, side - 4, (2, count))] = 10 ** rng.uniform(2, 4.3, count)
    return ndimage.gaussian_filter(stars, 1.3) + 20


def discs(centres, radius, side=128):
    offsets = np.indices((side, side)).T[:, :, None] - centres
    return ndimage.gaussian_filter(1.0 * (np.linalg.norm(offsets, axis=-1) < radius).any(-1).T, 1)


@pytest.mark.parametrize("count", [5, 15, 50])
@pytest.mark.parametrize("transform", ["translation", "rigid", "deformable"])
def test_unrelated_star_fields_fail(count, transform):
    rng = np.random.default_rng(count)
    pair = [1.0 * rng.poisson(sky(rng, count=count)) for _ in range(2)]
    with pytest.warns(ss.ConvergenceWarning, match="Found no match"):
        assert not ss.register(*pair, transform=transform).success


def test_star_fields_that_share_half_their_area_are_matched():
    rng = np.random.default_rng(0)
    field = sky(rng, 210, 90)
    pair = [1.0 * rng.poisson(part) for part in (field[50:, 40:200], field[:160, :160])]
    result = ss.register(*pair, transform="rigid")
    assert result.success and np.abs(result.flow.T - [50, 40]).max() < 0.3


@pytest.mark.parametrize(("shift", "noise"), [(0, 0.05), (15, 0.01), (15, 0)])
def test_a_single_bead_is_followed(shift, noise):
    pair = np.array([discs(np.array([[50, 60]]) + move, 4) for move in (0, shift)])
    pair += noise * np.random.default_rng(0).standard_normal(pair.shape)
    result = ss.register(*pair, transform="translation")
    assert result.success and np.abs(result.affine[:2, 2] - shift).max() < 0.5


@pytest.mark.parametrize("shift", [(3, -2), (1.25, 0.5)])
def test_noise_does_not_draw_a_shift_to_half_a_pixel(shift):
    rng = np.random.default_rng(0)
    cells = 40 * discs(rng.uniform(0, 128, (14, 2)), 6) + 10
    pair = [1.0 * rng.poisson(a) for a in (cells, ndimage.shift(cells, shift, mode="nearest"))]
    result = ss.register(*pair, transform="translation")
    assert result.success and np.abs(result.affine[:2, 2] - shift).max() < 0.12
