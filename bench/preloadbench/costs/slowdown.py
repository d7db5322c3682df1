"""What the default scanners cost the programs that they watch, on a warm cache."""

from contextlib import ExitStack
from pathlib import Path
from statistics import median

from ..daemons import Setup
from ..programs import DOCUMENTATION, script
from ..report import Report, Table, slowdown_table
from ..rig import Rig
from ..system import progress

WORKLOADS = (
    script("parallel build", "build", "/home/bench/lua-5.4", "4"),
    script("1,000 short processes", "storm"),
    script("grep -r", "search", *[DOCUMENTATION, "/usr/include", "/usr/lib/python3"] * 2),
)
# Enough for a footprint to count as stable.
LEARNING_LAUNCHES = 5
# Each new daemon of ours traces a program three times before it gives it up as too small.
UNTIMED_RUNS = {"ours, learned": 3, "ours, learning": 0}


def share_table(shares: dict[str, dict[str, list[float]]]) -> Table:
    return Table(["", *next(iter(shares.values()))],
                 [[title, *(f"{median(each):.1%}" for each in columns.values())]
                  for title, columns in shares.items()],
                 "The daemon's own CPU time until it has learned the launch, as a share of the "
                 "workload's: medians.")


def slowdown(rig: Rig, reference: Setup, ours: Setup, runs: int, report: Report) -> None:
    for program in WORKLOADS:
        rig.time(program)
    [learned] = rig.train_on_events([ours], *WORKLOADS, launches=LEARNING_LAUNCHES)
    setups = {"no daemon": None, "0.6.4": reference, "ours, learned": ours, "ours, learning": ours}
    states: dict[str, Path] = {"ours, learned": learned}
    times: dict[str, dict[str, list[float]]] = {
        program.title: {column: [] for column in setups} for program in WORKLOADS}
    cpu_times: dict[str, dict[str, list[float]]] = {
        program.title: {column: [] for column in setups} for program in WORKLOADS}
    shares: dict[str, dict[str, list[float]]] = {
        program.title: {column: [] for column in setups if setups[column]} for program in WORKLOADS}
    for number in range(runs):
        progress(f"slowdown: run {number + 1} of {runs}")
        # Each run starts one column later, so that none always follows the same other.
        columns = list(setups)
        for column in columns[number % len(columns):] + columns[:number % len(columns)]:
            setup = setups[column]
            with ExitStack() as stack:
                if setup:
                    daemon = stack.enter_context(rig.daemon(setup, states.get(column)))
                    daemon.wait_until_drained()
                for program in WORKLOADS * UNTIMED_RUNS.get(column, 1):
                    rig.time(program)
                for program in WORKLOADS:
                    before_s = daemon.cpu_s() if setup else 0
                    timing = rig.time(program)
                    times[program.title][column].append(timing.seconds)
                    cpu_times[program.title][column].append(timing.cpu_s)
                    if setup:
                        # Ours handles events in batches, and learns once the launch has ended.
                        daemon.wait_until_learned()
                        share = (daemon.cpu_s() - before_s) / timing.cpu_s
                        shares[program.title][column].append(share)
            # The learned state moves on, so the occasional traced launch is paid for.
            if column in states:
                states[column] = daemon.state
    caption = "Warm cache: median time (least–greatest), and in bold the slowdown."
    cpu_caption = "The workload's own CPU time, which includes the kernel's hooks."
    report.sections["slowdown"] = [slowdown_table(caption, times),
                                   slowdown_table(cpu_caption, cpu_times), share_table(shares)]
    report.data["workload_cpu_s"] = cpu_times
    report.data["daemon_cpu_share"] = shares
    report.data["slowdown_s"] = times
