"""What every suite works with: a disk, a display, programs, daemons and training."""

import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from . import disks
from .daemons import CYCLE_S, DEFAULT_CYCLE_S, Daemon, Setup
from .programs import Launch, Program
from .system import MIB, progress, server
from .workspace import Workspace

TRAINING_LAUNCHES = 3
# Two scans see each launch open, and two see it gone: 0.6.4 predicts nothing from shorter stays.
HOLD_S = 2.2 * CYCLE_S


@dataclass(frozen=True)
class Timing:
    seconds: float
    cpu_s: float
    bytes_read: int


def wait_until_learned(daemons: Sequence[Daemon]) -> None:
    for daemon in daemons:
        daemon.wait_until_learned()


class Rig:
    """One attached disk, with a root fit to run programs in."""

    def __init__(self, workspace: Workspace, disk: disks.Disk, display: str) -> None:
        self.workspace, self.disk, self.display = workspace, disk, display
        self.launcher = workspace.tool("launch")

    def path(self, inside: str) -> Path:
        return self.disk.root / inside.lstrip("/")

    def launch(self, program: Program, held: bool = False, groups: Sequence[Path] = ()) -> Launch:
        return Launch(self.launcher, self.disk.root, program, self.display,
                      [*self.disk.groups, *groups], held)

    def daemon(self, setup: Setup, state: Path | None = None, awaited: bool = True) -> Daemon:
        return Daemon(self.workspace, self.disk, setup, state, awaited)

    def time(self, program: Program) -> Timing:
        before = self.disk.bytes_read()
        with self.launch(program) as launch:
            seconds = launch.wait_ready()
            return Timing(seconds, launch.cpu_s, self.disk.bytes_read() - before)

    def time_cold(self, program: Program, daemon: Daemon | None = None) -> Timing:
        self.evict(daemon)
        return self.time(program)

    def time_warm(self, program: Program) -> Timing:
        """Launches until one reads nothing, since a launch cut short leaves a little unread."""
        for _ in range(3):
            timing = self.time(program)
            if not timing.bytes_read:
                break
        return timing

    def evict(self, daemon: Daemon | None = None) -> None:
        if daemon:
            daemon.wait_until_drained()
        if daemon and daemon.setup.ours and daemon.status().get("held_bytes"):
            daemon.control("pause")  # Held pages cannot be dropped.
            self.disk.evict()
            daemon.control("resume")
        else:
            self.disk.evict()

    def restart(self) -> None:
        """Leaves the disk as a boot finds it: nothing is cached, and /tmp and /run are empty."""
        self.disk.remount()
        disks.mount_system_folders(self.disk.root)

    def hold_open(self, program: Program, hold_s: float = HOLD_S) -> None:
        """One launch that lasts long enough for a scan."""
        with self.launch(program, held=True) as launch:
            if program.exits:
                time.sleep(hold_s)
                launch.wait_ready()
            else:
                launch.wait_ready()
                time.sleep(hold_s)

    def companion(self) -> Launch:
        """A second app, off the disk under test. 0.6.4 predicts from pairs, so never one alone."""
        folder = self.workspace.folder("companion")
        if not (folder / "script").exists():
            shutil.copy(self.workspace.tool("synthetic"), folder / "companion")
            (folder / "data").write_bytes(bytes(2 * MIB))  # to pass the default minsize
            (folder / "script").write_text(f"map {folder}/data\n")
        program = Program("companion", (f"{folder}/companion", f"{folder}/script"))
        return Launch(self.launcher, Path("/"), program, self.display, [], held=True)

    @contextmanager
    def daemons(self, setups: Sequence[Setup], states: Sequence[Path] = (),
                awaited: bool = True) -> Iterator[list[Daemon]]:
        with ExitStack() as stack:
            yield [stack.enter_context(self.daemon(setup, state, awaited))
                   for setup, state in zip_longest(setups, states)]

    def train(self, setups: Sequence[Setup], *programs: Program) -> list[Path]:
        """Lets the daemons all watch the same launches, and returns their state files.

        They start anew for each round, as they would on three different days.
        """
        progress(f"training on {', '.join(program.title for program in programs)}")
        states: list[Path] = []
        for number in range(TRAINING_LAUNCHES):
            with self.daemons(setups, states) as daemons:
                time.sleep(CYCLE_S)
                with ExitStack() as stack:
                    if number == 0:
                        stack.enter_context(self.companion())
                    for program in programs:
                        self.hold_open(program)
                time.sleep(HOLD_S)
                wait_until_learned(daemons)
            states = [daemon.state for daemon in daemons]
        return states

    def train_at_default_cycle(self, setups: Sequence[Setup], program: Program) -> list[Path]:
        """The same as a person would: a window stays open past a scan, and a tool just runs.

        Each round begins at another point of the cycle.
        """
        progress(f"training on {program.title} at the default cycle")
        states: list[Path] = []
        for number in range(TRAINING_LAUNCHES):
            with self.daemons(setups, states) as daemons:
                time.sleep(DEFAULT_CYCLE_S * (number + 0.5) / TRAINING_LAUNCHES)
                if program.exits:
                    self.time(program)
                else:
                    self.hold_open(program, DEFAULT_CYCLE_S + CYCLE_S)
                wait_until_learned(daemons)
            states = [daemon.state for daemon in daemons]
        return states

    def train_on_events(self, setups: Sequence[Setup], *programs: Program,
                        launches: int = TRAINING_LAUNCHES) -> list[Path]:
        """The same without holding launches open, for daemons that need no scan to see them."""
        progress(f"training on {', '.join(program.title for program in programs)}")
        with self.daemons(setups) as daemons:
            for _ in range(launches):
                for program in programs:
                    self.time(program)
                wait_until_learned(daemons)
        return [daemon.state for daemon in daemons]


@contextmanager
def rig_on(workspace: Workspace, profile: str, image: Path | None = None) -> Iterator[Rig]:
    # The display listens only on an abstract socket, which a chroot can reach.
    display = server("Xvfb", "-displayfd", 1, "-screen", 0, "1280x1024x24", "-noreset", "-ac",
                     "-nolisten", "tcp", "-nolisten", "unix", "-extension", "GLX")
    with display as number, disks.attached(workspace, profile, image) as disk:
        disks.mount_system_folders(disk.root)
        yield Rig(workspace, disk, f":{number}")
