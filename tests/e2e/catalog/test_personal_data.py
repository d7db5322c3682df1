"""An app's own files are learned at once. A person's data, and what rules exclude, are not."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from harness import MIB, NOBODY, needs_root, wait_for
from launches import (ALL, bytes_of, expect_fetched_ahead, launch, saved_state, start,
                      tracing_daemon)
from scenery import script

pytestmark = needs_root
SCANNERS = [pytest.param(ALL, id="all"), pytest.param(["procscan", "fanotify"], id="nobpf")]


def film_in_a_home(lab):
    return lab.file("home/me/Videos/holiday", 8 * MIB), []


def film_of_another_owner(lab):
    film = lab.file("shelf/holiday", 8 * MIB)
    os.chown(film, NOBODY, NOBODY)
    return film, []


def film_that_was_given(lab):
    film = lab.file("shelf/holiday", 8 * MIB)
    return film, [f"--open={film}"]


def large_film_beside_the_player(lab):
    film = lab.apps / "player/holiday"
    with open(film, "wb") as file:
        file.truncate(120 * MIB)
    return film, [film]


FILMS = [film_in_a_home, film_of_another_owner, film_that_was_given, large_film_beside_the_player]


@pytest.mark.parametrize("scanners", SCANNERS)
@pytest.mark.parametrize("make_film", FILMS)
def test_a_film_watched_once_is_neither_fetched_nor_named(lab, scanners, make_film):
    player = lab.program("player/player")
    own = [lab.file(name, 3 * MIB) for name in ("player/skin", "lib/codec", "home/me/.config/db")]
    film, arguments = make_film(lab)
    daemon = tracing_daemon(lab, scanners)
    steps = [step for file in (*own, film) for step in ("read", file)]
    launch(daemon, player, "notice", *steps, arguments=arguments)
    expect_fetched_ahead(daemon, own, [film])
    assert b"holiday" not in saved_state(daemon)


def test_a_tree_that_was_searched_once_is_not_learned(lab):
    grep = Path(shutil.copy("/bin/grep", lab.apps))
    files = [lab.file(f"usr/include/{number % 5}/header-{number}", 1 << 17) for number in range(40)]
    daemon = tracing_daemon(lab)
    subprocess.run([grep, "-r", "needle", lab.apps / "usr/include/"])
    daemon.wait_app(grep, running=False)
    daemon.wait_learned()
    assert not any(bytes_of(daemon, grep, *files))
    assert bytes_of(daemon, grep, grep) > [0]


@pytest.mark.parametrize("scanners", SCANNERS)
def test_a_tree_that_was_given_waits_for_a_second_launch_even_if_no_listing_is_seen(lab, scanners):
    tool, own = lab.program("opt/tool/tool"), lab.file("opt/tool/tables", 3 * MIB)
    plugin = lab.file("usr/tree/plugin.so")
    tree = [lab.file(f"usr/tree/{number % 5}/file-{number}", 1 << 17) for number in range(40)]
    daemon = tracing_daemon(lab, scanners)
    steps = ["notice", "map", plugin, *(step for file in (own, *tree) for step in ("read", file))]
    arguments = [f"{lab.apps}/usr/tree/", tool.parent.parent]
    launch(daemon, tool, *steps, arguments=arguments)
    assert all(bytes_of(daemon, tool, own, plugin)) and not any(bytes_of(daemon, tool, *tree))
    launch(daemon, tool, *steps, arguments=arguments)
    assert all(bytes_of(daemon, tool, *tree))


def test_a_document_that_recurs_is_learned_even_across_a_restart(lab):
    editor, diary = lab.program("usr/bin/editor"), lab.file("home/me/diary", 4 * MIB)
    daemon = tracing_daemon(lab)
    launch(daemon, editor, "read", diary)
    assert bytes_of(daemon, editor, diary) == [0]
    daemon.stop()
    launch(daemon.start(), editor, "read", diary)
    expect_fetched_ahead(daemon, [diary])


def test_a_game_in_a_home_is_learned_at_once(lab):
    game = lab.program("home/me/Games/maze/bin/maze")
    pack = lab.file("home/me/Games/maze/data/pack", 8 * MIB)
    os.chown(pack, NOBODY, NOBODY)
    daemon = tracing_daemon(lab)
    launch(daemon, game, "read", pack)
    assert bytes_of(daemon, game, pack) == [8 * MIB]


def test_a_launch_is_cut_at_maxsize_and_explain_says_so(lab):
    app, files = lab.program("app"), [lab.file(f"part-{number}", 4 * MIB) for number in range(3)]
    daemon = tracing_daemon(lab, ["bpf"], model={"maxsize": "6MiB"})
    launch(daemon, app, *(step for file in files for step in ("read", file)))
    first, second, third = bytes_of(daemon, app, *files)
    assert (first, third) == (4 * MIB, 0) and 0 < second <= 2 * MIB
    assert "model.maxsize" in daemon.run("explain", app).stdout


def test_a_file_that_is_only_seen_opened_is_cut_and_explain_says_so(lab):
    app, pack = lab.program("app"), lab.apps / "pack"
    with open(pack, "wb") as file:
        file.truncate(80 * MIB)
    daemon = tracing_daemon(lab, ["fanotify"], predictors=["onlaunch"])
    launch(daemon, app, "notice", "pread", pack, 0, 1)
    assert "cap of 64" in daemon.run("explain", app).stdout


@pytest.mark.parametrize("scanners", SCANNERS)
@pytest.mark.parametrize("reader", ["itself", "child"])
def test_nothing_of_a_never_app_is_kept_when_another_app_starts_it(lab, scanners, reader):
    terminal, vault, viewer = (lab.program(name) for name in ("terminal", "vault", "viewer"))
    font, secret = lab.file("font"), lab.file("secret")
    predictors = ["markov", "epcm"]
    daemon = tracing_daemon(lab, scanners, apps={"never": ["vault"]}, predictors=predictors)
    steps = ["notice"] + (["spawn", viewer, "notice"] if reader == "child" else [])
    launch(daemon, terminal, "map", font, "spawn", vault, *steps, "read", secret)
    assert bytes_of(daemon, terminal, font) == [MIB]
    assert b"secret" not in saved_state(daemon)


def test_a_file_that_a_shell_opens_for_a_never_app_is_not_kept(lab):
    vault, secret = lab.program("vault"), lab.file("secret")
    app = script(lab, "session", f"#!/bin/bash\n{vault} <{secret}\necho ready; read line\n")
    daemon = tracing_daemon(lab, apps={"never": ["vault"]})
    process = subprocess.Popen([app], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert process.communicate()[0] == b"ready\n"
    daemon.wait_app(app, running=False)
    daemon.wait_learned()
    state = saved_state(daemon)
    assert b"secret" not in state and b"vault" not in state


def test_the_files_of_a_program_that_is_too_small_are_not_saved(lab):
    small, large = lab.program("small"), lab.program("large")
    daemon = tracing_daemon(lab, model={"minsize": 4 * MIB})
    start(lab, small, "read", lab.file("note", 4096))
    start(lab, large, "read", lab.file("data", 8 * MIB))
    daemon.wait_app(large)
    assert b"note" not in saved_state(daemon)


@pytest.mark.parametrize("when", ["reload", "restart"])
@pytest.mark.parametrize("rule", ["never", "exeprefix", "mapprefix"])
def test_a_new_rule_erases_what_it_covers(lab, rule, when):
    wrapper, vault = lab.program("wrapper"), lab.program("private/vault")
    font, secret = lab.file("font"), lab.file("private/secret")
    daemon = tracing_daemon(lab)
    if rule == "exeprefix":
        launch(daemon, vault, "read", secret)
    launch(daemon, wrapper, "map", font,
           *([] if rule == "exeprefix" else ["spawn", vault, "read", secret]))
    assert b"secret" in saved_state(daemon)

    prefixes = [f"!{lab.apps}/private/", f"{lab.apps}/", "!/"]
    if when == "restart":
        prefixes = [str(wrapper), str(font), "!/"]
    change = {"apps": {"never": ["vault"]}} if rule == "never" else {"system": {rule: prefixes}}
    if when == "restart":
        daemon.stop()
    daemon.configure(scanners=ALL, **change)
    daemon.start() if when == "restart" else daemon.ctl("reload")
    wait_for(lambda: b"secret" not in daemon.state.read_bytes(), "the state to be rewritten")
    assert bytes_of(daemon, wrapper, font, secret) == [MIB, 0]
    assert (daemon.app(vault) is None) == (rule != "mapprefix")


def open_letters(lab, daemon):
    """Returns the app and a file of its own. Only the list of recent files names the second."""
    app, library = lab.program("suite/app"), lab.file("suite/engine.so")
    settings = lab.file("home/me/.config/app.conf", 100)
    letters = [lab.file(f"home/me/Documents/{name}", 100) for name in ["letter.odt", "2/To Al.odt"]]
    recent = lab.apps / "home/me/.local/share/RecentDocuments"
    launch(daemon, app, "notice", "map", library, "read", settings, "read", letters[0],
           "read", lab.file(recent / "letter.odt.desktop", 100),
           "read", lab.file(recent / "To%20Al.odt[2].desktop", 100),
           "stat", recent / "letter_0.odt")
    return app, library, settings


def test_forgetting_a_folder_leaves_no_name_of_its_documents_anywhere(lab):
    daemon = tracing_daemon(lab)
    app, library, settings = open_letters(lab, daemon)
    daemon.ctl("forget", lab.apps / "home/me/Documents")
    assert b".odt" not in daemon.state.read_bytes()
    assert {str(library), str(settings)} <= set(daemon.footprint(app))


@pytest.mark.parametrize("when", ["before", "after"])
def test_one_setting_keeps_every_documents_name_out(lab, when):
    daemon = tracing_daemon(lab, model={"documents": when == "after"},
                            predictors=["markov", "epcm"])
    app, library, _ = open_letters(lab, daemon)
    daemon.configure(model={"documents": False}, predictors=["markov", "epcm"])
    daemon.ctl("reload")
    assert b".odt" not in saved_state(daemon) and bytes_of(daemon, app, library) == [MIB]


@pytest.mark.parametrize("rule", ["mapprefix", "documents"])
def test_what_a_lifted_rule_had_kept_out_is_learned_at_the_next_launch(lab, rule):
    app, library = lab.program("suite/app"), lab.file("suite/engine.so")
    data = lab.file("home/me/.cache/app/data", 4 * MIB)
    settings = {"mapprefix": {"system": {"mapprefix": [f"!{data.parent}/", f"{lab.apps}/", "!/"]}},
                "documents": {"model": {"documents": False}}}[rule]
    daemon = tracing_daemon(lab, **settings)
    for _ in range(4):
        launch(daemon, app, "map", library, "read", data)
    assert bytes_of(daemon, app, data) == [0]
    daemon.configure()
    daemon.ctl("reload")
    launch(daemon, app, "map", library, "read", data)
    assert bytes_of(daemon, app, data) == [4 * MIB]
