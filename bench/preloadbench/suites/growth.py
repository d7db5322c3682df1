"""Whether a footprint feeds on its own prefetching, over many rounds of fetch and launch."""

import argparse
import time
from dataclasses import asdict, dataclass

from ..daemons import CYCLE_S, Daemon
from ..options import add_selector, our_setup, positive
from ..programs import PROGRAMS, Program
from ..report import Report, Table
from ..rig import Rig, rig_on
from ..system import MIB, BenchError, progress
from ..variants import VARIANTS
from ..workspace import Workspace

RUNS = 1
ROUNDS = 20
LEARNERS = {"ahead": "all scanners", "nobpf": "no bpf", "user": "unprivileged"}


@dataclass(frozen=True)
class Round:
    fetched_bytes: int
    traced: bool
    footprint_bytes: int


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--program", choices=PROGRAMS, default="gedit")
    parser.add_argument("--rounds", type=positive, help=f"default: {ROUNDS}")
    add_selector(parser, "--variants", LEARNERS)


def footprint_bytes(daemon: Daemon) -> int:
    return sum(app["bytes"] for app in daemon.apps())


def fetch_and_launch(rig: Rig, daemon: Daemon, program: Program) -> Round:
    rig.evict(daemon)
    before = rig.disk.bytes_read()
    for app in daemon.apps():
        daemon.control("warm", app["path"])
    daemon.wait_until_drained()
    rig.disk.wait_until_idle(0.05)
    fetched_bytes = rig.disk.bytes_read() - before
    with rig.launch(program, held=True) as launch:
        if not program.exits:
            launch.wait_ready()
        time.sleep(1.3 * CYCLE_S)
        traced = bool(daemon.status()["tracing"])
        if program.exits:
            launch.wait_ready()
    daemon.wait_until_learned()
    return Round(fetched_bytes, traced, footprint_bytes(daemon))


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    program = PROGRAMS[options.program]
    count = options.rounds or (2 if options.quick else ROUNDS)
    setups = [VARIANTS[name].setup.having(our_setup(options).settings)
              for name in options.variants]
    table = Table(["", "after training", "largest", f"after round {count}", "growth",
                   "fetched in the first and last round", "launches traced"],
                  caption=f"The footprint of {program.title}, in MiB.")
    report = Report({"growth": [table]})
    with rig_on(workspace, "native") as rig:
        rig.hold_open(program, hold_s=1)  # so that training sees a warm cache
        for name, setup, state in zip(options.variants, setups, rig.train(setups, program)):
            with rig.daemon(setup, state) as daemon:
                first = footprint_bytes(daemon)
                if not first:
                    raise BenchError(f"{setup.title} learned nothing; see {daemon.log}")
                progress(f"{LEARNERS[name]}: {count} rounds from {first / MIB:.1f} MiB")
                rounds = [fetch_and_launch(rig, daemon, program) for _ in range(count)]
            sizes = [first, *(each.footprint_bytes for each in rounds)]
            table.rows.append([
                LEARNERS[name], *(f"{size / MIB:.2f}" for size in (first, max(sizes), sizes[-1])),
                f"**{sizes[-1] / first - 1:+.1%}**",
                f"{rounds[0].fetched_bytes / MIB:.1f}, {rounds[-1].fetched_bytes / MIB:.1f}",
                str(sum(each.traced for each in rounds))])
            report.data[name] = {"trained_bytes": first, "rounds": list(map(asdict, rounds))}
    return report
