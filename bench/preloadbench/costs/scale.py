"""A large model: the cost of a cycle, start-up, memory, and the delay in answering an exec."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median

from ..daemons import CYCLE_S, Daemon, Setup
from ..population import App, make_app, running, sparse_files, volume
from ..report import Report, Table, spread
from ..rig import HOLD_S, Rig
from ..system import MIB, progress, run, wait_until
from .resting import MAP_BYTES, MB, cpu_ms_per_cycle, teach

# For each app: 5 processes, and 200 ranges as 4 files with a page read in every 512 KiB.
PROCESSES_PER_APP = 5
FILES_PER_APP = 4
RANGES_PER_APP = 200
FILE_BYTES = RANGES_PER_APP // FILES_PER_APP * MIB // 2
MEASURED_CYCLES = 4


def large_apps(rig: Rig, folder: Path, count: int) -> list[App]:
    """Half of them will run, with twice the processes, and leave the others to be planned for."""
    apps = []
    for number in range(count):
        home = folder / f"data-{number}"
        steps = [f"pages {path}" for path in sparse_files(home, FILES_PER_APP, FILE_BYTES)]
        steps += [f"map {path}" for path in sparse_files(home / "maps", 2, MAP_BYTES)]
        if number < count // 2:
            steps.append(f"fork {2 * PROCESSES_PER_APP}")
        apps.append(make_app(rig, folder / f"app-{number}", steps))
    return apps


def probe_apps(rig: Rig, folder: Path, count: int) -> list[App]:
    """Apps that read nothing until they are let go, so the first read must be the daemon's."""
    apps = []
    for number in range(count):
        binary = folder / f"probe-{number}"
        with open(binary.with_suffix(".data"), "wb") as data:
            data.write(bytes(MIB))
            data.flush()
            os.fsync(data.fileno())
        apps.append(make_app(rig, binary, ["wait input", f"read {data.name}"]))
    return apps


def main_thread_ms(daemon: Daemon, action: Callable[[], object]) -> float:
    def used_ms() -> float:
        return int(Path(f"/proc/{daemon.pid}/schedstat").read_text().split()[0]) / 1e6

    before_ms = used_ms()
    action()
    return used_ms() - before_ms


def latency(rig: Rig, daemon: Daemon, probes: list[App], report: Report) -> Table:
    """The execs are spread evenly over the time for which the main thread is busy."""
    def answer_ms(app: App, moment: str, delay_ms: float) -> float:
        return 1000 * float(run(rig.workspace.tool("probe"), daemon.pid, moment,
                                round(1000 * delay_ms), app.binary.with_suffix(".data"),
                                app.binary, app.script))

    # A held page cannot be evicted.
    daemon.configure({**daemon.setup.settings, "model.hold": "off"})
    daemon.control("reload")
    busy_ms = {"rest": 0.0, "cycle": main_thread_ms(daemon, lambda: time.sleep(CYCLE_S)),
               "save": main_thread_ms(daemon, lambda: daemon.control("save"))}
    delays = {}
    for index, (moment, span_ms) in enumerate(busy_ms.items()):
        apps = probes[index::len(busy_ms)]
        delays[moment] = [answer_ms(app, moment, span_ms * number / len(apps))
                          for number, app in enumerate(apps)]
    report.data["exec_to_read_ms"] = {"busy_ms": busy_ms, **delays}
    return Table(["at rest", "during a cycle", "during a save"],
                 [[spread(each, "ms") for each in delays.values()]],
                 "From execve() to the first read queued, under the largest model: median "
                 "(least–greatest).")


def checking_cycle_ms(daemon: Daemon) -> float:
    """A cycle that checks every planned range, as ours does once it has been paused."""
    if not daemon.setup.ours:
        return cpu_ms_per_cycle(daemon, 1)
    daemon.control("pause")
    daemon.control("resume")
    before_s = daemon.cpu_s()
    time.sleep(CYCLE_S)
    daemon.wait_until_drained()
    return (daemon.cpu_s() - before_s) * 1000


def start_up_s(rig: Rig, setup: Setup, state: Path) -> float:
    """Until ours answers `status`, and until 0.6.4 logs that it has loaded its state."""
    with rig.daemon(setup if setup.ours else replace(setup, flags=("--verbose", "9")),
                    state) as daemon:
        if not setup.ours:
            wait_until(lambda: b"loading state done" in daemon.log.read_bytes(),
                       "0.6.4 to load its state", interval_s=0.005)
        return time.monotonic() - daemon.started_s


def scale(rig: Rig, setups: list[Setup], sizes: Sequence[int], runs: int, report: Report) -> None:
    table = Table(["apps", "processes", "ranges", "", "apps learned", "CPU a cycle",
                   "checking every range", "start-up", "memory", "state file"],
                  caption="Synthetic apps, half of them running.")
    report.sections["scale"] = [table]
    for count in sizes:
        progress(f"scale: learning {count} apps")
        with volume(rig) as disk:
            apps = large_apps(rig, disk.root, count)
            probes = probe_apps(rig, disk.root, 3 * runs if count == max(sizes) else 0)
            with rig.daemons(setups) as trained:
                teach(trained, apps + probes)
            with running(apps[:count // 2]):
                for setup, state in zip(setups, (daemon.state for daemon in trained)):
                    progress(f"scale: {setup.title} with {count} apps")
                    start_s = start_up_s(rig, setup, state)
                    with rig.daemon(setup, state) as daemon:
                        time.sleep(start_s + HOLD_S)
                        daemon.wait_until_drained()
                        cpu_ms = cpu_ms_per_cycle(daemon, MEASURED_CYCLES)
                        checking_ms = median(checking_cycle_ms(daemon) for _ in range(3))
                        memory_bytes = daemon.resident_bytes() + daemon.kernel_bytes()
                        table.rows.append([
                            *(f"{count * each:,}" for each in (1, PROCESSES_PER_APP,
                                                               RANGES_PER_APP)),
                            setup.title, f"{daemon.count_apps():,}", f"{cpu_ms:.1f} ms",
                            f"{checking_ms:.1f} ms", f"{start_s:.2f} s",
                            f"{memory_bytes / MB:.1f} MB", f"{state.stat().st_size / MB:.1f} MB"])
                        report.data.setdefault("scale", []).append({
                            "apps": count, "daemon": setup.title, "cpu_ms": cpu_ms,
                            "checking_ms": checking_ms, "start_up_s": start_s,
                            "memory_bytes": memory_bytes})
                        if setup.ours and probes:
                            report.sections["scale"].append(latency(rig, daemon, probes, report))
