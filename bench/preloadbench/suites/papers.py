"""The workloads of Kroeger and Long, and of Jung and Seo, on the modelled hard disk."""

import argparse
import random
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

from ..daemons import Setup
from ..options import add_selector, our_setup
from ..population import make_app
from ..programs import Program, script
from ..report import Report, Table, spread
from ..rig import Rig, Timing, rig_on
from ..services import NGINX, POSTGRESQL
from ..system import progress
from ..workspace import Workspace

RUNS = 1
CHECKOUT = "/home/bench/checkout"
MODES = {"last successor": "successor", "PCM": "pcm", "EPCM": "epcm"}
LOAD_C_LIBRARY = Program("true", ("/usr/bin/true",))


@dataclass(frozen=True)
class Workload:
    program: Program
    paper: str
    """The cut in I/O wait that Kroeger and Long report for EPCM (sections 4.2 to 4.5)."""
    versions: tuple[str, ...] = ()
    """Of Lua, put into CHECKOUT in turn. The first is trained on, and the others are timed."""


WORKLOADS = {
    "compile": Workload(script("compile", "build", "/home/bench/lua-5.4", "1"), "90%"),
    "link": Workload(script("link", "link"), "34%"),
    "index": Workload(script("index", "index"), "31%"),
    "rebuild": Workload(script("rebuild", "build", CHECKOUT, "1"), "84%",
                        ("5.1", "5.2", "5.3", "5.4")),
}
# Jung and Seo, sections 7.3 and 7.4: the number of files, and the bytes in each.
SYNTHETIC_SHAPES = ((20, 500), (20, 10_000), (20, 100_000), (50, 10_000), (100, 10_000))
REAL_PROGRAMS = (Program("Vim", ("/usr/bin/vim", "--not-a-term", "-i", "NONE", "-c", "quit",
                                 "/opt/bench/small.cpp")), NGINX, POSTGRESQL)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selector(parser, "--parts", [*WORKLOADS, "startup"])


def check_out(rig: Rig, version: str) -> None:
    shutil.rmtree(rig.path(CHECKOUT), ignore_errors=True)
    shutil.copytree(rig.path(f"/home/bench/lua-{version}"), rig.path(CHECKOUT))


def time_from_cold(rig: Rig, program: Program, setup: Setup | None, state: Path | None) -> Timing:
    """Everything is evicted but the C library, which no running system is without."""
    def launch() -> Timing:
        rig.time(LOAD_C_LIBRARY)
        return rig.time(program)

    if not setup:
        rig.evict()
        return launch()
    with rig.daemon(setup, state) as daemon:
        rig.evict(daemon)
        return launch()


def io_wait_s(rig: Rig, workload: Workload, setup: Setup | None, state: Path | None) -> float:
    """Elapsed less CPU time, as in the paper. Each version starts from the trained state."""
    total_s = 0.0
    for version in workload.versions[1:] or ("",):
        if version:
            check_out(rig, version)
        timing = time_from_cold(rig, workload.program, setup, state)
        total_s += timing.seconds - timing.cpu_s
    return total_s


def cut(baseline: list[float], measured: list[float]) -> float:
    return 1 - median(measured) / median(baseline)


def kroeger(rig: Rig, names: list[str], ours: Setup, runs: int, report: Report) -> None:
    setups = [replace(ours, title=title).having({"predictors": ["epcm"], "plugins.epcm.mode": mode})
              for title, mode in MODES.items()]
    table = Table(["", "none", *MODES, "the paper's EPCM"],
                  caption="I/O wait on `hdd`, and in bold the share of it that was cut.")
    cuts: dict[str, list[float]] = {title: [] for title in MODES}
    for name in names:
        workload = WORKLOADS[name]
        if workload.versions:
            check_out(rig, workload.versions[0])
        states = rig.train_on_events(setups, workload.program)
        waits: dict[str, list[float]] = {title: [] for title in ("none", *MODES)}
        for _ in range(runs):
            for title, setup, state in zip(waits, [None, *setups], [None, *states]):
                waits[title].append(io_wait_s(rig, workload, setup, state))
                progress(f"{name}, {title}: {waits[title][-1]:.2f} s of I/O wait")
        for title in MODES:
            cuts[title].append(cut(waits["none"], waits[title]))
        table.rows.append([name, spread(waits["none"]),
                           *(f"{spread(waits[title])} **{cuts[title][-1]:.0%}**"
                             for title in MODES), workload.paper])
        report.data[name] = {"io_wait_s": waits}
    table.rows.append(["median", "", *(f"**{median(each):.0%}**" for each in cuts.values()), ""])
    report.sections["kroeger"] = [table]


def synthetic_program(rig: Rig, folders: list[Path], count: int, size_bytes: int) -> Program:
    """Its files lie in folders drawn at random, since neighbours on disk would need no seek."""
    name = f"synthetic-{count}-{size_bytes}"
    chance = random.Random(name)
    paths = [folder / name for folder in chance.sample(folders, count)]
    for path in paths:
        path.write_bytes(chance.randbytes(size_bytes))
    make_app(rig, rig.path(f"/opt/{name}"),
             [f"read /{path.relative_to(rig.disk.root)}" for path in paths])
    return Program(f"synthetic, {count} files of {size_bytes / 1000:g} KB",
                   (f"/opt/{name}", f"/opt/{name}.steps"))


def jung(rig: Rig, ours: Setup, runs: int, report: Report) -> None:
    setup = ours.having({"predictors": ["onlaunch"], "model.minsize": 0})
    folders = sorted(path for path in rig.path("/usr/share").glob("*/*")
                     if path.is_dir() and path.resolve() == path)
    programs = [*(synthetic_program(rig, folders, *shape) for shape in SYNTHETIC_SHAPES),
                *REAL_PROGRAMS]
    [state] = rig.train_on_events([setup], *programs)
    table = Table(["", "none", "ours at exec", "start-up cut"],
                  caption="Start-up on `hdd`: median time (least–greatest).")
    for program in programs:
        cold = [time_from_cold(rig, program, None, None).seconds for _ in range(runs)]
        fetched = [time_from_cold(rig, program, setup, state).seconds for _ in range(runs)]
        table.rows.append([program.title, spread(cold), spread(fetched),
                           f"**{cut(cold, fetched):.0%}**"])
        progress(", ".join(table.rows[-1]))
        report.data[program.title] = {"none_s": cold, "ours_s": fetched}
    report.sections["jung"] = [table]


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    report, ours = Report(), our_setup(options)
    names = [name for name in options.parts if name in WORKLOADS]
    with rig_on(workspace, "hdd") as rig:
        if names:
            kroeger(rig, names[:1] if options.quick else names, ours, options.runs, report)
        if "startup" in options.parts:
            # These are short enough to repeat even when the builds are not.
            jung(rig, ours, options.runs if options.quick else max(3, options.runs), report)
    return report
