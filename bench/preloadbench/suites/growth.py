"""Whether a footprint feeds on its own prefetching, over many rounds of fetch and launch."""

import argparse
import time
from dataclasses import asdict, dataclass
from functools import reduce
from pathlib import Path

from ..daemons import CYCLE_S, Daemon, Setup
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
# In an `app` record (docs/state.md): whether the last launch brought little news, and how many in
# a row brought some.
STABLE_FIELD, STREAK_FIELD = 10, 12


@dataclass(frozen=True)
class Round:
    fetched_bytes: int
    footprint_bytes: int


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--program", choices=PROGRAMS, default="gedit")
    parser.add_argument("--rounds", type=positive, help=f"default: {ROUNDS}")
    add_selector(parser, "--variants", LEARNERS)


def footprint_bytes(daemon: Daemon) -> int:
    return sum(app["bytes"] for app in daemon.apps())


def mark_unstable(state: Path) -> None:
    """Has each app's next launch traced: an untraced one could not change a footprint."""
    lines = state.read_bytes().split(b"\n")
    for number, line in enumerate(lines):
        if line.startswith(b"core:catalog\tapp\t"):
            fields = line.split(b"\t")[:-1]
            fields[STABLE_FIELD] = fields[STREAK_FIELD] = b"0"
            body = b"\t".join(fields)
            checksum = reduce(lambda total, byte: (total ^ byte) * 16777619 % 2**32,
                              reversed(body), 2166136261)
            lines[number] = b"%s\t#%08x" % (body, checksum)
    state.write_bytes(b"\n".join(lines))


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
        if not daemon.status()["tracing"]:
            raise BenchError(f"the launch of {program.title} was not traced; see {daemon.log}")
        if program.exits:
            launch.wait_ready()
    daemon.wait_until_learned()
    return Round(fetched_bytes, footprint_bytes(daemon))


def play(rig: Rig, setup: Setup, state: Path, program: Program, count: int) -> list[Round]:
    rounds = []
    for _ in range(count):
        mark_unstable(state)
        with rig.daemon(setup, state) as daemon:
            rounds.append(fetch_and_launch(rig, daemon, program))
        state = daemon.state
    return rounds


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    program = PROGRAMS[options.program]
    count = options.rounds or (2 if options.quick else ROUNDS)
    setups = [VARIANTS[name].setup.having(our_setup(options).settings)
              for name in options.variants]
    table = Table(["", "after training", "largest", f"after round {count}", "growth",
                   "fetched in the first and last round"],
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
            rounds = play(rig, setup, state, program, count)
            sizes = [first, *(each.footprint_bytes for each in rounds)]
            table.rows.append([
                LEARNERS[name], *(f"{size / MIB:.2f}" for size in (first, max(sizes), sizes[-1])),
                f"**{sizes[-1] / first - 1:+.1%}**",
                f"{rounds[0].fetched_bytes / MIB:.1f}, {rounds[-1].fetched_bytes / MIB:.1f}"])
            report.data[name] = {"trained_bytes": first, "rounds": list(map(asdict, rounds))}
    return report
