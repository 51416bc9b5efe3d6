"""Denoising of arrays that are larger than memory, with Dask."""

try:
    import dask.array  # noqa: F401
except ImportError as error:
    raise ImportError(
        'semismooth.distributed needs Dask: pip install "dask[array]" distributed zarr', name="dask"
    ) from error

from ._denoise import denoise

__all__ = ["denoise"]
