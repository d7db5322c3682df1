"""preload-run on a network filesystem, on a distant volume, and with all cached."""

import argparse
from collections import defaultdict
from dataclasses import asdict
from statistics import median, quantiles

from .. import disks
from ..options import add_selector
from ..report import Report, Table, percent, share_removed, spread
from ..starts import container, trees
from ..starts.trees import COMMANDS
from ..starts.ways import Starter, Trial
from ..system import progress
from ..workspace import Workspace, install_packages

RUNS = 3
NEEDS_IMAGE = False
PARTS = ("network", "changed", "distant", "cached", "container")
QUICK = ["python"]
# These take longest, and so are measured once.
SERIAL = ("cold", "vmtouch -t")
BRIEF_RUNS_FACTOR = 3
CACHED_RUNS_FACTOR = 3

Trials = dict[str, list[Trial]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selector(parser, "--parts", PARTS)
    add_selector(parser, "--commands", COMMANDS)


def prepare(workspace: Workspace, options: argparse.Namespace) -> None:
    install_packages(["vmtouch", "runc"])
    trees.build(workspace)


def note(trials: Trials, starter: Starter, title: str, trial: Trial) -> None:
    trials[title].append(trial)
    progress(f"{starter.command.title}, {title}: {trial.seconds:.3f} s, {trial.requests} requests")


def due(ways: list[str], number: int) -> list[str]:
    return [way for way in ways if number == 0 or way not in SERIAL]


def in_turns(ways: list[str], number: int) -> list[str]:
    return ways[::-1 if number % 2 else 1]


def count_runs(starter: Starter, runs: int) -> int:
    return runs * (BRIEF_RUNS_FACTOR if starter.command.is_brief else 1)


def seconds(trials: Trials, title: str) -> list[float]:
    return [trial.seconds for trial in trials[title]]


def on_network(starter: Starter, options: argparse.Namespace) -> Trials:
    workspace, trials = starter.workspace, defaultdict[str, list[Trial]](list)
    before, after = trees.tree(workspace), trees.tree(workspace, "after")
    with starter.served(before, workspace.mount) as root:
        note(trials, starter, "first run", starter.learn(root))
    peers = ["vmtouch -t", "parallel cat", "preload-run"] if "network" in options.parts else []
    for number in range(options.runs):
        for way in due(["cold", *peers], number):
            with starter.served(before, workspace.mount) as root:
                note(trials, starter, way, starter.time(way.replace("cold", "plain"), root))
                if way == "preload-run":
                    note(trials, starter, "cached", starter.time("plain", root))
        if "changed" not in options.parts:
            continue
        if number == 0:
            with starter.served(after, workspace.mount) as root:
                note(trials, starter, "upgraded, cold", starter.time("plain", root))
        for title, tree, point in (("moved", before, workspace.scratch / "elsewhere"),
                                   ("upgraded", after, workspace.mount)):
            for way in ("preload-run", "--profile"):
                with starter.served(tree, point) as root:
                    note(trials, starter, f"{title}, {way}", starter.time(way, root))
    return trials


def network_table(results: dict[str, Trials], files: dict[str, int]) -> Table:
    ways = ["vmtouch -t", "parallel cat", "preload-run"]
    table = Table(["", "cold", "cached", *ways, "its first run", "files; its opens; most at once"],
                  caption="On the model of a network filesystem, and in bold the share of the time "
                  "beyond a cached run that is removed.")
    for title, trials in results.items():
        cold, cached, ours = seconds(trials, "cold"), seconds(trials, "cached"), trials[ways[-1]]
        table.rows.append([
            title, spread(cold), spread(cached),
            *(f"{spread(seconds(trials, way))} "
              f"**{percent(share_removed(cold, cached, seconds(trials, way)))}**" for way in ways),
            spread(seconds(trials, "first run")),
            f"{files[title]}; {max(each.fetcher_opens for each in ours)}; "
            f"{max(each.most_in_flight for each in ours)}"])
    return table


def changed_table(results: dict[str, Trials]) -> Table:
    def cell(trials: Trials, title: str) -> str:
        cold = trials["upgraded, cold" if title.startswith("upgraded") else "cold"][0].requests
        spared = [100 * (1 - trial.requests / cold) for trial in trials[title]]
        return f"**{spread(spared, '%', 1)}** in {spread(seconds(trials, title))}"

    titles = [f"{change}, {way}" for change in ("moved", "upgraded")
              for way in ("--profile", "preload-run")]
    return Table(
        ["", *(title.replace("preload-run", "from the cache") for title in titles)],
        [[name, *(cell(trials, title) for title in titles)] for name, trials in results.items()],
        "The first run after a change: the share of a cold run's lookups and reads that "
        "the command is spared, and its time.")


def on_distant(starter: Starter, disk: disks.Disk, runs: int) -> Trials:
    trials = defaultdict[str, list[Trial]](list)
    with disk.without_delays():
        starter.learn(disk.root)
    for number in range(count_runs(starter, runs)):
        peers = [*SERIAL, "parallel cat"] if number == 0 else []
        for way in peers + in_turns(["profile warm", "preload-run"], number):
            disk.remount()
            note(trials, starter, way, starter.time(way.replace("cold", "plain"), disk.root))
        note(trials, starter, "cached", starter.time("plain", disk.root))
    return trials


def all_cached(starter: Starter, runs: int) -> Trials:
    root, trials = trees.tree(starter.workspace), defaultdict[str, list[Trial]](list)
    starter.time("plain", root)
    trials["first run"].append(starter.learn(root))
    for number in range(count_runs(starter, runs * CACHED_RUNS_FACTOR)):
        for way in in_turns(["plain", "preload-run", "before true"], number):
            trials[way].append(starter.time(way, root))
    return trials


def cached_table(results: dict[str, Trials]) -> Table:
    table = Table(["", "plain", "preload-run", "added", "`true` with its profile", "its first run"],
                  caption="With all cached, on a local disk. What is added is the median and the "
                  "quartiles of the pairs' differences.")
    for title, trials in results.items():
        plain, ours, alone, first = (
            [1000 * each for each in seconds(trials, way)]
            for way in ("plain", "preload-run", "before true", "first run"))
        low, added, high = quantiles([after - before for before, after in zip(plain, ours)])
        table.rows.append([
            title, spread(plain, "ms", 0), spread(ours, "ms", 0),
            f"**{added:+.1f} ms, {added / median(plain):+.1%}** ({low:+.0f} to {high:+.0f} ms)",
            spread(alone, "ms", 1), spread(first, "ms", 0)])
    return table


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    commands = [COMMANDS[name] for name in (QUICK if options.quick else options.commands)]
    report, results = Report(), defaultdict[str, dict[str, Trials]](dict)
    if {"network", "changed"} & set(options.parts):
        files = {}
        for command in [each for each in commands if options.quick or not each.is_brief]:
            starter = Starter(workspace, command)
            results["network"][command.title] = on_network(starter, options)
            files[command.title] = starter.count_files(workspace.mount)
        if "network" in options.parts:
            report.sections["run-network"] = [network_table(results["network"], files)]
        if "changed" in options.parts:
            report.sections["run-changed"] = [changed_table(results["network"])]
    if "distant" in options.parts:
        with disks.attached(workspace, "distant", trees.image(workspace)) as disk:
            distant = results["distant"] = {
                each.title: on_distant(Starter(workspace, each), disk, options.runs)
                for each in commands}
        ways = list(distant[commands[0].title])
        report.sections["run-distant"] = [Table(
            ["", *ways], [[title, *(spread(seconds(trials, way)) for way in ways)]
                          for title, trials in distant.items()], "On `distant`.")]
    if "cached" in options.parts:
        results["cached"] = {each.title: all_cached(Starter(workspace, each), options.runs)
                             for each in commands}
        report.sections["run-cached"] = [cached_table(results["cached"])]
    if "container" in options.parts:
        size = workspace.static_run.stat().st_size
        report.sections["run-container"] = [Table(
            ["passed"], [[name] for name in container.check(workspace)],
            f"The static program has {size / 1e6:.2f} MB. As a container's entry point:")]
    report.data = {part: {title: {way: list(map(asdict, each)) for way, each in trials.items()}
                          for title, trials in rows.items()} for part, rows in results.items()}
    return report
