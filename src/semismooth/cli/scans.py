"""A picture as the commands register and warp see it: a plane or a volume, or a series of them."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..result import Array
from . import formats, geometry
from .errors import Refusal
from .picture import SPACE, Picture, is_nodata
from .values import Coding, Conversion, decoded


@dataclass(frozen=True)
class Scan:
    picture: Picture
    axes: str
    """Its spatial axes, in the order in which they are worked on."""
    series: str
    """The axis of its frames, or none."""

    @classmethod
    def of(cls, picture: Picture, role: str, *, may_be_series: bool = False) -> Scan:
        long = [axis for axis, size in picture.sizes.items() if size > 1]
        axes = "".join(axis for axis in long if axis in SPACE)
        series = "".join(axis for axis in long if axis not in (*SPACE, picture.channel))
        if len(axes) not in (2, 3) or "Q" in axes or len(series) > may_be_series:
            more = ", or a series of them" * may_be_series
            raise Refusal(f"the {role} must be one plane or one volume{more}, but is {picture}")
        return cls(picture, axes, series)

    def matched_to(self, other: Scan, role: str) -> Scan:
        """With its axes in the order of the other's, if both files name them alike."""
        if len(self.axes) != len(other.axes):
            frames = "T" + self.picture.axes.replace("Z", "")
            is_stack = self.picture.axes.startswith("Z") and not self.series and len(self.axes) == 3
            advice = f"; if it is a series of planes, pass --axes {frames}" * is_stack
            raise Refusal(
                f"the {role} is {other.picture}, but the moving image is {self.picture}{advice}"
            )
        by_name = self.picture.named and other.picture.named and set(self.axes) == set(other.axes)
        return replace(self, axes=other.axes) if by_name else self

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.picture.sizes[axis] for axis in self.axes)

    @property
    def count(self) -> int:
        """Of the frames."""
        return self.picture.sizes.get(self.series, 1)

    def frames(self, picture: Picture | None = None) -> Array:
        """Its pixels, or those of a picture on the same axes, as ``(frames, *shape, channels)``."""
        picture = picture or self.picture
        return picture.arranged((self.series or "T") + self.axes + (picture.channel or "S"))

    def values(self, picture: Picture, index: int, preserve_range: bool) -> Array:
        """One frame of a picture on the same axes, with NaN where it is missing."""

        def frame(data: Array) -> Array:
            frames = self.frames(Picture(data, picture.axes))
            return frames[min(index, len(frames) - 1)]

        return decoded(picture, preserve_range, frame)

    def grey(self, index: int, preserve_range: bool) -> Array:
        """The mean channel of one frame."""
        return self.values(self.picture.without_alpha(), index, preserve_range).mean(axis=-1)

    @property
    def is_calibrated(self) -> bool:
        """Whether the spacing is a measurement. That of a photograph is only a size to print at."""
        printed = self.picture.unit == "inch" or {"png", "jpeg"} & set(self.picture.layout)
        return not printed and set(self.axes) <= set(self.picture.spacing_in("mm"))

    @property
    def affine(self) -> Array:
        """The file's, or else that of an image with no orientation."""
        if self.picture.affine is not None:
            return self.picture.affine
        spacing = self.picture.spacing_in("mm") if self.is_calibrated else {}
        return formats.NIFTI.module.grid_affine(spacing)

    def frame(self, *, as_itk: bool = False) -> Array:
        """From indices to as many right-anterior-superior coordinates, in millimetres."""
        affine = self.affine
        if as_itk and "nifti" in self.picture.layout:
            affine = formats.NIFTI.module.itk_affine(self.picture)
        frame = affine[:, [*map("XYZ".index, self.axes), 3]]
        if len(self.axes) == 2:  # a slice lies in the two coordinates along which it extends most
            across = np.abs(np.cross(frame[:3, 0], frame[:3, 1])).argmax()
            frame = np.delete(frame, across, axis=0)
        if not abs(np.linalg.det(frame)) > 0:
            raise Refusal("the affine of one image is singular")
        return frame

    def holding(self, data: Array, source: Scan, channel: str = "") -> Picture:
        """An array ``(frames, *shape, channels)`` on this grid, with the series of `source`."""
        space = "".join(axis for axis in self.picture.axes if axis in SPACE)
        leads = source.picture.axes.startswith(source.series)
        axes = (source.series + space if leads else space + source.series) + channel
        data = Picture(data, (source.series or "T") + self.axes + (channel or "S")).arranged(axes)
        picture = self.picture.on_same_grid(data, axes)
        if not source.series:
            return picture
        picture = replace(picture, named=True)
        if "nifti" in picture.layout and "nifti" in source.picture.layout:
            return formats.NIFTI.module.timed_like(picture, source.picture)
        return picture


class ScanResampling:
    """The moving file's own pixels on another grid, interpolated once."""

    def __init__(self, moving: Scan, grid: Scan, form: formats.Format, args: Namespace) -> None:
        """Refuses, before any work, an output that could not be stored."""
        self.moving, self.grid, self.form, self.args = moving, grid, form, args
        shape = moving.count, *grid.shape, moving.frames().shape[-1]
        form.module.check(
            self._like_moving(np.broadcast_to(moving.picture.data.dtype.type(0), shape))
        )
        stored = Conversion(moving.picture, form, args.dtype, args.preserve_range).target.dtype
        may_miss = stored.kind == "f" or (form.marks_missing and moving.picture.nodata)
        if not may_miss and args.outside != "edge" and np.isnan(args.outside):
            raise Refusal(f"{stored} cannot hold --outside nan; write a TIFF with --dtype float32")

    def picture(self, sources: Iterable[Array], order: int, notes: list[str]) -> Picture:
        """`sources` gives for each frame, and each pixel of the grid, its moving indices."""
        args, moving = self.args, self.moving.picture
        warped = np.empty((self.moving.count, *self.grid.shape, self.moving.frames().shape[-1]))
        outsides = self._outsides(warped.shape[-1])
        for index, (points, out) in enumerate(zip(sources, warped, strict=True)):
            frame = self.moving.values(moving, index, args.preserve_range)
            for k, outside in enumerate(outsides):
                out[..., k] = geometry.sample(frame[..., k], points, order, outside)
        values = self._like_moving(warped)
        coding = Coding.of(replace(values, data=moving.data), args.preserve_range)
        stored = replace(values, data=coding.encode(values.data)[0])
        if moving.mask is not None:
            bands = tuple(i for i, axis in enumerate(values.axes) if axis == "S")
            stored = replace(stored, mask=np.isnan(values.data).all(bands, keepdims=True))
        conversion = Conversion(stored, self.form, args.dtype, args.preserve_range)
        return conversion.finish(conversion.encode(values.without_alpha().data), notes)

    def _outsides(self, channels: int) -> list[float | str]:
        """What each channel holds beyond the moving image. Its no-data value means missing."""
        moving, outside = self.moving.picture, self.args.outside
        if outside == "edge":
            return [outside] * channels
        coding = Coding.of(moving, self.args.preserve_range).on(np.ravel)
        is_missing = is_nodata(coding.encode(np.full(channels, outside))[0], moving.nodata)
        found = np.where(is_missing, np.nan, outside).tolist()
        return [0.0 if k == moving.alpha else value for k, value in enumerate(found)]

    def _like_moving(self, data: Array) -> Picture:
        """Pixels of the moving image's kind on the grid."""
        moving = self.moving.picture
        grid = self.grid.holding(data, self.moving, (moving.channel or "") * (data.shape[-1] > 1))
        layout = {name: kept for name, kept in grid.layout.items() if name != "jpeg"}
        placed = ("data", "axes", "named", "spacing", "unit", "affine")
        kept = {name: getattr(grid, name) for name in placed}
        if moving.rescale is not None and np.ndim(moving.rescale[0]):  # the bands now come last
            kept["rescale"] = tuple(
                np.reshape(x, (1,) * (grid.data.ndim - 1) + (-1,)) for x in moving.rescale
            )
        return replace(moving, exif=None, mask=None, layout=layout, **kept)
