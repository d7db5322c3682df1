"""Small helpers around processes, waiting and the kernel."""

import ctypes
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

MIB = 1 << 20
CLONE_NEWNS = 0x00020000
CLONE_NEWNET = 0x40000000
PR_SET_PDEATHSIG = 1
STARTED_S = time.monotonic()

Word = str | int | Path


class BenchError(Exception):
    """A failure whose message is all that the user needs."""


def progress(message: str) -> None:
    minutes, seconds = divmod(int(time.monotonic() - STARTED_S), 60)
    print(f"[{minutes:2}:{seconds:02}] {message}", file=sys.stderr, flush=True)


def words(command: Sequence[Word]) -> list[str]:
    return [str(word) for word in command]


def tail(text: str) -> str:
    return "\n".join(text.splitlines()[-15:])


def run(*command: Word, cwd: Path | None = None) -> str:
    """Returns the command's output, or raises with the end of it."""
    with subprocess.Popen(words(command), cwd=cwd, stdin=subprocess.DEVNULL, text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                          start_new_session=True) as process:
        try:
            output, errors = process.communicate()
        except KeyboardInterrupt:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            raise
    if process.returncode:
        raise BenchError(f"{' '.join(words(command))} failed:\n{tail(output + errors)}")
    return output


def poll(condition: Callable[[], bool], timeout_s: float, interval_s: float = 0.02) -> bool:
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline_s:
            return False
        time.sleep(interval_s)
    return True


def wait_until(condition: Callable[[], bool], what: str, timeout_s: float = 60,
               interval_s: float = 0.02) -> None:
    if not poll(condition, timeout_s, interval_s):
        raise BenchError(f"gave up after {timeout_s:g} s of waiting for {what}")


def read_line(pipe: IO[bytes] | None, timeout_s: float) -> str:
    """Reads a line of an unbuffered pipe. Returns nothing at its end or on timeout."""
    assert pipe
    return pipe.readline().decode() if select.select([pipe], [], [], timeout_s)[0] else ""


def end_with_parent() -> None:
    """For a child to call, so that it does not outlive a benchmark that is killed outright."""
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGTERM))


def stop(process: subprocess.Popen[bytes], timeout_s: float = 30) -> None:
    process.terminate()
    try:
        process.wait(timeout_s)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def server(*command: Word) -> Iterator[str]:
    """Runs a helper that prints a line when it is ready, and yields that line.

    It has its own session, so that Ctrl-C leaves the order of cleaning up to us.
    """
    with subprocess.Popen(words(command), stdout=subprocess.PIPE, bufsize=0,
                          stdin=subprocess.DEVNULL, start_new_session=True,
                          preexec_fn=end_with_parent) as process:
        try:
            line = read_line(process.stdout, 300)
            if not line:
                raise BenchError(f"{command[0]} did not start")
            yield line.strip()
        finally:
            stop(process)


def descendants(ancestor: int) -> list[int]:
    children: dict[int, list[int]] = {}
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError, IndexError):
            fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
            children.setdefault(int(fields[1]), []).append(int(pid))
    found = list(children.get(ancestor, []))
    for parent in found:
        found += children.get(parent, [])
    return found


def proc_fields(path: str) -> dict[str, int]:
    """Parses the numeric "name: value" lines of a /proc file, with kB turned into bytes."""
    rows = (line.replace(":", " ").split() for line in Path(path).read_text().splitlines())
    return {row[0]: int(row[1]) * (1024 if row[-1] == "kB" else 1)
            for row in rows if len(row) > 1 and row[1].isdigit()}


def unshare(flags: int) -> None:
    if ctypes.CDLL(None, use_errno=True).unshare(flags):
        raise BenchError(f"cannot make a namespace: {os.strerror(ctypes.get_errno())}")


@contextmanager
def mounted(target: Path, *arguments: Word) -> Iterator[None]:
    target.mkdir(exist_ok=True)
    run("mount", *arguments, target)
    try:
        yield
    finally:
        run("umount", "--recursive", "--lazy", target)
