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

# build FOLDER [MESON-OPTION]...
build() {
    local folder=$1 output
    shift
    if [[ ! -f $folder/build.ninja ]] && ! output=$(as_owner meson setup "$folder" "$@" 2>&1); then
        echo "$output" >&2
        return 1
    fi
    echo "Building in $folder/"
    if ! output=$(as_owner ninja -C "$folder" 2>&1); then
        echo "$output" >&2
        return 1
    fi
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
