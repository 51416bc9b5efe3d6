#!/usr/bin/env bash
# Build the checkout into .venv, with the given extras, such as "test,lint".
# Safe to run again: it does only what is missing.
set -euo pipefail
cd "$(dirname "$0")/.."
extras=$1
source scripts/system.sh

[ -x .venv/bin/pip ] || "$python" -m venv .venv
export PATH="$PWD/.venv/bin:$PATH"

stamp=.venv/installed-$extras
install=(pip install --quiet --no-compile --no-build-isolation --config-settings build-dir=build/release)
if cmp -s pyproject.toml "$stamp"; then
  "${install[@]}" --no-deps .
else
  echo "Building semismooth and installing the extras: $extras"
  pip install --quiet meson-python ninja Cython scipy wheel
  "${install[@]}" ".[$extras]"
  cp pyproject.toml "$stamp"
fi

if ! python -c 'import sksparse.cholmod' 2>/dev/null; then
  install_suitesparse
  pip install --quiet "$(python scripts/requirements.py cholmod)" >.venv/cholmod.log 2>&1 ||
    echo "scikit-sparse did not build (see .venv/cholmod.log). Going on with SciPy's SuperLU."
fi
