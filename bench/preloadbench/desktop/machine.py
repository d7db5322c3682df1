"""The image, booted by systemd in a container, and our daemon on it."""

import ctypes
import json
import os
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from .. import cgroups
from ..disks import Disk
from ..system import (CLONE_NEWNS, BenchError, descendants, end_with_parent, poll, run, stop, tail,
                      unshare, wait_until)
from .installation import CONFIGURATION, STATE, Build

SOCKET = "/run/preload/socket"
MS_REC, MS_SLAVE = 1 << 14, 1 << 19


def hierarchies() -> list[Path]:
    """Where systemd keeps its units' cgroups: the unified hierarchy, and on v1 a named one."""
    mounts = map(str.split, Path("/proc/self/mounts").read_text().splitlines())
    return [Path(target) for _, target, kind, options, *_ in mounts
            if kind == "cgroup2" or (kind == "cgroup" and "name=systemd" in options)]


@contextmanager
def group_tree(parent: Path) -> Iterator[Path]:
    with cgroups.new_group(parent, {}) as group:
        try:
            yield group
        finally:
            run("find", group, "-mindepth", 1, "-depth", "-type", "d", "-delete")


def check(result: int) -> None:
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def mount(kind: bytes | None, target: bytes, flags: int = 0) -> None:
    check(ctypes.CDLL(None, use_errno=True).mount(kind, target, kind, flags, None))


class Machine:
    """A running system."""

    def __init__(self, disk: Disk, init: int, started_s: float) -> None:
        self.disk, self.init, self.started_s = disk, init, started_s

    def path(self, inside: str) -> Path:
        return Path(f"/proc/{self.init}/root{inside}")

    def enter(self) -> None:
        """For a child to call. It then sees the machine's files and cgroups, and all processes."""
        libc = ctypes.CDLL(None, use_errno=True)
        for name in ("cgroup", "mnt"):
            with open(f"/proc/{self.init}/ns/{name}", "rb") as namespace:
                check(libc.setns(namespace.fileno(), 0))
        unshare(CLONE_NEWNS)
        mount(None, b"/", MS_REC | MS_SLAVE)
        mount(b"proc", b"/proc")
        end_with_parent()


@contextmanager
def booted(tools: Path, disk: Disk, units: list[str], log: Path) -> Iterator[Machine]:
    """Starts systemd with these units beside the enabled ones, and does not wait for any."""
    with ExitStack() as stack:
        groups = [stack.enter_context(group_tree(parent)) for parent in hierarchies()]
        command = [f"{tools}/systemd-nspawn", "--quiet", "--boot", f"--directory={disk.root}",
                   "--register=no", "--keep-unit", "--console=passive", "--link-journal=no",
                   "--resolv-conf=off", "--timezone=off", f"--bind-ro=/dev/{disk.sysfs.name}",
                   *(f"systemd.wants={unit}" for unit in units)]

        def confine() -> None:
            cgroups.join(groups)
            unshare(CLONE_NEWNS)
            mount(b"tmpfs", b"/run")  # for its locks
            end_with_parent()

        started_s = time.monotonic()
        # Its default filter would refuse the calls with which preload-boot learns.
        nspawn = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=stack.enter_context(open(log, "wb")),
            stderr=subprocess.STDOUT, start_new_session=True, preexec_fn=confine,
            env={**os.environ, "SYSTEMD_SECCOMP": "0", "LD_LIBRARY_PATH": str(tools)})
        stack.callback(stop, nspawn)
        inits: list[int] = []

        def has_init() -> bool:
            if nspawn.poll() is not None:
                raise BenchError(f"the desktop did not boot:\n{tail(log.read_text())}")
            try:
                inits[:] = [pid for pid in descendants(nspawn.pid)
                            if Path(f"/proc/{pid}/comm").read_text() == "systemd\n"]
            except OSError:
                return False
            return bool(inits)

        wait_until(has_init, "systemd to start", interval_s=0.05)
        try:
            yield Machine(disk, inits[0], started_s)
        finally:
            with disk.without_delays():
                os.kill(inits[0], signal.SIGRTMIN + 4)  # poweroff.target
                if not poll(lambda: nspawn.poll() is not None, 15):
                    os.kill(inits[0], signal.SIGKILL)


class Daemon:
    """Our daemon, from the machine's disk and with its files.

    The bpf scanner cannot work inside a pid namespace. So preload.service only shows when systemd
    would start the daemon, and the process itself is started from outside.
    """

    def __init__(self, machine: Machine, build: Build, log: Path) -> None:
        self.machine, self.build, self.log = machine, build, log
        with open(log, "ab") as output:
            self.process = subprocess.Popen(
                [build.inside("sbin/preload"), "--foreground", "--logfile", "", "--conffile",
                 CONFIGURATION, "--statefile", STATE, "--socket", SOCKET],
                stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True,
                env={"PATH": "/usr/sbin:/usr/bin", "LANG": "C.UTF-8"}, preexec_fn=machine.enter)

    def __enter__(self) -> "Daemon":
        return self

    def __exit__(self, exception_type: object, *exception: object) -> None:
        stop(self.process)
        if self.process.returncode and not exception_type:
            raise BenchError(f"the daemon ended with status {self.process.returncode}; "
                             f"{self.log} says:\n{tail(self.log.read_text(errors='replace'))}")

    def control(self, *command: str | Path) -> str:
        """Asks with the host's copy of preloadctl, which the daemon cannot see and so not learn."""
        return run(self.build.outside("bin/preloadctl"), "--socket", self.machine.path(SOCKET),
                   *command)

    def ask(self, *command: str) -> Any:
        return json.loads(self.control(*command, "--json"))

    def is_up(self) -> bool:
        return self.machine.path(SOCKET).exists() and bool(self.ask("status"))
