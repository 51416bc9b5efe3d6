"""PNG. The pixels go through libpng, because Pillow cuts 16-bit colour to 8 bits."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np

from ..errors import Refusal
from ..picture import Picture, valid_spacing
from . import flat
from .options import Reading, Writing

Chunk = tuple[bytes, bytes]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER = struct.Struct(">IIBBBBB")
_SAMPLES = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
_TONES = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_LARGEST_PROFILE = 1 << 26


def read(path: Path, reading: Reading) -> Picture:
    with open(path, "rb") as file:
        width, height, bits, kind, *_ = _HEADER.unpack(file.read(29)[16:])
    reading.admit((height, width, _SAMPLES[kind]), 2 if bits == 16 else 1)
    content = path.read_bytes()
    chunks = [(name, bytes(body)) for name, body in _chunks(content) if name != b"IDAT"]
    found = dict(chunks)
    if b"acTL" in found:
        raise Refusal("it is an animated PNG; save its frames as a TIFF stack")
    data = imagecodecs.png_decode(content)
    if bits == 1 and data.ndim == 2:
        data = data > 0
    spacing, unit = {}, None
    if b"pHYs" in found:
        x, y, in_metres = struct.unpack(">IIB", found[b"pHYs"])
        spacing, unit = valid_spacing({"Y": y and 1 / y, "X": x and 1 / x}), "m" * in_metres or None
    icc = None
    if b"iCCP" in found:
        packed = found[b"iCCP"].partition(b"\0")[2][1:]
        icc = zlib.decompressobj().decompress(packed, _LARGEST_PROFILE)
    picture = Picture(
        data,
        "YXS"[: data.ndim],
        spacing=spacing,
        unit=unit,
        alpha=data.shape[2] - 1 if data.shape[2:] in ((2,), (4,)) else None,
        icc=icc,
        # XMP is left out: it may repeat an orientation that has been applied.
        layout={"png": [c for c in chunks if c[0] in _TEXT and not c[1].startswith(b"XML:")]},
        tones={"png": [chunk for chunk in chunks if chunk[0] in _TONES]},
    )
    return flat.with_exif(picture, found.get(b"eXIf"), reading.notes)


def check(picture: Picture) -> None:
    flat.check_plane(picture, "PNG")
    if picture.ink:
        raise Refusal("PNG cannot hold CMYK; write a TIFF or a JPEG")


def write(picture: Picture, path: Path, writing: Writing) -> None:
    flat.note_lost_geometry(picture, "PNG", writing.notes)
    data = flat.plane(picture)
    height, width, samples = data.shape
    if data.dtype == bool and samples == 1:
        rows = np.pad(np.packbits(data[..., 0], axis=1), ((0, 0), (1, 0)))  # filter 0 on each row
        header = _HEADER.pack(width, height, 1, 0, 0, 0, 0)
        chunks = [(b"IHDR", header), (b"IDAT", zlib.compress(rows.tobytes())), (b"IEND", b"")]
    else:
        data = data * np.uint8(255) if data.dtype == bool else data
        encoded = imagecodecs.png_encode(
            np.ascontiguousarray(data[..., 0] if samples == 1 else data)
        )
        chunks = [(name, bytes(body)) for name, body in _chunks(encoded)]
    chunks[1:1] = _metadata(picture)
    with open(path, "wb") as file:
        file.write(_SIGNATURE)
        for name, body in chunks:
            file.write(struct.pack(">I4s", len(body), name) + body)
            file.write(struct.pack(">I", zlib.crc32(body, zlib.crc32(name))))


def _metadata(picture: Picture) -> Iterator[Chunk]:
    yield from picture.tones.get("png", [])
    if picture.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.icc)
    metres = picture.spacing_in("m")
    spacing = metres or picture.spacing
    if "X" in spacing and "Y" in spacing:
        x, y = round(1 / spacing["X"]), round(1 / spacing["Y"])
        if min(x, y) > 0 and max(x, y) < 2**31:
            yield b"pHYs", struct.pack(">IIB", x, y, bool(metres))
    if picture.exif:
        yield b"eXIf", picture.exif.removeprefix(b"Exif\0\0")
    yield from picture.layout.get("png", [])


def _chunks(content: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """The name and body of each chunk up to IEND, which a whole file has."""
    position, name = len(_SIGNATURE), b""
    while name != b"IEND":
        length = int.from_bytes(content[position : position + 4])
        if position + length + 12 > len(content):
            raise Refusal("the PNG file is truncated")
        name = bytes(content[position + 4 : position + 8])
        yield name, memoryview(content)[position + 8 : position + 8 + length]
        position += length + 12
