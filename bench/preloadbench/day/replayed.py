"""What the lab makes of the day's recording, beside what was measured."""

import json
from pathlib import Path

from ..report import Table
from ..system import run
from .results import NO_DAEMON, WARM, Columns, figures

LAB_DISKS = {"hdd": "hdd", "sd": "sd", "native": "ssd"}


def replayed_s(prefix: Path, recording: Path, profile: str) -> tuple[float, float]:
    """The seconds waited with no daemon, and with the default predictor."""
    plugins = next(prefix.glob("**/markov.so")).parent
    report = run(prefix / "bin/preloadctl", "replay", recording, "--plugin-dir", plugins,
                 "--predictor", "markov", "--disk", LAB_DISKS[profile], "--json")
    waiting = json.loads(report)["waiting"]
    return waiting["no_daemon"]["waited_s"], waiting["predictors"]["markov"]["waited_s"]


def replay_table(prefix: Path, training: Path, whole: Path, profile: str, columns: Columns,
                 ours: str) -> Table:
    """The whole recording begins with the training, whose seconds are taken off."""
    table = Table(["", "measured", "replayed", "difference"],
                  caption="Seconds waited, and those that a replay of the day's recording gives.")
    before, after = (replayed_s(prefix, each, profile) for each in (training, whole))
    for title, before_s, after_s in zip((NO_DAEMON, ours), before, after):
        measured_s = figures(columns[title], columns[WARM]).waited_s
        table.rows.append([title, f"{measured_s:.1f} s", f"{after_s - before_s:.1f} s",
                           f"**{(after_s - before_s) / measured_s - 1:+.0%}**"])
    return table
