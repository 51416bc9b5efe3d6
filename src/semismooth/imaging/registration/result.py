"""What `register` returns."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._pickling import public
from ..._threads import resolve_threads
from ..._types import Integer, Real
from ...result import Array, Result
from ..reading import as_float
from .deformation import Deformation
from .grid import CellGrid
from .spline import ImageSpline


@public
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Registration(Result):
    """The `Result` of `register`: a deformation with ``moving(p + flow(p)) ~ reference(p)``.

    Attributes
    ----------
    x : ndarray
        The displacement of the pixels' corners, in pixels, of shape ``(ndim, *(shape + 1))``.
    flow : ndarray
        The displacement of their centres, of shape ``(ndim, *shape)``.
    warped : ndarray
        The moving image on the reference's grid.
    jacobian : ndarray
        The volume of each deformed pixel over its volume at rest.
    folds : int
        The number of pixels whose volume is not positive.
    distance, smoothness : float
        The two terms of the objective `fun`.
    metric : str
        The name of the distance, such as "lncc".
    alpha : float
        The weight of the regulariser under that distance; 0 for a linear transform.
    matrix : ndarray
        The linear part of the map, in pixels, which the regulariser leaves free.
    affine : ndarray
        That with its translation, as a homogeneous matrix of shape ``(ndim + 1, ndim + 1)``.
    dual : ndarray or None
        The multiplier of each pixel's volume constraint.
    reference, moving : ndarray
        The images, as floats.
    spacing : tuple of float
        The size of a pixel along each axis.
    """

    flow: Array
    warped: Array
    jacobian: Array
    folds: int
    distance: float
    smoothness: float
    alpha: float
    matrix: Array
    reference: Array
    moving: Array
    spacing: tuple[float, ...]
    _deformation: Deformation
    metric: str = "ssd"

    @property
    def affine(self) -> Array:
        """The map's affine part, as a homogeneous matrix from the reference's pixels."""
        return self._deformation.affine

    def warp(
        self,
        image: ArrayLike,
        order: Integer | None = None,
        *,
        channel_axis: Integer | None = None,
        cval: Real | None = None,
        preserve_range: bool = False,
    ) -> Array:
        """Bring an image on the moving image's grid onto the reference's.

        Parameters
        ----------
        image : array_like
            With the shape of `moving`, and perhaps channels.
        order : {0, 1, 3}, optional
            Nearest neighbour, which keeps the values and the type and so suits labels; linear; or
            cubic. The default is 0 for a boolean image and otherwise 3.
        channel_axis : int, optional
            The axis of the channels, if the image has one more; by default the last.
        cval : float, optional
            The value outside the image. By default the edge is repeated.
        preserve_range : bool
            Do not scale integers to [0, 1] when interpolating.
        """
        array = _checks.real_array("image", image, dtype=None, finite=False)
        order = (0 if array.dtype == bool else 3) if order is None else order
        if _checks.integer("order", order) not in (0, 1, 3):
            raise ValueError(f"order must be 0, 1 or 3, not {order}")
        if channel_axis is None and array.ndim == self.moving.ndim + 1:
            channel_axis = -1
        channels = array[None] if channel_axis is None else np.moveaxis(array, channel_axis, 0)
        if channels.shape[1:] != self.moving.shape:
            raise ValueError(
                f"image must have the moving image's shape {self.moving.shape}, apart from a "
                f"channel axis, but has shape {array.shape}"
            )
        points = (np.indices(self.reference.shape) + self.flow).reshape(len(self.flow), -1)
        last = np.array(self.moving.shape)[:, None] - 1
        if order == 0:
            values = channels[:, *np.clip(np.floor(points + 0.5), 0, last).astype(np.intp)]
        else:
            _checks.require_finite("image", array)
            channels = as_float(channels, preserve_range=preserve_range)
            threads = resolve_threads(None)
            parts = [ImageSpline(c[None], int(order))(points, threads)[0] for c in channels]
            values = np.array(parts, channels.dtype)
        if cval is not None:
            values[:, ((points < -0.5) | (points > last + 0.5)).any(0)] = cval
        values = values.reshape(-1, *self.reference.shape)
        return values[0] if channel_axis is None else np.moveaxis(values, 0, channel_axis)

    def map_points(self, points: ArrayLike) -> Array:
        """Where points of the reference lie in the moving image, in pixels: ``(..., ndim)``."""
        array, ndim = _checks.real_array("points", points, empty=True), len(self.flow)
        if array.shape[-1:] != (ndim,):
            raise ValueError(f"points must have shape (..., {ndim}), but has shape {array.shape}")
        return self._deformation(array.reshape(-1, ndim).T).T.reshape(array.shape)

    def inverse(self) -> Registration:
        """The inverse map, on the moving image's grid and with the images' roles swapped.

        `flow` and `map_points` invert this map to rounding. The figures of the solve, from `fun`
        to `smoothness`, stay those of this registration.
        """
        forward, shape = self._deformation, self.moving.shape
        backward = dataclasses.replace(forward, is_inverted=not forward.is_inverted)

        def displacement(places: Array) -> Array:
            return backward(places.reshape(len(places), -1)).reshape(places.shape) - places

        x = np.ascontiguousarray(displacement(np.indices([n + 1 for n in shape]) - 0.5))
        jacobian = CellGrid(shape, np.ones(len(shape)), 1).volumes(x).reshape(shape)
        inverse = dataclasses.replace(
            self,
            x=x,
            dual=None,
            flow=displacement(np.indices(shape, float)).astype(self.flow.dtype, copy=False),
            jacobian=jacobian,
            folds=int(np.count_nonzero(jacobian <= 0)),
            matrix=np.linalg.inv(self.matrix),
            reference=self.moving,
            moving=self.reference,
            _deformation=backward,
        )
        return dataclasses.replace(inverse, warped=inverse.warp(self.reference))
