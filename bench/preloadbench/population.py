"""Synthetic apps in any number, on a scratch volume."""

import os
import shutil
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from .disks import Disk, scratch_device
from .programs import USER_ID
from .rig import Rig
from .system import BenchError, mounted

# Synthetic apps are smaller than real ones, and the default would hide them.
SMALL_APPS = {"model.minsize": 100_000}
VOLUME = "/mnt"


@dataclass(frozen=True)
class App:
    """A copy of tools/synthetic.c, with the script that it follows."""

    binary: Path

    @property
    def script(self) -> Path:
        return self.binary.with_suffix(".steps")

    def follow(self, steps: Iterable[str]) -> None:
        self.script.write_text("".join(f"{step}\n" for step in steps))

    def start(self, stdin: int) -> subprocess.Popen[bytes]:
        """Starts it from outside the benchmark's prefixes, so that it is nobody's helper."""
        return subprocess.Popen([self.binary, self.script], stdin=stdin, cwd="/", user=USER_ID,
                                group=USER_ID, extra_groups=[], start_new_session=True)

    def run(self) -> None:
        if self.start(subprocess.DEVNULL).wait():
            raise BenchError(f"{self.binary} failed")


def make_app(rig: Rig, binary: Path, steps: Iterable[str]) -> App:
    shutil.copy(rig.workspace.tool("synthetic"), binary)
    app = App(binary)
    app.follow(steps)
    return app


def sparse_files(folder: Path, count: int, size_bytes: int) -> list[Path]:
    """Holes are cached like any other pages, and cost nothing to make."""
    folder.mkdir()
    paths = [folder / f"file-{number}" for number in range(count)]
    for path in paths:
        path.touch()
        os.truncate(path, size_bytes)
    return paths


@contextmanager
def running(apps: Sequence[App]) -> Iterator[None]:
    """Keeps the apps alive: they share one pipe as their input, and end when it is closed."""
    reading, writing = os.pipe()
    processes = []
    try:
        for app in apps:
            processes.append(app.start(reading))
        yield
    finally:
        os.close(reading)
        os.close(writing)
        statuses = [process.wait() for process in processes]
    if any(statuses):
        raise BenchError("a synthetic app failed")


@contextmanager
def volume(rig: Rig) -> Iterator[Disk]:
    with scratch_device(rig.workspace) as device:
        with mounted(rig.path(VOLUME), "-o", "noatime", device):
            yield replace(rig.disk, root=rig.path(VOLUME), sysfs=Path("/sys/block", device.name))
