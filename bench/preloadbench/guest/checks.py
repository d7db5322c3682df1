"""What must hold on a booted system. Each function returns the checks that passed."""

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
        return guest.boot("stack").checks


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
