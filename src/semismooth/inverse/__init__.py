"""Regularisation of linear inverse problems by stopping early, and the choice of a weight."""

from .iterations import cgls, kaczmarz, landweber, mlem

__all__ = ["cgls", "kaczmarz", "landweber", "mlem"]
