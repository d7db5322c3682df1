"""What the daemon and its holder cost on a desktop at which nobody does anything."""

import time
from pathlib import Path

from ..report import Table
from ..system import MIB, descendants, progress
from .days import OURS, Site
from .person import Person

# What the login has started is watched for model.loadtime, and then the plan is made anew.
SETTLE_S = 180
SECONDS = 300


def read_threads(daemon: int) -> dict[Path, tuple[int, int]]:
    """The nanoseconds that each thread has run, and how often it has slept."""
    found = {}
    for pid in (daemon, *descendants(daemon)):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            sleeps = (thread / "status").read_text().partition("\nvoluntary_ctxt_switches:")[2]
            ran_ns = (thread / "schedstat").read_text().split()[0]
            found[thread] = int(ran_ns), int(sleeps.split()[0])
    return found


def count_forks() -> int:
    return int(Path("/proc/stat").read_text().partition("\nprocesses ")[2].split()[0])


def measure(site: Site) -> Table:
    logs = site.logs("idle")
    with (site.cold_disk("native", site.folder / OURS / "state") as disk,
          site.running(disk, OURS, logs) as (machine, started)):
        assert started
        daemon = started
        person = Person(machine, site.desktop, logs)
        person.wait_for_login_screen()
        person.log_in()
        progress("waiting for the daemon to settle")
        time.sleep(SETTLE_S)
        before, forks = read_threads(daemon.process.pid), count_forks()
        time.sleep(SECONDS)
        after, forks = read_threads(daemon.process.pid), count_forks() - forks
        held_bytes = daemon.ask("status")["held_bytes"]
    ran_ns, wakes = (sum(counts[column] - before.get(thread, (0, 0))[column]
                         for thread, counts in after.items()) for column in (0, 1))
    return Table(["held", "share of a core", "wake-ups a second", "the machine's forks a second"],
                 [[f"{held_bytes / MIB:,.0f} MiB", f"{ran_ns / 1e9 / SECONDS:.3%}",
                   f"{wakes / SECONDS:.2f}", f"{forks / SECONDS:.2f}"]],
                 caption=f"The daemon and its holder, over {SECONDS} s of an idle "
                         f"{site.desktop.title}.")
