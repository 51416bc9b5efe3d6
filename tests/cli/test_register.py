"""Registration in space: orientation, spacing, and the displacement field as SimpleITK reads it."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage
from scipy.spatial.transform import Rotation

BLOBS = np.array([[-7, -4, 0], [6, -5, 3], [0, 7, -4], [2, 1, 7], [-3, 2, -7.0]])


def scene(points):
    """Five blobs around the origin, at points (..., ndim) in millimetres."""
    centres = BLOBS[:, : points.shape[-1]]
    squares = np.square(points[..., None, :] - centres).sum(axis=-1)
    return np.exp(-squares / 18) @ np.linspace(0.5, 1, len(centres))


def scan(name, shape, linear, deform=lambda points: points, origin=0.0, unit=("mm", 1)):
    """Save the scene on a centred grid whose axes are the columns of `linear`."""
    ndim, affine = len(shape), np.eye(4)
    points = (np.moveaxis(np.indices(shape), 0, -1) - (np.array(shape) - 1) / 2) @ linear.T
    affine[:ndim, :ndim], affine[:ndim, 3] = linear, points[(0,) * ndim] + origin
    affine[:3] /= unit[1]
    image = nib.Nifti1Image(scene(deform(points)).astype(np.float32), affine)
    image.header.set_xyzt_units(unit[0])
    nib.save(image, name)
    return image


def by_simpleitk(reference, moving, field, interpolator=sitk.sitkLinear):
    transform = sitk.DisplacementFieldTransform(sitk.ReadImage(field))
    images = sitk.ReadImage(moving, sitk.sitkFloat64), sitk.ReadImage(reference)
    return sitk.GetArrayFromImage(sitk.Resample(*images, transform, interpolator))


def bend(points):
    return points + 1.5 + np.sin(points[..., ::-1] / 8)


TILT = Rotation.from_rotvec([0.2, -0.1, 0.3]).as_matrix()
SWAP = np.array([[0, 0, -1], [1, 0, 0], [0, -1, 0]])
PAIRS = {
    "oblique": [((20, 18, 14), TILT * [-1.8, 2, 2.5]), ((16, 22, 20), SWAP * [2.4, 1.8, 2])],
    "plane": [((36, 30), np.diag([-1, 1.2])), ((34, 40), np.array([[0, 1], [1.1, 0]]))],
}


@pytest.mark.parametrize(
    ("pair", "options", "moving"),
    [
        ("oblique", "", {}),
        ("oblique", "", {"origin": 500.0}),
        ("plane", "", {}),
        ("plane", "--order 3", {}),
        ("plane", "", {"unit": ("micron", 1e-3)}),
    ],
)
def test_simpleitk_gets_our_warped_image_from_the_field(cli, pair, options, moving):
    reference = scan("r.nii.gz", *PAIRS[pair][0])
    scan("m.nii.gz", *PAIRS[pair][1], bend, **moving)
    cli(f"register r.nii.gz m.nii.gz w.nii.gz --field f.nii.gz {options}")
    warped = nib.load("w.nii.gz")
    assert_array_equal(warped.affine, nib.load("r.nii.gz").affine)
    error = warped.get_fdata() - reference.get_fdata()
    assert np.linalg.norm(error) < 0.08 * np.linalg.norm(reference.get_fdata())
    interpolator = sitk.sitkBSpline if options else sitk.sitkLinear
    expected = by_simpleitk("r.nii.gz", "m.nii.gz", "f.nii.gz", interpolator)
    assert_allclose(warped.get_fdata(), expected.T, atol=1e-4)


@pytest.mark.parametrize(
    ("reference", "moving"),
    [
        ((1.6, 1.6, 1.6), (1.6, 1.6, 1.6)),
        ((-1.4, 1.6, 2), (1.4, 1.6, 2)),
        ((1.4, -2, -1.6), (-1.6, 1.4, 2)),
    ],
)
def test_a_scaling_by_1_1_has_determinant_1_331_under_flipped_axes(cli, reference, moving):
    def grid(steps):
        return tuple(np.round(42 / np.abs(steps)).astype(int)), np.diag(steps)

    inside = scan("r.nii", *grid(reference)).get_fdata() > 0.2
    scan("m.nii", *grid(moving), lambda points: points / 1.1)
    (record,) = cli("register r.nii m.nii w.nii --jacobian j.nii --field f.nii --json").records
    assert record["folds"] == 0
    assert nib.load("j.nii").get_fdata()[inside].mean() == pytest.approx(1.331, abs=0.02)
    transform = sitk.DisplacementFieldTransform(sitk.ReadImage("f.nii"))
    assert_allclose(transform.TransformPoint((5.0, -4.0, 3.0)), (5.5, -4.4, 3.3), atol=0.15)


def photographs():
    points = np.moveaxis(np.indices((36, 44)), 0, -1) - [18.0, 22.0]
    for name, values in (("r.png", scene(points)), ("m.png", scene(bend(points)))):
        Image.fromarray((160 * values).astype(np.uint8)).save(name)


def pixels(path):
    with Image.open(path) as image:
        return np.asarray(image)


def test_pictures_and_both_kinds_of_field(cli):
    photographs()
    cli("register r.png m.png w.png --field f.nii --plot p.png")
    assert_allclose(pixels("w.png"), by_simpleitk("r.png", "m.png", "f.nii"), atol=0.501)
    assert np.abs(pixels("w.png").astype(int) - pixels("r.png")).max() < 10
    cli("register r.png m.png w.npy --field f.npy --outside edge --dtype float64")
    points = np.indices((36, 44)) + np.load("f.npy")
    expected = ndimage.map_coordinates(pixels("m.png") / 255, points, order=1, mode="nearest")
    assert_allclose(np.load("w.npy"), expected, atol=1e-12)
    assert Path("p.png").stat().st_size > 0


def test_colour_and_alpha_are_warped(cli):
    photographs()
    Image.fromarray(pixels("m.png")).convert("RGBA").save("colour.png")
    cli("register r.png m.png w.png")
    cli("register r.png colour.png c.png")
    assert_allclose(pixels("c.png")[..., 1], pixels("w.png"), atol=1)
    assert set(np.unique(pixels("c.png")[..., 3])) == {0, 255}


def test_calibrated_tiffs_of_different_resolution(cli):
    for name, step, deform in (("r.tif", 1.0, lambda p: p), ("m.tif", 0.5, bend)):
        points = step * np.moveaxis(np.indices((int(36 / step),) * 2), 0, -1) - 18
        options = {"imagej": True, "resolution": (1 / step,) * 2, "metadata": {"unit": "um"}}
        tifffile.imwrite(name, scene(deform(points)).astype(np.float32), **options)
    cli("register r.tif m.tif w.tif --prealign none")
    assert_allclose(tifffile.imread("w.tif"), tifffile.imread("r.tif"), atol=0.06)


def test_volume_is_kept_under_a_mask(cli):
    photographs()
    mask = pixels("r.png") > 150
    Image.fromarray(mask).save("mask.png")
    cli("register r.png m.png w.png --volume-mask mask.png --jacobian j.tif")
    change = np.abs(tifffile.imread("j.tif") - 1)
    assert change[mask].max() < 1e-5 < change[~mask].max()


def test_the_chosen_alpha_is_told_and_advice_names_flags(cli):
    photographs()
    alpha = cli("register r.png m.png w.png --json").records[0]["alpha"]
    assert f"alpha {alpha:.3g}," in cli("register r.png m.png w.png --force").out
    printed = cli("register r.png m.png w.png --force --max-iter 1", code=3)
    assert "Raise --max-iter, --alpha or --tol." in printed.err


def test_refusals(refused):
    photographs()
    np.save("volume.npy", np.ones((5, 6, 7)))
    assert "the reference is 36 x 44" in refused("register r.png volume.npy w.npy")
    assert "NIfTI or .npy" in refused("register r.png m.png w.png --field f.png")
    assert "uint8 cannot hold" in refused("register r.png m.png w.png --outside nan")
    assert "no floats" in refused("register r.png m.png w.png --jacobian j.png")
    assert "change the input" in refused("register r.png m.png w.png --plot r.png")
