from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import semismooth as ss
from semismooth.cli.formats import pieces

PIXELS = np.random.default_rng(0).integers(0, 65536, (5, 12, 14), np.uint16)


@pytest.mark.parametrize("suffix", ["npy", "tif", "zarr", "nii"])
def test_each_format_is_solved_in_blocks(cli, copy, monkeypatch, suffix):
    monkeypatch.setattr(pieces, "_PIECE", 100)
    np.save("pixels.npy", PIXELS)
    copy("pixels.npy", f"a.{suffix}")
    Path("scratch").mkdir()
    limit = "" if suffix == "nii" else "--max-size 500"
    options = f"-w 0.1 --scheduler threads --scratch scratch --json {limit}"
    assert cli(f"denoise a.{suffix} b.{suffix} {options}").records[0]["gap"] <= 1e-6
    copy(f"b.{suffix}", "c.npy")
    assert_allclose(np.load("c.npy") / 65535, ss.denoise(PIXELS, 0.1).x, atol=2e-3)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((5, 12, 14), {"compression": "zlib", "predictor": True}),
        ((5, 12, 14), {"byteorder": ">", "photometric": "miniswhite"}),
        ((5, 12, 14), {"imagej": True, "truncate": True, "metadata": {"axes": "TYX"}}),
        ((5, 6, 7, 4), {"photometric": "rgb", "extrasamples": ["unassalpha"]}),
        ((2, 3, 10, 14), {"photometric": "rgb", "planarconfig": "separate"}),
        ((60, 14), {"tile": (16, 16)}),
    ],
)
def test_tiffs_are_read_a_page_at_a_time(copy, shape, options):
    tifffile.imwrite("a.tif", PIXELS.reshape(shape), **options)
    copy("a.tif", "b.tif", "--scheduler", "threads")
    assert_array_equal(tifffile.imread("b.tif"), PIXELS.reshape(shape))
