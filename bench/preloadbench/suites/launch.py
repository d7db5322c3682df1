"""How much of a cold start each daemon removes, for five programs on three disks."""

import argparse
import hashlib
import json
import shutil
from dataclasses import asdict
from pathlib import Path
from statistics import median

from ..chart import bar_chart
from ..daemons import Setup
from ..disks import PROFILES
from ..options import add_selector
from ..programs import PROGRAMS
from ..report import Report, Table, percent, share_removed, spread
from ..rig import Rig, rig_on
from ..system import MIB, progress
from ..variants import VARIANTS, Trial, Variant, cold_trial, daemon_trial, expand, warm_trial
from ..workspace import Workspace

RUNS = 3
QUICK = {"disks": ["hdd"], "programs": ["gedit"], "variants": ["0.6.4", "exec", "ahead"]}
BASELINES = ("cold", "warm")
HEADLINE = ["cold", "0.6.4", "ours at exec", "ours ahead", "warm"]

Columns = dict[str, list[Trial]]
"""One program's trials on one disk, by column title."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selector(parser, "--disks", PROFILES)
    add_selector(parser, "--programs", PROGRAMS)
    add_selector(parser, "--variants", [*VARIANTS, "none"])
    add_selector(parser, "--reuse", ["states", "baselines"])
    parser.set_defaults(reuse=[], disks=None, programs=None, variants=None)


def state_path(workspace: Workspace, name: str, learner: Setup) -> Path:
    identity = hashlib.sha256(repr(learner).encode()).hexdigest()[:8]
    return workspace.folder("reusable") / f"{name}-{learner.title}-{identity}.state"


def train(workspace: Workspace, names: list[str], variants: list[Variant], reuse: bool) -> None:
    """Gives each program a state of its own, so that a trial fetches that program alone."""
    learners = {repr(variant.learner()): variant for variant in variants}.values()
    needed = {(name, default_cycle): [
                  variant.learner() for variant in learners
                  if variant.default_cycle == default_cycle
                  and not (reuse and state_path(workspace, name, variant.learner()).exists())]
              for name in names for default_cycle in (False, True)}
    if not any(needed.values()):
        return
    with rig_on(workspace, "native") as rig:
        for (name, default_cycle), setups in needed.items():
            if not setups:
                continue
            if default_cycle:
                states = rig.train_at_default_cycle(setups, PROGRAMS[name])
            else:
                states = rig.train(setups, PROGRAMS[name])
            for setup, state in zip(setups, states):
                shutil.copy(state, state_path(workspace, name, setup))


def measure(rig: Rig, name: str, variants: list[Variant], options: argparse.Namespace) -> Columns:
    program = PROGRAMS[name]
    saved = rig.workspace.folder("reusable") / f"{name}-{rig.disk.profile}.json"
    reuse = "baselines" in options.reuse and saved.exists()
    columns: Columns = {"cold": [], "warm": [], **{each.setup.title: [] for each in variants}}
    if reuse:
        for title, trials in json.loads(saved.read_text()).items():
            columns[title] = [Trial(**trial) for trial in trials]

    def record(title: str, trial: Trial) -> None:
        columns[title].append(trial)
        progress(f"{rig.disk.profile}, {program.title}, {title}, "
                 f"run {len(columns[title])} of {options.runs}: {trial.seconds:.2f} s, "
                 f"{trial.fetched_bytes / MIB:.1f} MiB fetched, "
                 f"{trial.launch_bytes / MIB:.1f} MiB read during the launch")

    # Taking turns spreads any drift of the machine over all the columns.
    for number in range(options.runs):
        if not reuse:
            record("cold", cold_trial(rig, program, settle=number == 0))
            record("warm", warm_trial(rig, program))
        for variant in variants:
            state = state_path(rig.workspace, name, variant.learner())
            record(variant.setup.title, daemon_trial(rig, program, variant, state))
    saved.write_text(json.dumps({title: [asdict(trial) for trial in columns[title]]
                                 for title in BASELINES}))
    return columns


def seconds(trials: list[Trial]) -> list[float]:
    return [trial.seconds for trial in trials]


def removed(columns: Columns, title: str) -> float | None:
    return share_removed(*(seconds(columns[each]) for each in ("cold", "warm", title)))


def time_table(results: dict[str, Columns], titles: list[str], caption: str,
               with_spread: bool = True) -> Table:
    def cell(columns: Columns, title: str) -> str:
        times = seconds(columns[title])
        text = spread(times if with_spread else [median(times)])
        return text if title in BASELINES else f"{text} **{percent(removed(columns, title))}**"

    def median_cell(title: str) -> str:
        shares = [removed(columns, title) for columns in results.values()]
        known = [share for share in shares if share is not None]
        return f"**{percent(median(known))}**" if known and title not in BASELINES else ""

    rows = [[program, *(cell(columns, title) for title in titles)]
            for program, columns in results.items()]
    return Table(["", *titles], [*rows, ["median", *map(median_cell, titles)]], caption)


def bytes_table(results: dict[str, Columns], titles: list[str]) -> Table:
    table = Table(["", "cold", *titles], caption="MiB read. Cold: until ready / until the disk is "
                  "idle. Others: by the daemon (as a multiple of the latter) / during the launch.")
    for program, columns in results.items():
        settled_mib = columns["cold"][0].settled_bytes / MIB
        launch_mib = {title: median(trial.launch_bytes for trial in trials) / MIB
                      for title, trials in columns.items()}
        row = [program, f"{launch_mib['cold']:.0f} / {settled_mib:.0f}"]
        for title in titles:
            fetched_mib = median(trial.fetched_bytes for trial in columns[title]) / MIB
            row.append(f"{fetched_mib:.0f} ({fetched_mib / settled_mib:.2f}×) / "
                       f"{launch_mib[title]:.1f}")
        table.rows.append(row)
    return table


def add_results(report: Report, profile: str, results: dict[str, Columns]) -> None:
    titles = list(next(iter(results.values())))
    caption = (f"On `{profile}`: median time (least–greatest), and in bold the share of the "
               "cold-start penalty removed.")
    report.sections[f"launch-{profile}"] = [time_table(results, titles, caption)]
    report.sections[f"launch-{profile}-bytes"] = [bytes_table(results, titles[2:])]
    report.data[profile] = {
        program: {title: {"median_s": median(seconds(trials)), "removed": removed(columns, title),
                          "trials": [asdict(trial) for trial in trials]}
                  for title, trials in columns.items()} for program, columns in results.items()}
    if profile == "hdd" and set(HEADLINE) <= set(titles):
        caption = "Start-up on a modelled hard disk, and the share of the penalty removed."
        report.sections["headline"] = [time_table(results, HEADLINE, caption, with_spread=False)]
        medians = {program: [median(seconds(columns[title])) for title in HEADLINE]
                   for program, columns in results.items()}
        report.chart = bar_chart("Start-up time on a modelled 7200 rpm disk", HEADLINE, medians)


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    full = {"disks": list(PROFILES), "programs": list(PROGRAMS), "variants": list(VARIANTS)}
    chosen = {key: getattr(options, key) or default
              for key, default in (QUICK if options.quick else full).items()}
    variants = expand([name for name in chosen["variants"] if name != "none"], options.set)
    train(workspace, chosen["programs"], variants, reuse="states" in options.reuse)
    report = Report()
    for profile in chosen["disks"]:
        with rig_on(workspace, profile) as rig:
            results = {PROGRAMS[name].title: measure(rig, name, variants, options)
                       for name in chosen["programs"]}
        add_results(report, profile, results)
    return report
