"""Many pairs of logins on the fast disk, where a day's few runs cannot show a small slowdown."""

from statistics import median

from ..report import Table, spread
from .apps import LOGIN
from .days import ARMS, OURS, Site
from .person import Person

PAIRS = 8


def log_in(site: Site, arm: str) -> float:
    logs = site.logs("login")
    with (site.cold_disk("native", site.folder / arm / "state") as disk,
          site.running(disk, ARMS[arm].daemon, logs) as (machine, _)):
        person = Person(machine, site.desktop, logs)
        person.wait_for_login_screen()
        person.log_in()
    return person.seconds[LOGIN]


def measure(site: Site) -> Table:
    seconds: dict[str, list[float]] = {"none": [], OURS: []}
    for number in range(PAIRS):
        for arm in sorted(seconds, reverse=number % 2 == 1):
            seconds[arm].append(log_in(site, arm))
    slowdown = median(ours / none for none, ours in zip(*seconds.values())) - 1
    return Table([*(ARMS[arm].title for arm in seconds), "median slowdown in a pair"],
                 [[*map(spread, seconds.values()), f"**{slowdown:+.0%}**"]],
                 caption=f"{PAIRS} pairs of logins on `native`: median time (least–greatest).")
