import inspect

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from skimage.restoration import denoise_tv_chambolle as original

import semismooth as ss
from tests.imaging.rof import Model, picture


def test_signature_is_the_original_one():
    def parameters(call):
        return [(p.name, p.kind, p.default) for p in inspect.signature(call).parameters.values()]

    assert parameters(ss.denoise_tv_chambolle) == parameters(original)


@settings(max_examples=200)
@example(shape=(2, 2), weight=1e-3, eps=1e-9, max_num_iter=2, sigma=0)
@given(
    shape=st.sampled_from([(50,), (2, 2), (1, 30), (24, 31), (64, 64), (8, 9, 10), (4, 3, 5, 4)]),
    weight=st.sampled_from([1e-3, 0.03, 0.1, 1.0, 10.0]),
    eps=st.sampled_from([0.1, 2e-4, 1e-9]),
    max_num_iter=st.sampled_from([1, 2, 3, 5, 20, 200]),
    sigma=st.sampled_from([0, 0.01, 0.3]),
)
def test_no_worse_than_the_original_or_within_eps(shape, weight, eps, max_num_iter, sigma):
    image = picture(shape, sigma=sigma)
    arguments, objective = (image, weight, eps, max_num_iter), Model(image, weight).objective
    ours = objective(ss.denoise_tv_chambolle(*arguments))
    if ours > objective(original(*arguments)):
        assert ours - ss.denoise(image, weight, tol=1e-12).fun <= eps * ours


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "bool", "f2", "f4", "f8"])
@pytest.mark.parametrize("channel_axis", [None, 0, -1])
def test_same_scaling_dtype_and_channels(dtype, channel_axis):
    image = np.clip(picture((3, 12, 11)), 0, 1)
    if dtype[0] in "ui":
        image = image * np.iinfo(dtype).max
    image = (image > 0.5 if dtype == "bool" else image).astype(dtype)
    expected = original(image, 0.05, 0, 1500, channel_axis=channel_axis)
    result = ss.denoise_tv_chambolle(image, 0.05, 1e-7, channel_axis=channel_axis)
    assert result.dtype == expected.dtype
    np.testing.assert_allclose(result, expected, atol=2e-3)


def test_bad_input():
    for arguments in ({"weight": -1}, {"eps": -1}, {"channel_axis": 5}, {"max_num_iter": -1}):
        with pytest.raises(ValueError, match=next(iter(arguments))):
            ss.denoise_tv_chambolle(np.eye(4), **arguments)
