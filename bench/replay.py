#!/usr/bin/python3 -B
"""Benchmarks of `preloadctl replay`. None needs root. See docs/lab.md."""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from preloadbench.report import Table, hardware

PROJECT = Path(__file__).resolve().parents[1]
MIB = 1 << 20
LAUNCH_PREDICTORS = "naive,thesis=markov:estimator=thesis,markov,blend"
# Table 6.3 of the thesis: naive, and its Markov predictor.
THESIS_HIT_RATIOS = {1: ("93%", "93%"), 2: ("63%", "91%")}


@dataclass(frozen=True)
class Run:
    report: dict[str, Any]
    seconds: float
    peak_bytes: int


@dataclass(frozen=True)
class Lab:
    build: Path
    scratch: Path

    @property
    def ctl(self) -> Path:
        return self.build / "core" / "preloadctl"

    def generate(self, *words: object) -> Path:
        trace = self.scratch / "synthetic.csv"
        subprocess.run([self.ctl, "generate", trace, *map(str, words)], check=True,
                       stdout=subprocess.DEVNULL)
        return trace

    def replay(self, trace: Path, predictors: str, *words: str) -> Run:
        """GNU time reads the peak, which for a child of ours would include Python's own."""
        peak = self.scratch / "peak"
        command = [self.ctl, "replay", trace, "--plugin-dir", self.build / "plugins",
                   "--predictor", predictors, "--json", *words]
        began = time.monotonic()
        output = subprocess.check_output(["time", "-f", "%M", "-o", peak, *map(str, command)])
        return Run(json.loads(output), time.monotonic() - began, int(peak.read_text()) * 1024)


def speed(lab: Lab, options: argparse.Namespace) -> Table:
    """Time and memory for long synthetic traces of 100 apps."""
    labels = ["naive", "markov", "blend"]
    table = Table(["Rows", "Events", "Launches", "Time", "Peak memory",
                   *(f"In `{label}`" for label in labels)])
    kinds = {"uses": ("with uses", []), "starts": ("starts and stops", ["--no-uses"])}
    for kind in [options.kind] if options.kind else kinds:
        title, words = kinds[kind]
        for events in options.events:
            run = lab.replay(lab.generate("--apps", 99, "--events", events, *words), ",".join(labels))
            costs = (run.report["predictors"][label]["cost"]["cpu_s"] for label in labels)
            table.rows.append([title, f"{events:,}", f"{run.report['launches']:,}",
                               f"{run.seconds:.1f} s", f"{run.peak_bytes / MIB:.1f} MiB",
                               *(f"{cost:.1f} s" for cost in costs)])
    return table


def accuracy(lab: Lab, options: argparse.Namespace) -> Table:
    """hit@1 / hit@3 / hit@5 on each trace in a folder."""
    reports = {trace.stem: lab.replay(trace, options.predictor).report
               for trace in sorted(options.folder.glob("*.csv"))}
    reports = {name: report for name, report in reports.items() if report["launches"]}
    if not reports:
        sys.exit(f"{options.folder} holds no *.csv trace with a launch")
    labels = list(next(iter(reports.values()))["predictors"])

    def cells(chosen: list[dict[str, Any]]) -> list[str]:
        def mean(label: str, depth: str) -> float:
            hits: list[float] = [each["predictors"][label]["hit_at"][depth] for each in chosen]
            return 100 * sum(hits) / len(hits)

        return [" / ".join(f"{mean(label, depth):.1f}" for depth in "135") for label in labels]

    rows = [[name, str(report["launches"]), *cells([report])] for name, report in reports.items()]
    return Table(["Trace", "Launches", *labels], [*rows, ["mean", "", *cells([*reports.values()])]])


def scenarios(lab: Lab, options: argparse.Namespace) -> Table:
    """The thesis's hit ratio for one and two synthetic users, as the mean over seeds."""
    labels = ["naive", "thesis", "markov", "blend"]
    table = Table(["Users", "Budget", *labels, "Table 6.3: naive", "Table 6.3: Markov"])
    for budget in options.budget:
        for users, published in THESIS_HIT_RATIOS.items():
            runs = [lab.replay(lab.generate("--users", users, "--seed", seed), LAUNCH_PREDICTORS,
                               "--budget", budget).report["predictors"]
                    for seed in range(1, options.seeds + 1)]
            means = (sum(run[label]["memory"]["hit_ratio"] for run in runs) / len(runs)
                     for label in labels)
            table.rows.append([str(users), budget, *(f"{mean:.0%}" for mean in means), *published])
    return table


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/replay.py", description=__doc__)
    parser.add_argument("--build", type=Path, help="meson's build folder (default: build)",
                        default=os.environ.get("PRELOAD_BUILD_DIR", PROJECT / "build"))
    commands = parser.add_subparsers(required=True, metavar="BENCHMARK")
    parsers = {}
    for function in (speed, accuracy, scenarios):
        parsers[function] = commands.add_parser(function.__name__, help=function.__doc__)
        parsers[function].set_defaults(measure=function)
    parsers[speed].add_argument("--events", type=int, nargs="+", default=[10**6, 10**7])
    parsers[speed].add_argument("--kind", choices=["uses", "starts"], help="default: both")
    parsers[accuracy].add_argument("folder", type=Path)
    parsers[accuracy].add_argument("--predictor", default=LAUNCH_PREDICTORS)
    parsers[scenarios].add_argument("--budget", nargs="+", default=["128M", "320M"])
    parsers[scenarios].add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory(prefix="preload-replay-") as scratch:
        try:
            table = options.measure(Lab(options.build, Path(scratch)), options)
        except (OSError, subprocess.CalledProcessError) as error:
            sys.exit(f"{parser.prog}: {error}")
    print(f"{table.markdown()}\n\nMeasured with `{shlex.join([parser.prog, *sys.argv[1:]])}` "
          f"on {hardware()}.")


if __name__ == "__main__":
    main()
