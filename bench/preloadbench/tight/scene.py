"""Twelve synthetic apps, large files and a job's sources, in a memory cgroup of 400 MiB."""

import ctypes
import mmap
import os
import shutil
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .. import cgroups, disks
from ..daemons import CYCLE_S, Daemon, Setup
from ..system import MIB, BenchError, Word, progress, run, words
from ..workspace import Workspace

MEMORY_BYTES = 400 * MIB
APPS = 12
APP_BYTES = 40 * MIB
LARGE_FILES = 4
LARGE_BYTES = 600 * MIB
SOURCE_BYTES = 256 << 10
SOURCES = int(0.8 * MEMORY_BYTES) // SOURCE_BYTES


def cached_bytes(path: Path) -> int:
    """Asks mincore(2), which reads nothing."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY) as pages:
        vector = ctypes.create_string_buffer(-(-len(pages) // mmap.PAGESIZE))
        address = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(pages)))
        if ctypes.CDLL(None).mincore(address, ctypes.c_size_t(len(pages)), vector):
            raise BenchError(f"cannot tell what is cached of {path}")
    return sum(byte & 1 for byte in vector.raw) * mmap.PAGESIZE


def write_file(path: Path, size: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    block = os.urandom(min(size, MIB))
    with open(path, "wb") as file:
        for _ in range(size // len(block)):
            file.write(block)
        file.flush()
        if size > MIB:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


class Scene:
    """An attached disk with those files. Whatever it runs is in the disk's cgroups."""

    def __init__(self, workspace: Workspace, disk: disks.Disk) -> None:
        self.workspace, self.disk = workspace, disk
        self.sources = [disk.root / f"sources/{index:04}" for index in range(SOURCES)]

    def data(self, app: int) -> Path:
        return self.disk.root / f"opt/app{app}/data"

    def furnish(self) -> None:
        for app in range(APPS):
            write_file(self.data(app), APP_BYTES)
            shutil.copy(self.workspace.tool("synthetic"), self.data(app).with_name(f"app{app}"))
            self.data(app).with_name("script").write_text(f"map {self.data(app)}\n")
        for index in range(LARGE_FILES):
            write_file(self.disk.root / f"large/{index}", LARGE_BYTES)
        for source in self.sources:
            write_file(source, SOURCE_BYTES)

    def time(self, *command: Word) -> float:
        started_s = time.monotonic()
        status = subprocess.run(words(command), stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL,
                                preexec_fn=lambda: cgroups.join(self.disk.groups)).returncode
        if status:
            raise BenchError(f"{command[0]} ended with status {status}; -9 is a kill for memory")
        return time.monotonic() - started_s

    def launch(self, app: int) -> None:
        self.time(self.data(app).with_name(f"app{app}"), self.data(app).with_name("script"))

    def copy(self, number: int) -> None:
        target = self.disk.root / "copy"
        self.time("cp", "--reflink=never", self.disk.root / f"large/{number % LARGE_FILES}", target)
        run("sync", target)
        target.unlink()

    def play(self, number: int) -> None:
        self.time("cat", self.disk.root / f"large/{number % LARGE_FILES}")

    def cached_share(self, apps: Sequence[int]) -> float:
        return sum(cached_bytes(self.data(app)) for app in apps) / (len(apps) * APP_BYTES)

    @contextmanager
    def running(self, setup: Setup | None, limit_bytes: int | None = MEMORY_BYTES,
                apps: Sequence[int] = ()) -> Iterator[Daemon | None]:
        """Begins with cold caches. The apps are launched, and the daemon has time to act."""
        self.disk.remount()
        with cgroups.memory_limit(limit_bytes) as group:
            self.disk.groups.append(group)
            try:
                if not setup:
                    self.launch_all(apps)
                    yield None
                    return
                with Daemon(self.workspace, self.disk, setup, None) as daemon:
                    self.launch_all(apps)
                    daemon.wait_until_learned()
                    time.sleep(3 * CYCLE_S)
                    daemon.wait_until_drained()
                    yield daemon
            finally:
                self.disk.groups.remove(group)

    def launch_all(self, apps: Sequence[int]) -> None:
        for app in apps:
            self.launch(app)


@contextmanager
def scene_image(workspace: Workspace) -> Iterator[Path]:
    image = workspace.scratch / "hold.img"
    progress("writing the apps and the large files")
    try:
        disks.format_image(image)
        with disks.attached(workspace, "native", image) as disk:
            Scene(workspace, disk).furnish()
        yield image
    finally:
        image.unlink(missing_ok=True)
