"""The benchmark's reader of a folder of pairs."""

import numpy as np
import pytest

from bench import scans

IMAGES = {"reference": np.eye(4), "moving": np.ones((5, 4))}
POINTS = {"reference_points": np.zeros((3, 2)), "moving_points": np.tile([3.0, 4], (3, 1))}


def test_each_layout_is_read(tmp_path):
    arrays = IMAGES | POINTS | {"spacing": np.array(2.0)}
    for name in ("arrays", "archive"):
        (tmp_path / name).mkdir()
    for key, array in arrays.items():
        np.save(tmp_path / "arrays" / key, array)
    np.savez(tmp_path / "archive" / "pair.npz", **arrays)
    np.savez(tmp_path / "file.npz", **arrays)
    (tmp_path / "README.md").touch()
    scores = {name: pair.score(np.zeros((2, 4, 4))) for name, pair in scans.read(tmp_path).items()}
    assert scores == {"archive": 10, "arrays": 10, "file": 10}


@pytest.mark.parametrize(
    ("arrays", "match"),
    [
        (None, "holds no pairs"),
        ({"fixed": np.eye(4), "moving": np.eye(4)}, "lacks reference"),
        (IMAGES | {"moving_labels": np.eye(4)}, "lacks reference_labels"),
        (IMAGES | POINTS | {"moving_points": np.ones((2, 3))}, r"must have shape \(3, 2\)"),
    ],
)
def test_what_is_no_pair_is_named(tmp_path, arrays, match):
    if arrays:
        np.savez(tmp_path / "pair.npz", **arrays)
    with pytest.raises(ValueError, match=match):
        scans.read(tmp_path)
