"""With weight 0 every kind of file comes back with its pixels and what describes them."""

import itertools
import struct
import zlib
from pathlib import Path

import imagecodecs
import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, ImageOps


def noise(shape, dtype="uint8"):
    rng, dtype = np.random.default_rng(0), np.dtype(dtype)
    if dtype.kind in "iu":
        info = np.iinfo(dtype)
        values = rng.integers(info.min, info.max, shape, dtype.newbyteorder("="), endpoint=True)
        values.flat[:2] = info.min, info.max
        return values.astype(dtype)
    return rng.random(shape) > 0.5 if dtype.kind == "b" else rng.normal(size=shape).astype(dtype)


def same(found, expected):
    assert (found.shape, found.dtype.name) == (expected.shape, expected.dtype.name)
    assert_array_equal(found, expected)


def read_png(path):
    return imagecodecs.png_decode(Path(path).read_bytes())


def pillow(path, mode=None):
    with Image.open(path) as image:
        upright = ImageOps.exif_transpose(image)
        return np.asarray(upright.convert(mode) if mode else upright)


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("samples", [(), (2,), (3,), (4,)])
def test_png(copy, dtype, samples):
    pixels = noise((9, 11, *samples), dtype)
    Path("a.png").write_bytes(imagecodecs.png_encode(pixels))
    assert copy("a.png", "b.png").err == ""
    same(read_png("b.png"), pixels)


def test_png_of_one_bit(copy):
    Image.fromarray(noise((9, 11), bool)).save("a.png")
    copy("a.png", "b.png")
    same(pillow("b.png"), noise((9, 11), bool))


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_palettes_are_expanded(copy, name):
    image = Image.fromarray(noise((9, 11, 3))).quantize(16)
    image.save(name, **({"transparency": 3} if name == "a.png" else {}))
    copy(name, "b.png")
    same(pillow("b.png"), pillow(name, "RGBA" if name == "a.png" else "RGB"))


@pytest.mark.parametrize(("a", "b"), list(itertools.product(["png", "jpg", "tif"], repeat=2)))
def test_resolution_and_profile_survive(cli, a, b):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(noise((9, 11, 3))).save(f"a.{a}", dpi=(300, 150), icc_profile=profile)
    (record,) = cli(f"denoise a.{a} b.{b} -w 0.1 --json").records
    assert_allclose(record["spacing"], [2, 1], rtol=1e-3)
    with Image.open(f"b.{b}") as image:
        assert_allclose(np.array(image.info["dpi"], float), (300, 150), rtol=1e-3)
        assert image.info["icc_profile"] == profile


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_rotation(copy, suffix, orientation):
    exif = Image.Exif()
    exif[0x0112], exif[0x010F] = orientation, "maker"
    Image.fromarray(noise((8, 16, 3))).save(f"a.{suffix}", exif=exif)
    copy(f"a.{suffix}", "b.png")
    same(read_png("b.png"), pillow(f"a.{suffix}"))
    same(pillow("b.png"), pillow(f"a.{suffix}"))
    if suffix != "tif":
        with Image.open("b.png") as image:
            assert image.getexif()[0x010F] == "maker"


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_jpeg(cli, copy, mode):
    Image.fromarray(noise((16, 24, 3))).convert(mode).save("a.jpg")
    copy("a.jpg", "b.jpg")
    copy("a.jpg", "b.tif")
    same(pillow("b.jpg"), pillow("a.jpg"))
    same(pillow("b.tif"), pillow("a.jpg"))
    assert "lossy" in cli("denoise a.jpg c.jpg -w 0.01 --quality 100").err
    assert np.abs(pillow("c.jpg").astype(int) - pillow("a.jpg")).max() < 15


GREY, RGB = {"photometric": "minisblack"}, {"photometric": "rgb"}
TIFFS = {
    "stack of three": ((3, 9, 11), "uint16", GREY),
    "stack three wide": ((9, 11, 3), "uint8", GREY),
    "bare stack": ((4, 9, 11), "int16", GREY | {"metadata": None}),
    "planar colour": ((3, 9, 11), "uint16", RGB | {"planarconfig": "separate"}),
    "colour stack": ((2, 9, 11, 3), "uint8", RGB),
    "alpha": ((9, 11, 4), "uint16", RGB | {"extrasamples": ["unassalpha"]}),
    "premultiplied": ((9, 11, 4), "uint8", RGB | {"extrasamples": ["assocalpha"]}),
    "bands": ((9, 11, 5), "float32", GREY | {"planarconfig": "contig"}),
    "white is zero": ((9, 11), "uint8", {"photometric": "miniswhite"}),
    "white is zero in floats": ((9, 11), "float32", {"photometric": "miniswhite"}),
    "fax": ((9, 11), "bool", {"photometric": "miniswhite", "compression": "packbits"}),
    "cmyk": ((9, 11, 4), "uint8", {"photometric": "separated"}),
    "big": ((9, 11), "float64", {"bigtiff": True}),
    "big-endian": ((9, 11), "uint16", {"byteorder": ">"}),
    "tiled": ((2, 40, 50), "uint16", {"tile": (16, 32), "compression": "zstd"}),
    "lzw": ((9, 11), "uint16", {"compression": "lzw", "predictor": True}),
    "float predictor": ((9, 11), "float32", {"compression": "zlib", "predictor": True}),
    "trailing axis of one": ((9, 11, 1), "uint8", {}),
    "half": ((9, 11), "float16", {}),
    "wide": ((9, 11), "uint32", {}),
    "four axes": ((2, 5, 9, 11), "uint8", GREY),
    "hyperstack": ((2, 4, 3, 9, 11), "uint16", {"imagej": True, "metadata": {"axes": "TZCYX"}}),
    "ome": ((3, 2, 9, 11), "uint16", GREY | {"ome": True, "metadata": {"axes": "CZYX"}}),
}


@pytest.mark.parametrize("kind", TIFFS)
def test_tiff(copy, kind):
    shape, dtype, options = TIFFS[kind]
    tifffile.imwrite("a.tif", noise(shape, dtype), **options)
    copy("a.tif", "b.tif")
    same(tifffile.imread("b.tif"), noise(shape, dtype))
    with tifffile.TiffFile("a.tif") as a, tifffile.TiffFile("b.tif") as b:
        assert (b.is_bigtiff, b.is_imagej, b.is_ome) == (a.is_bigtiff, a.is_imagej, a.is_ome)
        for name in ("photometric", "compression", "extrasamples", "shape", "tile", "predictor"):
            assert getattr(b.pages[0], name) == getattr(a.pages[0], name), name


def test_jpeg_in_tiff_is_not_compressed_again(copy):
    tifffile.imwrite("a.tif", noise((32, 32, 3)), compression="jpeg")
    copy("a.tif", "b.tif")
    same(tifffile.imread("b.tif"), tifffile.imread("a.tif"))


def test_white_is_zero_looks_the_same_as_png(copy):
    tifffile.imwrite("a.tif", noise((9, 11)), photometric="miniswhite")
    copy("a.tif", "b.png")
    same(read_png("b.png"), 255 - noise((9, 11)))


def test_premultiplied_alpha_is_divided_out_for_png(copy):
    pixels = np.full((5, 5, 4), (10, 20, 0, 51), np.uint8)
    tifffile.imwrite("a.tif", pixels, photometric="rgb", extrasamples=["assocalpha"])
    copy("a.tif", "b.png")
    assert_array_equal(read_png("b.png")[0, 0], (50, 100, 0, 51))


def test_false_colours_of_imagej_stay_a_lookup_table(copy):
    table = noise((3, 256), "uint16")
    tifffile.imwrite("a.tif", noise((9, 11)), imagej=True, colormap=table)
    copy("a.tif", "b.tif")
    with tifffile.TiffFile("b.tif") as file:
        same(file.asarray(), noise((9, 11)))
        same(file.pages[0].colormap, table)


def test_pages_saved_one_by_one_are_a_stack(copy):
    for page in noise((3, 9, 11)):
        tifffile.imwrite("a.tif", page, append=True)
    copy("a.tif", "b.tif")
    same(tifffile.imread("b.tif"), noise((3, 9, 11)))


def test_unlike_images_in_one_tiff_need_a_choice(copy, refused):
    for shape in ((9, 11), (5, 6)):
        tifffile.imwrite("a.tif", noise(shape), append=True)
    assert "--series" in refused("denoise a.tif b.tif -w 0")
    copy("a.tif", "b.tif", "--series", 1)
    same(tifffile.imread("b.tif"), noise((5, 6)))


def test_geotiff_tags_survive(copy):
    tags = [(33550, "d", 3, (30.0, 30.0, 0.0)), (34737, "s", 0, "WGS 84|")]
    tifffile.imwrite(
        "a.tif", noise((9, 11)), extratags=tags, description="scène".encode(), metadata=None
    )
    copy("a.tif", "b.tif")
    with tifffile.TiffFile("b.tif") as file:
        page = file.pages[0]
        assert (page.tags[33550].value, page.tags[34737].value) == ((30, 30, 0), "WGS 84|")
        assert page.description == "scène"


@pytest.mark.parametrize("dtype", ["uint16", "float64"])
@pytest.mark.parametrize("route", ["b.tif", "b.ome.tif", "b.zarr", "b.nii"])
def test_slice_spacing_survives(cli, copy, route, dtype):
    metadata = {"axes": "ZYX", "spacing": 1.5, "unit": "micron"}
    pixels = noise((4, 9, 11), "uint16")
    tifffile.imwrite("a.tif", pixels, imagej=True, resolution=(2, 4), metadata=metadata)
    copy("a.tif", route, "--dtype", dtype, "--preserve-range")
    copy(route, "c.tif")
    copy("c.tif", "d.nii.gz")
    image = sitk.ReadImage("d.nii.gz")
    assert_allclose(image.GetSpacing(), (0.5e-3, 0.25e-3, 1.5e-3), rtol=1e-6)
    assert_array_equal(sitk.GetArrayFromImage(image), pixels)


OBLIQUE = np.array([[0, -0.6, 2.4, 10], [-2, 0, 0, 20], [0, 0.8, 1.8, -30], [0, 0, 0, 1]])


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
@pytest.mark.parametrize("dtype", ["uint8", "int16", ">i2", "int32", "float32", "float64"])
@pytest.mark.parametrize("slope", [(1, 0), (0.37, -1024)])
def test_nifti(copy, kind, dtype, slope):
    header = kind.header_class(endianness=">" if dtype[0] == ">" else "<")
    image = kind(noise((5, 6, 7, 2), dtype), OBLIQUE, header, dtype=dtype)
    image.header.set_slope_inter(*slope)
    image.header["descrip"], image.header["pixdim"][4] = b"a scan", 2.5
    image.header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"kept"))
    nib.save(image, "a.nii.gz")
    copy("a.nii.gz", "b.nii")
    a, b = nib.load("a.nii.gz"), nib.load("b.nii")
    same(b.dataobj.get_unscaled(), a.dataobj.get_unscaled())
    assert (b.dataobj.slope, b.dataobj.inter) == (a.dataobj.slope, a.dataobj.inter)
    assert b.header == a.header and b.header.extensions == a.header.extensions


def test_scaled_nifti_gives_its_values_to_other_formats(copy):
    image = nib.Nifti1Image(noise((5, 6, 7), "int16"), OBLIQUE)
    image.header.set_slope_inter(0.5, -1024)
    nib.save(image, "a.nii")
    assert "spacing" in copy("a.nii", "b.npy").err
    assert_array_equal(np.load("b.npy"), nib.load("a.nii").get_fdata())
    copy("a.nii", "b.zarr")
    copy("b.zarr", "c.nii")
    assert_allclose(nib.load("c.nii").affine, OBLIQUE, atol=1e-6)
    assert_array_equal(nib.load("c.nii").get_fdata(), nib.load("a.nii").get_fdata())


@pytest.mark.parametrize("dtype", ["bool", "int8", ">u2", "int64", "uint64", "float16", ">f8"])
@pytest.mark.parametrize("shape", [(7,), (1, 1, 2), (5, 6), (2, 3, 5, 6)])
def test_npy(copy, dtype, shape):
    np.save("a.npy", np.asfortranarray(noise(shape, dtype)))
    copy("a.npy", "b.npy")
    same(np.load("b.npy"), noise(shape, dtype))


@pytest.mark.parametrize("suffix", ["tif", "nii", "zarr"])
@pytest.mark.parametrize("shape", [(5, 6), (5, 6, 1), (5, 6, 7), (8, 9, 3)])
def test_arrays_keep_their_order_through_other_formats(copy, suffix, shape):
    np.save("a.npy", noise(shape))
    copy("a.npy", f"b.{suffix}")
    copy(f"b.{suffix}", "c.npy")
    same(np.load("c.npy"), noise(shape))


@pytest.mark.parametrize("version", [2, 3])
def test_zarr(copy, version):
    pixels = noise((5, 6, 7), "uint16")
    zarr.create_array(
        "a.zarr", data=pixels, chunks=(2, 3, 7), zarr_format=version, attributes={"k": 1}
    )
    copy("a.zarr", "b.zarr")
    back = zarr.open_array("b.zarr")
    same(back[...], pixels)
    assert (back.chunks, back.attrs["k"], back.metadata.zarr_format) == ((2, 3, 7), 1, version)


@pytest.mark.parametrize("scheduler", [(), ("--scheduler", "threads")])
@pytest.mark.parametrize(
    "options",
    [
        {"zarr_format": 2, "fill_value": None, "compressors": {"id": "zlib", "level": 3}},
        {"zarr_format": 2, "fill_value": -999, "compressors": None},
        {"shards": (4, 6), "fill_value": 7, "compressors": zarr.codecs.GzipCodec()},
    ],
)
def test_zarr_keeps_its_fill_value_shards_and_compression(copy, options, scheduler):
    pixels = noise((9, 11), "int16")
    pixels[:4] = 0
    source = zarr.create_array("a.zarr", shape=(9, 11), dtype="int16", chunks=(2, 3), **options)
    source[...] = pixels  # up to Zarr 3.1.1 at least, data= garbles the shards
    copy("a.zarr", "b.zarr", *scheduler)
    back = zarr.open_array("b.zarr")
    same(back[...], pixels)
    for name in ("fill_value", "chunks", "shards", "compressors"):
        assert getattr(back, name) == getattr(source, name)
    copy("a.zarr", "c.zarr", "--dtype", "float32", "--preserve-range", *scheduler)
    assert_array_equal(zarr.open_array("c.zarr")[...], pixels)


@pytest.mark.parametrize(("dtype", "top"), [("int16", 32767), ("uint16", 65535)])
def test_a_scan_is_not_rescaled_in_silence(copy, dtype, top):
    pixels = noise((4, 5, 6), dtype)
    nib.Nifti1Image(pixels, np.eye(4)).to_filename("a.nii")
    assert f"divided by {top}" in copy("a.nii", "b.nii", "--dtype", "float64").err
    assert_allclose(nib.load("b.nii").get_fdata() * top, pixels)
    assert not copy("a.nii", "c.nii", "--dtype", "float32", "--preserve-range").err
    assert_array_equal(nib.load("c.nii").get_fdata(), pixels)


def test_ome_zarr(cli):
    def level(path, scale):
        return {"path": path, "coordinateTransformations": [{"type": "scale", "scale": scale}]}

    axes = [{"name": "t"}, *({"name": name, "unit": "micrometer"} for name in "zyx")]
    scales = {"axes": axes, "datasets": [level("0", [1, 3, 1, 1]), level("1", [1, 3, 2, 2])]}
    zarr.create_group("a.zarr", zarr_format=2, attributes={"multiscales": [scales]})
    pixels = noise((2, 3, 8, 8))
    zarr.create_array("a.zarr/0", data=pixels, zarr_format=2)
    zarr.create_array("a.zarr/1", data=pixels[..., ::2, ::2], zarr_format=2)
    (record,) = cli("denoise a.zarr b.zarr -w 0 --json").records
    assert (record["solves"], record["spacing"]) == (2, [3, 1, 1])
    back = zarr.open_group("b.zarr")
    same(back["0"][...], pixels)
    assert back.attrs["multiscales"] == [{"axes": axes, "datasets": scales["datasets"][:1]}]


@pytest.mark.parametrize("suffix", ["PNG", "JPEG", "TIFF", "NII.GZ", "NPY", "ZARR"])
def test_upper_case_spaces_and_accents(copy, suffix):
    Path("été 1").mkdir()
    pixels = np.full((8, 8), 77, np.uint8)
    np.save("a.npy", pixels)
    copy("a.npy", f"été 1/ça [v2].{suffix}")
    assert [path.name for path in Path("été 1").iterdir()] == [f"ça [v2].{suffix}"]
    copy(f"été 1/ça [v2].{suffix}", "b.npy")
    same(np.load("b.npy"), pixels)


def test_the_content_decides_the_format_of_an_input(copy):
    Image.fromarray(noise((9, 11))).save("a.jpg", "PNG")
    copy("a.jpg", "b.png")
    same(read_png("b.png"), noise((9, 11)))


def test_a_huge_image_is_refused_from_its_header(refused):
    def chunk(name, body):
        return (
            struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        )

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 100_000, 100_000, 8, 0, 0, 0, 0))
    Path("a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + header + chunk(b"IEND", b""))
    assert "10 GB, over the limit of 2 GB; raise --max-size" in refused("denoise a.png b.png -w 0")


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "nii.gz", "npy", "zarr"])
def test_the_limit_on_size_is_adjustable(copy, refused, suffix):
    np.save("pixels.npy", noise((40, 50)))
    copy("pixels.npy", f"a.{suffix}")
    assert "--max-size" in refused(f"denoise a.{suffix} b.npy -w 0 --max-size 1.9kB")
    copy(f"a.{suffix}", "b.npy", "--max-size", "2kB")


def write_stack(name, **options):
    tifffile.imwrite(name, noise((5, 8, 8)), **options)


WRITERS = {
    "a.png": lambda name: Image.fromarray(noise((16, 16))).save(name),
    "a.jpg": lambda name: Image.fromarray(noise((16, 16))).save(name),
    "a.npy": lambda name: np.save(name, noise((16, 16))),
    "a.nii": lambda name: nib.save(nib.Nifti1Image(noise((8, 8, 8)), None), name),
    "a.nii.gz": lambda name: nib.save(nib.Nifti1Image(noise((8, 8, 8)), None), name),
    "bare.tif": lambda name: write_stack(name, metadata=None),
    "shaped.tif": write_stack,
    "packed.tif": lambda name: write_stack(name, compression="zlib", metadata=None),
    "imagej.tif": lambda name: write_stack(name, imagej=True),
    "a.ome.tif": lambda name: write_stack(name, metadata={"axes": "ZYX"}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused_unless_all_its_pixels_are_there(copy, capsys, name):
    from semismooth.cli import main

    WRITERS[name](name)
    whole = Path(name).read_bytes()
    copy(name, "whole.npy")
    for length in np.linspace(0, len(whole) - 1, 25).astype(int):
        Path(name).write_bytes(whole[:length])
        if main(["denoise", name, "b.npy", "-w", "0", "-q"]) == 0:
            same(np.load("b.npy"), np.load("whole.npy"))
            Path("b.npy").unlink()
        else:
            error = capsys.readouterr().err
            assert error.startswith(f"semismooth: error: cannot read {name}: ")
            assert error.count("\n") == 1
        assert {path.name for path in Path().iterdir()} == {name, "whole.npy"}
