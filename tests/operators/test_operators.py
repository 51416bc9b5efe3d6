import pickle

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import ndimage, signal, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from semismooth.operators import Convolution, Gradient, Mask, Stack, gaussian_kernel, motion_kernel
from semismooth.operators.adapter import as_linear

shapes = st.lists(st.integers(1, 7), min_size=1, max_size=3).map(tuple)
seeds = st.integers(0, 2**16)


def check_matrix_and_adjoint(operator, rng):
    matrix = operator.tosparse().toarray()
    x, y = rng.standard_normal(operator.shape[1]), rng.standard_normal(operator.shape[0])
    np.testing.assert_allclose(operator @ x, matrix @ x, atol=1e-12)
    np.testing.assert_allclose(operator.T @ y, matrix.T @ y, atol=1e-12)
    assert operator.apply(x.astype(np.float32)).dtype == np.float32
    assert operator.apply_adjoint(y.astype(np.float32)).dtype == np.float32
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(operator)) @ x, operator @ x)
    norm = np.linalg.norm(matrix, 2)
    assert norm * (1 - 1e-12) <= as_linear("A", operator).norm <= 1.02 * norm + 1e-15


@given(shapes, seeds)
def test_gradient_is_forward_differences(shape, seed):
    rng = np.random.default_rng(seed)
    x, spacing = rng.standard_normal(shape), rng.uniform(0.5, 2, len(shape))
    operator = Gradient(shape, spacing)
    for axis, part in enumerate(operator.apply(x)):
        expected = np.diff(x, axis=axis, append=x.take([-1], axis)) / spacing[axis]
        np.testing.assert_allclose(part, expected, atol=1e-14)
    check_matrix_and_adjoint(operator, rng)


def test_gradient_along_some_axes():
    x = np.random.default_rng(0).standard_normal((4, 5, 3))
    np.testing.assert_array_equal(
        Gradient(x.shape, axes=(0, -2)).apply(x), Gradient(x.shape).apply(x)[:2]
    )


@pytest.mark.parametrize("method", ["direct", "fft"])
@pytest.mark.parametrize("mode", ["reflect", "mirror", "nearest", "wrap", "constant"])
@given(shapes, seeds)
@example((6, 6, 6), 1700)  # the estimate of the norm rests for a while on the second singular value
def test_convolution_follows_ndimage(mode, method, shape, seed):
    rng = np.random.default_rng(seed)
    x, kernel = rng.standard_normal(shape), rng.standard_normal(rng.integers(1, np.add(shape, 1)))
    operator = Convolution(shape, kernel, mode=mode, method=method)
    np.testing.assert_allclose(
        operator.apply(x), ndimage.convolve(x, kernel, mode=mode), atol=1e-12
    )
    check_matrix_and_adjoint(operator, rng)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("width", [8, 17, 64, 91])
def test_direct_convolution_of_long_rows(width, dtype):
    rng = np.random.default_rng(width)
    x, kernel = rng.random((400, width)).astype(dtype), rng.random((6, 7))
    one, two = (Convolution(x.shape, kernel, threads=n).apply(x) for n in (1, 2))
    np.testing.assert_array_equal(one, two)
    np.testing.assert_allclose(one, ndimage.convolve(x, kernel), rtol=20 * np.finfo(dtype).eps)


def test_convolution_chooses_by_cost():
    assert Convolution((256, 256), motion_kernel(31, 30)).method == "direct"
    assert Convolution((256, 256), gaussian_kernel(4)).method == "direct"
    assert Convolution((256, 256), 1 + np.eye(33)).method == "fft"


@pytest.mark.parametrize("method", ["auto", "direct", "fft"])
@pytest.mark.parametrize(
    ("mode", "padding"),
    [
        ("reflect", "symmetric"),
        ("mirror", "reflect"),
        ("nearest", "edge"),
        ("wrap", "wrap"),
        ("constant", "constant"),
    ],
)
@given(shapes, seeds, st.booleans())
def test_kernel_larger_than_the_array(mode, padding, method, shape, seed, symmetric):
    rng = np.random.default_rng(seed)
    shape = shape[:2]
    x, kernel = rng.standard_normal(shape), rng.random(rng.integers(1, np.multiply(shape, 6)))
    if symmetric:
        kernel = np.pad(kernel, [(k - 1, 0) for k in kernel.shape], "reflect")
    expected = x
    for axis, k in enumerate(kernel.shape):
        places = np.pad(np.arange(1, shape[axis] + 1), (k - 1 - k // 2, k // 2), padding)
        expected = np.insert(expected, 0, 0, axis).take(places, axis)
    operator = Convolution(shape, kernel / kernel.sum(), mode=mode, method=method)
    expected = signal.convolve(expected, operator.kernel, "valid")
    np.testing.assert_allclose(operator.apply(x), expected, atol=1e-12)
    check_matrix_and_adjoint(operator, rng)


@pytest.mark.parametrize("shape", [(2, 48, 40), (1, 12, 64)])
def test_symmetric_kernel_goes_by_cosine_transforms(shape):
    rng, radii = np.random.default_rng(0), np.hypot(*np.ogrid[-15:16, -15:16])
    x, kernel = rng.random(shape), 1 / (1 + radii[None])
    operator = Convolution(shape, kernel)
    assert operator.method == "dct"
    expected = Convolution(shape, kernel, method="direct").apply(x)
    np.testing.assert_allclose(operator.apply(x), expected, rtol=1e-13)
    np.testing.assert_allclose(operator.apply(x.astype(np.float32)), expected, rtol=2e-6)


def test_rim_below_rounding_costs_nothing():
    x, kernel = np.random.default_rng(0).random((64, 64)), motion_kernel(9, 30)
    wide = Convolution(x.shape, np.pad(kernel, [(21, 20), (9, 9)], constant_values=1e-22))
    assert wide.cost == Convolution(x.shape, kernel).cost
    np.testing.assert_allclose(wide.apply(x), ndimage.convolve(x, kernel), rtol=1e-14)


def test_separable_kernel():
    rng = np.random.default_rng(0)
    x, kernel = rng.random((6, 2, 7, 9)), np.einsum("i,j,k,l", *map(rng.random, (4, 1, 5, 6)))
    operator = Convolution(x.shape, kernel, method="direct")
    np.testing.assert_allclose(operator.apply(x), ndimage.convolve(x, kernel))
    check_matrix_and_adjoint(operator, rng)


def test_mask_and_stack():
    rng = np.random.default_rng(0)
    x, keep, dense = rng.random((4, 5)), rng.random((4, 5)) < 0.5, rng.random((3, 20))
    stack = Stack(Mask(keep), Gradient(x.shape), dense, sparse.eye(20))
    kept, gradient, product, same = stack.split(stack.apply(x))
    np.testing.assert_array_equal(kept, x[keep])
    assert gradient.shape == (2, 4, 5)
    np.testing.assert_allclose(product, dense @ same)
    check_matrix_and_adjoint(stack, rng)
    check_matrix_and_adjoint(Mask(keep), rng)
    assert as_linear("A", Stack([Mask(keep), aslinearoperator(dense)])).matrix is None


def test_gaussian_kernel_is_ndimages():
    x = np.random.default_rng(0).random((20, 24))
    blurred = ndimage.convolve(x, gaussian_kernel((1.0, 2.0)))
    np.testing.assert_allclose(blurred, ndimage.gaussian_filter(x, (1.0, 2.0)))
    assert gaussian_kernel(1, 4, ndim=3).shape == (4, 4, 4)
    assert gaussian_kernel(0).tolist() == [[1]]


def test_motion_kernel():
    np.testing.assert_allclose(motion_kernel(5), np.full((1, 5), 0.2))
    np.testing.assert_allclose(motion_kernel(2, 90), [[0.25], [0.5], [0.25]])
    np.testing.assert_allclose(motion_kernel(3 * 2**0.5, 45), np.eye(3)[::-1] / 3)
    kernel = motion_kernel(9, -20)
    np.testing.assert_allclose(kernel, np.flip(kernel))


@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_matrix, sparse.coo_array, aslinearoperator]
)
def test_adapter_treats_all_forms_alike(form):
    rng = np.random.default_rng(0)
    A, x, y = rng.standard_normal((6, 4)), rng.random(4), rng.random(6)
    linear = as_linear("A", form(A))
    np.testing.assert_allclose(linear.apply(x), A @ x)
    np.testing.assert_allclose(linear.adjoint(y), A.T @ y)
    if form is not aslinearoperator:
        np.testing.assert_allclose(linear.gram(y) @ x, A.T @ (y * (A @ x)))
    assert as_linear("A", A).matrix is A


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Gradient((3, 0)), "shape must be at least 1"),
        (lambda: Gradient((3, 3), (1, 0)), "spacing must be positive"),
        (lambda: Gradient((3, 3), (1, 1, 1)), "spacing must be a number or have shape"),
        (lambda: Gradient((3, 3), axes=(0, 2)), "distinct axes"),
        (lambda: Gradient((3, 4)).apply(np.ones((4, 3))), "x must have shape"),
        (lambda: Convolution((3, 3), np.ones(3)), "kernel must have 2 dim"),
        (lambda: Mask(np.zeros(3, bool)), "hides everything"),
        (lambda: Mask([0, 0.5, 1]), "must be boolean"),
        (lambda: Stack(np.eye(2), np.eye(3)), "must take one shape"),
        (lambda: gaussian_kernel((1, 1), (3, 3, 3)), "one length"),
        (lambda: motion_kernel(0), "length must be positive"),
        (lambda: as_linear("A", LinearOperator((2, 2), lambda x: x)).norm, "needs an adjoint"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
