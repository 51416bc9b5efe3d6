"""The commands deblur, inpaint and segment."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage

import semismooth as ss

PSF = np.array([[0, 1, 2], [1, 8, 0.5]]) / 12.5
SQUARE = np.zeros((16, 20), bool)
SQUARE[3:11, 5:12] = True


def picture(sigma=0.0):
    return 0.2 + 0.6 * SQUARE + sigma * np.random.default_rng(0).standard_normal(SQUARE.shape)


def pixels(path):
    with Image.open(path) as image:
        return np.asarray(image)


@pytest.mark.parametrize("psf", ["psf.csv", "psf.npy", "psf.png", "psf.tif"])
def test_deblur_undoes_an_asymmetric_blur(cli, psf):
    np.savetxt("psf.csv", PSF, delimiter=",")
    np.save("psf.npy", PSF)
    Image.fromarray((250 * PSF).round().astype(np.uint8)).convert("RGB").save("psf.png")
    tifffile.imwrite("psf.tif", 7 * PSF)
    tifffile.imwrite("a.tif", ndimage.convolve(picture(), PSF))
    cli(f"deblur a.tif b.tif -w 1e-4 --psf {psf} --bounds 0 inf")
    assert_allclose(tifffile.imread("b.tif"), picture(), atol=2e-3)


def test_a_plane_psf_blurs_each_slice_of_a_colour_stack(cli):
    clean = np.stack([np.dstack([picture(), 1 - picture(), picture()])] * 2)
    tifffile.imwrite("a.tif", ndimage.convolve(clean, PSF[None, :, :, None]), photometric="rgb")
    np.savetxt("psf.txt", PSF)
    cli("deblur a.tif b.tif -w 1e-4 --psf psf.txt")
    assert_allclose(tifffile.imread("b.tif"), clean, atol=2e-3)


@pytest.mark.parametrize(
    ("text", "kernel", "numbers"),
    [("gaussian:0.5,1", "gaussian_kernel", [(0.5, 1)]), ("motion:4,30", "motion_kernel", [4, 30])],
)
def test_named_blurs(cli, text, kernel, numbers):
    np.save("a.npy", picture(0.01))
    cli(f"deblur a.npy b.npy -w 0.01 --psf {text}")
    expected = ss.deblur(picture(0.01), getattr(ss.operators, kernel)(*numbers), 0.01)
    assert_allclose(np.load("b.npy"), expected.x, atol=1e-3)


def test_point_sources(cli):
    stars = np.zeros((12, 12))
    stars[3, 4] = stars[8, 8] = 1
    np.save("a.npy", ndimage.convolve(stars, PSF))
    np.save("psf.npy", PSF)
    cli("deblur a.npy b.npy -w 1e-4 --psf psf.npy --penalty l1")
    assert_allclose(np.load("b.npy"), stars, atol=1e-3)


def test_a_bound_may_be_minus_infinity(cli):
    np.save("a.npy", picture() - 1)
    cli("deblur a.npy b.npy -w 0.01 --psf gaussian:1 --bounds -inf -5e-1")
    assert np.load("b.npy").min() < np.load("b.npy").max() == -0.5


def test_bad_blurs(refused):
    np.save("a.npy", picture())
    Path("zero.txt").write_text("1 -1")
    np.save("cube.npy", np.ones((3, 3, 3)))
    for psf, cause in (
        ("zero.txt", "sums to 0"),
        ("cube.npy", "only the axes"),
        ("gaussian:", "widths"),
        ("gauss:2", "gaussian:SIGMA"),
    ):
        assert cause in refused(f"deblur a.npy b.npy -w 0.01 --psf {psf}")
    assert "missing.csv" in refused("deblur a.npy b.npy -w 0.01 --psf missing.csv")


def test_salt_and_pepper(cli):
    noisy = picture()
    noisy[1, 2], noisy[6, 8] = 1, 0
    np.save("a.npy", noisy)
    cli("denoise a.npy b.npy -w 0.4 --fidelity l1")
    assert_allclose(np.load("b.npy"), picture(), atol=1e-3)


@pytest.mark.parametrize("kind", ["1.png", "L.png", "RGB.png", "RGBA.png", "L.jpg"])
def test_inpaint_with_masks_as_editors_save_them(cli, kind):
    clean = (255 * np.dstack([picture()] * 3)).astype(np.uint8)
    hole = np.zeros(SQUARE.shape, bool)
    hole[5:8, 7:9] = True
    Image.fromarray(np.where(hole[..., None], np.uint8(0), clean)).save("a.png")
    mask = Image.fromarray(hole).convert(kind[:-4])
    if kind == "RGBA.png":  # black strokes on a transparent layer
        mask = Image.fromarray(np.dstack([0 * clean, 255 * hole.astype(np.uint8)]))
    mask.save(kind)
    cli(f"inpaint a.png b.png --mask {kind}")
    assert_array_equal(pixels("b.png"), clean)


def test_inpaint_takes_nan_as_missing(cli, refused):
    image = picture()
    np.save("whole.npy", image)
    image[6, 7:9] = np.nan
    np.save("a.npy", image)
    cli("inpaint a.npy b.npy")
    assert_allclose(np.load("b.npy"), picture(), atol=1e-3)
    assert "--mask" in refused("inpaint whole.npy c.npy")
    np.save("mask.npy", SQUARE.T)
    assert "does not fit" in refused("inpaint whole.npy c.npy --mask mask.npy")


def test_a_nifti_mask_is_matched_in_space(cli, refused):
    volume, hole = np.full((6, 7, 8), 0.5), np.zeros((6, 7, 8), np.uint8)
    volume[1, 2, 3], hole[1, 2, 3] = 9, 1
    affine = np.diag([1, 2, 3, 1.0])
    nib.save(nib.Nifti1Image(volume, affine), "a.nii")
    nib.save(nib.Nifti1Image(hole, affine).as_reoriented([[2, -1], [0, 1], [1, -1]]), "m.nii")
    cli("inpaint a.nii b.nii --mask m.nii")
    assert_allclose(nib.load("b.nii").get_fdata(), 0.5, atol=1e-3)
    nib.save(nib.Nifti1Image(hole, np.eye(4)), "elsewhere.nii")
    assert "resample" in refused("inpaint a.nii c.nii --mask elsewhere.nii")


def test_segment_writes_labels_as_each_format_shows_them(cli):
    colour = np.dstack([picture(0.05)] * 3 + [np.ones(SQUARE.shape)])
    Image.fromarray((255 * colour.clip(0, 1)).astype(np.uint8)).save("a.png", dpi=(254, 254))
    for name in ("b.png", "b.nii", "b.npy"):
        assert cli(f"segment a.png {name} -w 0.1").err == ""
    assert_array_equal(pixels("b.png"), 255 * SQUARE)
    assert_array_equal(np.load("b.npy"), SQUARE)
    assert_array_equal(nib.load("b.nii").get_fdata(), SQUARE.T)
    assert_allclose(nib.load("b.nii").header.get_zooms(), 0.1)


def test_segment_with_given_means_and_relaxed_output(cli):
    image = nib.Nifti1Image((1000 * picture()).astype(np.int16), np.diag([-2, 2, 2, 1]))
    image.header.set_slope_inter(0.001, 0)
    nib.save(image, "a.nii")
    cli("segment a.nii b.nii -w 0.05 --means 0.8 0.2 --relaxed")
    back = nib.load("b.nii")
    assert back.get_data_dtype() == np.float32
    assert_array_equal(back.affine, image.affine)
    assert_array_equal(back.get_fdata() > 0.5, ~SQUARE)
