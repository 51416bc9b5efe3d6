#!/usr/bin/env bash
# Build a Linux wheel for PYTHON, repair it, and test it in a clean environment.
# Only a wheel that passes reaches dist/. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/system.sh
install_suitesparse
unset PYTHONPATH

work=$PWD/build/wheel
rm -rf "$work"
"$python" -m venv "$work/tools"
"$python" -m venv "$work/clean"

(
  PATH="$work/tools/bin:$PATH"
  pip install --quiet --no-compile build "auditwheel>=6.8" patchelf
  python -m build --wheel --outdir "$work/built"
  auditwheel repair --wheel-dir "$work/repaired" "$work"/built/*.whl
)
wheel=$(echo "$work"/repaired/*.whl)

PATH="$work/clean/bin:$PATH"
pip install --quiet --no-compile "$wheel"
python -I scripts/smoke.py

# The wheel has its own copy of OpenMP, and CHOLMOD brings the system's. So these are the tests
# of threads, of fork and of the factorisations.
pip install --quiet --no-compile "$wheel[cholmod]" pytest hypothesis
REQUIRE_CHOLMOD=1 OMP_WAIT_POLICY=passive pytest -q "$@" \
  tests/test_import.py tests/test_processes.py tests/test_threads.py tests/linalg

mkdir -p dist
cp "$wheel" dist/
echo "dist/${wheel##*/}"
