"""A first launch ever from a profile, and `profile warm` on a distant volume."""

import argparse
import re
import subprocess
import time
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from statistics import median
from urllib.parse import unquote

from .. import disks
from ..options import add_selector
from ..programs import ENVIRONMENT, PROGRAMS, Program
from ..report import Report, Table, spread
from ..rig import Rig, rig_on
from ..system import BenchError, Word, mounted, progress, tail, words
from ..system import run as run_command
from ..variants import VARIANTS, Trial, ahead_trial, cold_trial, exec_trial, warm_trial
from ..workspace import Workspace, install_packages
from .launch import Columns, state_path, time_table, train

RUNS = 3
PARTS = ("first", "warm")
QUICK = ["gedit"]
# Long enough for the slowest window, with tracing.
WINDOW_RECORDING_S = 12
FOLDER = "/usr/share/preload/profiles"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selector(parser, "--parts", PARTS)
    add_selector(parser, "--programs", PROGRAMS)
    add_selector(parser, "--reuse", ["states", "profiles"], default=[])


def prepare(workspace: Workspace, options: argparse.Namespace) -> None:
    install_packages(["vmtouch"])


def profile_path(workspace: Workspace, name: str, has_blocks: bool = False) -> Path:
    return workspace.folder("reusable") / f"{name}{'-blocks' * has_blocks}.profile"


def record(rig: Rig, name: str, has_blocks: bool) -> None:
    program, root = PROGRAMS[name], rig.disk.root
    limit: list[Word] = ["--for", WINDOW_RECORDING_S] if program.windows else []
    progress(f"recording {program.title}")
    result = subprocess.run(
        words([rig.workspace.prefix / "bin/preloadctl", "profile", "record", "--root", root, *limit,
               *["--blocks"] * has_blocks,
               "--output", profile_path(rig.workspace, name, has_blocks), "--",
               rig.launcher, root, program.user_id, 0, *program.command]),
        env={**ENVIRONMENT, "DISPLAY": rig.display}, stdin=subprocess.DEVNULL, capture_output=True,
        text=True, check=False)
    if result.returncode:
        raise BenchError(f"{program.title} could not be recorded:\n{tail(result.stderr)}")


def record_on_another_copy(workspace: Workspace, names: list[str]) -> None:
    """The copy is made file by file, so it has other inodes, blocks and change times."""
    copy = workspace.scratch / "copy.img"
    progress("copying the image")
    disks.format_image(copy)
    try:
        with disks.attached(workspace, "native") as disk, \
                mounted(workspace.scratch / "copy", "-o", "loop", copy):
            run_command("cp", "--archive", f"{disk.root}/.", workspace.scratch / "copy")
        with rig_on(workspace, "native", copy) as rig:
            for name in names:
                record(rig, name, has_blocks=False)
    finally:
        copy.unlink()


def record_on_an_exact_copy(workspace: Workspace, names: list[str]) -> None:
    with rig_on(workspace, "native") as rig:
        for name in names:
            record(rig, name, has_blocks=True)


def hash_mount(point: Word) -> int:
    """As g_str_hash() does."""
    return reduce(lambda value, byte: (value * 33 + byte) % 2**32, str(point).encode(), 5381)


def install_profile(rig: Rig, name: str, is_ahead: bool, has_blocks: bool = False) -> None:
    """The daemon runs outside the image, so the paths get the image's place before them."""
    text = profile_path(rig.workspace, name, has_blocks).read_text()
    text = text.replace(f"\nblocks {hash_mount('/')} ", f"\nblocks {hash_mount(rig.disk.root)} ")
    text = re.sub(r"^(app|read|name|list) (?:/ |(?=/))",
                  lambda found: f"{found[1]} {rig.disk.root}{' ' * found[0].endswith('/ ')}",
                  text, flags=re.MULTILINE)
    if is_ahead:
        text = re.sub(r"^app .*", r"\g<0> ahead", text, flags=re.MULTILINE)
    rig.path(FOLDER).mkdir(parents=True, exist_ok=True)
    rig.path(f"{FOLDER}/app.profile").write_text(text)


def measure_first(rig: Rig, name: str, runs: int) -> Columns:
    program = PROGRAMS[name]
    columns: Columns = {}

    def add(title: str, trial: Trial) -> None:
        columns.setdefault(title, []).append(trial)
        progress(f"{program.title}, {title}: {trial.seconds:.2f} s")

    for _ in range(runs):
        add("cold", cold_trial(rig, program, settle=False))
        add("warm", warm_trial(rig, program))
        for when, variant, trial in (("at exec", VARIANTS["exec"], exec_trial),
                                     ("ahead", VARIANTS["ahead"], ahead_trial)):
            state = state_path(rig.workspace, name, variant.learner())
            add(f"learned, {when}", trial(rig, program, variant.setup, state))
            install_profile(rig, name, variant.ahead)
            setup = variant.setup.having({"system.profiles": [str(rig.path(FOLDER))]})
            add(f"profile, {when}", trial(rig, program, setup, None))
            if not variant.ahead:
                install_profile(rig, name, is_ahead=False, has_blocks=True)
                add(f"with blocks, {when}", trial(rig, program, setup, None))
    return columns


def time_after(rig: Rig, program: Program, *command: Word) -> float:
    """The seconds of a command and then a launch, from cold. The command's own code is cached."""
    rig.evict()
    if command:
        subprocess.run(words([command[0], "--help"]), capture_output=True, check=False)
    started_s = time.monotonic()
    if command:
        run_command(*command)
    return time.monotonic() - started_s + rig.time(program).seconds


def measure_warm(rig: Rig, name: str, runs: int) -> dict[str, list[float]]:
    program, profile, root = PROGRAMS[name], profile_path(rig.workspace, name), rig.disk.root
    listing = rig.workspace.scratch / "files"
    listing.write_text("".join(f"{root}{unquote(line.split()[1])}\n"
                               for line in profile.open() if line.startswith("read ")))
    ways: dict[str, Callable[[], float]] = {
        "cold": lambda: time_after(rig, program),
        "vmtouch -t": lambda: time_after(rig, program, "vmtouch", "-tq", "-m", "4G", "-b", listing),
        "profile warm": lambda: time_after(rig, program, rig.workspace.prefix / "bin/preloadctl",
                                           "profile", "warm", profile, "--root", root),
        "warm": lambda: rig.time_warm(program).seconds,
    }
    times: dict[str, list[float]] = {title: [] for title in ways}
    for _ in range(runs):
        for title, way in ways.items():
            times[title].append(way())
            progress(f"{program.title}, {title}: {times[title][-1]:.2f} s")
    return times


def warm_table(results: dict[str, dict[str, list[float]]]) -> Table:
    def cell(times: dict[str, list[float]], title: str) -> str:
        factor = median(times["cold"]) / median(times[title])
        return spread(times[title]) + ("" if title == "cold" else f" **{factor:.1f}×**")

    titles = list(next(iter(results.values())))
    return Table(["", *titles],
                 [[program, *(cell(times, title) for title in titles)]
                  for program, times in results.items()],
                 "On `distant`: fetching and then the launch, and in bold how many times faster "
                 "than cold that is.")


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    names = QUICK if options.quick else options.programs
    report = Report()
    if "profiles" not in options.reuse or not all(profile_path(workspace, name, True).exists()
                                                  for name in names):
        record_on_another_copy(workspace, names)
        record_on_an_exact_copy(workspace, names)
    if "first" in options.parts:
        train(workspace, names, [VARIANTS["exec"], VARIANTS["ahead"]], "states" in options.reuse)
        with rig_on(workspace, "hdd") as rig:
            first = {PROGRAMS[name].title: measure_first(rig, name, options.runs) for name in names}
        caption = "On `hdd`: median time, and in bold the share of the cold-start penalty removed."
        report.sections["profiles-first"] = [
            time_table(first, list(next(iter(first.values()))), caption, with_spread=False)]
        report.data["first"] = {
            program: {title: [trial.seconds for trial in trials] for title, trials in each.items()}
            for program, each in first.items()}
    if "warm" in options.parts:
        with rig_on(workspace, "distant") as rig:
            warm = {PROGRAMS[name].title: measure_warm(rig, name, options.runs) for name in names}
        report.sections["profiles-warm"] = [warm_table(warm)]
        report.data["warm"] = warm
    return report
