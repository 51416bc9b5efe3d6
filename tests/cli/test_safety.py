"""Nothing is lost or overwritten, and every failure is one line."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

import semismooth as ss

COMMAND = [sys.executable, "-m", "semismooth"]
PIXELS = np.random.default_rng(0).integers(0, 256, (200, 200), np.uint8)
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.fixture(autouse=True)
def image(in_a_folder):
    np.save("a.npy", PIXELS)


def names():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize("output", ["b.png", "b.zarr"])
def test_force_is_needed_to_replace(cli, copy, refused, output):
    cli(f"denoise a.npy {output} -w 0.1 --tol 1e-2")
    assert "--force" in refused(f"denoise a.npy {output} -w 0")
    copy("a.npy", output, "--force")
    copy(output, "c.npy")
    assert_array_equal(np.load("c.npy"), PIXELS)
    assert names() == ["a.npy", output, "c.npy"]


def test_the_input_and_the_plot_are_protected_too(refused):
    assert "--force" in refused("denoise a.npy a.npy -w 0.1")
    Path("p.png").write_text("mine")
    assert "--force" in refused("denoise a.npy b.npy -w 0.1 --plot p.png")
    assert "two outputs" in refused("denoise a.npy p.png -w 0.1 --plot ./p.png --force")


def test_force_does_not_remove_a_folder_of_other_things(refused):
    Path("b.zarr").mkdir()
    Path("b.zarr/thesis.tex").write_text("mine")
    assert "neither a file nor a Zarr store" in refused("denoise a.npy b.zarr -w 0 --force")


def test_force_does_not_remove_the_group_that_holds_the_input(refused):
    group = zarr.create_group("g.zarr")
    group["raw"] = group["labels"] = PIXELS
    assert "would change the input" in refused("denoise g.zarr/raw g.zarr -w 0 --force")
    assert "(labels, raw)" in refused("denoise g.zarr b.npy -w 0")


def test_a_file_that_appears_during_the_solve_is_kept(cli, monkeypatch):
    denoise = ss.denoise

    def racing(image, *, tol=1e-6, **keywords):
        Path("b.png").write_text("mine")
        return denoise(image, **keywords)

    monkeypatch.setattr(ss, "denoise", racing)
    cli("denoise a.npy b.png -w 0", code=1)
    assert Path("b.png").read_text() == "mine" and names() == ["a.npy", "b.png"]


@posix
def test_replacing_keeps_links_and_permissions(copy):
    Path("real.npy").write_text("old")
    Path("real.npy").chmod(0o600)
    Path("link.npy").symlink_to("real.npy")
    copy("a.npy", "link.npy", "--force")
    assert Path("link.npy").is_symlink() and Path("real.npy").stat().st_mode & 0o777 == 0o600
    assert_array_equal(np.load("real.npy"), PIXELS)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("nothing.png b.png", "cannot read nothing.png: No such file"),
        ("a.npy b.bmp", "must end in one of .png"),
        ("a.npy nowhere/b.png", "there is no folder"),
        ("a.npy b.png --plot p.doc", "figure"),
        ("a.npy b.png --dtype float32", "PNG cannot hold float32"),
        ("a.npy b.png --axes ZYX", "--axes ZYX"),
        ("a.npy b.png --axes TX", "one grey or colour plane"),
        ("a.npy b.png --spacing 1,2,3", "--spacing needs 2"),
        ("a.npy b.png --method simplex", "method must be one of"),
        ("a.npy b.png --scheduler many", "--scheduler is"),
    ],
)
def test_refusals(refused, arguments, cause):
    assert cause in refused(f"denoise {arguments} -w 0.1")


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([[1, np.inf]]), "infinity"),
        (np.ones((2, 2), complex), "complex"),
        (np.ones((0, 2)), "no image"),
        (np.array(1.0), "no image"),
        (np.array([{}]), "objects"),
    ],
)
def test_arrays_that_are_not_images(refused, array, cause):
    np.save("bad.npy", array)
    assert cause in refused("denoise bad.npy b.npy -w 0.1")


@pytest.mark.parametrize("arguments", ["-w", "-w -1", "-w nan", "-w 0,1", "-w 1 --max-size big"])
def test_bad_usage(cli, arguments):
    assert "usage:" in cli(f"denoise a.npy b.npy {arguments}", code=2).err


@pytest.mark.parametrize(
    ("package", "module", "output"),
    [("nibabel", "nifti", "b.nii"), ("zarr", "zarr_store", "b.zarr")],
)
def test_a_missing_extra_is_named(refused, monkeypatch, package, module, output):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"semismooth.cli.formats.{module}", raising=False)
    assert package in refused(f"denoise a.npy {output} -w 0").partition("pip install")[2].split()


@posix
def test_a_folder_that_cannot_be_written(refused, monkeypatch):
    Path("locked").mkdir(0o500)
    if os.access("locked", os.W_OK):  # permissions do not bind the superuser

        def mkdir(path, *_):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)

        monkeypatch.setattr(os, "mkdir", mkdir)
    assert "cannot write locked/b.png: Permission denied" in refused(
        "denoise a.npy locked/b.png -w 0"
    )


@posix
@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "nii", "nii.gz", "npy", "zarr"])
def test_a_full_disk_leaves_the_old_file(cli, copy, refused, suffix):
    import resource

    copy("a.npy", f"b.{suffix}")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        assert f"cannot write b.{suffix}" in refused(f"denoise a.npy b.{suffix} -w 0 --force")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@posix
@pytest.mark.parametrize("options", ["", "--scheduler threads"])
def test_a_full_disk_leaves_no_chunks_of_a_zarr_store(refused, options):
    import resource

    zarr.create_array("a.zarr", data=np.tile(PIXELS, (5, 5)), chunks=(100, 100))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        assert "cannot write b.zarr" in refused(f"denoise a.zarr b.zarr -w 0 {options}")
        time.sleep(0.2)  # for the writes that were under way
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert names() == ["a.npy", "a.zarr"]


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_nothing_behind(number):
    endless = [
        "denoise",
        "a.npy",
        "b.png",
        "-w",
        "0.5",
        "--method",
        "pdhg",
        "--tol",
        "1e-14",
        "--threads",
        "1",
    ]
    with subprocess.Popen(
        COMMAND + endless,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as process:
        while names() == ["a.npy"] and process.poll() is None:
            time.sleep(0.01)
        time.sleep(0.1)
        process.send_signal(number)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 128 + number and names() == ["a.npy"]


def test_a_batch_goes_on_after_a_bad_file(cli):
    Path("in").mkdir()
    np.save("in/1.npy", PIXELS)
    Path("in/2.png").write_text("not a picture")
    np.save("in/3.npy", PIXELS.T)
    Path("in/notes.txt").write_text("not an input")
    printed = cli("denoise in out -w 0 --json --format tif", code=1)
    assert [record["status"] for record in printed.records] == ["converged", "error", "converged"]
    assert sorted(path.name for path in Path("out").iterdir()) == ["1.tif", "3.tif"]
    assert printed.err.count("\n") == 1


def test_a_batch_never_mistakes_its_last_input_for_the_output(refused):
    np.save("b.npy", PIXELS)
    np.save("c.npy", PIXELS)
    assert "need a folder" in refused("denoise a.npy b.npy c.npy -w 0.1 --force")
    assert "need a folder" in refused("denoise *.npy new.npy -w 0.1")


def test_a_batch_with_one_name_twice_is_refused(copy, refused):
    copy("a.npy", "a.tif")
    assert "both a.npy and a.tif" in refused("denoise a.npy a.tif out -w 0 --format png --force")


@pytest.mark.parametrize(
    "command",
    [
        "denoise a.png b.png -w 0.1 --plot a.png",
        "denoise a.png m.png -w m.png",
        "denoise a.png b.png -w m.png --plot m.png",
        "inpaint a.png m.png --mask m.png",
        "deblur a.png m.png -w 0.1 --psf m.png",
        "register m.png a.png m.png",
        "register a.png a.png m.png --volume-mask m.png",
        "register a.png a.npy b.png --jacobian a.npy",
    ],
)
def test_force_lets_only_the_result_replace_only_its_own_input(copy, refused, command):
    copy("a.npy", "a.png")
    copy("a.npy", "m.png")
    assert "would change the input" in refused(f"{command} --force")
    copy("a.png", "a.png", "--force")


@pytest.mark.parametrize("version", [2, 3])
def test_force_does_not_remove_a_group_of_other_arrays(refused, version):
    group = zarr.create_group("g.zarr", zarr_format=version)
    group["raw"] = group["labels"] = PIXELS
    assert "group of 2 members" in refused("denoise a.npy g.zarr -w 0 --force")


def test_scratch_without_a_scheduler_is_not_ignored(cli):
    assert "--scheduler" in cli("denoise a.npy b.npy -w 0.1 --scratch .", code=2).err
