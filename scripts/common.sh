# shellcheck shell=bash
# Shared by the scripts in this folder, which then run from the top of the checkout.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

# Compiler options that make the instrumented builds faster: only the debug information that a stack trace needs,
# and only the intrinsics that DPDK uses. The path is relative to a build folder.
lean='-g1 -isystem../scripts/sse-only'

# For a mistake on the command line.
refuse() {
    echo "scripts/${0##*/}: $1; see scripts/${0##*/} --help" >&2
    exit 2
}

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

# configure FOLDER [MESON-OPTION]...
configure() {
    [[ -f $1/build.ninja ]] || quietly as_owner meson setup "$@"
}

# build FOLDER [MESON-OPTION]...
build() {
    configure "$@" || return
    echo "Building in $1/"
    quietly as_owner ninja -C "$1"
}

set_up_fuzzers() {
    CC=clang configure build-fuzz -Dfuzz=true -Debpf=disabled -Doptimization=1 -Ddebug=false -Dwerror=true \
        -Db_sanitize=address,undefined -Db_lundef=false \
        -Dc_args="$lean -fsanitize=fuzzer-no-link -fno-sanitize-recover=all"
    quietly as_owner ninja -C build-fuzz build.ninja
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
