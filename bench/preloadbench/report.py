"""Results as Markdown tables and JSON, and their place in the docs."""

import os
import platform
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .system import proc_fields


@dataclass
class Table:
    header: list[str]
    rows: list[list[str]] = field(default_factory=list)
    caption: str = ""
    note: str = ""

    def markdown(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        rule = ["-" * max(width, 1) for width in widths]
        lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |"
                 for row in (self.header, rule, *self.rows)]
        return "\n\n".join(filter(None, [self.caption, "\n".join(lines), self.note]))


@dataclass
class Report:
    sections: dict[str, list[Table]] = field(default_factory=dict)
    """Tables, by the name of the markers between which they stand in the docs."""
    data: dict[str, Any] = field(default_factory=dict)
    chart: str = ""
    aliases: dict[str, str] = field(default_factory=dict)
    """Further markers in the docs, each with the section that it repeats."""
    failures: list[str] = field(default_factory=list)
    """Checks that did not pass. The figures are published even so."""

    def markdown(self, section: str) -> str:
        return "\n\n".join(table.markdown() for table in self.sections[section])


def spread(values: Sequence[float], unit: str = "s", digits: int = 2) -> str:
    """The median, then the least and the greatest."""
    median = f"{statistics.median(values):.{digits}f} {unit}"
    if len(values) == 1:
        return median
    return f"{median} ({min(values):.{digits}f}–{max(values):.{digits}f})"


def share_removed(cold: Sequence[float], warm: Sequence[float],
                  measured: Sequence[float]) -> float | None:
    """(cold − t) / (cold − warm) of the medians, or None if no penalty shows above the noise."""
    cold_s, warm_s, measured_s = (statistics.median(times) for times in (cold, warm, measured))
    noise_s = (max(warm) - min(warm)) / 2
    if min(cold) <= max(warm) or cold_s - warm_s <= noise_s:
        return None
    return (cold_s - measured_s) / (cold_s - warm_s)


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:.0%}"


def change(baseline: Sequence[float], measured: Sequence[float]) -> str:
    return f"{statistics.median(measured) / statistics.median(baseline) - 1:+.1%}"


def slowdown_table(caption: str, times: dict[str, dict[str, list[float]]]) -> Table:
    """Rows of times by column. Each column after the first is compared with the first."""
    table = Table(["", *next(iter(times.values()))], caption=caption)
    for title, columns in times.items():
        baseline, *others = columns.values()
        table.rows.append([title, spread(baseline),
                           *(f"{spread(each)} **{change(baseline, each)}**" for each in others)])
    return table


def hardware() -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    memory_gib = proc_fields("/proc/meminfo")["MemTotal"] / (1 << 30)
    return (f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, "
            f"{memory_gib:.0f} GiB, Linux {platform.release().partition('-')[0]}, "
            f"{platform.freedesktop_os_release()['PRETTY_NAME']}")


def replace_section(page: str, name: str, body: str) -> str:
    """Rewrites what stands between a section's markers. A page without them is unchanged."""
    opening, closing = f"<!-- bench:{name} -->", f"<!-- /bench:{name} -->"
    before, opened, rest = page.partition(opening)
    _, closed, after = rest.partition(closing)
    return f"{before}{opening}\n{body}\n{closing}{after}" if opened and closed else page
