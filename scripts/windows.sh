#!/usr/bin/env bash
# Compile and link every kernel for 64-bit Windows with MinGW-w64. Nothing is run.
# Python's headers come from Debian's source package. All files stay in build/windows.
set -euo pipefail
cd "$(dirname "$0")/.."
. scripts/cross.sh
here=$PWD/build/windows
need gcc-mingw-w64-x86-64-posix xz-utils

if [ ! -f "$here/python.a" ]; then
  mkdir -p "$here/sources" "$here/download" "$here/cpython"
  # The system's sources, each for binary and for source packages.
  for file in /etc/apt/sources.list /etc/apt/sources.list.d/debian.sources; do
    [ ! -f $file ] ||
      sed -E 's/^Types:.*/& deb-src/; s/^deb (.*)/&\ndeb-src \1/' $file >"$here/sources/${file##*/}"
  done
  apt=(private_apt "$here/apt" -o Dir::Etc::SourceList=- -o Dir::Etc::SourceParts="$here/sources")
  "${apt[@]}" update
  version=$(apt-cache depends python3 | sed -n 's/^ *Depends: python\(3\.[0-9]*\)$/\1/p')
  echo "$version" >"$here/version"
  (
    cd "$here/download"
    "${apt[@]}" source --tar-only "python$version"
    "${apt[@]}" download "libpython$version"
    tar -xf python*.orig.tar.?z -C ../cpython --strip-components=1
    dpkg-deb -x libpython*.deb .
  )
  cp "$here"/cpython/PC/pyconfig.h* "$here/cpython/Include/pyconfig.h"
  # Python exports the same C API everywhere, so Linux's library tells what Windows' DLL holds.
  {
    echo "LIBRARY python${version/./}.dll" EXPORTS
    nm -D --defined-only "$here"/download/usr/lib/*/libpython*.so.1.0 |
      awk '{ print $3, ($2 == "T" ? "" : "DATA") }'
  } >"$here/python.def"
  x86_64-w64-mingw32-dlltool -d "$here/python.def" -l "$here/python.a"
fi

version=$(<"$here/version")
cat >"$here/build-details.json" <<JSON
{
  "schema_version": "1.0",
  "base_prefix": ".",
  "platform": "win-amd64",
  "language": {"version": "$version"},
  "implementation": {"name": "cpython"},
  "abi": {"flags": [], "extension_suffix": ".pyd", "stable_abi_suffix": ".pyd"},
  "libpython": {"dynamic": "python.a", "link_extensions": true},
  "c_api": {"headers": "cpython/Include"}
}
JSON
cat >"$here/cross.ini" <<INI
[binaries]
c = 'x86_64-w64-mingw32-gcc-posix'
strip = 'x86_64-w64-mingw32-strip'

[built-in options]
c_args = ['-DMS_WIN64=', '-Werror=implicit-function-declaration', '-Werror=incompatible-pointer-types']
python.build_config = '$here/build-details.json'

[host_machine]
system = 'windows'
cpu_family = 'x86_64'
cpu = 'x86_64'
endian = 'little'
INI
[ -d "$here/build" ] || meson setup "$here/build" --cross-file "$here/cross.ini" -Dopenmp=enabled
meson compile -C "$here/build"

# GCC does not align the stack for AVX on Windows, so an aligned move of 32 bytes could crash.
modules=("$here"/build/src/_core/*.pyd)
x86_64-w64-mingw32-objdump -d "${modules[@]}" >"$here/listing.txt"
if grep -E 'vmov(ap[sd]|dqa)' "$here/listing.txt" | grep ymm | grep -F '('; then
  echo "The kernels have aligned AVX moves." >&2
  exit 1
fi
echo "Linked ${#modules[@]} modules for Python $version on Windows."
