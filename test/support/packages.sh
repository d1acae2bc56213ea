# Sourced by the scripts that need packages. `require_packages NAME...` installs those that Debian
# lacks. Elsewhere it names them and goes on, since they may be there under other names.

build_packages=(g++ cmake ninja-build)
# Only extended tests run Valgrind, but they share this build, whose library needs its header.
basic_test_packages=("${build_packages[@]}" iso-codes libboost-container-dev libboost-test-dev libcli11-dev
  libdw-dev libeigen3-dev libsqlite3-dev nlohmann-json3-dev pkg-config python3 valgrind)
[ "$(uname -m)" != x86_64 ] || basic_test_packages+=(libzydis-dev)
# shellcheck disable=SC2034 # The scripts that source this one use it.
test_packages=("${basic_test_packages[@]}" catch2 clang-19 doctest-dev gdb git libboost-context-dev libgtest-dev
  libjemalloc2 libmimalloc2.0 libspdlog-dev libtcmalloc-minimal4 libunwind8 libyaml-cpp-dev lld lld-19 make mold
  relacy-dev)

as_root() {
  if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

# Scripts that run side by side take turns, by a lock on this file.
require_packages() {
  if ! command -v apt-get >/dev/null; then
    echo "This is not Debian. These packages, or their equivalents, are needed: $*" >&2
    return
  fi
  local package missing=()
  for package in "$@"; do
    dpkg-query --show --showformat='${Status}\n' "$package" 2>/dev/null |
      grep -q 'ok installed' || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  echo "Installing missing packages: ${missing[*]}" >&2
  as_root flock "${BASH_SOURCE[0]}" apt-get update -qq || true
  if ! as_root flock "${BASH_SOURCE[0]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null; then
    echo "Could not install them. As root, run: apt-get install ${missing[*]}" >&2
    return 1
  fi
}
