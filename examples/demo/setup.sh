# shellcheck shell=bash
# Gets a machine ready to build FLTK. `run` and `.ci/fltk` source this from the project's root.

BUILD_PACKAGES=(
    g++ make pkg-config libx11-dev libxext-dev libxft-dev libxinerama-dev libxcursor-dev
    libxrender-dev libxfixes-dev libpango1.0-dev libcairo2-dev fonts-dejavu-core
)

fail() {
    echo "error: $*" >&2
    exit 1
}

is_debian() {
    command -v dpkg-query >/dev/null && command -v apt-get >/dev/null
}

# Installs those of the named Debian packages that are missing, after asking if at a terminal.
install_packages() {
    local package answer missing=() as_root=()
    for package in "$@"; do
        dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -x installed >/dev/null ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    echo "These system packages are missing: ${missing[*]}" >&2
    if [[ -t 0 ]]; then
        read -r -p "Install them with apt-get? [Y/n] " answer || answer=no
        [[ $answer == "" || $answer == [Yy]* ]] || fail "install them, then run this again"
    fi
    if (($(id -u) != 0)); then
        command -v sudo >/dev/null || fail "there is no sudo: install them as root, then run this again"
        as_root=(sudo)
    fi
    # One unreachable source fails the update, though the others may well have what is needed.
    "${as_root[@]}" apt-get update -qq </dev/null >&2 || true
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --no-install-recommends "${missing[@]}" </dev/null >&2 ||
        fail "could not install ${missing[*]}"
}

# Elsewhere than on Debian and Ubuntu, says what is missing.
check_libraries() {
    local library missing=()
    command -v "${CXX:-c++}" >/dev/null || missing+=("a C++ compiler")
    if [[ $(uname) == Linux || $(uname) == *BSD ]]; then
        command -v pkg-config >/dev/null || missing+=(pkg-config)
        for library in x11 xext xft xinerama xcursor xrender xfixes pangoxft pangocairo cairo; do
            pkg-config --exists "$library" 2>/dev/null || missing+=("$library")
        done
    fi
    ((${#missing[@]} == 0)) || fail "these are missing: ${missing[*]}. docs/fltk.md names the packages."
}

has_new_cmake() {
    [[ $(cmake --version 2>/dev/null) =~ ([0-9]+)\.([0-9]+) ]] &&
        ((BASH_REMATCH[1] * 100 + BASH_REMATCH[2] >= 328))
}

# Puts CMake 3.28 or later on the PATH, from PyPI into the target folder if the system has none.
provide_cmake() {
    has_new_cmake && return
    local home=${CARGO_TARGET_DIR:-target}/cmake
    [[ $home == /* ]] || home=$PWD/$home
    export PATH=$home/bin:$PATH
    has_new_cmake && return

    echo "FLTK needs CMake 3.28 or later: installing one into $home" >&2
    if is_debian && ! python3 -c 'import ensurepip, venv' 2>/dev/null; then
        install_packages python3 python3-venv
    fi
    python3 -m venv --clear "$home" &&
        "$home/bin/pip" install --quiet --disable-pip-version-check 'cmake>=3.28,<5' >&2 || true
    hash -r
    has_new_cmake || fail "could not get CMake: install 3.28 or later, then run this again"
}

# The arguments are further Debian packages.
prepare_for_fltk() {
    command -v cargo >/dev/null || fail "cargo is missing: install Rust, then run this again"
    if is_debian; then
        install_packages "${BUILD_PACKAGES[@]}" "$@"
    else
        check_libraries
    fi
    provide_cmake
}
