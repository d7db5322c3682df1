"""The parts of a desktop that the daemon sees: units, and the entries of a menu."""

import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from harness import wait_for
from launches import environment

USER = "user@1000.service"


class Units:
    """Cgroups of the test's own, named as systemd would."""

    def __init__(self, top):
        self.top = top
        self.count = 0

    def make(self, path):
        (self.top / path).mkdir(parents=True, exist_ok=True)
        return self.top / path / "cgroup.procs"

    def scope(self, entry):
        self.count += 1
        name = entry.replace("-", r"\x2d")
        return self.make(f"{USER}/app.slice/app-{name}-{self.count:x}.scope")

    def service(self, name):
        return self.make(f"{USER}/session.slice/{name}.service")


def joining(unit):
    """For Popen: the process is in that unit by the time of its exec."""
    return {"preexec_fn": lambda: unit.write_text("0")}


def remove(cgroup):
    try:
        cgroup.rmdir()
    except OSError:
        return False
    return True


@contextmanager
def own_units(lab):
    own = Path("/proc/self/cgroup").read_text().partition("0::/")[2].partition("\n")[0]
    tops = [Path("/sys/fs/cgroup", mount, own) for mount in ("unified", "")]
    top = next((top for top in tops if (top / "cgroup.controllers").exists()), None)
    if not top or not os.access(top, os.W_OK):
        pytest.skip("cannot make a cgroup")
    units = Units(top / lab.root.name)
    units.top.mkdir()
    try:
        yield units
    finally:
        for process in lab.processes:
            lab.release(process)
        for folder, _, _ in os.walk(units.top, topdown=False):
            wait_for(lambda: remove(Path(folder)), f"{folder} to be empty")


def add_entry(lab, entry, name, command, *lines):
    """Puts an entry in the menu of the programs that the test starts from now on."""
    path = lab.root / "share/applications" / f"{entry}.desktop"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(["[Desktop Entry]", "Type=Application", f"Name={name}",
                               f"Exec={command}", *lines, ""]))


def start_through(daemon, launcher, own_file, app, *steps, scope=None, is_late=False, **popen):
    """One launch of a launcher, which starts an app at once. It is moved to `scope` before its
    exec, or with `is_late` after it, as Plasma and GNOME do."""
    lab = daemon.lab
    steps = ["notice", *steps, "wait"]
    if scope and not is_late:
        mover, lines = lab.root / "mover", environment(*steps)["ACTOR_STEPS"]
        mover.write_text(f"#!/bin/sh\necho 0 >'{scope}'\nACTOR_STEPS='{lines}' exec {app}\n")
        mover.chmod(0o755)
        env = environment("map", own_file, "spawn", mover)
    else:
        env = environment("map", own_file, "spawn", app, *steps)
    process = subprocess.Popen([launcher], env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                               **popen)
    lab.processes.append(process)
    assert process.stdout.readline() == b"notice\n"
    if scope and is_late:
        daemon.wait_app(app, running=True)
        scope.write_text(Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text())
    os.write(process.stdin.fileno(), b"\n")
    lab.wait_ready(process)
    # A move is noticed at a sample, and the second of those comes after a second.
    daemon.wait_cycles(7 if is_late else 1)
    lab.release(process)
    daemon.wait_app(launcher, running=False)
    daemon.wait_learned()
