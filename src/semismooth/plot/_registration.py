"""The figure of a registration."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .. import _checks
from .._types import Integer
from ..result import Array
from ._matplotlib import pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..imaging.registration import Registration


def registration(
    result: Registration,
    ax: Sequence[Axes] | Array | None = None,
    *,
    axis: Integer = 0,
    index: Integer | None = None,
) -> Array:
    """Draw the overlay, the deformed grid and the map of volumes.

    The overlay shows the reference in magenta and the warped image in green: grey where they agree.

    Parameters
    ----------
    result : Registration
        From `semismooth.register`.
    ax : three matplotlib Axes, optional
        By default those of a new figure.
    axis, index : int
        For volumes, the slice to show; by default the middle one along the first axis.

    Returns
    -------
    ndarray of three Axes
        Those that were drawn on.
    """
    if not hasattr(result, "flow"):
        raise TypeError(f"result must be a Registration, not {type(result).__name__}")
    images = [result.reference, result.warped, result.jacobian]
    moving, corners, spacing = result.moving, result.x, list(result.spacing)
    if moving.ndim == 3:
        if _checks.integer("axis", axis) > 2:
            raise ValueError(f"axis must be 0, 1 or 2, not {axis}")
        length = result.reference.shape[axis]
        index = length // 2 if index is None else _checks.integer("index", index)
        if index >= length:
            raise ValueError(f"index must be below {length}, but is {index}")
        images = [image.take(index, axis) for image in images]
        source = round(index + float(result.flow[axis].take(index, axis).mean()))
        moving = moving.take(source, axis, mode="clip")
        corners = np.delete(corners, axis, 0).take([index, index + 1], axis + 1).mean(axis + 1)
        del spacing[axis]
    if ax is None:
        ax = pyplot().subplots(1, 3, figsize=(12, 4), layout="constrained")[1]
    if len(panels := np.array(ax, object).ravel()) != 3:
        raise ValueError(f"ax must hold three Axes, not {len(panels)}")
    overlay, mesh, volumes = panels
    aspect = spacing[0] / spacing[1]

    magenta, green = ((image - image.min()) / (np.ptp(image) or 1) for image in images[:2])
    overlay.imshow(np.dstack([magenta, green, magenta]), aspect=aspect)
    overlay.set_title("reference (magenta), warped (green)")

    mesh.imshow(moving, cmap="gray", aspect=aspect)
    rows, columns = np.indices(corners.shape[1:]) - 0.5 + corners
    for x, y in ((columns, rows), (columns.T, rows.T)):
        lines = np.unique(np.linspace(0, x.shape[1] - 1, 25).round().astype(int))
        mesh.plot(x[:, lines], y[:, lines], color="tab:orange", linewidth=0.7)
    mesh.set_title("the reference's grid on the moving image")

    reach = max(float(np.abs(images[2] - 1).max()), 0.01)
    shown = volumes.imshow(images[2], cmap="RdBu_r", vmin=1 - reach, vmax=1 + reach, aspect=aspect)
    volumes.figure.colorbar(shown, ax=volumes, shrink=0.8)
    volumes.set_title(f"Jacobian determinant ({result.folds} folds)")
    for panel in panels:
        panel.set(xticks=[], yticks=[])
    return panels
