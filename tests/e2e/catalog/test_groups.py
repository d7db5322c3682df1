"""An app is what a person started: it has a name, and no launcher has a part in it."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
import statefile
from desktop import add_entry, joining, own_units, start_through
from harness import MIB, evict, needs_root, resident, wait_for
from launches import bytes_of, environment, launch, saved_state, start, tracing_daemon
from scenery import script

pytestmark = needs_root
ANN, BOB = 54001, 54002


@pytest.fixture
def units(lab):
    with own_units(lab) as made:
        yield made


@pytest.fixture(autouse=True)
def menu(lab, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(lab.root / "share"))
    monkeypatch.setenv("LC_ALL", "C")


def shown(daemon, *words, uid=None):
    """The last column of `apps`."""
    lines = daemon.run("apps", *words, uid=uid).stdout.partition("\n\n")[0].splitlines()
    return sorted(line[lines[0].index("APP"):] for line in lines[1:])


def groups(daemon):
    found = {}
    for row in daemon.ask("apps"):
        found.setdefault((row["group"], row["name"]), set()).add(Path(row["path"]).name)
    return {name: programs for (_, name), programs in found.items()}


class Browser:
    """A script that becomes a program, which starts a helper."""

    def __init__(self, lab):
        self.program, self.helper = lab.program("browser/fox-bin"), lab.program("tools/probe")
        self.library, self.data = lab.file("browser/engine.so", 8 * MIB), lab.file("tools/gl.so")
        self.wrapper = script(lab, "fox", f"#!/bin/sh\nexec {self.program}\n")
        self.steps = ["notice", "map", self.library, "spawn", self.helper, "map", self.data]

    def launch(self, daemon, **how):
        launch(daemon, self.wrapper, *self.steps, last=self.helper, **how)


# ---- Names ----


@pytest.mark.parametrize("started", ["wrapper", "program"])
def test_a_wrapper_its_program_and_its_helper_are_one_app_of_the_menu(lab, started):
    fox = Browser(lab)
    add_entry(lab, "fox", "Fox Browser", f"env A=1 {getattr(fox, started)} %u")
    daemon = tracing_daemon(lab)
    fox.launch(daemon)
    assert groups(daemon) == {"Fox Browser": {"fox", "fox-bin", "probe"}}
    daemon.stop()
    daemon.start()
    assert shown(daemon) == ["Fox Browser"]
    assert f"  {fox.helper}" in shown(daemon, "--verbose")
    for typed in ["Fox Browser", "fox browser", "Fox"]:
        assert daemon.run("explain", typed).stdout.startswith("Fox Browser\n")


def test_entries_of_one_program_give_it_their_shared_words_and_it_answers_to_each(lab, monkeypatch):
    office, other = lab.program("soffice"), lab.program("notes")
    (lab.apps / "office").symlink_to("soffice")
    monkeypatch.setenv("PATH", f"{lab.apps}:/usr/bin:/bin")
    monkeypatch.setenv("LC_ALL", "de_DE.UTF-8")
    add_entry(lab, "writer", "Office Writer", "office --writer %U")
    add_entry(lab, "calc", "Office Calc", "office --calc %U", "Name[de]=Office Tabellen")
    add_entry(lab, "hidden", "Notes Helper", other, "NoDisplay=true")
    add_entry(lab, "manual", "The Manual", f"{other} manual.txt")
    daemon = tracing_daemon(lab)
    launch(daemon, office)
    launch(daemon, other)
    assert shown(daemon) == [str(other), "Office"]
    for typed in ["Office", "Office Writer", "Office Calc", "Office Tabellen"]:
        assert daemon.ctl("explain", typed)["path"] == str(office)


def test_an_entry_that_was_saved_on_windows_names_its_app_too(lab):
    app = lab.program("my app")
    add_entry(lab, "app", " Café ", f'"{app}" %F', "# A comment", "")
    entry = lab.root / "share/applications/app.desktop"
    entry.write_bytes(entry.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    daemon = tracing_daemon(lab)
    launch(daemon, app)
    assert list(groups(daemon)) == ["Café"]


def test_a_unit_names_an_app_whose_command_cannot_be_followed(lab, units):
    game = lab.program("game")
    add_entry(lab, "org.my-game", "My Game", 'sh -c "cd games && ./game"')
    add_entry(lab, "org", "Another", 'sh -c "true"')
    daemon = tracing_daemon(lab)
    launch(daemon, game, **joining(units.scope("org.my-game")))
    assert shown(daemon) == ["My Game"]


@pytest.mark.parametrize("top, entries", [
    ("snap/{}/41", "meta/gui"),
    ("flatpak/app/org.{}/x86_64/stable/0a1b2c3d4e", "export/share/applications")])
def test_each_package_is_an_app_and_the_tool_that_starts_them_is_none_of_them(lab, top, entries):
    tool = lab.program("run-package")
    daemon = tracing_daemon(lab)
    for name in ["Paint", "Sing"]:
        folder = lab.apps / top.format(name.lower())
        program, library = lab.program(folder / "files/app"), lab.file(folder / "lib.so", 4 * MIB)
        (folder / entries).mkdir(parents=True)
        (folder / entries / "a.desktop").write_text(f"[Desktop Entry]\nName={name}\nExec=x\n")
        launch(daemon, tool, "notice", "exec", program, "map", library, last=program)
        assert bytes_of(daemon, tool, library) == [0]
    assert shown(daemon) == [str(tool), "Paint", "Sing"]


def test_a_name_from_one_users_menu_is_shown_to_no_other_and_goes_when_they_forget(lab):
    app = lab.program("app")
    daemon = tracing_daemon(lab)
    launch(daemon, app, uid=BOB)
    add_entry(lab, "app", "Ann's Diary", app)
    launch(daemon, app, uid=ANN)
    assert (shown(daemon, uid=ANN), shown(daemon, uid=BOB)) == (["Ann's Diary"], [str(app)])
    assert not daemon.ctl("explain", "Ann's Diary", uid=BOB)["tracked"]
    daemon.ctl("forget", "--all", uid=ANN)
    assert b"Diary" not in daemon.state.read_bytes()


# ---- Launchers ----


@pytest.mark.parametrize("sign", ["scope", "late scope", "menu"])
def test_a_launcher_has_no_part_in_the_app_that_it_starts_every_time(lab, units, sign):
    runner, icons = lab.program("runner"), lab.file("icons")
    app, library = lab.program("game/app"), lab.file("game/lib.so", 8 * MIB)
    if sign == "menu":
        add_entry(lab, "game", "Game", app)
    daemon = tracing_daemon(lab)
    for _ in range(2):
        start_through(daemon, runner, icons, app, "map", library, is_late=sign == "late scope",
                      scope=None if sign == "menu" else units.scope("game"))
        assert bytes_of(daemon, runner, icons, app, library) == [MIB, 0, 0]
        assert bytes_of(daemon, app, library) == [8 * MIB]
    assert sorted(groups(daemon).values(), key=min) == [{"app"}, {"runner"}]


@pytest.mark.parametrize("line", ["(cd /; {}; true)", "{} | cat", "f() {{ {}; }}; f | cat"])
def test_a_shell_has_no_part_in_a_command_however_it_is_typed(lab, line):
    shell = Path(shutil.copy("/bin/bash", lab.apps / "bash"))
    app, lists = lab.program("apt"), lab.file("lib/lists", 8 * MIB)
    daemon = tracing_daemon(lab)
    typed = "set -m\n" + line.format(f"{app} read {lists} sleep 300") + "\nexit\n"
    subprocess.run([shell, "--norc"], input=typed, text=True, start_new_session=True)
    daemon.wait_app(app, running=False)
    daemon.wait_learned()
    assert bytes_of(daemon, shell, lists) == [0]
    assert groups(daemon) == {"bash": {"bash"}, "apt": {"apt"}}


def test_a_launcher_has_no_part_in_a_unit_whose_program_is_not_learned(lab, units):
    runner, icons = lab.program("runner"), lab.file("icons")
    fetcher, library = lab.program("preload-boot"), lab.file("lib.so", 8 * MIB)
    daemon = tracing_daemon(lab)
    start_through(daemon, runner, icons, fetcher, "sleep", 1000, "read", library,
                  scope=units.make("system.slice/fetcher.service"))
    assert bytes_of(daemon, runner, icons, library) == [MIB, 0]


@pytest.mark.parametrize("is_moved_late", [False, True])
def test_an_app_that_a_small_program_starts_keeps_its_helpers(lab, units, monkeypatch,
                                                              is_moved_late):
    fox = Browser(lab)
    starter = script(lab, "starter", '#!/bin/sh\nACTOR_STEPS=$APP_STEPS exec "$@"\n')
    daemon, scope = tracing_daemon(lab, model={"minsize": "512K"}), units.scope("fox")
    for _ in range(4):
        subprocess.run([starter], check=True)
        daemon.wait_cycles(1)
        daemon.wait_learned()
    steps = ["map", fox.library, "notice", "spawn", fox.helper, "map", fox.data, "wait"]
    monkeypatch.setenv("APP_STEPS", environment(*steps)["ACTOR_STEPS"])
    command, how = [starter, fox.program], joining(scope)
    if is_moved_late:
        command, how = [lab.program("shell")], {"env": environment("spawn", *command)}
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **how)
    lab.processes.append(process)
    assert process.stdout.readline() == b"notice\n"
    daemon.wait_app(fox.program, running=True)
    if is_moved_late:
        scope.write_text(Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text())
    os.write(process.stdin.fileno(), b"\n")
    daemon.wait_app(fox.helper, running=True)
    lab.release(process)
    daemon.wait_app(fox.program, running=False)
    daemon.wait_learned()
    assert groups(daemon)["fox-bin"] == {"fox-bin", "probe"}


def test_a_helper_that_has_lost_its_parent_is_part_of_the_app_in_whose_scope_it_runs(lab, units):
    app, helper, scope = lab.program("app"), lab.program("helper"), units.scope("app")
    daemon = tracing_daemon(lab)
    start(lab, app, **joining(scope))
    daemon.wait_app(app, running=True)
    daemon.wait_cycles(1)
    start(lab, helper, **joining(scope))
    daemon.wait_app(helper, running=True)
    for process in lab.processes:
        lab.release(process)
    daemon.wait_learned()
    assert groups(daemon) == {"app": {"app", "helper"}}


def test_the_saving_goes_to_the_app_that_was_waited_for_and_counts_one_launch(lab, units):
    fox, runner, icons = Browser(lab), lab.program("runner"), lab.file("icons")
    add_entry(lab, "fox", "Fox", fox.wrapper)
    daemon = tracing_daemon(lab)
    for day in range(2):
        start_through(daemon, runner, icons, fox.wrapper, *fox.steps, scope=units.scope("fox"))
        if day == 0:
            before = {row["path"]: row["launches"] for row in daemon.ask("history")["apps"]}
            evict(fox.library, fox.data)
            wait_for(lambda: resident(fox.library) == resident(fox.data) == 1, "the fetch")
            daemon.wait_fetches()
    rows = daemon.ask("history")["apps"]
    avoided = {name: sum(row["avoided_bytes"] for row in rows if row["name"] == name)
               for name in ["Fox", "runner"]}
    assert avoided["Fox"] >= 9 * MIB and avoided["runner"] < MIB
    assert sum(row["launches"] - before.get(row["path"], 0) for row in rows) == 2
    assert any(line.endswith(" Fox") and "9." in line
               for line in daemon.run("report").stdout.splitlines())


def test_a_program_that_only_looks_up_a_running_one_is_no_handover(lab):
    game, level = lab.program("game"), lab.file("level", 2 * MIB)
    manager, toolkit = lab.program("manager"), lab.file("toolkit.so", 8 * MIB)
    daemon = tracing_daemon(lab, model={"window": 1})
    start(lab, manager, "map", toolkit)
    daemon.wait_app(manager, running=True)
    daemon.wait_learned()
    for _ in range(3):
        launch(daemon, game, "notice", "stat", manager, "map", toolkit, "read", level)
    footprint = daemon.ctl("explain", game)["footprint"]
    assert footprint["launches"] == 3 and "handover_bytes" not in footprint


def test_a_login_is_one_row_and_an_app_that_its_bus_starts_is_not_part_of_it(lab, units):
    session, panel, bus = (lab.program(name) for name in ["session", "panel", "bus"])
    editor, library = lab.program("editor"), lab.file("editor.so", 4 * MIB)
    add_entry(lab, "editor", "Editor", f"{editor} %U")
    daemon = tracing_daemon(lab)
    launch(daemon, session, **joining(units.make("session-3.scope")))
    launch(daemon, panel, **joining(units.service("panel")))
    start_through(daemon, bus, lab.file("bus.conf"), editor, "map", library,
                  **joining(units.service("dbus")))
    assert groups(daemon) == {"Login": {"session", "panel", "bus"}, "Editor": {"editor"}}
    assert shown(daemon) == ["Editor", "Login"]
    daemon.ctl("forget", panel)
    assert groups(daemon)["Login"] == {"session", "bus"}
    daemon.ctl("never", "Login")
    assert shown(daemon) == ["Editor"]


def test_a_service_that_a_login_runs_too_is_part_of_that_until_a_person_starts_it(lab, units):
    bus, system = lab.program("bus"), units.make("system.slice/bus.service")
    daemon = tracing_daemon(lab)
    for unit, name in [(system, "bus"), (units.service("bus"), "Login"), (system, "Login"),
                       (units.scope("bus"), "bus"), (system, "bus"), (units.service("bus"), "bus")]:
        launch(daemon, bus, start_new_session=True, **joining(unit))
        assert list(groups(daemon)) == [name]


def test_a_launcher_of_an_older_state_sheds_what_it_had_taken_in(lab, units):
    runner, icons = lab.program("runner"), lab.file("icons")
    app, library = lab.program("app"), lab.file("lib.so", 8 * MIB)
    daemon = statefile.knowing(lab, {runner: [runner, icons, app, library], app: [app, library]},
                               scanners=["procscan", "fanotify", "bpf"])
    daemon.require("bpf")
    assert bytes_of(daemon, runner, library) == [8 * MIB]
    daemon.stop()
    daemon.start()
    daemon.wait_cycles(2)
    launch(daemon, runner, "map", icons)
    assert bytes_of(daemon, runner, icons, library) == [MIB, 0]
    assert bytes_of(daemon, app, library) == [8 * MIB]


# ---- Wishes ----


def run_refused(daemon, program, *steps, **how):
    process = start(daemon.lab, program, *steps, **how)
    daemon.wait_cycles(2)
    daemon.lab.release(process)
    daemon.wait_learned()


@pytest.mark.parametrize("uid", [None, ANN])
@pytest.mark.parametrize("typed", ["Fox Browser", "fox", "fox-bin"])
def test_never_covers_the_whole_app_by_any_of_its_names(lab, typed, uid):
    fox = Browser(lab)
    add_entry(lab, "fox", "Fox Browser", fox.wrapper)
    daemon = tracing_daemon(lab)
    fox.launch(daemon, uid=uid)
    assert daemon.run("never", typed, uid=uid).stdout.startswith("Fox Browser is forgotten")
    daemon.stop()
    daemon.start()
    for first in [fox.wrapper, fox.program]:
        run_refused(daemon, first, *fox.steps, uid=uid)
    assert daemon.ask("apps") == [] and b".so" not in saved_state(daemon)

    launch(daemon, fox.helper, uid=uid)
    daemon.ctl("never", "fox browser", "--undo", uid=uid)
    fox.launch(daemon, uid=uid)
    assert groups(daemon) == {"Fox Browser": {"fox", "fox-bin"}, "probe": {"probe"}}


def test_never_takes_the_apps_settings_from_a_launcher_that_has_read_them(lab):
    fox, runner = lab.program("fox-esr"), lab.program("runner")
    places, theme = lab.file("home/me/.vendor/fox/places.db"), lab.file("home/me/.config/theme")
    daemon = tracing_daemon(lab)
    for program in (fox, runner):
        launch(daemon, program, "read", places, "read", theme)
    daemon.ctl("never", "fox-esr")
    assert bytes_of(daemon, runner, places, theme) == [0, MIB]


@pytest.mark.parametrize("name", ["preload-boot", "preload-run"])
def test_our_own_fetchers_are_no_apps(lab, name):
    daemon = tracing_daemon(lab)
    run_refused(daemon, lab.program(name), "read", lab.file("lib.so"))
    assert daemon.ask("apps") == []


def test_never_on_a_script_that_has_not_run_yet_covers_what_it_becomes(lab):
    fox = Browser(lab)
    daemon = tracing_daemon(lab)
    daemon.ctl("never", fox.wrapper)
    run_refused(daemon, fox.wrapper, "notice", "map", fox.library)
    assert b"engine.so" not in saved_state(daemon)


def test_never_on_one_game_takes_its_files_from_the_engine_and_spares_the_other(lab):
    engine = lab.program("engine")
    levels = {name: lab.file(f"{name}.pak", 4 * MIB) for name in ("doom", "quake")}
    daemon = tracing_daemon(lab)
    for name, level in levels.items():
        launch(daemon, script(lab, name, f"#!/bin/sh\nexec {engine}\n"), "notice", "read", level,
               last=engine)
    daemon.ctl("never", "doom")
    assert b"doom.pak" not in daemon.state.read_bytes()
    launch(daemon, lab.apps / "quake", "notice", "read", levels["quake"], last=engine)
    assert bytes_of(daemon, lab.apps / "quake", levels["quake"]) == [4 * MIB]


def test_a_user_keeps_their_own_apps_warm_within_their_share(lab):
    apps = {name: (lab.program(name), lab.file(f"{name}.so", 6 * MIB)) for name in ["one", "two"]}
    daemon = tracing_daemon(lab, predictors=["onlaunch"], model={"budget": "16M"})
    for program, library in apps.values():
        launch(daemon, program, "map", library, uid=ANN)
    launch(daemon, lab.program("bobs"), uid=BOB)
    evict(*(library for _, library in apps.values()))
    daemon.ctl("always", "one", uid=ANN)
    assert "your share of the budget is 8.0 MiB" in daemon.run("always", "two", uid=ANN).stderr
    daemon.stop()
    daemon.start()
    wait_for(lambda: resident(apps["one"][1]) == 1, "the app to be fetched")
    assert resident(apps["two"][1]) == 0 and daemon.ctl("explain", "one", uid=ANN)["always"]
    daemon.ctl("always", "one", "--undo", uid=ANN)
    assert not daemon.ctl("explain", "one")["always"]
