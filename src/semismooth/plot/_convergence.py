"""The error of a solver against its iterations or its time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from ..result import Result
from ._matplotlib import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ERRORS = {"gap": "relative gap", "residual": "residual", "value": "objective"}
_ABSCISSAE = {"iteration": "iteration", "elapsed": "seconds"}


def convergence(
    result: Result | Iterable[Result] | Mapping[str, Result],
    ax: Axes | None = None,
    *,
    against: str = "iteration",
) -> Axes:
    """Plot how the error of one or several solves fell.

    Each curve is the measure that decided its solve: the relative gap, or else the residual.
    An exact zero, which a logarithmic axis cannot show, is drawn at its lower edge.

    Parameters
    ----------
    result : Result, or a sequence or dict of them
        The keys of a dict label the curves; otherwise the methods do.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    against : {"iteration", "elapsed"}
        The horizontal axis.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.
    """
    _checks.choice("against", against, _ABSCISSAE)
    curves = [(label, r.history, _measure(r)) for label, r in _labelled(result)]
    measures = list(dict.fromkeys(measure for _, _, measure in curves))
    ax = axes(ax)
    for label, history, measure in curves:
        rows = history[np.isfinite(history[measure])]
        ax.plot(
            rows[against],
            rows[measure],
            marker="." if len(rows) <= 60 else None,
            label=label if len(measures) == 1 else f"{label} ({_ERRORS[measure]})",
        )
    if "value" not in measures and any(np.any(h[measure] > 0) for _, h, measure in curves):
        ax.set_yscale("log", nonpositive="clip")
    ax.set_xlabel(_ABSCISSAE[against])
    ax.set_ylabel(" or ".join(_ERRORS[measure] for measure in measures))
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def _labelled(result: object) -> list[tuple[str, Result]]:
    pairs: list[tuple[Any, Any]]
    if isinstance(result, Mapping):
        pairs = list(result.items())
    else:
        pairs = [(None, item) for item in (result if isinstance(result, Iterable) else [result])]
    if not pairs:
        raise ValueError("result is empty: there is nothing to plot")
    for _, item in pairs:
        if not isinstance(item, Result):
            raise TypeError(f"result must be a Result or several, not {type(item).__name__}")
    return [(item.method if label is None else str(label), item) for label, item in pairs]


def _measure(result: Result) -> str:
    """The first column of the history that the method filled."""
    return next((name for name in _ERRORS if np.isfinite(result.history[name]).any()), "value")
