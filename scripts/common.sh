# shellcheck shell=bash
# Shared by the scripts beside it: installs what is missing, and builds.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

# Debian and Ubuntu names. One that a release lacks is skipped: it serves an optional part.
declare -A PACKAGES=(
    [build]="gcc libc6-dev meson ninja-build pkg-config libglib2.0-dev libjson-glib-dev libltdl-dev
             libyaml-dev libsystemd-dev libbpf-dev clang bpftool scdoc"
    [test]="libcmocka-dev python3-pytest python3-pytest-xdist python3-yaml python3-jsonschema
            e2fsprogs procps"
    [fuzz]="libclang-rt-dev llvm"
    [abi]="abigail-tools"
    [lint]="clang-format clang-tidy flake8 mypy python3-typeshed shellcheck git"
    [ci]="chromium systemd logrotate zsh fish"
    [deb]="build-essential debhelper fakeroot lintian git"
)

say() {
    printf '==> %s\n' "$*" >&2
}

explain_other_systems() {
    command -v meson >/dev/null && pkg-config --exists glib-2.0 json-glib-1.0 yaml-0.1 && return
    cat >&2 <<'TEXT'
Install these packages, then run this again. Those in brackets are optional, or for the tests.

  Fedora: gcc meson glib2-devel json-glib-devel libtool-ltdl-devel libyaml-devel
          [systemd-devel libbpf-devel clang bpftool scdoc]
          [libcmocka-devel python3-pytest python3-pytest-xdist python3-pyyaml python3-jsonschema]
  Arch:   gcc meson pkgconf glib2 json-glib libtool libyaml
          [systemd-libs libbpf clang bpf scdoc]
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
            if is_offered "$package" || ! has_package_lists; then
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
