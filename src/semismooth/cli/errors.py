"""Failures as the user sees them: one line each."""

from __future__ import annotations

_REQUIREMENTS = {
    ("PIL", "imagecodecs", "matplotlib", "nibabel", "tifffile", "tqdm"): (
        "pip install pillow imagecodecs matplotlib nibabel tifffile tqdm"
    ),
    ("dask", "distributed", "zarr"): 'pip install "dask[array]" distributed zarr',
}
"""Optional modules, and the line that installs the whole of their extra."""


class Refusal(Exception):
    """The job cannot be done. The message names the cause and, where there is one, the cure."""


def describe(error: BaseException) -> str:
    """The cause of `error` in one line."""
    text = str(error) or type(error).__name__
    if isinstance(error, ImportError):
        package = (error.name or "").partition(".")[0]
        for packages, line in _REQUIREMENTS.items():
            if package in packages:
                text = f"this needs {package}: {line}"
    elif isinstance(error, OSError) and error.strerror:
        text = error.strerror + (f": {error.filename}" if error.filename else "")
    elif isinstance(error, MemoryError) and not str(error):
        text = "out of memory"
    return " ".join(text.split())
