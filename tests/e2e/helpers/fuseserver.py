"""A FUSE filesystem of one file, which can be told to stop answering. See fuse(4)."""

import ctypes
import errno
import os
import select
import struct
import threading

import pytest

LOOKUP, FORGET, GETATTR, OPEN, READ, RELEASE = 1, 2, 3, 14, 15, 18
INIT, INTERRUPT, BATCH_FORGET = 26, 36, 42
REQUEST = struct.Struct("<IIQQIIII")
ROOT, FILE = 1, 2
SIZE = 256 << 10
ASYNC_READ, KEEP_CACHE, MNT_DETACH = 1, 2, 2

libc = ctypes.CDLL(None, use_errno=True)


def attributes(node):
    mode = 0o40755 if node == ROOT else 0o100644
    return struct.pack("<6Q10I", node, SIZE, SIZE // 512, *[0] * 6, mode, 1, 0, 0, 0, 4096, 0)


class FuseServer:
    def __init__(self, point, only_user=None):
        self.only_user = only_user
        self.readers = []  # the uid, gid and pid of each read
        self.point, self.file = point, point / "data"
        self.requests = []
        self.hang_reads = False
        self.deaf = threading.Event()
        self.done = threading.Event()
        self.thread = threading.Thread(target=self.serve)

    def __enter__(self):
        self.point.mkdir()
        try:
            self.fd = os.open("/dev/fuse", os.O_RDWR | os.O_NONBLOCK)
        except OSError as error:
            pytest.skip(f"no FUSE: {error}")
        user, others = (self.only_user, "") if self.only_user else (0, ",allow_other")
        options = f"fd={self.fd},rootmode=40000,user_id={user},group_id={user}{others}".encode()
        if libc.mount(b"test", bytes(self.point), b"fuse.test", ctypes.c_ulong(0), options) != 0:
            os.close(self.fd)
            pytest.skip(f"cannot mount FUSE: {os.strerror(ctypes.get_errno())}")
        self.thread.start()
        return self

    def __exit__(self, *exception):
        self.done.set()
        self.thread.join()
        os.close(self.fd)
        libc.umount2(bytes(self.point), MNT_DETACH)

    def serve(self):
        while not self.done.is_set():
            if not select.select([self.fd], [], [], 0.02)[0]:
                continue
            if self.deaf.is_set():
                self.done.wait(0.02)
                continue
            try:
                request = os.read(self.fd, 1 << 20)
                self.answer(request)
            except (BlockingIOError, FileNotFoundError):
                continue  # its sender gave up

    def has_unanswered(self):
        return bool(select.select([self.fd], [], [], 0)[0])

    def answer(self, request):
        _, opcode, unique, node, uid, gid, pid, *_ = REQUEST.unpack_from(request)
        argument = request[REQUEST.size:]
        self.requests.append(opcode)
        if opcode in (FORGET, BATCH_FORGET, INTERRUPT) or (opcode == READ and self.hang_reads):
            return
        error, body = 0, b""
        if opcode == INIT:
            body = struct.pack("<4I2HI", 7, 22, SIZE, ASYNC_READ, 0, 0, 4096)
        elif opcode == LOOKUP and argument == b"data\0":
            body = struct.pack("<4Q2I", FILE, 0, 0, 0, 0, 0) + attributes(FILE)
        elif opcode == GETATTR:
            body = struct.pack("<Q2I", 0, 0, 0) + attributes(node)
        elif opcode == OPEN:
            body = struct.pack("<Q2I", 0, KEEP_CACHE, 0)
        elif opcode == READ:
            self.readers.append((uid, gid, pid))
            body = bytes(struct.unpack_from("<2QI", argument)[2])
        elif opcode != RELEASE:
            error = errno.ENOENT if opcode == LOOKUP else errno.ENOSYS
        os.write(self.fd, struct.pack("<IiQ", 16 + len(body), -error, unique) + body)
