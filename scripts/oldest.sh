#!/usr/bin/env bash
# Build and test with exactly the lower bounds of pyproject.toml. Arguments go to pytest.
# Those versions have wheels for the oldest Python that is supported; name it in PYTHON if need be.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/system.sh
install_suitesparse

venv=$PWD/build/oldest/venv
[ -x "$venv/bin/pip" ] || "$python" -m venv "$venv"
export PATH="$venv/bin:$PATH"

# The tests' own packages are not pinned: pip finds the newest that agree with the rest.
python scripts/requirements.py --oldest build run cholmod cli sklearn dask demo >"$venv/pins.txt"
# No release of ome-zarr-models takes Zarr 3.0, so its one test is skipped.
python scripts/requirements.py test | grep -v ome-zarr-models >"$venv/tests.txt"
pip install --quiet --no-compile -r "$venv/pins.txt" -r "$venv/tests.txt" ninja
pip install --quiet --no-compile --no-build-isolation --no-deps -Cbuild-dir=build/oldest/objects .

REQUIRE_CHOLMOD=1 OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 \
  pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not packaging" "$@"
