"""Apps and files whose paths change with a version, a revision or a hash."""

import os
import shutil

import pytest
from harness import MIB, NOBODY, evict, needs_root, resident, wait_for
from launches import ALL, launch, start, tracing_daemon
from replaying import replay
from statefile import knowing
from surroundings import make_cold, scratch_disk, wait_fetched
from updating import Version, point

HASHES = ["0c5kq1zvwm8h3yl7xr2d9fbn4sga6jip", "zz9m2b7wq4hx1k8vd3ny6fcr5lsg0api",
          "7wq4hx1k8vd3ny6fcr5lsg0apizz9m2b", "h3yl7xr2d9fbn4sga6jip0c5kq1zvwm8"]
SCANNERS = pytest.mark.parametrize("scanners", [["procscan"], pytest.param(ALL, marks=needs_root)],
                                   ids=["procscan", "all"])


def paths(daemon):
    return sorted(app["path"] for app in daemon.ask("apps"))


@SCANNERS
@pytest.mark.parametrize("old, new, link", [
    ("app-1.2", "app-1.3", "current"),
    ("app-1.9", "app-2.0.1-rc1", "app"),
    ("snap/app/99", "snap/app/100", "snap/app/current"),
    (f"stable/{HASHES[0]}", f"stable/{HASHES[1]}", "stable/active"),
    ("app-1.2", "app-1.3", None),
    ("snap/app/7", "snap/app/8", None),
], ids=["link", "plain-link", "revision", "hash", "removed", "revision-removed"])
def test_an_update_is_fetched_with_no_launch_and_keeps_the_apps_identity(lab, scanners, old, new,
                                                                         link):
    daemon = tracing_daemon(lab, scanners)
    first = Version(lab, old, "lib/libengine.so.4.1")
    first.launch(daemon)
    before = first.launch(daemon)
    second = Version(lab, new, "lib/libengine.so.4.2")
    if link:
        point(lab.apps / link, second.folder.name)
    else:
        shutil.rmtree(first.folder)

    wait_fetched(second.library)
    after = daemon.wait_app(second.program, id=before["id"], starts=2)
    assert paths(daemon) == [str(second.program)] and after["probability"] > 0
    assert not [path for path in daemon.footprint(second.program) if f"/{old}/" in path]
    assert second.launch(daemon)["starts"] == 3


def test_an_update_while_the_daemon_was_down_is_found_before_the_old_version_is_read(lab):
    daemon = lab.daemon(system=lab.unpaced())
    first = Version(lab, "app-1.2")
    before = first.launch(daemon)
    daemon.stop()
    second = Version(lab, "app-1.3")
    point(lab.apps / "current", "app-1.3")
    make_cold(first.library)
    # Fetching waits for the search for one cycle, and a busy machine may need more than 0.2 s.
    daemon.configure(model={"cycle": 600}, system=lab.unpaced())
    daemon.start()
    wait_fetched(second.library)
    assert daemon.app(second.program)["id"] == before["id"] and resident(first.library) == 0


@needs_root
def test_a_profile_of_links_leads_to_the_new_hash_and_its_dependencies(lab):
    def install(number):
        app = Version(lab, f"store/{HASHES[number]}-app-1.0")
        app.needed = lab.file(f"store/{HASHES[number + 2]}-toolkit-3.1/libtoolkit.so")
        make_cold(app.needed)
        point(lab.apps / f"store/{HASHES[number]}-environment/bin/app", app.program)
        point(lab.apps / "profile", f"store/{HASHES[number]}-environment")
        return app

    daemon, first = tracing_daemon(lab), install(0)
    launch(daemon, lab.apps / "profile/bin/app", "map", first.library, "map", first.needed,
           last=first.program)
    before, second = daemon.app(first.program), install(1)
    wait_fetched(second.library)
    wait_fetched(second.needed)
    assert daemon.app(second.program)["id"] == before["id"]


@needs_root
@pytest.mark.parametrize("old, new, is_same_app", [
    (f"{HASHES[0]}-app", f"{HASHES[1]}-app", True), ("jdk-17.0.2", "jdk-21.0.1", False)])
def test_a_version_that_nothing_announced_is_helped_as_it_starts(lab, old, new, is_same_app):
    daemon = tracing_daemon(lab, predictors=["onlaunch"])
    before = Version(lab, old).launch(daemon)
    second = Version(lab, new)
    start(lab, second.program)
    wait_fetched(second.library)
    after = daemon.wait_app(second.program, running=True, starts=2 if is_same_app else 1)
    assert (after["id"] == before["id"]) == is_same_app


def test_a_new_version_that_began_just_before_the_daemon_is_helped(lab):
    daemon = lab.daemon(system=lab.unpaced(), predictors=["onlaunch"], model={"window": 300})
    Version(lab, "jdk-17.0.2").launch(daemon)
    daemon.stop()
    second = Version(lab, "jdk-21.0.1")
    start(lab, second.program)
    daemon.start()
    wait_fetched(second.library)


@SCANNERS
def test_two_versions_in_use_stay_two_apps_until_one_is_removed(lab, scanners):
    daemon = tracing_daemon(lab, scanners)
    first = Version(lab, "python3.11")
    before = first.launch(daemon)
    second = Version(lab, "python3.12")
    for version in (second, first, second, first):
        version.launch(daemon)
    assert daemon.app(first.program).items() >= {"id": before["id"], "starts": 3}.items()
    assert daemon.app(second.program)["starts"] == 2
    assert str(second.library) not in daemon.footprint(first.program)

    shutil.rmtree(first.folder)
    daemon.wait_app(second.program, id=before["id"], starts=5)
    assert paths(daemon) == [str(second.program)]


@SCANNERS
def test_an_old_version_that_is_started_after_the_link_moved_keeps_its_own_files(lab, scanners):
    daemon = tracing_daemon(lab, scanners)
    first = Version(lab, "jdk-17.0")
    for _ in range(4):
        first.launch(daemon)
    daemon.ctl("pause")
    Version(lab, "jdk-21.0")
    point(lab.apps / "current", "jdk-21.0")
    first.launch(daemon)
    daemon.ctl("resume")
    daemon.wait_cycles(3)
    assert paths(daemon) == [str(first.program)]
    assert not [path for path in daemon.footprint(first.program) if "jdk-21" in path]


def test_a_running_app_keeps_its_old_files_until_it_ends(lab):
    daemon = lab.daemon(system=lab.unpaced())
    first = Version(lab, "app-1.2")
    before = first.launch(daemon)
    process = start(lab, first.program, "map", first.library)
    daemon.wait_app(first.program, running=True)
    second = Version(lab, "app-1.3")
    point(lab.apps / "current", "app-1.3")
    daemon.wait_cycles(3)
    assert paths(daemon) == [str(first.program)]
    lab.release(process)
    daemon.wait_app(second.program, id=before["id"])


@SCANNERS
@pytest.mark.parametrize("old, new, link, removes", [
    ("libbig.so.1.2", "libbig.so.1.3", "libbig.so.1", True),
    ("libbig.so.1.2", "libbig.so.1.3", "libbig.so.1", False),
    ("base/12/libc.so", "base/13/libc.so", "base/current", False),
])
def test_a_library_follows_its_link_under_an_unchanged_app(lab, scanners, old, new, link, removes):
    daemon, program = tracing_daemon(lab, scanners), lab.program("app")
    first = lab.file(old, 2 * MIB)
    launch(daemon, program, "map", first)
    second = lab.file(new, 3 * MIB)
    make_cold(second)
    point(lab.apps / link, new.split("/")[-2:][0])
    if removes:
        first.unlink()
    wait_fetched(second)
    assert str(first) not in daemon.footprint(program)


@needs_root
def test_a_large_new_file_begins_with_the_old_ranges_and_a_launch_corrects_them(lab):
    daemon, program = tracing_daemon(lab), lab.program("app")
    first = lab.file("data-1.0.pak", 32 * MIB)
    launch(daemon, program, "pread", first, 8 * MIB, 2 * MIB)
    second, added = lab.file("data-1.1.pak", 32 * MIB), lab.file("new-plugin.so")
    make_cold(second)
    first.unlink()
    wait_for(lambda: resident(second, 8 * MIB, 2 * MIB) == 1, "the old range of the new file")
    daemon.wait_cycles(2)
    assert resident(second) < 0.1
    launch(daemon, program, "pread", second, 20 * MIB, MIB, "map", added)
    footprint = daemon.footprint(program)
    assert (footprint[str(second)], footprint[str(added)]) == (MIB, MIB)


@needs_root
def test_a_large_file_that_was_rebuilt_is_fetched_whole_if_much_of_it_was_needed(lab):
    daemon, first = tracing_daemon(lab), lab.file("libengine.so.7.1", 16 * MIB)
    launch(daemon, lab.program("app"), "pread", first, 0, 6 * MIB)
    second = lab.file("libengine.so.7.2", 18 * MIB)
    make_cold(second)
    first.unlink()
    wait_fetched(second)


@needs_root
@pytest.mark.parametrize("removes", [False, True])
@pytest.mark.parametrize("old, new", [("app-1.2", "app-1.3"),
                                      (f"{HASHES[0]}-app", f"{HASHES[1]}-app")])
def test_a_similar_path_gives_nobody_anothers_app(lab, old, new, removes):
    lab.apps.chmod(0o1777)
    daemon = tracing_daemon(lab)
    first = Version(lab, old).give_to(1234)
    before = first.launch(daemon, uid=1234)
    fake = Version(lab, new).give_to(NOBODY)
    point(lab.apps / "current", new)
    os.lchown(lab.apps / "current", NOBODY, NOBODY)
    if removes:
        shutil.rmtree(first.folder)
    daemon.wait_cycles(3)
    assert fake.launch(daemon, uid=NOBODY)["starts"] == 1
    daemon.wait_cycles(2)
    assert daemon.app(first.program).items() >= {"id": before["id"], "starts": 1}.items()


def test_the_versions_in_an_old_state_are_merged(lab):
    versions = [Version(lab, f"app-1.{number}") for number in range(3)]
    daemon = knowing(lab, {each.program: [each.library] for each in versions}, start=False,
                     age_s=3600)
    shutil.rmtree(versions[0].folder)
    point(lab.apps / "current", "app-1.2")
    daemon.start().wait_app(versions[2].program, starts=9)
    assert paths(daemon) == [str(versions[2].program)]
    assert list(daemon.footprint(versions[2].program)) == [str(versions[2].library)]


def test_a_replay_follows_the_updates_in_a_recording(lab):
    recording = lab.root / "recording.csv"
    daemon = lab.daemon("--record", recording, system=lab.unpaced())
    for number in range(3):
        version = Version(lab, f"app-1.{number}")
        point(lab.apps / "current", version.folder.name)
        if number > 0:
            daemon.wait_app(version.program)
            daemon.wait_cycles(2)
        version.launch(daemon)
    daemon.wait_cycles(3)
    daemon.stop()
    report = replay(recording, "-p", "markov")["predictors"]["markov"]
    assert report["hit_at"]["1"] == pytest.approx(2 / 3, abs=0.01)
    assert report["memory"]["byte_hit_ratio"] > 0.6


def test_nothing_is_fetched_while_a_package_manager_runs(lab):
    data, name = lab.file("data"), f"pkg{os.getpid()}"
    make_cold(data)
    manager = lab.hold(lab.program(name))
    daemon = knowing(lab, {lab.apps / "app": [data]}, system={"installers": ["x", f"{name}*"]})
    daemon.wait_cycles(4)
    assert name in daemon.ask("status")["holding"] and resident(data) == 0
    lab.release(manager)
    wait_fetched(data)


@needs_root
@pytest.mark.parametrize("predictor", ["naive", "onlaunch"])
def test_the_files_of_a_disk_are_live_from_the_moment_that_it_is_mounted(lab, predictor):
    program = lab.program("game")
    with scratch_disk(lab, lab.apps / "disk"):
        daemon = tracing_daemon(lab, predictors=[predictor])
        launch(daemon, program, "map", lab.file("disk/level.so", 2 * MIB))
    daemon.ctl("warm", "game")
    wait_for(lambda: daemon.app(program)["bytes"] < MIB, "the file to be missed")
    with scratch_disk(lab, lab.apps / "disk"):
        data = lab.file("disk/level.so", 2 * MIB)
        evict(data)
        start(lab, program)
        wait_fetched(data)


def start_refused(daemon, version):
    process = start(daemon.lab, version.program, "map", version.library)
    daemon.wait_cycles(2)
    daemon.lab.release(process)
    daemon.wait_learned()


@SCANNERS
@pytest.mark.parametrize("top, link", [("snap/app", None), ("app", "app/current")])
def test_never_follows_an_app_through_numbered_versions(lab, scanners, top, link):
    daemon = tracing_daemon(lab, scanners)
    Version(lab, f"{top}/41").launch(daemon)
    daemon.ctl("never", "app")
    for number in [42, 43]:
        new = Version(lab, f"{top}/{number}")
        if link:
            point(lab.apps / link, new.folder)
        start_refused(daemon, new)
        assert paths(daemon) == []
        daemon.stop()
        daemon.start()
    daemon.ctl("never", "app", "--undo")
    new.launch(daemon)


def test_never_spares_other_apps_whose_paths_look_like_its_versions(lab):
    daemon = tracing_daemon(lab, ["procscan"])
    versions = [Version(lab, name) for name in ["jdk-17.0", "jdk-21.0", "games/1", "games/2"]]
    for version in versions[:3]:
        version.launch(daemon)
    for version in versions[::2]:
        daemon.ctl("never", version.program)
    for version in versions[1::2]:
        version.launch(daemon)
    assert paths(daemon) == sorted(str(version.program) for version in versions[1::2])


@pytest.mark.parametrize("order", [1, -1])
def test_a_version_whose_folder_is_filled_later_is_fetched_ahead(lab, order):
    daemon = tracing_daemon(lab, ["procscan"])
    Version(lab, "app-2.0").launch(daemon)
    staged = Version(lab, "staged")
    (lab.apps / "app-2.1").mkdir()
    point(lab.apps / "current", "app-2.1")
    for part in ["bin", "lib"][::order]:
        daemon.wait_cycles(4)
        (staged.folder / part).rename(lab.apps / "app-2.1" / part)
    wait_for(lambda: resident(lab.apps / "app-2.1/lib/engine.so") == 1, "the update to be fetched")


@needs_root
def test_a_program_in_a_new_numbered_layer_is_helped_at_its_first_start(lab):
    daemon = tracing_daemon(lab, predictors=["onlaunch"])
    library = lab.file("snapshots/40/fs/lib/base.so", 2 * MIB)
    old = Version(lab, "snapshots/41/fs")
    launch(daemon, old.program, "map", old.library, "map", library)
    new = Version(lab, "snapshots/57/fs")
    new_library = lab.file("snapshots/56/fs/lib/base.so", 2 * MIB)
    make_cold(new_library)
    start(lab, new.program)
    wait_for(lambda: resident(new.library) == resident(new_library) == 1, "both to be fetched")
    assert len(paths(daemon)) == 2


@pytest.mark.parametrize("folders, are_kept", [(["run-a", "b", "other"], False),
                                               ([".tmpQx81zA", ".tmpbbKKww", ".tmp0PzzaQ"], True)])
def test_a_program_in_throwaway_folders_is_one_app(lab, folders, are_kept):
    daemon = tracing_daemon(lab, ["procscan"])
    for folder in folders:
        version = Version(lab, f"builds/{folder}")
        app = version.launch(daemon)
        if not are_kept:
            shutil.rmtree(version.folder)
    assert paths(daemon) == [str(version.program)] and app["starts"] == 3
