"""A day: a boot, a login and twelve apps, with one daemon or none."""

import json
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .. import disks
from ..daemons import DEFAULT_CYCLE_S
from ..disks import Disk
from ..settings import Settings
from ..system import MIB, progress, wait_until
from ..workspace import Workspace
from . import installation
from .apps import DOCUMENTS, LOGIN, Desktop
from .installation import BOOT_LOG, OUR_UNITS, REFERENCE_UNIT, Build
from .machine import Daemon, Machine, booted
from .person import Person

LOGIN_SCREEN_S = 40
OURS, REFERENCE = "ours", "0.6.4"
UNITS: dict[str | None, list[str]] = {None: [], REFERENCE: [REFERENCE_UNIT], OURS: OUR_UNITS}


@dataclass(frozen=True)
class Arm:
    title: str
    daemon: str | None = None
    wait_s: int = 0
    """At the login screen."""


ARMS = {"none": Arm("no daemon"),
        "warm": Arm("warm"),
        "0.6.4": Arm("0.6.4, at once", REFERENCE),
        "ours": Arm("ours, at once", OURS),
        "0.6.4-wait": Arm(f"0.6.4, after {LOGIN_SCREEN_S} s", REFERENCE, LOGIN_SCREEN_S),
        "ours-wait": Arm(f"ours, after {LOGIN_SCREEN_S} s", OURS, LOGIN_SCREEN_S)}


@dataclass
class Day:
    boot_s: float
    seconds: dict[str, float]
    """To the desktop, and to each first window."""
    bytes_read: int
    apps: list[dict[str, Any]] = field(default_factory=list)
    """What `apps --json` said at its end."""


@dataclass
class Site:
    """One desktop's image, and all that a day on it needs."""

    workspace: Workspace
    desktop: Desktop
    folder: Path
    build: Build
    settings: Settings

    def logs(self, name: str) -> Path:
        folder = self.workspace.scratch / f"{self.desktop.name}-{name}"
        folder.mkdir(exist_ok=True)
        return folder

    @contextmanager
    def cold_disk(self, profile: str, state: Path | None,
                  is_training: bool = False) -> Iterator[Disk]:
        """The image with this state on it, on a device of which nothing is cached."""
        image = self.folder / "root.img"
        with disks.attached(self.workspace, "native", image) as disk:
            installation.install_ours(disk.root, self.build, self.settings, is_training)
            installation.install_reference(disk.root, self.workspace.reference)
            installation.put_state(disk.root, state)
        with disks.attached(self.workspace, profile, image, unused=True) as disk:
            yield disk

    @contextmanager
    def running(self, disk: Disk, daemon: str | None,
                logs: Path) -> Iterator[tuple[Machine, Daemon | None]]:
        with ExitStack() as stack:
            machine = stack.enter_context(booted(self.workspace.folder("nspawn"), disk,
                                                 UNITS[daemon], logs / "container.log"))
            ours = None
            if daemon == OURS:
                wait_until(machine.path("/run/preload").exists, "systemd to start preload.service")
                ours = stack.enter_context(Daemon(machine, self.build, logs / "daemon.log"))
            yield machine, ours
            if ours:
                shutil.copy(machine.path(BOOT_LOG), logs)
        installation.take_state(disk.root, logs / "state")

    def play(self, disk: Disk, arm: Arm, name: str, number: int, is_training: bool = False) -> Day:
        """The day leaves its logs and its state in the scratch folder, under its name."""
        logs, before_bytes = self.logs(name), disk.bytes_read()
        with self.running(disk, arm.daemon, logs) as (machine, ours):
            person = Person(machine, self.desktop, logs)
            boot_s = person.wait_for_login_screen()
            time.sleep(arm.wait_s)
            person.log_in()
            for app in self.desktop.apps:
                person.start(app, number % DOCUMENTS)
            day = Day(boot_s, person.seconds, disk.bytes_read() - before_bytes)
            progress(f"{name}: boot {boot_s:.1f} s, login {day.seconds[LOGIN]:.1f} s, "
                     f"all {sum(day.seconds.values()):.1f} s, {day.bytes_read // MIB} MiB")
            if ours or (is_training and arm.daemon):
                time.sleep(DEFAULT_CYCLE_S)  # for a scan, and for the last launch to end
            with disk.without_delays():
                person.close_apps()
            if ours:
                day.apps = ours.ask("apps")
                keep_answers(ours, logs)
            if ours and is_training:
                wait_for_boot_profile(machine)
        (logs / "seconds.json").write_text(json.dumps(day.seconds, indent=1) + "\n")
        return day


def wait_for_boot_profile(machine: Machine) -> None:
    wait_until(lambda: "learned" in machine.path(BOOT_LOG).read_text(),
               "preload-boot to learn the boot", timeout_s=130, interval_s=0.5)


def keep_answers(daemon: Daemon, logs: Path) -> None:
    for name, command in (("apps.txt", ["apps"]), ("apps.json", ["apps", "--json"]),
                          ("status.txt", ["status", "--verbose"]), ("report.txt", ["report"]),
                          ("status.json", ["status", "--json"])):
        (logs / name).write_text(daemon.control(*command))
    daemon.control("report", "--html", logs / "report.html")
