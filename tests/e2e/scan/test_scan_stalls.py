"""A disk that stalls holds up the processes that use it, and neither the daemon nor other apps."""

import os
import platform
import struct
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

import fuseserver
import pytest
from harness import MIB, needs_root, wait_for
from launches import environment
from scenery import PYTHON_WAIT, hold, mounted, script
from test_scan_daemon import ALL, daemon_with

pytestmark = needs_root
DIRECT_IO = 1


class SlowImage(fuseserver.FuseServer):
    """Serves a disk image, and leaves its reads unanswered while `is_running` is clear."""

    def __init__(self, point, image):
        super().__init__(point)
        self.image = image
        self.is_running, self.has_stalled = threading.Event(), threading.Event()
        self.is_running.set()

    def answer(self, request):
        _, opcode, unique, *_ = fuseserver.REQUEST.unpack_from(request)
        if opcode == fuseserver.OPEN:
            body = struct.pack("<Q2I", 0, DIRECT_IO, 0)
        elif opcode == fuseserver.READ:
            if not self.is_running.is_set():
                self.has_stalled.set()
            self.is_running.wait()
            _, offset, size = struct.unpack_from("<2QI", request, fuseserver.REQUEST.size)
            body = self.image[offset:offset + size]
        else:
            return super().answer(request)
        os.write(self.fd, struct.pack("<IiQ", 16 + len(body), 0, unique) + body)


@contextmanager
def slow_disk(lab, files):
    """Mounts ext4 with these files at apps/slow, with none of it cached."""
    content, image = lab.root / "content", lab.root / "image"
    for name, text in files.items():
        (content / name).parent.mkdir(parents=True, exist_ok=True)
        (content / name).write_text(text)
    size = f"{fuseserver.SIZE >> 10}k"
    subprocess.run(["/sbin/mkfs.ext4", "-q", "-O", "^has_journal", "-d", content, image, size],
                   check=True, capture_output=True)
    with SlowImage(lab.root / "served", image.read_bytes()) as disk:
        with mounted(lab.apps / "slow", "-t", "ext4", "-o", "loop,ro", disk.file):
            try:
                yield disk
            finally:
                disk.is_running.set()
                for process in lab.processes:
                    lab.release(process)


def check_others_are_served(lab, daemon):
    other, data = lab.program("other"), lab.file("data")
    assert daemon.spawn("status").wait(10) == 0
    process = lab.hold(other, "map", data)
    daemon.wait_app(other, running=True)
    wait_for(lambda: daemon.footprint(other).get(str(data)) == MIB, "the other app to be learned")
    lab.release(process)


@pytest.mark.parametrize("scanners", ["procscan", "fanotify", "bpf", ALL])
def test_a_script_on_a_stalled_disk_holds_up_nothing_and_is_learned_afterwards(lab, scanners):
    app, data = lab.apps / "slow/tools/x.py", lab.file("own-data")
    text = f"file = open('{data}'); file.read()\n{PYTHON_WAIT}"
    with slow_disk(lab, {"tools/x.py": text}) as disk:
        daemon = daemon_with(lab, scanners, system={"dopredict": False})
        disk.is_running.clear()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        lab.processes.append(subprocess.Popen(["/usr/bin/python3", "-S", app], **pipes))
        wait_for(disk.has_stalled.is_set, "the disk to be asked")
        check_others_are_served(lab, daemon)
        assert not daemon.app(app)

        disk.is_running.set()
        daemon.wait_app(app, running=True, starts=1)
        wait_for(lambda: daemon.footprint(app).get(str(data)) == MIB, "the script to be learned")
        daemon.stop()


def test_a_process_that_execs_while_it_is_being_named_gets_its_new_name(lab):
    """The stall keeps the scanner between its look at the old arguments and its verdict."""
    app = script(lab, "new.py", PYTHON_WAIT)
    first = lab.program("python3")
    with slow_disk(lab, {"tools/old.py": ""}) as disk:
        daemon = daemon_with(lab, "procscan", system={"dopredict": False})
        disk.is_running.clear()
        process = subprocess.Popen(
            [first, lab.apps / "slow/tools/old.py"], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            env=environment("notice", "exec", "/usr/bin/python3", "-S", app))
        lab.processes.append(process)
        assert process.stdout.readline() == b"notice\n"
        wait_for(disk.has_stalled.is_set, "the disk to be asked")
        process.stdin.write(b"\n")
        process.stdin.flush()
        assert process.stdout.readline() == b"ready\n"
        disk.is_running.set()
        daemon.wait_app(app, running=True)
        daemon.stop()


def test_a_process_that_waits_for_a_disk_with_its_memory_locked_holds_up_nothing(lab):
    """A futex that writes to an absent page faults it in with the mmap lock held, and mmap() queues
    behind that for writing. Ordinary faults drop the lock while they wait."""
    futex_call = {"x86_64": 202, "aarch64": 98, "riscv64": 98}.get(platform.machine())
    if not futex_call:
        pytest.skip("the number of futex(2) is not known here")
    wake_op_private = 5 | 128
    app = script(lab, "locker.py", f"""import ctypes, mmap, sys, threading, time
file = open('{lab.apps}/slow/data')
pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
word = ctypes.byref(ctypes.c_char.from_buffer(pages))
futex = [{futex_call}, word, {wake_op_private}, 0, None, word, 0]
print('ready', flush=True); input()
reader = threading.Thread(target=ctypes.CDLL(None).syscall, args=futex)
reader.start()
while reader.is_alive(): mmap.mmap(-1, 1).close()
""")
    with slow_disk(lab, {"data": "x" * 8192}) as disk:
        daemon = daemon_with(lab, "procscan", system={"dopredict": False})
        process = hold(lab, "/usr/bin/python3", "-S", app)
        daemon.wait_app(app, running=True)
        disk.is_running.clear()
        process.stdin.write(b"\n")
        process.stdin.flush()
        status = Path(f"/proc/{process.pid}/status")
        wait_for(lambda: disk.has_stalled.is_set() and "State:\tD" in status.read_text(),
                 "the process to wait for its own lock")
        check_others_are_served(lab, daemon)
        disk.is_running.set()
        daemon.stop()
