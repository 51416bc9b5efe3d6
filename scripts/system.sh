# What a build needs of the system, installed where that can be done. Other scripts source this.
# It sets `python`, from PYTHON, and ends the script if that cannot build the package.
python=${PYTHON:-python3}

installed() { dpkg-query -W -f '${Status}' "$1" 2>/dev/null | grep -q 'ok installed'; }

# Install those Debian packages that are missing; fail if that cannot be done.
apt_install() {
  local missing=() sudo=()
  command -v apt-get >/dev/null || return 1
  for package; do installed "$package" || missing+=("$package"); done
  [ ${#missing[@]} -gt 0 ] || return 0
  if [ "$(id -u)" != 0 ]; then
    command -v sudo >/dev/null || return 1
    sudo=(sudo)
    [ -t 0 ] || sudo+=(-n)
  fi
  echo "Installing ${missing[*]}"
  "${sudo[@]}" apt-get update -qq &&
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
      apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

can_build() {
  command -v cc >/dev/null && "$python" -c '
import ensurepip, os, sysconfig
assert os.path.exists(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null
}

can_build || apt_install build-essential python3-dev python3-venv || {
  echo "semismooth needs a C compiler, and Python 3.11 or later with its headers and venv." >&2
  echo "On Debian: apt-get install build-essential python3-dev python3-venv" >&2
  exit 1
}

install_suitesparse() {
  apt_install libsuitesparse-dev libopenblas-dev ||
    echo "Could not install libsuitesparse-dev and libopenblas-dev."
}
