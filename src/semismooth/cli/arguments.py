"""The command's arguments. This module loads no NumPy, so that --help is quick."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

_EPILOG = """\
Defaults are in parentheses.
Files: PNG, JPEG, TIFF, NIfTI, .npy and Zarr.
Exit codes: 0 solved to the tolerance; 1 error; 2 bad usage;
3 tolerance not met (the best iterate is written)."""
_DTYPES = ("uint8", "uint16", "int16", "int32", "float32", "float64")
_WEIGHT = "how much to regularise; integer images count from 0 to 1, and 0.1 suits a noisy photo"


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="semismooth",
        description="Restore, segment and register images, to a stated accuracy.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    parser.set_defaults(scheduler=None, format=None, plot=None, threads=None)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_own in (
        ("denoise", "remove noise by total variation", _denoise),
        ("deblur", "undo a known blur", _deblur),
        ("inpaint", "fill in missing pixels", _inpaint),
        ("segment", "split into two regions", _segment),
        ("register", "deform one image to match another", _register),
        ("warp", "apply a saved displacement field", _warp),
    ):
        command = commands.add_parser(
            name, help=summary, description=f"{summary.capitalize()}.", epilog=_EPILOG
        )
        # Else argparse takes -inf and -1e3 for options.
        command._negative_number_matcher = re.compile(r"-(\.?\d|inf)")
        add_own(command)
        _shared(command, solves=add_own is not _warp)
    args = parser.parse_args(argv)
    if getattr(args, "scratch", None) and args.scheduler is None:
        commands.choices[args.command].error("--scratch is used only with --scheduler")
    return args


def _restoration(
    parser: argparse.ArgumentParser, weight: str, default: float | None = None
) -> Callable[..., Any]:
    """Add what the four total-variation commands share; return the way to add more."""
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="IN", help="image files, or folders of them")
    add("output", metavar="OUT", help="a file, or a folder for several")
    add(
        "-w",
        "--weight",
        default=default,
        type=_weight,
        help=f"{weight}; or an image of weights",
    )
    add("--tv", choices=("isotropic", "anisotropic"), help="the norm of the gradient (isotropic)")
    add(
        "--separate",
        type=_letters,
        default="",
        metavar="AXES",
        help="solve on its own each slice (Z), channel (C) or both (ZC)",
    )
    add(
        "--format", metavar="EXT", help="the format of the files in an output folder (as the input)"
    )
    return add


def _nan_policy(add: Callable[..., Any]) -> None:
    add("--nan-policy", choices=("raise", "omit"), help="NaN is missing, or an error (omit)")


def _denoise(parser: argparse.ArgumentParser) -> None:
    add = _restoration(parser, f"{_WEIGHT} (the one of least expected error); or 'auto'")
    add("--sigma", type=_number, help="the noise level for the choice of a weight (estimated)")
    add(
        "--fidelity",
        choices=("l2", "l1", "poisson"),
        help="l1 suits salt-and-pepper noise, and poisson counts (l2)",
    )
    _nan_policy(add)
    add = parser.add_argument_group("data larger than memory").add_argument
    add(
        "--scheduler",
        metavar="WHERE",
        help="solve in blocks with Dask: 'threads', 'processes', or the address of a scheduler",
    )
    add("--scratch", type=Path, metavar="FOLDER", help="where the blocks are kept between rounds")


def _deblur(parser: argparse.ArgumentParser) -> None:
    add = _restoration(parser, "how much to regularise (the one of least expected error)")
    add(
        "--psf",
        required=True,
        help="the blur: an image, a table of numbers (.txt, .csv), gaussian:SIGMA[,SIGMA...] or "
        "motion:LENGTH[,DEGREES], in pixels; it is scaled to sum to 1",
    )
    add(
        "--prepare-psf",
        action="store_true",
        help="the PSF is the image of a bead: take off its background, centre it and crop it",
    )
    add(
        "--border",
        choices=("reflect", "open"),
        help="open if the scene goes on outside the frame, as in a photograph (reflect)",
    )
    add("--fidelity", choices=("l2", "poisson"), help="poisson suits counts of photons (l2)")
    add("--background", type=float, metavar="B", help="what the detector adds to each pixel (0)")
    add("--saturation", type=float, metavar="N", help="leave out pixels that store N or more")
    add("--sigma", type=_number, help="the noise level for the choice of a weight (estimated)")
    _nan_policy(add)
    add("--penalty", choices=("tv", "l1"), help="l1 suits point sources on black (tv)")
    add("--bounds", nargs=2, type=float, metavar=("LOW", "HIGH"), help="limits on the values")


def _inpaint(parser: argparse.ArgumentParser) -> None:
    add = _restoration(parser, "how much to smooth the known pixels (0: not at all)", 0.0)
    add("--mask", type=Path, help="an image that is not zero where data is missing, as NaN is")


def _segment(parser: argparse.ArgumentParser) -> None:
    add = _restoration(parser, "the cost of a unit of boundary (from the contrast and the noise)")
    _nan_policy(add)
    add("--means", nargs=2, type=float, metavar=("OUT", "IN"), help="the two greys (estimated)")
    add("--relaxed", action="store_true", help="write the solution in [0, 1], and not its labels")


def _register(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("reference", type=Path, metavar="REFERENCE", help="the image that stays")
    add("moving", type=Path, metavar="MOVING", help="the image that is deformed, or a series")
    add("output", metavar="OUT", help="MOVING, warped onto the grid of REFERENCE")
    add("--field", type=Path, metavar="FILE", help="save the displacement (NIfTI for ITK, or .npy)")
    add("--jacobian", type=Path, metavar="FILE", help="save the change of volume at each pixel")
    add("--alpha", type=_number, help="larger is smoother (chosen from the images)")
    volume = parser.add_mutually_exclusive_group().add_argument
    volume("--preserve-volume", action="store_true", help="keep the volume of every cell")
    volume("--volume-mask", type=Path, metavar="FILE", help="keep it where this image is not zero")
    add(
        "--regularizer",
        choices=("diffusion", "elastic", "curvature"),
        help="curvature is slower, and more accurate for smooth motion (diffusion)",
    )
    add(
        "--distance",
        choices=("auto", "ssd", "lncc", "mi", "ngf"),
        help="how to compare the images (auto; with --alpha, ssd)",
    )
    add(
        "--transform",
        choices=("deformable", "affine", "rigid", "translation"),
        help="the kind of map to find (deformable)",
    )
    add(
        "--initial",
        type=Path,
        metavar="FILE",
        help="start here, not from the headers: a homogeneous matrix in pixels (.txt, .csv, "
        ".npy), ITK's .mat, or the affine part of a field",
    )
    add("--ignore", type=Path, metavar="FILE", help="leave out the pixels of REFERENCE it marks")
    add("--ignore-moving", type=Path, metavar="FILE", help="likewise for MOVING")
    _nan_policy(add)
    add(
        "--prealign",
        choices=("affine", "rigid", "none"),
        default="affine",
        help="start from the best map of this kind (affine)",
    )
    add("--levels", type=_count(1), metavar="N", help="the most resolutions to go through (all)")
    add("--order", type=int, choices=(0, 1, 3), default=1, help="nearest, linear or cubic OUT (1)")
    _outside_option(add, "MOVING")


def _warp(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("moving", type=Path, metavar="IN", help="an image, a label map or a series")
    add("displacement", type=Path, metavar="FIELD", help="from register --field, ITK or ANTs")
    add("output", metavar="OUT", help="IN, warped onto the grid of FIELD")
    add("--affine", type=Path, metavar="FILE", help="the .mat that ANTs wrote beside its Warp")
    add("--order", type=int, choices=(0, 1, 3), help="nearest, linear or cubic (1; for labels, 0)")
    _outside_option(add, "IN")


def _outside_option(add: Callable[..., Any], image: str) -> None:
    add(
        "--outside",
        type=_outside,
        default=0.0,
        metavar="VALUE",
        help=f"what OUT holds beyond {image}: 'edge', or a value; an integer's white is 1 (0)",
    )


def _shared(parser: argparse.ArgumentParser, *, solves: bool) -> None:
    add = parser.add_argument_group("reading").add_argument
    add("--axes", type=_axes, help="a letter an axis, such as ZYX, YXC or TYX (from the file)")
    add("--preserve-range", action="store_true", help="take integers as they are, not from 0 to 1")
    add("--series", type=_count(0), metavar="N", help="which image of a TIFF that holds several")
    add("--max-size", type=_size, default=2e9, metavar="SIZE", help="limit on decoded size (2GB)")
    if solves:
        _solving(parser)
    add = parser.add_argument_group("writing").add_argument
    add("-f", "--force", action="store_true", help="replace files that exist")
    add("--dtype", choices=_DTYPES, help="the type of the output (as the input)")
    add("--quality", type=_count(1, 100), default=95, metavar="N", help="of a JPEG (95)")
    add("--json", action="store_true", help="print a line of JSON for each input")
    add("-q", "--quiet", action="store_true", help="no progress bar and no summary")
    add("--debug", action="store_true", help="show tracebacks and the libraries' warnings")


def _solving(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("solving").add_argument
    add("--tol", type=_number, help="the accuracy to reach (that of the Python function)")
    add("--method", help="one of the Python function's methods (its default)")
    add("--max-iter", type=_count(0), metavar="N", help="limit on the iterations of each solve")
    add("--max-time", type=_number, metavar="SECONDS", help="limit on the time of each solve")
    add("--threads", type=_count(1), metavar="N", help="how many cores to use (all)")
    add(
        "--spacing",
        type=_spacing,
        metavar="A,B[,C]",
        help="pixel sizes in array order (the file's)",
    )
    add("--plot", type=Path, metavar="FILE", help="save a figure of the solve (.png, .pdf, .svg)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"semismooth {version('semismooth')}")
        parser.exit()


def _number(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number of 0 or more, such as 0.1, not {text!r}")


def _weight(text: str) -> float | str | Path:
    if text == "auto":
        return text
    try:
        return _number(text)
    except argparse.ArgumentTypeError:
        if text and Path(text).exists():
            return Path(text)
        if Path(text).suffix[1:].isalpha():
            raise argparse.ArgumentTypeError(f"there is no file {text}") from None
        raise


def _outside(text: str) -> float | str:
    try:
        return text if text == "edge" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or 'edge', not {text!r}") from None


def _count(least: int, most: float = math.inf) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if text.isdecimal() and least <= int(text) <= most:
            return int(text)
        limits = f"of {least} or more" if most == math.inf else f"from {least} to {most}"
        raise argparse.ArgumentTypeError(f"expected a whole number {limits}, not {text!r}")

    return convert


def _size(text: str) -> float:
    if text.lower() in ("none", "inf"):
        return math.inf
    match = re.fullmatch(r"(\d+\.?\d*(?:e\d+)?) *(?:([kmgt])(i?))?b?", text.lower())
    if match is None:
        raise argparse.ArgumentTypeError(f"expected a size such as 500MB or 8GB, not {text!r}")
    number, prefix, binary = match.groups()
    return float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " ")


def _spacing(text: str) -> tuple[float, ...]:
    steps = tuple(_number(part) for part in re.split("[,x]", text))
    if min(steps) == 0:
        raise argparse.ArgumentTypeError("each pixel size must be positive")
    return steps


def _letters(text: str) -> str:
    if not re.fullmatch("[XYZCT]*", text.upper()) or len(set(text.upper())) < len(text):
        raise argparse.ArgumentTypeError(f"expected some of X, Y, Z, C and T, not {text!r}")
    return text.upper()


def _axes(text: str) -> str:
    if not set(_letters(text)) & set("XYZ"):
        raise argparse.ArgumentTypeError("at least one axis must be X, Y or Z")
    return text.upper()
