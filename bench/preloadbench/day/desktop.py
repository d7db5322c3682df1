"""Plays one session: a boot with cold caches, a login, and each step with the pause after it."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

from .. import cgroups
from ..daemons import Daemon
from ..programs import LAUNCH_TIMEOUT_S, USER_ID, Launch, Program
from ..rig import HOLD_S, Rig
from ..services import BUS_NAME, DBUS
from ..system import BenchError, read_line, run
from .apps import APPS, HOME, Kind
from .schedule import Session, Step

BUS_ADDRESS = f"unix:abstract={BUS_NAME}"
SESSION_BUS = replace(DBUS, user_id=USER_ID, command=(
    "/usr/bin/dbus-daemon", "--session", "--nofork", "--nopidfile", f"--address={BUS_ADDRESS}"))
# The terminal's shell reads commands from the first pipe, and writes each status to the second.
KEYS, STATUSES = "/tmp/keys", "/tmp/statuses"


@dataclass(frozen=True)
class Pace:
    """A pause ends once the disk has been idle for idle_s, or else at its limit."""

    idle_s: float = HOLD_S
    login_limit_s: float = 30
    gap_limit_s: float = 8

    def limit_after(self, step: Step) -> float:
        return max(self.idle_s, min(step.gap_s, self.gap_limit_s))


@dataclass(frozen=True)
class Row:
    """One step as it went. Reads and writes are the disk's, whoever made them."""

    app: str
    how: str
    """One of start, hand-over, terminal and job."""
    document: str
    seconds: float
    read_bytes: int
    read_requests: int
    written_bytes: int
    daemon_read_bytes: int
    """The part of read_bytes that the daemon asked for."""
    pause_before_s: float
    pause_read_bytes: int
    pause_was_cut: bool
    """Whether the pause before it ended with the disk still in use."""
    anonymous_bytes: int
    """The memory of all programs and the daemon that is not cache, at the end of its pause."""


@dataclass(frozen=True)
class Pause:
    seconds: float
    read_bytes: int
    was_cut: bool


class Desktop:
    """One login. What stays open is closed with the stack."""

    def __init__(self, rig: Rig, daemons: Sequence[Daemon], pace: Pace, stack: ExitStack) -> None:
        self.rig, self.daemons, self.pace, self.stack = rig, daemons, pace, stack
        self.open_apps: dict[str, Launch] = {}
        for name in (KEYS, STATUSES):
            rig.path(name).unlink(missing_ok=True)
            os.mkfifo(rig.path(name))
            os.chown(rig.path(name), USER_ID, USER_ID)
        self.keys = stack.enter_context(open(rig.path(KEYS), "r+b", buffering=0))
        self.statuses = stack.enter_context(open(rig.path(STATUSES), "r+b", buffering=0))
        stack.enter_context(rig.launch(SESSION_BUS)).wait_ready()

    def launch(self, program: Program) -> Launch:
        environment = (("DBUS_SESSION_BUS_ADDRESS", BUS_ADDRESS),)
        return self.rig.launch(replace(program, environment=environment))

    def pause(self, limit_s: float) -> Pause:
        disk = self.rig.disk
        started_s, before = time.monotonic(), disk.bytes_read()
        was_cut = disk.idle_since(self.pace.idle_s, limit_s) is None
        return Pause(time.monotonic() - started_s, disk.bytes_read() - before, was_cut)

    def type_command(self, command: str) -> float:
        """Returns the seconds until the terminal's shell has run the command."""
        started_s = time.monotonic()
        self.keys.write(f"{command} </dev/tty; echo $? >{STATUSES}\n".encode())
        status = read_line(self.statuses, LAUNCH_TIMEOUT_S).strip()
        if status != "0":
            problem = f"exited with status {status}" if status else "got stuck"
            raise BenchError(f"in the terminal, '{command}' {problem}")
        return time.monotonic() - started_s

    def start(self, step: Step, until_next: ExitStack) -> tuple[str, float, Launch | None]:
        """Returns how the step was started, the seconds until it was ready, and its launch."""
        app = APPS[step.app]
        program = app.program(step.document)
        if app.kind is Kind.TOOL:
            return "terminal", self.type_command(" ".join(program.command)), None
        if step.app in self.open_apps:
            if self.open_apps[step.app].has_ended():
                raise BenchError(f"{app.title} ended while it should have stayed open")
            launch = until_next.enter_context(self.launch(replace(program, hands_over=True)))
            return "hand-over", launch.wait_ready(), launch
        if app.kind is Kind.STAYS_OPEN:
            launch = self.open_apps[step.app] = self.stack.enter_context(self.launch(program))
        else:
            launch = until_next.enter_context(self.launch(program))
        seconds = launch.wait_ready()
        if step.app == "terminal":
            seconds += self.type_command("true")
        return "job" if app.kind is Kind.JOB else "start", seconds, launch

    def finish(self, step: Step, launch: Launch | None) -> None:
        """Lets a film play to its end, and a job's output reach the disk before it is removed."""
        kind = APPS[step.app].kind
        if kind is Kind.FILM and launch:
            launch.await_event("exit")
        if kind is Kind.JOB:
            run("sync", "--file-system", self.rig.disk.root)
            run("rm", "--recursive", "--force", self.rig.path(f"{HOME}/outbox/saved"))

    def counters(self) -> list[int]:
        disk = self.rig.disk
        return [disk.bytes_read(), disk.read_requests(), disk.bytes_written(),
                sum(daemon.bytes_read() for daemon in self.daemons)]

    def play(self, session: Session) -> Iterator[Row]:
        pause = self.pause(self.pace.login_limit_s)
        for step in session:
            with ExitStack() as until_next:
                before = self.counters()
                how, seconds, launch = self.start(step, until_next)
                read, requests, written, by_daemon = (
                    now - then for now, then in zip(self.counters(), before))
                self.finish(step, launch)
                earlier, pause = pause, self.pause(self.pace.limit_after(step))
                anonymous = sum(map(cgroups.anonymous_bytes, self.rig.disk.groups))
            yield Row(step.app, how, step.document, seconds, read, requests, written, by_daemon,
                      earlier.seconds, earlier.read_bytes, earlier.was_cut, anonymous)


@contextmanager
def logged_in(rig: Rig, daemons: Sequence[Daemon] = (), pace: Pace = Pace()) -> Iterator[Desktop]:
    with ExitStack() as stack:
        yield Desktop(rig, daemons, pace, stack)
