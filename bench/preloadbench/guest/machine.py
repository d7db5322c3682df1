"""One guest with a disk of its own, and the jobs that it runs, each in a boot of its own."""

import io
import subprocess
import tarfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from ..system import (BenchError, Word, end_with_parent, mounted, progress, run, server, stop, tail,
                      words)
from ..workspace import Workspace
from .images import RECIPE, folder

KERNELS = ("6.1", "6.12", "7")
MEMORY_MIB = 1280
JOB_LIMIT_S = 1800
# The emulator is some times slower than a CPU of 1 GHz, and a disk at its real speed would seem
# that much faster. So for timing, the CPU, the disk and preload's own times are all slowed alike.
SLOW_MOTION_SHIFT = 3
SLOW_MOTION = 1 << SLOW_MOTION_SHIFT
SLOW_MOTION_FILES = {
    "etc/preload.yaml.d/slow-motion.yaml":
        f"model: {{cycle: {20 * SLOW_MOTION}, window: {20 * SLOW_MOTION}, "
        f"loadtime: {150 * SLOW_MOTION}}}\n",
    "etc/systemd/system/preload-boot.service.d/slow-motion.conf":
        f"[Service]\nExecStart=\nExecStart=/usr/sbin/preload-boot --slow {SLOW_MOTION} "
        f"--quiet-time {10 * SLOW_MOTION} --time-limit {120 * SLOW_MOTION}\n",
}
POWER_CUT = "cut the power"
KERNEL_ARGUMENTS = ("root=/dev/vda rw console=ttyS0 quiet mitigations=off cryptomgr.notests "
                    "init_on_alloc=0 PATH=/sbin:/bin")
NO_PRELOAD = " systemd.mask=preload.service systemd.mask=preload-boot.service"

# Guests run on other threads, which no signal reaches.
interrupted = threading.Event()


@dataclass(frozen=True)
class Mark:
    """The guest's time, and its disk's counters, at some point of a job."""

    seconds: float
    requests: int
    bytes_read: int

    def __sub__(self, other: "Mark") -> "Mark":
        return Mark(self.seconds - other.seconds, self.requests - other.requests,
                    self.bytes_read - other.bytes_read)


@dataclass(frozen=True)
class Outcome:
    checks: list[str]
    marks: dict[str, Mark]
    times_s: dict[str, float]


def parse_output(text: str, slowness: int) -> Outcome:
    rows = [line.split() for line in text.splitlines() if line.strip()]
    return Outcome(
        [" ".join(row[1:]) for row in rows if row[0] == "ok:"],
        {row[1]: Mark(float(row[2]) / slowness, int(row[3]), int(row[4]))
         for row in rows if row[0] == "mark"},
        {row[1]: float(row[2]) / 1e6 / slowness for row in rows if row[0] == "time"})


@dataclass(frozen=True)
class Guest:
    workspace: Workspace
    name: str
    disk: Path
    kernel: str = "6.12"
    layout: str = "plain"
    is_modelled: bool = False
    is_slowed: bool = False
    spare_disk: Path | None = None
    date: str = "utc"
    """The date at which the real-time clock starts, or "utc" for the host's."""

    @contextmanager
    def copy(self, name: str, kernel: str | None = None) -> Iterator["Guest"]:
        disk = self.workspace.scratch / f"{name}.img"
        run("cp", "--sparse=always", self.disk, disk)
        try:
            yield replace(self, name=name, disk=disk, kernel=kernel or self.kernel)
        finally:
            disk.unlink()

    @contextmanager
    def with_spare_disk(self, name: str) -> Iterator["Guest"]:
        """A copy that also has an empty /dev/vdc."""
        spare = self.workspace.scratch / f"{name}.spare"
        run("truncate", "--size", f"{2 * MEMORY_MIB}M", spare)
        try:
            with self.copy(name) as guest:
                yield replace(guest, spare_disk=spare)
        finally:
            spare.unlink()

    @contextmanager
    def in_slow_motion(self, name: str) -> Iterator["Guest"]:
        root = self.workspace.scratch / f"{name}.mount"
        with self.copy(name) as guest:
            with mounted(root, "-o", "loop", guest.disk):
                for path, text in SLOW_MOTION_FILES.items():
                    (root / path).parent.mkdir(exist_ok=True)
                    (root / path).write_text(text)
                run("sync", "--file-system", root)
            yield replace(guest, is_slowed=True)

    @contextmanager
    def on_hard_disk(self, name: str) -> Iterator["Guest"]:
        """A copy behind the model of a hard disk."""
        served = self.workspace.scratch / f"{name}.served"
        served.touch()
        with server(self.workspace.tool("disk"), "hdd", self.disk, served, self.slowness()):
            yield replace(self, name=name, disk=served, is_modelled=True)

    def slowness(self) -> int:
        return SLOW_MOTION if self.is_slowed else 1

    def pack_job(self, job: str, variables: dict[str, Word], archive: Path) -> None:
        lines = [f"{name}={value}" for name, value in variables.items()]
        text = "\n".join([*lines, (RECIPE / "library.sh").read_text(),
                          (RECIPE / "jobs" / job).read_text()])
        with tarfile.open(archive, "w") as tar:
            member = tarfile.TarInfo("job")
            member.size = len(text.encode())
            tar.addfile(member, io.BytesIO(text.encode()))
            for packages in ("ours", "release", "nfs"):
                if f"{packages}/*.deb" in text:
                    tar.add(folder(self.workspace) / packages, packages)

    def command(self, stem: Path, has_preload: bool) -> list[str]:
        kernel = next((folder(self.workspace) / "boot").glob(f"vmlinux-{self.kernel}.*"))
        caching = "cache=none,aio=native" if self.is_modelled else "cache=unsafe"
        # With -icount the guest's clock counts instructions, whatever the host's speed, and runs
        # in real time while the guest is idle. `align` keeps it from running ahead of the host's.
        clock = f"shift={SLOW_MOTION_SHIFT},align=on" if self.is_slowed else "shift=0"
        spare = ["-drive", f"file={self.spare_disk},format=raw,if=virtio,cache=unsafe"]
        return words([
            "qemu-system-x86_64", "-accel", "tcg", "-icount", clock, "-m", MEMORY_MIB,
            "-rtc", f"base={self.date}",
            "-nodefaults", "-nic", "none", "-display", "none", "-no-reboot", "-kernel", kernel,
            "-initrd", kernel.with_name(kernel.name.replace("vmlinux", self.layout)),
            "-append", KERNEL_ARGUMENTS + ("" if has_preload else NO_PRELOAD),
            "-drive", f"file={self.disk},format=raw,if=virtio,{caching}",
            "-drive", f"file={stem}.tar,format=raw,if=virtio,readonly=on",
            *(spare if self.spare_disk else []), "-device", "virtio-rng-pci",
            "-serial", f"file:{stem}.console", "-serial", f"file:{stem}.log"])

    def boot(self, job: str, has_preload: bool = True, **variables: Word) -> Outcome:
        """Boots, runs one of bench/guest/jobs and powers off. A failed check raises."""
        stem = self.workspace.scratch / f"{self.name}-{job}"
        log = Path(f"{stem}.log")
        progress(f"{self.name}, Linux {self.kernel}: {job}")
        self.pack_job(job, variables, Path(f"{stem}.tar"))
        log.write_text("")
        deadline_s = time.monotonic() + JOB_LIMIT_S
        with subprocess.Popen(self.command(stem, has_preload), stdin=subprocess.DEVNULL,
                              stdout=subprocess.DEVNULL, start_new_session=True,
                              preexec_fn=end_with_parent) as process:
            try:
                while (process.poll() is None and time.monotonic() < deadline_s
                       and not interrupted.wait(0.5)):
                    if POWER_CUT in log.read_text(errors="replace"):
                        process.kill()
            finally:
                stop(process)
        text = log.read_text(errors="replace")
        if not {"exit 0", POWER_CUT} & set(text.splitlines()):
            cause = next((line for line in text.splitlines() if "FAILED" in line), tail(text))
            raise BenchError(f"{self.name}: {job} did not pass; see {log}\n{cause}")
        return parse_output(text, self.slowness())
