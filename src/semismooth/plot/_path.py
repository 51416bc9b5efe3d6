"""The coefficients along an l1 path."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from ._matplotlib import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..l1 import L1Path


def path(path: L1Path, ax: Axes | None = None, *, labels: Collection[str] | None = None) -> Axes:
    """Plot each coefficient that is not always zero against the weight.

    Parameters
    ----------
    path : L1Path
        From `semismooth.l1_path`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    labels : sequence of str, optional
        A name for every coefficient, to make a legend.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.
    """
    from ..l1 import L1Path

    if not isinstance(path, L1Path):
        raise TypeError(f"path must be an L1Path, not {type(path).__name__}")
    order = np.argsort(path.weights)
    weights, coefficients = path.weights[order], path.x.reshape(len(path), -1)[order].T
    if labels is not None and len(labels) != len(coefficients):
        raise ValueError(f"labels must name {len(coefficients)} coefficients, not {len(labels)}")
    names = None if labels is None else list(labels)
    ax = axes(ax)
    for index in np.flatnonzero(coefficients.any(axis=1)):
        ax.plot(weights, coefficients[index], label=None if names is None else names[index])
    if weights[0] > 0:
        ax.set_xscale("log")
    elif weights[-1] > 0:
        ax.set_xscale("symlog", linthresh=weights[weights > 0][0])
    ax.set_xlabel("weight")
    ax.set_ylabel("coefficient")
    ax.grid(alpha=0.3)
    if names is not None and coefficients.any():
        ax.legend()
    return ax
