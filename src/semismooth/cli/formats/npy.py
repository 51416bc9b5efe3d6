"""NumPy's .npy. Pickled objects are never loaded."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..picture import Picture, from_array
from .options import Reading, Writing
from .pieces import in_order


def read(path: Path, reading: Reading) -> Picture:
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    if reading.lazy and mapped.size:
        from ...distributed._arrays import as_dask

        return from_array(as_dask("its array", mapped), reading.notes)
    reading.admit(mapped.shape, mapped.itemsize)
    return from_array(np.array(mapped), reading.notes)


def check(picture: Picture) -> None:
    """Any picture fits."""


def write(picture: Picture, path: Path, writing: Writing) -> None:
    if picture.affine is not None or len(set(picture.spacing.values())) > 1:
        writing.notes.append(".npy does not keep the spacing or the position in space")
    data = picture.data
    header = {"descr": data.dtype.str, "fortran_order": False, "shape": data.shape}
    with open(path, "wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for piece in in_order(data, whole_axes=min(data.ndim - 1, 1)):
            file.write(np.ascontiguousarray(piece).data)
