"""Smooth minimisation, with and without constraints, and nonlinear least squares."""

from .adapter import scipy_method
from .check import DerivativeCheck, check_derivatives
from .fitting import least_squares
from .general import minimize

__all__ = ["DerivativeCheck", "check_derivatives", "least_squares", "minimize", "scipy_method"]
