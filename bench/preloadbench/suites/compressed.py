"""Seconds removed from Chromium's start as a Snap and as an AppImage, on the host's fast disk."""

import argparse
import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from .. import disks
from ..daemons import DEFAULT_CYCLE_S, Daemon, Setup
from ..formats.packagings import APPIMAGE_PAYLOAD_OFFSET
from ..options import add_selector, our_setup
from ..report import Report, Table, percent, share_removed, spread
from ..system import BenchError, mounted, progress, run as run_command
from ..workspace import Workspace, install_packages

RUNS = 3
NEEDS_IMAGE = False
PACKAGES = ("chromium", "squashfs-tools", "squashfuse")
CASES = ("snap-xz", "appimage-xz", "appimage-gzip")
PROGRAM = Path("/usr/lib/chromium")
SNAP_WAIT_S = 20
TRAINING_LAUNCHES = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selector(parser, "--cases", CASES)


def prepare(workspace: Workspace, options: argparse.Namespace) -> None:
    install_packages(PACKAGES)


def unpacked(workspace: Workspace) -> Path:
    folder = workspace.folder("chromium") / "unpacked"
    if not (folder / "bin/app").exists():
        shutil.copytree(PROGRAM, folder / "bin", dirs_exist_ok=True)
        (folder / "bin/chromium").rename(folder / "bin/app")
    return folder


def packed(workspace: Workspace, compression: str) -> Path:
    image = workspace.folder("chromium") / f"{compression}.squashfs"
    if not image.exists():
        progress(f"packing Chromium with {compression}: minutes, once")
        draft = image.with_suffix(".new")
        run_command("mksquashfs", unpacked(workspace), draft, "-quiet", "-noappend", "-no-progress",
                    "-comp", compression)
        draft.rename(image)
    return image


def launch(workspace: Workspace, program: Path) -> float:
    """The seconds to render an empty page and exit. Without a terminal, root's program would count
    as a service, for which nobody waits."""
    terminal, other_end = os.openpty()
    command = ["setsid", "--ctty", "--wait", str(program), "--headless", "--no-sandbox",
               "--disable-gpu", "--dump-dom", "about:blank"]
    with open(terminal), open(other_end) as keyboard, open(workspace.scratch / "log", "wb") as log:
        began_s = time.monotonic()
        if subprocess.run(command, stdin=keyboard, stdout=log, stderr=log, check=False,
                          env={**os.environ, "HOME": str(workspace.scratch)}).returncode:
            raise BenchError(f"{program} failed: see {log.name}")
        return time.monotonic() - began_s


@contextmanager
def cold_program(disk: disks.Disk, image: Path) -> Iterator[Path]:
    """Nothing of the image is cached. The system's libraries are."""
    with open(image, "rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    if image.suffix == ".AppImage":
        yield image
    else:
        with mounted(disk.root / "snap", "-o", "loop,ro", image):
            yield disk.root / "snap/bin/app"


def install(workspace: Workspace, disk: disks.Disk, case: str) -> Path:
    kind, _, compression = case.partition("-")
    image = disk.root / f"{compression}.{'snap' if kind == 'snap' else 'AppImage'}"
    with open(image, "wb") as file:
        if kind == "appimage":
            stub = workspace.tool("appimage").read_bytes()
            file.write(stub.ljust(APPIMAGE_PAYLOAD_OFFSET, b"\0"))
        file.write(packed(workspace, compression).read_bytes())
        os.fsync(file.fileno())
    image.chmod(0o755)
    return image


def measure(workspace: Workspace, disk: disks.Disk, case: str, setup: Setup,
            runs: int) -> dict[str, list[float]]:
    image, plain = install(workspace, disk, case), unpacked(workspace) / "bin/app"
    times: dict[str, list[float]] = {"warm": [], "cold": [], "ours": [], "claimed": []}
    launch(workspace, plain)
    with cold_program(disk, image) as program, Daemon(workspace, disk, setup, None) as daemon:
        for _ in range(TRAINING_LAUNCHES):
            launch(workspace, program)
            daemon.wait_until_learned()
    for _ in range(runs):
        times["warm"].append(launch(workspace, plain))
        with cold_program(disk, image) as program:
            times["cold"].append(launch(workspace, program))
        state = daemon.state
        with cold_program(disk, image) as program, Daemon(workspace, disk, setup, state) as daemon:
            if program != image:
                time.sleep(max(daemon.started_s + SNAP_WAIT_S - time.monotonic(), 0))
            before_s = daemon.status()["saved_s"]
            times["ours"].append(launch(workspace, program))
            daemon.wait_until_learned()
            daemon.wait_until_drained()
            times["claimed"].append(daemon.status()["saved_s"] - before_s)
        progress(f"{case}: " + ", ".join(f"{key} {each[-1]:.2f} s" for key, each in times.items()))
    return times


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    setup = our_setup(options).having({"model.cycle": DEFAULT_CYCLE_S})
    table = Table(["", "unpacked, warm", "cold", "ours", "saved", "`saved_s`"], caption=(
        "On `native`: median time (least–greatest), and in bold the share removed of the time "
        "beyond the unpacked program's."))
    report, image = Report(), workspace.scratch / "compressed.img"
    setup.binary(workspace)
    try:
        disks.format_image(image)
        with disks.attached(workspace, "native", image) as disk:
            for case in options.cases:
                times = report.data[case] = measure(workspace, disk, case, setup, options.runs)
                share = share_removed(times["cold"], times["warm"], times["ours"])
                table.rows.append([
                    case.replace("snap-", "Snap, ").replace("appimage-", "AppImage, "),
                    spread(times["warm"]), spread(times["cold"]),
                    f"{spread(times['ours'])} **{percent(share)}**",
                    f"{median(times['cold']) - median(times['ours']):.2f} s",
                    spread(times["claimed"])])
    finally:
        image.unlink(missing_ok=True)
    report.sections["compressed"] = [table]
    return report
