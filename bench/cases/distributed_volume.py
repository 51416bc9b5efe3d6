"""A Zarr volume larger than the memory of the workers that denoise it."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import dask.array as da
import distributed
import numpy as np
import zarr

import semismooth as ss

from ..measure import memory
from ..report import Report
from .distributed import slab

SIDE = 800
CHUNK = 100


def run(report: Report, side: int = SIDE) -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "noisy.zarr"), Path(folder, "denoised.zarr")
        volume = zarr.create_array(
            source, shape=(side,) * 3, chunks=(CHUNK, 200, 200), dtype=np.float32, compressors=None
        )
        for start in range(0, side, CHUNK):
            volume[start : start + CHUNK] = slab(start, min(start + CHUNK, side), side)
        cluster = distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="1GB",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        )
        with cluster, distributed.Client(cluster) as client:
            workers = set(client.nthreads())
            result = ss.distributed.denoise(da.from_zarr(source), 0.1, tol=1e-4, scratch=folder)
            start = time.perf_counter()
            result.x.to_zarr(target)
            saving = time.perf_counter() - start
            peaks = client.run(memory)
    assert result.success
    report.table(
        f"A {side}x{side}x{side} float32 Zarr volume, weight 0.1, to a gap of 1e-4, on a "
        "LocalCluster of two one-thread workers limited to 1 GB each. The iterates are on disk.",
        [
            {
                "volume (GB)": volume.nbytes / 1e9,
                "gap": result.gap,
                "sweeps": result.nit,
                "rounds": len(result.history),
                "solve (s)": result.elapsed,
                "saving x (s)": saving,
                "ns per voxel, sweep and worker": 2e9 * result.elapsed / volume.size / result.nit,
                "peak of a worker (GB)": max(peaks.values()) / 1e9,
                "target (GB)": 1.0,
                "workers restarted": len(set(peaks) - workers),
            }
        ],
    )
