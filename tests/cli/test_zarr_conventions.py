"""Zarr as xarray and OME-Zarr write it, read back by xarray and an NGFF validator."""

import numpy as np
import ome_types
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
PACKED = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 270.0, "_FillValue": -32768}


def weather(version, encoding, dims=("time", "lat", "lon"), **attributes):
    values = np.random.default_rng(0).uniform(280, 290, (3, 8, 9)).round(2)
    values[0, 2:4, 3:6] = values[2] = np.nan
    coordinates = {dims[0]: np.arange(3).astype("M8[D]").astype("M8[ns]"), dims[2]: np.arange(9.0)}
    data = xr.Dataset({"t2m": (dims, values, {"units": "K", **attributes})}, coordinates)
    data.assign_attrs(title="air").to_zarr(
        "a.zarr", zarr_format=version, encoding={"t2m": encoding}
    )
    return load("a.zarr")


def load(name):
    return xr.open_zarr(name, chunks=None).load()


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("options", ["", "--dtype float32", "--scheduler threads"])
@pytest.mark.parametrize(
    "encoding",
    [PACKED, {}, {"_FillValue": -9999.0}, {"_FillValue": None, "missing_value": -1.0}],
)
def test_a_dataset_keeps_its_values(cli, version, options, encoding):
    given = weather(version, encoding)
    (record,) = cli(f"denoise a.zarr b.zarr -w 0 --json {options}").records
    assert (record["axes"], record["solves"]) == ("TYX", 2)
    found = load("b.zarr")
    xr.testing.assert_allclose(found, given, rtol=1e-7)
    assert (found.attrs, found.t2m.units) == (given.attrs, "K")


def test_the_weight_is_in_the_unit_of_the_values(cli):
    np.save("a.npy", weather(2, PACKED).t2m)
    cli("denoise a.zarr b.zarr -w 2")
    cli("denoise a.zarr b.zarr -w 1 --force")
    cli("denoise a.npy b.npy -w 1 --axes TYX")
    assert_allclose(load("b.zarr").t2m, np.load("b.npy"), atol=0.006)


def test_stale_attributes_are_dropped_and_named(cli, copy):
    weather(3, PACKED, valid_range=[0, 3000], actual_range=[280, 290])
    notes = copy("a.zarr", "b.zarr", "--dtype", "float32").err
    assert "valid_range" in notes and "actual_range" in notes
    assert "valid_range" not in load("b.zarr").t2m.attrs
    assert "coordinate time" in copy("a.zarr/t2m", "c.zarr").err
    cli("segment a.zarr d.zarr -w 1")
    labels = load("d.zarr").t2m
    assert_array_equal(np.unique(labels), [0, 1, np.nan])
    assert "units" not in labels.attrs


def test_a_dataset_of_two_variables_is_neither_guessed_at_nor_replaced(refused):
    given = weather(3, {})
    given.assign(wind=given.t2m).to_zarr("b.zarr")
    assert "(t2m, wind)" in refused("denoise b.zarr c.zarr -w 0")
    assert "would all be lost" in refused("denoise a.zarr b.zarr -w 0 --force")


@pytest.mark.parametrize("seed", range(12))
def test_axes_and_lengths_reach_an_ome_tiff(copy, seed):
    rng = np.random.default_rng(seed)
    metres = {"angstrom": 1e-10, "nanometer": 1e-9, "micrometer": 1e-6, "foot": 0.3048, "meter": 1}
    symbols = dict(zip(["Å", "nm", "µm", "ft", "m"], metres.values(), strict=True))
    names = [*(name for name in "tc" if rng.random() < 0.5), *rng.permutation([*"zyx"]).tolist()]
    units, steps = (
        {a: str(rng.choice([*metres])) for a in "zyx"},
        rng.uniform(1, 2, (2, len(names))),
    )
    own, shared = ([{"type": "scale", "scale": step}] for step in steps.tolist())
    axes = [{"name": a, "unit": units[a]} if a in units else {"name": a} for a in names]
    scales = {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": own}]}
    scales["coordinateTransformations"] = shared
    zarr.create_group("a.zarr", zarr_format=2, attributes={"multiscales": [scales]})
    shape = range(2, 2 + len(names))
    zarr.create_array("a.zarr/0", data=rng.random(shape), zarr_format=2)
    copy("a.zarr", "b.ome.tif")
    pixels = ome_types.from_tiff("b.ome.tif", validate=True).images[0].pixels
    for name, size, step in zip(names, shape, steps.prod(0), strict=True):
        assert getattr(pixels, f"size_{name}") == size
        if name in units:
            unit = symbols[getattr(pixels, f"physical_size_{name}_unit").value]
            length = getattr(pixels, f"physical_size_{name}") * unit
            assert_allclose(length, step * metres[units[name]])


def test_a_coordinate_tells_what_an_axis_is(cli):
    weather(3, {}, ("epoch", "j", "i"))
    assert cli("denoise a.zarr b.zarr -w 0 --json").records[0]["axes"] == "TYX"


@pytest.mark.parametrize(
    ("names", "axes"),
    [("time lat lon", "TYX"), ("time j i", "TYX"), ("member y x", "UYX"), ("a b d", "ZYX")],
)
def test_an_unknown_name_leaves_the_others_their_meaning(cli, names, axes):
    zarr.create_array("a.zarr", data=np.ones((2, 6, 7)), dimension_names=names.split())
    (record,) = cli("denoise a.zarr b.zarr -w 0 --json").records
    assert record["axes"] == axes
    assert ("'member'" in str(record["notes"])) == ("U" in axes)


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_has_types_units_and_two_transformations(cli, copy, version):
    open_ome_zarr = pytest.importorskip("ome_zarr_models").open_ome_zarr  # it needs Zarr 3.1
    axes = [{"name": "when", "type": "time"}, {"name": "stain", "type": "channel"}]
    units = {"axial": "micrometer", "v": "nanometer", "u": "angstrom"}
    axes += [{"name": name, "type": "space", "unit": unit} for name, unit in units.items()]
    level = [{"type": "scale", "scale": [1, 1, 0.2, 100, 1000]}]
    level += [{"type": "translation", "translation": [0, 0, 1, 2, 3]}]
    scales = {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": level}]}
    scales["coordinateTransformations"] = [{"type": "scale", "scale": [5, 1, 2, 1, 1]}]
    attributes = {"multiscales": [scales | {"version": "0.4"}]}
    names = {}
    if version == 3:
        attributes = {"ome": {"version": "0.5", "multiscales": [scales]}}
        names = {"dimension_names": [axis["name"] for axis in axes]}
    group = zarr.create_group("a.zarr", zarr_format=version, attributes=attributes)
    group.create_array("0", data=np.zeros((2, 2, 3, 6, 7), "uint8"), **names)
    (record,) = cli("denoise a.zarr b.zarr -w 0 --json").records
    assert (record["axes"], record["solves"]) == ("TCZYX", 2)
    assert_allclose(record["spacing"], [4, 1, 1])
    a, b = (open_ome_zarr(zarr.open_group(name, mode="r")) for name in ("a.zarr", "b.zarr"))
    assert b.attributes == a.attributes
    assert "OME-Zarr's description" in copy("a.zarr", "b.ome.tif").err
    cli("segment a.zarr c.zarr -w 1 --means 0 1")
    labels = open_ome_zarr(zarr.open_group("c.zarr", mode="r"))
    assert [axis.name for axis in labels.ome_attributes.multiscales[0].axes] == ["when", *units]
