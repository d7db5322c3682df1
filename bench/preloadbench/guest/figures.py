"""What is measured on a booted system, and its tables."""

from concurrent.futures import Executor
from dataclasses import dataclass

from ..report import Table, percent
from ..system import MIB
from .machine import Guest, Mark, Outcome

PAUSE_S = 50
LAST_APP = "writer"


@dataclass(frozen=True)
class Login:
    """A boot with a login that follows at once."""

    first_units_s: float
    boot_s: float
    boot: Mark
    session: Mark
    """From the end of the boot until the last app is ready."""


def time_login(guest: Guest, has_preload: bool = True, learns: bool = False) -> Login:
    outcome = guest.boot("immediate-login", has_preload, LEARNS="1" * learns)
    booted = outcome.marks["booted"]
    return Login(outcome.times_s["first-units"], outcome.times_s["multi-user"], booted,
                 outcome.marks[LAST_APP] - booted)


def time_baselines(slowed: Guest) -> dict[str, Login]:
    logins = {}
    with slowed.copy("fast-none") as guest:
        logins["fast disk, no preload"] = time_login(guest, has_preload=False)
    with slowed.copy("fast-ours") as guest:
        logins["fast disk, ours"] = time_login(guest)
    with slowed.on_hard_disk("hdd-none") as guest:
        logins["hard disk, no preload"] = time_login(guest, has_preload=False)
    return logins


def time_ours(slowed: Guest) -> dict[str, Login]:
    with slowed.on_hard_disk("hdd-ours") as guest:
        return {"hard disk, ours, the first such login": time_login(guest, learns=True),
                "hard disk, ours, the second": time_login(guest)}


def time_logins(trained: Guest, pool: Executor) -> dict[str, Login]:
    with trained.in_slow_motion("slowed") as slowed:
        halves = [pool.submit(half, slowed) for half in (time_baselines, time_ours)]
        return {title: login for half in halves for title, login in half.result().items()}


def login_table(logins: dict[str, Login]) -> Table:
    fast, _, cold, *_ = logins.values()

    def cell(title: str, seconds: float, fast_s: float, cold_s: float) -> str:
        if title.startswith("hard disk, ours"):
            return f"{seconds:.1f} s **{percent((cold_s - seconds) / (cold_s - fast_s))}**"
        return f"{seconds:.1f} s"

    def reads(mark: Mark) -> str:
        return f"{mark.requests:,} / {mark.bytes_read / MIB:.0f}"

    return Table(
        ["", "to the first units", "to multi-user.target", "requests / MiB",
         "then login and five apps", "requests / MiB"],
        [[title, f"{login.first_units_s:.1f} s",
          cell(title, login.boot_s, fast.boot_s, cold.boot_s), reads(login.boot),
          cell(title, login.session.seconds, fast.session.seconds, cold.session.seconds),
          reads(login.session)] for title, login in logins.items()],
        "The guest's time, and in bold the share of the wait for the disk that is removed.")


def reads_of_apps(outcome: Outcome) -> Mark:
    return outcome.marks[LAST_APP] - outcome.marks["login"]


def count_reads(trained: Guest, has_preload: bool = True) -> Mark:
    with trained.copy(f"{trained.name}-{'ours' if has_preload else 'none'}") as guest:
        return reads_of_apps(guest.boot("later-login", has_preload, PAUSE=PAUSE_S * has_preload))


def reads_table(rows: dict[str, tuple[Mark, Mark]]) -> Table:
    """Each row has the reads with no preload, and with ours."""
    return Table(
        ["", "requests, no preload", "ours", "MiB, no preload", "ours"],
        [[title, f"{cold.requests:,}",
          f"{ours.requests:,} **{percent(1 - ours.requests / cold.requests)}**",
          f"{cold.bytes_read / MIB:.0f}",
          f"{ours.bytes_read / MIB:.1f} **{percent(1 - ours.bytes_read / cold.bytes_read)}**"]
         for title, (cold, ours) in rows.items()],
        f"All that is read from the disk while five apps start, {PAUSE_S} s after a reboot, and in "
        "bold the share removed.")
