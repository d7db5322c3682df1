"""What the safety tests put around a daemon: a made-up /proc and /sys, and mounts of their own."""

import contextlib
import os
import subprocess
import threading
import time
from pathlib import Path

import pytest

from harness import MIB, evict, resident, wait_for
from scenery import mounted

GIB = 1 << 30


class Machine:
    """A /proc and a /sys that say what the test wants. The mount table is the real one."""

    def __init__(self, lab):
        self.root = lab.root / "machine"
        self.settings = {"procroot": f"{self.root}/proc", "sysroot": f"{self.root}/sys"}
        self.memory(total=8 * GIB, free=4 * GIB, cached=2 * GIB, available=6 * GIB)
        self.write("proc/self/cgroup", "0::/")
        (self.root / "proc/self/mountinfo").symlink_to("/proc/self/mountinfo")
        device = lab.apps.stat().st_dev
        self.disk = f"sys/dev/block/{os.major(device)}:{os.minor(device)}"

    def write(self, name, content):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(path.name + ".new")
        draft.write_text(f"{content}\n")
        draft.replace(path)

    def memory(self, total, free, cached, available):
        sizes = {"MemTotal": total, "MemFree": free, "MemAvailable": available, "Cached": cached}
        self.write("proc/meminfo", "\n".join(f"{k}: {int(v) >> 10} kB" for k, v in sizes.items()))

    def disk_counters(self, completed, in_flight=0):
        if self.disk.startswith("sys/dev/block/0:"):
            pytest.skip("the test folder is on no single block device")
        self.write(f"{self.disk}/stat", f"{completed} 0 0 0 0 0 0 0 {in_flight} 0 0")

    @contextlib.contextmanager
    def rising(self, name, render):
        """Keeps a file's counters going up. `render` gets a count that is far ahead of any clock,
        so that a late writer still leaves them too high."""
        done = threading.Event()
        # In memory, since a write to a busy disk can stall for longer than a cycle.
        fd = os.memfd_create("counters")

        def write():
            os.pwrite(fd, render(time.time_ns()).encode(), 0)

        def keep_writing():
            while not done.wait(0.005):
                write()

        write()
        link = self.root / "link"
        link.symlink_to(f"/proc/{os.getpid()}/fd/{fd}")
        link.replace(self.root / name)
        writer = threading.Thread(target=keep_writing)
        writer.start()
        try:
            yield
        finally:
            done.set()
            writer.join()
            self.write(name, os.pread(fd, 1 << 16, 0).decode())
            os.close(fd)


def scratch_disk(lab, point):
    image = lab.root / "disk.img"
    with open(image, "wb") as file:
        file.truncate(16 * MIB)
    subprocess.run(["/sbin/mkfs.ext4", "-q", "-O", "^has_journal", image], check=True)
    return mounted(point, "-o", "loop,strictatime", image)


def make_cold(*paths):
    """Pages that are being read cannot be evicted, so this tries until none is left."""
    wait_for(lambda: evict(*paths) or not any(map(resident, paths)), "files to be evicted")


def wait_fetched(path, *span):
    wait_for(lambda: resident(path, *span) == 1, f"{path} to be fetched")


def fetch_again(path):
    evict(path)
    wait_fetched(path)


def wait_holding(daemon, phrase):
    wait_for(lambda: phrase in (daemon.ctl("status")["holding"] or ""), f"a hold for {phrase}")


def process_status(pid):
    rows = Path(f"/proc/{pid}/status").read_text().splitlines()
    return {key: value.strip() for key, value in (row.split(":", 1) for row in rows)}
