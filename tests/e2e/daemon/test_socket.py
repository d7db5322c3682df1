"""The control socket is open to all, and no client can change or hold up what it should not."""

import os
import resource
import select
import socket
import subprocess
import sys
import time

import pytest

from harness import MIB, NOBODY, as_user, needs_root, wait_for
from statefile import knowing

CHANGES = [["save"], ["reload"], ["pause"], ["resume"], ["always", "/usr/bin/env"]]


@pytest.fixture
def daemon(lab):
    return knowing(lab, {lab.apps / "app": [lab.file("data")]}, user=NOBODY)


def connect(daemon):
    client = socket.socket(socket.AF_UNIX)
    client.connect(str(daemon.socket))
    client.settimeout(20)
    return client


@needs_root
def test_an_ordinary_user_can_look_but_change_nothing(daemon):
    for command in CHANGES:
        result = daemon.run(*command, uid=NOBODY)
        assert result.returncode == 1 and "permission denied" in result.stderr
    status = daemon.ctl("status", uid=NOBODY)
    assert (status["apps"], status["paused"]) == (1, False)


@needs_root
def test_a_users_daemon_obeys_that_user_and_root_alone(lab):
    daemon = lab.daemon(uid=NOBODY)
    codes = [daemon.run("pause", uid=uid).returncode for uid in (NOBODY, 0, NOBODY - 1)]
    assert codes == [0, 0, 1]


@pytest.mark.parametrize(
    "request_bytes, cause",
    [
        (b"x" * 40000, b"limit of 32768 bytes"),
        (b"status" + b" x" * 8 + b"\n", b"at most 8 words"),
        (b"\n", b"empty"),
        (b"sta\0tus\n", b"NUL"),
        (b"explain %zz\n", b"escape"),
        (b"explain\n", b"takes 3 arguments"),
        (b"\xff\n", b"unknown command"),
    ],
    ids=["size", "words", "empty", "nul", "escape", "arguments", "unknown"],
)
def test_a_bad_request_is_refused_with_its_cause(daemon, request_bytes, cause):
    with connect(daemon) as client:
        client.sendall(request_bytes)
        reply = client.recv(4096)
    assert reply.startswith(b"error\n") and cause in reply
    assert daemon.ctl("status")


def test_an_endless_request_is_cut_off(daemon):
    with connect(daemon) as client, pytest.raises(ConnectionError):
        client.sendall(bytes(16 * MIB))


def test_slow_clients_are_dropped_and_delay_nobody(daemon):
    def is_dropped():
        try:
            dripping.send(b"x")
        except ConnectionError:
            return True

    with connect(daemon) as silent, connect(daemon) as dripping:
        assert daemon.ctl("status")
        wait_for(is_dropped, "the slow client to be dropped")
        assert silent.recv(1) == b""


def test_a_long_request_has_time_for_as_long_as_it_gets_on(daemon):
    comments = (b"%23" + b"x" * 1000 + b"%0A") * 100
    with connect(daemon) as client, client.makefile("rb") as reply:
        client.sendall(b"import preload-profile%201%0A")
        began = time.monotonic()
        while time.monotonic() < began + 3:
            client.sendall(comments)
            time.sleep(0.1)
        client.sendall(b"end%0A\n")
        assert reply.readline() == b"ok\n", reply.read()


def test_a_client_that_does_not_read_its_reply_is_dropped(lab):
    names = [lab.apps / f"{i}{'x' * 3000}" for i in range(400)]
    daemon = knowing(lab, dict.fromkeys(names, []), model={"cycle": 20})
    with connect(daemon) as client:
        client.sendall(b"apps\n")
        hangups = select.poll()
        hangups.register(client, select.POLLHUP)
        assert daemon.ctl("status")["apps"] == 400
        assert hangups.poll(20000)


HOG = """
import socket, sys
clients = [socket.socket(socket.AF_UNIX) for _ in range(100)]
for client in clients:
    client.connect(sys.argv[1])
print(clients[-1].recv(100).decode().replace("\\n", " "), flush=True)
sys.stdin.read()
"""


@needs_root
def test_one_user_cannot_take_every_connection(daemon):
    python = "/usr/bin/python3" if os.path.exists("/usr/bin/python3") else sys.executable
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": "/"}
    with subprocess.Popen([python, "-c", HOG, daemon.socket], **pipes, **as_user(NOBODY)) as hog:
        assert b"too many clients" in hog.stdout.readline()
        assert daemon.ctl("status", uid=NOBODY - 1) and daemon.ctl("save")


def test_clients_are_served_once_there_are_descriptors_again(lab):
    daemon = lab.daemon(scanners=[], model={"cycle": 20})
    pid = daemon.process.pid
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    # poll() refuses to wait on more descriptors than the limit, so it stays above those in use.
    few = len(os.listdir(f"/proc/{pid}/fd")) + 2
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (few, limits[1]))
    clients = [connect(daemon) for _ in range(6)]
    clients[-1].sendall(b"status\n")
    for client in clients[:-1]:
        client.close()
    with clients[-1] as last:
        assert last.recv(3) == b"ok\n"
    resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)


def test_a_socket_that_only_a_killed_daemons_child_has_is_taken_over(lab):
    daemon = lab.daemon(start=False)
    with socket.create_server(str(daemon.socket), family=socket.AF_UNIX) as left:
        with open(daemon.logfile, "ab") as log:
            daemon.process = subprocess.Popen([*daemon.command(), "-n", "0", "-f", "-l", ""],
                                              stderr=log)
        assert select.select([left], [], [], 20)[0]
    wait_for(lambda: "started as pid" in daemon.log() or daemon.process.poll(), "its start")
    assert "another daemon" not in daemon.log() and daemon.ask("status")


def test_a_living_daemon_keeps_its_socket(lab):
    daemon = lab.daemon()
    second = subprocess.run([*daemon.command(), "-s", "", "-n", "0", "-f", "-l", ""],
                            capture_output=True, text=True, timeout=20)
    assert second.returncode == 1 and "another daemon is listening" in second.stderr
    assert daemon.ask("status")["pid"] == daemon.process.pid
