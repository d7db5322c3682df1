"""An app's cold reads and seconds in each packaging, before and after an update."""

import argparse
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace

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
COLUMNS = ("0.6.4", "tree")
PACKAGES = ("flatpak", "ntfs-3g", "podman", "runc", "squashfs-tools", "squashfuse")


@dataclass
class Trial:
    seconds: float
    launch_bytes: int
    fetched_bytes: int = 0

    def cell(self, cold_bytes: int) -> str:
        return (f"{self.seconds:.2f} s, **{percent(1 - self.launch_bytes / cold_bytes)}**, "
                f"{(self.fetched_bytes + self.launch_bytes) / cold_bytes:.2f}×")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selector(parser, "--formats", PACKAGINGS)
    add_selector(parser, "--columns", COLUMNS)
    parser.set_defaults(columns=None)


def prepare(workspace: Workspace, options: argparse.Namespace) -> None:
    install_packages(PACKAGES)
    if "firefox" in options.formats:
        payload.fetch_releases(workspace)


def launch(app: Packaging, open_s: float = 0) -> Trial:
    """It is timed until the app says that it is ready, or else until it exits."""
    before, log = app.disk.bytes_read(), app.work / "log"
    began_s, ready_s = time.monotonic(), None
    with open(log, "wb") as errors, subprocess.Popen(
            words(app.command), stdin=subprocess.PIPE, stderr=errors, bufsize=0, cwd="/",
            stdout=subprocess.PIPE if app.stays_open else errors) as process:
        if app.stays_open and read_line(process.stdout, 60):
            ready_s = time.monotonic()
            time.sleep(open_s)
    seconds = (ready_s or time.monotonic()) - began_s
    if process.returncode:
        raise BenchError(f"{app.title} failed:\n{tail(log.read_text(errors='replace'))}")
    app.disk.wait_until_idle(0.1)
    return Trial(seconds, app.disk.bytes_read() - before)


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
    fetched_bytes = app.disk.bytes_read() - before
    return replace(launch(app), fetched_bytes=fetched_bytes)


def try_daemon(app: Packaging, setup: Setup) -> list[Trial]:
    with Daemon(app.workspace, app.disk, setup, None) as daemon:
        train(app, daemon)
        usual = predicted_launch(app, daemon)
        time.sleep(2.1 * CYCLE_S)
        app.install(2)
        return [usual, predicted_launch(app, daemon)]


def baselines(app: Packaging) -> tuple[list[Trial], Trial]:
    """A cold launch of each version, and a warm one of the first."""
    cold = []
    for version in (1, 2):
        app.install(version)
        if version == 1:
            launch(app)
        evict(app)
        cold.append(launch(app))
        if version == 1:
            warm = launch(app)
    return cold, warm


def measure(workspace: Workspace, disk: disks.Disk, name: str, setups: list[Setup],
            report: Report) -> list[str]:
    trials = {}
    with ExitStack() as stack:
        cold, warm = baselines(PACKAGINGS[name](workspace, disk, stack))
    for setup in setups:
        with ExitStack() as stack:
            app = PACKAGINGS[name](workspace, disk, stack)
            app.install(1)
            launch(app)
            trials[setup.title] = try_daemon(app, setup)
    report.data[name] = {title: list(map(asdict, each))
                         for title, each in {"warm": [warm], "cold": cold, **trials}.items()}
    row = [app.title, f"{warm.seconds:.2f} s"]
    for index, trial in enumerate(cold):
        row += [f"{trial.seconds:.2f} s, {trial.launch_bytes / MIB:.0f} MiB",
                *(each[index].cell(trial.launch_bytes) for each in trials.values())]
    progress(" | ".join(row))
    return row


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    # Held pages would survive the eviction, and no fetch would be measured.
    ours = our_setup(options).having({"model.hold": "off"})
    columns = options.columns or (["tree"] if options.quick else COLUMNS)
    setups = [ours if name == "tree" else REFERENCE for name in columns]
    titles = ["cold", *(setup.title for setup in setups)]
    table = Table(["", "warm", *titles, *(f"{title}, updated" for title in titles)],
                  caption="On `native`: one launch's time, the share of its cold reads that is "
                  "removed, and all that is read as a multiple of them.")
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
