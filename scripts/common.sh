# shellcheck shell=bash
# Shared by the scripts beside it: installs what is missing, and builds.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

# Debian and Ubuntu names.
declare -A PACKAGES=(
    [build]="gcc libc6-dev meson ninja-build pkg-config libglib2.0-dev libjson-glib-dev libltdl-dev
             libyaml-dev libsystemd-dev libbpf-dev clang scdoc python3"
    [test]="libcmocka-dev python3-pytest python3-pytest-xdist python3-yaml python3-jsonschema
            python3-numpy e2fsprogs procps util-linux mount strace fuse3 libfuse3-dev"
    [fuzz]="libclang-rt-dev llvm"
    [abi]="abigail-tools"
    [ports]="musl-tools lld"
    [lint]="clang-format clang-tidy flake8 mypy python3-typeshed shellcheck git"
    [ci]="bpftool chromium systemd logrotate zsh fish bash-completion xfsprogs btrfs-progs acl
          attr squashfs-tools ntfs-3g mergerfs"
    [deb]="build-essential debhelper fakeroot lintian git"
    [packages]="ccache rpm rpmlint makepkg pacman-package-manager libarchive-tools xz-utils"
    [container]="debootstrap systemd-container"
)
# A release that lacks one of these goes without an optional part.
OPTIONAL=" bpftool chromium libclang-rt-dev "

say() {
    printf '==> %s\n' "$*" >&2
}

explain_other_systems() {
    command -v meson >/dev/null && pkg-config --exists glib-2.0 json-glib-1.0 yaml-0.1 && return
    cat >&2 <<'TEXT'
Install these packages, then run this again. Those in brackets are optional, or for the tests.

  Fedora: gcc meson glib2-devel json-glib-devel libtool-ltdl-devel libyaml-devel
          [systemd-devel libbpf-devel clang scdoc]
          [libcmocka-devel python3-pytest python3-pytest-xdist python3-pyyaml python3-jsonschema]
  Arch:   gcc meson pkgconf glib2 json-glib libtool libyaml
          [systemd-libs libbpf clang scdoc]
          [cmocka python-pytest python-pytest-xdist python-yaml python-jsonschema]
  Others: a C compiler, meson, pkg-config, GLib 2.68 or later, json-glib, libltdl and libyaml
TEXT
    exit 1
}

is_installed() {
    dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null | grep -x installed >/dev/null
}

is_offered() {
    LC_ALL=C apt-cache policy "$1" | grep 'Candidate: [0-9]' >/dev/null
}

has_package_lists() {
    compgen -G '/var/lib/apt/lists/*_Packages*' >/dev/null
}

# need GROUP...: installs the missing packages of those groups, and says so first.
need() {
    local group package missing=() offered=() as_root=()

    command -v apt-get >/dev/null || { explain_other_systems; return; }
    for group; do
        for package in ${PACKAGES[$group]}; do
            is_installed "$package" && continue
            if [[ $OPTIONAL != *" $package "* ]] || is_offered "$package" || ! has_package_lists
            then
                missing+=("$package")
            fi
        done
    done
    ((${#missing[@]})) || return 0

    say "Installing missing packages with apt-get: ${missing[*]}"
    ((EUID == 0)) || as_root=(sudo)
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq
        -o DPkg::Lock::Timeout=300)
    "${apt[@]}" update || true
    for package in "${missing[@]}"; do
        is_offered "$package" && offered+=("$package")
    done
    "${apt[@]}" install -y --no-install-recommends "${offered[@]}" >/dev/null ||
        say "Going on without them. As root, run: apt-get install ${missing[*]}"
}

# Debian 12 has promtool only beside a server that installing would start, so unpack just the tool.
need_promtool() {
    local folder=$PWD/build-tools

    PATH=$PATH:$folder/usr/bin
    command -v promtool >/dev/null && return
    say "Unpacking promtool into $folder"
    local package=promtool
    apt-get -qq update || true
    is_offered promtool || package=prometheus
    mkdir -p "$folder"
    (cd "$folder" && apt-get -qq -o APT::Sandbox::User=root download $package &&
        dpkg-deb --fsys-tarfile ./*.deb | tar -x ./usr/bin/promtool && rm ./*.deb)
}

# configure FOLDER [OPTION...]: quiet unless it fails. It looks again for optional dependencies.
configure() {
    local folder=$1 again=() output
    shift
    [[ -f $folder/build.ninja ]] && again=(--reconfigure)
    output=$(meson setup "${again[@]}" "$folder" "$@" 2>&1) || { echo "$output" >&2; return 1; }
}

# build FOLDER [OPTION...]
build() {
    say "Building in $1/"
    configure "$@" && ninja -C "$1" --quiet
}
