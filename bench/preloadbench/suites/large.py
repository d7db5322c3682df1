"""The time and CPU to fetch one large file and then touch it through a mapping."""

import argparse
import os
import resource
import shutil
import time
from contextlib import ExitStack
from pathlib import Path

from .. import disks
from ..daemons import DEFAULT_CYCLE_S, Daemon, Setup
from ..options import our_setup, positive
from ..report import Report, Table, spread
from ..system import MIB, Word, progress, run as run_command
from ..workspace import Workspace, install_packages

RUNS = 5
NEEDS_IMAGE = False
PIECE_BYTES = 64 * MIB


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mib", type=positive, default=3072, metavar="N",
                        help="the file's size (default: %(default)s)")


def prepare(workspace: Workspace, options: argparse.Namespace) -> None:
    install_packages(["vmtouch"])


def write_file(path: Path, size_bytes: int) -> None:
    piece = os.urandom(PIECE_BYTES)
    with open(path, "wb") as file:
        for offset in range(0, size_bytes, PIECE_BYTES):
            file.write(piece[:size_bytes - offset])
        os.fsync(file.fileno())


def children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def trial(data: Path, commands: list[list[Word]], daemon: Daemon | None) -> tuple[float, float]:
    """The seconds and the CPU seconds of the commands and the daemon, from a cold file."""
    with open(data, "rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    before_s = children_cpu_s() + (daemon.cpu_s() if daemon else 0)
    began_s = time.monotonic()
    for command in commands:
        run_command(*command)
    seconds = time.monotonic() - began_s
    return seconds, children_cpu_s() + (daemon.cpu_s() if daemon else 0) - before_s


def measure(workspace: Workspace, disk: disks.Disk, ours: Setup,
            options: argparse.Namespace) -> dict[str, list[tuple[float, float]]]:
    app, data, script = disk.root / "app", disk.root / "weights", disk.root / "steps"
    shutil.copy(workspace.tool("synthetic"), app)
    write_file(data, options.mib * MIB)
    script.write_text(f"map {data}\n")
    touch: list[Word] = [app, script]
    profile = workspace.scratch / "large.profile"
    with Daemon(workspace, disk, ours, None) as learner:
        # A large file is taken for a person's data until a second launch has used it.
        for _ in range(2):
            run_command(*touch)
            learner.wait_until_learned()
        learner.control("profile", "export", str(app), "--output", str(profile))

    preloadctl = ours.prefix(workspace) / "bin/preloadctl"
    ways: dict[str, tuple[list[list[Word]], Setup | None]] = {
        "nothing": ([touch], None),
        "`cat`": ([["sh", "-c", 'cat "$0" >/dev/null', data], touch], None),
        "`vmtouch -t`": ([["vmtouch", "-qt", "-m", "1000G", data], touch], None),
        "`profile warm`": ([[preloadctl, "profile", "warm", profile], touch], None),
        **{f"the daemon at exec, `{name}`": ([touch], ours.having({"fetcher": name}))
           for name in ("readahead", "madvise")}}
    results: dict[str, list[tuple[float, float]]] = {title: [] for title in ways}
    for number in range(options.runs):
        progress(f"run {number + 1} of {options.runs}")
        for title, (commands, setup) in ways.items():
            with ExitStack() as stack:
                daemon = None
                if setup:
                    daemon = stack.enter_context(Daemon(workspace, disk, setup, learner.state))
                results[title].append(trial(data, commands, daemon))
    return results


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    ours = our_setup(options).having({"model.cycle": DEFAULT_CYCLE_S, "model.budget": "off"})
    report, image = Report(), workspace.scratch / "large.img"
    ours.binary(workspace)
    try:
        disks.format_image(image)
        with disks.attached(workspace, "native", image) as disk:
            results = measure(workspace, disk, ours, options)
    finally:
        image.unlink(missing_ok=True)
    report.data["seconds_and_cpu_s"] = results
    report.sections["large"] = [Table(
        ["fetched by", "time", "CPU time"],
        [[title, *map(spread, zip(*trials))] for title, trials in results.items()],
        f"On `native`: {options.mib:,} MiB, fetched and then touched through a mapping. Median "
        "(least–greatest).")]
    return report
