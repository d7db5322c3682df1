"""The daemon's CPU time while a status bar runs small programs without end."""

import time

from ..daemons import DEFAULT_CYCLE_S, Setup
from ..population import running, volume
from ..programs import Program
from ..report import Report, Table
from ..rig import Rig, wait_until_learned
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
            variants = [setup.having({"model.cycle": cycle_s})
                        for setup in setups for cycle_s in cycles_s]
            states = [daemon.state for daemon in trained for _ in cycles_s]
            with rig.daemons(variants, states) as daemons:
                time.sleep(WARM_UP_S)
                before_s = [daemon.total_cpu_s() for daemon in daemons]
                time.sleep(seconds)
                used_ms = iter([(daemon.total_cpu_s() - before) * 1000 * 60 / seconds
                                for daemon, before in zip(daemons, before_s)])
    results = {setup.title: {cycle_s: next(used_ms) for cycle_s in cycles_s} for setup in setups}
    table.rows += [[title, *(f"{each:.1f} ms" for each in row.values())]
                   for title, row in results.items()]
    report.data["status_bar_cpu_ms"] = results
    report.sections["statusbar"] = [table]
