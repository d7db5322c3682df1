"""The programs in the image, and one launch of a program."""

import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from . import cgroups
from .system import BenchError, descendants, poll, read_line, tail, wait_until, words

# Outside the ranges that distributions hand out, so no process of the host has it.
USER_ID = 61432
DOCUMENTATION = "/usr/share/doc/python3/html/"
LAUNCH_TIMEOUT_S = 300
ENVIRONMENT = {
    "HOME": "/home/bench", "USER": "bench", "PATH": "/usr/bin:/bin", "LANG": "C.UTF-8",
    "DBUS_SESSION_BUS_ADDRESS": "disabled:", "NO_AT_BRIDGE": "1", "TERM": "xterm",
}


@dataclass(frozen=True)
class Program:
    """A program is ready at its last window, else when its probe succeeds, else at its exit."""

    title: str
    command: tuple[str, ...]
    windows: int = 0
    probe: Callable[[], bool] | None = None
    user_id: int = USER_ID
    environment: tuple[tuple[str, str], ...] = ()
    hands_over: bool = False
    """Whether it may exit before its window shows, having asked a running copy to open that."""

    @property
    def exits(self) -> bool:
        return not self.windows and not self.probe


def script(title: str, name: str, *arguments: str) -> Program:
    """One of the scripts in bench/image/files."""
    return Program(title, (f"/opt/bench/{name}", *arguments))


PROGRAMS = {
    "gimp": Program("GIMP", ("/usr/bin/gimp", "--no-splash", "--new-instance"), windows=1),
    "writer": Program("LibreOffice Writer", ("/usr/bin/libreoffice", "--writer", "--nologo",
                                             "--norestore", "--nolockcheck"), windows=1),
    "gedit": Program("gedit", ("/usr/bin/gedit", "--standalone"), windows=1),
    "scipy": Program("import scipy.stats", ("/usr/bin/python3", "/opt/bench/stats.py")),
    "g++": Program("g++", ("/usr/bin/g++", "/opt/bench/small.cpp", "-o", "/tmp/small")),
}


class Launch:
    """A running program with all its descendants. A held one has a standard input left open."""

    def __init__(self, launcher: Path, root: Path, program: Program, display: str,
                 groups: list[Path], held: bool) -> None:
        self.program = program
        self.cpu_s = 0.0
        self.has_exited = False
        self.log = tempfile.TemporaryFile()
        self.process = subprocess.Popen(
            words([launcher, root, program.user_id, program.windows, *program.command]),
            env={**ENVIRONMENT, "DISPLAY": display, **dict(program.environment)},
            bufsize=0, start_new_session=True,
            stdin=subprocess.PIPE if held else subprocess.DEVNULL, stdout=subprocess.PIPE,
            stderr=self.log, preexec_fn=lambda: cgroups.join(groups))
        if self.process.stdin:
            # The program may reopen the pipe as /dev/stdin.
            os.fchown(self.process.stdin.fileno(), program.user_id, program.user_id)
        self.started_s = self.await_event("start")

    def __enter__(self) -> "Launch":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def output(self) -> str:
        return os.pread(self.log.fileno(), 1 << 20, 0).decode(errors="replace")

    def await_event(self, wanted: str) -> float:
        event = read_line(self.process.stdout, LAUNCH_TIMEOUT_S).split()
        if event[:1] == ["exit"]:
            self.has_exited = True
            if self.program.hands_over and event[2] == "0":
                return self.await_event(wanted)
        if not event or event[0] != wanted or (wanted == "exit" and event[2] != "0"):
            got = f"exited with status {event[2]}" if event[:1] == ["exit"] else "got stuck"
            raise BenchError(f"{self.program.title} {got}:\n{tail(self.output())}")
        if wanted == "exit":
            self.cpu_s = float(event[3])
        return float(event[1])

    def wait_ready(self) -> float:
        """Returns the seconds from the start until the program was ready."""
        if self.program.probe:
            if not poll(self.program.probe, 60, interval_s=0.002):
                raise BenchError(f"{self.program.title} never answered:\n{tail(self.output())}")
            return time.monotonic() - self.started_s
        if self.process.stdin and self.program.exits:
            self.process.stdin.close()
        return self.await_event("window" if self.program.windows else "exit") - self.started_s

    def has_ended(self) -> bool:
        return self.process.poll() is not None

    def send(self, number: signal.Signals) -> bool:
        """Signals every process of the launch, and returns whether none is left."""
        pids = [] if self.has_ended() else descendants(self.process.pid)
        if self.has_exited and not pids:
            self.process.kill()  # It may be waiting for a window that will never come.
        for pid in pids:
            with suppress(ProcessLookupError):
                os.kill(pid, number)
        return self.has_ended()

    def close(self) -> None:
        # Servers stop cleanly, or their next start would be a crash recovery.
        if self.program.probe and not self.send(signal.SIGTERM):
            poll(self.has_ended, 20)
        wait_until(lambda: self.send(signal.SIGKILL), f"{self.program.title} to end")
        for stream in (self.process.stdin, self.process.stdout, self.log):
            if stream:
                stream.close()
