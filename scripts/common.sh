# shellcheck shell=bash
# Shared by the scripts in this folder, which then run from the top of the checkout.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

require_root() {
    if ((EUID != 0)); then
        echo "$0: this installs packages and makes network namespaces; run it with sudo" >&2
        exit 1
    fi
}

# Under sudo, as the checkout's owner, so that they can build again without it.
as_owner() {
    local owner
    owner=$(stat --format=%U .)
    if ((EUID == 0)) && [[ $owner == "${SUDO_USER:-}" ]]; then
        runuser --user "$owner" -- "$@"
    else
        "$@"
    fi
}

# Runs a command, and shows its output only if it fails.
quietly() {
    local output
    if ! output=$("$@" 2>&1); then
        echo "$output" >&2
        return 1
    fi
}

# build FOLDER [MESON-OPTION]...
build() {
    [[ -f $1/build.ninja ]] || quietly as_owner meson setup "$@" || return
    echo "Building in $1/"
    quietly as_owner ninja -C "$1"
}

set_up_fuzzers() {
    [[ -f build-fuzz/build.ninja ]] || quietly as_owner env CC=clang meson setup build-fuzz -Dfuzz=true \
        -Debpf=disabled -Doptimization=1 -Dwerror=true -Db_sanitize=address,undefined -Db_lundef=false \
        -Dc_args='-fsanitize=fuzzer-no-link -fno-sanitize-recover=all'
}

# run_in_lab PACKAGE-SET MODULE [ARGUMENT]...
run_in_lab() {
    local packages=$1
    shift
    if [[ " $* " != *" --help "* && " $* " != *" --version "* ]]; then
        require_root
        scripts/setup "$packages"
        [[ -n ${KNIT_BUILD:-} ]] || build build
    fi
    PYTHONPATH=scripts exec /usr/bin/python3 -B -u -m "$@"
}
