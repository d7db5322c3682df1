"""The day's figures: how long its launches waited beyond a warm start, and the tables of that."""

import math
from dataclasses import asdict, dataclass, field, replace
from statistics import median
from typing import Any

from ..report import Table, percent
from ..system import MIB, BenchError
from .apps import APPS
from .desktop import Row

WARM, NO_DAEMON = "warm", "no daemon"
MAX_WARM_READ_SHARE = 0.02


@dataclass
class Play:
    """One column's way through the day."""

    rows: list[Row] = field(default_factory=list)
    read_bytes: int = 0
    daemon_read_bytes: int = 0
    estimated_s: float = 0
    """What our daemon says that it saved over the day."""
    reports: list[dict[str, Any]] = field(default_factory=list)
    """What our daemon said of itself and its apps at the end of each session."""

    @staticmethod
    def from_json(data: dict[str, Any]) -> "Play":
        return replace(Play(**data), rows=[Row(**row) for row in data["rows"]])


Columns = dict[str, list[Play]]
"""Each run of each column, by its title. The first two are WARM and NO_DAEMON."""


@dataclass(frozen=True)
class Figures:
    waited_s: float
    worst_tenth_s: float
    read_bytes: float
    daemon_read_bytes: float


def waits_s(plays: list[Play], warm: list[Play]) -> list[float]:
    """For each step, its median time less the warm one. Nobody waits for a job.

    A launch that beats its warm time counts as negative, so that noise cancels in the sum.
    """
    def step_s(runs: list[Play], index: int) -> float:
        return median(play.rows[index].seconds for play in runs)

    return [0 if row.how == "job" else step_s(plays, index) - step_s(warm, index)
            for index, row in enumerate(warm[0].rows)]


def figures(plays: list[Play], warm: list[Play]) -> Figures:
    waits = [wait for wait, row in zip(waits_s(plays, warm), warm[0].rows) if row.how != "job"]
    worst = sorted(waits, reverse=True)[:math.ceil(len(waits) / 10)]
    return Figures(sum(waits), sum(worst), median(play.read_bytes for play in plays),
                   median(play.daemon_read_bytes for play in plays))


def saving_s(columns: Columns, title: str) -> float:
    return (figures(columns[NO_DAEMON], columns[WARM]).waited_s -
            figures(columns[title], columns[WARM]).waited_s)


def removed(columns: Columns, title: str) -> float | None:
    """The share of the waiting with no daemon that this column does not have."""
    unaided_s = figures(columns[NO_DAEMON], columns[WARM]).waited_s
    return saving_s(columns, title) / unaided_s if unaided_s > 0 else None


def check_warm(columns: Columns) -> None:
    """A warm day that read much would make every column look better than it is."""
    warm, cold = (max(sum(row.read_bytes for row in play.rows if row.how != "job")
                      for play in columns[title]) for title in (WARM, NO_DAEMON))
    if warm > cold * MAX_WARM_READ_SHARE:
        raise BenchError(f"the warm day was not warm: its launches read {warm / MIB:,.0f} MiB, "
                         f"against {cold / MIB:,.0f} MiB with no daemon")


def summary_table(columns: Columns, caption: str) -> Table:
    table = Table(["", "waited beyond warm", "in the worst tenth of launches", "waiting removed",
                   "read from the disk"], caption=caption)
    for title in list(columns)[1:]:
        result = figures(columns[title], columns[WARM])
        share = "" if title == NO_DAEMON else f"**{percent(removed(columns, title))}**"
        table.rows.append([title, f"{result.waited_s:.1f} s", f"{result.worst_tenth_s:.1f} s",
                           share, f"{result.read_bytes / MIB:,.0f} MiB"])
    return table


def describe_estimate(columns: Columns, title: str) -> str:
    estimated_s = median(play.estimated_s for play in columns[title])
    return (f"Ours saved {saving_s(columns, title):.1f} s. Its own estimate, `saved_s`, was "
            f"{estimated_s:.1f} s.")


def launch_table(columns: Columns) -> Table:
    titles = list(columns)[1:]
    table = Table(["", "", WARM, *titles], caption="Each launch: its warm time, then the seconds "
                  "waited beyond that, and the MiB read meanwhile.")
    waits = {title: waits_s(columns[title], columns[WARM]) for title in titles}
    for index, row in enumerate(columns[WARM][0].rows):
        if row.how == "job":
            continue
        warm_s = median(play.rows[index].seconds for play in columns[WARM])
        cells = [APPS[row.app].title, row.how, f"{warm_s:.2f} s"]
        for title in titles:
            read_mib = median(play.rows[index].read_bytes for play in columns[title]) / MIB
            cells.append(f"{waits[title][index]:+.2f} s, {read_mib:.1f}")
        table.rows.append(cells)
    return table


def as_json(columns: Columns) -> dict[str, Any]:
    data = {}
    for title, plays in columns.items():
        runs = []
        for play in plays:
            rows = [{**asdict(row), "waited_s": wait}
                    for row, wait in zip(play.rows, waits_s([play], columns[WARM]))]
            runs.append({**asdict(play), "rows": rows})
        data[title] = {**asdict(figures(plays, columns[WARM])),
                       "removed": removed(columns, title), "runs": runs}
    return data
