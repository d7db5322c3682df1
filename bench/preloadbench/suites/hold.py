"""What stays in a small memory through large copies, and whether jobs that need it get it."""

import argparse
from pathlib import Path

from .. import disks
from ..daemons import RELEASE
from ..day import schedule
from ..options import add_selector, our_setup
from ..report import Report, slowdown_table
from ..tight import jobs, streams
from ..tight.scene import Scene, scene_image
from ..workspace import Workspace

RUNS = 3
PARTS = ("copies", "launches", "idle", "build", "hog")
COLUMNS = ("none", "release", "tree")
JOB_TITLES = {"build": "a job whose files need 80% of memory, on `hdd`",
              "hog": "a program that takes 85% of memory at once"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--trace", type=Path, metavar="FILE",
                        help="take the order of launches from there (default: a synthetic trace)")
    add_selector(parser, "--parts", PARTS)
    add_selector(parser, "--columns", COLUMNS)


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    ours = our_setup(options)
    starts = schedule.read_trace(options.trace) if options.trace else schedule.synthetic_trace()
    order = streams.most_used_order(starts, streams.LAUNCHES)
    if options.quick:
        order = order[:len(order) // 4]
    contenders: streams.Contenders = {
        setup.title if setup else "no daemon": setup
        for name, setup in zip(COLUMNS, (None, RELEASE, ours))
        if name in (["tree"] if options.quick else options.columns)}
    for setup in filter(None, contenders.values()):
        setup.binary(workspace)  # A build must not run during a measurement.

    report, times = Report(), {}
    with scene_image(workspace) as image:
        with disks.attached(workspace, "native", image) as disk:
            scene = Scene(workspace, disk)
            if "copies" in options.parts:
                report.sections["hold-copies"] = [streams.through_copies(scene, contenders)]
            if "launches" in options.parts:
                report.sections["hold-launches"] = [
                    streams.missing_at_launch(scene, contenders, order)]
            if "idle" in options.parts:
                report.sections["hold-idle"] = [streams.idle_cost(scene, ours)]
            if "hog" in options.parts:
                times[JOB_TITLES["hog"]] = jobs.job_times(scene, ours, "hog", options.runs)
        if "build" in options.parts:
            with disks.attached(workspace, "hdd", image) as disk:
                times[JOB_TITLES["build"]] = jobs.job_times(Scene(workspace, disk), ours, "build",
                                                            options.runs)
    if times:
        report.sections["hold-jobs"] = [
            slowdown_table("Median time (least–greatest), and in bold the slowdown.", times)]
        report.data["seconds"] = times
    return report
