"""What a launch loads depends on what it was asked to do."""

import contextlib
import os
import subprocess

import pytest
from harness import MIB, evict, needs_root, resident, wait_for
from launches import environment, expect_fetched_ahead, launch, start, tracing_daemon

pytestmark = needs_root


def make_cores(lab, count):
    """Each has a small file that is opened first, and a large one."""
    return [(lab.file(f"lib/core{number}.info", 4096), lab.file(f"lib/core{number}.so", 2 * MIB))
            for number in range(count)]


def play(daemon, player, core):
    launch(daemon, player, "read", core[0], "read", core[1])


@pytest.mark.parametrize("count", [3, 5])
def test_each_choice_that_recurs_is_fetched_ahead_and_one_that_did_not_is_not(lab, count):
    player, (once, *cores) = lab.program("player"), make_cores(lab, count + 1)
    daemon = tracing_daemon(lab)
    for core in [once] * (count == 3) + 2 * cores:
        play(daemon, player, core)
    daemon.stop()
    daemon.start()
    expect_fetched_ahead(daemon, [large for _, large in cores], [once[1]])
    assert daemon.ctl("explain", player)["footprint"]["choice_bytes"] >= count * 2 * MIB


@pytest.mark.parametrize("is_late", [False, True])
def test_opening_its_first_file_fetches_that_choice_and_no_other(lab, is_late):
    player, cores = lab.program("player"), make_cores(lab, 3)
    settings = {"predictors": ["onlaunch"], "model": {"window": 2, "loadtime": 0}}
    daemon = tracing_daemon(lab, **settings)
    for core in cores:
        play(daemon, player, core)
    daemon.configure(**{**settings, "model": {"window": 0.2, "loadtime": 0}}, system=lab.unpaced())
    daemon.stop()
    daemon.start()
    daemon.wait_cycles(2)
    evict(*(large for _, large in cores))

    # A large file is a sign too, so the test must not open one while the player runs.
    with contextlib.ExitStack() as stack:
        opened = [stack.enter_context(open(large, "rb")) for _, large in cores]

        def find_shares():
            return [resident(os.dup(file.fileno())) for file in opened]

        cores[0][0].read_bytes()
        daemon.wait_cycles(1)
        start(lab, player, *["notice", "notice"] * is_late, "read", cores[1][0])
        wait_for(lambda: find_shares()[1] == 1, "the rest of the choice to be fetched")
        daemon.wait_cycles(1)
        assert find_shares() == [0, 1, 0]


def test_what_a_server_loads_by_running_itself_again_is_learned_and_fetched(lab):
    server, model = lab.program("server"), lab.file("lib/model.bin", 8 * MIB)
    daemon = tracing_daemon(lab, model={"window": 0.5}, predictors=["onlaunch"])
    steps = ["notice", "spawn", server, "read", model, "wait"]
    process = subprocess.Popen([server], env=environment(*steps), stdin=subprocess.PIPE,
                               stdout=subprocess.PIPE)
    lab.processes.append(process)
    assert process.stdout.readline() == b"notice\n"
    daemon.wait_app(server, running=True)
    daemon.wait_learned()
    os.write(process.stdin.fileno(), b"\n")
    assert process.stdout.readline() == b"ready\n"
    wait_for(lambda: daemon.ctl("explain", server)["footprint"].get("handover_bytes", 0) >= 8 * MIB,
             "the model to be learned")
    evict(model)
    start(lab, server)
    wait_for(lambda: resident(model) == 1, "the model to be fetched")
