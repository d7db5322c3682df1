"""Only a real replacement voids the ranges that were learned in a file."""

import os
import shutil

import pytest

from harness import MIB, resident, wait_for
from surroundings import make_cold

SIZE = 24 * MIB


def write_a_page(path):
    with open(path, "r+b") as file:
        file.seek(SIZE // 2)
        file.write(bytes(4096))


def append(path):
    with open(path, "ab") as file:
        file.write(bytes(4 * MIB))


def link(path):
    os.link(path, path.with_name("link"))


def rename_older_file_over(path):
    older, status = path.with_name("older"), path.stat()
    os.utime(older, ns=(status.st_atime_ns, status.st_mtime_ns))
    older.rename(path)


def delete_and_create(path):
    path.unlink()
    shutil.copy(path.with_name("older"), path)


def rewrite_in_place(path):
    path.write_bytes(bytes(SIZE // 2))


HARMLESS = [write_a_page, append, link, os.utime, lambda path: path.chmod(0o600)]
REPLACEMENTS = [rename_older_file_over, delete_and_create, rewrite_in_place]


def is_taken_for_replaced(lab, change, restart):
    app, data = lab.program("app"), lab.file("data", SIZE)
    lab.file("older", SIZE)
    daemon = lab.daemon(predictors=["onlaunch"], system=lab.unpaced())
    daemon.watch(app, "touch", data, 0, MIB)
    daemon.wait_cycles(1)
    if restart:
        daemon.stop()
    change(data)
    if restart:
        daemon.start()

    # The second fetch shows that the verdict lasts.
    verdicts = set()
    for _ in range(2):
        make_cold(data)
        daemon.ctl("warm", app)
        wait_for(lambda: resident(data, 0, MIB) > 0.5, "the learned range to be fetched")
        verdicts.add(resident(data, 8 * MIB) > 0.5)
        verdicts.add(daemon.ctl("explain", app)["footprint"]["stale"])
    assert len(verdicts) == 1
    return verdicts.pop()


@pytest.mark.parametrize("change", HARMLESS, ids=["write", "append", "ln", "touch", "chmod"])
def test_a_file_that_is_only_written_or_linked_keeps_its_ranges(lab, change):
    assert not is_taken_for_replaced(lab, change, restart=False)


@pytest.mark.parametrize("change", REPLACEMENTS)
def test_a_replaced_file_is_fetched_whole(lab, change):
    assert is_taken_for_replaced(lab, change, restart=False)


@pytest.mark.parametrize("change, replaced", [(link, False), (rename_older_file_over, True)])
def test_a_change_while_the_daemon_is_down_is_judged_alike(lab, change, replaced):
    assert is_taken_for_replaced(lab, change, restart=True) == replaced


def test_every_app_that_uses_a_replaced_file_is_told(lab):
    apps, library = [lab.program("one"), lab.program("two")], lab.file("library", SIZE)
    lab.file("older", SIZE)
    daemon = lab.daemon(predictors=["onlaunch"], system=lab.unpaced())
    for app in apps:
        daemon.watch(app, "touch", library, 0, MIB)
    daemon.wait_cycles(1)
    rename_older_file_over(library)
    for app in apps:
        make_cold(library)
        daemon.ctl("warm", app)
        assert resident(library, 8 * MIB) > 0.5
