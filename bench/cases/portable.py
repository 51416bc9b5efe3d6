"""The kernels with 16-byte vectors, which ARM machines get, beside those with AVX2."""

from __future__ import annotations

import os

from .. import turns
from ..report import Report, Skipped


def use_portable_kernels() -> None:
    os.environ["SEMISMOOTH_SIMD"] = "portable"
    from semismooth._core import runtime

    assert runtime.SIMD == "portable"


def run(report: Report) -> None:
    from semismooth._core import runtime

    if runtime.SIMD != "avx2":
        raise Skipped("this needs a processor with AVX2.")
    report.table(
        "Medians over turns of the portable kernels (other) and those with AVX2 (our). The target "
        "for denoising is a ratio of at most 2.2.",
        turns.compare(use_portable_kernels, r"denoise:|_large: (2048|256).*1e-4|ing 256"),
    )
