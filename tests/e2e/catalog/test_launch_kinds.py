"""A launch is evidence only about launches of its own kind."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from harness import MIB, age_s, evict, needs_root, resident, wait_for
from launches import ALL, bytes_of, environment, expect_fetched_ahead, launch, start, tracing_daemon
from scenery import script

pytestmark = needs_root
EXEC_SCANNERS = [pytest.param(ALL, id="all"), pytest.param(["procscan", "fanotify"], id="nobpf")]


def hand_over(daemon, command, *steps):
    process = start(daemon.lab, command, *steps)
    daemon.wait_cycles(1)
    daemon.lab.release(process)
    daemon.wait_learned()


@pytest.mark.parametrize("scanners", EXEC_SCANNERS)
def test_handovers_teach_nothing_about_a_real_start(lab, scanners):
    browser, engine, ipc = lab.program("browser"), lab.file("engine", 8 * MIB), lab.file("ipc")
    daemon = tracing_daemon(lab, scanners, model={"window": 1})
    first = start(lab, browser, "map", engine)
    daemon.wait_app(browser, running=True)
    daemon.wait_learned()
    for _ in range(3):
        hand_over(daemon, browser, "map", ipc)
    assert bytes_of(daemon, browser, engine, ipc) == [8 * MIB, 0]

    # While it is open, what a hand-over needs gets the room that is left.
    lab.release(first)
    daemon.wait_app(browser, running=False)
    daemon.wait_cycles(1)
    expect_fetched_ahead(daemon, [engine], [ipc])


def test_handovers_through_a_wrapper_that_has_ended_spare_its_footprint_too(lab):
    browser, engine, ipc = lab.program("real/browser"), lab.file("engine", 8 * MIB), lab.file("ipc")
    wrapper = script(lab, "browser", f"#!/bin/sh\nexec {browser}\n")
    daemon = tracing_daemon(lab, model={"window": 1})
    start(lab, wrapper, "map", engine)
    daemon.wait_app(browser, running=True)
    daemon.wait_learned()
    for _ in range(3):
        hand_over(daemon, wrapper, "map", ipc)
    assert bytes_of(daemon, wrapper, engine) == bytes_of(daemon, browser, engine) == [8 * MIB]


def test_a_handover_fetches_its_own_files_and_what_the_running_copy_has_lost(lab):
    browser, engine, ipc = lab.program("browser"), lab.file("engine", 8 * MIB), lab.file("ipc")
    daemon = tracing_daemon(lab, model={"window": 1}, predictors=["onlaunch"])
    start(lab, browser, "read", engine)
    daemon.wait_app(browser, running=True)
    daemon.wait_learned()
    hand_over(daemon, browser, "read", ipc)
    evict(engine, ipc)
    start(lab, browser)
    wait_for(lambda: resident(ipc) == 1, "the hand-over's file to be fetched")
    wait_for(lambda: resident(engine) == 1, "the running copy's file to be fetched")


def test_what_the_first_launch_after_a_boot_needs_is_fetched_for_one(lab):
    app, toolkit, graphics = lab.program("app"), lab.file("toolkit"), lab.file("gl", 8 * MIB)
    daemon = tracing_daemon(lab)
    launch(daemon, app, "map", toolkit, "map", graphics)
    for _ in range(3):
        launch(daemon, app, "map", toolkit)
    expect_fetched_ahead(daemon, [toolkit], [graphics])

    daemon.stop()
    daemon.start()
    expect_fetched_ahead(daemon, [toolkit, graphics])


def log_in():
    """Gives the calling process a new login session, as pam_loginuid does."""
    Path("/proc/self/loginuid").write_text("0")


def test_a_new_login_is_noticed_and_its_first_launch_is_learned_late_in_life(lab):
    app, shell = lab.program("app"), lab.program("shell")
    toolkit, graphics = lab.file("toolkit"), lab.file("gl", 8 * MIB)
    try:
        subprocess.run(["true"], preexec_fn=log_in)
    except subprocess.SubprocessError:
        pytest.skip("cannot begin a login session")
    daemon = tracing_daemon(lab)
    for _ in range(3):
        launch(daemon, app, "map", toolkit)
    launch(daemon, app, "map", toolkit, "map", graphics, preexec_fn=log_in)
    expect_fetched_ahead(daemon, [toolkit], [graphics])

    launch(daemon, shell, preexec_fn=log_in)
    expect_fetched_ahead(daemon, [toolkit, graphics])


@pytest.mark.parametrize("runs", ["yyn", "yny", "nyy"])
def test_an_empty_terminal_does_not_read_an_app_that_it_often_starts(lab, runs):
    terminal, font = lab.program("terminal"), lab.file("font")
    app, library = lab.program("app"), lab.file("library", 8 * MIB)
    daemon = tracing_daemon(lab, predictors=["onlaunch"])
    for run in runs:
        steps = ["spawn", app, "map", library] if run == "y" else []
        launch(daemon, terminal, "map", font, *steps)
    assert bytes_of(daemon, terminal, font, library, app) == [MIB, 0, 0]
    assert bytes_of(daemon, app, library) == [8 * MIB]


@pytest.mark.parametrize("scanners", EXEC_SCANNERS)
@pytest.mark.parametrize("how", ["exec", "spawn"])
def test_a_launcher_does_not_learn_the_program_that_it_was_given(lab, scanners, how):
    env, compiler, library = lab.program("env"), lab.program("gcc-12"), lab.file("lib", 8 * MIB)
    link = lab.apps / "gcc"
    link.symlink_to(compiler.name)
    daemon = tracing_daemon(lab, scanners)
    launch(daemon, env, "notice", how, link, "notice", "map", library, arguments=["gcc"],
           last=compiler)
    assert bytes_of(daemon, env, library) == [0]
    assert bytes_of(daemon, compiler, library) == [8 * MIB]


def test_what_a_program_used_before_its_link_was_recognised_is_taken_back(lab):
    """Without bpf, the name by which a program was run is read only at a later sample."""
    env, compiler, library = lab.program("env"), lab.program("gcc-12"), lab.file("lib", 8 * MIB)
    link = lab.apps / "gcc"
    link.symlink_to(compiler.name)
    daemon = tracing_daemon(lab, ["procscan", "fanotify"])
    launch(daemon, env, "notice", "exec", link, "map", library, "notice", arguments=["gcc"],
           last=compiler)
    assert bytes_of(daemon, env, library) == [0]


def test_a_shell_does_not_learn_a_command_that_was_typed_every_time(lab):
    shell = Path(shutil.copy("/bin/bash", lab.apps / "bash"))
    app, library = lab.program("app"), lab.file("library", 8 * MIB)
    daemon = tracing_daemon(lab)
    for starts in (1, 2):
        typed = f"set -m\n{app} map {library} sleep 300\nexit\n"
        subprocess.run([shell, "--norc"], input=typed, text=True, start_new_session=True)
        daemon.wait_app(app, starts=starts, running=False)
        daemon.wait_learned()
    assert bytes_of(daemon, shell, library) == [0]
    assert bytes_of(daemon, app, library) == [8 * MIB]


def test_each_wrapper_script_counts_as_its_one_app(lab):
    engine = lab.program("engine")
    levels = {name: lab.file(f"{name}.pak", 4 * MIB) for name in ("doom", "quake")}
    daemon = tracing_daemon(lab)
    for name, level in 2 * list(levels.items()):
        launch(daemon, script(lab, name, f"#!/bin/sh\n{engine}\n"), "read", level)
    assert bytes_of(daemon, lab.apps / "doom", *levels.values()) == [4 * MIB, 0]
    assert bytes_of(daemon, lab.apps / "quake", *levels.values()) == [0, 4 * MIB]


def test_what_a_game_keeps_loading_after_the_window_is_learned_from_one_launch(lab):
    game, packs = lab.program("game"), [lab.file(f"pack-{number}") for number in range(30)]
    daemon = tracing_daemon(lab, model={"window": 2})
    launch(daemon, game, *(step for pack in packs for step in ("read", pack, "sleep", 100)))
    assert bytes_of(daemon, game, *packs) == [MIB] * len(packs)


@pytest.mark.parametrize("scanners", EXEC_SCANNERS)
def test_what_follows_a_stall_is_learned_if_each_launch_loads_it(lab, scanners):
    game, level = lab.program("game"), lab.file("level", 4 * MIB)
    saves = [lab.file(f"save-{number}", 4 * MIB) for number in range(2)]
    daemon = tracing_daemon(lab, scanners, model={"window": 0.5})
    for save in saves:
        launch(daemon, game, "sleep", 1500, "read", level, "read", save)
    assert bytes_of(daemon, game, level, *saves) == [4 * MIB, 0, 0]


def test_a_launch_is_watched_no_longer_than_loadtime(lab):
    game, level = lab.program("game"), lab.file("level", 4 * MIB)
    daemon = tracing_daemon(lab, model={"window": 0.3, "loadtime": 0.5})
    for _ in range(2):
        process = start(lab, game, "wait", "read", level)
        daemon.wait_app(game, running=True)
        daemon.wait_cycles(5)
        process.stdin.close()
        process.wait()
        daemon.wait_app(game, running=False)
        daemon.wait_learned()
    assert bytes_of(daemon, game, level) == [0]


def test_a_sample_that_falls_due_after_an_unheard_exec_counts_for_the_new_program(lab):
    env, compiler, library = lab.program("env"), lab.program("gcc"), lab.file("lib", 8 * MIB)
    daemon = tracing_daemon(lab, ["procscan", "fanotify"], model={"cycle": 3600})
    process = subprocess.Popen(
        [env, "gcc"], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
        env=environment("notice", "exec", compiler, "map", library, "wait"))
    lab.processes.append(process)
    assert process.stdout.readline() == b"notice\n"
    daemon.wait_app(env, running=True)
    # The samples of a launch come further apart as it ages: each after 0.4 of its age.
    heard_s = age_s(process)
    wait_for(lambda: age_s(process) > heard_s + 0.1, "the first, dense samples to fall due")
    # The first reads the arguments. It is taken, at the latest, with the first of two requests.
    daemon.ask("status")
    daemon.ask("status")
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        os.write(process.stdin.fileno(), b"\n")
        assert process.stdout.readline() == b"ready\n"
        stopped_s = age_s(process)
        wait_for(lambda: age_s(process) > 1.5 * stopped_s + 0.05, "a sample to fall due")
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    daemon.wait_app(compiler, running=True)
    lab.release(process)
    daemon.ask("scan")
    daemon.wait_learned()
    assert bytes_of(daemon, env, library) == [0]
    assert bytes_of(daemon, compiler, library) == [8 * MIB]
