"""What another tool reports as done is done. Each operation on each kind of mount gives the same
result with a daemon as with none. Only where pages are held may it fail as busy, until `pause`."""

import contextlib
import fcntl
import os
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import pytest
from harness import BUILD, MIB, SOURCE, evict, needs_root, resident, stopped, wait_for
from holding import is_mapped, wait_held
from statefile import knowing

pytestmark = needs_root

FS_IOC_ADD_ENCRYPTION_KEY, FS_IOC_REMOVE_ENCRYPTION_KEY = 0xC0506617, 0xC0406618
FS_IOC_SET_ENCRYPTION_POLICY = 0x800C6613
KEY_BY_IDENTIFIER = 2


def succeeds(*command):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True,
                            env={**os.environ, "LC_ALL": "C"})
    assert result.returncode == 0 or "busy" in result.stderr, result.stderr
    return result.returncode == 0


def need(*command):
    try:
        return subprocess.run(list(map(str, command)), capture_output=True, text=True,
                              check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError) as error:
        pytest.skip(f"cannot run {command[0]}: {getattr(error, 'stderr', error)}")


def system_point(lab):
    """A mount point of the system's that can be covered, since this process has its own mounts."""
    if os.readlink("/proc/self/ns/mnt") == os.readlink(f"/proc/{os.getppid()}/ns/mnt"):
        pytest.skip("cannot make a mount namespace")
    needed = [Path(sys.executable).resolve(), SOURCE, BUILD.resolve(), lab.root]
    for point in map(Path, ["/opt", "/home", "/usr/local"]):
        if point.is_dir() and not point.is_mount() and not any(point in p.parents for p in needed):
            return point
    pytest.skip("the tests need all of /opt, /home and /usr/local")


class Volume:
    """A filesystem on a loop device, with a library that an app uses."""

    def __init__(self, lab, kind, point):
        self.kind, self.point, self.key = kind, point, None
        self.image, self.library = lab.root / "volume.img", point / "app/library.so"
        self.mounts = []
        content = lab.root / "content"
        (content / "app").mkdir(parents=True, exist_ok=True)
        (content / "app/library.so").write_bytes(os.urandom(MIB))
        self.image.unlink(missing_ok=True)
        if kind == "squashfs":
            need("mksquashfs", content, self.image, "-quiet")
        else:
            with open(self.image, "wb") as file:
                file.truncate(128 * MIB if kind == "btrfs" else 16 * MIB)
            if kind == "btrfs":
                need("mkfs.btrfs", "-q", "--rootdir", content, self.image)
            else:
                need("mkfs.ext4", "-q", "-b", "4096", "-O", "encrypt", "-d", content, self.image)
        self.device = need("losetup", "--find", "--show", self.image)

    def mount(self, *arguments, point=None):
        point = point or self.point
        point.mkdir(exist_ok=True)
        need("mount", *arguments, point)
        self.mounts.append(point)
        if point == self.point and not self.key and self.kind == "fscrypt":
            self.encrypt_library()
        if point == self.point and self.kind == "btrfs":
            need("btrfs", "subvolume", "snapshot", point, point / "snapshot")

    def unmount(self, *options):
        """Each of its mounts, the last first."""
        while self.mounts and succeeds("umount", *options, self.mounts[-1]):
            self.mounts.pop()
        return not self.mounts

    def control(self, path, request, argument):
        fd = os.open(path, os.O_RDONLY)
        try:
            fcntl.ioctl(fd, request, argument)
        except OSError as error:
            pytest.skip(f"cannot use fscrypt: {error.strerror}")
        finally:
            os.close(fd)
        return argument

    def encrypt_library(self):
        added = bytearray(struct.pack("I36xII32x", KEY_BY_IDENTIFIER, 64, 0) + os.urandom(64))
        self.key = bytes(self.control(self.point, FS_IOC_ADD_ENCRYPTION_KEY, added)[:40])
        content = self.library.read_bytes()
        self.library.unlink()
        policy = bytearray(struct.pack("4B4x16s", 2, 1, 4, 0, self.key[8:24]))
        self.control(self.library.parent, FS_IOC_SET_ENCRYPTION_POLICY, policy)
        self.library.write_bytes(content)

    def is_free(self):
        """An exclusive open fails for as long as the kernel has the filesystem."""
        with contextlib.suppress(OSError):
            return os.close(os.open(self.device, os.O_RDONLY | os.O_EXCL)) is None
        return False

    def is_attached(self):
        return bool(need("losetup", "--associated", self.image))

    def close(self):
        self.unmount("--lazy")
        if self.is_attached():
            subprocess.run(["losetup", "--detach", self.device], check=True)


# ---- Histories. Each mounts the volume, and calls start() where the daemon starts. ----


def mounted_before(volume, start):
    volume.mount(volume.device)
    start()


def mounted_after(volume, start):
    start()
    volume.mount(volume.device)


def read_only(volume, start):
    volume.mount("-o", "ro", volume.device)
    start()


def read_only_at_first(volume, start):
    read_only(volume, start)
    need("mount", "-o", "remount,rw", volume.point)


def bound(volume, start):
    volume.mount(volume.device, point=volume.image.with_name("first"))
    volume.mount("--bind", volume.mounts[0])
    start()


def mounted_again(volume, start):
    mounted_before(volume, start)
    assert volume.unmount()
    volume.mount(volume.device)


# ---- Operations. Each returns what a person would find, or "busy". ----


def unmount_and_copy(volume):
    (volume.point / "letter").write_text("Dear all")
    if not volume.unmount():
        return "busy"
    is_free = volume.is_free()
    copy = shutil.copy(volume.image, volume.image.with_name("copy.img"))
    return is_free, need("debugfs", "-R", "cat letter", copy)


def unmount_and_detach(volume):
    if not volume.unmount():
        return "busy"
    return volume.is_free(), succeeds("losetup", "--detach", volume.device)


def remove_as_a_snap(volume):
    """A lazy unmount promises only that the device will be freed."""
    volume.unmount("--lazy")
    return wait_for(volume.is_free, "the device to be freed")


def upgrade_and_remount(volume):
    script = "mount -o remount,rw $0; cp $1 $1.new; mv $1.new $1; mount -o remount,ro $0"
    return succeeds("sh", "-ec", script, volume.point, volume.library) or "busy"


def remove_the_key(volume):
    removal = volume.control(volume.point, FS_IOC_REMOVE_ENCRYPTION_KEY,
                             bytearray(volume.key + bytes(24)))
    files_are_busy = struct.unpack_from("I", removal, 40)[0] & 1
    return not files_are_busy, not volume.library.exists()


def delete_the_snapshot(volume):
    need("btrfs", "subvolume", "delete", "--commit-after", volume.point / "snapshot")

    def is_freed():
        need("btrfs", "filesystem", "sync", volume.point)
        return not need("btrfs", "subvolume", "list", "-d", volume.point)

    return wait_for(is_freed, "the snapshot to be freed")


HISTORIES = [mounted_before, mounted_after, read_only_at_first, bound, mounted_again]
DONE = {unmount_and_copy: (True, "Dear all"), unmount_and_detach: (True, True),
        remove_the_key: (True, True)}
# The filesystem, where it is mounted, its history, the operation, and whether pages are held.
CASES = [
    *(("ext4", "elsewhere", history, unmount_and_copy, False) for history in HISTORIES),
    *(("ext4", "system", history, unmount_and_copy, True)
      for history in (mounted_before, mounted_after, bound)),
    ("ext4", "named", mounted_before, unmount_and_copy, True),
    ("ext4", "elsewhere", read_only, unmount_and_detach, False),
    ("ext4", "named", read_only, unmount_and_detach, True),
    *(("ext4", place, history, upgrade_and_remount, False) for place in ("system", "elsewhere")
      for history in (read_only, read_only_at_first)),
    ("squashfs", "elsewhere", mounted_after, unmount_and_detach, True),
    ("squashfs", "elsewhere", mounted_before, remove_as_a_snap, True),
    ("ext4", "system", mounted_before, remove_as_a_snap, True),
    *(("fscrypt", place, mounted_before, remove_the_key, False) for place in ("system", "named")),
    ("btrfs", "system", mounted_before, delete_the_snapshot, False),
]


@pytest.mark.parametrize("kind, place, history, operation, is_held", CASES,
                         ids=lambda value: getattr(value, "__name__", str(value)))
def test_the_result_is_that_of_no_daemon(lab, kind, place, history, operation, is_held):
    point = system_point(lab) if place == "system" else lab.apps / "volume"
    own = lab.file("own.so", 4 * MIB)
    library = point / ("snapshot/app/library.so" if kind == "btrfs" else "app/library.so")
    system = {"mapprefix": [f"{lab.apps}/", f"{point}/", "!/"], "sysroot": "/sys",
              "holdmounts": ["auto", *([str(point)] if place == "named" else [])]}
    with contextlib.closing(Volume(lab, kind, point)) as volume:
        history(volume, lambda: None)
        daemon = knowing(lab, {lab.apps / "app": [own, library]}, start=False, system=system,
                         model={"hold": "auto", "cycle": 600})
        expected = operation(volume)
        assert expected == DONE.get(operation, True)

    with contextlib.closing(Volume(lab, kind, point)) as volume:
        history(volume, lambda: wait_held(daemon.start(), 2 * MIB))
        if kind != "squashfs":
            evict(library)
        daemon.ctl("warm", "app")
        daemon.ctl("always", "app")
        wait_for(lambda: is_mapped(daemon, library) == is_held, "the plan to be held")
        daemon.wait_fetches()
        assert resident(library) == 1 and is_mapped(daemon, library) == is_held
        assert bool(daemon.ctl("explain", "app")["not_held"]) != is_held

        # No promise may rest on how fast the daemon reacts. A lazy unmount promises no time.
        with contextlib.nullcontext() if operation == remove_as_a_snap else stopped(daemon):
            result = operation(volume)
        if is_held and operation != remove_as_a_snap:
            assert result == "busy"
            daemon.ctl("pause")
            result = operation(volume)
        else:
            assert is_mapped(daemon, own)
        assert result == expected
