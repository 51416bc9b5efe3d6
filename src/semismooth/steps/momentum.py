"""Nesterov's momentum, as in FISTA."""

from __future__ import annotations

import math


def accelerate(momentum: float) -> tuple[float, float]:
    """The next momentum, which starts at 1, and the share of the last step to extrapolate by."""
    following = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
    return following, (momentum - 1) / following
