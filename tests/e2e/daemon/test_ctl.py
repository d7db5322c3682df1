"""preloadctl's commands, as tables and as JSON."""

import os
import pty
import re
import shutil
import subprocess

import pytest

from harness import MIB, NOBODY, PRELOADCTL, evict, needs_root, pinned, resident, wait_for

COMMANDS = "status apps explain measure doctor plugins compare metrics warm pause resume save "
COMMANDS += "reload forget replay"


@pytest.fixture
def trained(lab):
    """A paused daemon that has seen one launch of an editor, which maps 4 MiB."""
    daemon = lab.daemon()
    daemon.ctl("pause")
    editor, data = lab.program("editor"), lab.file("my data", 4 * MIB)
    daemon.watch(editor, "map", data)
    daemon.wait_cycles(1)
    return daemon, editor, data


def words(text):
    return [line.split() for line in text.splitlines()]


# ---- With no daemon ----


@pytest.mark.parametrize("form", ["--help", "-h", "help"])
def test_help_lists_the_commands_with_examples_and_exit_codes(lab, form):
    result = lab.daemon(start=False).run(*form.split())
    assert result.returncode == 0
    for command in COMMANDS.split():
        assert f"\n  {command} " in result.stdout
    assert "Examples:" in result.stdout and "Exit status:" in result.stdout


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ([], "no command given"),
        (["stats"], "unknown command: stats"),
        (["status", "now"], "usage: preloadctl status [--verbose]\n"),
        (["status", "--all"], "usage: preloadctl status [--verbose]\n"),
        (["status", "--runs", "2"], "usage: preloadctl status [--verbose]\n"),
        (["status", "--yaml"], "--yaml"),
        (["warm"], "usage: preloadctl warm APP"),
        (["explain", ""], "usage: preloadctl explain APP"),
        (["forget", "--all", "editor"], "usage: preloadctl forget APP|PATH|--all"),
        (["measure"], "usage: preloadctl measure"),
        (["measure", "--runs", "0", "true"], "--runs must be a whole number from 1"),
        (["measure", "--settle", "-5", "true"], "--settle must be a whole number from 1"),
    ],
)
def test_bad_usage_exits_with_2_and_its_cause(lab, arguments, cause):
    result = lab.daemon(start=False).run(*arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert cause in result.stderr


@pytest.mark.parametrize("command", ["status", "apps --json", "warm editor", "measure true"])
def test_with_no_daemon_it_exits_with_3_and_names_the_socket(lab, command):
    daemon = lab.daemon(start=False)
    result = daemon.run(*command.split())
    assert (result.returncode, result.stdout) == (3, "")
    assert str(daemon.socket) in result.stderr and "is preload running?" in result.stderr


# ---- Looking ----


def test_a_new_daemon_has_an_answer_for_everything(lab):
    daemon = lab.daemon()
    assert daemon.ctl("apps") == []
    assert daemon.run("apps").stdout == "No apps are known yet.\n"
    for command in ["status", "plugins", "compare", "metrics", "save", "reload", "pause", "resume"]:
        result = daemon.run(command)
        assert (result.returncode, result.stderr) == (0, "")
        assert result.stdout.strip() and not re.search(r"\(null\)|\bnan\b|\binf\b", result.stdout)
        assert daemon.ctl(command)


def test_status_fits_one_screen_and_shows_how_the_budget_was_reached(lab):
    daemon = lab.daemon(
        uid=NOBODY if os.geteuid() == 0 else None,
        model={"memtotal": 1, "memfree": 0, "memcached": 0},
    )
    text, status = daemon.run("status", "--verbose").stdout, daemon.ctl("status")
    assert len(text.splitlines()) <= 23 and "max(0" not in daemon.run("status").stdout
    assert all(len(line) <= 80 for line in text.splitlines() if "unavailable" not in line)
    assert re.search(r"Plugins +procscan, markov, .*readahead\n +fanotify is unavailable: \w", text)
    assert re.search(r"max\(0, 1% of .* total \+ 0% of .* free\)", text) and "estimate" in text
    budget = status["budget"]
    assert budget["formula_bytes"] == pytest.approx(budget["machine"]["total_bytes"] / 100, abs=1)
    assert (status["pid"], status["sees_execs"]) == (daemon.process.pid, False)


def test_apps_are_listed_likeliest_first_with_their_fixed_fields(trained, lab):
    daemon, editor, data = trained
    viewer, shell = lab.program("viewer"), lab.program("shell")
    for _ in range(2):
        daemon.watch(viewer)
    lab.hold(shell)
    daemon.wait_app(shell, running=True)
    daemon.wait_cycles(1)

    apps = daemon.ctl("apps")
    assert [(app["path"], app["starts"], app["running"]) for app in apps] == [
        (str(viewer), 2, False), (str(editor), 1, False), (str(shell), 1, True)
    ]
    assert 4 * MIB < apps[1]["bytes"] < 4.1 * MIB and 0 < apps[1]["probability"] < 1
    table = words(daemon.run("apps").stdout)
    assert table[0] == ["PROBABILITY", "STARTS", "SIZE", "APP"]
    assert re.fullmatch(r"<?[0-9.]+%", table[2][0])
    assert table[2][1:] == ["1", "4.0", "MiB", str(editor)] and table[3][0] == "running"


def test_plugins_gives_each_ones_role_state_and_options(lab):
    """With the one scanner that works on every machine."""
    daemon = lab.daemon(scanners=["procscan"])
    expected = [
        ["procscan", "scanner", "active"],
        ["markov", "predictor", "active"],
        ["onlaunch", "predictor", "active"],
        ["naive", "shadow", "active"],
        ["mapping", "holder", "active"],
        ["readahead", "fetcher", "active"],
    ]
    plugins = daemon.ctl("plugins")
    assert [[entry["label"], entry["role"], entry["state"]] for entry in plugins] == expected
    assert plugins[1]["options"]["estimator"] == "exposure"
    assert [row[:3] for row in words(daemon.run("plugins").stdout)[1:]] == expected


def test_explain_gives_probabilities_reasons_footprint_and_residency(trained):
    daemon, editor, data = trained
    app = daemon.ctl("explain", "editor", "--files")
    assert app["tracked"] and app["resident_bytes"] > 3 * MIB
    assert {file["path"] for file in app["files"]} == {str(editor), str(data)}
    assert [(name, entry["shadow"]) for name, entry in app["predictors"].items()] == [
        ("markov", False), ("onlaunch", False), ("naive", True)
    ]
    for name in "markov", "naive":
        assert app["predictors"][name]["probability"] and app["predictors"][name]["reasons"]

    evict(data)
    assert daemon.ctl("explain", editor)["resident_bytes"] < 0.1 * MIB
    text = daemon.run("explain", editor, "--files").stdout
    assert "4.0 MiB in 2 files" in text and "of 1 launch\n" in text and str(data) in text
    assert resident(data) == 0


def test_an_app_is_found_by_name_link_relative_path_or_the_path(trained, lab, monkeypatch):
    daemon, editor, _ = trained
    (lab.root / "bin").mkdir()
    (lab.root / "bin/edit").symlink_to(editor)
    monkeypatch.setenv("PATH", str(lab.root / "bin"))
    monkeypatch.chdir(lab.root)
    for name in ["editor", "edit", "bin/edit", "apps/editor"]:
        assert daemon.ctl("explain", name)["path"] == str(editor)

    daemon.watch(lab.program("other/editor"))
    result = daemon.run("explain", "editor")
    assert result.returncode == 1 and str(editor) in result.stderr and "other/" in result.stderr


def test_explain_says_why_a_program_is_not_tracked(lab):
    daemon = lab.daemon(model={"minsize": "2MiB"})
    small = lab.program("small")
    polling = lab.daemon(name="polling", scanners=["procscan"])
    assert "it must be running at one of the scans" in polling.ctl("explain", small)["reason"]
    process = lab.hold(small)
    daemon.wait_cycles(2)
    lab.release(process)
    daemon.wait_learned()
    for name, reason in [
        (small, "model.minsize is 2.0 MiB"),
        ("/bin/sh", "system.exeprefix leaves it out"),
        (PRELOADCTL, "it is part of preload"),
        ("no-such-program", "no app has that name"),
    ]:
        assert daemon.ctl("explain", name)["tracked"] is False
        assert re.search(f"is not tracked: .*{reason}", daemon.run("explain", name).stdout)


def test_explain_says_when_mapprefix_leaves_an_apps_files_out(lab):
    daemon = lab.daemon(system={"mapprefix": ["!/"]})
    editor = lab.program("editor")
    daemon.watch(editor)
    assert "system.mapprefix leaves out its own file" in daemon.run("explain", editor).stdout


def parse_metrics(text):
    return {row[0]: float(row[1]) for row in words(text) if row[0] != "#"}


def test_metrics_agree_with_status_and_name_no_app(trained):
    daemon, editor, data = trained
    evict(data)
    daemon.ctl("warm", editor)
    text = daemon.run("metrics").stdout
    metrics = parse_metrics(text)
    assert metrics["preload_apps"] == metrics['preload_launches_total{outcome="missed"}'] == 1
    assert 4 * MIB <= metrics["preload_waiting_bytes"] < 4.1 * MIB
    assert metrics["preload_fetched_bytes_total"] == daemon.ctl("status")["fetch"]["fetched_bytes"]
    assert (metrics["preload_holding"], metrics["preload_config_problem"]) == (1, 0)
    assert metrics['preload_plugin_active{label="naive",plugin="naive",role="shadow"}'] == 1
    assert "editor" not in text


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_promtool_accepts_the_metrics(lab):
    text = lab.daemon().run("metrics").stdout
    assert parse_metrics(text)
    subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True, timeout=60)


# ---- Acting ----


def test_warm_returns_when_the_app_is_in_memory_even_while_paused(trained):
    daemon, editor, data = trained
    evict(data)
    reply = daemon.ctl("warm", "editor")
    assert resident(data) > 0.9
    assert (reply["path"], reply["files"]) == (str(editor), 2) and reply["fetched_bytes"] >= 4 * MIB
    with pinned(editor), pinned(data):
        assert daemon.run("warm", "editor").stdout.endswith("2 files, for which 0 B was read.\n")


@pytest.mark.parametrize("command", ["warm", "forget"])
def test_acting_on_an_unknown_app_fails(lab, command):
    result = lab.daemon().run(command, "no-such-program", "--json")
    assert (result.returncode, result.stdout) == (1, "")
    assert "no-such-program is not a known app" in result.stderr


def test_forget_erases_one_app_or_all_from_memory_and_disk(trained, lab):
    daemon, editor, _ = trained
    daemon.watch(lab.program("viewer"))
    assert daemon.ctl("save") == {"saved": str(daemon.state)}
    assert "editor" in daemon.state.read_text()

    assert daemon.run("forget", "editor").stdout == f"Forgot {editor}.\n"
    assert daemon.app(editor) is None and not re.search("editor|data", daemon.state.read_text())
    assert daemon.run("forget", "--all").stdout == "Forgot everything, 1 app in all.\n"
    assert daemon.ctl("apps") == [] and "viewer" not in daemon.state.read_text()


@needs_root
def test_another_user_may_look_but_not_act(lab):
    daemon = lab.daemon()
    assert daemon.ctl("status", uid=NOBODY)["pid"] == daemon.process.pid
    for command in ["pause", "reload", "save", "always true", "measure true"]:
        result = daemon.run(*command.split(), uid=NOBODY)
        assert result.returncode == 1 and "permission denied" in result.stderr


# ---- Output ----


def on_terminal(daemon, command, **environment):
    master, slave = pty.openpty()
    with open(master, "rb", buffering=0) as terminal:
        with open(slave, "wb") as output:
            environment = {**os.environ, "TERM": "xterm", **environment}
            daemon.spawn(command, stdout=output, env=environment).wait(60)
            output.write(b"\0")
        text = bytearray()
        wait_for(lambda: text.extend(terminal.read(65536)) or text.endswith(b"\0"), "its output")
    return text


@pytest.mark.parametrize("command", ["status", "plugins", "doctor"])
def test_colour_is_only_for_a_terminal_that_wants_it(lab, command):
    daemon = lab.daemon()
    assert b"\033[" in on_terminal(daemon, command)
    assert b"\033[" in on_terminal(daemon, command, NO_COLOR="")
    assert b"\033" not in on_terminal(daemon, command, NO_COLOR="1")
    assert b"\033" not in on_terminal(daemon, command, TERM="dumb")
    assert "\033" not in daemon.run(command).stdout


@pytest.mark.parametrize("command", ["metrics", "doctor"])
def test_output_that_cannot_be_written_is_a_failure(lab, command):
    with open("/dev/full", "wb") as full:
        process = lab.daemon().spawn(command, stdout=full, stderr=subprocess.PIPE)
    assert b"No space left" in process.communicate(timeout=60)[1] and process.returncode == 1
