"""The disks: an image on a loop device, behind a model, a throttle or nothing."""

import fcntl
import os
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from . import cgroups
from .system import MIB, BenchError, mounted, poll, progress, run, server
from .workspace import Workspace

PROFILES = ("hdd", "capped", "native")
MODELS = ("hdd", "sd", "distant")
# The baseline of a general-purpose cloud volume.
CAPPED_IOPS = 3000
CAPPED_BYTES_PER_S = 125 * MIB
SECTOR_BYTES = 512
IMAGE_SIZE = "8G"
MOUNT_OPTIONS = ("-t", "ext4", "-o", "noatime")
LOOP_CTL_ADD, LOOP_CTL_REMOVE = 0x4C80, 0x4C81


@dataclass
class Disk:
    profile: str
    root: Path
    sysfs: Path
    groups: list[Path] = field(default_factory=list)
    """The cgroups that daemons and programs must join."""
    model_pid: int | None = None

    def counter(self, index: int) -> int:
        return int((self.sysfs / "stat").read_text().split()[index])

    def read_requests(self) -> int:
        return self.counter(0)

    def bytes_read(self) -> int:
        return self.counter(2) * SECTOR_BYTES

    def bytes_written(self) -> int:
        return self.counter(6) * SECTOR_BYTES

    def is_reading(self) -> bool:
        return int((self.sysfs / "inflight").read_text().split()[0]) > 0

    def idle_since(self, idle_s: float, limit_s: float) -> float | None:
        """Waits until nothing has been read for idle_s, and returns when reading ended.

        Returns None if that has not happened within limit_s.
        """
        seen_bytes, active_s = self.bytes_read(), time.monotonic()

        def is_idle() -> bool:
            nonlocal seen_bytes, active_s
            if self.is_reading() or self.bytes_read() != seen_bytes:
                seen_bytes, active_s = self.bytes_read(), time.monotonic()
            return time.monotonic() - active_s >= idle_s

        return active_s if poll(is_idle, limit_s) else None

    def wait_until_idle(self, idle_s: float) -> float:
        ended_s = self.idle_since(idle_s, limit_s=300)
        if ended_s is None:
            raise BenchError("gave up after 300 s of waiting for the disk to go idle")
        return ended_s

    @contextmanager
    def without_delays(self) -> Iterator[None]:
        """Lets a model answer at once, for work that is not measured."""
        if self.model_pid:
            os.kill(self.model_pid, signal.SIGUSR1)
        yield
        if self.model_pid:
            os.kill(self.model_pid, signal.SIGUSR2)

    def remount(self) -> None:
        """Empties every cache of this disk, and of no other. Nothing may be using it."""
        device = Path("/dev", self.sysfs.name)
        with self.without_delays():
            run("umount", "--recursive", self.root)
            run("blockdev", "--flushbufs", device)
            run("mount", *MOUNT_OPTIONS, device, self.root)

    def evict(self) -> None:
        """Drops the machine's page, inode and name caches."""
        self.wait_until_idle(0.02)
        run("sync", "--file-system", self.root)
        Path("/proc/sys/vm/drop_caches").write_text("3")


def format_image(path: Path) -> None:
    run("truncate", "--size", IMAGE_SIZE, path)
    # Lazy initialisation would write to the disk during measurements.
    run("mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0", path)


def copy_image(source: Path, target: Path) -> None:
    """The copy is written out at once, so that its writing falls in no measurement."""
    run("cp", "--sparse=auto", source, target)
    run("sync", target)


@contextmanager
def unused_loop_device() -> Iterator[str]:
    """Its counters begin at zero, as a disk's do at a boot. A used one keeps those of its past."""
    with open("/dev/loop-control", "rb") as control:
        number = fcntl.ioctl(control, LOOP_CTL_ADD, -1)
        try:
            yield f"/dev/loop{number}"
        finally:
            with suppress(OSError):  # Somebody else has taken it since.
                fcntl.ioctl(control, LOOP_CTL_REMOVE, number)


@contextmanager
def loop_device(backing: Path, rotational: bool, unused: bool = False) -> Iterator[Path]:
    with ExitStack() as stack:
        choice = stack.enter_context(unused_loop_device()) if unused else "--find"
        device = Path(run("losetup", "--show", "--direct-io=on", choice, backing).strip())
        queue = Path("/sys/block", device.name, "queue")
        stack.callback(run, "losetup", "--detach", device)
        for name, value in (("rotational", int(rotational)), ("read_ahead_kb", 128)):
            stack.callback((queue / name).write_text, (queue / name).read_text())
            (queue / name).write_text(str(value))
        yield device


@contextmanager
def attached(workspace: Workspace, profile: str, image: Path | None = None,
             unused: bool = False) -> Iterator[Disk]:
    """Mounts the image, always at the same place, so that a learned state suits every disk."""
    with ExitStack() as stack:
        backing, model_pid = image or workspace.image, None
        if profile in MODELS:
            progress(f"loading the image into the {profile} model")
            served = workspace.scratch / "modelled.img"
            served.touch()
            model = server(workspace.tool("disk"), profile, backing, served)
            backing, model_pid = served, int(stack.enter_context(model))
        # The daemon takes a model's speed from the device's own counters.
        device = stack.enter_context(
            loop_device(backing, profile == "hdd", unused or profile in MODELS))
        disk = Disk(profile, workspace.mount, Path("/sys/block", device.name), model_pid=model_pid)
        if profile == "capped":
            number = (disk.sysfs / "dev").read_text().strip()
            limit = cgroups.read_limit(number, CAPPED_IOPS, CAPPED_BYTES_PER_S)
            disk.groups.append(stack.enter_context(limit))
        stack.enter_context(mounted(disk.root, *MOUNT_OPTIONS, device))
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
