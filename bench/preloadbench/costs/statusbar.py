"""The daemon's CPU time while a status bar runs small programs without end."""

import time

from ..daemons import CYCLE_S, DEFAULT_CYCLE_S, Setup
from ..population import running, volume
from ..programs import Program
from ..report import Report, Table
from ..rig import Rig, wait_until_learned
from ..system import progress
from .resting import RUNNING_APPS, STOPPED_APPS, mapping_apps, teach

# Four programs a second, of which one is the wait itself.
STATUS_BAR = Program("status bar", (
    "/bin/sh", "-c",
    "while :; do date +%T; cat /proc/loadavg; df /; sleep 1; done >/dev/null 2>&1"))
TRAINING_S = 10
# Ours takes some runs to know a routine.
WARM_UP_S = 25


def status_bar(rig: Rig, setups: list[Setup], seconds: int, report: Report) -> None:
    cycles_s = (1, DEFAULT_CYCLE_S)
    table = Table(["", *(f"cycle of {cycle_s} s" for cycle_s in cycles_s)], caption=(
        f"CPU time a minute, over {seconds} s, while a shell loop runs four small programs a "
        f"second among {RUNNING_APPS} running and {STOPPED_APPS} stopped synthetic apps."))
    with volume(rig) as disk:
        apps = mapping_apps(rig, disk.root, RUNNING_APPS + STOPPED_APPS)
        with rig.daemons(setups) as trained:
            teach(trained, apps)
            with rig.launch(STATUS_BAR):
                time.sleep(TRAINING_S)
            wait_until_learned(trained)
        # The bar is older than the daemons, as it is on a desktop that has been up for a while.
        with running(apps[:RUNNING_APPS]), rig.launch(STATUS_BAR):
            # One kind at a time: ours would otherwise pay for watching 0.6.4 at work.
            for setup, state in zip(setups, (daemon.state for daemon in trained)):
                progress(f"status bar: {setup.title}")
                variants = [setup.having({"model.cycle": cycle_s}) for cycle_s in cycles_s]
                with rig.daemons(variants, [state] * len(variants)) as daemons:
                    time.sleep(WARM_UP_S if setup.ours else CYCLE_S)
                    before_s = [daemon.total_cpu_s() for daemon in daemons]
                    time.sleep(seconds)
                    used_ms = [(daemon.total_cpu_s() - before) * 1000 * 60 / seconds
                               for daemon, before in zip(daemons, before_s)]
                table.rows.append([setup.title, *(f"{each:.1f} ms" for each in used_ms)])
                report.data.setdefault("status_bar_cpu_ms", {})[setup.title] = dict(
                    zip(cycles_s, used_ms))
    report.sections["statusbar"] = [table]
