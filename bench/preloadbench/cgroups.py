"""Control groups of our own, in either hierarchy."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .system import BenchError, proc_fields, wait_until


def find_parent(v1_name: str, v2_name: str) -> tuple[Path, int]:
    """Returns where a group with the controller can be made, and the hierarchy's version."""
    for line in Path("/proc/self/mounts").read_text().splitlines():
        _, target, kind, options = line.split()[:4]
        if kind == "cgroup" and v1_name in options.split(","):
            for membership in Path("/proc/self/cgroup").read_text().splitlines():
                _, controllers, own = membership.split(":", 2)
                if v1_name in controllers.split(","):
                    return Path(target + own), 1
        # In v2 our own group holds processes, so it cannot have children with controllers.
        if kind == "cgroup2":
            if v2_name in Path(target, "cgroup.subtree_control").read_text().split():
                return Path(target), 2
    raise BenchError(f"the {v2_name} cgroup controller is not enabled")


@contextmanager
def new_group(parent: Path, settings: dict[str, str]) -> Iterator[Path]:
    group = parent / f"preload-bench-{os.getpid()}"
    group.mkdir()
    try:
        for name, value in settings.items():
            (group / name).write_text(value)
        yield group
    finally:
        wait_until(lambda: not (group / "cgroup.procs").read_text(), f"{group} to empty")
        group.rmdir()


@contextmanager
def read_limit(device: str, iops: int, bytes_per_s: int) -> Iterator[Path]:
    parent, version = find_parent("blkio", "io")
    v1 = {"blkio.throttle.read_iops_device": f"{device} {iops}",
          "blkio.throttle.read_bps_device": f"{device} {bytes_per_s}"}
    v2 = {"io.max": f"{device} riops={iops} rbps={bytes_per_s}"}
    with new_group(parent, v1 if version == 1 else v2) as group:
        yield group


@contextmanager
def memory_limit(limit_bytes: int | None) -> Iterator[Path]:
    """Without a limit, the group only counts."""
    parent, version = find_parent("memory", "memory")
    name = "memory.limit_in_bytes" if version == 1 else "memory.max"
    with new_group(parent, {name: str(limit_bytes)} if limit_bytes else {}) as group:
        yield group


def anonymous_bytes(group: Path) -> int:
    """The memory of a memory group that only swap could free."""
    counts = proc_fields(f"{group}/memory.stat")
    return counts["shmem"] + counts["anon" if "anon" in counts else "rss"]


def join(groups: list[Path]) -> None:
    for group in groups:
        (group / "cgroup.procs").write_text(str(os.getpid()))
