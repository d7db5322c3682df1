"""The ways to start a command, and the model of a network filesystem that they are tried on."""

import ctypes
import mmap
import os
import shutil
import subprocess
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from ..programs import USER_ID
from ..system import BenchError, Word, server, tail, wait_until, words
from ..workspace import Workspace
from .trees import Command

PROFILES = ".cache/preload/run/*/*.profile"


class Counters(ctypes.Structure):
    """As in tools/netfs.c."""

    _fields_ = [(name, ctypes.c_long) for name in (
        "session", "program_requests", "other_opens", "others_in_flight", "most_in_flight")]


@dataclass(frozen=True)
class Trial:
    seconds: float
    requests: int
    """That the command itself sent to the model of a network filesystem, beside its opens."""
    fetcher_opens: int
    most_in_flight: int


def has_helpers() -> bool:
    return subprocess.run(["pgrep", "--uid", str(USER_ID), "--runstates", "R,S,D", "preload-run"],
                          stdout=subprocess.DEVNULL, check=False).returncode == 0


class Starter:
    """Starts one command as an ordinary user, whose home is on the local disk."""

    def __init__(self, workspace: Workspace, command: Command) -> None:
        self.workspace, self.command = workspace, command
        self.program = workspace.static_run
        self.home = workspace.scratch / "home"
        self.learned = workspace.scratch / uuid.uuid4().hex
        self.profile = self.learned.with_suffix(".profile")
        self.counters_path = self.learned.with_suffix(".counters")
        self.counters_path.write_bytes(bytes(ctypes.sizeof(Counters)))
        with self.counters_path.open("r+b") as file:
            self.counters = Counters.from_buffer(mmap.mmap(file.fileno(), 0))
        self.learned.mkdir()
        os.chown(self.learned, USER_ID, USER_ID)

    @contextmanager
    def served(self, tree: Path, point: Path) -> Iterator[Path]:
        """A new mount has nothing cached."""
        point.mkdir(exist_ok=True)
        with server(self.workspace.tool("netfs"), tree, point, self.counters_path):
            yield point

    def run(self, root: Path, command: Sequence[Word], is_measured: bool = False) -> None:
        def name_session() -> None:
            if is_measured:
                self.counters.session = os.getpid()

        result = subprocess.run(
            words(command), cwd=root / "project", user=USER_ID, group=USER_ID, extra_groups=[],
            env={"HOME": str(self.home), "PATH": "/usr/bin:/bin", "LANG": "C.UTF-8"},
            stdin=subprocess.DEVNULL, capture_output=True, text=True, start_new_session=True,
            preexec_fn=name_session, check=False)
        if result.returncode:
            raise BenchError(f"{self.command.title}: {tail(result.stdout + result.stderr)}")

    def fetch_first(self, way: str, root: Path) -> list[Word]:
        """The peers get the profile's files in the tree, in the order of their first use."""
        rows = [line.split() for line in self.profile.open() if line.startswith(f"read {root}/")]
        listing = self.workspace.scratch / "files"
        listing.write_text("".join(f"{unquote(row[1])}\n"
                                   for row in sorted(rows, key=lambda row: int(row[2]))))
        commands: dict[str, list[Word]] = {
            "vmtouch -t": ["vmtouch", "-tq", "-m", "4G", "-b", listing],
            "parallel cat": ["sh", "-c", 'xargs -a "$0" -d "\n" -P64 -n16 cat >/dev/null', listing],
            "profile warm": [self.workspace.prefix / "bin/preloadctl", "profile", "warm", "--quiet",
                             self.profile],
        }
        return commands[way]

    def time(self, way: str, root: Path) -> Trial:
        """Each trial begins with the cache as the first run left it."""
        before: list[Word] = []
        command: list[Word] = [*self.command.words]
        shutil.rmtree(self.home, ignore_errors=True)
        subprocess.run(["cp", "--archive", self.learned, self.home], check=True)
        if way == "preload-run":
            command = [self.program, *command]
        elif way == "--profile":
            command = [self.program, "--profile", self.profile, *command]
        elif way == "before true":
            command = [self.program, "--profile", *self.home.glob(PROFILES), "true"]
        elif way != "plain":
            before = self.fetch_first(way, root)
        ctypes.memset(ctypes.addressof(self.counters), 0, ctypes.sizeof(Counters))

        started_s = time.monotonic()
        if before:
            self.run(root, before)
        self.run(root, command, is_measured=True)
        seconds = time.monotonic() - started_s
        wait_until(lambda: not has_helpers(), "the helper's end", 5)
        return Trial(seconds, self.counters.program_requests, self.counters.other_opens,
                     self.counters.most_in_flight)

    def learn(self, root: Path) -> Trial:
        """The first run ever."""
        trial = self.time("preload-run", root)
        shutil.rmtree(self.learned)
        self.home.rename(self.learned)
        [profile] = self.learned.glob(PROFILES)
        shutil.copyfile(profile, self.profile)
        return trial

    def count_files(self, root: Path) -> int:
        return self.profile.read_text().count(f"\nread {root}/")
