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
# A predictor, its chainapps if it has that option, and model.maxapps.
BOUNDS = [*(("markov", chains, 1000) for chains in (1024, 32, 8)),
          *(("markov", 128, apps) for apps in (64, 32, 16)),
          *(("blend", None, apps) for apps in (64, 32, 16))]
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
        return self.build / "programs" / "preloadctl"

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

    def replay_all(self, folder: Path, predictors: str, *words: str) -> dict[str, dict[str, Any]]:
        reports = {trace.stem: self.replay(trace, predictors, *words).report
                   for trace in sorted(folder.glob("*.csv"))}
        reports = {name: report for name, report in reports.items() if report["launches"]}
        if not reports:
            sys.exit(f"{folder} holds no *.csv trace with a launch")
        return reports


def speed(lab: Lab, options: argparse.Namespace) -> Table:
    """Time and memory for long synthetic traces. One of the apps is the desktop."""
    labels = ["naive", "markov", "blend"]
    table = Table(["Rows", "Events", "Launches", "Time", "Peak memory",
                   *(f"In `{label}`" for label in labels)])
    kinds: dict[str, tuple[str, list[str]]] = {
        "uses": ("with uses", []), "starts": ("starts and stops", ["--no-uses"])}
    for kind in [options.kind] if options.kind else kinds:
        title, words = kinds[kind]
        for events in options.events:
            trace = lab.generate("--apps", options.apps - 1, "--events", events, *words)
            run = lab.replay(trace, ",".join(labels))
            costs = (run.report["predictors"][label]["cost"]["cpu_s"] for label in labels)
            table.rows.append([title, f"{events:,}", f"{run.report['launches']:,}",
                               f"{run.seconds:.1f} s", f"{run.peak_bytes / MIB:.1f} MiB",
                               *(f"{cost:.1f} s" for cost in costs)])
    return table


def accuracy(lab: Lab, options: argparse.Namespace) -> Table:
    """hit@1 / hit@3 / hit@5 on each trace in a folder."""
    reports = lab.replay_all(options.folder, options.predictor)
    labels = list(next(iter(reports.values()))["predictors"])

    def cells(chosen: list[dict[str, Any]]) -> list[str]:
        def mean(label: str, depth: str) -> float:
            hits: list[float] = [each["predictors"][label]["hit_at"][depth] for each in chosen]
            return 100 * sum(hits) / len(hits)

        return [" / ".join(f"{mean(label, depth):.1f}" for depth in "135") for label in labels]

    rows = [[name, str(report["launches"]), *cells([report])] for name, report in reports.items()]
    return Table(["Trace", "Launches", *labels], [*rows, ["mean", "", *cells([*reports.values()])]])


def pruning(lab: Lab, options: argparse.Namespace) -> Table:
    """hit@3 on each trace in a folder, as the model's bounds are tightened."""
    table = Table([])
    for label, chains, apps in BOUNDS:
        spec = f"{label}={label}" + (f":chainapps={chains}" if chains else "")
        reports = lab.replay_all(options.folder, spec, "--set", f"model.maxapps={apps}")
        hits = [100 * each["predictors"][label]["hit_at"]["3"] for each in reports.values()]
        table.header = ["Predictor", "`chainapps`", "`maxapps`", *reports, "mean"]
        table.rows.append([label, str(chains or ""), str(apps),
                           *(f"{hit:.1f}" for hit in [*hits, sum(hits) / len(hits)])])
    return table


def scale(lab: Lab, options: argparse.Namespace) -> Table:
    """Each predictor's memory, and its time for a cycle, on synthetic traces of many apps."""
    labels = ["naive", "markov", "blend"]
    table = Table(["Apps", *labels])
    for apps in options.apps:
        # Each app starts in turn, one to a cycle, so all are known and every cycle is predicted.
        trace = lab.scratch / "in-turn.csv"
        trace.write_text("time,event,app\n" + "".join(
            f"{turn * 20},start,{turn % apps}\n{turn * 20 + 1},stop,{turn % apps}\n"
            for turn in range(20 * apps)))
        report = lab.replay(trace, ",".join(labels), "--set", f"model.maxapps={apps}").report
        costs = (report["predictors"][label]["cost"] for label in labels)
        table.rows.append([f"{apps:,}", *(f"{1000 * cost['cpu_s'] / report['cycles']:.3f} ms, "
                                          f"{cost['memory_bytes'] / MIB:.2f} MiB"
                                          for cost in costs)])
    return table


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
    parser = argparse.ArgumentParser(prog="bench/run replay", description=__doc__)
    parser.add_argument("--build", type=Path, help="meson's build folder (default: build)",
                        default=os.environ.get("PRELOAD_BUILD_DIR", PROJECT / "build"))
    commands = parser.add_subparsers(required=True, metavar="BENCHMARK")
    parsers = {}
    for function in (speed, accuracy, pruning, scale, scenarios):
        parsers[function] = commands.add_parser(function.__name__, help=function.__doc__)
        parsers[function].set_defaults(measure=function)
    parsers[speed].add_argument("--events", type=int, nargs="+", default=[10**6, 10**7])
    parsers[speed].add_argument("--apps", type=int, default=100)
    parsers[speed].add_argument("--kind", choices=["uses", "starts"], help="default: both")
    parsers[accuracy].add_argument("folder", type=Path)
    parsers[accuracy].add_argument("--predictor", default=LAUNCH_PREDICTORS)
    parsers[pruning].add_argument("folder", type=Path)
    parsers[scale].add_argument("--apps", type=int, nargs="+", default=[100, 300, 1000])
    parsers[scenarios].add_argument("--budget", nargs="+", default=["128M", "320M"])
    parsers[scenarios].add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory(prefix="preload-replay-") as scratch:
        try:
            table = options.measure(Lab(options.build, Path(scratch)), options)
        except (OSError, subprocess.CalledProcessError) as error:
            sys.exit(f"{parser.prog}: {error}")
    print(f"{table.markdown()}\n\nMeasured with `{parser.prog} {shlex.join(sys.argv[1:])}` "
          f"on {hardware()}.")


if __name__ == "__main__":
    main()
