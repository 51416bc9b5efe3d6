"""How far apart the images are under a displacement: a file a distance."""

from .base import ImageDistance
from .correlation import LocalCorrelation
from .gradients import FittedFields, GradientFields, ReferenceEdgeFields
from .information import MutualInformation
from .squares import FittedSquares, SquaredDifferences

DISTANCES: dict[str, type[ImageDistance]] = {
    kind.name: kind
    for kind in (SquaredDifferences, LocalCorrelation, MutualInformation, GradientFields)
}

__all__ = [
    "DISTANCES",
    "FittedFields",
    "FittedSquares",
    "GradientFields",
    "ImageDistance",
    "LocalCorrelation",
    "MutualInformation",
    "ReferenceEdgeFields",
    "SquaredDifferences",
]
