"""The result of `deblur` and `reconstruct`."""

from __future__ import annotations

import dataclasses

from .._pickling import public
from ..result import Array, ByCall, Result


@public
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Reconstruction(Result):
    """The `Result` of `deblur` and `reconstruct`, with the weight and the rest of the certificate.

    Attributes
    ----------
    weight : float or ndarray
        The weight that was given or chosen.
    sigma : float or None
        The noise level behind ``weight=None``, given or estimated; else None.
    scene : ndarray
        All the unknowns: `x`, with its margins if the border is open.
    data_dual : ndarray or None
        The dual variable of the data term, with the shape of the data.
    """

    weight: float | ByCall
    sigma: float | ByCall
    scene: Array
    data_dual: Array | ByCall
