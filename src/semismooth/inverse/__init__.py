"""Regularisation of linear inverse problems by stopping early, and the choice of a weight."""

from .discrepancy import discrepancy_principle
from .iterations import cgls, kaczmarz, landweber, mlem

__all__ = ["cgls", "discrepancy_principle", "kaczmarz", "landweber", "mlem"]
