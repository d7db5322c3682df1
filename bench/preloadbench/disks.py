"""The three disks: the cached image on a loop device, behind a model, a throttle or nothing."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from . import cgroups
from .system import MIB, mounted, progress, run, server, wait_until
from .workspace import Workspace

PROFILES = ("hdd", "capped", "native")
# The baseline of a general-purpose cloud volume.
CAPPED_IOPS = 3000
CAPPED_BYTES_PER_S = 125 * MIB
SECTOR_BYTES = 512
IMAGE_SIZE = "8G"


@dataclass
class Disk:
    profile: str
    root: Path
    sysfs: Path
    groups: list[Path] = field(default_factory=list)
    """The cgroups that daemons and programs must join."""

    def bytes_read(self) -> int:
        return int((self.sysfs / "stat").read_text().split()[2]) * SECTOR_BYTES

    def is_reading(self) -> bool:
        return int((self.sysfs / "inflight").read_text().split()[0]) > 0

    def wait_until_idle(self, idle_s: float) -> float:
        """Waits until nothing has been read for that long, and returns when reading ended."""
        seen_bytes, active_s = self.bytes_read(), time.monotonic()

        def is_idle() -> bool:
            nonlocal seen_bytes, active_s
            if self.is_reading() or self.bytes_read() != seen_bytes:
                seen_bytes, active_s = self.bytes_read(), time.monotonic()
            return time.monotonic() - active_s >= idle_s

        wait_until(is_idle, "the disk to go idle", timeout_s=300)
        return active_s

    def evict(self) -> None:
        """Drops the machine's page, inode and name caches."""
        self.wait_until_idle(0.02)
        run("sync", "--file-system", self.root)
        Path("/proc/sys/vm/drop_caches").write_text("3")


def format_image(path: Path) -> None:
    run("truncate", "--size", IMAGE_SIZE, path)
    # Lazy initialisation would write to the disk during measurements.
    run("mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0", path)


@contextmanager
def loop_device(backing: Path, rotational: bool) -> Iterator[Path]:
    device = Path(run("losetup", "--find", "--show", "--direct-io=on", backing).strip())
    queue = Path("/sys/block", device.name, "queue")
    with ExitStack() as stack:
        stack.callback(run, "losetup", "--detach", device)
        for name, value in (("rotational", int(rotational)), ("read_ahead_kb", 128)):
            stack.callback((queue / name).write_text, (queue / name).read_text())
            (queue / name).write_text(str(value))
        yield device


@contextmanager
def attached(workspace: Workspace, profile: str) -> Iterator[Disk]:
    """Mounts the image, always at the same place, so that a learned state suits every disk."""
    with ExitStack() as stack:
        backing = workspace.image
        if profile == "hdd":
            progress("loading the image into the hdd model")
            backing = workspace.scratch / "platter"
            backing.touch()
            stack.enter_context(server(workspace.tool("hdd"), workspace.image, backing))
        device = stack.enter_context(loop_device(backing, rotational=profile == "hdd"))
        disk = Disk(profile, workspace.mount, Path("/sys/block", device.name))
        if profile == "capped":
            number = (disk.sysfs / "dev").read_text().strip()
            limit = cgroups.read_limit(number, CAPPED_IOPS, CAPPED_BYTES_PER_S)
            disk.groups.append(stack.enter_context(limit))
        stack.enter_context(mounted(disk.root, "-t", "ext4", "-o", "noatime", device))
        yield disk


@contextmanager
def scratch_device(workspace: Workspace) -> Iterator[Path]:
    """An empty ext4 filesystem, for files that must not stay in the cached image."""
    backing = workspace.scratch / "volume.img"
    try:
        format_image(backing)
        with loop_device(backing, rotational=False) as device:
            yield device
    finally:
        backing.unlink(missing_ok=True)


def mount_system_folders(root: Path) -> None:
    """Makes the root fit to run programs in. These mounts go when the disk is unmounted."""
    for kind, folder, options in (("proc", "proc", "rw"), ("sysfs", "sys", "ro"),
                                  ("tmpfs", "tmp", "mode=1777"), ("tmpfs", "run", "mode=1777"),
                                  ("tmpfs", "dev/shm", "mode=1777"),
                                  ("devpts", "dev/pts", "newinstance,ptmxmode=666")):
        os.makedirs(root / folder, exist_ok=True)
        run("mount", "-t", kind, "-o", options, kind, root / folder)
