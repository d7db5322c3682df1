"""always, never, forget, warm and pause: at once, for good, and only on what is one's own."""

import os
import subprocess

import pytest
from harness import MIB, NOBODY, PRELOADCTL, evict, needs_root, resident, wait_for

ANN, BOB = 54001, 54002


def paths(daemon, uid=None):
    return {app["path"] for app in daemon.ctl("apps", uid=uid)}


def restart(daemon):
    daemon.kill()
    daemon.start()


def run_unlearned(daemon, program, *steps, uid=None):
    process = daemon.lab.hold(program, *steps, uid=uid)
    daemon.wait_cycles(3)
    daemon.lab.release(process)
    daemon.wait_learned()


@pytest.mark.parametrize("is_known", [True, False])
def test_always_acts_at_once_and_lasts_until_it_is_undone(lab, is_known):
    app, data = lab.program("app"), lab.file("data", 4 * MIB)
    daemon = lab.daemon(predictors=["onlaunch"], system=lab.unpaced())
    if not is_known:
        assert "once it has been started" in daemon.run("always", app).stdout
    daemon.watch(app, "map", data)
    evict(data)
    if is_known:
        assert "is kept warm" in daemon.run("always", "app").stdout
    wait_for(lambda: resident(data) == 1, "the app to be fetched")

    daemon.ctl("save")
    restart(daemon)
    assert daemon.ctl("explain", app)["always"]
    daemon.ctl("always", app, "--undo")
    restart(daemon)
    evict(data)
    daemon.wait_cycles(3)
    assert resident(data) == 0 and not daemon.ctl("explain", app)["always"]


def test_never_erases_and_lasts_through_restarts_and_updates_until_it_is_undone(lab):
    old, new, data = lab.program("app-1.2/app"), lab.program("app-1.3/app"), lab.file("secret")
    daemon = lab.daemon()
    daemon.watch(old, "map", data)
    daemon.ctl("never", "app")
    assert paths(daemon) == set() and b"secret" not in daemon.state.read_bytes()

    restart(daemon)
    run_unlearned(daemon, new, "map", data)
    assert paths(daemon) == set()
    assert "preloadctl never" in daemon.ctl("explain", old)["reason"]
    assert "learned again" in daemon.run("never", "app", "--undo").stdout
    daemon.watch(new, "map", data)


def test_what_the_configuration_says_cannot_be_undone_by_a_command(lab):
    kept, hidden = lab.program("kept"), lab.program("hidden")
    daemon = lab.daemon(apps={"always": ["kept"], "never": ["hidden"]})
    for words, cause in [(["always", kept, "--undo"], "apps.always names"),
                         (["never", hidden, "--undo"], "apps.never"),
                         (["always", hidden], "apps.never names it"),
                         (["always", "no-such-app"], "no app is called"),
                         (["never", "--all"], "system.doscan")]:
        result = daemon.run(*words)
        assert result.returncode == 1 and cause in result.stderr


def test_forget_takes_a_file_a_deleted_file_and_a_folder(lab):
    app, inner = lab.program("app"), lab.program("folder/tool")
    files = [lab.file(name) for name in ["one", "gone", "folder/a", "folder-2/b"]]
    daemon = lab.daemon()
    daemon.watch(app, *[word for file in files for word in ("map", file)])
    daemon.watch(inner)
    files[1].unlink()
    assert daemon.ctl("forget", files[0])["forgotten_files"] == 1
    assert daemon.ctl("forget", files[1])["forgotten_files"] == 1
    assert "2 files and 1 app" in daemon.run("forget", f"{lab.apps}/folder/").stdout
    assert set(daemon.footprint(app)) == {str(app), str(files[3])}
    assert not any(word in daemon.state.read_bytes() for word in [b"/one", b"/gone", b"/folder/"])
    assert daemon.run("forget", files[0]).returncode == 1


def test_forget_says_that_it_has_deleted_the_state_of_0_6_4(lab):
    app = lab.program("app")
    daemon = lab.daemon()
    daemon.watch(app)
    old = daemon.state.with_name("preload.state.0.6.4")
    old.write_text("PRELOAD\t0.6.4\t1\n")
    assert f"Deleted {old}" in daemon.run("forget", app).stdout and not old.exists()


@pytest.fixture
def two_users(lab):
    """Ann and Bob have both run `shared`, each with a document, and Ann has an app of her own."""
    lab.shared, lab.own = lab.program("suite/shared"), lab.program("own")
    lab.library = lab.file("suite/lib.so")
    lab.documents = {uid: lab.file(f"home/{uid}/letter", 64 << 10) for uid in (ANN, BOB)}
    daemon = lab.daemon(predictors=["onlaunch"], model={"confidence": 0.2}, system=lab.unpaced())
    for uid in (BOB, ANN):
        daemon.watch(lab.shared, "map", lab.library, "map", lab.documents[uid], uid=uid)
    daemon.watch(lab.own, "map", lab.library, uid=ANN)
    return daemon


@needs_root
@pytest.mark.parametrize("words", [["forget", "--all"], ["never", "--all"]])
def test_a_user_erases_what_is_their_own_and_nothing_of_another(lab, two_users, words):
    two_users.ctl(*words, uid=ANN)
    assert paths(two_users, ANN) == set() and paths(two_users) == {str(lab.shared)}
    assert set(two_users.footprint(lab.shared)) == set(
        map(str, [lab.shared, lab.library, lab.documents[BOB]]))
    assert f"home/{ANN}".encode() not in two_users.state.read_bytes()


@needs_root
def test_a_user_cannot_reach_anothers_apps_or_files(lab, two_users):
    before = two_users.footprint(lab.shared), two_users.footprint(lab.own)
    for words in [["forget", lab.own], ["warm", lab.own], ["forget", lab.documents[ANN]],
                  ["always", lab.own]]:
        result = two_users.run(*words, uid=BOB)
        assert result.returncode == 1 and "permission denied" in result.stderr
    two_users.ctl("never", lab.own, uid=BOB)
    two_users.ctl("forget", lab.library, uid=BOB)
    assert (two_users.footprint(lab.shared), two_users.footprint(lab.own)) == before
    two_users.watch(lab.own, uid=ANN)


@needs_root
def test_a_user_who_opts_out_is_not_learned_and_others_still_are(lab, two_users):
    new = lab.program("new")
    two_users.ctl("never", "--all", uid=ANN)
    restart(two_users)
    run_unlearned(two_users, new, uid=ANN)
    assert str(new) not in paths(two_users)
    two_users.watch(new, uid=BOB)
    two_users.ctl("never", "--all", "--undo", uid=ANN)
    two_users.watch(lab.own, uid=ANN)


@needs_root
def test_a_user_warms_with_their_own_rights_and_only_so_often(lab, two_users):
    lab.documents[BOB].chmod(0o600)
    os.chown(lab.documents[BOB], BOB, BOB)
    evict(lab.library, lab.documents[BOB])
    two_users.ctl("warm", "shared", uid=ANN)
    assert (resident(lab.library), resident(lab.documents[BOB])) == (1, 0)

    refusal = wait_for(lambda: two_users.run("warm", "shared", uid=ANN).stderr, "a refusal")
    assert "too many requests; try again in" in refusal
    assert two_users.run("warm", "shared", uid=BOB).returncode == 0


@needs_root
def test_a_user_warms_no_more_than_a_share_of_the_budget(lab, two_users):
    large = lab.file("suite/large.so", 16 * MIB)
    two_users.watch(lab.own, "map", large, uid=ANN)
    two_users.configure(predictors=["onlaunch"], model={"budget": "16M", "confidence": 0.2})
    two_users.ctl("reload")
    two_users.wait_cycles(1)
    evict(large)
    assert "only partly warm" in two_users.run("warm", "own", uid=ANN).stdout
    assert 0.25 < resident(large) <= 0.5


@needs_root
def test_warm_says_so_when_most_of_an_app_cannot_be_read(lab):
    app, data = lab.program("app"), lab.file("data", 4 * MIB)
    daemon = lab.daemon()
    daemon.watch(app, "map", data, uid=NOBODY)
    assert "is warm" in daemon.run("warm", app).stdout
    data.chmod(0o600)
    assert "Another 4.0 MiB is missing, cannot be read" in daemon.run("warm", app).stdout


def test_a_pause_with_a_time_ends_by_itself_and_one_without_does_not(lab):
    daemon = lab.daemon()
    assert "paused for 30 min" in daemon.run("pause", "30min").stdout
    assert daemon.ctl("pause", "0.5")["seconds"] == 0.5
    wait_for(lambda: not daemon.ask("status")["paused"], "the pause to end")
    daemon.ctl("pause", "300ms")
    daemon.ctl("pause")
    end_s = daemon.ask("status")["uptime_s"] + 0.3
    wait_for(lambda: daemon.ask("status")["uptime_s"] > end_s, "the first pause's time to pass")
    daemon.wait_cycles(1)
    assert daemon.ask("status")["paused"]
    for bad in ["soon", "0", "5x", "31d"]:
        result = daemon.run("pause", bad)
        assert result.returncode == 2 and "a time such as" in result.stderr


def test_resume_ends_the_hold_of_a_measure_that_was_killed(lab):
    daemon = lab.daemon()
    daemon.ask("begin-trial")
    assert "measure" in daemon.ask("status")["holding"]
    daemon.ctl("resume")
    assert daemon.ask("status")["holding"] is None


def test_each_command_has_its_own_help():
    def help_of(*words):
        return subprocess.check_output([PRELOADCTL, *words, "--help"], text=True)

    listed = help_of().partition("Commands:\n")[2].partition("\n\n")[0]
    for command in [line.split()[0] for line in listed.splitlines()]:
        assert command in help_of(command).split("\n\n")[0]
        assert ("Commands:" in help_of(command)) == (command == "profile")
    assert "--undo" in help_of("never") and "--undo" not in help_of("status")
