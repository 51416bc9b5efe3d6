"""The command register. The solver works on the reference's grid, and the files in space."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import semismooth as ss

from ..result import Array
from . import formats, geometry, inputs
from .errors import Refusal
from .jobs import Job
from .output import Outputs
from .picture import SPACE, Picture
from .report import Outcome, Progress, new_figure
from .restore import SHARED_KEYWORDS, given, tolerance
from .values import Coding, Conversion

_RAS_TO_LPS = np.array([-1.0, -1.0, 1.0])


class Pair:
    """Two pictures on the same spatial axes, and where their grids lie relative to each other."""

    def __init__(self, reference: Picture, moving: Picture, notes: list[str]) -> None:
        self.reference, self.axes = reference, _space(reference, "reference")
        own_axes = _space(moving, "moving image")
        if len(own_axes) != len(self.axes):
            raise Refusal(f"the reference is {reference}, but the moving image is {moving}")
        placed = reference.affine is not None and moving.affine is not None
        if reference.named and moving.named and set(own_axes) == set(self.axes):
            own_axes = self.axes
        self.moving = replace(
            moving,
            data=moving.arranged(own_axes + (moving.channel or "S")),
            axes=self.axes + (moving.channel or "S"),
        )
        self.shape = tuple(reference.sizes[axis] for axis in self.axes)
        self.to_moving = np.eye(len(self.axes) + 1)
        """From indices of the reference to those of the moving image, before any deformation."""
        if placed:
            self.to_moving = np.linalg.solve(_frame(moving, own_axes), _frame(reference, self.axes))
        elif _is_calibrated(reference, self.axes) and _is_calibrated(moving, own_axes):
            ours, its = reference.spacing_in("mm"), moving.spacing_in("mm")
            ratios = [ours[a] / its[b] for a, b in zip(self.axes, own_axes, strict=True)]
            self.to_moving = np.diag([*ratios, 1.0])
        self.from_moving = np.linalg.inv(self.to_moving)
        """The way back as the files have it, whatever start is chosen."""
        if placed:
            self._overlap(notes)
        self.resampled = placed or not np.allclose(self.to_moving, np.eye(len(self.axes) + 1))

    def _overlap(self, notes: list[str]) -> None:
        """Two scans often have unrelated origins. Then start with their centres together."""
        ours, its = np.array(self.shape) - 1.0, np.array(self.moving.data.shape[:-1]) - 1.0
        there = geometry.apply(self.to_moving, ours / 2) - its / 2
        here = geometry.apply(self.from_moving, its / 2) - ours / 2
        if (np.abs(there) > its / 4).any() and (np.abs(here) > ours / 4).any():
            self.to_moving[:-1, -1] -= there
            notes.append("the images lie far apart in space; started with their centres together")

    def greys(self, preserve_range: bool) -> tuple[Array, Array]:
        """Both images with one channel, as the solver gets them."""
        reference = self.reference.without_alpha()
        colours = reference.arranged(self.axes + (reference.channel or "S"))
        fixed = Coding.of(reference, preserve_range).decode(colours).mean(axis=-1)
        colours = self.moving.without_alpha().data
        moving = Coding.of(self.moving, preserve_range).decode(colours).mean(axis=-1)
        same = moving.shape == self.shape and np.allclose(self.to_moving, np.eye(moving.ndim + 1))
        if self.resampled and not same:
            moving = geometry.sample(moving, self.sources(0.0), order=3)
        return fixed, moving

    def sources(self, flow: Array | float) -> Array:
        """For each pixel of the reference, its indices in the moving image."""
        return geometry.apply(self.to_moving, np.indices(self.shape, np.float64) + flow)

    def on_reference(self, data: Array, extra: str = "") -> Picture:
        """An array on the solver's axes, with the axes and geometry of the reference's file."""
        axes = "".join(axis for axis in self.reference.axes if axis in SPACE) + extra
        return self.reference.on_same_grid(Picture(data, self.axes + extra).arranged(axes), axes)


def run(job: Job, args: Namespace) -> Outcome:
    form = formats.for_output(job.output)
    figure = new_figure(job.plot)
    if args.field and formats.for_output(args.field) not in (formats.NIFTI, formats.NPY):
        raise Refusal(f"cannot write {args.field}: a displacement field is NIfTI or .npy")
    with Outputs(job, args, args.field, args.jacobian) as outputs:
        reference, moving = (inputs.image(p, args, job.notes) for p in (args.reference, job.source))
        pair = Pair(reference, moving, job.notes)
        # The numbers of a scan mean the same whichever type stores them.
        preserve = args.preserve_range or "nifti" in (*reference.layout, *moving.layout)
        blank = np.broadcast_to(
            moving.data.dtype.type(0), (*pair.shape, pair.moving.data.shape[-1])
        )
        form.module.check(_like_moving(pair, blank))
        stored = Conversion(moving, form, args.dtype, args.preserve_range).target.dtype
        if stored.kind != "f" and args.outside != "edge" and np.isnan(args.outside):
            raise Refusal(f"{stored} cannot hold --outside nan; write a TIFF with --dtype float32")
        if args.jacobian and not formats.for_output(args.jacobian).holds(np.dtype(np.float32)):
            raise Refusal(f"cannot write {args.jacobian}: the format holds no floats")

        result = _solve(pair, preserve, job, args)
        sources = pair.sources(result.flow)
        pictures = {job.output: _warped(pair, sources, form, args, job.notes)}
        if args.field:
            pictures[args.field] = _field(pair, sources, args.field)
        if args.jacobian:
            pictures[args.jacobian] = pair.on_reference(result.jacobian.astype(np.float32))
        for destination, picture in pictures.items():
            with outputs.draft(destination) as path:
                writing = formats.Writing(
                    args.quality, job.notes if destination == job.output else []
                )
                formats.for_output(path).module.write(picture, path, writing)
        if job.plot:
            figure.set_size_inches(12, 4)
            ss.plot.registration(result, figure.subplots(1, 3))
            with outputs.draft(job.plot) as path:
                figure.savefig(path)
    details = {"reference": str(args.reference), "alpha": result.alpha, "folds": result.folds}
    details |= {"distance": float(result.distance), "smoothness": float(result.smoothness)}
    details["jacobian"] = [float(result.jacobian.min()), float(result.jacobian.max())]
    return Outcome([result], details)


def _solve(pair: Pair, preserve_range: bool, job: Job, args: Namespace) -> Any:
    keywords = given(args, ("alpha", "regularizer", "distance", "levels", *SHARED_KEYWORDS))
    keywords["prealign"] = None if args.prealign == "none" else args.prealign
    keywords["spacing"] = inputs.spacing(pair.reference, pair.axes, args)
    keywords["preserve_volume"] = args.preserve_volume
    if args.volume_mask:
        marks = inputs.mask(args.volume_mask, pair.reference, args)
        keywords["preserve_volume"] = Picture(marks, pair.reference.axes).arranged(pair.axes)
    fixed, moving = pair.greys(preserve_range)
    spreads = sorted(float(np.ptp(image)) for image in (fixed, moving))
    if args.distance != "ngf" and spreads[1] > 4 * spreads[0]:
        job.notes.append("the two images differ widely in contrast; try --distance ngf")
    progress = Progress(job, args, 1, tolerance(ss.register, args))
    with progress, progress.solve() as reporting:
        return ss.register(fixed, moving, **keywords, **reporting)


def _space(picture: Picture, role: str) -> str:
    """The axes to register."""
    sizes = picture.sizes
    axes = "".join(axis for axis in picture.axes if axis in SPACE and sizes[axis] > 1)
    frames = [size for axis, size in sizes.items() if axis not in (*SPACE, picture.channel)]
    if len(axes) not in (2, 3) or "Q" in axes or max(frames, default=1) > 1:
        raise Refusal(f"the {role} must be one plane or one volume, but is {picture}")
    return axes


def _is_calibrated(picture: Picture, axes: str) -> bool:
    """Whether the spacing is a measurement. That of a photograph is only a size to print at."""
    printed = picture.unit == "inch" or {"png", "jpeg"} & set(picture.layout)
    return not printed and set(axes) <= set(picture.spacing_in("mm"))


def _frame(picture: Picture, axes: str) -> Array:
    """From indices along `axes` to as many right-anterior-superior coordinates, in millimetres."""
    assert picture.affine is not None
    frame = picture.affine[:, [*map("XYZ".index, axes), 3]]
    if len(axes) == 2:  # a slice lies in the two coordinates along which it extends most
        across = np.abs(np.cross(frame[:3, 0], frame[:3, 1])).argmax()
        frame = np.delete(frame, across, axis=0)
    if not abs(np.linalg.det(frame)) > 0:
        raise Refusal("the affine of one image is singular")
    return frame


def _like_moving(pair: Pair, data: Array) -> Picture:
    """Pixels of the moving image's kind on the reference's grid."""
    moving = pair.moving
    grid = (
        pair.on_reference(data, moving.axes[-1])
        if data.shape[-1] > 1
        else pair.on_reference(data[..., 0])
    )
    geometry_fields = ("data", "axes", "named", "spacing", "unit", "affine")
    layout = {name: kept for name, kept in grid.layout.items() if name != "jpeg"}
    return replace(
        moving, exif=None, layout=layout, **{f: getattr(grid, f) for f in geometry_fields}
    )


def _warped(
    pair: Pair, sources: Array, form: formats.Format, args: Namespace, notes: list[str]
) -> Picture:
    """The moving file's own pixels, interpolated once."""
    moving = pair.moving
    coding, channels = Coding.of(moving, args.preserve_range), []
    for index, channel in enumerate(np.moveaxis(moving.data, -1, 0)):
        outside = 0.0 if index == moving.alpha and args.outside != "edge" else args.outside
        channels.append(geometry.sample(coding.decode(channel), sources, args.order, outside))
    values = _like_moving(pair, np.stack(channels, axis=-1))
    stored = replace(values, data=coding.encode(values.data)[0])
    conversion = Conversion(stored, form, args.dtype, args.preserve_range)
    return conversion.finish(conversion.encode(values.without_alpha().data), notes)


def _field(pair: Pair, sources: Array, path: Path) -> Picture:
    """For NIfTI, ITK's displacement field; for .npy, the flow in pixels."""
    indices = np.indices(pair.shape, np.float64)
    if formats.for_output(path) is formats.NPY:
        return Picture(sources - indices, "C" + pair.axes, named=False)
    reference = pair.reference
    if reference.affine is None:
        spacing = reference.spacing_in("mm") if _is_calibrated(reference, pair.axes) else {}
        reference = replace(reference, affine=formats.NIFTI.module.grid_affine(spacing), named=True)
    there = geometry.apply(_frame(reference, pair.axes) @ pair.from_moving, sources)
    vectors = np.moveaxis(there - geometry.apply(_frame(reference, pair.axes), indices), 0, -1)
    field = reference.on_same_grid(vectors * _RAS_TO_LPS[: len(pair.axes)], pair.axes + "C")
    return formats.NIFTI.module.as_vectors(field)
