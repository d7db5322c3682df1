"""preload-boot learns what a boot opens on a filesystem, and fetches that at the next."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from harness import BUILD, MIB, evict, needs_root, reclaim, resident, wait_for
from profiles import entries
from scenery import mounted

pytestmark = needs_root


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


def old_file(lab, name, size=MIB):
    file = lab.file(f"root/{name}", size)
    os.utime(file, (1e9, 1e9))
    evict(file)
    return file


def is_watching(process):
    try:
        return any("fanotify sdev" in info.read_text()
                   for info in Path(f"/proc/{process.pid}/fdinfo").iterdir())
    except FileNotFoundError:
        return False


def begin_boot(lab, root, *options):
    process = subprocess.Popen(
        [BUILD / "programs/preload-boot", "--root", root, "--profile", lab.root / "boot.profile",
         "--slow", "0", "--quiet-time", "2", *options], stdin=subprocess.PIPE,
        stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    lab.processes.append(process)
    wait_for(lambda: is_watching(process) or process.poll() is not None, "the watch to begin")
    return process


def end_boot(process):
    said = process.stderr.read()
    assert process.wait() == 0, said
    if "fanotify" in said:
        pytest.skip(said)
    return said


def test_a_boot_is_learned_and_fetched_and_what_it_stops_opening_is_dropped(lab, root):
    service, library = old_file(lab, "usr/service"), old_file(lab, "usr/library", 32 * MIB)
    cached, diary = old_file(lab, "usr/cached"), old_file(lab, "home/kim/diary")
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
    service, desktop = old_file(lab, "usr/service"), old_file(lab, "usr/desktop")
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


@pytest.mark.parametrize("first_mib, end_mib", [(0, 8), (2, 6)], ids=["whole", "part"])
def test_what_the_kernel_reclaims_during_the_boot_is_learned(lab, root, first_mib, end_mib):
    if tuple(map(int, os.uname().release.split(".")[:2])) < (6, 5):
        pytest.skip("only Linux 6.5 and later tell which pages they have reclaimed")
    service = old_file(lab, "usr/service", 8 * MIB)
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
    service, other = old_file(lab, "usr/service"), old_file(lab, "usr/other", 8 * MIB)
    (lab.root / "boot.profile").write_text(text)
    boot = begin_boot(lab, root)
    service.read_bytes()
    end_boot(boot)
    assert resident(other) * 8 * MIB <= 4096
    assert entries(lab, lab.root / "boot.profile") == {"/usr/service": MIB}


def test_a_shutdown_during_the_boot_keeps_the_old_profile(lab, root):
    text = "preload-profile 1\napp boot\nread /usr/service 0 1 0-255\nend\n"
    service = old_file(lab, "usr/service")
    (lab.root / "boot.profile").write_text(text)
    boot = begin_boot(lab, root, "--quiet-time", "60")
    wait_for(lambda: resident(service) == 1, "the profile to be fetched")
    boot.terminate()
    end_boot(boot)
    assert (lab.root / "boot.profile").read_text() == text


def test_it_does_nothing_on_a_fast_disk(lab, root):
    assert "nothing to gain" in end_boot(begin_boot(lab, root, "--slow", "10000"))
    assert not (lab.root / "boot.profile").exists()
