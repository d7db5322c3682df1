"""Profiles help the daemon with an app's first launch, and yield to what it then learns."""

import os
import shutil

import pytest
from harness import MIB, NOBODY, evict, needs_root, resident, wait_for
from launches import ALL, bytes_of, launch, start, tracing_daemon
from profiles import entries, record, shown, write_profile


@pytest.fixture
def folders(lab):
    made = [lab.root / "share", lab.root / "etc"]
    for folder in made:
        folder.mkdir()
    return made


def daemon_with(lab, folders, scanners=None, **settings):
    system = {"profiles": list(map(str, folders)), **lab.unpaced()}
    if not scanners:
        return lab.daemon(system=system, **settings)
    return tracing_daemon(lab, scanners, system=system, **settings)


def wait_listed(daemon, count):
    wait_for(lambda: daemon.ask("check")["profiles"] == count, f"{count} profiles to be listed")


@needs_root
@pytest.mark.parametrize("scanners", [ALL, ["procscan", "fanotify"]], ids="+".join)
@pytest.mark.parametrize("way", ["installed", "imported"])
def test_the_first_launch_ever_is_fetched_at_exec_and_not_before(lab, folders, way, scanners):
    app, data = lab.program("app"), lab.file("data", 8 * MIB)
    profile = record(lab, app, "read", data)
    if way == "installed":
        shutil.copy(profile, folders[0] / "any name.profile")
    daemon = daemon_with(lab, folders, scanners, model={"minsize": "2M"})
    if way == "imported":
        assert daemon.ctl("profile", "import", profile)["apps"][0]["imported"]
        daemon.stop()
        daemon.start()
    evict(data)
    daemon.wait_cycles(3)
    assert resident(data) == 0
    assert (daemon.app(app) is None) == (way == "installed")

    start(lab, app)
    wait_for(lambda: resident(data) == 1, "the profile's file to be fetched")


@pytest.mark.parametrize("way", ["marked", "added later", "always", "imported"])
def test_a_profile_can_be_fetched_ahead(lab, folders, way):
    app, data = lab.program("app"), lab.file("data", 4 * MIB)
    evict(data)
    if way in ("marked", "always"):
        write_profile(folders[1] / "app.profile", app, [data], ahead=way == "marked")
    daemon = daemon_with(lab, folders, apps={"always": ["app"] if way == "always" else []})
    if way == "added later":
        write_profile(folders[0] / "app.profile", app, [data], ahead=True)
    if way == "imported":
        daemon.ctl("profile", "import", "--ahead", write_profile(lab.root / "p", app, [data]))
    wait_for(lambda: resident(data) == 1, "the profile's file to be fetched")
    assert daemon.app(app)["starts"] == 0
    assert daemon.run("explain", app).returncode == daemon.run("compare").returncode == 0


@needs_root
def test_one_launch_here_outweighs_a_profile_and_no_import_undoes_that(lab, folders):
    app, theirs, ours = lab.program("app"), lab.file("theirs"), lab.file("ours")
    profile = write_profile(folders[0] / "app.profile", app, [theirs])
    daemon = daemon_with(lab, folders, ALL)
    launch(daemon, app, "read", ours)
    assert "begins with the profile" in daemon.log()
    assert bytes_of(daemon, app, theirs, ours) == [0, MIB]
    assert "learned of it here comes first" in daemon.run("profile", "import", profile).stdout
    assert bytes_of(daemon, app, theirs, ours) == [0, MIB]


@needs_root
def test_a_file_that_differs_is_fetched_whole_and_another_version_is_followed(lab, folders):
    app = lab.program("tool-1.3/tool")
    same, changed = lab.file("same", 16 * MIB), lab.file("changed", 17 * MIB)
    moved = lab.file("tool-1.3/data", 4 * MIB)
    library = lab.file("libx.so.1.9", 4 * MIB)
    write_profile(folders[0] / "tool.profile", lab.apps / "tool-1.2/tool", [
        (same, 16 * MIB, "0-255"), (changed, 16 * MIB, "0-255"),
        (lab.apps / "tool-1.2/data", 4 * MIB, "0-1023"),
        (lab.apps / "libx.so.1.8", 4 * MIB, "0-1023")])
    daemon = daemon_with(lab, folders, ALL)
    evict(same, changed, moved, library)
    start(lab, app)
    wait_for(lambda: resident(changed) == resident(moved) == resident(library) == 1,
             "the files to be fetched")
    daemon.wait_fetches()
    assert resident(same) == 1 / 16


@needs_root
@pytest.mark.parametrize("ahead", [False, True])
def test_a_profile_reads_nothing_that_its_user_may_not(lab, folders, ahead):
    app, public, secret = lab.program("app"), lab.file("public"), lab.file("secret")
    secret.chmod(0o600)
    evict(public, secret)
    profile = write_profile(folders[0] / "app.profile", app, [secret, public], ahead)
    daemon = daemon_with(lab, folders, ALL)
    if not ahead:
        start(lab, app, uid=NOBODY)
    wait_for(lambda: resident(public) == 1, "the public file to be fetched")
    daemon.wait_cycles(2)
    assert resident(secret) == 0

    large = write_profile(lab.root / "large", app, [(f"/{n}", 1, "0") for n in range(50000)])
    for refused in [profile, large]:
        assert "permission denied" in daemon.run("profile", "import", refused, uid=NOBODY).stderr
    assert daemon.run("profile", "import", large).returncode == 0


def test_the_admins_folder_wins_and_rules_apply(lab, folders):
    apps = {name: lab.program(name) for name in ["replaced", "hidden", "never"]}
    packaged, own = lab.file("packaged"), lab.file("own")
    for name, app in apps.items():
        write_profile(folders[0] / f"{name}.profile", app, [packaged], ahead=True)
    write_profile(folders[1] / "mine.profile", apps["replaced"], [own, ("/etc/a", 1, "0")], True)
    (folders[1] / "hidden.profile").symlink_to("/dev/null")
    daemon = daemon_with(lab, folders, apps={"never": ["never"]})
    daemon.wait_app(apps["replaced"])
    daemon.wait_cycles(2)
    assert len(daemon.ask("apps")) == 1
    assert daemon.footprint(apps["replaced"]) == {str(own): MIB}


def test_faulty_files_in_a_folder_are_named_and_harm_no_other(lab, folders):
    app, data = lab.program("app"), lab.file("data")
    os.mkfifo(folders[0] / "pipe.profile")
    (folders[0] / "zero.profile").symlink_to("/dev/zero")
    (folders[0] / "junk.profile").write_text("junk\n")
    write_profile(folders[1] / "app.profile", app, [data], ahead=True)
    daemon = daemon_with(lab, folders)
    daemon.wait_app(app)
    assert "junk.profile:1: this is no profile" in daemon.log()
    assert "pipe.profile: it is not a regular file" in daemon.log()
    assert ".profile" in daemon.run("doctor").stdout


def test_a_thousand_profiles_are_only_listed_until_one_is_used(lab, folders):
    app, data = lab.program("app500"), lab.file("data")
    for number in range(1000):
        files = [(lab.apps / f"{number}/{index}", 1, "0") for index in range(20)]
        write_profile(folders[0] / f"{number}.profile", lab.apps / f"app{number}", [data, *files])
    daemon = daemon_with(lab, folders)
    wait_listed(daemon, 1000)
    daemon.ctl("save")
    assert daemon.ask("apps") == [] and str(lab.apps).encode() not in daemon.state.read_bytes()
    start(lab, app)
    daemon.wait_log("begins with the profile")
    assert [listed["path"] for listed in daemon.ask("apps")] == [str(app)]


@needs_root
def test_export_has_what_was_learned_and_nothing_personal_or_of_other_users(lab, folders):
    app, other = lab.program("app"), lab.program("home/kim/tool")
    data, settings = lab.file("data", 8 * MIB), lab.file("home/kim/.apprc", 4096)
    daemon = daemon_with(lab, folders, ALL)
    launch(daemon, app, "pread", data, MIB, MIB, "read", settings)
    launch(daemon, other, "read", data)
    one, everything = lab.root / "one", lab.root / "all"

    daemon.ctl("profile", "export", "app", "--output", one)
    assert entries(lab, one)[str(data)] == MIB and "kim" not in one.read_text()
    assert f" {8 * MIB} 256-" in one.read_text()
    daemon.ctl("profile", "export", "--all", "--output", everything)
    assert everything.read_text() == one.read_text()
    daemon.ctl("profile", "export", "--all", "--personal", "--output", everything)
    assert [listed["path"] for listed in shown(lab, everything)] == [str(app), str(other)]

    assert "is personal" in daemon.run("profile", "export", other, "-o", one).stderr
    refused = daemon.run("profile", "export", app, "-o", "-", uid=NOBODY)
    assert "not a known app" in refused.stderr and not refused.stdout
