#!/usr/bin/env python3
"""Compares ways of keeping pages in memory, each alone and with no daemon to let go.

It needs root and cgroup v2, and makes a group of 400 MiB. In it, 280 MiB is kept through a stream
of 2,000 MiB, and then a program takes 340 MiB. Some ways get that program killed. The files are
sparse, so they fill the cache without reading the disk.
"""

import ctypes
import mmap
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
from multiprocessing.synchronize import Event
from pathlib import Path

MIB = 1 << 20
LIMIT_BYTES, KEPT_BYTES, STREAM_BYTES, HOG_BYTES = 400 * MIB, 280 * MIB, 2000 * MIB, 340 * MIB
TOUCH_INTERVAL_S = 0.1
METHODS = ("read only", "mapping", "memory.low", "mlock")
MCL_CURRENT = 1
LIBC = ctypes.CDLL(None)


def join(group: Path) -> None:
    (group / "cgroup.procs").write_text(str(os.getpid()))


def keep(method: str, path: Path, group: Path, is_ready: Event) -> None:
    join(group)
    Path("/proc/self/oom_score_adj").write_text("-1000")  # Or killing it would free the lock.
    with open(path, "rb", buffering=0) as file:
        while file.read(MIB):
            pass
        pages = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ | mmap.PROT_EXEC)
    if method == "mlock" and LIBC.mlockall(MCL_CURRENT):
        sys.exit("cannot lock memory")
    while True:
        if method == "mapping":
            _ = pages[::mmap.PAGESIZE]
        is_ready.set()
        time.sleep(TOUCH_INTERVAL_S)


def counter(group: Path, file: str, name: str) -> int:
    return int(dict(line.split() for line in (group / file).read_text().splitlines())[name])


def measure(method: str, folder: Path, top: Path) -> str:
    kept, stream, keepers, others = folder / "kept", folder / "stream", top / "keep", top / "work"
    for path, size in ((kept, KEPT_BYTES), (stream, STREAM_BYTES)):
        path.unlink(missing_ok=True)
        path.touch()
        os.truncate(path, size)
    keepers.mkdir()
    others.mkdir()
    if method == "memory.low":
        (keepers / "memory.low").write_text(str(KEPT_BYTES + 10 * MIB))
    is_ready = multiprocessing.Event()
    keeper = multiprocessing.Process(target=keep, args=(method, kept, keepers, is_ready))
    keeper.start()
    try:
        if not is_ready.wait(300):
            sys.exit(f"{method} did not start")
        subprocess.run(["dd", f"if={stream}", "of=/dev/null", "bs=1M", "status=none"],
                       preexec_fn=lambda: join(others), check=True)
        left = counter(keepers, "memory.stat", "file") / KEPT_BYTES
        again = counter(keepers, "memory.stat", "workingset_refault_file") * mmap.PAGESIZE
        if method == "mapping" and keeper.pid:
            os.kill(keeper.pid, signal.SIGSTOP)  # A holder never reads a lost page back.
        hog = subprocess.run([sys.executable, "-S", "-c", f"memory = b'x' * {HOG_BYTES}"],
                             preexec_fn=lambda: join(others), check=False)
    finally:
        keeper.kill()
        keeper.join()
        keepers.rmdir()
        others.rmdir()
    fate = "killed" if hog.returncode else "runs"
    return f"| {method} | {min(left, 1):.0%} | {again / KEPT_BYTES:.0%} | {fate} |"


def main() -> None:
    top = Path(f"/sys/fs/cgroup/preload-methods-{os.getpid()}")
    top.mkdir()
    try:
        (top / "memory.max").write_text(str(LIMIT_BYTES))
        (top / "memory.swap.max").write_text("0")
        (top / "cgroup.subtree_control").write_text("+memory")
        print("| Way | Left after the stream | Read again | The large program |\n|---|---|---|---|")
        with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
            for method in METHODS:
                print(measure(method, Path(folder), top), flush=True)
    finally:
        top.rmdir()


if __name__ == "__main__":
    main()
