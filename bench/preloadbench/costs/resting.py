"""CPU, I/O and memory of a daemon at rest, among synthetic apps."""

import random
import time
from pathlib import Path

from ..daemons import CYCLE_S, Daemon, Setup
from ..population import App, make_app, running, sparse_files, volume
from ..report import Report, Table, spread
from ..rig import HOLD_S, Rig, wait_until_learned
from ..system import progress

MB = 1e6
MAP_BYTES = 64 * 1024
RUNNING_APPS, STOPPED_APPS = 40, 10
AUTOSAVE_S = 2
# Ours traces 64 launches at once, and these apps end faster than their launches are closed.
BATCH = 50


def mapping_apps(rig: Rig, folder: Path, count: int) -> list[App]:
    """Apps that share ten maps an app between them: the thesis's proportion (section 5.5)."""
    chance = random.Random(1)
    maps = sparse_files(folder / "maps", 10 * count, MAP_BYTES)
    return [make_app(rig, folder / f"app-{number}",
                     [f"map {path}" for path in maps[number::count] + chance.sample(maps, 30)])
            for number in range(count)]


def real_sized_apps(rig: Rig, folder: Path, count: int) -> list[App]:
    """Apps with 500 files and 1,500 further names each, four fifths of them from a shared pool."""
    chance = random.Random(1)
    # A path as long as a typical one under /usr.
    shared = sparse_files(folder / "share-x86_64-linux-gnu-toolkit", 1000, 16384)
    shared_names = [f"{path}.absent-{number}" for path in shared for number in range(3)]
    apps = []
    for number in range(count):
        own = sparse_files(folder / f"share-x86_64-linux-gnu-app-{number}", 100, 16384)
        names = [f"{path}.absent-{variant}" for path in own for variant in range(3)]
        files, names = own + chance.sample(shared, 400), names + chance.sample(shared_names, 1200)
        steps = [f"{'read' if index % 5 else 'map'} {path}" for index, path in enumerate(files)]
        apps.append(make_app(rig, folder / f"app-{number}",
                             steps + [f"stat {name}" for name in names]))
    return apps


def teach(daemons: list[Daemon], apps: list[App]) -> None:
    """Runs each app alone, for scanners of events, and then all together, for those that poll."""
    for first in range(0, len(apps), BATCH):
        for app in apps[first:first + BATCH]:
            app.run()
        wait_until_learned(daemons)
    with running(apps):
        time.sleep(HOLD_S)
    time.sleep(HOLD_S)
    wait_until_learned(daemons)


def cpu_ms_per_cycle(daemon: Daemon, cycles: int) -> float:
    before_s = daemon.cpu_s()
    time.sleep(cycles * CYCLE_S)
    return (daemon.cpu_s() - before_s) * 1000 / cycles


def count_saves(daemon: Daemon, periods: int) -> int:
    stamps = set()
    for _ in range(4 * periods):
        stamps.add(daemon.state.stat().st_mtime_ns)
        time.sleep(AUTOSAVE_S / 4)
    return len(stamps | {daemon.state.stat().st_mtime_ns}) - 1


def idle(rig: Rig, setups: list[Setup], cycles: int, report: Report) -> None:
    periods = max(1, cycles // 4)
    table = Table(["", "CPU a cycle", "read", "written", f"saves in {periods} autosave periods"],
                  caption=f"At rest for {cycles} cycles, with {RUNNING_APPS} synthetic apps "
                  f"running and {STOPPED_APPS} stopped.")
    with volume(rig) as disk:
        apps = mapping_apps(rig, disk.root, RUNNING_APPS + STOPPED_APPS)
        with rig.daemons(setups) as trained:
            teach(trained, apps)
        # One at a time: ours would otherwise pay for watching 0.6.4 at work.
        with running(apps[:RUNNING_APPS]):
            for setup, state in zip(setups, (daemon.state for daemon in trained)):
                progress(f"idle: {setup.title}")
                with rig.daemon(setup, state) as daemon:
                    time.sleep(2.5 * HOLD_S)
                    read, written = daemon.bytes_read(), daemon.bytes_written()
                    cpu_ms = cpu_ms_per_cycle(daemon, cycles)
                    read, written = daemon.bytes_read() - read, daemon.bytes_written() - written
                with rig.daemon(setup.having({"system.autosave": AUTOSAVE_S}), state) as daemon:
                    time.sleep(1.75 * AUTOSAVE_S)  # finding apps running is a change
                    saves = count_saves(daemon, periods)
                table.rows.append([setup.title, f"{cpu_ms:.2f} ms", f"{read} B", f"{written} B",
                                   str(saves)])
                report.data.setdefault("idle", {})[setup.title] = {
                    "cpu_ms": cpu_ms, "read_bytes": read, "written_bytes": written, "saves": saves}
    report.sections["idle"] = [table]


def memory(rig: Rig, setups: list[Setup], count: int, report: Report) -> None:
    columns = ["", "", "apps learned", "model", "resident", "kernel", "total", "peak resident"]
    table = Table(columns, caption=(
        "Memory in MB after learning synthetic apps. The model is the anonymous memory that a "
        "daemon started on that state has beyond an empty one."))
    populations = {f"{count} apps, {10 * count:,} maps": mapping_apps,
                   f"{count} real-sized footprints": real_sized_apps}
    for title, populate in populations.items():
        progress(f"memory: {title}")
        with volume(rig) as disk:
            apps = populate(rig, disk.root, count)
            with rig.daemons(setups) as daemons:
                time.sleep(CYCLE_S)
                empty = [daemon.memory_bytes("RssAnon") for daemon in daemons]
                teach(daemons, apps)
                time.sleep(HOLD_S)
                held = [(daemon.resident_bytes(), daemon.kernel_bytes(),
                         daemon.memory_bytes("VmHWM")) for daemon in daemons]
            with rig.daemons(setups, [daemon.state for daemon in daemons]) as daemons:
                time.sleep(HOLD_S)
                for daemon, baseline, (resident, kernel, peak) in zip(daemons, empty, held):
                    sizes = {"model": daemon.memory_bytes("RssAnon") - baseline,
                             "resident": resident, "kernel": kernel, "total": resident + kernel,
                             "peak": peak}
                    table.rows.append([title, daemon.setup.title, str(daemon.count_apps()),
                                       *(f"{size / MB:.1f}" for size in sizes.values())])
                    report.data.setdefault(title, {})[daemon.setup.title] = sizes
    report.sections["memory"] = [table]


def start(rig: Rig, setup: Setup, count: int, runs: int, report: Report) -> None:
    table = Table(["state", "CPU time"], caption="Until the daemon answers `status`, with all "
                  "three scanners: median (least–greatest).")
    with volume(rig) as disk:
        apps = real_sized_apps(rig, disk.root, count)
        with rig.daemon(setup) as trained:
            teach([trained], apps)
        for title, state in (("none", None), (f"{count} real-sized footprints", trained.state)):
            progress(f"start: {title}")
            times_s = []
            for _ in range(runs):
                with rig.daemon(setup, state) as daemon:
                    times_s.append(daemon.cpu_s())
            table.rows.append([title, spread(times_s)])
            report.data.setdefault("start", {})[title] = times_s
    report.sections["start"] = [table]
