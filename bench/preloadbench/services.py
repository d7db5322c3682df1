"""Real servers, each with the request that shows it to be ready.

They listen on the loopback of the benchmark's own network namespace.
"""

import socket
import struct
from functools import partial

from .programs import Program

BUS_NAME = "preload-bench-bus"
POSTGRESQL_PROTOCOL = 3 << 16


def answers(address: tuple[str, int] | str, request: bytes, expected: bytes) -> bool:
    family = socket.AF_UNIX if isinstance(address, str) else socket.AF_INET
    with socket.socket(family) as connection:
        connection.settimeout(60)
        try:
            connection.connect(address)
            connection.sendall(request)
            return connection.recv(256).startswith(expected)
        except OSError:
            return False


def postgresql_greeting() -> bytes:
    parameters = b"user\0bench\0database\0postgres\0\0"
    return struct.pack("!II", 8 + len(parameters), POSTGRESQL_PROTOCOL) + parameters


NGINX = Program(
    "nginx", ("/usr/sbin/nginx", "-e", "stderr", "-c", "/opt/bench/nginx.conf"),
    probe=partial(answers, ("127.0.0.1", 8080), b"GET / HTTP/1.0\r\n\r\n", b"HTTP/1.1 200"))
POSTGRESQL = Program(
    "PostgreSQL", ("/opt/bench/postgresql/postgres", "-D", "/home/bench/database",
                   "-h", "127.0.0.1", "-p", "5432", "-k", "/tmp"),
    probe=partial(answers, ("127.0.0.1", 5432), postgresql_greeting(), b"R"))
DBUS = Program(
    "D-Bus", ("/usr/bin/dbus-daemon", "--system", "--nofork", "--nopidfile",
              f"--address=unix:abstract={BUS_NAME}"),
    probe=partial(answers, f"\0{BUS_NAME}", b"\0AUTH\r\n", b"REJECTED"), user_id=0)
