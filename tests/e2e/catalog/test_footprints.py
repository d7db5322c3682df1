"""What is learned of a launch, how it follows changes, and fetching it at exec."""

import os

import pytest
from harness import MIB, NOBODY, evict, needs_root, resident, wait_for
from launches import tracing_daemon
from surroundings import wait_fetched

EVENT_SCANNERS = ["fanotify", "bpf"]


def replace(lab, path, size):
    """Installs new contents as a package manager does."""
    new = lab.file(path.name + ".new", size)
    evict(new)
    new.rename(path)


def test_only_files_of_most_launches_are_fetched(lab):
    app = lab.program("app")
    always, mostly, once = (lab.file(name) for name in ("always", "mostly", "once"))
    daemon = lab.daemon()
    for files in ([always, mostly], [always, once], [always, mostly]):
        daemon.watch(app, *(step for path in files for step in ("map", path)))
    daemon.wait_cycles(1)
    evict(once, mostly, always)
    wait_fetched(always)
    wait_fetched(mostly)
    daemon.wait_cycles(2)
    assert resident(once) == 0
    assert str(once) not in daemon.footprint(app)


def test_cache_files_with_new_names_are_not_fetched(lab):
    app, library = lab.program("app"), lab.file("library")
    daemon = lab.daemon()
    for number in range(3):
        daemon.watch(app, "map", library, "map", lab.file(f"cache-{number}"))
    assert set(daemon.footprint(app)) == {str(app), str(library)}


def test_library_upgraded_by_rename_is_fetched_and_relearned(lab):
    app, library = lab.program("app"), lab.file("library", 4 * MIB)
    daemon = lab.daemon()
    for _ in range(3):
        daemon.watch(app, "touch", library, 0, MIB)

    replace(lab, library, 16 * MIB)
    wait_fetched(library)

    daemon.watch(app, "touch", library, 12 * MIB, 2 * MIB)
    daemon.wait_cycles(1)
    evict(library)
    wait_fetched(library, 12 * MIB, 2 * MIB)
    daemon.wait_cycles(2)
    assert resident(library, 0, 8 * MIB) == 0


@pytest.mark.parametrize("fetcher", ["readahead", "madvise"])
def test_library_grown_or_truncated_in_place_is_fetched_as_it_is(lab, fetcher):
    app, library = lab.program("app"), lab.file("library", 4 * MIB)
    daemon = lab.daemon(fetcher=fetcher)
    daemon.watch(app, "map", library)
    for size in (MIB + 100, 8 * MIB):
        evict(lab.file("library", size))
        wait_fetched(library)


def test_deleted_file_leaves_the_footprint_without_errors(lab):
    app, kept, deleted = lab.program("app"), lab.file("kept"), lab.file("deleted")
    daemon = lab.daemon()
    daemon.watch(app, "map", kept, "map", deleted)
    before = daemon.app(app)["bytes"]
    deleted.unlink()
    daemon.wait_app(app, bytes=before - MIB)
    evict(kept)
    wait_fetched(kept)
    assert str(deleted) not in daemon.log()


def test_deleted_program_fades_from_the_model(lab):
    deleted, kept = lab.program("deleted"), lab.program("kept")
    daemon = lab.daemon(model={"cycle": 0.1, "halflife": 10 / 3600})
    daemon.watch(kept)
    daemon.watch(deleted)
    deleted.unlink()
    wait_for(lambda: not daemon.app(deleted), "the program to fade")
    assert daemon.app(kept)


def test_fetching_does_not_grow_a_footprint(lab):
    app, library = lab.program("app"), lab.file("library", 32 * MIB)
    steps = ["touch", library, 0, MIB, "touch", library, 24 * MIB, MIB]
    daemon = lab.daemon(fetch={"gap": "64MiB"})
    daemon.watch(app, *steps)
    first = daemon.footprint(app)[str(library)]
    for _ in range(2):
        evict(library)
        wait_fetched(library, 0, 25 * MIB)
        daemon.watch(app, *steps)
    # The kernel maps cached neighbours of a touched page, up to a large folio.
    assert daemon.footprint(app)[str(library)] <= first + 4 * MIB


@needs_root
@pytest.mark.threads
@pytest.mark.parametrize("scanner", EVENT_SCANNERS)
def test_footprint_is_fetched_at_exec(lab, scanner):
    app, data = lab.program("app"), lab.file("data", 8 * MIB)
    daemon = tracing_daemon(lab, ["procscan", scanner], predictors=["onlaunch"])
    daemon.watch(app, "notice", "read", data)
    evict(data)
    daemon.wait_cycles(2)
    assert resident(data) == 0

    lab.hold(app)
    wait_fetched(data)


@needs_root
def test_exec_of_a_warm_app_reads_nothing(lab):
    app, data = lab.program("app"), lab.file("data")
    daemon = tracing_daemon(lab, ["procscan", "fanotify"], predictors=["onlaunch"])
    for _ in range(2):
        daemon.watch(app, "notice", "read", data)
    daemon.wait_cycles(1)
    status = daemon.ctl("status")
    assert status["launches"]["cached"] == 1
    assert status["fetch"]["at_launch_bytes"] == 0


@needs_root
def test_names_and_directories_are_in_the_footprint(lab):
    app, inode = lab.program("app"), lab.file("folder/only-looked-at")
    absent = lab.apps / "absent"
    daemon = tracing_daemon(lab, ["procscan", "bpf"])
    daemon.watch(app, "notice", "stat", inode, "stat", absent, "list", inode.parent)
    footprint = daemon.footprint(app)
    assert [footprint.get(str(path)) for path in (inode, absent, inode.parent)] == [0, 0, 0]


@needs_root
def test_an_app_with_a_stable_footprint_is_no_longer_traced(lab):
    app, library = lab.program("app"), lab.file("library")
    daemon = tracing_daemon(lab, ["procscan", "fanotify"])
    for _ in range(3):
        daemon.watch(app, "map", library)
    lab.hold(app, "map", library)
    daemon.wait_app(app, running=True)
    assert daemon.ctl("status")["tracing"] == 0


@needs_root
@pytest.mark.parametrize("owner, is_upgrade", [(NOBODY, False), (0, True)])
def test_a_small_change_is_an_upgrade_unless_the_file_is_the_users(lab, owner, is_upgrade):
    app, library, settings = lab.program("app"), lab.file("library"), lab.file("settings", 4096)
    os.chown(settings, owner, owner)
    daemon = lab.daemon(system=lab.unpaced())
    daemon.watch(app, "map", library, "map", settings, uid=NOBODY)
    settings.write_bytes(bytes(MIB))
    evict(settings)
    wait_fetched(settings)
    daemon.wait_cycles(1)
    assert daemon.ctl("explain", app)["footprint"]["stale"] == is_upgrade


@pytest.mark.parametrize("order", ["none", "path", "inode", "block"])
def test_every_order_fetches_everything(lab, order):
    app = lab.program("app")
    files = [lab.file(f"file-{number}", 3 * MIB + number) for number in range(6)]
    daemon = lab.daemon(fetch={"order": order, "depth": 3})
    daemon.watch(app, *(step for path in files for step in ("map", path)))
    evict(*files)
    for path in files:
        wait_fetched(path)
