"""How much of an app's cold reads is removed in each packaging, before and after an update."""

import argparse
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import asdict, dataclass

from .. import disks
from ..daemons import CYCLE_S, REFERENCE, Daemon, Setup
from ..formats import payload
from ..formats.packagings import PACKAGINGS, Packaging
from ..options import add_selector, our_setup
from ..report import Report, Table, percent
from ..system import MIB, BenchError, progress, read_line, run as run_command, tail, words
from ..workspace import Workspace, install_packages

RUNS = 1
TRAINING_LAUNCHES = 3
PACKAGES = ("flatpak", "ntfs-3g", "podman", "runc", "squashfs-tools", "squashfuse")


@dataclass
class Trial:
    fetched_bytes: int
    launch_bytes: int

    def cell(self, cold_bytes: int) -> str:
        return (f"**{percent(1 - self.launch_bytes / cold_bytes)}**, "
                f"{(self.fetched_bytes + self.launch_bytes) / cold_bytes:.2f}×")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selector(parser, "--formats", PACKAGINGS)


def prepare(workspace: Workspace, options: argparse.Namespace) -> None:
    install_packages(PACKAGES)
    if "firefox" in options.formats:
        payload.fetch_releases(workspace)


def launch(app: Packaging, open_s: float = 0) -> int:
    """Returns the bytes that the disk read meanwhile."""
    before, log = app.disk.bytes_read(), app.work / "log"
    with open(log, "wb") as errors, subprocess.Popen(
            words(app.command), stdin=subprocess.PIPE, stderr=errors, bufsize=0, cwd="/",
            stdout=subprocess.PIPE if app.stays_open else errors) as process:
        if app.stays_open and read_line(process.stdout, 60):
            time.sleep(open_s)
    if process.returncode:
        raise BenchError(f"{app.title} failed:\n{tail(log.read_text(errors='replace'))}")
    app.disk.wait_until_idle(0.1)
    return app.disk.bytes_read() - before


def evict(app: Packaging) -> None:
    run_command("sync")
    app.disk.evict()


def train(app: Packaging, daemon: Daemon) -> None:
    """0.6.4 predicts only from pairs of apps, so a second one runs beside the first launches."""
    other = daemon.workspace.folder("companion") / "other"
    shutil.copy(sys.executable, other)
    with subprocess.Popen([other, "-c", f"import time; time.sleep({4.5 * CYCLE_S})"]):
        for _ in range(TRAINING_LAUNCHES):
            launch(app, open_s=2.1 * CYCLE_S)
            time.sleep(1.1 * CYCLE_S)
    daemon.wait_until_learned()


def predicted_launch(app: Packaging, daemon: Daemon) -> Trial:
    time.sleep(2.1 * CYCLE_S)
    daemon.wait_until_learned()
    daemon.wait_until_drained()
    run_command("sync")
    before = app.disk.bytes_read()
    evict(app)
    daemon.wait_until_fetched(before)
    return Trial(app.disk.bytes_read() - before, launch(app))


def try_daemon(app: Packaging, setup: Setup) -> list[Trial]:
    with Daemon(app.workspace, app.disk, setup, None) as daemon:
        train(app, daemon)
        usual = predicted_launch(app, daemon)
        time.sleep(2.1 * CYCLE_S)
        app.install(2)
        return [usual, predicted_launch(app, daemon)]


def cold_launches(app: Packaging) -> list[int]:
    sizes = []
    for version in (1, 2):
        app.install(version)
        if version == 1:
            launch(app)
        evict(app)
        sizes.append(launch(app))
    return sizes


def measure(workspace: Workspace, disk: disks.Disk, name: str, setups: list[Setup],
            report: Report) -> list[str]:
    trials = {}
    with ExitStack() as stack:
        cold = cold_launches(PACKAGINGS[name](workspace, disk, stack))
    for setup in setups:
        with ExitStack() as stack:
            app = PACKAGINGS[name](workspace, disk, stack)
            app.install(1)
            launch(app)
            trials[setup.title] = try_daemon(app, setup)
    report.data[name] = {"cold_bytes": cold, **{title: list(map(asdict, each))
                                                for title, each in trials.items()}}
    row = [app.title]
    for index, cold_bytes in enumerate(cold):
        row += [f"{cold_bytes / MIB:.0f} MiB",
                *(each[index].cell(cold_bytes) for each in trials.values())]
    progress(" | ".join(row))
    return row


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    # Held pages would survive the eviction, and no fetch would be measured.
    ours = our_setup(options).having({"model.hold": "off"})
    setups = [ours] if options.quick else [REFERENCE, ours]
    titles = [setup.title for setup in setups]
    table = Table(["", "cold", *titles, *(f"{title}, updated" for title in ["cold", *titles])],
                  caption="The share of a launch's cold reads that is removed, and all that is "
                  "read as a multiple of them.")
    report, image = Report(), workspace.scratch / "formats.img"
    ours.binary(workspace)
    try:
        disks.format_image(image)
        with disks.attached(workspace, "native", image) as disk:
            for name in options.formats:
                if name == "firefox" and len(payload.releases(workspace)) < 2:
                    progress("leaving Firefox out: apt offers only one version of it")
                else:
                    table.rows.append(measure(workspace, disk, name, setups, report))
    finally:
        image.unlink(missing_ok=True)
    report.sections["formats"] = [table]
    return report
