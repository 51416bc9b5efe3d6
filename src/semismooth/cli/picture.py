"""An image together with what its file says about it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..result import Array
from .errors import Refusal

SPACE = "QZYX"
"""The axes along which neighbours are compared. Q is any beyond the third."""

MILLIMETRES = {"nm": 1e-6, "um": 1e-3, "mm": 1.0, "cm": 10.0, "inch": 25.4, "m": 1e3}
_UNIT_NAMES = {
    "nm": ("nanometer", "nanometre"),
    "um": ("µm", "μm", "\\u00b5m", "micron", "microns", "micrometer", "micrometre"),
    "mm": ("millimeter", "millimetre"),
    "cm": ("centimeter", "centimetre"),
    "inch": ("in", "inches"),
    "m": ("meter", "metre"),
}
# EXIF orientation: whether to transpose, and then which of Y and X to reverse.
_ORIENTATIONS = {
    2: (False, "X"),
    3: (False, "YX"),
    4: (False, "Y"),
    5: (True, ""),
    6: (True, "X"),
    7: (True, "YX"),
    8: (True, "Y"),
}


@dataclass(frozen=True, eq=False)
class Picture:
    """Pixels as they are stored, upright and with palettes expanded."""

    data: Any
    """A NumPy array, or a Dask array if the file is read lazily."""
    axes: str
    """A letter an axis: those of SPACE, S for colour, C for channels, any other for frames."""
    named: bool = True
    """Whether the file names its axes. If not, other formats take them in array order."""
    spacing: dict[str, float] = field(default_factory=dict)
    """The size of a pixel in `unit`, along the axes for which it is known."""
    unit: str | None = None
    affine: Array | None = None
    """From (X, Y, Z, 1) indices to right-anterior-superior millimetres."""
    alpha: int | None = None
    """Which sample of the S axis is opacity."""
    premultiplied: bool = False
    ink: bool = False
    """Whether the colours are CMYK."""
    rescale: tuple[float, float] | None = None
    """The slope and offset that turn stored numbers into values."""
    icc: bytes | None = None
    exif: bytes | None = None
    layout: dict[str, Any] = field(default_factory=dict)
    """By format, what else its writer should keep of the grid and the container."""
    tones: dict[str, Any] = field(default_factory=dict)
    """By format, what else its writer should keep of how the values are displayed."""

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.axes, self.data.shape, strict=True))

    @property
    def channel(self) -> str | None:
        """The axis whose entries belong to one pixel."""
        return next((axis for axis in "SC" if axis in self.axes), None)

    def __str__(self) -> str:
        return f"{' x '.join(map(str, self.data.shape))} ({self.axes})"

    def arranged(self, axes: str) -> Any:
        """The pixels with exactly these axes, adding or dropping axes of length 1."""
        if axes == self.axes:
            return self.data
        shapes = zip(self.axes, self.data.shape, strict=True)
        if any(size > 1 and axis not in axes for axis, size in shapes):
            raise Refusal(f"an image of {self} does not fit the axes {axes}")
        kept = [axis for axis in self.axes if axis in axes]
        data = self.data[tuple(slice(None) if axis in axes else 0 for axis in self.axes)]
        data = data.transpose([kept.index(axis) for axis in axes if axis in kept])
        return data[tuple(slice(None) if axis in kept else None for axis in axes)]

    def without_alpha(self) -> Picture:
        if self.alpha is None:
            return self
        samples = [i for i in range(self.sizes["S"]) if i != self.alpha]
        data = self.data[(slice(None),) * self.axes.index("S") + (samples,)]
        return replace(self, data=data, alpha=None, premultiplied=False)

    def opacity(self) -> Any:
        """The alpha channel, with an S axis of length 1."""
        assert self.alpha is not None
        return self.data[(slice(None),) * self.axes.index("S") + ([self.alpha],)]

    def on_same_grid(self, data: Any, axes: str) -> Picture:
        """Other values at the same places: the geometry is kept and the colours are not."""
        return Picture(
            data, axes, self.named, self.spacing, self.unit, self.affine, layout=self.layout
        )

    def spacing_in(self, unit: str) -> dict[str, float]:
        """The spacing in another unit; empty if this one is not a known length."""
        if self.unit not in MILLIMETRES:
            return {}
        factor = MILLIMETRES[self.unit] / MILLIMETRES[unit]
        return {axis: size * factor for axis, size in self.spacing.items()}

    def relative_spacing(self, axes: str) -> tuple[float, ...]:
        """The spacing along `axes` in units of the finest, which also stands in where unknown."""
        known = {axis: self.spacing[axis] for axis in axes if axis in self.spacing}
        finest = min(known.values(), default=1.0)
        return tuple(known.get(axis, finest) / finest for axis in axes)

    def upright(self, orientation: object) -> Picture:
        """Turned and mirrored as an EXIF or TIFF orientation tag asks."""
        if not isinstance(orientation, int) or orientation not in _ORIENTATIONS:
            return self
        transpose, reverse = _ORIENTATIONS[orientation]
        data, spacing = self.data, self.spacing
        if transpose:
            data = np.swapaxes(data, self.axes.index("Y"), self.axes.index("X"))
            spacing = {{"X": "Y", "Y": "X"}.get(a, a): size for a, size in spacing.items()}
        data = data[tuple(slice(None, None, -1 if a in reverse else 1) for a in self.axes)]
        return replace(self, data=data, spacing=spacing)

    def relabelled(self, axes: str) -> Picture:
        """With the axes that the user names in place of the file's."""
        if len(axes) != len(self.axes):
            raise Refusal(f"--axes {axes} does not name each axis of an image of {self}")
        axes = trailing_colour(axes)
        names = dict(zip(self.axes, axes, strict=True))
        spacing = {names[a]: size for a, size in self.spacing.items() if names[a] in SPACE}
        picture = replace(self, axes=axes, named=True, spacing=spacing)
        return picture if names.get("S") == "S" else replace(picture, alpha=None, ink=False)


def trailing_colour(axes: str) -> str:
    """Channels that come last are the samples of a pixel."""
    return axes[:-1] + "S" if axes.endswith("C") and "S" not in axes else axes


def from_array(data: Any, notes: list[str]) -> Picture:
    """A picture of an array whose file does not name its axes."""
    if data.ndim == 0 or 0 in data.shape:
        raise Refusal(f"it holds no image: its array has shape {data.shape}")
    colour = data.ndim >= 3 and data.shape[-1] in (3, 4) and min(data.shape[-3:-1]) > 4
    count = data.ndim - colour
    axes = ("Q" * count + "ZYX")[-count:] + "S" * colour
    if axes == "ZYX" and data.shape[-1] == 1:
        axes = "YXZ"
    if colour:
        notes.append(f"took the last axis, of length {data.shape[-1]}, as colour; see --axes")
    return Picture(data, axes, named=False)


def length_unit(name: object) -> str | None:
    """The usual short name of a unit of length; other names as they are."""
    if not isinstance(name, str) or name.lower() in ("", "pixel", "pixels", "unknown"):
        return None
    return next((unit for unit, names in _UNIT_NAMES.items() if name.lower() in names), name)


def valid_spacing(sizes: dict[str, Any]) -> dict[str, float]:
    """Those sizes that are positive numbers. Files hold zeros and NaN for 'unknown'."""
    numbers = {a: float(size) for a, size in sizes.items() if isinstance(size, int | float)}
    return {axis: size for axis, size in numbers.items() if 0 < size < np.inf and axis in SPACE}
