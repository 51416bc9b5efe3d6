"""JPEG, through Pillow."""

from __future__ import annotations

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, JpegImagePlugin

from ..errors import Refusal
from ..picture import Picture, valid_spacing
from . import flat
from .options import Reading, Writing

_LONGEST_SIDE = 65500


def read(path: Path, reading: Reading) -> Picture:
    content = path.read_bytes()
    # Image.open would apply Pillow's own limit on size, which ours replaces.
    with JpegImagePlugin.JpegImageFile(io.BytesIO(content)) as image:
        reading.admit((image.height, image.width, len(image.getbands())), 1)
        data, info, ink = np.asarray(image), image.info, image.mode == "CMYK"
    x, y = map(float, info.get("dpi", (0, 0)))
    picture = Picture(
        data,
        "YXS"[: data.ndim],
        spacing=valid_spacing({"Y": y and 1 / y, "X": x and 1 / x}),
        unit="inch",
        ink=ink,
        icc=info.get("icc_profile"),
    )
    picture = flat.with_exif(picture, info.get("exif"), reading.notes)
    kept = {"content": content, "pixels": picture.data, "comment": info.get("comment")}
    return replace(picture, layout={"jpeg": kept})


def check(picture: Picture) -> None:
    flat.check_plane(picture, "JPEG")
    if max(picture.data.shape) > _LONGEST_SIDE:
        raise Refusal(f"JPEG holds at most {_LONGEST_SIDE} pixels a side; write a PNG or a TIFF")


def write(picture: Picture, path: Path, writing: Writing) -> None:
    kept = picture.layout.get("jpeg", {})
    if kept and np.array_equal(kept["pixels"], picture.data):
        path.write_bytes(kept["content"])  # compressing the same pixels again would change them
        return
    flat.note_lost_geometry(picture, "JPEG", writing.notes)
    writing.notes.append(f"JPEG is lossy (--quality {writing.quality}); PNG keeps every pixel")
    data = flat.plane(picture)
    colours = 4 if picture.ink else 1 if data.shape[2] < 3 else 3
    if data.shape[2] > colours:
        writing.notes.append("left out the alpha channel, which JPEG cannot hold")
    mode = {1: "L", 3: "RGB", 4: "CMYK"}[colours]
    image = Image.frombytes(mode, (data.shape[1], data.shape[0]), data[..., :colours].tobytes())
    options: dict[str, Any] = {
        "icc_profile": picture.icc,
        "exif": picture.exif,
        "comment": kept.get("comment"),
    }
    inches = picture.spacing_in("inch")
    if all(1 <= 1 / inches.get(axis, np.inf) < 2**16 for axis in "XY"):
        options["dpi"] = (1 / inches["X"], 1 / inches["Y"])
    options = {name: value for name, value in options.items() if value}
    # Pillow does not notice a short write to a real file.
    buffer = io.BytesIO()
    image.save(buffer, "JPEG", quality=writing.quality, subsampling=0, **options)
    path.write_bytes(buffer.getbuffer())
