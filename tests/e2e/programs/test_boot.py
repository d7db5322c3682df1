"""preload-boot learns what a boot opens on a filesystem, and fetches that at the next."""

import contextlib
import mmap
import os
import re
import shutil
import signal
import struct
import subprocess
import time
from pathlib import Path

import pytest
from desktop import joining, own_units
from harness import (BUILD, MIB, evict, needs_root, pinned, reclaim, resident, stat_fields,
                     wait_for)
from launches import start
from profiles import entries
from scenery import mounted, preloading

pytestmark = needs_root
PROGRAM = BUILD / "programs/preload-boot"


@pytest.fixture
def root(lab):
    image = lab.root / "image"
    subprocess.run(["/sbin/mkfs.ext4", "-q", "-b", "4096", image, "96M"], check=True,
                   capture_output=True)
    with mounted(lab.apps / "root", "-t", "ext4", "-o", "loop", image):
        yield lab.apps / "root"
        for process in lab.processes:
            process.kill()
            process.wait()


def cold_file(lab, name, size=MIB):
    file = lab.file(f"root/{name}", size)
    os.utime(file, (1e9, 1e9))
    evict(file)
    return file


def is_watching(process):
    try:
        return any(re.search("fanotify (sdev|mnt_id)", info.read_text())
                   for info in Path(f"/proc/{process.pid}/fdinfo").iterdir())
    except FileNotFoundError:
        return False


def begin_boot(lab, root, *options, **popen):
    return begin(lab, [PROGRAM, "--root", root, "--profile", lab.root / "boot.profile",
                       "--slow", "0", "--quiet-time", "2", *options], **popen)


def begin(lab, command, **popen):
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                               stderr=subprocess.PIPE, text=True, **popen)
    lab.processes.append(process)

    def has_begun():
        """Once it watches, it notes what is cached already, and only then does it sleep."""
        return is_watching(process) and stat_fields(process.pid)[0] == "S"

    wait_for(lambda: process.poll() is not None or has_begun(), "the watch to begin")
    return process


def end_boot(process):
    said = process.stderr.read()
    assert process.wait() == 0, said
    if "fanotify" in said:
        pytest.skip(said)
    return said


def test_a_boot_is_learned_and_fetched_and_what_it_stops_opening_is_dropped(lab, root):
    service, library = cold_file(lab, "usr/service"), cold_file(lab, "usr/library", 32 * MIB)
    cached, diary = cold_file(lab, "usr/cached"), cold_file(lab, "home/kim/diary")
    cached.read_bytes()
    boot = begin_boot(lab, root)
    service.read_bytes(), diary.read_bytes()
    with open(library, "rb", 0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        os.pread(file.fileno(), MIB, 8 * MIB)
    (root / "log").write_text("booted")
    end_boot(boot)
    profile = lab.root / "boot.profile"
    assert {path: size for path, size in entries(lab, profile).items() if size} == {
        "/usr/service": MIB, "/usr/library": MIB}
    # By the hash of "/", where the filesystem is mounted once it boots.
    assert "blocks 177620 " in profile.read_text()
    assert profile.stat().st_mode & 0o077 == 0

    evict(service, library)
    boot = begin_boot(lab, root)
    service.read_bytes()
    end_boot(boot)
    assert (resident(library, 8 * MIB, MIB), resident(library)) == (1, 1 / 32)
    assert list(entries(lab, profile)) == ["/usr/service"]


def test_the_files_of_a_login_are_fetched_only_once_logins_are_allowed(lab, root):
    service, desktop = cold_file(lab, "usr/service"), cold_file(lab, "usr/desktop")
    barrier = lab.file("root/run/nologin", 1)
    boot = begin_boot(lab, root)
    service.read_bytes()
    barrier.unlink()
    assert "logins are allowed" in boot.stderr.readline()
    desktop.read_bytes()
    end_boot(boot)

    evict(service, desktop)
    barrier.touch()
    boot = begin_boot(lab, root, "--quiet-time", "60")
    wait_for(lambda: resident(service) == 1, "the boot to be fetched")
    assert resident(desktop) == 0
    barrier.unlink()
    wait_for(lambda: resident(desktop) == 1, "the login to be fetched")


def test_the_apps_that_follow_a_login_are_left_to_the_daemon(lab, root):
    panel, browser = cold_file(lab, "usr/panel"), cold_file(lab, "usr/browser")
    with own_units(lab) as units:
        boot = begin_boot(lab, root)
        for file, unit in [(panel, units.service("panel")), (browser, units.scope("browser"))]:
            start(lab, lab.program(file.name), "read", file, **joining(unit))
        end_boot(boot)
    assert list(entries(lab, lab.root / "boot.profile")) == ["/usr/panel"]


def test_a_boot_is_learned_though_logins_were_barred_for_only_a_moment(lab, root):
    service = cold_file(lab, "usr/service")
    for sign in ("run/systemd/system/unit", "usr/lib/tmpfiles.d/systemd-nologin.conf"):
        lab.file(f"root/{sign}", 1)
    boot = begin_boot(lab, root, "--quiet-time", "1", "--time-limit", "5")
    service.read_bytes()
    lab.file("root/run/systemd/units/invocation:systemd-user-sessions.service", 1)
    end_boot(boot)
    assert "read /usr/service " in (lab.root / "boot.profile").read_text()


@pytest.mark.parametrize("first_mib, end_mib", [(0, 8), (2, 6)], ids=["whole", "part"])
def test_what_the_kernel_reclaims_during_the_boot_is_learned(lab, root, first_mib, end_mib):
    if tuple(map(int, os.uname().release.split(".")[:2])) < (6, 5):
        pytest.skip("only Linux 6.5 and later tell which pages they have reclaimed")
    service = cold_file(lab, "usr/service", 8 * MIB)
    boot = begin_boot(lab, root)
    boot.send_signal(signal.SIGSTOP)
    with open(service, "rb", 0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        os.pread(file.fileno(), (end_mib - first_mib) * MIB, first_mib * MIB)
    reclaim(service, 2 * MIB, 2 * MIB)
    boot.send_signal(signal.SIGCONT)
    end_boot(boot)
    assert entries(lab, lab.root / "boot.profile") == {"/usr/service": (end_mib - first_mib) * MIB}


@pytest.mark.parametrize("text", [
    "\0\0\0", "preload-profile 1\napp boot\nread /usr/ser",
    "preload-profile 1\napp boot\nread /gone 0 1 0-99999\nread /usr/other 0 1 0\n"
    "blocks 1 9 9\nend\n",
])
def test_a_damaged_or_stale_profile_costs_nothing_and_is_replaced(lab, root, text):
    service, other = cold_file(lab, "usr/service"), cold_file(lab, "usr/other", 8 * MIB)
    (lab.root / "boot.profile").write_text(text)
    boot = begin_boot(lab, root)
    service.read_bytes()
    end_boot(boot)
    assert resident(other) * 8 * MIB <= 4096
    assert entries(lab, lab.root / "boot.profile") == {"/usr/service": MIB}


def test_a_shutdown_during_the_boot_keeps_the_old_profile(lab, root):
    text = "preload-profile 1\napp boot\nread /usr/service 0 1 0-255\nend\n"
    service = cold_file(lab, "usr/service")
    (lab.root / "boot.profile").write_text(text)
    boot = begin_boot(lab, root, "--quiet-time", "60")
    wait_for(lambda: resident(service) == 1, "the profile to be fetched")
    boot.terminate()
    end_boot(boot)
    assert (lab.root / "boot.profile").read_text() == text


def test_it_does_nothing_on_a_fast_disk(lab, root):
    assert "nothing to gain" in end_boot(begin_boot(lab, root, "--slow", "10000"))
    assert not (lab.root / "boot.profile").exists()


def write_profile(path, *reads):
    path.write_text("\n".join(["preload-profile 1", "app boot", *reads, "end\n"]))
    return path.read_text()


def test_a_single_unmarked_page_does_not_split_a_range(lab, root):
    library, boot = cold_file(lab, "usr/library"), begin_boot(lab, root)
    for first in (0, 11, 30):
        read_exactly(library, first * 4096, 10 * 4096)
    end_boot(boot)
    assert f" {MIB} 0-20 30-39\n" in (lab.root / "boot.profile").read_text()


def read_exactly(path, offset, length):
    with open(path, "rb", 0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        os.pread(file.fileno(), length, offset)


# ---- Other tools ----


@pytest.mark.parametrize("kind", ["ext4", "btrfs-subvolume", "overlay"])
def test_another_mount_of_the_root_is_never_busy(lab, root, kind):
    """The three are watched in different ways. An overlay gives no file handles."""
    top, bound = lab.apps / "top", lab.apps / "bound"
    if kind == "ext4":
        how = ["--bind", root]
    elif kind == "overlay":
        for name in "lower", "upper", "work":
            (root / name).mkdir()
        how = ["-t", "overlay", "-o",
               f"lowerdir={root}/lower,upperdir={root}/upper,workdir={root}/work", "overlay"]
    else:
        if not shutil.which("mkfs.btrfs"):
            pytest.skip("needs mkfs.btrfs")
        image = lab.root / "btrfs"
        with open(image, "wb") as file:
            file.truncate(128 * MIB)
        subprocess.run(["mkfs.btrfs", "-q", image], check=True, capture_output=True)
        with mounted(top, "-o", "loop", image):
            subprocess.run(["btrfs", "-q", "subvolume", "create", top / "@"], check=True)
        how = ["-o", "loop,subvol=@", image]

    with mounted(top, *how):
        service, confined = lab.file("top/usr/service"), lab.file("top/usr/confined")
        evict(service, confined)
        bound.mkdir()
        boot = begin_boot(lab, top)
        # No event is taken from the queue meanwhile.
        boot.send_signal(signal.SIGSTOP)
        subprocess.run(["mount", "--bind", top, bound], check=True)
        (bound / "log").write_text("booted")
        service.read_bytes(), (bound / "usr/confined").read_bytes()
        is_busy = subprocess.run(["umount", bound]).returncode != 0
        boot.send_signal(signal.SIGCONT)
        end_boot(boot)
        if is_busy:
            subprocess.run(["umount", bound], check=True)
    assert not is_busy
    learned = entries(lab, lab.root / "boot.profile")
    assert learned["/usr/service"] == MIB
    assert kind == "overlay" or learned["/usr/confined"] == MIB


# ---- What teaches ----


@pytest.mark.parametrize("years", [-20, 20])
def test_what_was_written_is_told_from_what_was_read_with_a_wrong_clock(lab, root, years):
    service, log = cold_file(lab, "usr/service"), cold_file(lab, "usr/log")
    os.utime(service)
    (lab.root / "shift").write_bytes(struct.pack("qq", years * 365 * 86400, 0))
    boot = begin_boot(lab, root, env=preloading("clockshift", CLOCK_SHIFT=str(lab.root / "shift")))
    service.read_bytes(), log.read_bytes()
    with open(log, "ab") as file:
        file.write(b"booted")
    end_boot(boot)
    assert entries(lab, lab.root / "boot.profile") == {"/usr/service": MIB, "/usr/log": 0}


@pytest.mark.skipif(not os.path.exists("/proc/kpageflags"), reason="needs /proc/kpageflags")
@pytest.mark.parametrize("use", ["read", "read twice", "map", "keep mapped"])
def test_pages_that_were_fetched_and_not_used_leave_the_profile(lab, root, use):
    library, profile = cold_file(lab, "usr/library", 32 * MIB), lab.root / "boot.profile"
    # More than a few ranges, so that the fetch waits for the first of them.
    write_profile(profile, "read /usr/library 0 0 " +
                  " ".join(f"{page}-{page + 255}" for page in range(0, 8192, 512)))
    boot = begin_boot(lab, root)
    wait_for(lambda: resident(library) >= 0.5, "the profile to be fetched")
    with open(library, "rb") as file, \
            mmap.mmap(file.fileno(), MIB, prot=mmap.PROT_READ, offset=8 * MIB) as pages:
        for _ in range({"read": 1, "read twice": 2}.get(use, 0)):
            read_exactly(library, 8 * MIB, MIB)
        if "map" in use:
            pages[::mmap.PAGESIZE]
        if use != "keep mapped":
            pages.close()
        end_boot(boot)
    assert entries(lab, profile) == {"/usr/library": MIB}


def test_what_the_daemon_opens_is_not_the_boots(lab, root):
    service, app = cold_file(lab, "usr/service"), cold_file(lab, "usr/app")
    boot = begin_boot(lab, root)
    service.read_bytes()
    # It is still there when its open is heard of, since nobody reads the rest of its output.
    stand_in = subprocess.Popen([shutil.copy("/bin/cat", lab.root / "preload"), app],
                                stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    lab.processes.append(stand_in)
    assert stand_in.stdout.read(1)
    end_boot(boot)
    assert entries(lab, lab.root / "boot.profile") == {"/usr/service": MIB}


@pytest.mark.parametrize("is_all_warm", [True, False])
def test_what_was_cached_before_the_boot_teaches_nothing(lab, root, is_all_warm):
    service, library = cold_file(lab, "usr/service"), cold_file(lab, "usr/library", 32 * MIB)
    profile = lab.root / "boot.profile"
    text = write_profile(profile, "read /usr/service 0 0 0-255", "read /usr/library 0 0 0-3")
    library.read_bytes()
    # The kernel remembers that these pages were cached, but not when.
    reclaim(library, 8 * MIB, 2 * MIB)
    with pinned(service) if is_all_warm else contextlib.nullcontext():
        boot = begin_boot(lab, root)
    service.read_bytes(), read_exactly(library, 0, 16384)
    end_boot(boot)
    assert entries(lab, profile) == {"/usr/service": MIB, "/usr/library": 16384}
    assert (profile.read_text() == text) == is_all_warm


@pytest.mark.parametrize("sign", ["system-update", "etc/system-update", "run/nologin"])
def test_a_boot_that_installs_updates_or_allows_no_login_teaches_nothing(lab, root, sign):
    updater = cold_file(lab, "usr/updater")
    text = write_profile(lab.root / "boot.profile", "read /usr/service 0 0 0-255")
    (root / sign).parent.mkdir(exist_ok=True)
    (root / sign).symlink_to("/var/lib/nowhere" if "update" in sign else updater)
    boot = begin_boot(lab, root, "--time-limit", "1")
    updater.read_bytes()
    end_boot(boot)
    assert (lab.root / "boot.profile").read_text() == text


@pytest.mark.parametrize("signs, limit_s", [
    (["run/systemd/ask-password/ask.x1"], 1.5),
    (["run/nologin"], 60),
    (["run/systemd/system/unit", "usr/lib/tmpfiles.d/systemd-nologin.conf"], 60),
], ids=["passphrase", "service", "device"])
def test_a_boot_that_waits_is_not_over(lab, root, signs, limit_s):
    service, barrier = cold_file(lab, "usr/service"), root / "run/nologin"
    first, *_ = [lab.file(f"root/{sign}", 1) for sign in signs]
    boot = begin_boot(lab, root, "--quiet-time", "1", "--time-limit", str(limit_s))
    with pytest.raises(subprocess.TimeoutExpired):
        boot.wait(2)
    service.read_bytes()
    if len(signs) > 1:
        barrier.touch()
        # It looks ten times a second.
        time.sleep(1)
        first = barrier
    first.unlink()
    end_boot(boot)
    assert "read /usr/service " in (lab.root / "boot.profile").read_text()


# ---- The profile ----


def test_the_profile_has_only_what_everybody_may_read(lab, root):
    modes = {"etc/public": 0o644, "etc/key": 0o600, "etc/shadow": 0o640, "etc/not-group": 0o604,
             "etc/closed/deep/name": 0o644, "etc/unlisted/name": 0o644, "etc/listed-out": 0o644}
    files = {cold_file(lab, name): mode for name, mode in modes.items()}
    for path, mode in {**files, root / "etc/closed": 0o700, root / "etc/unlisted": 0o711}.items():
        path.chmod(mode)
    subprocess.run(["setfacl", "-m", "u:nobody:-", root / "etc/listed-out"], check=True)
    boot = begin_boot(lab, root)
    for path in files:
        path.read_bytes(), os.listdir(path.parent)
    end_boot(boot)
    assert entries(lab, lab.root / "boot.profile") == {"/etc": 0, "/etc/public": MIB}


def test_the_old_place_is_read_and_the_new_one_written(lab, root):
    config = (BUILD / "core/build-config.h").read_text()
    etc, var = (re.search(f'{name}_DIR "(.*)"', config)[1] for name in ("SYSCONF", "LOCALSTATE"))
    if not (os.path.isdir(etc) and os.path.isdir(var)) or lab.root.is_relative_to(var):
        pytest.skip(f"cannot mount over {etc} and {var}")
    old, new = lab.root / "etc/preload/boot.profile", lab.root / "var/lib/preload/boot.profile"
    old.parent.mkdir(parents=True), (lab.root / "var").mkdir()
    write_profile(old, "read /usr/service 0 0 0-255")
    service = cold_file(lab, "usr/service")
    for _ in "old", "new":
        evict(service)
        boot = begin(lab, ["unshare", "--mount", "sh", "-ec", f"""
            mount --bind {lab.root}/var {var}; mount --bind {lab.root}/etc {etc}
            exec {PROGRAM} --root {root} --slow 0 --quiet-time 2"""])
        wait_for(lambda: resident(service) == 1, "the profile to be fetched")
        service.read_bytes()
        end_boot(boot)
        assert entries(lab, new) == {"/usr/service": MIB} and not old.exists()


def test_a_profile_on_a_filesystem_that_is_mounted_later_is_fetched_then(lab, root):
    service = cold_file(lab, "usr/service")
    write_profile(lab.root / "later", "read /usr/service 0 0 0-255")
    begin_boot(lab, root, "--quiet-time", "60")
    with pytest.raises(subprocess.TimeoutExpired):
        lab.processes[-1].wait(0.3)
    (lab.root / "later").rename(lab.root / "boot.profile")
    wait_for(lambda: resident(service) == 1, "the profile to be fetched")
