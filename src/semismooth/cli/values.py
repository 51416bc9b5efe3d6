"""Between the numbers that a file stores and the values that a solver sees."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .errors import Refusal
from .formats import TIFF, Format
from .picture import Picture


@dataclass(frozen=True)
class Coding:
    """``value = stored / scale + offset``."""

    dtype: np.dtype
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def plain(cls, dtype: np.dtype, preserve_range: bool = False) -> Coding:
        """Integers count in parts of their largest value, unless the range is preserved."""
        scaled = dtype.kind in "iu" and not preserve_range
        return cls(dtype, float(np.iinfo(dtype).max) if scaled else 1.0)

    @classmethod
    def of(cls, picture: Picture, preserve_range: bool) -> Coding:
        dtype = picture.data.dtype.newbyteorder("=")
        if picture.rescale is None:
            return cls.plain(dtype, preserve_range)
        return cls(dtype, 1 / picture.rescale[0], picture.rescale[1])

    @property
    def limits(self) -> tuple[float, float]:
        """The least and greatest float64 that can be stored."""
        if self.dtype.kind == "b":
            return 0.0, 1.0
        if self.dtype.kind == "f":
            return float(np.finfo(self.dtype).min), float(np.finfo(self.dtype).max)
        info = np.iinfo(self.dtype)
        return float(info.min), float(info.max if info.bits < 64 else np.nextafter(info.max, 0))

    def decode(self, stored: Any) -> Any:
        if (self.scale, self.offset) == (1, 0):
            single = self.dtype.kind == "f" and self.dtype.itemsize <= 4
            return stored.astype(np.float32 if single else np.float64, copy=False)
        values = stored.astype(np.float64)
        values /= self.scale
        values += self.offset
        return values

    def encode(self, values: Any) -> tuple[Any, Any]:
        """The numbers to store, and how many had to be clipped (lazily, for a Dask array)."""
        if (self.scale, self.offset) == (1, 0) and np.can_cast(values.dtype, self.dtype):
            return values.astype(self.dtype, copy=False), 0
        stored = values.astype(np.float64)
        stored -= self.offset
        stored *= self.scale
        in_place: dict[str, Any] = {"out": stored} if isinstance(stored, np.ndarray) else {}
        if self.dtype.kind != "f":
            stored = np.rint(stored, **in_place)
        low, high = self.limits
        clipped = (stored < low).sum() + (stored > high).sum()
        return np.clip(stored, low, high, **in_place).astype(self.dtype), clipped


class Conversion:
    """How the values of one picture get from its file to the solver and into the output."""

    def __init__(
        self, picture: Picture, form: Format, dtype: str | None, preserve_range: bool
    ) -> None:
        self.picture, self.form = picture, form
        self.source = source = Coding.of(picture, preserve_range)
        self._asked = dtype is not None
        self._clipped: Any = 0
        # Stored numbers with a slope mean nothing in a format that has no slope.
        held = source.dtype
        if picture.rescale is not None and not form.rescales:
            held = np.result_type(held, np.float32)
        if dtype is not None and not form.holds(np.dtype(dtype)):
            raise Refusal(f"{form.name} cannot hold {dtype}; it holds {', '.join(form.dtypes)}")
        target = form.nearest(held) if dtype is None else np.dtype(dtype)
        self._keeps_slope = target == source.dtype and form.rescales
        if self._keeps_slope:
            self.target = source
        elif target.kind in "iu" and held.kind in "iu" and held.name not in ("uint8", "uint16"):
            self.target = Coding(target, source.scale)  # counts or labels, not brightness
        else:
            self.target = Coding.plain(target, preserve_range and held.kind != "b")
        self._rounds = not np.can_cast(held, target)

    def encode(self, values: Any, original: Any = None) -> Any:
        """The numbers to store. `original` are those that the solver's input came from."""
        stored, clipped = self.target.encode(values)
        self._clipped += clipped
        if stored.dtype.kind == "b":
            self._rounds |= bool((stored != values).any())
        if original is not None and self.target == self.source and stored.dtype.itemsize == 8:
            # A float64 does not hold every 64-bit integer, nor undo every slope exactly.
            stored = np.where(values == self.source.decode(original), original, stored)
        return stored

    def finish(self, stored: Any, notes: list[str]) -> Picture:
        """The picture with these colours and its own alpha; `notes` gets what was lost."""
        picture, dtype = self.picture, self.target.dtype
        if self._rounds and dtype.kind == "b":
            notes.append("rounded to 1 bit like the input; --dtype uint8 keeps the greys")
        elif self._rounds:
            more = "; TIFF keeps more" * TIFF.holds(self.source.dtype)
            cure = "" if self._asked else f", the most that {self.form.name} holds{more}"
            notes.append(f"rounded {self.source.dtype} to {dtype}{cure}")
        is_picture = self.source.dtype.name in ("uint8", "uint16") and picture.affine is None
        counts = self.source.dtype.kind in "iu" and picture.rescale is None and not is_picture
        if counts and (factor := self.source.scale / self.target.scale) != 1:
            change = f"divided by {factor:.10g}" if factor > 1 else f"times {1 / factor:.10g}"
            notes.append(f"the output holds the numbers {change}; --preserve-range keeps them")
        # A lazy count costs a pass over the data, and denoising stays within the input's range.
        lazy = not isinstance(stored, np.ndarray)
        if (self._rounds or not lazy) and (count := int(self._clipped)):
            low, high = sorted(
                x / self.target.scale + self.target.offset for x in self.target.limits
            )
            notes.append(
                f"clipped {count} of {stored.size} values to [{low:.6g}, {high:.6g}], the range "
                f"of {dtype}; a TIFF with --dtype float32 keeps them"
            )
        if picture.alpha is not None:
            opacity = picture.opacity()
            if dtype != self.source.dtype:
                opacity = Coding.plain(self.source.dtype).decode(opacity)
                opacity = Coding.plain(dtype).encode(opacity)[0]
            axis = picture.axes.index("S")
            before, after = (
                stored[(slice(None),) * axis + (part,)]
                for part in (slice(picture.alpha), slice(picture.alpha, None))
            )
            stored = np.concatenate([before, opacity, after], axis)
        rescale = picture.rescale if self._keeps_slope else None
        return replace(picture, data=stored, rescale=rescale)
