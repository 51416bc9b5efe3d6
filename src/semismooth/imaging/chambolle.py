"""The drop-in for ``skimage.restoration.denoise_tv_chambolle``."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._run import Run
from .._types import Integer, Real
from ..result import Array, Status
from .engine import kernels
from .engine.certificate import ScaledProblem
from .engine.iterates import CertifiedPair
from .engine.search import minimize_model
from .images import ImageLayout
from .models.denoising import DenoisingModel
from .reading import checked_image

# The sweeps are not monotone, so one alone can end behind one iteration of Chambolle's method.
# This many do not, and together they still cost less.
_SWEEPS_PER_ITERATION = 10


def denoise_tv_chambolle(
    image: ArrayLike,
    weight: Real = 0.1,
    eps: Real = 2e-4,
    max_num_iter: Integer = 200,
    *,
    channel_axis: Integer | None = None,
) -> Array:
    """Minimise ``1/2 |x - image|^2 + weight sum_i |(grad x)_i|``, with scikit-image's signature.

    Parameters
    ----------
    image : array_like
        Any number of axes. Integers are scaled as by ``skimage.img_as_float``.
    weight : float
        A larger weight removes more noise, and more detail.
    eps : float
        The relative duality gap at which to stop. (scikit-image stops when one iteration changes
        its objective by less than this, which says little about the distance to the minimum.)
    max_num_iter : int
        The limit on the work; an iteration here is ten primal-dual steps. Reaching it is silent,
        as in scikit-image. Use `denoise` to learn whether the tolerance was met.
    channel_axis : int, optional
        The axis of the channels, which are denoised independently.

    Returns
    -------
    ndarray
        float32 for float32 and float16 input, else float64.
    """
    weight, eps = _checks.number("weight", weight), _checks.number("eps", eps)
    max_iter = _SWEEPS_PER_ITERATION * _checks.integer("max_num_iter", max_num_iter)
    image = checked_image("image", image, finite=channel_axis is not None)  # else the model does

    def denoise_channel(channel: Array) -> Array:
        run = Run(tol=eps, max_iter=max_iter)
        layout = ImageLayout(channel.shape, None, reorder=True)
        tv = layout.total_variation(weight, tv="isotropic", spacing=None, threads=run.threads)
        model = DenoisingModel(tv, layout.pack(channel))
        status, answer, _ = minimize_model(model, image.dtype, run)
        return layout.unpack((_polished(model, answer) if status is Status.MAX_ITER else answer).x)

    axis = ImageLayout(image.shape, channel_axis).channel_axis
    if axis is None:
        return denoise_channel(image)
    result = np.empty(image.shape, image.dtype)
    for channel, out in zip(np.moveaxis(image, axis, 0), np.moveaxis(result, axis, 0), strict=True):
        out[...] = denoise_channel(channel)
    return result


def _polished(model: DenoisingModel, answer: CertifiedPair) -> CertifiedPair:
    """The better of `answer` and some projected gradient steps on its dual.

    These are the steps of Chambolle's method, which is exact at once where the weight is tiny.
    """
    problem = ScaledProblem(model, answer.x.dtype)
    tv, h = problem.model.tv, problem.model.data(np.float64)
    u, p = h.copy(), problem.scale_dual(answer.dual)
    steps = np.tile([1.0, 0.0, 1 / tv.squared_norm], (_SWEEPS_PER_ITERATION, 1))
    kernels.sweep(tv, h, u, p, steps)
    return min(answer, problem.rounded(u, p), key=lambda candidate: candidate.sums.value)
