"""What the trained daemon understands of the desktop: its rows, its footprints and `never`."""

import json
import os
import time
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ..daemons import CYCLE_S
from ..system import BenchError, poll, progress, run, wait_until
from . import installation
from .apps import App, Desktop
from .days import Site
from .machine import Daemon, Machine

PAGE_BYTES = 4096
Footprint = dict[str, set[int]]
"""The pages that are read of each file."""


@dataclass
class Catalog:
    """What a state file holds. See docs/state.md."""

    paths: list[str]
    """Every file and name."""
    footprints: dict[str, Footprint]
    """By program, for all its kinds of launch together."""

    def read_files(self, app: App) -> list[str]:
        return sorted({path for footprint in self.footprints.values() for path in footprint
                       if app.owns(path)})


@dataclass
class Forgetting:
    own_files: int
    """Before the wish."""
    error: str = ""
    in_state: list[str] = field(default_factory=list)
    in_plan: list[str] = field(default_factory=list)


def parse_state(text: str) -> Catalog:
    names: dict[str, str] = {}
    footprints: dict[str, Footprint] = defaultdict(lambda: defaultdict(set))
    for line in text.splitlines():
        if not line.startswith("core:catalog\t"):
            continue
        _, tag, *values, _ = line.split("\t")
        if tag in ("file", "app"):
            names[values[0]] = unquote(values[1][1:])
        elif tag.endswith("needs"):
            for first, count in zip(map(int, values[6::4]), map(int, values[7::4])):
                footprints[names[values[0]]][names[values[1]]].update(range(first, first + count))
    return Catalog([name for key, name in names.items() if key.startswith("&")], footprints)


def distinct_bytes(footprints: list[Footprint]) -> int:
    pages: Footprint = defaultdict(set)
    for footprint in footprints:
        for path, read in footprint.items():
            pages[path] |= read
    return PAGE_BYTES * sum(map(len, pages.values()))


def absorbed(catalog: Catalog, desktop: Desktop) -> dict[str, list[str]]:
    """The own files of other apps that each launcher's footprint reads."""
    found: dict[str, list[str]] = {launcher: [] for launcher in desktop.launchers}
    for program, footprint in catalog.footprints.items():
        if Path(program).name in found:
            others = [app for app in desktop.apps if not app.owns(program)]
            found[Path(program).name] += [path for path in footprint
                                          if any(app.owns(path) for app in others)]
    return found


def cached(machine: Machine, paths: list[str]) -> list[str]:
    present = [path for path in paths if machine.path(path).is_file()]
    if not present:
        return []
    pages = run("fincore", "--noheadings", "--output=PAGES", *map(machine.path, present)).split()
    return [path for path, count in zip(present, pages, strict=True) if int(count)]


def evict(machine: Machine, paths: list[str]) -> None:
    for path in filter(Path.is_file, map(machine.path, paths)):
        with open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def forget(daemon: Daemon, catalog: Catalog, app: App, other: App) -> Forgetting:
    """The other app's files are evicted too. Their return shows that the plan has been fetched."""
    machine, own, witnesses = daemon.machine, catalog.read_files(app), catalog.read_files(other)
    result = Forgetting(sum(map(app.owns, catalog.paths)))
    wait_until(lambda: daemon.is_up() and daemon.ask("status")["budget"]["planned_bytes"],
               "a plan", interval_s=0.2)
    try:
        daemon.control("never", app.name)
    except BenchError as error:
        result.error = str(error).splitlines()[-1]
    daemon.control("save")
    left = parse_state(machine.path(installation.STATE).read_text())
    result.in_state = list(filter(app.owns, left.paths))

    daemon.control("pause")

    def is_evicted() -> bool:
        evict(machine, own + witnesses)
        return not cached(machine, own + witnesses)

    poll(is_evicted, 5, interval_s=0.2)
    if cached(machine, witnesses):
        raise BenchError(f"the files of {other.name} could not be evicted")
    daemon.control("resume")
    wait_until(lambda: bool(cached(machine, witnesses)), f"{other.name} to be fetched",
               interval_s=0.2)
    time.sleep(CYCLE_S)
    wait_until(lambda: not daemon.ask("status")["fetch"]["pending"], "fetching to end",
               interval_s=0.2)
    result.in_plan = cached(machine, own)
    return result


def forget_each(site: Site, state: Path, catalog: Catalog) -> dict[str, Forgetting]:
    """Each wish goes to a new daemon with the trained state, so that none helps the next."""
    site = replace(site, settings={**site.settings, "model.cycle": CYCLE_S})
    apps, logs, results = site.desktop.apps, site.logs("never"), {}
    with site.cold_disk("native", state) as disk, site.running(disk, None, logs) as (machine, _):
        wait_until(machine.path("/run/dbus").exists, "the system to boot")
        machine.path("/run/preload").mkdir()
        for app in apps:
            progress(f"never {app.name}")
            installation.put_state(disk.root, state)
            with Daemon(machine, site.build, logs / "daemon.log") as daemon:
                other = apps[0] if app is apps[-1] else apps[-1]
                results[app.name] = forget(daemon, catalog, app, other)
    return results


def examine(site: Site, day: Path) -> dict[str, Any]:
    """Takes the folder that the last day of training has left."""
    catalog = parse_state((day / "state/preload.state").read_text())
    groups = defaultdict(list)
    for row in json.loads((day / "apps.json").read_text()):
        groups[row.get("group", row["id"])].append(catalog.footprints.get(row["path"], {}))
    footprints = list(catalog.footprints.values())
    return {"rows": (day / "apps.txt").read_text().partition("\n\n")[0].splitlines()[1:],
            "program_bytes": sum(distinct_bytes([footprint]) for footprint in footprints),
            "app_bytes": sum(map(distinct_bytes, groups.values())),
            "distinct_bytes": distinct_bytes(footprints),
            "absorbed": absorbed(catalog, site.desktop),
            "never": {name: vars(result)
                      for name, result in forget_each(site, day / "state", catalog).items()}}
