"""Redraw the gallery: run the examples of docs/gallery.md, and save each figure that it shows."""

from __future__ import annotations

import io
import re
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

from . import BLOCK, ROOT

PAGE = ROOT / "docs" / "gallery.md"
PICTURE = re.compile(r"\s*!\[.*\]\((.+)\)")


def save_figure(path: Path) -> None:
    """Keep the file small: JPEG for photographs, and a PNG with a palette for curves."""
    drawn = io.BytesIO()
    plt.savefig(drawn, format="png", dpi=100)
    plt.close()
    picture = Image.open(drawn).convert("RGB")
    if path.suffix == ".png":
        picture = picture.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    picture.save(path, quality=85, optimize=True)
    print(f"{path.relative_to(ROOT)}: {path.stat().st_size // 1000} kB")


def main() -> None:
    plt.switch_backend("agg")
    text, namespace = PAGE.read_text(encoding="utf-8"), {"__name__": "gallery"}
    for block in BLOCK.finditer(text):
        exec(compile(block[1], PAGE.name, "exec"), namespace)
        if picture := PICTURE.match(text, block.end()):
            save_figure(PAGE.parent / picture[1])


if __name__ == "__main__":
    main()
