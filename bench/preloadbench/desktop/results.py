"""The desktop suite's tables."""

from collections.abc import Callable
from statistics import median
from typing import Any

from ..report import Table, percent, share_removed, spread
from ..system import MIB
from .apps import LOGIN, Desktop
from .days import ARMS, Day
from .person import LAUNCHER

Days = dict[str, list[Day]]
"""By arm."""
OTHERS = "All other rows"


def total_s(day: Day) -> float:
    return sum(day.seconds.values())


def login_s(day: Day) -> float:
    return day.seconds[LOGIN]


def removed(days: Days, arm: str, measure: Callable[[Day], float]) -> str:
    if not ARMS[arm].daemon or not {"none", "warm"} <= days.keys():
        return ""
    cold, warm, measured = ([measure(day) for day in days[name]] for name in ("none", "warm", arm))
    return f"**{percent(share_removed(cold, warm, measured))}**"


def summary_table(desktop: Desktop, disk: str, days: Days) -> Table:
    table = Table(["", "boot", "login", "its waiting removed", "login and apps",
                   "all waiting removed", "read"],
                  caption=f"{desktop.title} on `{disk}`: median time (least–greatest).")
    for arm, played in days.items():
        table.rows.append([
            ARMS[arm].title, spread([day.boot_s for day in played], digits=1),
            spread([*map(login_s, played)], digits=1), removed(days, arm, login_s),
            spread([*map(total_s, played)], digits=1), removed(days, arm, total_s),
            f"{median(day.bytes_read for day in played) / MIB:,.0f} MiB"])
    return table


def steps_table(desktop: Desktop, days: Days) -> Table:
    ways = {app.name: app.way.value for app in desktop.apps}
    table = Table(["", "started by", *(ARMS[arm].title for arm in days)],
                  caption="The time to each first window.")
    for step in next(iter(days.values()))[0].seconds:
        table.rows.append([step, ways.get(step, ""), *(
            spread([day.seconds[step] for day in played], digits=1) for played in days.values())])
    return table


def saved_by_name(rows: list[dict[str, Any]]) -> dict[str, float]:
    """An app's saving is that of all the programs in its group."""
    names = {row["id"]: row.get("name", row["path"]) for row in rows}
    saved: dict[str, float] = {}
    for row in rows:
        name = names.get(row.get("group"), names[row["id"]])
        saved[name] = saved.get(name, 0) + row["saved_s"]
    return saved


def is_close(estimated_s: float, measured_s: float) -> bool:
    return abs(estimated_s - measured_s) <= max(1, 0.3 * measured_s)


def savings_table(desktop: Desktop, days: Days, trained: list[dict[str, Any]]) -> Table:
    """`trained` is what `apps --json` said of the state with which each day began."""
    rows = {LOGIN: LOGIN, LAUNCHER: LOGIN, **{app.name: app.suite or app.name
                                              for app in desktop.apps}}
    names, before = list(dict.fromkeys(rows.values())), saved_by_name(trained)
    table = Table([""], [[name] for name in (*names, OTHERS)], caption=(
        "Seconds saved in a day: as measured, and as `saved_s` has it. "
        "An estimate in bold is off by more than 30% and a second."))

    def by_row(seconds: dict[str, float]) -> list[float]:
        sums = dict.fromkeys([*names, OTHERS], 0.0)
        for name, value in seconds.items():
            sums[name if name in names else rows.get(name, OTHERS)] += value
        return list(sums.values())

    def medians(samples: list[dict[str, float]]) -> list[float]:
        return [median(values) for values in zip(*map(by_row, samples))]

    cold = medians([day.seconds for day in days["none"]])
    for arm, played in days.items():
        if not played[0].apps:
            continue
        table.header += [f"{ARMS[arm].title}: measured", "`saved_s`"]
        for row, cold_s, took_s, after_s, before_s in zip(
                table.rows, cold, medians([day.seconds for day in played]),
                medians([saved_by_name(day.apps) for day in played]), by_row(before)):
            mark = "" if is_close(after_s - before_s, cold_s - took_s) else "**"
            row += [f"{cold_s - took_s:.1f}", f"{mark}{after_s - before_s:.1f}{mark}"]
    return table


def knowledge_table(desktop: Desktop, found: dict[str, Any]) -> Table:
    def multiple(key: str) -> str:
        return f"{found[key] / MIB:,.0f} MiB, **{found[key] / found['distinct_bytes']:.1f}×**"

    def counts(lists: dict[str, list[str]]) -> str:
        parts = [f"{name}: {len(paths)}" for name, paths in lists.items() if paths]
        return ", ".join(parts) or "none"

    never = found["never"]
    failed = [name for name, each in never.items() if each["error"] or not each["own_files"]]
    return Table(["", ""], [
        ["Rows of `preloadctl apps`", str(len(found["rows"]))],
        ["The bytes that the footprints name", f"{found['distinct_bytes'] / MIB:,.0f} MiB"],
        ["The sum of the apps' footprints", multiple("app_bytes")],
        ["The sum of their programs' footprints", multiple("program_bytes")],
        [f"Other apps' own files in {', '.join(desktop.launchers)}", counts(found["absorbed"])],
        ["`never` by the name in the menu is refused, or has nothing to forget",
         ", ".join(failed) or f"for none of {len(never)}"],
        *([f"Own files that then stay in the {place}",
           counts({name: each[f"in_{place}"] for name, each in never.items()})]
          for place in ("state", "plan"))],
        caption=f"What the daemon knows of {desktop.title} after training.")
