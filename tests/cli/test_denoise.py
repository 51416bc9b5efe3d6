import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import semismooth as ss


def noise(*shape):
    return np.random.default_rng(0).random(shape)


def test_a_photograph_with_alpha(cli):
    pixels = (255 * noise(20, 30, 4)).astype(np.uint8)
    Image.fromarray(pixels).save("a.png")
    printed = cli("denoise a.png b.png --weight 0.1 --json --plot p.svg")
    expected = ss.denoise(pixels[..., :3], 0.1, channel_axis=-1)
    with Image.open("b.png") as image:
        found = np.asarray(image)
    assert_allclose(found[..., :3], 255 * expected.x, atol=0.51)
    assert_array_equal(found[..., 3], pixels[..., 3])
    (record,) = printed.records
    assert record["success"] and record["gap"] <= 1e-6 and printed.err == ""
    assert record["fun"] == pytest.approx(expected.fun, rel=2e-6)
    assert "relative gap" in Path("p.svg").read_text()


@pytest.mark.parametrize(
    ("options", "channel_axis"),
    [
        ({"photometric": "minisblack"}, None),
        ({"photometric": "rgb", "planarconfig": "separate"}, 0),
    ],
)
def test_the_metadata_tells_a_stack_from_colour(cli, options, channel_axis):
    tifffile.imwrite("a.tif", noise(3, 9, 11), **options)
    cli("denoise a.tif b.tif -w 0.1")
    expected = ss.denoise(noise(3, 9, 11), 0.1, channel_axis=channel_axis)
    assert_allclose(tifffile.imread("b.tif"), expected.x, atol=1e-4)


@pytest.mark.parametrize(
    ("option", "channel_axis"), [("", 2), ("--axes ZYX", None), ("--axes CYX", 0)]
)
def test_the_axes_of_a_bare_array(cli, option, channel_axis):
    np.save("a.npy", noise(9, 11, 3))
    assert ("as colour" in cli(f"denoise a.npy b.npy -w 0.1 {option}").err) == (not option)
    expected = ss.denoise(noise(9, 11, 3), 0.1, channel_axis=channel_axis)
    assert_allclose(np.load("b.npy"), expected.x, atol=1e-4)


def test_nifti_spacing_counts_and_times_are_apart(cli):
    series = noise(6, 7, 8, 2)
    nib.save(nib.Nifti1Image(series, np.diag([0.5, -0.5, 1.5, 1])), "a.nii")
    cli("denoise a.nii b.nii -w 0.1")
    for time in range(2):
        expected = ss.denoise(series[..., time], 0.1, spacing=(1, 1, 3)).x
        assert_allclose(nib.load("b.nii").get_fdata()[..., time], expected, atol=1e-4)


def test_separate_slices_and_channels(cli):
    np.save("a.npy", noise(2, 9, 11, 3))
    cli("denoise a.npy b.npy -w 0.1 --separate zc --spacing 5,2,1 --tv anisotropic")
    expected = ss.denoise(noise(2, 9, 11, 3)[1, ..., 2], 0.1, spacing=(2, 1), tv="anisotropic")
    assert_allclose(np.load("b.npy")[1, ..., 2], expected.x, atol=1e-4)


def test_a_weight_for_each_pixel(cli):
    np.save("a.npy", noise(9, 11, 3))
    tifffile.imwrite("w.tif", 0.2 * noise(9, 11))
    cli("denoise a.npy b.npy -w w.tif")
    expected = ss.denoise(noise(9, 11, 3), 0.2 * noise(9, 11), channel_axis=-1)
    assert_allclose(np.load("b.npy"), expected.x, atol=1e-4)


def test_an_automatic_weight_is_reported(cli):
    np.save("a.npy", noise(30, 30))
    (record,) = cli("denoise a.npy b.npy -w auto --sigma 0.1 --json").records
    assert record["weight"] == pytest.approx(ss.denoise(noise(30, 30), "auto", sigma=0.1).weight)


def test_twelve_bits_in_sixteen(cli):
    counts = (4095 * noise(9, 11)).astype(np.uint16)
    np.save("a.npy", counts)
    assert "--preserve-range" in cli("denoise a.npy b.npy -w 0.1").err
    assert cli("denoise a.npy c.npy -w 400 --preserve-range --dtype float64").err == ""
    assert_allclose(np.load("c.npy"), ss.denoise(counts, 400, preserve_range=True).x, atol=0.01)


def test_a_missed_tolerance_has_its_own_exit_code(cli):
    np.save("a.npy", noise(30, 30))
    printed = cli("denoise a.npy b.npy -w 0.1 --max-iter 2 --json", code=3)
    assert printed.records[0]["status"] == "max_iter" and printed.err.count("\n") == 1
    assert "--max-iter" in printed.err and np.load("b.npy").shape == (30, 30)


def test_losses_are_reported(copy):
    np.save("a.npy", np.array([[-0.5, 0.25], [1.0, 2.0]]))
    notes = copy("a.npy", "b.png").err
    assert "rounded float64 to uint16" in notes and "clipped 2 of 4 values to [0, 1]" in notes
    with Image.open("b.png") as image:
        assert_array_equal(image, [[0, 16384], [65535, 65535]])
    assert "rounded uint16 to uint8" in copy("b.png", "c.jpg").err
    Image.fromarray(np.zeros((4, 4, 4), np.uint8)).save("d.png")
    assert "alpha" in copy("d.png", "e.jpg").err


def test_signed_integers_keep_their_values_where_they_fit(copy):
    np.save("a.npy", np.array([[-7, 300]], np.int16))
    assert "clipped 1 of 2" in copy("a.npy", "b.png").err
    with Image.open("b.png") as image:
        assert_array_equal(image, [[0, 300]])


def test_a_bar_appears_only_on_a_terminal(cli, monkeypatch):
    np.save("a.npy", noise(30, 30))
    assert cli("denoise a.npy b.npy -w 0.1").err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "%|" in cli("denoise a.npy c.npy -w 0.1").err
    assert_array_equal(np.load("b.npy"), np.load("c.npy"))
    printed = cli("denoise a.npy d.npy -w 0.1 --quiet")
    assert printed.err == printed.out == ""
