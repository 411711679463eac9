# shellcheck shell=bash
# Installs what the other scripts need. They source it.

RUST_VERSION=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
PATH=${CARGO_HOME:-$HOME/.cargo}/bin:$PATH:/usr/sbin:/sbin

fail() {
  printf '%s\n' "$@" >&2
  exit 1
}

as_root() {
  if ((EUID == 0)); then
    "$@"
  else
    command -v sudo >/dev/null || fail "Run this as root, then try again: $*"
    sudo "$@"
  fi
}

install_packages() {
  command -v apt-get >/dev/null || fail "Install these packages (the names are Debian's), then try again: $*"
  echo "Installing $*"
  as_root apt-get update -qq
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" >/dev/null
}

# Each argument is COMMAND or COMMAND:PACKAGE.
need() {
  local one missing=()
  for one in "$@"; do
    command -v "${one%%:*}" >/dev/null || missing+=("${one##*:}")
  done
  ((${#missing[@]} == 0)) || install_packages "${missing[@]}"
}

has_rust() {
  local version
  version=$(cargo --version 2>/dev/null | cut -d' ' -f2)
  [[ -n $version ]] && printf '%s\n' "$RUST_VERSION" "$version" | sort --version-sort --check=quiet
}

# Distributions ship a Rust that is too old, so it comes from rustup.
need_rust() {
  has_rust && return
  if ! command -v rustup >/dev/null; then
    need curl update-ca-certificates:ca-certificates
    echo "Installing rustup in your home directory"
    curl --proto '=https' -fsS https://sh.rustup.rs | sh -s -- -y --no-modify-path --default-toolchain none
  fi
  rustup toolchain install "$RUST_VERSION" --profile minimal --component clippy,rustfmt
  export RUSTUP_TOOLCHAIN=$RUST_VERSION
}

prepare_build() {
  need cc:build-essential pkg-config
  pkg-config --exists openssl || install_packages libssl-dev
  need_rust
}

# Builds vconfs, and sets VCONFS to its path.
build() {
  prepare_build
  cargo build --release --locked
  export VCONFS=${CARGO_TARGET_DIR:-$PWD/target}/release/vconfs
}

# Installs packages from PyPI into target/NAME. usage: need_python NAME PACKAGE...
need_python() {
  local place=target/$1 wanted=${*:2}
  [[ $(cat "$place/installed" 2>/dev/null) == "$wanted" ]] && return
  need python3
  python3 -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
  python3 -m venv --clear "$place"
  "$place/bin/pip" install --quiet --disable-pip-version-check "${@:2}"
  echo "$wanted" >"$place/installed"
}

need_fuse() {
  [[ $(uname) == Linux ]] || fail "vconfs needs Linux."
  need fusermount3:fuse3
  [[ -e /dev/fuse ]] || fail "FUSE is not available: there is no /dev/fuse." \
    "On a host, run: sudo modprobe fuse" \
    "Start a container with: --device /dev/fuse --cap-add SYS_ADMIN --security-opt apparmor=unconfined" \
    "Without FUSE, 'vconfs extract' writes the same tree to a directory."
}
