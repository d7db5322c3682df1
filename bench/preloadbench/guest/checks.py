"""What must hold on a booted system. Each function returns the checks that passed."""

from collections.abc import Callable
from dataclasses import replace

from .images import folder
from .machine import Guest


def from_reference(fresh: Guest) -> list[str]:
    with fresh.copy("from-0.6.4", "6.1") as guest:
        return guest.boot("from-0.6.4").checks


def from_release(fresh: Guest) -> list[str]:
    with fresh.copy("from-release") as guest:
        return guest.boot("from-release").checks


def stack(fresh: Guest) -> list[str]:
    stacked = replace(fresh, disk=folder(fresh.workspace) / "stack.img", layout="stack")
    with stacked.copy("stack") as guest:
        return guest.boot("stack").checks + guest.boot("learn-boot").checks


def power_cut(installed: Guest) -> list[str]:
    with installed.copy("power-cut", "7") as guest:
        guest.boot("power-cut")
        return guest.boot("power-back").checks


def reboot(trained: Guest) -> list[str]:
    with trained.copy("reboot") as guest:
        return guest.boot("reboot").checks


def tight_memory(trained: Guest) -> list[str]:
    with trained.copy("tight-memory") as guest:
        return guest.boot("tight-memory").checks


def in_steps(job: str, steps: int) -> Callable[[Guest], list[str]]:
    """The job runs in so many boots of one guest, which has a spare disk, and is told its $STEP."""
    def check(source: Guest) -> list[str]:
        with source.with_spare_disk(job) as guest:
            return [passed for step in range(1, steps + 1)
                    for passed in guest.boot(job, True, STEP=step).checks]

    return check


def wrong_clock(installed: Guest) -> list[str]:
    dates = ["utc", "2060-01-01T00:00:00", "2000-01-01T00:00:00"]
    with installed.copy("wrong-clock") as guest:
        return [passed for step, date in enumerate(dates, 1) for passed in
                replace(guest, date=date).boot("wrong-clock", True, STEP=step).checks]
