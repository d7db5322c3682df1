"""Holds whole trees in memory, since some machines reclaim their cache with room to spare."""

import ctypes
import mmap
import multiprocessing
import os
import signal
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing.connection import Connection
from pathlib import Path

from .system import BenchError, end_with_parent

# A process may have only 65,530 mappings by default.
FILES_PER_HOLDER = 50_000
MAP_LOCKED = 0x2000
MAP_FAILED = ctypes.c_void_p(-1).value


def list_files(folders: Iterable[Path]) -> list[Path]:
    """The files that are not empty. This also caches every name, and the text of every link."""
    files = []
    for top in folders:
        for folder, _, names in os.walk(top):
            for path in (Path(folder, name) for name in names):
                if path.is_symlink():
                    path.readlink()
                elif path.is_file() and path.stat().st_size > 0:
                    files.append(path)
    return files


def hold(files: list[Path], answer: Connection) -> None:
    """Locks the files, sends the problem or an empty text, and waits to be killed."""
    end_with_parent()
    libc = ctypes.CDLL(None, use_errno=True)
    libc.mmap.restype = ctypes.c_void_p
    for path in files:
        # Python's own mmap would keep a descriptor for each file.
        with open(path, "rb") as file:
            address = libc.mmap(None, ctypes.c_size_t(path.stat().st_size), mmap.PROT_READ,
                                mmap.MAP_SHARED | MAP_LOCKED, file.fileno(), ctypes.c_long(0))
        if address == MAP_FAILED:
            answer.send(f"cannot lock {path} in memory: {os.strerror(ctypes.get_errno())}")
            return
    answer.send("")
    signal.pause()


@contextmanager
def pinned(folders: Iterable[Path]) -> Iterator[None]:
    files = list_files(folders)
    with ExitStack() as stack:
        for first in range(0, len(files), FILES_PER_HOLDER):
            receiver, sender = multiprocessing.Pipe(duplex=False)
            holder = multiprocessing.get_context("fork").Process(
                target=hold, args=(files[first:first + FILES_PER_HOLDER], sender))
            holder.start()
            stack.callback(holder.join)
            stack.callback(holder.kill)
            sender.close()
            if problem := receiver.recv():
                raise BenchError(problem)
        yield
