"""Our daemon and preload 0.6.4, run on the host and confined to the benchmark's files."""

import json
import os
import re
import shutil
import subprocess
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from . import cgroups
from .disks import Disk
from .settings import Settings, as_key_file, as_yaml
from .system import (BenchError, descendants, end_with_parent, poll, proc_fields, progress, run,
                     stop, tail, wait_until, words)
from .workspace import RELEASE_COMMIT, Workspace

# The shortest cycle that both daemons honour.
CYCLE_S = 1
DEFAULT_CYCLE_S = 20


@dataclass(frozen=True)
class Setup:
    """Which daemon to run, and how."""

    title: str
    settings: Settings = field(default_factory=dict)
    ours: bool = True
    user_id: int = 0
    flags: tuple[str, ...] = ()
    released: bool = False
    """Whether ours is the last release instead of this tree."""
    recording: Path | None = field(default=None, repr=False)
    """A trace for ours to append to."""

    def prefix(self, workspace: Workspace) -> Path:
        return workspace.release_prefix if self.released else workspace.prefix

    def binary(self, workspace: Workspace) -> Path:
        return self.prefix(workspace) / "sbin/preload" if self.ours else workspace.reference

    def having(self, settings: Settings) -> "Setup":
        return replace(self, settings={**self.settings, **settings})


OURS = Setup("ours")
RELEASE = Setup(f"release {RELEASE_COMMIT}", released=True)
REFERENCE = Setup("0.6.4", ours=False)


class Daemon:
    """A running daemon. It works on a copy of the given state, which is `state` once it stops.

    If it is awaited, a `with` block begins only when the daemon is up.
    """

    def __init__(self, workspace: Workspace, disk: Disk, setup: Setup, state: Path | None,
                 awaited: bool = True) -> None:
        self.workspace, self.disk, self.setup, self.awaited = workspace, disk, setup, awaited
        folder = Path(tempfile.mkdtemp(prefix="daemon-", dir=workspace.scratch))
        self.state, self.log, self.socket = folder / "state", folder / "log", folder / "socket"
        self.configuration = folder / "configuration"
        self.configure(setup.settings)
        if state:
            shutil.copy(state, self.state)
        for path in (folder, *folder.iterdir()):
            os.chown(path, setup.user_id, setup.user_id)

        command = words([setup.binary(workspace), "--foreground", "--conffile", self.configuration,
                         "--statefile", self.state, "--logfile", "", *setup.flags])
        if setup.ours:
            command += ["--socket", str(self.socket)]
        if setup.recording:
            command += ["--record", str(setup.recording)]
        self.started_s = time.monotonic()
        with open(self.log, "wb") as log:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd="/",
                start_new_session=True, preexec_fn=self.confine)
        self.pid = self.process.pid

    def confine(self) -> None:
        cgroups.join(self.disk.groups)
        if self.setup.user_id:
            os.setgroups([])
            os.setgid(self.setup.user_id)
            os.setuid(self.setup.user_id)
        end_with_parent()

    def configure(self, settings: Settings) -> None:
        prefixes = [f"!{self.disk.root}/{name}/" for name in ("dev", "proc", "run", "sys", "tmp")]
        prefixes += [f"{self.disk.root}/", f"{self.workspace.cache}/companion/", "!/"]
        settings = {"model.cycle": CYCLE_S, "system.exeprefix": prefixes,
                    "system.mapprefix": prefixes, **settings}
        if self.setup.ours and not self.setup.released:
            # The disk stands for the system's own, on which pages are held by default.
            settings = {"system.holdmounts": ["auto", str(self.disk.root)], **settings}
        self.configuration.write_text((as_yaml if self.setup.ours else as_key_file)(settings))

    def __enter__(self) -> "Daemon":
        try:
            if self.awaited:
                self.wait_until_up()
        except BaseException:
            stop(self.process)
            raise
        return self

    def __exit__(self, exception_type: object, *exception: object) -> None:
        stop(self.process)
        if self.process.returncode and not exception_type:
            raise self.failure()

    def failure(self) -> BenchError:
        return BenchError(f"{self.setup.title} ended with status {self.process.returncode}; "
                          f"{self.log} says:\n{tail(self.log.read_text(errors='replace'))}")

    def wait_until_up(self) -> None:
        wait_until(self.is_up, f"{self.setup.title} to start", interval_s=0.005)

    def is_up(self) -> bool:
        if self.process.poll() is not None:
            raise self.failure()
        if self.setup.ours:
            return self.socket.exists() and bool(self.status())
        return "loading state" in self.log.read_text(errors="replace")

    def control(self, *command: str) -> str:
        if self.process.poll() is not None:
            raise self.failure()
        preloadctl = self.setup.prefix(self.workspace) / "bin/preloadctl"
        return run(preloadctl, "--socket", self.socket, *command)

    def status(self) -> dict[str, Any]:
        return dict(json.loads(self.control("status", "--json")))

    def apps(self) -> list[dict[str, Any]]:
        """The apps that it knows on the disk under test."""
        return [app for app in json.loads(self.control("apps", "--json"))
                if str(self.disk.root) in app["path"]]

    def count_apps(self) -> int:
        """0.6.4 cannot be asked, so its count is from the state file."""
        if self.setup.ours:
            return len(self.apps())
        return self.state.read_bytes().count(b"\nEXE\t")

    def memory_bytes(self, kind: str) -> int:
        return proc_fields(f"/proc/{self.pid}/status")[kind]

    def resident_bytes(self) -> int:
        """Without its mappings of BPF buffers, which are in kernel_bytes() and are mapped twice."""
        mappings = re.split(r"^(?=[0-9a-f]+-)", Path(f"/proc/{self.pid}/smaps").read_text(),
                            flags=re.MULTILINE)
        return 1024 * sum(int(size) for mapping in mappings if "anon_inode:bpf-map" not in mapping
                          for size in re.findall(r"^Rss: +(\d+)", mapping, flags=re.MULTILINE))

    def kernel_bytes(self) -> int:
        """What the kernel holds for its BPF maps, programs and ring buffers."""
        total = 0
        for name in os.listdir(f"/proc/{self.pid}/fdinfo"):
            with suppress(FileNotFoundError):
                total += proc_fields(f"/proc/{self.pid}/fdinfo/{name}").get("memlock", 0)
        return total

    def bytes_written(self) -> int:
        return proc_fields(f"/proc/{self.pid}/io")["write_bytes"]

    def bytes_read(self) -> int:
        """What the daemon made any disk read, metadata included."""
        return proc_fields(f"/proc/{self.pid}/io")["read_bytes"]

    def cpu_s(self) -> float:
        """CPU time of all its threads to the nanosecond, and of its children to the clock tick."""
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        children_s = (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")
        process_clock = (~self.pid << 3) | 2  # as clock_getcpuclockid(3) makes it
        return time.clock_gettime(process_clock) + children_s

    def total_cpu_s(self) -> float:
        """With that of the holding process."""
        children = (Path(f"/proc/{pid}/schedstat").read_text() for pid in descendants(self.pid))
        return self.cpu_s() + sum(int(text.split()[0]) for text in children) / 1e9

    def wait_until_learned(self) -> None:
        """Waits until every launch so far is part of the model."""
        if self.setup.ours:
            wait_until(lambda: not self.status()["tracing"], "tracing to end", interval_s=0.1)

    def wait_until_drained(self) -> None:
        if self.setup.ours:
            wait_until(lambda: not self.status()["fetch"]["pending"], "the fetch queue to empty",
                       timeout_s=300, interval_s=0.1)

    def has_work_waiting(self) -> bool:
        if not self.setup.ours:
            return False
        status = self.status()
        return bool(status["holding"] or status["fetch"]["pending"])

    def wait_until_fetched(self, since_bytes: int) -> float:
        """Waits until a whole cycle passes with no read, and returns when the last one ended."""
        def wait_for_work() -> None:
            if not poll(lambda: not self.has_work_waiting(), 120, interval_s=0.1):
                raise BenchError(f"{self.setup.title} never finished fetching: {self.status()}")

        wait_for_work()
        if not poll(lambda: self.disk.bytes_read() > since_bytes, 5 * CYCLE_S):
            progress(f"warning: {self.setup.title} fetched nothing in five cycles")
        while True:
            ended_s = self.disk.wait_until_idle(1.1 * CYCLE_S)
            if not self.has_work_waiting():
                return ended_s
            wait_for_work()
