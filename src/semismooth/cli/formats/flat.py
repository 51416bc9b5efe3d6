"""What PNG and JPEG share: one plane of grey or colour, and EXIF."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...result import Array
from ..errors import Refusal
from ..picture import Picture

_ORIENTATION = 0x0112


def check_plane(picture: Picture, name: str) -> None:
    sizes = zip(picture.axes, picture.data.shape, strict=True)
    others = [size for axis, size in sizes if axis not in ("Y", "X", picture.channel)]
    channels = picture.sizes.get(picture.channel or "", 1)
    grey_or_rgb = channels - (picture.alpha is not None) in (1, 3)
    if max(others, default=1) > 1 or not (
        grey_or_rgb or (channels == 4 and picture.channel == "S")
    ):
        raise Refusal(f"{name} holds one grey or colour plane, not {picture}; write a TIFF")


def plane(picture: Picture) -> Array:
    """The pixels as (Y, X, samples), with any alpha last and not multiplied in."""
    data = np.asarray(picture.arranged("YX" + (picture.channel or "S")))
    if picture.premultiplied and data.dtype.kind == "u":
        top = np.iinfo(data.dtype).max
        colour = np.rint(data[..., :-1] * (top / np.maximum(data[..., -1:], 1)))
        data = np.dstack([colour.clip(0, top).astype(data.dtype), data[..., -1]])
    return data


def note_lost_geometry(picture: Picture, name: str, notes: list[str]) -> None:
    if picture.affine is not None:
        notes.append(f"{name} does not keep the position and orientation in space")


def with_exif(picture: Picture, block: bytes | None, notes: list[str]) -> Picture:
    """Turned upright, and with the EXIF block changed to say so."""
    if not block:
        return picture
    from PIL import Image

    block = b"Exif\0\0" + block.removeprefix(b"Exif\0\0")
    exif, orientation = Image.Exif(), 1
    try:
        exif.load(block)
        orientation = exif.get(_ORIENTATION, 1)
        if orientation != 1:
            exif[_ORIENTATION] = 1
            block = exif.tobytes()
    except Exception:  # cameras write all manner of broken EXIF, and the pixels are still good
        notes.append("left out the EXIF data, which is damaged")
        block = None
    return replace(picture.upright(orientation), exif=block)
