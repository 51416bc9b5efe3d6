"""Missing pixels, complex values and the choice of a weight, beside the in-memory solve."""

import pickle

import dask.array as da
import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import semismooth as ss
from bench.stress import _imaging as plain
from semismooth.distributed import denoise
from tests.imaging.models.cases import holes, picture
from tests.imaging.test_missing import check_least_squares
from tests.imaging.test_reading import HOLDERS, MASKED


def computed(result):
    return type(result)(**vars(result) | {"x": result.x.compute(), "dual": result.dual.compute()})


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_the_gap_is_true_for_any_holes(seed):
    rng = np.random.default_rng(seed)
    shape = (rng.integers(1, 3), *rng.integers(4, 16, rng.integers(1, 4)))
    h, missing = picture(shape, seed=seed), rng.random(shape) < rng.uniform(0.05, 0.6)
    missing[:, :2] = True
    array = da.from_array(np.where(missing, np.nan, h), (1, *rng.integers(2, 9, len(shape) - 1)))
    options = {"channel_axis": 0, "nan_policy": "omit", "block": 8, "halo": 4, "tol": 1e-5}
    tv = plain.Variation(shape, 0.05, missing=missing)
    check_least_squares(computed(denoise(array, 0.05, **options)), h, missing, tv)


def test_warm_starts_with_other_holes():
    h, missing = picture((1, 20, 21)), holes((1, 20, 21), 0.2)
    image, tv = np.where(missing, np.nan, h), plain.Variation(h.shape, 0.1, missing=missing)
    options = {"channel_axis": 0, "nan_policy": "omit", "block": 11, "halo": 9}
    whole = ss.denoise(h, 0.1, channel_axis=0)
    check_least_squares(
        computed(denoise(image, 0.1, warm_start=whole, tol=1, **options)), h, missing, tv
    )
    solved = denoise(image, 0.1, tol=1e-7, **options)
    assert denoise(image, 0.1, warm_start=solved, **options).nit == 0
    assert denoise(h, 0.1, warm_start=solved, **options).fun == pytest.approx(whole.fun, rel=1e-6)


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_mask_behind_an_array_like_is_honoured(holder, tmp_path):
    result, expected = denoise(HOLDERS[holder](tmp_path), 0.1, tol=1e-9), ss.denoise(MASKED, 0.1)
    x = pickle.loads(pickle.dumps(result)).x.compute()
    assert_array_equal(x.mask, MASKED.mask)
    assert_allclose(x.compressed(), expected.x.compressed(), atol=1e-4)


def test_a_packed_netcdf_variable_and_a_chunked_xarray(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        axes = [file.createDimension(name, n) for name, n in zip("yx", (4, 5), strict=True)]
        variable = file.createVariable("v", "i2", axes, fill_value=-9999)
        variable.scale_factor = 0.05
        with np.errstate(invalid="ignore"):  # NumPy 1 casts the mask's fill value
            variable[:] = MASKED
        packed = denoise(variable, 0.1)
        with pytest.raises(TypeError, match="dtype int16, but a chunk of float64"):
            denoise(da.from_array(variable), 0.1)
    labelled = denoise(xr.DataArray(MASKED).chunk(2), 0.1, nan_policy="omit")
    for result in (packed, labelled):
        assert result.fun == pytest.approx(ss.denoise(MASKED, 0.1).fun, rel=2e-6)


def test_a_huge_weight_gives_the_mean_of_what_is_known():
    h = np.pad(picture((20, 20)), 3, constant_values=np.nan)
    x = denoise(h, 1e6, nan_policy="omit", block=13).x.compute()
    assert_allclose(x, h * 0 + np.nanmean(h))


@pytest.mark.parametrize(("shape", "axis"), [((20, 1, 21), None), ((12, 13, 2), -1)])
def test_complex_images(shape, axis):
    h = (picture(shape) + 1j * picture(shape, seed=1)).astype(np.complex64)
    h.imag[holes(shape, 0.1)] = np.nan
    options = {"channel_axis": axis, "nan_policy": "omit"}
    expected, result = (
        ss.denoise(h, 0.1, **options),
        denoise(da.from_array(h, 7), 0.1, block=10, **options),
    )
    assert result.x.dtype == result.x.compute().dtype == result.dual.compute().dtype == h.dtype
    assert_allclose(result.x, expected.x, atol=1e-3)
    assert denoise(h, 0.1, warm_start=result, tol=1e-5, **options).nit == 0


@pytest.mark.parametrize("rule", [None, "auto"])
def test_the_weight_is_chosen_around_a_blank_centre(rule, tmp_path):
    h = picture((400, 410), 0.2).astype(np.float32)
    h[100:300, 100:300] = np.nan
    options = {"nan_policy": "omit", "tol": 1e-3}
    result, expected = (
        denoise(da.from_array(h, 150), rule, scratch=tmp_path, **options),
        ss.denoise(h, rule, **options),
    )
    assert result.weight == pytest.approx(expected.weight, rel=0.1 if rule else 1e-12)
    assert result.sigma == pytest.approx(expected.sigma, rel=0.05)
