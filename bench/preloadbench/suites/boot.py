"""A scripted stand-in for boot and login: services from cold, a pause, then an X session."""

import argparse
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..daemons import REFERENCE, Daemon, Setup
from ..options import our_setup, positive
from ..programs import Program
from ..report import Report, Table, change, percent, share_removed, spread
from ..rig import HOLD_S, TRAINING_LAUNCHES, Rig, rig_on, wait_until_learned
from ..services import DBUS, NGINX, POSTGRESQL, REDIS
from ..system import progress
from ..workspace import Workspace

RUNS = 3
SERVICES = (DBUS, POSTGRESQL, NGINX, REDIS)
SESSION = Program("session", ("/opt/bench/session",), windows=4)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--pause", type=positive, default=8, metavar="SECONDS",
                        help="time at the login screen (default: %(default)s)")


@contextmanager
def booted(rig: Rig, setups: Sequence[Setup] = (),
           states: Sequence[Path] = ()) -> Iterator[tuple[float, list[Daemon]]]:
    """Starts the daemons and the services together. Yields the seconds until each service answered.

    No service waits for a daemon to be up, and the daemons stop after the services.
    """
    with ExitStack() as stack:
        daemons = stack.enter_context(rig.daemons(setups, states, awaited=False))
        services = stack.enter_context(ExitStack())
        launches = [services.enter_context(rig.launch(service)) for service in SERVICES]
        for launch in launches:
            launch.wait_ready()
        started_s = min([launches[0].started_s, *(daemon.started_s for daemon in daemons)])
        yield time.monotonic() - started_s, daemons
        services.close()
        if daemons:
            time.sleep(HOLD_S)
            wait_until_learned(daemons)


def train(rig: Rig, setups: list[Setup], pause_s: float) -> list[Path]:
    """The daemons start anew for each boot, and stop with the services, as on a real machine."""
    states: list[Path] = []
    for number in range(TRAINING_LAUNCHES):
        progress(f"training: boot {number + 1} of {TRAINING_LAUNCHES}")
        rig.evict()
        with booted(rig, setups, states) as (_, daemons):
            time.sleep(pause_s)
            rig.hold_open(SESSION)
        states = [daemon.state for daemon in daemons]
    return states


def run(workspace: Workspace, options: argparse.Namespace) -> Report:
    setups = [REFERENCE, our_setup(options)]
    titles = ["no daemon", *(setup.title for setup in setups), "warm"]
    boots: dict[str, list[float]] = {title: [] for title in titles}
    logins: dict[str, list[float]] = {title: [] for title in titles}

    def boot_and_log_in(title: str, pause_s: float, running: Sequence[Setup] = (),
                        trained: Sequence[Path] = ()) -> None:
        with booted(rig, running, trained) as (boot_s, _):
            time.sleep(pause_s)
            login = rig.time_warm(SESSION) if title == "warm" else rig.time(SESSION)
        boots[title].append(boot_s)
        logins[title].append(login.seconds)
        progress(f"{title}: boot {boot_s:.2f} s, login {login.seconds:.2f} s")

    with rig_on(workspace, "hdd") as rig:
        rig.hold_open(SESSION, hold_s=1)  # its first run writes settings and caches
        states = train(rig, setups, min(options.pause, 2 * HOLD_S))
        for _ in range(options.runs):
            rig.evict()
            boot_and_log_in("no daemon", pause_s=0)
            boot_and_log_in("warm", pause_s=0)
            for setup, state in zip(setups, states):
                rig.evict()
                boot_and_log_in(setup.title, options.pause, [setup], [state])

    table = Table(["", "boot", "change", "login", "login penalty removed"], caption=(
        f"On `hdd`, with {options.pause} s at the login screen: median time (least–greatest)."))
    for title in titles:
        row = [title, spread(boots[title]), "", spread(logins[title]), ""]
        if title not in ("no daemon", "warm"):
            removed = share_removed(logins["no daemon"], logins["warm"], logins[title])
            row[2] = f"**{change(boots['no daemon'], boots[title])}**"
            row[4] = f"**{percent(removed)}**"
        table.rows.append(row)
    return Report({"boot": [table]}, {"boot_s": boots, "login_s": logins})
