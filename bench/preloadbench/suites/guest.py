"""A real Debian under QEMU: installing, upgrading, rebooting, and the wait for a boot."""

import argparse
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import asdict

from ..guest import checks, figures, images
from ..guest.machine import Guest, Mark, interrupted
from ..options import add_selector, positive
from ..report import Report, Table
from ..system import BenchError, progress
from ..workspace import Workspace

RUNS = 1
NEEDS_IMAGE = False
# Each begins from a guest that is fresh, has preload installed, or has been trained.
CHECKS: dict[str, tuple[str, Callable[[Guest], list[str]]]] = {
    "from-0.6.4": ("fresh", checks.from_reference),
    "from-release": ("fresh", checks.from_release),
    "stack": ("fresh", checks.stack),
    "nfs": ("fresh", checks.in_steps("nfs", 1)),
    "power-cut": ("installed", checks.power_cut),
    "learn-boot": ("installed", checks.in_steps("learn-boot", 1)),
    "wrong-clock": ("installed", checks.wrong_clock),
    "offline-update": ("installed", checks.in_steps("offline-update", 2)),
    "soft-reboot": ("installed", checks.in_steps("soft-reboot", 1)),
    "passphrase": ("installed", checks.in_steps("passphrase", 2)),
    "units": ("installed", checks.in_steps("units", 2)),
    "separate-var": ("installed", checks.in_steps("separate-var", 3)),
    "separate-home": ("installed", checks.in_steps("separate-home", 3)),
    "hibernate": ("installed", checks.in_steps("hibernate", 1)),
    "reboot": ("trained", checks.reboot),
    "tight-memory": ("trained", checks.tight_memory),
}
# The kernel, and whether the bpf scanner is there.
SYSTEMS = {"6.1": ("6.1", True), "6.12": ("6.12", True), "7": ("7", True),
           "6.12-no-bpf": ("6.12", False)}
QUICK = ["reboot"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selector(parser, "--parts", [*CHECKS, "reads", "boot"])
    add_selector(parser, "--systems", SYSTEMS)
    add_selector(parser, "--reuse", ["packages"], default=[])
    parser.add_argument("--guests", type=positive, default=os.cpu_count(), metavar="N",
                        help="how many run at once; more than the cores suits only the checks")


def prepare(workspace: Workspace, options: argparse.Namespace) -> None:
    options.parts = QUICK if options.quick else options.parts
    images.build_disks(workspace)
    if "packages" not in options.reuse or not (images.folder(workspace) / "ours").exists():
        images.build_our_packages(workspace)
    if "nfs" in options.parts:
        images.gather_nfs_programs(workspace)
    if "from-release" in options.parts:
        images.build_release_packages(workspace)


class Stages:
    """Makes each guest that others are copied from once, when it is first asked for."""

    def __init__(self, workspace: Workspace, stack: ExitStack, pool: ThreadPoolExecutor) -> None:
        self.fresh = Guest(workspace, "fresh", images.folder(workspace) / "plain.img")
        self.stack, self.pool = stack, pool
        self.made: dict[str, Future[Guest]] = {}
        self.checks: dict[str, list[str]] = {}

    def derive(self, name: str, source: Callable[[], Guest], job: str, kernel: str,
               **variables: str) -> Future[Guest]:
        def make() -> Guest:
            guest = self.stack.enter_context(source().copy(name, kernel))
            self.checks[f"{job}, {name}"] = guest.boot(job, True, **variables).checks
            return guest

        if name not in self.made:
            self.made[name] = self.pool.submit(make)
        return self.made[name]

    def installed(self) -> Future[Guest]:
        return self.derive("installed", lambda: self.fresh, "install", "6.12")

    def trained(self, system: str = "6.12") -> Future[Guest]:
        kernel, has_bpf = SYSTEMS[system]
        return self.derive(system, self.installed().result, "train", kernel,
                           WITHOUT_BPF="" if has_bpf else "1")

    def source(self, stage: str) -> Callable[[], Guest]:
        if stage == "fresh":
            return lambda: self.fresh
        return (self.installed() if stage == "installed" else self.trained()).result


@contextmanager
def guest_pool(guests: int) -> Iterator[ThreadPoolExecutor]:
    """Tasks begin in order, so one that waits for another's guest waits for a running task."""
    pool = ThreadPoolExecutor(guests)
    try:
        yield pool
    except KeyboardInterrupt:
        interrupted.set()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def run_check(stages: Stages, name: str) -> Future[list[str]]:
    stage, check = CHECKS[name]
    source = stages.source(stage)
    return stages.pool.submit(lambda: check(source()))


def count_reads(stages: Stages, system: str, has_preload: bool) -> Future[Mark]:
    trained = stages.trained(system)
    return stages.pool.submit(lambda: figures.count_reads(trained.result(), has_preload))


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    report = Report()
    systems = options.systems if "reads" in options.parts else []
    with ExitStack() as stack, guest_pool(options.guests) as pool:
        stages = Stages(workspace, stack, pool)
        for system in [*systems, *["6.12"] * ("boot" in options.parts)]:
            stages.trained(system)
        checked = {name: run_check(stages, name) for name in CHECKS if name in options.parts}
        counted = {system: (count_reads(stages, system, False), count_reads(stages, system, True))
                   for system in systems}

        passed = {}
        for name, future in checked.items():
            try:
                passed[name] = future.result()
            except BenchError as error:
                progress(str(error))
                report.failures.append(name)
        reads = {f"Linux {system.replace('-no-', ', no ')}": (cold.result(), ours.result())
                 for system, (cold, ours) in counted.items()}
        if reads:
            report.sections["guest-reads"] = [figures.reads_table(reads)]
            report.data["reads"] = {title: list(map(asdict, row)) for title, row in reads.items()}
        if "boot" in options.parts:
            logins = figures.time_logins(stages.trained().result(), pool)
            report.sections["guest-boot"] = [figures.login_table(logins)]
            report.data["logins"] = {title: asdict(login) for title, login in logins.items()}
    report.data["checks"] = {**stages.checks, **passed}
    report.sections["guest-checks"] = [Table(
        ["", "checks passed"],
        [[name, str(len(each))] for name, each in report.data["checks"].items()])]
    return report
