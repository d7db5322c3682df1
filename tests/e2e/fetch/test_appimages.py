"""An AppImage's new mount is read ahead of its program, as its user."""

import contextlib
import os
import subprocess
from pathlib import Path

import pytest

import fuseserver
from fuseserver import FuseServer
from harness import NOBODY, as_user, needs_root, wait_for
from launches import environment, tracing_daemon
from surroundings import process_status

pytestmark = needs_root


@contextlib.contextmanager
def starting(daemon, image, folder):
    """A launch that has mounted its contents, and reads them only once it is given a line."""
    server = FuseServer(daemon.lab.root / folder, only_user=NOBODY)
    process = subprocess.Popen([image], env=environment("notice", "read", server.file, "wait"),
                               stdin=subprocess.PIPE, stdout=subprocess.PIPE, **as_user(NOBODY))
    daemon.lab.processes.append(process)
    assert process.stdout.readline() == b"notice\n"
    daemon.wait_app(image, running=True)
    yield process, server


def go_on(daemon, image, process):
    os.write(process.stdin.fileno(), b"\n")
    assert process.stdout.readline() == b"ready\n"
    daemon.wait_cycles(1)
    daemon.lab.release(process)
    daemon.wait_app(image, running=False)
    daemon.wait_learned()


@pytest.fixture
def learned(lab):
    daemon, image = tracing_daemon(lab, model={"window": 60}), lab.program("Tool.AppImage")
    with starting(daemon, image, ".mount_ToolAAAAAA") as (process, server), server:
        go_on(daemon, image, process)
    return daemon, image


def test_what_the_last_launch_read_is_in_the_new_mount_before_the_program_asks(learned):
    daemon, image = learned
    assert daemon.ctl("explain", image)["unpacking_saves_s"] == 0
    with starting(daemon, image, ".mount_ToolBBBBBB") as (process, server), server:
        daemon.wait_log("read through the mount")
        go_on(daemon, image, process)
    assert {(uid, gid) for uid, gid, _ in server.readers} == {(NOBODY, NOBODY)}
    assert process.pid not in [pid for _, _, pid in server.readers]
    assert daemon.ctl("explain", image)["unpacking_saves_s"] > 0
    assert "--appimage-extract" in daemon.run("explain", image).stdout


def readers_of(server):
    """The reading processes whose list names the server's file."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if ((folder / "comm").read_text() == "preload-image\n"
                    and bytes(server.file) in (folder / "fd/0").read_bytes()):
                found.append(folder.name)
    return found


def test_the_reader_has_no_privilege_and_reads_nothing_once_the_launch_has_ended(learned):
    daemon, image = learned
    with starting(daemon, image, ".mount_ToolBBBBBB") as (process, server):
        server.deaf.set()
        with server:
            wait_for(server.has_unanswered, "the first request")
            [pid] = wait_for(lambda: readers_of(server), "the reader")
            wait_for(lambda: int(process_status(pid)["CapPrm"], 16) == 0, "it to drop its rights")
            status = process_status(pid)
            assert {*status["Uid"].split(), *status["Gid"].split()} == {str(NOBODY)}
            assert status["Groups"] == ""
            process.kill()
            daemon.wait_app(image, running=False)
            server.deaf.clear()
            wait_for(lambda: not readers_of(server), "the reader to end")
    assert fuseserver.READ not in server.requests


def test_a_paused_daemon_reads_nothing(learned):
    daemon, image = learned
    daemon.ctl("pause")
    with starting(daemon, image, ".mount_ToolBBBBBB") as (process, server), server:
        daemon.wait_cycles(2)
        go_on(daemon, image, process)
    assert {pid for _, _, pid in server.readers} == {process.pid}
