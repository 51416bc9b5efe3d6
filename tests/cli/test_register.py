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
    tifffile.imwrite("stack.tif", np.ones((5, 36, 44), np.uint8), photometric="minisblack")
    assert "pass --axes TYX" in refused("register r.png stack.tif w.tif")
    assert "NIfTI or .npy" in refused("register r.png m.png w.png --field f.png")
    assert "uint8 cannot hold" in refused("register r.png m.png w.png --outside nan")
    assert "no floats" in refused("register r.png m.png w.png --jacobian j.png")
    assert "change the input" in refused("register r.png m.png w.png --plot r.png")


def errors(field, truth, inside):
    """The lengths of a NIfTI field's departures from a displacement in RAS millimetres."""
    vectors = nib.load(field).get_fdata()[..., 0, :] * [-1, -1, 1]
    return np.linalg.norm(vectors - truth, axis=-1)[inside]


def head(name, shape, linear, centre, gain=1.0):
    """Save a part of an egg with a texture that has no symmetry; return where it is bright."""
    points = (np.moveaxis(np.indices(shape), 0, -1) - (np.array(shape) - 1) / 2) @ linear.T + centre
    waves = 0.2 * np.random.default_rng(0).standard_normal((3, 30))
    egg = 1 / (1 + np.exp(20 * (np.linalg.norm(points / [30, 34, 32], axis=-1) - 1)))
    values = gain * egg * (1 + 0.08 * np.sin(points @ waves + np.arange(30)).sum(-1))
    affine = np.block([[linear, points[0, 0, 0, :, None]], [np.zeros(3), 1]])
    nib.save(nib.Nifti1Image(values.astype(np.float32), affine), name)
    return egg > 0.5


@pytest.mark.parametrize("order", ["whole slab", "slab whole"])
@pytest.mark.parametrize("linear", [2 * np.eye(3), TILT * [-2, 2, 2.5]], ids=["plain", "oblique"])
def test_a_slab_that_is_in_place_stays_there(cli, order, linear):
    inside = {
        "whole": head("whole.nii", (36, 40, 38), 2 * np.eye(3), 0),
        "slab": head("slab.nii", (36, 40, 6), linear, [0, 0, 19], gain=3),
    }
    reference, moving = order.split()
    printed = cli(f"register {reference}.nii {moving}.nii w.nii --field f.nii")
    covered = inside[reference] & (nib.load("w.nii").get_fdata() > 0)
    assert covered.sum() > 1500 and "search" not in printed.err and "centres" not in printed.err
    assert errors("f.nii", 0, covered).mean() < 0.3


@pytest.mark.parametrize("offset", [[0, 24, -20], [300, 0, 0]])
def test_a_header_that_is_clearly_wrong_is_overruled(cli, offset):
    inside = head("r.nii", (36, 40, 38), 2 * np.eye(3), 0)
    head("m.nii", (32, 32, 32), np.diag([-2.4, 2.4, 2.4]), 0)
    image = nib.load("m.nii", mmap=False)
    shifted = nib.affines.from_matvec(np.eye(3), offset) @ image.affine
    nib.save(nib.Nifti1Image(image.get_fdata(), shifted), "m.nii")
    cli("register r.nii m.nii w.nii --field f.nii --transform rigid")
    assert errors("f.nii", offset, inside).max() < 0.2


@pytest.mark.parametrize("codes", [(1, 2), (2, 1), (1, 4), (2, 0), (0, 2)], ids=str)
@pytest.mark.parametrize("name", ["r.nii", "m.nii"])
def test_simpleitk_agrees_where_qform_and_sform_differ(cli, name, codes):
    scan("r.nii", *PAIRS["oblique"][0])
    scan("m.nii", *PAIRS["oblique"][1], bend)
    image = nib.load(name, mmap=False)
    other = nib.affines.from_matvec(TILT, [3, -4, 2]) @ image.affine
    image.set_qform(other, codes[0], update_affine=False)
    image.set_sform(image.affine, codes[1])
    nib.save(nib.Nifti1Image(image.get_fdata(), None, image.header), name)
    printed = cli("register r.nii m.nii w.nii --field f.nii --transform affine")
    assert ("qform" in printed.err) == (codes[0] > 0 and codes[1] > 1)
    warped = nib.load("w.nii").get_fdata()
    assert_allclose(warped, by_simpleitk("r.nii", "m.nii", "f.nii").T, atol=1e-4)
    cli("warp m.nii f.nii again.nii")
    assert_allclose(nib.load("again.nii").get_fdata(), warped, atol=1e-5)


def test_a_sheared_sform_that_itk_refuses_is_told(cli):
    scan("r.nii", *PAIRS["oblique"][0])
    scan("m.nii", (20, 20, 20), 2 * np.eye(3) + np.eye(3, k=1) / 3)
    assert "ITK does not read" in cli("register r.nii m.nii w.nii --field f.nii").err
    cli("warp m.nii f.nii again.nii")
    assert_allclose(nib.load("again.nii").get_fdata(), nib.load("w.nii").get_fdata(), atol=1e-5)


def texture(shape, shift=0.0):
    points = np.moveaxis(np.indices(shape), 0, -1) + shift
    waves = 0.25 * np.random.default_rng(0).standard_normal((len(shape), 30))
    return np.sin(points @ waves + np.arange(30)).sum(-1)


@pytest.mark.parametrize("option", ["--ignore", "--ignore-moving", "--nan-policy", "by shape"])
def test_ignored_pixels_do_not_pull(cli, refused, option):
    images = {
        "r": texture((48, 48), [2, -1]),
        "m": texture((48, 50 if option == "by shape" else 48)),
    }
    spoilt = images["r" if option == "--ignore" else "m"]
    mask = np.zeros(spoilt.shape, bool)
    mask[14:32, 14:32] = True
    spoilt[mask] = np.nan if option == "--nan-policy" else np.roll(spoilt, 2, 1)[mask]
    for name, image in (images | {"mask": mask}).items():
        np.save(name, image)
    if option == "--nan-policy":
        assert "--nan-policy omit" in refused("register r.npy m.npy w.npy --nan-policy raise")
    words = {"--nan-policy": "--nan-policy omit", "by shape": "--ignore mask.npy"}
    cli(
        "register r.npy m.npy w.npy --field f.npy --order 3 "
        + words.get(option, f"{option} mask.npy")
    )
    assert np.abs(np.load("f.npy").T - [2, -1]).max() < 0.1
    assert np.isnan(np.load("w.npy")).sum() == np.isnan(spoilt).sum()


@pytest.mark.parametrize("initial", ["i.txt", "i.npy", "i.mat", "flow.npy", "field.nii"])
def test_the_initial_map_is_where_the_solve_starts(cli, initial):
    np.save("r.npy", texture((40, 44), [14.3, -9.6]))
    np.save("m.npy", texture((48, 40)))
    matrix = np.array([[1, 0, 14], [0, 1, -10], [0, 0, 1.0]])
    np.savetxt("i.txt", matrix)
    np.save("i.npy", matrix)
    sitk.WriteTransform(sitk.AffineTransform([1, 0, 0, 1], [-10, 14], [5, 7]), "i.mat")
    if initial[0] == "f":
        cli(f"register r.npy m.npy first.npy --transform rigid --field {initial}")
    command = (
        f"register r.npy m.npy w.npy --transform translation --prealign none --initial {initial}"
    )
    (record,) = cli(f"{command} --json").records
    assert_allclose(record["affine"], [[1, 0, 14.3], [0, 1, -9.6], [0, 0, 1]], atol=0.02)


@pytest.mark.parametrize("suffix", ["nii", "tif", "npy"])
def test_a_series_is_registered_frame_by_frame(cli, suffix):
    shifts = np.array([[1, 0], [2, -1], [4, -1.5]])
    reference, series = texture((40, 44)), np.float32([texture((40, 44), -s) for s in shifts])
    if suffix == "nii":
        nib.save(nib.Nifti1Image(reference, np.eye(4)), "r.nii")
        image = nib.Nifti1Image(np.moveaxis(series, 0, -1)[:, :, None], np.eye(4))
        image.header.set_zooms((1, 1, 1, 2.5))
        nib.save(image, "m.nii")
    elif suffix == "tif":
        tifffile.imwrite("r.tif", reference)
        tifffile.imwrite("m.tif", series, imagej=True, metadata={"axes": "TYX"})
    else:
        np.save("r.npy", reference)
        np.save("m.npy", series)
    field, more = (
        "f.nii" if suffix == "nii" else "f.npy",
        "--order 3" + " --axes TYX" * (suffix == "npy"),
    )
    outputs = f"w.{suffix} --field {field} --jacobian j.{suffix}"
    (record,) = cli(f"register r.{suffix} m.{suffix} {outputs} --json {more}").records
    assert record["solves"] == 3
    assert_allclose(np.array(record["affine"])[:, :2, 2], shifts, atol=0.05)
    cli(f"warp m.{suffix} {field} again.{suffix} {more}")
    if suffix == "nii":
        assert nib.load("w.nii").header.get_zooms()[3] == 2.5
    read = {
        "nii": lambda p: np.moveaxis(nib.load(p).get_fdata()[:, :, 0], -1, 0),
        "tif": tifffile.imread,
    }
    warped, again, jacobian = (
        read.get(suffix, np.load)(f"{name}.{suffix}") for name in ("w", "again", "j")
    )
    assert np.abs(warped - reference)[:, 2:-6, 4:-2].max() < 0.1
    assert_allclose(again, warped, atol=1e-5)
    assert_allclose(jacobian, np.ones(series.shape), atol=0.05)
