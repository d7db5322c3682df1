"""Daemons that hold pages, and memory cgroups of the tests' own to put them in."""

import contextlib
import os
import signal
from pathlib import Path

import pytest
from harness import MIB, wait_for


def holding_daemon(lab, model=(), **settings):
    settings = {"system": lab.unpaced(), **settings}
    return lab.daemon(model={"hold": "auto", **dict(model)}, **settings)


def held_bytes(daemon):
    return daemon.ask("status")["held_bytes"]


def wait_held(daemon, least_bytes):
    wait_for(lambda: held_bytes(daemon) >= least_bytes, f"{least_bytes / MIB:g} MiB to be held")
    daemon.wait_fetches()


def holding_process(daemon):
    return daemon.holding_process()


def is_mapped(daemon, path):
    process = holding_process(daemon)
    with contextlib.suppress(OSError):
        return bool(process) and str(path) in (process / "maps").read_text()
    return False


def find_memory_hierarchy():
    """Where a memory cgroup can be made, and the name of its limit."""
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if "memory" in controllers.split(","):
            return Path(f"/sys/fs/cgroup/memory{path}"), "memory.limit_in_bytes"
    return Path("/sys/fs/cgroup"), "memory.max"


class MemoryGroup:
    def __init__(self, path):
        self.path = path

    def join(self):
        """For a child process to call, before its exec."""
        (self.path / "cgroup.procs").write_text(str(os.getpid()))


@contextlib.contextmanager
def memory_group(lab, limit_bytes):
    parent, limit = find_memory_hierarchy()
    path = parent / lab.root.name
    try:
        path.mkdir()
    except OSError as error:
        pytest.skip(f"cannot make a memory cgroup: {error.strerror}")
    try:
        if not (path / limit).exists():
            pytest.skip("new cgroups have no memory controller")
        (path / limit).write_text(str(limit_bytes))
        yield MemoryGroup(path)
    finally:
        try:
            lab.close()
        finally:
            wait_for(lambda: not (path / "cgroup.procs").read_text(), "the cgroup to empty")
            path.rmdir()


@contextlib.contextmanager
def frozen(lab, pid):
    """In the freezer of cgroup v1, not even SIGKILL ends a process."""
    path = Path("/sys/fs/cgroup/freezer") / lab.root.name
    try:
        path.mkdir()
    except OSError as error:
        pytest.skip(f"cannot make a freezer cgroup: {error.strerror}")
    state = path / "freezer.state"
    try:
        (path / "cgroup.procs").write_text(pid)
        state.write_text("FROZEN")
        wait_for(lambda: state.read_text() == "FROZEN\n", "the process to freeze")
        yield
    finally:
        state.write_text("THAWED")
        for left in (path / "cgroup.procs").read_text().split():
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(left), signal.SIGKILL)
        wait_for(lambda: not (path / "cgroup.procs").read_text(), "the cgroup to empty")
        path.rmdir()
