"""What version 0.1.0 pickled still loads whole, and works."""

import dataclasses
import gzip
import inspect
import pickle
import subprocess
import sys
import typing

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from sklearn.base import clone

import semismooth as ss
from tests.released.make_pickles import FIXTURE, observe, solves

pytest.importorskip("numpy._core", reason="NumPy 1.26.0 cannot load what NumPy 2 pickled")
INPUTS, KEPT, DASK = pickle.loads(gzip.decompress(FIXTURE.read_bytes()))
if dask.__version__ != DASK:  # a Dask graph loads only in the version that pickled it
    del KEPT["distributed"]
COMPUTED = ("warp", "map_points", "inverse", "predict")


def load(name):
    return pickle.loads(KEPT[name][0])


@pytest.mark.parametrize("name", KEPT)
def test_it_holds_what_it_held_and_pickles_again(name):
    for value in (load(name), pickle.loads(pickle.dumps(load(name)))):
        seen = observe(value, INPUTS)  # this reads the fields added since, too
        for key, expected in KEPT[name][1].items():
            if key in COMPUTED:
                assert_allclose(seen[key], expected, atol=1e-9, err_msg=key)
            else:
                assert_equal(seen[key], expected, err_msg=key)
        assert type(value).__name__ in repr(value)
        if dataclasses.is_dataclass(value):
            assert type(dataclasses.replace(value)) is type(value)


def test_they_load_before_anything_is_imported():
    script = (
        "import gzip, pickle, sys\n"
        "kept = pickle.load(gzip.open(sys.argv[1]))[1]\n"
        "for name in sys.argv[2:]: pickle.loads(kept[name][0])"
    )
    subprocess.run([sys.executable, "-c", script, FIXTURE, *KEPT], check=True)


@pytest.mark.parametrize("name", [name for name in solves(**INPUTS) if name in KEPT])
def test_a_result_is_a_warm_start(name):
    assert solves(**INPUTS)[name](warm_start=load(name)).success


@pytest.mark.parametrize("name", [name for name in KEPT if name[0].isupper()])
def test_an_estimator_is_cloned_and_fitted_again(name):
    model, X, y = load(name), INPUTS["X"], INPUTS["y"]
    y = y > 0 if hasattr(model, "classes_") else y
    for again in (clone(model), model):
        assert_allclose(again.fit(X, y).coef_, KEPT[name][1]["coef_"], atol=1e-6)


def test_a_registration_and_its_inverse_cancel():
    points = np.array([[3.0, 4.0], [7.5, 2.25]])
    there = load("register").map_points(points)
    assert_allclose(load("register_inverse").map_points(there), points, atol=1e-8)


def test_public_classes_pickle_under_their_public_names():
    packages = [ss, *(v for n in dir(ss) if inspect.ismodule(v := getattr(ss, n)))]
    for package in packages:
        for name in package.__all__:
            if inspect.isclass(cls := getattr(package, name)):
                assert pickle.dumps(cls, 0).startswith(f"c{package.__name__}\n{name}\n".encode())
                if dataclasses.is_dataclass(cls):
                    assert typing.get_type_hints(cls)
