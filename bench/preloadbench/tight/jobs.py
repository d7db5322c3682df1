"""How much a daemon that holds all that it may slows the jobs that need its memory."""

import sys

from ..daemons import Setup
from ..system import MIB, progress
from .scene import APPS, MEMORY_BYTES, Scene

BUILD_PASSES = 60
# It takes memory in one go, and touches every page of it.
HOG = f"memory = b'x' * {int(0.85 * MEMORY_BYTES)}"
HOG_RUNS_PER_BUILD = 3

Times = dict[str, list[float]]


def time_build(scene: Scene) -> float:
    """The first pass is cold, and only the second can show that this is no stream."""
    script = f'for _ in $(seq {BUILD_PASSES}); do md5sum "$0"/*; done'
    before = scene.disk.bytes_read()
    seconds = scene.time("sh", "-ec", script, scene.sources[0].parent)
    progress(f"the build and the daemon read {(scene.disk.bytes_read() - before) / MIB:.0f} MiB")
    return seconds


def time_hog(scene: Scene) -> float:
    return scene.time(sys.executable, "-S", "-c", HOG)


def job_times(scene: Scene, ours: Setup, job: str, runs: int) -> Times:
    """With or without a daemon, the cache is full of apps when the job begins."""
    contenders = {"no daemon": None, ours.title: ours}
    times: Times = {title: [] for title in contenders}
    for _ in range(runs if job == "build" else runs * HOG_RUNS_PER_BUILD):
        for title, setup in contenders.items():
            with scene.running(setup, apps=range(APPS)):
                times[title].append(time_build(scene) if job == "build" else time_hog(scene))
            progress(f"{job}, {title}: {times[title][-1]:.2f} s")
    return times
