"""Prepares the day's copy of the image, trains the daemons on it, and plays the day."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from .. import cgroups, disks
from ..daemons import Daemon, Setup
from ..image import RECIPE, is_current
from ..pinning import pinned
from ..programs import USER_ID, Program
from ..rig import HOLD_S, Rig, rig_on
from ..system import MIB, progress
from ..workspace import Workspace
from . import documents
from .apps import APPS
from .desktop import Pace, Row, logged_in
from .results import Play
from .schedule import Schedule, Session

TOP_FOLDERS = ("etc", "home", "opt", "usr", "var")
# A first run goes on writing its profile and caches for a while after its window shows.
FIRST_RUN_PACE = Pace(idle_s=4)
# Nothing is timed in training, so no pause there waits for the disk.
TRAINING_PACE = Pace(login_limit_s=HOLD_S, gap_limit_s=HOLD_S)


def short_digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


class Stages:
    """Keeps the images, states and baselines of one schedule in a folder of the cache."""

    def __init__(self, workspace: Workspace, schedule: Schedule, name: str) -> None:
        self.workspace, self.schedule = workspace, schedule
        self.folder = workspace.folder(name)
        self.prepared, self.trained = self.folder / "prepared.img", self.folder / "trained.img"
        self.training_recording = self.folder / "training.csv"

    def prepare(self) -> int:
        """Adds the documents and runs each app once. Returns the bytes of all the footprints."""
        stamp, footprints = self.folder / "stamp", self.folder / "footprints"
        recipe = short_digest([self.schedule, APPS, Pace(), (RECIPE / "home.sh").read_text(),
                               (self.workspace.cache / "furnished").stat().st_mtime])
        if not is_current(stamp, recipe):
            progress("preparing the day's copy of the image")
            shutil.rmtree(self.folder)
            self.folder.mkdir()
            disks.copy_image(self.workspace.image, self.prepared)
            with rig_on(self.workspace, "native", self.prepared) as rig:
                self.furnish_home(rig)
                footprints.write_text(str(self.run_each_once(rig)))
            stamp.write_text(recipe)
        return int(footprints.read_text())

    def furnish_home(self, rig: Rig) -> None:
        shutil.copy(RECIPE / "home.sh", rig.path("/tmp"))
        rig.time(Program("home.sh", ("/bin/sh", "/tmp/home.sh")))
        for name in self.schedule.documents():
            rig.path(name).write_bytes(documents.content(name, self.schedule.shape))
            os.chown(rig.path(name), USER_ID, USER_ID)

    def run_each_once(self, rig: Rig) -> int:
        rig.restart()
        before = rig.disk.bytes_read()
        with logged_in(rig, pace=FIRST_RUN_PACE) as desktop:
            for row in desktop.play(self.schedule.first_runs):
                report_step("first run", row)
        return rig.disk.bytes_read() - before - self.schedule.shape.film_mib * MIB

    def state(self, setup: Setup) -> Path:
        return self.folder / f"{short_digest(setup)}.state"

    def train(self, setups: Sequence[Setup], reuse: bool) -> None:
        """All the daemons watch the same sessions. Their states belong with the image it leaves."""
        stamp = self.folder / "trained"
        if reuse and stamp.exists() and all(self.state(setup).exists() for setup in setups):
            return
        for stale in (stamp, self.training_recording, *self.folder.glob("*.state")):
            stale.unlink(missing_ok=True)
        disks.copy_image(self.prepared, self.trained)
        states: list[Path] = []
        with rig_on(self.workspace, "native", self.trained) as rig:
            for number, session in enumerate(self.schedule.training, 1):
                rig.restart()
                with rig.daemons(setups, states) as daemons:
                    play_session(rig, daemons, session, f"training {number}", TRAINING_PACE)
                states = [daemon.state for daemon in daemons]
        for setup, state in zip(setups, states):
            shutil.copy(state, self.state(setup))
        stamp.touch()

    @contextmanager
    def fresh_rig(self, profile: str, limit_bytes: int | None) -> Iterator[Rig]:
        """A disk as the training left it. A model keeps its writes in memory anyway."""
        image = self.trained
        try:
            if profile not in disks.MODELS:
                image = self.workspace.scratch / "day.img"
                disks.copy_image(self.trained, image)
            with (cgroups.memory_limit(limit_bytes) as group,
                  rig_on(self.workspace, profile, image) as rig):
                rig.disk.groups.append(group)
                yield rig
        finally:
            with suppress(FileNotFoundError):
                (self.workspace.scratch / "day.img").unlink()

    def play_warm(self, profile: str) -> Play:
        """The same day with every file locked in memory, and no restart to lose them."""
        play = Play()
        with self.fresh_rig(profile, None) as rig, ExitStack() as stack:
            with rig.disk.without_delays():
                stack.enter_context(pinned(rig.disk.root / top for top in TOP_FOLDERS))
            for session in self.schedule.day:
                play.rows += play_session(rig, [], session, f"{profile}, warm")
        return play

    def play(self, profile: str, limit_bytes: int | None, setups: Sequence[Setup],
             states: Sequence[Path], label: str) -> Play:
        """The day with no daemon or with one, which keeps its state through the restart."""
        play = Play()
        with self.fresh_rig(profile, limit_bytes) as rig:
            for session in self.schedule.day:
                rig.restart()
                before = rig.disk.bytes_read()
                with rig.daemons(setups, states) as daemons:
                    play.estimated_s -= saved_s(daemons)
                    play.rows += play_session(rig, daemons, session, label)
                    play.estimated_s += saved_s(daemons)
                    play.read_bytes += rig.disk.bytes_read() - before
                    play.daemon_read_bytes += sum(daemon.bytes_read() for daemon in daemons)
                    play.reports += [{"status": daemon.status(), "apps": daemon.apps()}
                                     for daemon in daemons if daemon.setup.ours]
                states = [daemon.state for daemon in daemons]
        return play

    def load(self, key: object) -> list[Play]:
        path = self.folder / f"{short_digest(key)}.json"
        if not path.exists():
            return []
        return [Play.from_json(play) for play in json.loads(path.read_text())]

    def save(self, key: object, plays: list[Play]) -> None:
        (self.folder / f"{short_digest(key)}.json").write_text(json.dumps([*map(asdict, plays)]))


def report_step(label: str, row: Row) -> None:
    progress(f"{label}: {APPS[row.app].title} ({row.how}) {row.seconds:.2f} s, "
             f"{row.read_bytes / MIB:.1f} MiB read, after a pause of {row.pause_before_s:.1f} s "
             f"and {row.pause_read_bytes / MIB:.1f} MiB")


def saved_s(daemons: Sequence[Daemon]) -> float:
    return float(sum(daemon.status().get("saved_s", 0) for daemon in daemons if daemon.setup.ours))


def play_session(rig: Rig, daemons: Sequence[Daemon], session: Session, label: str,
                 pace: Pace = Pace()) -> list[Row]:
    rows = []
    with logged_in(rig, daemons, pace) as desktop:
        for row in desktop.play(session):
            report_step(label, row)
            rows.append(row)
    return rows
