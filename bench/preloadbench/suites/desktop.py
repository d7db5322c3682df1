"""A real desktop at the default settings: a login, and twelve apps started as people start them."""

import argparse
import json
import shutil
from pathlib import Path

from ..desktop import idle, image, installation, knowledge, logins, results
from ..desktop.apps import DESKTOPS
from ..desktop.days import ARMS, OURS, REFERENCE, Day, Site, wait_for_boot_profile
from ..options import add_selector, our_setup, positive
from ..report import Report
from ..system import BenchError, progress
from ..workspace import Workspace, install_packages

RUNS = 2
NEEDS_IMAGE = False
PACKAGES = ("util-linux-extra", "wmctrl", "x11-apps", "xdotool")
TRAINING_DAYS = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--desktop", choices=DESKTOPS, default="plasma")
    add_selector(parser, "--parts", ("training", "apps", "days", "logins", "idle"))
    add_selector(parser, "--disks", ("hdd", "native"), ["hdd"])
    add_selector(parser, "--arms", ARMS)
    parser.add_argument("--training", type=positive, metavar="DAYS",
                        help=f"days of training (default: {TRAINING_DAYS})")
    parser.add_argument("--state", type=Path, metavar="FILE",
                        help="begin the training with this state, instead of none")
    parser.add_argument("--build", type=Path, metavar="DIR",
                        help="install from this meson build folder, instead of building this tree")


def prepare(workspace: Workspace, options: argparse.Namespace) -> None:
    if (options.state or options.training) and "training" not in options.parts:
        raise BenchError("--state and --training need training among --parts")
    if options.build and options.prefix:
        raise BenchError("give either --build or --prefix")
    if options.quick:
        options.training = options.training or 1
        options.arms = [arm for arm in options.arms if arm in ("none", "warm", OURS)]
    install_packages(PACKAGES)
    image.install(workspace)
    progress(f"comparing with {workspace.reference}")


def keep(site: Site, logs: Path, arm: str) -> None:
    """Makes a day's folder the one whose state the arm's measured days begin with."""
    shutil.rmtree(site.folder / arm, ignore_errors=True)
    shutil.copytree(logs, site.folder / arm)


def train(site: Site, arm: str, days: int, state: Path | None = None) -> None:
    for number in range(1, days + 1):
        name = f"{arm}-training-{number}"
        with site.cold_disk("native", state, is_training=True) as disk:
            site.play(disk, ARMS[arm], name, number, is_training=True)
        state = site.logs(name) / "state"
    keep(site, site.logs(name), arm)
    keep(site, site.logs(name), f"{arm}-wait")


def learn_boot_alone(site: Site) -> None:
    """Where people wait at the login screen, the boot's profile has no login in it."""
    logs, state = site.logs("boot-alone"), site.folder / "ours-wait/state"
    with (site.cold_disk("native", state, is_training=True) as disk,
          site.running(disk, OURS, logs) as (machine, _)):
        wait_for_boot_profile(machine)
    shutil.copy(logs / "state/boot.profile", state)


def train_daemons(site: Site, options: argparse.Namespace) -> None:
    """0.6.4 never changes, so it is trained only once."""
    if not (site.folder / "none").exists():
        train(site, "none", 1)  # On their first day, apps write their settings and caches.
    if (any(ARMS[arm].daemon == REFERENCE for arm in options.arms)
            and not (site.folder / REFERENCE).exists()):
        train(site, REFERENCE, TRAINING_DAYS)
    if "training" in options.parts:
        given = site.logs("given")
        if options.state:
            shutil.copy(options.state, given / "preload.state")
        train(site, OURS, options.training or TRAINING_DAYS, given)
        learn_boot_alone(site)
    elif not (site.folder / OURS).exists():
        raise BenchError("no state has been learned yet: add training to --parts")


def play_day(site: Site, disk_name: str, arm: str, number: int) -> Day:
    """A warm day is a second boot after a day with no daemon. It is always on the fast disk: a
    kernel that reclaims idle pages would have a slow one read part of the first day again."""
    name, documents = f"{disk_name}-{arm}-{number}", TRAINING_DAYS + number
    if arm != "warm":
        with site.cold_disk(disk_name, site.folder / arm / "state") as disk:
            return site.play(disk, ARMS[arm], name, documents)
    with site.cold_disk("native", site.folder / "none/state") as disk:
        site.play(disk, ARMS["none"], f"{name}-warming", documents)
        return site.play(disk, ARMS[arm], name, documents)


def play_days(site: Site, disk_name: str, options: argparse.Namespace,
              report: Report) -> results.Days:
    """The arms take turns."""
    days: results.Days = {arm: [] for arm in ARMS if arm in options.arms}
    for number in range(1, options.runs + 1):
        for arm in days if number % 2 else reversed(days):
            try:
                days[arm].append(play_day(site, disk_name, arm, number))
            except BenchError as error:
                progress(f"{disk_name}-{arm}-{number}: {error}")
                report.failures.append(f"{disk_name}-{arm}-{number}")
    return {arm: played for arm, played in days.items() if played}


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    desktop, report = DESKTOPS[options.desktop], Report()
    site = Site(workspace, desktop, image.furnish(workspace, desktop),
                installation.stage(workspace, options.build), our_setup(options).settings)
    train_daemons(site, options)
    if "apps" in options.parts:
        found = report.data["apps"] = knowledge.examine(site, site.folder / OURS)
        report.sections[f"{desktop.name}-apps"] = [results.knowledge_table(desktop, found)]
    for disk in options.disks if "days" in options.parts else []:
        days, section = play_days(site, disk, options, report), f"{desktop.name}-{disk}"
        if not days:
            continue
        report.data[disk] = {arm: [*map(vars, played)] for arm, played in days.items()}
        report.sections[section] = [results.summary_table(desktop, disk, days)]
        report.sections[f"{section}-steps"] = [results.steps_table(desktop, days)]
        if "none" in days and any(ARMS[arm].daemon == OURS for arm in days):
            trained = json.loads((site.folder / OURS / "apps.json").read_text())
            report.sections[f"{section}-saved"] = [results.savings_table(desktop, days, trained)]
    if "logins" in options.parts:
        report.sections[f"{desktop.name}-logins"] = [logins.measure(site)]
    if "idle" in options.parts:
        report.sections[f"{desktop.name}-idle"] = [idle.measure(site)]
    if "plasma-hdd" in report.sections:
        report.aliases["desktop-headline"] = "plasma-hdd"
    return report
