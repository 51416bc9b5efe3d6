"""The first-order phase of denoising: its tiles, its precision and its schedules."""

import numpy as np
import pytest

import semismooth as ss
from semismooth.imaging.engine import handover, kernels
from semismooth.imaging.engine.tv import TotalVariation
from tests.imaging.rof import Model, picture


@pytest.fixture
def without_newton(monkeypatch):
    monkeypatch.setattr(handover, "memory_budget", lambda: 0)


@pytest.mark.parametrize("lines", [13, 23, 24, 25, 40])
@pytest.mark.parametrize("options", [{}, {"channel_axis": 0, "fidelity": "l1", "tol": 1e-3}])
def test_the_tiles_of_a_volume_change_no_bit(without_newton, monkeypatch, lines, options):
    image = picture((2, 36, lines, 24) if options else (36, lines, 24))
    whole = ss.denoise(image, 0.1, threads=1, **options)
    monkeypatch.setattr(kernels, "_TILE_BYTES", 0)
    for threads in (1, 3):
        tiled = ss.denoise(image, 0.1, threads=threads, **options)
        assert np.array_equal(tiled.x, whole.x) and np.array_equal(tiled.dual, whole.dual)


@pytest.mark.parametrize("shape", [(48, 48), (12, 12, 12)])
def test_split_sweeps_reach_gaps_that_plain_float32_cannot(without_newton, monkeypatch, shape):
    types, sweep = set(), kernels.sweep

    def spy(tv, h, u, *arguments, **keywords):
        types.add(u.dtype)
        sweep(tv, h, u, *arguments, **keywords)

    monkeypatch.setattr(kernels, "sweep", spy)
    image = picture(shape)
    result = ss.denoise(image, 0.1, tol=1e-9)
    assert Model(image, 0.1).gap(result.x, result.dual) <= 1e-9
    assert types == {np.dtype(np.float32)}


@pytest.mark.parametrize(("shape", "weight"), [((64, 64), 0.1), ((64, 64), 0.4), ((16,) * 3, 0.05)])
def test_annealing_takes_fewer_sweeps_than_steady_steps(without_newton, shape, weight):
    annealed, steady = (
        ss.denoise(picture(shape), weight, tol=1e-8, method=m) for m in ("auto", "pdhg")
    )
    assert not annealed.history.system_size.any() and annealed.nit < 0.8 * steady.nit


@pytest.mark.parametrize("tv", ["isotropic", "anisotropic"])
def test_annealing_alone_reaches_twelve_digits(without_newton, tv):
    image = picture((20, 24))
    result = ss.denoise(image, 0.1, tv=tv, tol=1e-12)
    assert Model(image, 0.1, tv=tv).gap(result.x, result.dual) <= 1.1e-12


def test_an_iteration_limit_never_ends_a_cycle_while_it_is_hot(without_newton):
    for max_iter in np.unique(np.geomspace(1, 700, 90).astype(int)).tolist():
        with pytest.warns(ss.ConvergenceWarning):
            annealed, steady = (
                ss.denoise(picture((48, 48)), 0.1, tol=1e-12, method=method, max_iter=max_iter)
                for method in ("auto", "pdhg")
            )
        assert annealed.nit == max_iter and annealed.gap < 3 * steady.gap


def test_short_solves_that_resume_each_other_converge():
    image, result = picture((96, 96)), None
    for _ in range(20):
        with pytest.warns(ss.ConvergenceWarning):
            result = ss.denoise(image, 1.0, tol=1e-9, max_iter=50, warm_start=result)
    assert result.gap < 1e-3


@pytest.mark.parametrize("tol", [1e-2, 1e-3])
def test_unfinished_flow_across_flat_regions_is_not_frozen(without_newton, tol):
    annealed, steady = (
        ss.denoise(picture((96, 96)), 3, tol=tol, method=m) for m in ("auto", "pdhg")
    )
    assert annealed.nit <= 1.3 * steady.nit


def test_a_dual_whose_components_are_not_contiguous_is_refused():
    tv = TotalVariation((8,), 1, np.array(0.1), (1.0,))
    with pytest.raises(ValueError, match="contiguous"):
        tv.project(np.zeros((1, 1, 16))[..., ::2])
