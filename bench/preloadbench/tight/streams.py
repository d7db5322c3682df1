"""What stays in memory through large reads, and what keeping it there costs."""

import time
from collections import Counter
from collections.abc import Sequence

from ..daemons import CYCLE_S, DEFAULT_CYCLE_S, Setup
from ..day.schedule import Start
from ..report import Table, percent
from ..system import MIB, BenchError, progress
from .scene import APP_BYTES, APPS, LARGE_FILES, MEMORY_BYTES, Scene, cached_bytes

KEPT_APPS = range(int(0.4 * MEMORY_BYTES) // APP_BYTES)
LAUNCHES = 160
LEAST_APPS = 10
LAUNCH_GAP_S = 1.5
LAUNCHES_PER_FILM = 5
BEST_HELD_APPS = int(0.7 * MEMORY_BYTES) // APP_BYTES
GIB = 1 << 30

Contenders = dict[str, Setup | None]


def through_copies(scene: Scene, contenders: Contenders) -> Table:
    table = Table(["", "least left after a copy", "read again", "the daemon's CPU meanwhile"],
                  caption=f"On `{scene.disk.profile}`: apps that fill 40% of memory, through "
                  "copies of six times its size.")
    for title, setup in contenders.items():
        with scene.running(setup, apps=KEPT_APPS) as daemon:
            read, used_s = (daemon.bytes_read(), daemon.total_cpu_s()) if daemon else (0, 0.0)
            started_s, shares = time.monotonic(), []
            for number in range(LARGE_FILES):
                scene.copy(number)
                shares.append(scene.cached_share(KEPT_APPS))
            row = [title, f"**{percent(min(shares))}**", "", ""]
            if daemon:
                row[3] = f"{(daemon.total_cpu_s() - used_s) / (time.monotonic() - started_s):.2%}"
                time.sleep(2 * CYCLE_S)
                row[2] = percent((daemon.bytes_read() - read) / (len(KEPT_APPS) * APP_BYTES))
        progress(", ".join(row))
        table.rows.append(row)
    return table


def most_used_order(starts: Sequence[Start], count: int) -> list[int]:
    """Of the trace's twelve most used apps, the first launches in a row that are of ten or more."""
    numbers = {app: number for number, (app, _) in
               enumerate(Counter(app for _, app in starts).most_common(APPS))}
    order = [numbers[app] for _, app in starts if app in numbers]
    for first in range(len(order)):
        if len(set(order[first:first + count])) >= LEAST_APPS:
            return order[first:first + count]
    raise BenchError(f"the trace has no {count} launches in a row of {LEAST_APPS} apps")


def missed_by_holding_most_used(order: Sequence[int]) -> float:
    counts: Counter[int] = Counter()
    misses = 0
    for app in order:
        misses += app not in dict(counts.most_common(BEST_HELD_APPS))
        counts[app] += 1
    return misses / len(order)


def play_launches(scene: Scene, setup: Setup | None, order: Sequence[int]) -> tuple[int, int]:
    """Returns the bytes that launches found missing, and all that were read but the films'."""
    missing = read = 0
    with scene.running(setup) as daemon:
        for number, app in enumerate(order, 1):
            before = scene.disk.bytes_read()
            missing += APP_BYTES - cached_bytes(scene.data(app))
            scene.launch(app)
            time.sleep(LAUNCH_GAP_S if daemon else 0)
            read += scene.disk.bytes_read() - before
            if number % LAUNCHES_PER_FILM == 0:
                before = daemon.bytes_read() if daemon else 0
                scene.play(number // LAUNCHES_PER_FILM)
                read += daemon.bytes_read() - before if daemon else 0
    return missing, read


def missing_at_launch(scene: Scene, contenders: Contenders, order: Sequence[int]) -> Table:
    table = Table(["", "missing at launch", "missing bytes removed", "read, without the films"],
                  caption=f"{len(order)} launches of {len(set(order))} apps, with a film after "
                  "every fifth.")
    plays = {title: play_launches(scene, setup, order) for title, setup in contenders.items()}
    all_bytes = APP_BYTES * len(order)

    def cells(missing: float) -> list[str]:
        baseline = plays.get("no daemon")
        return [percent(missing / all_bytes),
                f"**{percent(1 - missing / baseline[0])}**" if baseline else ""]

    for title, (missing, read) in plays.items():
        table.rows.append([title, *cells(missing), f"{read / MIB:,.0f} MiB"])
    table.rows.append([f"holding the {BEST_HELD_APPS} most used so far, by arithmetic",
                       *cells(missed_by_holding_most_used(order) * all_bytes), ""])
    return table


def idle_cost(scene: Scene, ours: Setup) -> Table:
    table = Table(["", "held", "CPU with `hold: off`", "CPU", "the difference, for each GiB"],
                  caption="An idle daemon and its holding process, over two default cycles.")
    for title, limit_bytes in (("ample memory", None), ("full memory", MEMORY_BYTES)):
        shares = []
        for hold in ("off", "auto"):
            with scene.running(ours.having({"model.hold": hold}), limit_bytes,
                               range(APPS)) as daemon:
                assert daemon
                daemon.configure({**daemon.setup.settings, "model.cycle": DEFAULT_CYCLE_S})
                daemon.control("reload")
                time.sleep(DEFAULT_CYCLE_S + CYCLE_S)
                before_s = daemon.total_cpu_s()
                time.sleep(2 * DEFAULT_CYCLE_S)
                shares.append((daemon.total_cpu_s() - before_s) / (2 * DEFAULT_CYCLE_S))
                held = daemon.status()["held_bytes"]
        table.rows.append([title, f"{held / MIB:.0f} MiB", *(f"{share:.3%}" for share in shares),
                           f"**{(shares[1] - shares[0]) * GIB / held:.3%}**"])
        progress(", ".join(table.rows[-1]))
    return table
