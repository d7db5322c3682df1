"""The ways in which the launch suite starts a program, and one trial of each."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

from .daemons import DEFAULT_CYCLE_S, OURS, REFERENCE, Setup
from .programs import USER_ID, Program
from .rig import Rig
from .settings import Override, sweep

# Of all settings, only these can change what a daemon learns.
LEARNING_KEYS = ("model.", "scanners", "plugins.procscan.", "plugins.fanotify.", "plugins.bpf.",
                 "plugins.markov.")
MEMORY_KEYS = ("model.budget", "model.hold")


@dataclass(frozen=True)
class Variant:
    setup: Setup
    ahead: bool = True
    """Whether the daemon has time to fetch before the launch. If not, nothing is cached."""
    default_cycle: bool = False
    """Whether it learns at the default cycle. Its trial waits for the fetch whatever the cycle."""

    def learner(self) -> Setup:
        """The daemon to train. Variants that learn alike share one."""
        settings = {key: value for key, value in sorted(self.setup.settings.items())
                    if key.startswith(LEARNING_KEYS) and key not in MEMORY_KEYS}
        if self.default_cycle:
            settings["model.cycle"] = DEFAULT_CYCLE_S
        return replace(OURS if self.setup.ours else REFERENCE, settings=settings,
                       user_id=self.setup.user_id)


VARIANTS = {
    "0.6.4": Variant(REFERENCE),
    "exec": Variant(Setup("ours at exec", {"predictors": ["onlaunch"], "model.budget": "off"}),
                    ahead=False),
    "names": Variant(Setup("at exec, names kept", {"predictors": ["onlaunch"]})),
    "ahead": Variant(Setup("ours ahead", {"fetcher": "readahead"})),
    "madvise": Variant(Setup("ahead, madvise", {"fetcher": "madvise"})),
    "nobpf": Variant(Setup("ahead, no bpf", {"scanners": ["procscan", "fanotify"]})),
    "user": Variant(Setup("unprivileged, 1 s cycle", user_id=USER_ID)),
    "user20": Variant(Setup(f"unprivileged, {DEFAULT_CYCLE_S} s cycle", user_id=USER_ID),
                      default_cycle=True),
}


def expand(names: list[str], overrides: list[Override]) -> list[Variant]:
    """Returns the named variants, each of ours once for every combination of the overrides."""
    variants = []
    for variant in (VARIANTS[name] for name in names):
        for label, settings in sweep(overrides if variant.setup.ours else []):
            title = f"{variant.setup.title} {label}".strip()
            setup = replace(variant.setup.having(settings), title=title)
            variants.append(replace(variant, setup=setup))
    return variants


@dataclass(frozen=True)
class Trial:
    seconds: float
    launch_bytes: int
    """Read from the disk, by anyone, between the start and the first window or the exit."""
    fetched_bytes: int = 0
    """Read by the daemon."""
    fetch_s: float = 0
    """From the daemon's start to the end of its fetching ahead."""
    settled_bytes: int = 0
    """Read by a cold launch until the disk goes idle. A first window is not the end of it."""


def cold_trial(rig: Rig, program: Program, settle: bool) -> Trial:
    rig.evict()
    before = rig.disk.bytes_read()
    with rig.launch(program) as launch:
        seconds = launch.wait_ready()
        launch_bytes = rig.disk.bytes_read() - before
        if settle and not program.exits:
            rig.disk.wait_until_idle(1)
        settled_bytes = rig.disk.bytes_read() - before if settle else 0
    return Trial(seconds, launch_bytes, settled_bytes=settled_bytes)


def warm_trial(rig: Rig, program: Program) -> Trial:
    timing = rig.time_warm(program)
    return Trial(timing.seconds, timing.bytes_read)


def ahead_trial(rig: Rig, program: Program, setup: Setup, state: Path | None) -> Trial:
    rig.evict()
    before, started_s = rig.disk.bytes_read(), time.monotonic()
    with rig.daemon(setup, state) as daemon:
        fetch_s = daemon.wait_until_fetched(before) - started_s
        fetched_bytes = rig.disk.bytes_read() - before
        timing = rig.time(program)
    return Trial(timing.seconds, timing.bytes_read, fetched_bytes, fetch_s)


def exec_trial(rig: Rig, program: Program, setup: Setup, state: Path | None) -> Trial:
    with rig.daemon(setup, state) as daemon:
        rig.evict(daemon)
        before = daemon.bytes_read()
        timing = rig.time(program)
        daemon.wait_until_drained()
        return Trial(timing.seconds, timing.bytes_read, daemon.bytes_read() - before)


def daemon_trial(rig: Rig, program: Program, variant: Variant, state: Path) -> Trial:
    return (ahead_trial if variant.ahead else exec_trial)(rig, program, variant.setup, state)
