# What the builds for other platforms share. They source this from the top of the checkout.
. scripts/system.sh
export PATH="$PWD/.venv/bin:$PATH"

need() {
  apt_install "$@" || { echo "This needs Debian, with $*." >&2; exit 1; }
}

# private_apt FOLDER ARGUMENTS: apt-get with its lists and downloads in FOLDER, and with nothing
# counted as installed. It changes nothing in the system, and needs no root.
private_apt() {
  local folder=$1
  shift
  mkdir -p "$folder"/{lists,archives}/partial
  touch "$folder/status"
  apt-get -qq -o Dir::State="$folder" -o Dir::State::status="$folder/status" \
    -o Dir::Cache="$folder" -o Debug::NoLocking=true \
    -o APT::Sandbox::User="$(id -un)" "$@"
}
