"""A large model: the cost of a cycle, start-up, memory, and the delay in answering an exec."""

import os
import signal
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from ..daemons import CYCLE_S, Daemon, Setup
from ..disks import Disk
from ..population import App, make_app, running, sparse_files, volume
from ..programs import Launch, Program
from ..report import Report, Table, spread
from ..rig import HOLD_S, Rig
from ..system import MIB, BenchError, poll, progress, wait_until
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


def answer_ms(rig: Rig, disk: Disk, app: App, occupy: Callable[[], None]) -> float:
    """From just before the fork until a read reaches the disk."""
    before = disk.bytes_read()

    def is_read() -> bool:
        return disk.is_reading() or disk.bytes_read() > before

    occupy()
    with open(app.binary.with_suffix(".data"), "rb") as data:
        os.posix_fadvise(data.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    program = Program(app.binary.name, (str(app.binary), str(app.script)))
    with Launch(rig.launcher, Path("/"), program, rig.display, [], held=True) as launch:
        if not poll(is_read, 5 * CYCLE_S, interval_s=0.00005):
            raise BenchError(f"nothing was fetched for {app.binary}")
        delay_s = time.monotonic() - launch.started_s
        launch.wait_ready()
    return delay_s * 1000


def latency(rig: Rig, disk: Disk, daemon: Daemon, probes: list[App], report: Report) -> Table:
    def wait_for_rest() -> None:
        wait_until(lambda: not is_working(), "the daemon to rest")

    def is_working(span_s: float = 0.02) -> bool:
        before_s = daemon.cpu_s()
        time.sleep(span_s)
        return daemon.cpu_s() - before_s > span_s / 5

    def start_of_cycle() -> None:
        time.sleep(CYCLE_S / 3)
        wait_for_rest()
        poll(lambda: is_working(0.001), 2 * CYCLE_S, interval_s=0)

    def start_of_save() -> None:
        wait_for_rest()
        daemon.process.send_signal(signal.SIGUSR2)

    moments = {"at rest": wait_for_rest, "as a cycle starts": start_of_cycle,
               "as a save starts": start_of_save}
    delays = {title: [answer_ms(rig, disk, app, occupy) for app in probes[index::len(moments)]]
              for index, (title, occupy) in enumerate(moments.items())}
    report.data["exec_to_read_ms"] = delays
    return Table(list(delays), [[spread(each, "ms") for each in delays.values()]],
                 "From fork to the first read at the disk, under the largest model: median "
                 "(least–greatest).")


def start_up_s(rig: Rig, setup: Setup, state: Path) -> float:
    """Until ours answers `status`, and until 0.6.4 logs that it has loaded its state."""
    with rig.daemon(setup if setup.ours else replace(setup, flags=("--verbose", "9")),
                    state) as daemon:
        if not setup.ours:
            wait_until(lambda: b"loading state done" in daemon.log.read_bytes(),
                       "0.6.4 to load its state", interval_s=0.005)
        return time.monotonic() - daemon.started_s


def scale(rig: Rig, setups: list[Setup], sizes: Sequence[int], runs: int, report: Report) -> None:
    table = Table(["apps", "processes", "ranges", "", "apps learned", "CPU a cycle", "start-up",
                   "memory", "state file"], caption="Synthetic apps, half of them running.")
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
                        memory_bytes = daemon.memory_bytes() + daemon.kernel_bytes()
                        table.rows.append([
                            *(f"{count * each:,}" for each in (1, PROCESSES_PER_APP,
                                                               RANGES_PER_APP)),
                            setup.title, f"{daemon.count_apps():,}", f"{cpu_ms:.1f} ms",
                            f"{start_s:.2f} s", f"{memory_bytes / MB:.1f} MB",
                            f"{state.stat().st_size / MB:.1f} MB"])
                        report.data.setdefault("scale", []).append({
                            "apps": count, "daemon": setup.title, "cpu_ms": cpu_ms,
                            "start_up_s": start_s, "memory_bytes": memory_bytes})
                        if setup.ours and probes:
                            report.sections["scale"].append(
                                latency(rig, disk, daemon, probes, report))
