"""Real daemons, programs and page cache for the end-to-end tests."""

import contextlib
import ctypes
import errno
import json
import mmap
import os
import re
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest
import yaml

SOURCE = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("PRELOAD_BUILD_DIR", SOURCE / "build"))
PRELOAD = BUILD / "programs" / "preload"
PRELOADCTL = BUILD / "programs" / "preloadctl"
PLUGINS = BUILD / "plugins"
FAULTY = BUILD / "tests" / "faulty-plugins"
SYS_PROCESS_MADVISE, SYS_CACHESTAT, MADV_PAGEOUT = 440, 451, 21
MIB = 1 << 20
NOBODY = 65534

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


def wait_for(condition, what, timeout=20):
    """Polls until the condition gives a true value, and returns that."""
    deadline = time.monotonic() + timeout
    while True:
        value = condition()
        if value:
            return value
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        # Most conditions come true at once. Those that do not are polled less and less often.
        time.sleep(0.005 + min(time.monotonic() - deadline + timeout, 1) / 12)


def stat_fields(pid):
    """Those of /proc/PID/stat, from the state on."""
    return Path(f"/proc/{pid}/stat").read_text(errors="replace").rpartition(")")[2].split()


def age_s(process):
    """How long ago a process began, by the kernel's record, which the daemon reads too."""
    ticks = int(stat_fields(process.pid)[19])
    return time.clock_gettime(time.CLOCK_BOOTTIME) - (ticks + 1) / os.sysconf("SC_CLK_TCK")


def resident(path, offset=0, length=None):
    """The share of a range of a file that has come into the page cache since it was last evicted.

    Some kernels reclaim pages at any moment, even with memory to spare. Those still count.
    """
    with open(path, "rb") as file:
        length = length or os.fstat(file.fileno()).st_size - offset
        counts = (ctypes.c_uint64 * 5)()
        ctypes.CDLL(None).syscall(SYS_CACHESTAT, file.fileno(),
                                  (ctypes.c_uint64 * 2)(offset, length), counts, 0)
        cached, _, _, reclaimed, _ = counts
        if reclaimed:
            return (cached + reclaimed) / -(-length // mmap.PAGESIZE)
        return cached_now(os.dup(file.fileno()), offset, length)


def cached_now(path, offset=0, length=None):
    """The share of a range of a file that is in the page cache."""
    libc = ctypes.CDLL(None, use_errno=True)
    with open(path, "rb") as file:
        length = length or os.fstat(file.fileno()).st_size - offset
        with mmap.mmap(file.fileno(), length, access=mmap.ACCESS_COPY, offset=offset) as pages:
            vector = ctypes.create_string_buffer(-(-length // mmap.PAGESIZE))
            address = ctypes.addressof(ctypes.c_char.from_buffer(pages))
            assert libc.mincore(ctypes.c_void_p(address), ctypes.c_size_t(length), vector) == 0
    return sum(byte & 1 for byte in vector.raw) / len(vector.raw)


def evict(*paths):
    """Takes files out of the page cache even if they are held, and tells no daemon of it. Pages
    that a program has mapped stay, and so do those that are being read."""
    holders = [daemon for daemon in Lab.current.daemons if daemon.holding_process()]

    def is_done():
        for daemon in holders:
            page_out(daemon.holding_process(), paths)
        drop_unmapped(*paths)
        return not any(held_spans(daemon.holding_process(), paths) for daemon in holders)

    try:
        # It takes several steps, and a daemon that fetched between them would fetch twice.
        with contextlib.ExitStack() as stops:
            for daemon in holders:
                stops.enter_context(stopped(daemon))
            wait_for(is_done, "held pages to be evicted")
    except PermissionError:
        # Without privilege, only the daemon can free its pages. It then checks its plan anew.
        for daemon in holders:
            daemon.ctl("pause")
        drop_unmapped(*paths)
        for daemon in holders:
            daemon.ctl("resume")


@contextlib.contextmanager
def stopped(daemon):
    """Keeps a daemon from running. One that was stopped already stays so."""
    def is_stopped(states):
        return stat_fields(daemon.pid)[0] in states

    was_stopped = is_stopped("T")
    os.kill(daemon.pid, signal.SIGSTOP)
    try:
        # A small t is the stop of a traced process, which also comes at its system calls.
        wait_for(lambda: is_stopped("Tt"), "the daemon to stop")
        yield
    finally:
        if not was_stopped:
            os.kill(daemon.pid, signal.SIGCONT)


def held_spans(process, paths):
    """The address and length of each mapping of these files with pages that no other maps."""
    inodes = {os.stat(path).st_ino for path in paths}
    try:
        text = (process / "smaps").read_text(errors="replace") if process else ""
    except (FileNotFoundError, ProcessLookupError):
        return []
    pattern = (r"^(\w+)-(\w+) \S+s \w+ \S+ (\d+) .*?"
               r"^Private_Clean: +(\d+) kB\nPrivate_Dirty: +(\d+)")
    return [(int(start, 16), int(end, 16) - int(start, 16))
            for start, end, inode, clean, dirty in re.findall(pattern, text, re.M | re.S)
            if int(inode) in inodes and int(clean) + int(dirty) > 0]


def page_out(process, paths):
    """Has the kernel take these files from a holding process, as when nothing else is left."""
    libc = ctypes.CDLL(None, use_errno=True)
    for span in held_spans(process, paths):
        with contextlib.suppress(ProcessLookupError):
            pidfd = os.pidfd_open(int(process.name))
            result = libc.syscall(SYS_PROCESS_MADVISE, pidfd, (ctypes.c_size_t * 2)(*span),
                                  ctypes.c_size_t(1), MADV_PAGEOUT, 0)
            os.close(pidfd)
            # Any other failure means that the mapping has just gone.
            if result < 0 and ctypes.get_errno() in (errno.EPERM, errno.ENOSYS):
                raise PermissionError("process_madvise is refused")


def drop_unmapped(*paths):
    """Asks the kernel to drop files, as any program can. Held pages stay."""
    for path in paths:
        with open(path, "rb") as file:
            os.fdatasync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def reclaim(path, offset, length):
    """Has the kernel take cached pages back, as it would under pressure."""
    with open(path, "rb") as file:
        with mmap.mmap(file.fileno(), length, prot=mmap.PROT_READ, offset=offset) as pages:
            pages.madvise(mmap.MADV_RANDOM)

            def is_gone():
                pages[::mmap.PAGESIZE]
                pages.madvise(MADV_PAGEOUT)
                return cached_now(path, offset, length) < 0.5

            wait_for(is_gone, f"{path} to be reclaimed")


@contextlib.contextmanager
def pinned(path):
    """Reads a file and holds it in memory, since some kernels reclaim with room to spare."""
    libc = ctypes.CDLL(None, use_errno=True)
    libc.mmap.restype = ctypes.c_void_p
    with open(path, "rb") as file:
        length = ctypes.c_size_t(os.fstat(file.fileno()).st_size)
        how = mmap.PROT_READ, mmap.MAP_SHARED, file.fileno(), ctypes.c_long(0)
        address = ctypes.c_void_p(libc.mmap(None, length, *how))
    try:
        if libc.mlock(address, length) != 0:
            pytest.skip(f"cannot lock a file in memory: {os.strerror(ctypes.get_errno())}")
        yield
    finally:
        libc.munmap(address, length)


def as_user(uid):
    """Arguments for subprocess that run a program as another user; None is ourselves."""
    return {} if uid is None else {"user": uid, "group": uid, "extra_groups": []}


class Daemon:
    """A foreground daemon that sees only the programs and files under Lab.apps."""

    def __init__(self, lab, settings, args=(), name="daemon", uid=None):
        self.lab, self.args, self.uid = lab, list(args), uid
        self.home = lab.root / name
        self.home.mkdir(exist_ok=True)
        if uid is not None:
            os.chown(self.home, uid, uid)
        self.config = self.home / "preload.yaml"
        self.state = self.home / "preload.state"
        self.socket = self.home / "socket"
        self.logfile = self.home / "log"
        self.process = None
        self.detached_pid = None
        self.configure(**settings)

    def configure(self, **settings):
        """Writes the configuration: the product's defaults, but for a short cycle and what keeps
        the test to itself. The settings are laid over that, section by section."""
        own = [f"{self.lab.apps}/", "!/"]
        config = {
            "model": {"cycle": 0.2, "minsize": 0},
            # The machine's own load and power supply must not decide a test.
            "system": {
                "exeprefix": own,
                "mapprefix": list(own),
                "onbattery": True,
                "cpuload": 100,
                "iopressure": 100,
                "mempressure": 100,
                "installers": [],
            },
        }
        for key, value in settings.items():
            config[key] = {**config.get(key, {}), **value} if isinstance(value, dict) else value
        self.config.write_text(yaml.safe_dump(config))

    def command(self):
        paths = ["-c", self.config, "-s", self.state, "--socket", self.socket]
        return [self.lab.tool(PRELOAD), *paths, "--plugin-dir", self.lab.tool(PLUGINS), *self.args]

    def start(self, **popen):
        with open(self.logfile, "ab") as log:
            program, *flags = self.command()
            # At its usual nice level, it would starve on a busy machine.
            command = [program, "-n", "0", *flags, "-f", "-l", "", "-V", "7"]
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, **as_user(self.uid), **popen
            )

        def answers():
            assert self.process.poll() is None, self.log()
            try:
                return self.ask("status")
            except (FileNotFoundError, ConnectionError):
                return None

        wait_for(answers, "the daemon to answer")
        return self

    def stop(self):
        """Ends it as an init system would, and expects a clean exit."""
        if self.process and self.process.poll() is None:
            self.process.terminate()
        status = self.process.wait(30) if self.process else 0
        self.process = None
        assert status == 0, self.log()

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process = None

    @property
    def pid(self):
        return self.process.pid if self.process else self.detached_pid

    def holding_process(self):
        """The /proc folder of the daemon's living child, or None."""
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            for child in Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split():
                if Path(f"/proc/{child}/cmdline").read_bytes():
                    return Path(f"/proc/{child}")
        return None

    def run(self, *words, uid=None):
        command = [self.lab.tool(PRELOADCTL), "--socket", self.socket, *words]
        return subprocess.run(command, capture_output=True, text=True, timeout=60, **as_user(uid))

    def spawn(self, *words, **popen):
        """Starts preloadctl without waiting for it."""
        command = [self.lab.tool(PRELOADCTL), "--socket", self.socket, *words]
        return subprocess.Popen(command, **{"stdout": subprocess.DEVNULL, **popen})

    def ctl(self, *words, uid=None):
        result = self.run(*words, "--json", uid=uid)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    def ask(self, command):
        """The same as ctl() for a command of one word, without the cost of starting preloadctl."""
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(60)
            connection.connect(str(self.socket))
            connection.sendall(f"{command}\n".encode())
            with connection.makefile("rb") as reply:
                verdict, body = reply.readline(), reply.read()
        if not verdict:
            raise ConnectionResetError("the daemon hung up without a reply")
        assert verdict == b"ok\n", body
        return json.loads(body)

    def log(self):
        return self.logfile.read_text()

    def wait_log(self, text, count=1):
        wait_for(lambda: self.log().count(text) >= count, f"the log to say {text!r}")

    def app(self, path):
        return next((app for app in self.ask("apps") if app["path"] == str(path)), None)

    def wait_app(self, path, **expected):
        def matches():
            app = self.app(path)
            return app if app and expected.items() <= app.items() else None

        return wait_for(matches, f"{path} to be listed with {expected}")

    def wait_cycles(self, count):
        """Waits for that many more cycles, and for the fetches that they began."""
        goal = self.ask("status")["cycles"] + count
        wait_for(lambda: self.ask("status")["cycles"] >= goal, "cycles to pass")
        self.wait_fetches()

    def wait_fetches(self):
        wait_for(lambda: self.ask("status")["fetch"]["pending"] == 0, "fetches to end")

    def wait_learned(self):
        """Waits until no launch is being traced, and for the check that notes each file's version.
        A file that is rewritten before that check does not count as replaced."""
        wait_for(lambda: self.ask("status")["tracing"] == 0, "launches to be learned")
        self.wait_fetches()

    def watch(self, program, *steps, uid=None):
        """Runs a program until the daemon has seen it, and waits until it has learned from it."""
        process = self.lab.hold(program, *steps, uid=uid)
        self.wait_app(program, running=True)
        self.wait_cycles(1)
        self.lab.release(process)
        self.wait_app(program, running=False)
        self.wait_learned()

    def footprint(self, app):
        """The files and names that would be fetched for an app: path -> bytes."""
        files = self.ctl("explain", app, "--files")["files"]
        return {entry["path"]: entry["bytes"] for entry in files}

    def require(self, plugin):
        """Skips the test if a plugin cannot work here."""
        found = next(entry for entry in self.ask("plugins") if entry["label"] == plugin)
        if found["state"] != "active":
            pytest.skip(f"{plugin} is {found['state']}: {found['cause']}")


class Lab:
    """A scratch folder on a real disk, and the processes started in it."""

    current = None  # that of the running test

    def __init__(self, root):
        Lab.current = self
        self.root = root
        self.apps = root / "apps"
        self.apps.mkdir()
        self.daemons, self.processes = [], []

    def tool(self, path):
        """A copy of a built program or of the plugins, where every user can reach it."""
        copy = self.root / "tools" / path.name
        if not copy.exists():
            copy.parent.mkdir(exist_ok=True)
            if path.is_dir():
                copy.mkdir()
                for plugin in path.glob("*.so"):
                    shutil.copy(plugin, copy)
            else:
                shutil.copy(path, copy)
        return copy

    def program(self, name):
        """A new program, which takes the steps of actor.c."""
        path = self.apps / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return Path(shutil.copy(BUILD / "tests" / "e2e" / "actor", path))

    def file(self, name, size=MIB):
        path = self.apps / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "wb") as file:
            file.write(b"\x5a" * size)
            file.flush()
            os.fsync(file.fileno())
        return path

    def unpaced(self):
        """`system` settings under which a daemon does not yield to other tests' use of the disk."""
        (self.root / "empty").mkdir(exist_ok=True)
        return {"sysroot": str(self.root / "empty")}

    def daemon(self, *args, name="daemon", uid=None, start=True, **settings):
        for plugin in settings.get("scanners", []):
            if plugin == "bpf" and not (PLUGINS / "bpf.so").exists():
                pytest.skip("the bpf scanner was not built")
        daemon = Daemon(self, settings, args, name, uid)
        self.daemons.append(daemon)
        return daemon.start() if start else daemon

    def run(self, program, *steps, uid=None):
        subprocess.run([program, *map(str, steps)], check=True, timeout=60, **as_user(uid))

    def hold(self, program, *steps, uid=None):
        """Starts a program, and returns once it has done its steps; it runs until release()."""
        command = [program, *map(str, steps), "wait"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        process = subprocess.Popen(command, **pipes, **as_user(uid))
        self.processes.append(process)
        self.wait_ready(process)
        return process

    def wait_ready(self, process):
        """Lets the process past each `notice` step once the daemons have had a look at it.

        That takes one whole cycle, since a process is first sampled a moment after its exec.
        """
        while (line := process.stdout.readline()) == b"notice\n":
            for daemon in self.daemons:
                if daemon.process:
                    daemon.wait_cycles(2)
            os.write(process.stdin.fileno(), b"\n")
        assert line == b"ready\n"

    def release(self, process):
        process.stdin.close()
        process.stdout.close()
        process.wait(30)

    def close(self):
        try:
            for process in self.processes:
                self.release(process)
            for daemon in self.daemons:
                daemon.stop()
        finally:
            for daemon in self.daemons:
                if daemon.process:
                    daemon.kill()
