"""What the daemon costs: idle CPU and I/O, slowdown, memory, delay, and growth with scale."""

import argparse

from ..costs.resting import idle, memory, start
from ..costs.scale import scale
from ..costs.slowdown import slowdown
from ..costs.statusbar import status_bar
from ..daemons import REFERENCE
from ..options import add_selector, our_setup, positive
from ..population import SMALL_APPS
from ..report import Report
from ..rig import rig_on
from ..workspace import Workspace

RUNS = 11
PARTS = ("idle", "statusbar", "slowdown", "memory", "start", "scale")
SIZES = (100, 300, 1000)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selector(parser, "--parts", PARTS)
    parser.add_argument("--apps", type=lambda text: [positive(size) for size in text.split(",")],
                        metavar="N,N", help=f"model sizes for scale (default: {SIZES})")
    parser.add_argument("--duration", type=positive, metavar="SECONDS",
                        help="of the status bar's measurement (default: 160)")


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    report, ours = Report(), our_setup(options)
    synthetic = [setup.having(SMALL_APPS) for setup in (REFERENCE, ours)]
    with rig_on(workspace, "native") as rig:
        if "idle" in options.parts:
            idle(rig, synthetic, 3 if options.quick else 12, report)
        if "statusbar" in options.parts:
            status_bar(rig, synthetic, options.duration or (20 if options.quick else 160), report)
        if "slowdown" in options.parts:
            slowdown(rig, REFERENCE, ours, options.runs, report)
        if "memory" in options.parts:
            memory(rig, synthetic, 10 if options.quick else 100, report)
        if "start" in options.parts:
            start(rig, synthetic[1], 10 if options.quick else 100, options.runs, report)
        if "scale" in options.parts:
            sizes = options.apps or ((20,) if options.quick else SIZES)
            # Room for the whole population, or pruning would flatter the figures.
            unpruned = synthetic[1].having({"model.maxapps": 2 * max(sizes) + 3 * options.runs})
            scale(rig, [synthetic[0], unpruned], sizes, options.runs, report)
    return report
