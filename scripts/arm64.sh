#!/usr/bin/env bash
# Cross-compile for arm64, and test that under QEMU with Debian's Python for arm64.
# Arguments go to pytest, in place of the default tests. All files stay in build/arm64.
set -euo pipefail
cd "$(dirname "$0")/.."
. scripts/cross.sh
here=$PWD/build/arm64
need qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross

if [ ! -x "$here/python" ]; then
  arm=(private_apt "$here/apt" -o APT::Architecture=arm64 -o APT::Architectures=arm64)
  "${arm[@]}" update
  "${arm[@]}" install --download-only --no-install-recommends \
    python3 libpython3-dev libgomp1 libstdc++6
  for package in "$here"/apt/archives/*.deb; do dpkg-deb -x "$package" "$here/root"; done
  [ -e "$here/root/lib" ] || ln -s usr/lib "$here/root/lib"
  # This script is also the emulated sys.executable, so that tests can start Python again.
  cat >"$here/python" <<SH
#!/bin/sh
PYTHONHOME="$here/root/usr" PYTHONPATH="$here/site:$here/packages" \\
  exec qemu-aarch64 -cpu neoverse-n1 -L "$here/root" -0 "\$0" "$here/root/usr/bin/python3" "\$@"
SH
  chmod +x "$here/python"
fi

if [ ! -d "$here/packages" ]; then
  version=$("$here/python" -c 'import sys; print(*sys.version_info[:2], sep=".")')
  pip install --quiet --only-binary :all: --python-version "$version" --target "$here/packages" \
    --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 \
    --platform manylinux2014_aarch64 \
    numpy scipy threadpoolctl pytest pytest-xdist hypothesis cvxpy pylops scikit-image
fi

cat >"$here/cross.ini" <<INI
[binaries]
c = 'aarch64-linux-gnu-gcc'
strip = 'aarch64-linux-gnu-strip'
python = '$here/python'

[built-in options]
c_args = ['-idirafter', '$here/root/usr/include']

[host_machine]
system = 'linux'
cpu_family = 'aarch64'
cpu = 'aarch64'
endian = 'little'
INI
rm -rf "$here/site"
pip install --quiet --no-build-isolation --no-deps --target "$here/site" -Cbuild-dir="$here/build" \
  -Csetup-args=--cross-file="$here/cross.ini" -Csetup-args=-Dopenmp=enabled .

# Emulated arithmetic is up to 250 times slower, so these are the tests that solve small problems.
[ $# -gt 0 ] || set -- tests/imaging/engine/test_{kernels,newton_system}.py \
  tests/imaging/{test_signals.py,models/test_data_terms.py,registration/test_parts.py} \
  tests/linalg/test_{multifrontal,quasidefinite}.py tests/operators/test_products.py \
  tests/l1/test_{bssn,tall}.py tests/lcp tests/composite/path
export OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1
"$here/python" scripts/smoke.py
"$here/python" -m pytest -q -n auto --maxprocesses 4 --dist worksteal "$@"
