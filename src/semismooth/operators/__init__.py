"""Linear operators for `semismooth.Problem`. Each is a SciPy ``LinearOperator``."""

from .._pickling import publish
from .base import Operator
from .convolution import Convolution
from .gradient import Gradient
from .kernels import gaussian_kernel, motion_kernel
from .mask import Mask
from .psf import prepare_psf
from .stack import Stack

__all__ = [
    "Convolution",
    "Gradient",
    "Mask",
    "Operator",
    "Stack",
    "gaussian_kernel",
    "motion_kernel",
    "prepare_psf",
]
publish(__name__)
