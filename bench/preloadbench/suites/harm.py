"""How much speculation at its busiest slows a reader, and a job that is short of memory."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .. import cgroups
from ..daemons import CYCLE_S, REFERENCE, Setup
from ..options import add_selector, our_setup
from ..programs import DOCUMENTATION, PROGRAMS, script
from ..report import Report, slowdown_table
from ..rig import Rig, rig_on
from ..system import MIB, poll, progress
from ..workspace import Workspace

RUNS = 3
# Together about 260 MiB to fetch: several seconds of the disk, and more than the cgroup holds.
SPECULATED = ("writer", "gedit", "scipy")
LIMIT_BYTES = 256 * MIB
WORKING_SET_BYTES = 192 * MIB
WORKING_SET = "/home/bench/working-set"
PASSES = 12

Contender = tuple[Setup, Path] | None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selector(parser, "--parts", VICTIMS)


@contextmanager
def speculating(rig: Rig, contender: Contender, patience_s: float) -> Iterator[None]:
    """Starts the daemon with all that it predicts evicted, and waits for its first read."""
    if not contender:
        yield
        return
    before = rig.disk.bytes_read()
    with rig.daemon(*contender):
        if not poll(lambda: rig.disk.bytes_read() > before, patience_s, interval_s=0.002):
            progress(f"{contender[0].title} fetched nothing in {patience_s:g} s")
        yield


def time_reader(rig: Rig, contender: Contender) -> float:
    rig.evict()
    # Its own code is loaded first, or it would gain from the libraries that a daemon fetches.
    rig.time(script("reader", "search", "/etc/passwd"))
    with speculating(rig, contender, patience_s=30 * CYCLE_S):
        return rig.time(script("reader", "search", f"{DOCUMENTATION}library")).seconds


def time_job(rig: Rig, contender: Contender) -> float:
    """The daemon shares the job's cgroup, which so stands for a machine that is nearly full."""
    if not rig.path(WORKING_SET).exists():
        rig.path(WORKING_SET).write_bytes(bytes(WORKING_SET_BYTES))
    rig.evict()
    with cgroups.memory_limit(LIMIT_BYTES) as group:
        rig.disk.groups.append(group)
        try:
            rig.time(script("job", "checksum", WORKING_SET, "2"))
            with speculating(rig, contender, patience_s=1.5 * CYCLE_S):
                return rig.time(script("job", "checksum", WORKING_SET, str(PASSES))).seconds
        finally:
            rig.disk.groups.remove(group)


VICTIMS = {"reader": ("foreground reader", time_reader),
           "memory": ("job in a tight cgroup", time_job)}


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    setups = [REFERENCE, our_setup(options)]
    names = ["gedit"] if options.quick else SPECULATED
    with rig_on(workspace, "native") as rig:
        states = rig.train(setups, *(PROGRAMS[name] for name in names))
    contenders: dict[str, Contender] = {"no daemon": None}
    contenders.update({setup.title: (setup, state) for setup, state in zip(setups, states)})

    times: dict[str, dict[str, list[float]]] = {}
    with rig_on(workspace, "hdd") as rig:
        for title, measure in (VICTIMS[part] for part in options.parts):
            times[title] = {column: [] for column in contenders}
            for _ in range(options.runs):
                for column, contender in contenders.items():
                    times[title][column].append(measure(rig, contender))
                    progress(f"{title}, {column}: {times[title][column][-1]:.2f} s")
    caption = "On `hdd`: median time (least–greatest), and in bold the slowdown."
    return Report({"harm": [slowdown_table(caption, times)]}, {"seconds": times})
