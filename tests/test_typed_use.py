"""What users pass and read. It must run, and `make lint` gives it to a user's mypy.

There a ``type: ignore`` marks a misuse that mypy must find.
"""

from pathlib import Path
from typing import assert_type

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import semismooth as ss
from semismooth import functions as fn
from semismooth import operators as op
from semismooth.estimators import ElasticNet, ElasticNetCV, RobustLasso, lasso_path

rng = np.random.default_rng(0)
IMAGE = rng.normal(np.tri(16), 0.1)
A, B = rng.random((12, 4)), rng.random(12)
LOOSE, HALF, ONE, MANY = np.float32(1e-2), np.float32(0.5), np.int64(1), np.int32(5000)
SPACING, SHAPE = np.array([2.0, 1.0]), np.array([2, 2])


def test_denoising():
    result = ss.denoise(IMAGE, spacing=SPACING, sigma=HALF, tol=LOOSE, max_iter=MANY, threads=ONE)
    assert result.gap <= LOOSE and result.sigma * 2 == 1 and result.dual.ndim == 3
    assert result.history.gap[-1] <= LOOSE and result.status is ss.Status.CONVERGED
    assert ss.denoise(IMAGE.tolist(), 0.1, spacing=[HALF, 1], max_time=MANY).success
    assert ss.denoise(np.ma.masked_greater(IMAGE, 1), HALF, channel_axis=ONE).success
    assert ss.denoise_tv_chambolle(IMAGE, result.weight, LOOSE, MANY, channel_axis=ONE).ndim == 2
    assert ss.inpaint(IMAGE, IMAGE > 1, HALF, spacing=SPACING, tol=LOOSE).success
    assert ss.segment(IMAGE, means=[0, 1], spacing=SPACING).weight > 0


def test_dask(tmp_path: Path):
    result = ss.distributed.denoise(
        da.from_array(IMAGE), HALF, spacing=SPACING, block=SHAPE * 8, halo=ONE, scratch=tmp_path
    )
    result.x.to_zarr(tmp_path / "x.zarr")
    assert result.dual.compute().ndim == 3 and ss.denoise(result.x, result.weight).success


def test_deblurring_and_reconstruction():
    psf = op.prepare_psf(op.gaussian_kernel(SPACING), spacing=HALF, image_spacing=SPACING / 2)
    assert ss.deblur(IMAGE, psf, HALF, bounds=[0, ONE], spacing=SPACING, tol=LOOSE).gap <= LOOSE
    blur = op.Convolution(SHAPE, op.motion_kernel(ONE, HALF), threads=ONE)
    assert blur.apply([[1, 2], [3, 4]]).shape == blur.input_shape
    assert op.Gradient(SHAPE, SPACING, axes=np.arange(2)).tosparse().toarray().shape == (8, 4)
    found = ss.reconstruct(sparse.csr_matrix(A), B, HALF, shape=SHAPE, bounds=np.array([0, 9]))
    assert found.data_dual.shape == B.shape and found.weight > 0


def test_registration():
    result = ss.register(IMAGE, IMAGE, alpha=HALF, spacing=SPACING, levels=ONE, order=ONE)
    assert result.warp(IMAGE, ONE, cval=HALF).shape == result.inverse().warped.shape
    assert result.map_points([[1, 2]]).shape == (1, 2)
    ss.plot.registration(result, Figure().subplots(1, 3))[0].set_title("overlay")


def test_each_kind_of_matrix():
    assert ss.lasso(A.tolist(), list(B), HALF, bounds=[None, [1, None, 1, 1]]).gap < 1e-8
    assert ss.lasso(pd.DataFrame(A), pd.Series(B), ONE).dual.shape == B.shape
    assert ss.lasso(sparse.csc_matrix(A), B, HALF, tol=LOOSE).success
    assert ss.lasso(sparse.coo_array(A), B, HALF).success
    assert ss.lasso(aslinearoperator(A), B, HALF).success
    assert ss.solve_lcp(sparse.eye_array(12), -B, bounds=np.array([0, 1])).dual.max() < 1e-9
    assert ss.inverse.cgls(sparse.csr_array(A), B, noise=np.linalg.norm(B), tau=ONE).success
    assert ss.inverse.kaczmarz(A, B, noise=ONE, relaxation=HALF).success
    assert ss.inverse.discrepancy_principle(A, B, ONE, shrink=HALF).weight > 0


class Squares(fn.SmoothFunction):
    def value(self, x: NDArray[np.float64]) -> float:
        return float(x @ x) / 2

    def gradient(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return x

    def hessian(self, x: NDArray[np.float64]) -> sparse.csr_matrix:
        return sparse.csr_matrix(np.eye(x.size))


def test_problems_from_parts():
    terms = [fn.Huber(HALF), fn.L2Ball(MANY), fn.GroupL21(HALF, ONE)]
    problem = ss.Problem(Squares(), terms, [A, None, sparse.csr_matrix(A)], [B, None, None])
    result = ss.solve(problem, tol=LOOSE)
    assert result.residual <= LOOSE and len(problem.split_dual(result.dual)) == 3
    loss = fn.RobustLoss(A, B, HALF)
    assert (loss.hessian(result.x) @ result.x).shape == loss.gradient(result.x).shape
    path = ss.l1_path(loss, n_weights=5 * ONE, eps=LOOSE)
    assert path[np.argmin(path.fun)] in path[1:]
    ax = ss.plot.path(path, Figure().subplots(), labels=np.array(list("abcd")))
    assert_type(ss.plot.convergence(path, ax), Axes)


def test_smooth_problems():
    box = optimize.Bounds(0, 2)
    assert ss.minimize(optimize.rosen, [0, 0], bounds=box, tol=LOOSE, callback=np.sum).success
    assert ss.least_squares(lambda x: A @ x - B, np.zeros(4), max_iter=MANY).dual.size == 12
    assert ss.check_derivatives(optimize.rosen, [0, 2], jac=optimize.rosen_der, tol=LOOSE).ok
    assert optimize.minimize(optimize.rosen, [0, 0], method=ss.scipy_method("bfgs")).success


def test_estimators():
    model = ElasticNet(LOOSE, l1_ratio=HALF, max_iter=MANY).fit(pd.DataFrame(A), pd.Series(B))
    assert_type(model, ElasticNet)
    assert model.predict(A.tolist()).shape == B.shape and model.dual_gap_ < 1e-6
    assert model.n_iter_ + 1 > 0
    assert RobustLasso(HALF, rho=ONE).fit(sparse.csr_matrix(A), list(B)).coef_.shape == (4,)
    assert ElasticNetCV(alphas=3 * ONE, eps=LOOSE, cv=2).fit(A, B).alpha_ > 0
    alphas, coefs, gaps = lasso_path(A, B, alphas=3)
    assert coefs.shape == (4, alphas.size) and gaps.max() < 1e-6


def test_misuse_is_found():
    with pytest.raises(AttributeError):
        ss.denoize(IMAGE)  # type: ignore[attr-defined]
    with pytest.raises(TypeError):
        ss.denoise(IMAGE, max_iter=HALF)  # type: ignore[arg-type]
    with pytest.raises(TypeError):
        ss.denoise(IMAGE, tol="1e-3")  # type: ignore[arg-type]
    with pytest.raises(AttributeError):
        ss.lasso(A, B, 1).gap.upper()  # type: ignore[union-attr]
    with pytest.raises(AttributeError):
        ss.denoise(IMAGE, 0.1).x.to_zarr("x.zarr")  # type: ignore[attr-defined]
