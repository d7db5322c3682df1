"""What the daemon learns through each scanner, and through all of them at once."""

import shutil
import signal
import subprocess

import pytest
from harness import MIB, NOBODY, needs_root, wait_for
from test_scanners import SHELL_WAIT, hold, script, unshared

ALL = "procscan+fanotify+bpf"
EVENTS = ["fanotify", "bpf", ALL]
EVERY = ["procscan", *EVENTS]


def daemon_with(lab, scanners):
    daemon = lab.daemon(scanners=scanners.split("+"))
    for scanner in scanners.split("+"):
        daemon.require(scanner)
    return daemon


def watch(lab, daemon, app, *command):
    process = hold(lab, *command)
    daemon.wait_app(app, running=True)
    daemon.wait_cycles(1)
    lab.release(process)
    daemon.wait_app(app, running=False)
    daemon.wait_learned()


@pytest.mark.parametrize("scanners", EVENTS)
def test_a_program_that_lives_50_ms_is_learned(lab, scanners):
    program, data = lab.program("brief"), lab.file("data")
    daemon = daemon_with(lab, scanners)

    def is_learned():
        """On a busy machine fanotify can miss a first open, and then the next launch counts."""
        lab.run(program, "read", data, "sleep", 50)
        daemon.wait_app(program, running=False)
        daemon.wait_learned()
        return daemon.footprint(program).get(str(data)) == MIB

    assert is_learned() or (scanners == "fanotify" and wait_for(is_learned, "a second launch"))


@pytest.mark.parametrize("scanners", EVERY)
def test_two_scripts_under_one_interpreter_are_two_apps(lab, scanners):
    shell = shutil.copy("/bin/sh", lab.apps / "sh")
    files = {name: lab.file(f"{name}.data") for name in ("first", "second")}
    apps = {name: script(lab, name, f"exec 3<{files[name]}; {SHELL_WAIT}") for name in files}
    daemon = daemon_with(lab, scanners)
    for app in apps.values():
        watch(lab, daemon, app, shell, app, "--password=hunter2")

    assert {app["path"]: app["starts"] for app in daemon.ctl("apps")} == {
        str(app): 1 for app in apps.values()
    }
    for name, app in apps.items():
        assert set(daemon.footprint(app)) & set(map(str, files.values())) == {str(files[name])}
    daemon.stop()
    assert b"hunter2" not in daemon.state.read_bytes()


@pytest.mark.parametrize("scanners", EVERY)
def test_a_helper_process_counts_toward_the_launch(lab, scanners):
    program, data = lab.program("app"), lab.file("data")
    helper = shutil.copy(program, lab.root / "no-app")
    daemon = daemon_with(lab, scanners)
    watch(lab, daemon, program, program, "spawn", helper, "map", data, "wait")
    assert daemon.footprint(program)[str(data)] == MIB
    assert [app["path"] for app in daemon.ctl("apps")] == [str(program)]


@needs_root
@pytest.mark.parametrize("scanners", EVERY)
def test_an_app_behind_a_bind_mount_in_another_namespace_is_learned_as_itself(lab, scanners):
    program, data = lab.program("real/app"), lab.file("real/data")
    point = lab.root / "point"
    point.mkdir()
    daemon = daemon_with(lab, scanners)
    commands = f"mount --bind {program.parent} {point}; exec {point}/app map {point}/data wait"
    watch(lab, daemon, program, *unshared(commands))
    assert daemon.footprint(program)[str(data)] == MIB


@needs_root
def test_scanners_that_are_denied_say_so_once_and_the_rest_go_on(lab):
    program, data = lab.program("app"), lab.file("data")
    daemon = lab.daemon(scanners=ALL.split("+"), uid=NOBODY)
    daemon.watch(program, "map", data, uid=NOBODY)
    assert daemon.footprint(program)[str(data)] == MIB
    states = {plugin["label"]: plugin["state"] for plugin in daemon.ctl("plugins")}
    assert states["procscan"] == "active"
    for scanner in ("fanotify", "bpf"):
        assert states[scanner] == "unavailable"
        assert sum(scanner in line for line in daemon.log().splitlines()) == 1


@pytest.mark.parametrize("scanners", EVENTS)
def test_no_scanner_holds_up_a_launch(lab, scanners):
    program, data = lab.program("app"), lab.file("data")
    daemon = daemon_with(lab, scanners)
    lab.hold(program)
    daemon.wait_app(program, running=True)
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        assert subprocess.run([program, "read", data], timeout=20).returncode == 0
    finally:
        daemon.process.send_signal(signal.SIGCONT)
