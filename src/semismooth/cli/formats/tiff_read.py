"""Reading TIFF. The file's own tags say whether three planes are colour or a stack."""

from __future__ import annotations

import contextlib
import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from ...result import Array
from ..errors import Refusal
from ..picture import MILLIMETRES, Picture, length_unit, trailing_colour, valid_spacing
from .options import Reading

_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_JPEG = (6, 7, 33007, 34892)
_GREY_OR_COLOUR = ("MINISWHITE", "MINISBLACK", "RGB", "PALETTE", "MASK", "SEPARATED")
# Document name, make, model, date, artist and copyright; then those of GeoTIFF and GDAL.
_KEPT_TAGS = (269, 271, 272, 306, 315, 33432, 33550, 33922, 34264, 34735, 34736, 34737, 42113)
_IMAGEJ_KEYS = ("finterval", "fps", "tunit", "xorigin", "yorigin", "zorigin", "Info", "Labels")
_IMAGEJ_TONES = ("mode", "min", "max", "Ranges", "LUTs", "cf", "c0", "c1", "c2", "c3", "vunit")


def read(path: Path, reading: Reading) -> Picture:
    with _strict(), tifffile.TiffFile(path) as file:
        parts = _choose_series(file, reading)
        page, shape, axes = parts[0].keyframe, parts[0].shape, parts[0].axes
        if len(parts) > 1:
            shape, axes = (len(parts), *shape), "I" + axes
        photometric = _photometric(page)
        # ImageJ's palettes are false colours for what is measured on a grey scale.
        indexed = photometric == "PALETTE" and not file.is_imagej
        lazy = reading.lazy and len(parts) == 1 and not indexed and _is_paged(parts[0])
        reading.admit(page.shape if lazy else shape + (3,) * indexed, page.dtype.itemsize)
        _require_whole(parts)
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            import imagecodecs  # noqa: F401  (its absence is the likely cause)
        if lazy:
            data = _lazy_pages(path.resolve(), parts[0])
        else:
            data = np.stack([part.asarray() for part in parts]) if parts[1:] else parts[0].asarray()
        picture = Picture(data.reshape(shape), _name_axes(axes))
        picture = _with_colours(picture, page, photometric, indexed)
        picture = _with_geometry(picture, file, page, file.series.index(parts[0]))
        return picture.upright(page.tags.valueof(274))


@contextlib.contextmanager
def _strict() -> Iterator[None]:
    """tifffile logs a broken chain of pages and goes on with those it has. Refuse the file."""
    damage: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        lost = any(word in text for word in ("missing", "failed to re", "corrupted", "offset"))
        if lost or (record.levelno >= logging.ERROR and "TiffTag" not in text):
            damage.append(text.rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield
    finally:
        logger.removeFilter(collect)
    if damage:
        raise Refusal(f"the TIFF file is truncated or damaged ({damage[0]})")


def _choose_series(file: Any, reading: Reading) -> list[Any]:
    """The image in the file: one series, or the like pages of a stack saved one by one."""
    every = file.series
    if not every:
        raise Refusal("the TIFF file is truncated, or holds no image")
    if reading.series is not None:
        if reading.series >= len(every):
            raise Refusal(f"--series must be below {len(every)}, the number of images in it")
        return [every[reading.series]]
    parts = [series for series in every if not series.keyframe.is_reduced] or every
    kinds = {(series.shape, series.dtype, series.keyframe.photometric) for series in parts}
    if len(parts) > 1 and (
        file.is_ome or len(kinds) > 1 or parts[0].shape != parts[0].keyframe.shape
    ):
        shapes = ", ".join(f"{i}: {series.shape}" for i, series in enumerate(every[:6]))
        raise Refusal(f"it holds {len(every)} images ({shapes}); choose one with --series")
    if len(parts) < len(every) or parts[0].is_pyramidal:
        reading.notes.append("read the full-resolution image, and not its smaller copies")
    return parts


def _photometric(page: Any) -> str:
    name = getattr(page.photometric, "name", str(page.photometric))
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG:
        return "RGB"  # the decoder converts
    if name not in _GREY_OR_COLOUR:
        raise Refusal(f"its colours are {name}; convert it to grey, RGB or CMYK")
    return name


def _require_whole(parts: list[Any]) -> None:
    for page in (page for series in parts for page in series.pages):
        if page is None:
            raise Refusal("some of its pages are missing")
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends) > page.parent.filehandle.size:
            raise Refusal("the TIFF file is truncated")


def _is_paged(series: Any) -> bool:
    """Whether the pages can be read one at a time."""
    listed = len(series.pages) * series.keyframe.size == series.size
    return series.dataoffset is not None or (listed and not series.is_multifile)


def _lazy_pages(path: Path, series: Any) -> Any:
    import dask
    import dask.array as da

    key = series.keyframe
    if series.dataoffset is not None:  # uncompressed and in one run; ImageJ may list one page only
        dtype = key.dtype.newbyteorder(series.parent.byteorder)
        starts = range(series.dataoffset, series.dataoffset + series.nbytes, key.nbytes)
        pages = [dask.delayed(_raw_page)(path, start, key.shape, dtype) for start in starts]
    else:
        pages = [dask.delayed(tifffile.imread)(path, key=page.index) for page in series.pages]
    return da.stack([da.from_delayed(page, key.shape, key.dtype) for page in pages])


def _raw_page(path: Path, start: int, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    page = np.fromfile(path, dtype, math.prod(shape), offset=start).reshape(shape)
    return page.astype(dtype.newbyteorder("="), copy=False)


def _name_axes(axes: str) -> str:
    """Pages with no stated meaning are the slices of a volume."""
    axes = axes.replace("I", "Q")
    if "Z" not in axes:
        axes = "Z".join(axes.rsplit("Q", 1))
    return trailing_colour(axes)


def _with_colours(picture: Picture, page: Any, photometric: str, indexed: bool) -> Picture:
    data, bits = picture.data, page.bitspersample
    tones: dict[str, Any] = {"dtype": data.dtype, "photometric": photometric}
    if indexed:
        if "S" in picture.axes:
            raise Refusal("it has both a palette and extra samples; convert it to RGB")
        colours = page.colormap.T
        # The 16-bit entries are mostly 8-bit colours, times 257, times 256, or as they were.
        for factor in (257, 256, 1):
            if not (colours % factor).any() and colours.max() // factor < 256:
                colours = (colours // factor).astype(np.uint8)
                break
        picture = Picture(colours[data.view(np.uint8) if bits == 1 else data], picture.axes + "S")
        return replace(picture, icc=page.iccprofile)
    if bits in (2, 4):
        data, bits = data * np.uint8(255 // (2**bits - 1)), 8
    extras = tuple(page.extrasamples)
    first_extra = page.samplesperpixel - len(extras)
    alphas = [i for i, kind in enumerate(extras) if kind != EXTRASAMPLE.UNSPECIFIED]
    if photometric == "MINISWHITE":
        if data.dtype.kind in "bu" and not extras:
            tones["white"] = white = data.dtype.type(2**bits - 1)
            data = data ^ white
        else:
            tones["inverted"] = True
    tones |= {"colormap": page.colormap, "extras": extras, "samples": page.samplesperpixel}
    imagej = page.parent.imagej_metadata or {}
    tones["imagej"] = {key: imagej[key] for key in _IMAGEJ_TONES if key in imagej}
    return replace(
        picture,
        data=data,
        alpha=first_extra + alphas[0] if alphas and "S" in picture.axes else None,
        premultiplied=bool(alphas) and extras[alphas[0]] == EXTRASAMPLE.ASSOCALPHA,
        ink=photometric == "SEPARATED" and first_extra == 4,
        icc=page.iccprofile,
        tones={"tiff": tones},
    )


def _with_geometry(picture: Picture, file: Any, page: Any, series: int) -> Picture:
    spacing, unit = {}, _UNITS.get(page.tags.valueof(296, 2))
    for axis, code in (("X", 282), ("Y", 283)):
        pixels, length = page.tags.valueof(code, (0, 0))
        spacing[axis] = pixels and length / pixels
    if unit is None and spacing == {"X": 1, "Y": 1} and not file.is_imagej:
        spacing = {}
    kept: dict[str, Any] = {
        "big": file.is_bigtiff,
        "compression": page.compression,
        "predictor": page.predictor != 1,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "tags": [_as_extra_tag(page.tags[code]) for code in _KEPT_TAGS if code in page.tags],
    }
    if file.is_ome:
        kept["ome"], spacing, unit = _read_ome(file.ome_metadata, series)
    elif file.is_imagej or file.is_shaped:
        own = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
        unit = length_unit(own.get("unit")) or unit
        # ImageJ leaves out a slice spacing of one unit.
        spacing["Z"] = own.get("spacing", 1.0 if file.is_imagej and unit else None)
        spacing = valid_spacing(spacing)
        for axis in spacing:
            spacing[axis] *= _ratio(length_unit(own.get(f"{axis.lower()}unit")), unit)
        if file.is_imagej:
            kept["imagej"] = {key: own[key] for key in _IMAGEJ_KEYS if key in own}
        else:
            derived = ("shape", "axes", "spacing", "unit", "truncated")
            kept["shaped"] = {key: value for key, value in own.items() if key not in derived}
    else:
        kept["description"] = page.description
    spacing = {a: size for a, size in valid_spacing(spacing).items() if a in picture.axes}
    return replace(picture, spacing=spacing, unit=unit, layout={"tiff": kept})


def _as_extra_tag(tag: Any) -> tuple[Any, ...]:
    value = tag.value.encode() if isinstance(tag.value, str) else tag.value
    return tag.code, tag.dtype, tag.count, value, True


def _read_ome(xml: str, series: int) -> tuple[dict[str, Any], dict[str, Any], str | None]:
    """What to write back, the spacing and its unit."""
    images = ElementTree.fromstring(xml).findall("{*}Image")
    image = images[min(series, len(images) - 1)]
    pixels = image.findall("{*}Pixels")[0]
    kept: dict[str, Any] = {"Name": image.get("Name")}
    kept |= {key: pixels.get(key) for key in ("TimeIncrement", "TimeIncrementUnit")}
    channels = [channel.attrib for channel in pixels.findall("{*}Channel")]
    kept["Channel"] = [
        {key: value for key, value in channel.items() if key not in ("ID", "SamplesPerPixel")}
        for channel in channels
    ]
    units = {axis: length_unit(pixels.get(f"PhysicalSize{axis}Unit", "um")) for axis in "XYZ"}
    spacing = {
        axis: float(pixels.get(f"PhysicalSize{axis}", 0)) * _ratio(units[axis], units["X"])
        for axis in "XYZ"
    }
    return {key: value for key, value in kept.items() if value}, spacing, units["X"]


def _ratio(unit: str | None, other: str | None) -> float:
    """How many of `other` make one `unit`; 1 if either is not a known length."""
    if unit in MILLIMETRES and other in MILLIMETRES:
        return MILLIMETRES[unit] / MILLIMETRES[other]
    return 1.0
