"""The daemon as a process: its command line, signals, files and service manager."""

import contextlib
import datetime
import json
import os
import re
import select
import signal
import socket
import stat
import struct
import subprocess
import time
from pathlib import Path

import pytest
import yaml

from harness import (
    BUILD, MIB, NOBODY, PLUGINS, PRELOAD, PRELOADCTL, as_user, evict, needs_root, resident, wait_for
)
from scenery import preloading

BAD_CONFIG = "model:\n  cycle: 1\n  halflife: soon\n"


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=60, **options)


def start_with(daemon, *flags, nice=("-n", "0")):
    """Starts it with these flags, and none of the harness's logging flags."""
    with open(daemon.logfile, "ab") as log:
        command = [*daemon.command(), *nice, *flags]
        daemon.process = subprocess.Popen(command, stdout=log, stderr=log)
    wait_for(lambda: daemon.run("status").returncode == 0, "the daemon to answer")


@pytest.fixture
def adopt(lab):
    """Takes charge of a detached daemon, and gives a function that ends it."""
    handles = []

    def end(handle):
        if not select.select([handle], [], [], 0)[0]:
            signal.pidfd_send_signal(handle, signal.SIGTERM)
        assert select.select([handle], [], [], 30)[0]

    def take(pid):
        handle = os.pidfd_open(pid)
        handles.append(handle)
        return lambda: end(handle)

    yield take
    # A test may have failed before it learned the pid.
    for link in Path("/proc").glob("[0-9]*/exe"):
        with contextlib.suppress(OSError):
            if link.readlink() == lab.tool(PRELOAD):
                take(int(link.parent.name))
    for handle in handles:
        end(handle)
        os.close(handle)


# ---- The command line ----


@pytest.mark.parametrize("flag", ["-h", "-H", "--help"])
def test_help_names_every_flag_and_gives_examples(flag):
    result = run(PRELOAD, flag)
    assert result.returncode == 0
    for form in [
        "-c, --conffile", "-s, --statefile", "-l, --logfile", "-f, --foreground", "-n, --nice",
        "-V, --verbose", "-d, --debug", "-h, --help", "-v, --version", "--socket", "--plugin-dir",
        "--dry-run", "--record", "--check-config", "Signals:", "Exit status:", "Examples:",
    ]:
        assert form in result.stdout
    assert max(map(len, result.stdout.splitlines())) <= 80


@pytest.mark.parametrize("flags", ["-v", "--version", "--vers", "-V11 -n5 -fv", "--nice=-3 -v"])
def test_version_is_printed_for_each_spelling_that_0_6_4_takes(flags):
    result = run(PRELOAD, *flags.split())
    assert result.returncode == 0
    assert re.fullmatch(r"preload \d+\.\d+\.\d+\n", result.stdout)


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--colour", "unknown or ambiguous option --colour"),
        ("-fx", "unknown option -x"),
        ("--debug=1", "--debug takes no value"),
        ("-V loud", "--verbose must be a whole number from 0 to 32767, not 'loud'"),
        ("-V -1", "--verbose must be"),
        ("-n 1.5", "--nice must be a whole number"),
        ("--statefile", "--statefile needs a value"),
        ("status", "unexpected argument 'status'"),
    ],
)
def test_bad_usage_exits_with_2_and_its_cause(flags, cause):
    result = run(PRELOAD, "--version", *flags.split())
    assert (result.returncode, result.stdout) == (2, "")
    assert cause in result.stderr and "--help" in result.stderr


@pytest.mark.parametrize("flags, added", [([], 15), (["-n3"], 3), (["--nice", "0"], 0)])
def test_nice_is_added_to_the_callers_level(lab, flags, added):
    # At nice 15 on a busy machine, loading and closing the kernel's programs takes half a minute.
    daemon = lab.daemon(start=False, scanners=["procscan"])
    start_with(daemon, "-f", "-l", "", *flags, nice=())
    assert os.getpriority(os.PRIO_PROCESS, daemon.process.pid) == min(os.nice(0) + added, 19)


@pytest.mark.parametrize(
    "flags, started, learned",
    [("-f -V0", False, False), ("-f", True, False), ("-f -V 5", True, True), ("-d", True, True)],
)
def test_verbosity_decides_what_is_logged(lab, flags, started, learned):
    daemon = lab.daemon(start=False)
    start_with(daemon, "-l", "", *flags.split())
    daemon.watch(lab.program("editor"))
    daemon.stop()
    assert ("started as pid" in daemon.log(), "learned " in daemon.log()) == (started, learned)


def test_debug_overrides_an_earlier_log_file(lab):
    daemon = lab.daemon(start=False)
    start_with(daemon, "-l", lab.root / "unused.log", "--debug")
    daemon.wait_log("started as pid")
    assert not (lab.root / "unused.log").exists()


def test_empty_statefile_keeps_no_state(lab):
    daemon = lab.daemon("-s", "")
    assert daemon.ctl("status")["state_file"] is None
    assert "no state file" in daemon.run("save").stderr
    daemon.stop()
    assert sorted(path.name for path in daemon.home.iterdir()) == ["log", "preload.yaml"]


def test_empty_conffile_gives_the_defaults():
    result = run(PRELOAD, "-c", "", "--plugin-dir", PLUGINS, "--check-config")
    assert yaml.safe_load(result.stdout)["model"]["cycle"] == 20


def test_missing_state_log_and_socket_directories_are_created(lab):
    state, log = lab.root / "var/lib/preload/state", lab.root / "var/log/deep/preload.log"
    daemon = lab.daemon("-s", state, start=False)
    daemon.socket = lab.root / "run/preload/socket"
    start_with(daemon, "-f", "-l", log)
    daemon.stop()
    assert "started as pid" in log.read_text()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (state, log)] == [0o600, 0o600]
    assert not daemon.socket.exists()


def test_dry_run_learns_and_says_what_it_would_fetch_but_reads_nothing(lab):
    daemon = lab.daemon("--dry-run")
    editor, data = lab.program("editor"), lab.file("data", 4 * MIB)
    daemon.watch(editor, "map", data)
    evict(data)
    daemon.wait_log(f"would fetch 4.0 MiB for {editor}")
    assert "dry run" in daemon.run("warm", editor).stdout
    lab.hold(editor)
    daemon.wait_app(editor, running=True)
    daemon.wait_cycles(2)
    assert resident(data) == 0
    assert "Dry run" in daemon.run("status").stdout


# ---- Detaching ----


def test_it_detaches_once_ready_and_keeps_relative_paths(lab, adopt):
    daemon = lab.daemon(start=False)
    plugins = os.path.relpath(lab.tool(PLUGINS), daemon.home)
    flags = ["-cpreload.yaml", "--state=preload.state", "-l", "log", "--socket", "socket"]
    # This returns only if the daemon lets go of both pipes.
    result = run(lab.tool(PRELOAD), *flags, "--plugin-dir", plugins, cwd=daemon.home)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    pid = daemon.ctl("status")["pid"]
    end = adopt(pid)

    assert os.getsid(pid) == pid
    assert os.readlink(f"/proc/{pid}/cwd") == "/"
    assert {os.readlink(f"/proc/{pid}/fd/{fd}") for fd in range(3)} == {"/dev/null"}
    daemon.configure(fetcher="madvise")
    daemon.ctl("reload")
    assert daemon.ctl("plugins")[-1]["name"] == "madvise"
    end()
    assert daemon.state.exists() and "exiting on signal 15" in daemon.log()


def test_it_detaches_with_its_standard_descriptors_closed(lab, adopt):
    daemon = lab.daemon("-l", "/dev/null", start=False)
    assert run("sh", "-c", '"$@" <&- >&- 2>&-', "sh", *daemon.command()).returncode == 0
    adopt(daemon.ctl("status")["pid"])()
    assert daemon.state.exists()


@pytest.mark.parametrize(
    "flag, cause",
    [
        ("-l", "cannot create the log directory"),
        ("-s", "cannot create the state directory"),
        ("--socket", "cannot create"),
        ("--record", "Not a directory"),
        ("-c", "Not a directory"),
    ],
)
def test_a_failure_while_detaching_reaches_the_caller(lab, flag, cause):
    daemon = lab.daemon(start=False)
    result = run(*daemon.command(), "-l", daemon.logfile, flag, lab.file("plain") / "a" / "b")
    assert result.returncode == 1
    assert cause in result.stderr and "plain/a" in result.stderr
    assert not daemon.state.exists() and not daemon.socket.exists()


def test_an_ordinary_user_needs_no_paths(lab, adopt):
    uid = NOBODY if os.geteuid() == 0 else None
    daemon = lab.daemon(uid=uid, start=False)
    home = daemon.home
    (home / ".config/preload").mkdir(parents=True)
    daemon.config.rename(home / ".config/preload/preload.yaml")
    daemon.socket = home / "run/preload/preload.sock"
    environment = {key: value for key, value in os.environ.items() if not key.startswith("XDG_")}
    environment |= {"HOME": str(home), "XDG_RUNTIME_DIR": str(home / "run")}
    user = {"env": environment, **as_user(uid)}

    assert run(lab.tool(PRELOAD), "--plugin-dir", lab.tool(PLUGINS), **user).returncode == 0
    daemon.detached_pid = daemon.ctl("status")["pid"]
    end = adopt(daemon.detached_pid)
    if uid:
        lab.hold(lab.program("roots"))
    editor, data = lab.program("editor"), lab.file("data")
    daemon.watch(editor, "map", data, uid=uid)
    evict(data)
    wait_for(lambda: resident(data) == 1, "the user's file to come back")
    if uid:
        apps = json.loads(run(lab.tool(PRELOADCTL), "apps", "--json", **user).stdout)
        assert [app["path"] for app in apps] == [str(editor)]
    end()
    assert (home / ".local/state/preload/preload.state").exists()
    assert "started as pid" in (home / ".local/state/preload/preload.log").read_text()


@needs_root
def test_root_can_keep_its_files_in_a_users_folder(lab):
    daemon = lab.daemon(start=False)
    daemon.state = lab.daemon(name="home", uid=NOBODY, start=False).home / "new" / "state"
    daemon.start().ctl("save")
    assert daemon.state.exists()


# ---- Signals ----


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGQUIT, signal.SIGTERM])
def test_an_ending_signal_saves_and_exits_cleanly(lab, number):
    daemon = lab.daemon()
    editor = lab.program("editor")
    daemon.watch(editor, "map", lab.file("data"))
    before = daemon.app(editor)
    assert not daemon.state.exists()
    daemon.process.send_signal(number)
    assert daemon.process.wait(30) == 0

    after = daemon.start().app(editor)
    assert (after["starts"], after["bytes"]) == (1, before["bytes"])
    assert "knowing 1 app\n" in daemon.log()


def test_usr1_logs_the_state_and_configuration_at_any_verbosity(lab):
    daemon = lab.daemon(start=False)
    start_with(daemon, "-f", "-l", "", "-V", "0")
    editor = lab.program("editor")
    daemon.watch(editor)
    daemon.process.send_signal(signal.SIGUSR1)
    daemon.wait_log("fetcher: readahead")
    assert f'"path": "{editor}"' in daemon.log() and "cycle: 0.2" in daemon.log()


def test_usr2_saves_and_the_daemon_goes_on(lab):
    daemon = lab.daemon()
    editor = lab.program("editor")
    daemon.watch(editor)
    daemon.process.send_signal(signal.SIGUSR2)
    daemon.wait_log(f"saved the state to {daemon.state}")
    daemon.kill()
    assert daemon.start().app(editor)["starts"] == 1


def test_hup_reopens_a_rotated_log_even_if_the_reload_fails(lab):
    log, rotated = lab.root / "preload.log", lab.root / "preload.log.1"
    daemon = lab.daemon(start=False)
    start_with(daemon, "-f", "-l", log)
    log.rename(rotated)
    daemon.config.write_text(BAD_CONFIG)
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: log.exists() and "reload failed" in log.read_text(), "a new log")
    assert "started as pid" in rotated.read_text() and "failed" not in rotated.read_text()


# ---- Configuration ----


@pytest.mark.parametrize("flags", [["--check-config"], ["-f", "-l", ""], ["-l", ""]])
def test_a_bad_configuration_gives_file_line_column_and_the_line_itself(lab, flags):
    daemon = lab.daemon(start=False)
    daemon.config.write_text(BAD_CONFIG)
    result = run(*daemon.command(), *flags)
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr.startswith(f"preload: {daemon.config}:3:13: ")
    assert "halflife: soon\n" in result.stderr
    assert not daemon.state.exists()


def test_a_bad_reload_keeps_the_old_configuration_until_it_is_mended(lab):
    daemon = lab.daemon()
    editor, data = lab.program("editor"), lab.file("data")
    daemon.config.write_text(BAD_CONFIG)
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_log("^")
    assert f"the old configuration stays: {daemon.config}:3:13: " in daemon.log()
    assert "halflife: soon\n" in daemon.log()

    result = daemon.run("reload")
    assert result.returncode == 1 and "halflife: soon\n" in result.stderr
    assert f"the last reload failed: {daemon.config}:3:13" in daemon.run("status").stdout
    assert daemon.ctl("status")["cycle_s"] == 0.2
    daemon.watch(editor, "map", data)
    evict(data)
    wait_for(lambda: resident(data) == 1, "the file to come back")

    daemon.configure(model={"cycle": 0.3})
    daemon.ctl("reload")
    status = daemon.ctl("status")
    assert (status["cycle_s"], status["config_problem"]) == (0.3, None)


def test_a_reload_with_one_missing_plugin_changes_no_other(lab):
    daemon = lab.daemon()
    before = daemon.ctl("plugins")
    daemon.configure(fetcher="madvise", predictors=["naive", "crystalball"])
    assert "crystalball" in daemon.run("reload").stderr
    assert daemon.ctl("plugins") == before


def test_autosave_writes_only_after_a_change(lab):
    daemon = lab.daemon(system={"autosave": 1})
    daemon.wait_cycles(7)
    assert not daemon.state.exists()

    daemon.watch(lab.program("editor"))
    wait_for(daemon.state.exists, "an autosave")
    daemon.ctl("save")
    saved = daemon.state.stat().st_mtime_ns
    daemon.wait_cycles(8)
    assert daemon.state.stat().st_mtime_ns == saved


# ---- Time and the service manager ----


@pytest.mark.parametrize(
    "wall_s, boot_s", [(8 * 3600, 8 * 3600), (-400 * 86400, 0)], ids=["suspend", "set back"]
)
def test_a_jump_of_the_clocks_is_not_waiting_time(lab, wall_s, boot_s):
    shift, editor, data = lab.root / "shift", lab.program("editor"), lab.file("data")
    daemon = lab.daemon(start=False)
    daemon.start(env=preloading("clockshift", CLOCK_SHIFT=str(shift), TZ="UTC"))
    daemon.watch(editor, "map", data)
    daemon.wait_cycles(1)
    began = time.monotonic()
    model_s, probability = daemon.ctl("status")["model_time_s"], daemon.app(editor)["probability"]

    shift.write_bytes(struct.pack("qq", wall_s, boot_s))
    evict(data)
    daemon.wait_log("fetched 1.0 MiB")
    assert 0 < daemon.ctl("status")["model_time_s"] - model_s <= time.monotonic() - began
    assert daemon.app(editor)["probability"] == pytest.approx(probability, rel=0.05)
    # The log's own stamp shows that the daemon did see the jump.
    stamp = datetime.datetime.fromisoformat(daemon.log().splitlines()[-1][:19] + "+00:00")
    assert stamp.timestamp() - time.time() == pytest.approx(wall_s, abs=120)


@pytest.mark.skipif(
    "HAVE_SYSTEMD 1" not in (BUILD / "core/build-config.h").read_text(),
    reason="built without libsystemd",
)
def test_the_service_manager_hears_of_readiness_life_reloads_and_the_end(lab):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(lab.root / "notify"))
        manager.settimeout(20)

        def hear(ignoring="WATCHDOG=1"):
            while (word := manager.recv(4096).decode().split()[0]) == ignoring:
                continue
            return word

        environment = {"NOTIFY_SOCKET": manager.getsockname(), "WATCHDOG_USEC": "1000000"}
        # The watchdog must not depend on cycles.
        daemon = lab.daemon(start=False, model={"cycle": 600})
        daemon.start(env=os.environ | environment)
        assert [hear(None) for _ in range(3)] == ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]
        daemon.config.write_text(BAD_CONFIG)
        daemon.process.send_signal(signal.SIGHUP)
        assert [hear(), hear()] == ["RELOADING=1", "READY=1"]
        daemon.stop()
        assert hear() == "STOPPING=1"
