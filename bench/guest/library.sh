# shellcheck shell=bash
# Goes before every job. It uses builtins where it can, since the daemon learns the rig's programs too.
export NO_COLOR=1 LANG=C.UTF-8 SYSTEMD_PAGER='' DEBIAN_FRONTEND=noninteractive

# Each is ready when it ends.
# shellcheck disable=SC2016
declare -A APPS=(
    [mousepad]='mousepad & xdotool search --sync --onlyvisible --name Mousepad; kill $!; wait'
    [numpy]='python3 sum.py'
    [gcc]='gcc -O2 hello.c -o hello'
    [git]='cd repo && git status && git log && git diff'
    [writer]='libreoffice --writer --norestore --nologo --terminate_after_init'
)

nap() {
    read -rt "$1" <> <(:) || :
}

fail() {
    echo "FAILED: $1"
    journalctl --boot --lines 30 --unit preload --unit preload-boot
    preloadctl status
    preloadctl doctor
    exit 1
}

# check WHAT CONDITION: the condition has 60 s in which to come true.
check() {
    local deadline=$((SECONDS + 60))

    until eval "$2" >/run/check.log 2>&1; do
        ((SECONDS < deadline)) || { cat /run/check.log && fail "$1"; }
        nap 2
    done
    echo "ok: $1"
}

packages() {
    dpkg "$@" >/run/dpkg.log 2>&1 </dev/null || { cat /run/dpkg.log && fail "dpkg $*"; }
}

property() {
    systemctl show "$1" --value --property "$2"
}

# The value of a top-level or uniquely named member of a command's JSON.
field() {
    preloadctl "${@:2}" --json | grep -m 1 -oP "\"$1\" ?: \K[^,]+"
}

is_active() {
    preloadctl plugins | grep -w "$1" | grep -w active
}

# is_cached APP: nine tenths of its footprint are.
is_cached() {
    local bytes
    bytes=$(field bytes explain "$1")
    ((bytes > 0 && 10 * $(field resident_bytes explain "$1") >= 9 * bytes))
}

# mark NAME: tells the host the time since the kernel began, and the root disk's reads so far.
mark() {
    local seconds requests sectors

    read -r seconds _ </proc/uptime
    read -r requests _ sectors _ </sys/block/vda/stat
    echo "mark $1 $seconds $requests $((sectors * 512))"
}

# A session of logind for an ordinary user, with an X server. It runs what `launch` sends it.
login() {
    mkfifo -m 666 /run/session-in /run/session-out
    exec 7<>/run/session-in 8<>/run/session-out
    # shellcheck disable=SC2016
    su --login member -c 'export DISPLAY=:1 NO_AT_BRIDGE=1
        Xvfb :1 -screen 0 800x600x24 -nolisten tcp -noreset -displayfd 3 3>/run/session-out &
        set -m
        while read -r command; do
            (eval "$command") >/dev/null 2>&1 </dev/null
            echo $? >/run/session-out
        done </run/session-in' >/dev/null 2>&1 &
    read -rt 300 -u 8 _ || fail "logging in"
}

launch() {
    local app status

    for app; do
        echo "${APPS[$app]:-$app}" >&7
        read -rt 300 -u 8 status
        [[ $status == 0 ]] || fail "$app ended with status '$status'"
        mark "${app%% *}"
    done
}

launch_all() {
    launch mousepad numpy gcc git writer
}

await_boot_learned() {
    while [[ $(property preload-boot SubState) == running ]]; do nap 3; done
}

BOOT_PROFILE=/var/lib/preload/boot.profile

# boot_options OPTION...: for preload-boot, from the next boot on.
boot_options() {
    mkdir -p /etc/systemd/system/preload-boot.service.d
    printf '[Service]\nExecStart=\nExecStart=/usr/sbin/preload-boot %s\n' "$*" \
        >/etc/systemd/system/preload-boot.service.d/options.conf
}

boot_reads() {
    grep "^read $1 " $BOOT_PROFILE
}

was_boot_learned() {
    await_boot_learned
    journalctl --boot --unit preload-boot | grep "learned the boot"
}

# check_once WHAT CONDITION: the condition must be true at the first try.
check_once() {
    eval "$2" >/run/check.log 2>&1 || { cat /run/check.log && fail "$1"; }
    echo "ok: $1"
}

# learn_app FOLDER: makes and teaches a program in the folder, which reads 32 MiB from there.
learn_app() {
    head --bytes 32M /dev/urandom >"$1/data"
    echo "import mmap, time
with open('$1/data', 'rb') as file:
    pages = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
pages[::4096], time.sleep(2)" >"$1/app.py"
    sync
    launch "python3 $1/app.py" "python3 $1/app.py" "python3 $1/app.py"
    check "the app in $1 is learned" "preloadctl explain $1/app.py --files | grep $1/data"
}

# is_held FILE
is_held() {
    grep -F "$1" "/proc/$(pgrep --exact preload-hold)/maps"
}

# encrypt DEVICE NAME: makes it a LUKS volume with ext4, and opens it. The key is in /etc/key.
encrypt() {
    printf guest >/etc/key
    cryptsetup luksFormat --batch-mode --pbkdf pbkdf2 --pbkdf-force-iterations 1000 "$1" /etc/key
    cryptsetup open --key-file /etc/key "$1" "$2"
    mkfs.ext4 -q "/dev/mapper/$2" || fail "encrypting $1"
}
