"""What the daemon learns through each scanner, and through all of them at once."""

import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from harness import FAULTY, MIB, NOBODY, evict, needs_root, resident, stopped, wait_for
from scenery import (PYTHON_WAIT, SHELL_WAIT, descriptor_infos, disk_image, furnish_root,
                     hears_opens, hold, mounted, runtime, script, unshared, wine_prefix)

ALL = "procscan+fanotify+bpf"
EVENTS = ["fanotify", "bpf", ALL]
EVERY = ["procscan", *EVENTS]
LEAST_AND_ALL = ["procscan", ALL]


def daemon_with(lab, scanners, **settings):
    daemon = lab.daemon(scanners=scanners.split("+"), **settings)
    for scanner in scanners.split("+"):
        daemon.require(scanner)
    return daemon


def watch(lab, daemon, app, *command, **popen):
    process = hold(lab, *command, **popen)
    daemon.wait_app(app, running=True)
    daemon.wait_cycles(1)
    lab.release(process)
    daemon.wait_app(app, running=False)
    daemon.wait_learned()


def test_a_launch_that_begins_during_a_scan_is_still_learned(lab):
    program, trigger = lab.program("app"), lab.root / "trigger"
    daemon = lab.daemon("--plugin-dir", FAULTY, scanners=["stopping", *ALL.split("+")],
                        plugins={"stopping": {"trigger": str(trigger)}})
    daemon.require("bpf")
    daemon.watch(program)
    trigger.touch()
    os.waitpid(daemon.process.pid, os.WUNTRACED)
    process = lab.hold(program)
    daemon.process.send_signal(signal.SIGCONT)
    daemon.wait_app(program, running=True)
    lab.release(process)
    daemon.wait_app(program, running=False)
    daemon.wait_learned()
    assert daemon.log().count(f"learned {program}") == 2


def test_no_opens_pile_up_while_a_later_scanner_loads(lab):
    """They would fill the kernel's queue, which then drops execs too."""
    trigger = lab.root / "trigger"
    daemon = lab.daemon("--plugin-dir", FAULTY, scanners=["procscan"])
    daemon.configure(scanners=["fanotify", "stopping"], predictors=["epcm"],
                     plugins={"stopping": {"trigger": str(trigger)}})
    trigger.touch()
    reloading = daemon.spawn("reload")
    os.waitpid(daemon.process.pid, os.WUNTRACED)
    heard_while_loading = hears_opens(daemon.process)
    daemon.process.send_signal(signal.SIGCONT)
    assert reloading.wait(30) == 0
    daemon.require("fanotify")
    assert hears_opens(daemon.process) and not heard_while_loading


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
    with stopped(daemon):
        assert subprocess.run([program, "read", data], timeout=20).returncode == 0


@pytest.mark.parametrize("scanners", LEAST_AND_ALL)
def test_a_module_a_jar_and_a_windows_program_are_apps_without_their_arguments(lab, scanners):
    python = shutil.copy("/usr/bin/python3", lab.apps / "python3")
    script(lab, "tool.py", PYTHON_WAIT)
    jar = lab.file("tool.jar", 1)
    game, environment = wine_prefix(lab, "My Games/game.exe")
    commands = {
        f"{python} -m tool": [python, "-BS", "-m", "tool"],
        str(jar): [runtime(lab, "java"), "-Dpassword=hunter2", "-jar", jar],
        str(game): [runtime(lab, "wine64"), "C:\\My Games\\game.exe"],
    }
    daemon = daemon_with(lab, scanners)
    for app, command in commands.items():
        watch(lab, daemon, app, *command, "hunter2", cwd=lab.apps, env=environment)

    assert {app["path"] for app in daemon.ctl("apps")} == set(commands)
    daemon.stop()
    assert b"hunter2" not in daemon.state.read_bytes() + daemon.logfile.read_bytes()


@needs_root
@pytest.mark.parametrize("scanners", LEAST_AND_ALL)
def test_an_app_in_a_chroot_is_learned_by_host_paths(lab, scanners):
    program, data = lab.program("root/app"), lab.file("root/data")
    furnish_root(program.parent, program)
    daemon = daemon_with(lab, scanners)
    watch(lab, daemon, program, "chroot", program.parent, "/app", "map", "/data", "wait")
    footprint = daemon.footprint(program)
    assert footprint[str(data)] == MIB
    assert any("libc" in path and size for path, size in footprint.items())


@needs_root
@pytest.mark.parametrize("scanners", ["fanotify", ALL])
def test_an_app_on_a_filesystem_mounted_later_is_learned(lab, scanners):
    daemon = daemon_with(lab, scanners)
    with mounted(lab.apps / "disk", "-o", "loop", disk_image(lab, "ext4", 8 * MIB)):
        program, data = lab.program("disk/app"), lab.file("disk/data")
        daemon.wait_cycles(1)
        daemon.watch(program, "map", data)
        assert daemon.footprint(program)[str(data)] == MIB


def test_fanotify_stands_by_beside_bpf_and_takes_over_without_it(lab):
    program = lab.program("app")
    daemon = daemon_with(lab, ALL)
    if "exact ranges need" in daemon.log():
        pytest.skip("bpf sees no reads on this kernel")
    assert not hears_opens(daemon.process)

    daemon.configure(scanners=["fanotify"])
    daemon.ctl("reload")
    lab.run(program)
    daemon.wait_app(program, starts=1)


@pytest.mark.parametrize("scanners", ["fanotify", "bpf"])
def test_an_overflow_spoils_no_footprint_and_learning_goes_on(lab, scanners):
    limit = Path("/proc/sys/fs/fanotify/max_queued_events")
    count = (int(limit.read_text()) if limit.exists() else 16384) + 100
    if count > 50000:
        pytest.skip("the queue is too long to fill quickly")
    data, program = lab.file("data"), lab.program("app")
    app = script(lab, "flood.py", f"""import sys
{PYTHON_WAIT}
for i in range(int(sys.argv[1])): open(f'{lab.root}/file-{{i}}', 'w').close()
open('{data}', 'rb').read()
""")
    count, options = (2000, {"bpf": {"buffer": 65536}}) if scanners == "bpf" else (count, {})
    daemon = daemon_with(lab, scanners, plugins=options)
    watch(lab, daemon, app, "/usr/bin/python3", "-S", app, 0)

    process = hold(lab, "/usr/bin/python3", "-S", app, count)
    daemon.wait_app(app, running=True, starts=2)
    with stopped(daemon):
        lab.release(process)
    if scanners == "fanotify":
        daemon.wait_log("fanotify cannot keep up")
    daemon.wait_app(app, running=False)
    daemon.wait_learned()
    files = daemon.ctl("explain", app, "--files")["files"]
    assert [file["confidence"] for file in files if file["path"] == str(data)] == [1]
    daemon.watch(program, "map", data)
    assert daemon.footprint(program)[str(data)] == MIB


@pytest.mark.parametrize("scanners", LEAST_AND_ALL)
def test_minsize_hides_a_small_program_but_not_a_small_launcher_of_a_large_one(lab, scanners):
    small, data = lab.program("small"), lab.file("data", 3 * MIB // 2)
    large = shutil.copy(small, lab.root / "no-app")
    launcher = script(lab, "launcher", f"#!/bin/sh\n{large} map {data} wait\nexit\n")
    daemon = daemon_with(lab, scanners, model={"minsize": MIB})
    lab.hold(small)
    process = hold(lab, launcher)
    daemon.wait_app(launcher, running=True)
    daemon.wait_cycles(1)
    lab.release(process)
    wait_for(lambda: daemon.footprint(launcher).get(str(data)) == 3 * MIB // 2, "the footprint")
    assert [app["path"] for app in daemon.ctl("apps")] == [str(launcher)]


def test_an_app_that_starts_in_the_scan_in_which_another_stops_is_recorded(lab):
    old, new = lab.program("old"), lab.program("new")
    daemon = daemon_with(lab, "procscan")
    leaving = lab.hold(old)
    daemon.wait_app(old, running=True)
    with stopped(daemon):
        lab.release(leaving)
        lab.hold(new)
    daemon.wait_app(new, running=True, starts=1)
    daemon.wait_app(old, running=False, starts=1)


@pytest.mark.parametrize("scanners", LEAST_AND_ALL)
def test_zombies_and_processes_that_vanish_are_passed_over_silently(lab, scanners):
    program, brief = lab.program("app) Z 1 (\n"), lab.program("brief")
    daemon = daemon_with(lab, scanners, model={"cycle": 0.1})
    zombie = lab.hold(program)
    (app,) = wait_for(lambda: daemon.ctl("apps"), "the app to be listed")
    assert app["running"]
    known = len(daemon.log())
    zombie.stdin.close()
    os.waitid(os.P_PID, zombie.pid, os.WEXITED | os.WNOWAIT)
    for milliseconds in range(30):
        lab.run(brief, "sleep", milliseconds)
    daemon.wait_app(app["path"], running=False, starts=1)
    assert not re.search("warning|error|cannot", daemon.log()[known:])


@pytest.mark.parametrize("scanners", LEAST_AND_ALL)
def test_awkward_names_are_tracked_stored_and_fetched(lab, scanners):
    program = lab.program("My App/run (deleted)")
    names = ("lib x.so", "bad\udcff", "real (deleted)", "a\nb")
    files = [lab.file(f"My App/{name}") for name in names]
    daemon = daemon_with(lab, scanners, system={"dopredict": False})
    daemon.watch(program, *(word for file in files for word in ("map", file)))
    daemon.stop()
    evict(*files)
    daemon.start().ctl("warm", program)
    wait_for(lambda: all(resident(file) == 1 for file in files), "every file to be fetched")


def test_a_launch_that_two_scanners_report_counts_once(lab):
    first, second = lab.program("first"), lab.program("second")
    daemon = daemon_with(lab, ALL)
    for count in range(1, 4):
        with stopped(daemon):
            lab.run(first, "exec", second)
        for program in (first, second):
            daemon.wait_app(program, running=False, starts=count)
        daemon.wait_learned()


def test_a_daemon_killed_while_tracing_leaves_nothing_in_the_kernel(lab):
    if not shutil.which("bpftool"):
        pytest.skip("needs bpftool")
    program = lab.program("app")
    daemon = daemon_with(lab, ALL)
    lab.hold(program)
    wait_for(lambda: daemon.ctl("status")["tracing"], "the launch to be traced")
    lines = [line.split() for line in "".join(descriptor_infos(daemon.process)).splitlines()]
    objects = {(w[0][:-4], w[1]) for w in lines if w[0] in ("prog_id:", "map_id:", "link_id:")}

    def remaining():
        shown = [["bpftool", kind, "show", "id", number] for kind, number in objects]
        return sum(subprocess.run(words, capture_output=True).returncode == 0 for words in shown)

    assert remaining() > 0
    daemon.kill()
    wait_for(lambda: remaining() == 0, "the kernel to free the programs and maps")
