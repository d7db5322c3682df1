"""How much waiting each daemon removes from a working day with twelve real programs."""

import argparse
import shutil
from dataclasses import asdict, replace
from pathlib import Path

from ..daemons import REFERENCE, RELEASE, Setup
from ..day import results, schedule
from ..day.memory import Limit, fixed_budget, tight_limit
from ..day.replayed import replay_table
from ..day.results import NO_DAEMON, WARM, Columns, Play
from ..day.stages import Stages
from ..options import add_selector, our_setup
from ..report import Report
from ..system import MIB, proc_fields
from ..workspace import Workspace

RUNS = 1
DISKS = {"hdd": "a modelled hard disk", "sd": "a modelled SD card", "native": "a fast SSD"}
SIZES = ("ample", "tight")
COLUMNS = ("none", "0.6.4", "release", "tree")
QUICK_COLUMNS = ["none", "tree"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--trace", type=Path, metavar="FILE",
                        help="take the order of launches from there (default: a synthetic trace)")
    add_selector(parser, "--disks", DISKS, default=["hdd"])
    add_selector(parser, "--sizes", SIZES, default=["ample"])
    add_selector(parser, "--columns", COLUMNS)
    add_selector(parser, "--reuse", ["states", "baselines"], default=[])
    parser.set_defaults(columns=None)


class Day:
    """One run of the suite. Columns go by their titles, and WARM and NO_DAEMON have no setup."""

    def __init__(self, stages: Stages, options: argparse.Namespace) -> None:
        self.stages, self.options = stages, options
        self.ours = replace(our_setup(options), recording=stages.training_recording)
        self.recording = stages.folder / "day.csv"
        chosen = options.columns or (QUICK_COLUMNS if options.quick else COLUMNS)
        daemons = {"0.6.4": REFERENCE, "release": RELEASE, "tree": self.ours}
        self.setups = {setup.title: setup for name, setup in daemons.items() if name in chosen}
        self.footprint_bytes = stages.prepare()
        self.warm: dict[str, list[Play]] = {}

    def reusable(self, profile: str, size: str, title: str) -> list[Play]:
        if "baselines" not in self.options.reuse or title == self.ours.title:
            return []
        return self.stages.load((profile, size, title))

    def train(self) -> None:
        """Trains the daemons that have a column to play."""
        needed = [setup for title, setup in self.setups.items()
                  if not all(self.reusable(profile, size, title)
                             for profile in self.options.disks for size in self.options.sizes)]
        for setup in needed:
            setup.binary(self.stages.workspace)  # A build must not run during a session.
        self.stages.train(needed, reuse="states" in self.options.reuse or not needed)

    def play(self, profile: str, limit: Limit | None, title: str) -> Play:
        if title == WARM:
            return self.stages.play_warm(profile)
        setups: list[Setup] = [self.setups[title]] if title in self.setups else []
        states = [self.stages.state(setup) for setup in setups]
        if limit and title == REFERENCE.title:
            setups = [REFERENCE.having(fixed_budget(limit, machine_bytes()))]
        if title == self.ours.title:
            shutil.copy(self.stages.training_recording, self.recording)
            setups = [replace(self.ours, recording=self.recording)]
        limit_bytes = limit.limit_bytes if limit else None
        return self.stages.play(profile, limit_bytes, setups, states, f"{profile}, {title}")

    def play_columns(self, profile: str, limits: dict[str, Limit | None]) -> Columns:
        """The columns take turns, so that the machine's drift falls on all of them alike."""
        sizes = {title: "tight" if limit else "ample" for title, limit in limits.items()}
        columns = {title: self.reusable(profile, size, title) for title, size in sizes.items()}
        unplayed = [title for title, plays in columns.items() if not plays]
        for _ in range(self.options.runs):
            for title in unplayed:
                columns[title].append(self.play(profile, limits[title], title))
                self.stages.save((profile, sizes[title], title), columns[title])
        return columns

    def find_limit(self, profile: str) -> Limit:
        if profile not in self.warm:
            self.warm[profile] = self.play_columns(profile, {WARM: None})[WARM]
        rows = self.warm[profile][0].rows
        return tight_limit(self.footprint_bytes, [row.anonymous_bytes for row in rows])

    def measure(self, profile: str, size: str, report: Report) -> None:
        limit = self.find_limit(profile) if size == "tight" else None
        titles = [NO_DAEMON, *self.setups]
        # This tree plays first, so that a fault in it ends the run early.
        limits = {title: limit for title in reversed(titles)}
        if profile not in self.warm:
            limits[WARM] = None
        played = self.play_columns(profile, limits)
        warm = self.warm.setdefault(profile, played.get(WARM, []))
        columns: Columns = {WARM: warm, **{title: played[title] for title in titles}}
        results.check_warm(columns)

        caption = f"{self.describe(warm[0])}, on {DISKS[profile]}"
        table = results.summary_table(columns, f"{caption}, {self.describe_memory(limit)}.")
        report.sections[f"day-{profile}-{size}"] = [table]
        report.sections[f"day-{profile}-{size}-launches"] = [results.launch_table(columns)]
        if self.ours.title in columns:
            table.note = results.describe_estimate(columns, self.ours.title)
            report.sections[f"day-{profile}-{size}-replay"] = [replay_table(
                self.ours.prefix(self.stages.workspace), self.stages.training_recording,
                self.recording, profile, columns, self.ours.title)]
        report.data[f"{profile}-{size}"] = {
            "footprint_bytes": self.footprint_bytes, "limit": asdict(limit) if limit else None,
            "columns": results.as_json(columns)}

    def describe(self, play: Play) -> str:
        apps = [row.app for row in play.rows if row.how != "job"]
        order = "a recorded order" if self.options.trace else "a synthetic order"
        return f"A day of {len(apps)} launches of {len(set(apps))} programs in {order}"

    def describe_memory(self, limit: Limit | None) -> str:
        if not limit:
            return "with ample memory"
        total_bytes = machine_bytes()
        budget_bytes = fixed_budget(limit, total_bytes)["model.memtotal"] * total_bytes / 100
        return (f"in a cgroup of {limit.limit_bytes / MIB:,.0f} MiB. That leaves "
                f"{limit.room_bytes / MIB:,.0f} MiB of cache for {self.footprint_bytes / MIB:,.0f} "
                f"MiB of footprints, and the budget of 0.6.4 is {budget_bytes / MIB:,.0f} MiB")


def machine_bytes() -> int:
    return proc_fields("/proc/meminfo")["MemTotal"]


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    starts = schedule.read_trace(options.trace) if options.trace else schedule.synthetic_trace()
    plan = schedule.make_schedule(starts, schedule.QUICK if options.quick else schedule.FULL)
    day = Day(Stages(workspace, plan, "day-quick" if options.quick else "day"), options)
    day.train()
    report = Report()
    for profile in options.disks:
        for size in options.sizes:
            day.measure(profile, size, report)
    return report
