"""A daemon, apps, streams and jobs that share a small memory cgroup."""

import os
import subprocess
import sys

import pytest
from builds import needs_sanitizers_off
from harness import MIB, cached_now, evict, needs_root, wait_for
from holding import held_bytes, holding_daemon, memory_group, wait_held

pytestmark = [needs_root, needs_sanitizers_off]

LIMIT = 128 * MIB
APP_SIZE = 16 * MIB
CHUNK = 12 * MIB


@pytest.fixture
def group(lab):
    with memory_group(lab, LIMIT) as made:
        yield made


def unpaced_in_cgroup(lab):
    """A /sys with the real cgroups, and no disk whose other users the daemon would yield to."""
    (lab.root / "sys/fs").mkdir(parents=True)
    (lab.root / "sys/fs/cgroup").symlink_to("/sys/fs/cgroup")
    return {"sysroot": str(lab.root / "sys")}


def start_with_apps(lab, group, count, hold="auto"):
    """Returns the daemon and its apps' files, which it has read into the cgroup itself."""
    daemon = holding_daemon(lab, {"hold": "off", "cycle": 0.1})
    files = [lab.file(f"app{index}.so", APP_SIZE) for index in range(count)]
    for index, file in enumerate(files):
        daemon.watch(lab.program(f"app{index}"), "map", file)
    daemon.stop()
    evict(*files)
    daemon.configure(model={"hold": hold, "cycle": 0.1}, system=unpaced_in_cgroup(lab))
    daemon.start(preexec_fn=group.join)
    return daemon, files


def sparse_file(lab, name, size):
    """Reading it fills the cache, and costs the disk nothing."""
    path = lab.root / name
    with open(path, "wb") as file:
        file.truncate(size)
    return path


def read_part(group, path, offset, length):
    command = ["dd", f"if={path}", "of=/dev/null", "bs=1M", f"skip={offset // MIB}",
               f"count={length // MIB}", "status=none"]
    subprocess.run(command, check=True, preexec_fn=group.join)


def stream(lab, group, daemon, size, name="film"):
    """It goes by the daemon's cycles, so that a busy machine changes nothing."""
    path = sparse_file(lab, name, size)
    for offset in range(0, size, CHUNK):
        read_part(group, path, offset, CHUNK)
        daemon.wait_cycles(1)
    return path


def fetched_bytes(daemon):
    return daemon.ask("status")["fetch"]["fetched_bytes"]


def test_the_likely_apps_stay_through_a_stream_and_are_not_read_again(lab, group):
    daemon, files = start_with_apps(lab, group, 4)
    wait_held(daemon, 4 * APP_SIZE)
    before = fetched_bytes(daemon)
    stream(lab, group, daemon, 3 * LIMIT)
    assert min(map(cached_now, files)) > 0.9
    assert fetched_bytes(daemon) - before < APP_SIZE
    assert daemon.ask("status")["budget"]["bytes"] >= 4 * APP_SIZE


def test_what_cannot_be_held_is_not_read_in_a_loop_and_the_accounts_stay_true(lab, group):
    daemon, files = start_with_apps(lab, group, 3, hold="off")
    wait_for(lambda: fetched_bytes(daemon) >= 3 * APP_SIZE, "the apps to be fetched")
    trailer = stream(lab, group, daemon, 2 * LIMIT, "trailer")
    before = fetched_bytes(daemon)
    # Memory is free for a moment, as when a program ends or the kernel reclaims idle pages.
    os.truncate(trailer, 2 * LIMIT - 3 * CHUNK)
    film = stream(lab, group, daemon, LIMIT)
    assert daemon.ask("status")["budget"]["streaming"]
    assert fetched_bytes(daemon) == before

    def accounts_are_true():
        waiting = daemon.ask("status")["fetch"]["waiting_bytes"]
        return waiting <= sum(map(cached_now, files)) * APP_SIZE + MIB

    wait_for(accounts_are_true, "the accounts to follow the eviction")
    # Deleting it would free nothing while another test's daemon has it in a queue of events.
    os.truncate(film, 0)
    wait_for(lambda: min(map(cached_now, files)) > 0.9, "the apps to come back", timeout=60)


def test_a_large_file_that_is_read_again_gets_no_room(lab, group):
    daemon, files = start_with_apps(lab, group, 4)
    wait_held(daemon, 4 * APP_SIZE)
    film = sparse_file(lab, "film", 2 * LIMIT)
    # A reader shows in /proc only between reads, so this one begins as a player does, with its
    # settings and a header. Then it reads a chunk for each line that it gets.
    script = (f"open('/dev/zero', 'rb').read({MIB * 4})\n"
              f"film = open('{film}', 'rb', 0)\nfilm.read(512)\n"
              f"for _ in open(0): print(len(film.read({MIB * 8})))")
    for _ in range(2):
        with subprocess.Popen([sys.executable, "-Su", "-c", script], stdin=subprocess.PIPE,
                              stdout=subprocess.PIPE, bufsize=0, preexec_fn=group.join) as player:
            while player.stdin.write(b"\n") and int(player.stdout.readline()):
                daemon.wait_cycles(1)
    assert min(map(cached_now, files)) > 0.9


def test_a_working_set_gets_the_room_and_the_apps_come_back_after_it(lab, group):
    daemon, files = start_with_apps(lab, group, 4)
    wait_held(daemon, 4 * APP_SIZE)
    size = LIMIT * 3 // 4
    working_set = sparse_file(lab, "sources", size)

    def has_given_way():
        read_part(group, working_set, 0, size)
        return daemon.ask("status")["giving_way"]

    wait_for(has_given_way, "the daemon to give way")
    wait_for(lambda: read_part(group, working_set, 0, size) or cached_now(working_set) > 0.95,
             "the working set to fit")
    assert held_bytes(daemon) <= LIMIT - size
    os.unlink(working_set)
    wait_for(lambda: held_bytes(daemon) >= 3 * APP_SIZE, "the apps to be held again", timeout=60)


def test_a_program_that_takes_most_of_the_memory_at_once_is_not_killed(lab, group):
    daemon, _ = start_with_apps(lab, group, 5)
    wait_held(daemon, 4 * APP_SIZE)
    program = f"memory = b'x' * {LIMIT * 4 // 5}"
    subprocess.run([sys.executable, "-S", "-c", program], check=True, preexec_fn=group.join)
    assert "has ended" not in daemon.log()
    wait_for(lambda: held_bytes(daemon) >= 4 * APP_SIZE, "the apps to be held again", timeout=60)
