"""Zarr arrays, and the full-resolution level of an OME-Zarr image."""

from __future__ import annotations

import asyncio
import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..errors import Refusal
from ..picture import Picture, from_array, length_unit, trailing_colour, valid_spacing
from .options import Reading, Writing

_KEY = "semismooth"
"""The attribute for what Zarr has no convention for."""
_LOSSLESS = {"blosc", "bz2", "crc32c", "gzip", "lz4", "lzma", "zlib", "zstd"}
_AXES = {"time": "T", "channel": "C", "band": "C"} | {letter.lower(): letter for letter in "XYZTCS"}


class _Draft(zarr.storage.LocalStore):
    """A store that cannot bring its folder back.

    After one write has failed, Zarr goes on with the others while the draft is being removed.
    """

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self._put, Path(key), value.as_numpy_array())

    def _put(self, key: Path, content: Any) -> None:
        for folder in reversed(key.parents[:-1]):
            (self.root / folder).mkdir(exist_ok=True)
        (self.root / key).write_bytes(content)


def read(path: Path, reading: Reading) -> Picture:
    node = zarr.open(path.resolve(), mode="r")  # a worker has its own working folder
    group = node.attrs.asdict() if isinstance(node, zarr.Group) else None
    scales = _multiscales(group or {})
    array = node if group is None else _member(node, scales, reading.notes)
    if reading.lazy:
        import dask.array as da

        data = da.from_zarr(array)
    else:
        reading.admit(array.shape, array.dtype.itemsize)
        data = np.asarray(array[...])
    attributes = array.attrs.asdict()
    own = attributes.pop(_KEY, {})
    names = getattr(array.metadata, "dimension_names", None)
    ome_axes = [a if isinstance(a, dict) else {"name": a} for a in scales.get("axes", [])]
    labels = [a["name"] for a in ome_axes] or names or attributes.get("_ARRAY_DIMENSIONS", [])
    axes = own.get("axes") or "".join(_AXES.get(str(label).lower(), "?") for label in labels)
    if len(axes) == data.ndim > 0 and "?" not in axes:
        picture = Picture(data, trailing_colour(axes), named=own.get("named", True))
    else:
        picture = from_array(data, reading.notes)
    spacing, unit = own.get("spacing", {}), own.get("unit")
    if scales:
        steps = scales["datasets"][0].get("coordinateTransformations", [{}])[0].get("scale", [])
        spacing = dict(zip(picture.axes, steps, strict=False))
        unit = length_unit(ome_axes[-1].get("unit")) if ome_axes else None
    kept = {"shape": array.shape, "dtype": array.dtype, "version": array.metadata.zarr_format}
    kept |= {"attributes": attributes, "group": group if scales else None}
    kept["grid"] = {"chunks": array.chunks, "shards": array.shards, "dimension_names": names}
    codecs = {type(codec).__name__.lower().removesuffix("codec") for codec in array.compressors}
    compressors = (array.compressors or None) if codecs <= _LOSSLESS else "auto"
    # xarray takes the fill value for missing data, so Zarr's default would hide every zero.
    kept["coding"] = {"compressors": compressors, "fill_value": array.fill_value}
    return replace(
        picture,
        spacing=valid_spacing(spacing),
        unit=unit,
        affine=np.array(own["affine"]) if own.get("affine") else None,
        alpha=own.get("alpha"),
        premultiplied=own.get("premultiplied", False),
        ink=own.get("ink", False),
        layout={"zarr": kept},
    )


def check(picture: Picture) -> None:
    """Any picture fits."""


def write(picture: Picture, path: Path, writing: Writing) -> None:
    data, kept = picture.data, picture.layout.get("zarr", {})
    if kept.get("shape") != data.shape:
        kept = {}
    version = kept.get("version", 3)
    if kept.get("group"):
        attributes = copy.deepcopy(kept["group"])
        scales = _multiscales(attributes)
        scales["datasets"] = [{**scales["datasets"][0], "path": "0"}]
        del attributes.get("ome", attributes)["multiscales"][1:]
        zarr.create_group(path, zarr_format=version, attributes=attributes)
        path = path / "0"
    own = {name: getattr(picture, name) for name in ("axes", "named", "spacing", "unit", "alpha")}
    own |= {"premultiplied": picture.premultiplied, "ink": picture.ink}
    own["affine"] = None if picture.affine is None else picture.affine.tolist()
    same_type = "dtype" in kept and kept["dtype"].name == data.dtype.name
    coding = kept["coding"] if same_type else {"fill_value": None}
    path.mkdir()
    array = zarr.create_array(
        _Draft(path),
        shape=data.shape,
        dtype=data.dtype,
        zarr_format=version,
        attributes={**kept.get("attributes", {}), _KEY: own},
        chunk_key_encoding={"name": "v2" if version == 2 else "default", "separator": "/"},
        config={"write_empty_chunks": coding["fill_value"] is None},  # else they are undefined
        **kept.get("grid", {}),
        **coding,
    )
    if isinstance(data, np.ndarray):
        array[...] = data
    else:  # whole files of the store to each task, so that no two write to the same one
        sizes = zip(data.chunksize, array.shards or array.chunks, strict=True)
        data.rechunk([max(ours // its, 1) * its for ours, its in sizes]).store(array, lock=False)


def _multiscales(attributes: dict[str, Any]) -> dict[str, Any]:
    """The description of an OME-Zarr image; empty for any other group."""
    return (attributes.get("ome", attributes).get("multiscales") or [{}])[0]


def _member(group: Any, scales: dict[str, Any], notes: list[str]) -> Any:
    """The one array of a group that is its image."""
    if scales:
        name = scales["datasets"][0]["path"]
        if others := sorted(set(group) - {name}):
            notes.append(f"read the full-resolution level, and not {', '.join(others)}")
        return group[name]
    names = sorted(group)
    if len(names) != 1 or not isinstance(group[names[0]], zarr.Array):
        raise Refusal(
            f"it is a Zarr group; add one of its members ({', '.join(names)}) to the path"
        )
    return group[names[0]]
