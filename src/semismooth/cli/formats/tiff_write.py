"""Writing TIFF, in the dialect and layout of the source if that was a TIFF."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...result import Array
from ..picture import Picture
from . import flat, gdal, ome, tiff_tags
from .options import Writing
from .pieces import in_order

_NONE, _DEFLATE = 1, 8
_LOSSLESS = (_NONE, 5, _DEFLATE, 32773, 32946, 34925, 50000)  # also LZW, PackBits, LZMA, Zstandard
_HYPERSTACK = "TZCYXS"
_CLASSIC_LIMIT = 2**32 - 2**26


def check(picture: Picture) -> None:
    _in_tiff_order(picture)


def write(picture: Picture, path: Path, writing: Writing) -> None:
    flat.note_lost_geometry(picture, "TIFF", writing.notes)
    picture = _in_tiff_order(picture)
    kept = picture.layout.get("tiff", {})
    dialect = _dialect(picture, path)
    if dialect == "imagej":
        picture = _arranged(picture, "".join(a for a in _HYPERSTACK if a in picture.axes))
    elif dialect == "ome" and ome.POSITION in picture.axes:
        picture = _arranged(picture, ome.POSITION + picture.axes.replace(ome.POSITION, ""))
    if dialect != "ome" and ".ome." in path.name.lower():
        writing.notes.append("wrote a plain TIFF, as OME has no such type, axes, colours or mask")
    writing.notes += _lost_dialects(picture, dialect)
    data, options = _colours(picture, dialect)
    options |= _geometry(picture, dialect)
    if dialect == "ome":
        options["description"] = ome.description(picture, writing.notes)
    compression = kept.get("compression", _NONE)
    if compression != _NONE:
        options["compression"] = compression if compression in _LOSSLESS else _DEFLATE
        options["predictor"] = kept["predictor"] and data.dtype.kind != "b" and data.itemsize < 8
    options |= {
        "shape": data.shape,
        "dtype": data.dtype,
        "extratags": [*kept.get("tags", ()), *gdal.tags(picture)],
    }
    if isinstance(data, np.ndarray):
        options["tile"] = kept.get("tile")
    else:
        first = min(picture.axes.index(axis) for axis in "SYX" if axis in picture.axes)
        data = _pages(data, data.ndim - first)
    big = dialect != "imagej" and (kept.get("big") or picture.data.nbytes > _CLASSIC_LIMIT)
    flags = {"bigtiff": bool(big), "imagej": dialect == "imagej", "ome": False}
    with tifffile.TiffWriter(path, **flags) as file:
        file.write(data, iccprofile=picture.icc, software="semismooth", **options)
        if picture.mask is not None:
            shown = ~picture.mask.reshape(picture.sizes["Y"], picture.sizes["X"])
            stored = {"tile": options.get("tile"), "compression": _DEFLATE, "metadata": None}
            file.write(shown, photometric="MASK", subfiletype=tifffile.FILETYPE.MASK, **stored)


def _lost_dialects(picture: Picture, dialect: str) -> list[str]:
    kept, tones = picture.layout.get("tiff", {}), picture.tones.get("tiff", {})
    lost = [
        name
        for key, name in tiff_tags.DIALECTS.items()
        if key != dialect and name in kept.get("contents", ())
    ]
    same_type = "dtype" in tones and tones["dtype"] == picture.data.dtype
    if tiff_tags.IMAGEJ_TONES in tones.get("contents", ()) and not (
        same_type and dialect == "imagej"
    ):
        lost.append(tiff_tags.IMAGEJ_TONES)
    return [f"a TIFF of this type and these axes does not keep {name}" for name in lost]


def _arranged(picture: Picture, axes: str) -> Picture:
    return replace(picture, data=picture.arranged(axes), axes=axes)


def _in_tiff_order(picture: Picture) -> Picture:
    """With Y and X last, next to any colour axis."""
    axes = picture.axes
    if picture.sizes.get("S") == 1:
        picture = _arranged(picture, axes := axes.replace("S", ""))
    if axes.endswith(("YXS", "SYX")) or (axes.endswith("YX") and "S" not in axes):
        return picture
    if axes == "YXZ" and picture.sizes["Z"] == 1:  # tifffile records this shape
        return picture
    pages = [axis for axis in axes if axis not in "YXS"]
    pages.sort(key=_HYPERSTACK.find)
    return _arranged(picture, "".join(pages) + "YX" + "S" * ("S" in axes))


def _dialect(picture: Picture, path: Path) -> str:
    """OME or ImageJ if the source was, or if nothing else tells viewers the slice spacing."""
    kept, dtype = picture.layout.get("tiff", {}), picture.data.dtype.name
    known = _HYPERSTACK + ome.POSITION * ("ome" in kept)
    is_hyperstack = set(picture.axes) <= set(known) and picture.axes[-1] in "XS"
    if not is_hyperstack or picture.ink or picture.mask is not None:
        return "plain"
    ome_fits = dtype not in ("int64", "uint64", "float16")
    if ome_fits and ("ome" in kept or ".ome." in path.name.lower()):
        return "ome"
    if ome.POSITION in picture.axes:
        return "plain"
    if "S" in picture.axes:
        imagej_fits = dtype == "uint8" and picture.sizes["S"] == 3
    else:
        imagej_fits = dtype in ("uint8", "uint16", "int16", "float32")
    if imagej_fits and ("imagej" in kept or (not kept and "Z" in picture.spacing)):
        return "imagej"
    return "plain"


def _colours(picture: Picture, dialect: str) -> tuple[Any, dict[str, Any]]:
    """The samples to store, and the tags that say what they mean."""
    data, tones = picture.data, picture.tones.get("tiff", {})
    samples = picture.sizes.get("S", 1)
    same_type = "dtype" in tones and tones["dtype"] == data.dtype
    options: dict[str, Any] = {}
    if tones.get("samples") == samples and tones["photometric"] not in ("PALETTE", "MASK"):
        photometric, extras = tones["photometric"].replace("WHITE", "BLACK"), tones["extras"]
    else:
        colours = 4 if picture.ink else 3 if samples - (picture.alpha is not None) in (3, 4) else 1
        photometric = {1: "MINISBLACK", 3: "RGB", 4: "SEPARATED"}[colours]
        alpha = "assocalpha" if picture.premultiplied else "unassalpha"
        extras = [alpha if i == picture.alpha else "unspecified" for i in range(colours, samples)]
    if tones.get("inverted"):
        photometric = "MINISWHITE"
    elif same_type and "white" in tones and tones["white"] == _top(data.dtype):
        photometric, data = "MINISWHITE", data ^ tones["white"]
    elif same_type and dialect == "imagej" and tones["colormap"] is not None:
        photometric, options["colormap"] = None, tones["colormap"]
    if samples > 1:
        options["planarconfig"] = "contig" if picture.axes[-1] == "S" else "separate"
    return data, options | {"photometric": photometric, "extrasamples": extras or None}


def _top(dtype: np.dtype) -> int:
    return 1 if dtype.kind == "b" else np.iinfo(dtype).max


def _geometry(picture: Picture, dialect: str) -> dict[str, Any]:
    """The resolution tags, and the description that holds the axes and the slice spacing."""
    kept, spacing, unit = picture.layout.get("tiff", {}), picture.spacing, picture.unit
    tones = picture.tones.get("tiff", {})
    if dialect == "plain" and unit != "inch" and (centimetres := picture.spacing_in("cm")):
        spacing, unit = centimetres, "cm"
    options: dict[str, Any] = {}
    metadata: dict[str, Any] = {"axes": picture.axes}
    if dialect == "ome":
        spacing, unit = picture.spacing_in("cm"), "cm"
    else:
        metadata |= kept.get("imagej" if dialect == "imagej" else "shaped", {})
        if dialect == "imagej" and "dtype" in tones and tones["dtype"] == picture.data.dtype:
            metadata |= tones["imagej"]
        if "Z" in spacing:
            metadata["spacing"] = spacing["Z"]
        if unit and spacing:
            metadata["unit"] = unit.encode("unicode_escape").decode()
    if all(2**-31 < spacing.get(axis, 0) < 2**31 for axis in "XY"):
        options["resolution"] = tuple(_rational(1 / spacing[axis]) for axis in "XY")
        tag = {"inch": "INCH", "cm": "CENTIMETER"}.get(unit or "", "NONE")
        options["resolutionunit"] = "NONE" if dialect == "imagej" else tag
    if dialect == "plain" and kept.get("description"):
        options["description"] = kept["description"].encode()
    # tifffile takes a file for damaged if its own description does not cover every page.
    return options | {"metadata": metadata if dialect != "ome" and picture.mask is None else None}


def _rational(number: float) -> tuple[int, int]:
    """The nearest fraction of 32-bit integers. Older versions of tifffile lose digits in theirs."""
    largest = int((2**32 - 1) / max(number, 1))
    return Fraction(number).limit_denominator(largest).as_integer_ratio()


def _pages(data: Any, page_axes: int) -> Iterator[Array]:
    for piece in in_order(data, page_axes):
        yield from piece.reshape(-1, *data.shape[-page_axes:])
