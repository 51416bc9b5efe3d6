"""The kernels that machines without AVX2 get pass the same tests."""

import os
import subprocess
import sys
from pathlib import Path

KERNEL_TESTS = [
    "imaging/engine/test_kernels.py",
    "l1/test_tall.py",
    "linalg/test_multifrontal.py",
    "operators/test_products.py",
]
SCRIPT = """
import sys, pytest
from semismooth._core import runtime
assert runtime.SIMD == "portable"
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", *sys.argv[1:]]))
"""


def test_the_portable_kernels():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *KERNEL_TESTS],
        cwd=Path(__file__).parent,
        env=os.environ | {"SEMISMOOTH_SIMD": "portable"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
