"""Whether memory and descriptors stay flat while programs, files and mounts come and go."""

import argparse
import itertools
import os
import random
import shutil
import signal
import subprocess
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import median

from ..daemons import CYCLE_S, REFERENCE, Daemon
from ..disks import scratch_device
from ..options import our_setup, positive
from ..population import SMALL_APPS, VOLUME, make_app, running, sparse_files
from ..programs import PROGRAMS
from ..report import Report, Table
from ..rig import Rig, rig_on
from ..settings import Settings
from ..system import MIB, progress, wait_until
from ..system import run as run_command
from ..workspace import Workspace

RUNS = 1
DURATION_S = 1200
APP_NAMES = 20
# Each reload swaps plugins, so that they are torn down and made again.
RELOADS: tuple[Settings, ...] = (
    {"predictors": ["naive", "onlaunch"], "shadow": ["markov"], "fetcher": "madvise"},
    {"scanners": ["procscan", "fanotify"]},
    {},
)


@dataclass(frozen=True)
class Sample:
    elapsed_s: float
    memory_bytes: int
    descriptors: int
    threads: int


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--duration", type=positive, metavar="SECONDS",
                        help=f"default: {DURATION_S}")


def unmount(target: Path) -> None:
    """A plain unmount, which fails for as long as a daemon keeps a file open."""
    def unmounts() -> bool:
        return not subprocess.run(["umount", target], capture_output=True).returncode

    wait_until(unmounts, f"the daemons to let go of {target}", timeout_s=10, interval_s=0.1)


def churn(rig: Rig, device: Path, number: int, chance: random.Random) -> None:
    """Mounts a volume, installs and runs apps on it, deletes some files, and unmounts it."""
    folder = rig.path(VOLUME)
    run_command("mount", device, folder)
    apps = []
    for name in chance.sample(range(APP_NAMES), 4):
        home = folder / f"app-{name}"
        shutil.rmtree(home, ignore_errors=True)
        libraries = sparse_files(home, 8, chance.randint(1, 8) * MIB // 8)
        caches = sparse_files(home / f"cache-{number}", 5, 8192)
        steps = [*(f"map {path}" for path in libraries), *(f"read {path}" for path in caches),
                 f"stat {home}/absent-{number}", "fork 2"]
        apps.append(make_app(rig, home / "app", steps))
    with running(apps[:2]):
        for app in apps[2:] * 5:
            app.run()
        rig.time(PROGRAMS[chance.choice(("gedit", "scipy", "g++"))])
        time.sleep(CYCLE_S)
    shutil.rmtree(apps[0].binary.parent)
    unmount(folder)


def sample(daemon: Daemon) -> Sample:
    return Sample(time.monotonic() - daemon.started_s, daemon.memory_bytes("RssAnon"),
                  len(os.listdir(f"/proc/{daemon.pid}/fd")),
                  len(os.listdir(f"/proc/{daemon.pid}/task")))


def reload(daemon: Daemon, changes: Settings) -> None:
    daemon.configure({**daemon.setup.settings, **(changes if daemon.setup.ours else {})})
    if daemon.setup.ours:
        daemon.control("reload")
    else:
        daemon.process.send_signal(signal.SIGHUP)


def quarter_cell(samples: list[Sample]) -> str:
    return (f"{median(each.memory_bytes for each in samples) / MIB:.2f} MiB, "
            f"{median(each.descriptors for each in samples):.0f}, "
            f"{median(each.threads for each in samples):.0f}")


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    duration_s = options.duration or (20 if options.quick else DURATION_S)
    setups = [setup.having({**SMALL_APPS, "system.autosave": 10})
              for setup in (REFERENCE, our_setup(options))]
    samples: dict[str, list[Sample]] = {setup.title: [] for setup in setups}
    chance, numbers = random.Random(1), itertools.count()
    with rig_on(workspace, "native") as rig, scratch_device(workspace) as device:
        with rig.daemons(setups) as daemons:
            deadline_s = time.monotonic() + duration_s
            while time.monotonic() < deadline_s or len(samples["ours"]) < 4:
                for changes in RELOADS:
                    for daemon in daemons:
                        reload(daemon, changes)
                    churn(rig, device, next(numbers), chance)
                for daemon in daemons:
                    samples[daemon.setup.title].append(sample(daemon))
                progress(f"{max(0, deadline_s - time.monotonic()):.0f} s left; "
                         f"memory, descriptors, threads: {quarter_cell(samples['ours'][-1:])}")

    table = Table(["", "first quarter", "second", "third", "last"], caption=(
        f"Anonymous memory, descriptors and threads, as medians, over "
        f"{samples['ours'][-1].elapsed_s:.0f} s with {next(numbers)} mounts and as many reloads."))
    for title, series in samples.items():
        bounds = [len(series) * quarter // 4 for quarter in range(5)]
        table.rows.append([title, *(quarter_cell(series[start:end])
                                    for start, end in itertools.pairwise(bounds))])
    return Report({"soak": [table]},
                  {title: list(map(asdict, series)) for title, series in samples.items()})
