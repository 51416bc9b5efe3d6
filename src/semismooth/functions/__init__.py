"""Convex functions: the parts of a `semismooth.Problem`, and the losses of l1 problems."""

from .._pickling import publish
from .base import Function
from .losses import LeastSquares, LogisticLoss, RobustLoss
from .norms import L1, GroupL21, Huber
from .quadratics import Quadratic, SquaredDistance, Zero
from .sets import Box, L1Ball, L2Ball, NonNegative, Point
from .smooth import SmoothFunction

__all__ = [
    "L1",
    "Box",
    "Function",
    "GroupL21",
    "Huber",
    "L1Ball",
    "L2Ball",
    "LeastSquares",
    "LogisticLoss",
    "NonNegative",
    "Point",
    "Quadratic",
    "RobustLoss",
    "SmoothFunction",
    "SquaredDistance",
    "Zero",
]
publish(__name__)
