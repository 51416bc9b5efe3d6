#!/usr/bin/env bash
# Run the tests on another build: sanitize or portable. Further arguments go to pytest.
# The build goes to a folder of its own, which stands before .venv on the path.
set -euo pipefail
cd "$(dirname "$0")/.."
variant=$1
shift
export PATH="$PWD/.venv/bin:$PATH"
site=$PWD/build/$variant-site
options=() environment=()

case $variant in
  sanitize)
    options=(-Dboundscheck=true -Db_sanitize=address,undefined -Db_lundef=false -Doptimization=1)
    environment=(
      LD_PRELOAD="$(cc -print-file-name=libasan.so) $(cc -print-file-name=libstdc++.so)"
      ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1
      UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1
    ) ;;
  portable) options=(-Dsimd=false -Dopenmp=disabled) ;;
  *) echo "usage: $0 sanitize|portable [pytest arguments]" >&2; exit 2 ;;
esac

rm -rf "$site"
pip install --quiet --no-build-isolation --no-deps --target "$site" \
  -Cbuild-dir="build/$variant" "${options[@]/#/-Csetup-args=}" .

env PYTHONPATH="$site" OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 "${environment[@]}" \
  python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not packaging" "$@"
