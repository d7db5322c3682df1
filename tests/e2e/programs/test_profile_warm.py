"""`preloadctl profile warm` returns when all that a profile names is cached."""

import os
import resource
import shutil

import fuseserver
import pytest
from harness import MIB, NOBODY, evict, needs_root, resident
from profiles import profile_command, record, warm, write_profile
from scenery import mounted


@pytest.mark.parametrize("uid", [None, pytest.param(NOBODY, marks=needs_root)])
def test_it_fetches_what_was_recorded_and_no_more(lab, uid):
    app, part, whole = lab.program("app"), lab.file("part", 32 * MIB), lab.file("whole", 9 * MIB)
    profile = record(lab, app, "pread", part, 8 * MIB, 4 * MIB, "read", whole)
    evict(part, whole)
    summary = warm(lab, profile, uid=uid)
    assert (resident(part, 8 * MIB, 4 * MIB), resident(whole), resident(part)) == (1, 1, 1 / 8)
    assert summary["fetched_bytes"] >= 13 * MIB and summary["skipped_files"] == 0


def test_a_copy_under_another_root_is_fetched_and_a_file_that_differs_is_fetched_whole(lab):
    app = lab.program("one/app")
    for name in ["same", "changed", "libx.so.1.2", "lib/moved"]:
        lab.file(f"one/{name}", 16 * MIB)
    steps = [word for name in ["same", "changed", "libx.so.1.2", "lib/moved"]
             for word in ("pread", app.parent / name, 0, MIB)]
    profile = record(lab, app, *steps, options=["--root", app.parent])
    other = shutil.copytree(app.parent, lab.apps / "two")
    lab.file("two/changed", 17 * MIB)
    (other / "libx.so.1.2").rename(other / "libx.so.1.3")
    (other / "lib").rename(other / "usr-lib")
    (other / "lib").symlink_to("/usr-lib")
    files = [other / name for name in ["same", "changed", "libx.so.1.3", "usr-lib/moved"]]
    evict(*files, app.parent / "same")

    warm(lab, profile, "--root", other)
    assert [resident(file) for file in files] == [1 / 16, 1, 1 / 16, 1 / 16]
    assert resident(app.parent / "same") == 0


def test_no_link_leads_out_of_the_root_and_no_device_or_pipe_is_opened(lab):
    outside, inside = lab.file("outside"), lab.file("root/inside")
    root = inside.parent
    (root / "absolute").symlink_to(outside)
    (root / "up").symlink_to("..")
    os.mkfifo(root / "pipe")
    paths = ["/inside", "/absolute", "/up/outside", "/pipe"]
    profile = write_profile(lab.root / "p", "/app", [(path, MIB, "0-255") for path in paths])
    evict(outside, inside)
    assert warm(lab, profile, "--root", root)["skipped_files"] == 3
    assert (resident(inside), resident(outside)) == (1, 0)


@needs_root
def test_it_reads_nothing_that_its_user_may_not(lab):
    public, secret = lab.file("public"), lab.file("secret")
    secret.chmod(0o600)
    profile = write_profile(lab.root / "p", "/app", [public, secret])
    evict(public, secret)
    assert warm(lab, profile, uid=NOBODY)["skipped_files"] == 1
    assert (resident(public), resident(secret)) == (1, 0)


def test_pages_beyond_4_gib_are_fetched_and_progress_is_shown(lab):
    weights = lab.file("weights")
    os.truncate(weights, 6 << 30)
    first_page = (5 << 30) // 4096
    profile = write_profile(lab.root / "p", "/app",
                            [(weights, 6 << 30, f"{first_page}-{first_page + 16383}")])
    result = profile_command(lab, "warm", profile)
    assert result.returncode == 0 and "64.0 MiB in 1 file is cached" in result.stdout
    assert (resident(weights, 5 << 30, 64 * MIB), resident(weights, 1 << 30, 64 * MIB)) == (1, 0)


@needs_root
def test_it_works_on_a_network_filesystem(lab):
    with fuseserver.FuseServer(lab.apps / "remote") as server:
        profile = write_profile(lab.root / "p", "/app", [server.file])
        warm(lab, profile)
        assert fuseserver.READ in server.requests and resident(server.file) == 1


@needs_root
def test_it_works_on_a_containers_overlay(lab):
    lower = lab.file("lower/data", 8 * MIB)
    (lab.apps / "lower2").mkdir()
    options = f"lowerdir={lower.parent}:{lab.apps}/lower2"
    with mounted(lab.apps / "merged", "-t", "overlay", "-o", options, "overlay"):
        profile = write_profile(lab.root / "p", "/app", [("/data", 8 * MIB, "0-2047")])
        evict(lower)
        assert warm(lab, profile, "--root", lab.apps / "merged")["uncached_bytes"] == 0
        assert resident(lower) == 1


def test_a_profile_of_another_root_is_an_error(lab):
    profile = write_profile(lab.root / "p", "/app", [("/absent/file", MIB, "0")])
    result = profile_command(lab, "warm", profile)
    assert result.returncode == 1 and "another root" in result.stderr


@needs_root
@pytest.mark.parametrize("stage", ["before", "after"])
def test_it_gives_up_on_a_mount_that_does_not_answer_and_names_it(lab, stage):
    """The kernel cannot take back a request after the server has read it."""
    data = lab.file("data")
    with fuseserver.FuseServer(lab.apps / "remote") as server:
        profile = write_profile(lab.root / "p", "/app", [server.file, data])
        evict(data)
        if stage == "before":
            server.deaf.set()
        else:
            server.answer = lambda request: None
        result = profile_command(lab, "warm", profile, "--timeout", "1s")
    assert result.returncode == 1 and f"gave up on {server.point}," in result.stderr
    assert resident(data) == 1


def test_few_descriptors_lose_no_file(lab):
    files = [lab.file(f"data/{number}", 64 << 10) for number in range(400)]
    profile = write_profile(lab.root / "p", "/app", files)
    evict(*files)
    summary = warm(lab, profile,
                   preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (32, 32)))
    assert (summary["files"], summary["uncached_bytes"]) == (400, 0)


def test_a_folder_stands_for_its_profiles(lab):
    files = [lab.file(name) for name in "ab"]
    for file in files:
        write_profile(lab.root / f"all/{file.name}.profile", "/app", [file])
    (lab.root / "all/README").write_text("no profile")
    assert warm(lab, lab.root / "all")["files"] == 2
    result = profile_command(lab, "warm", lab.apps)
    assert result.returncode == 1 and "no file whose name ends in .profile" in result.stderr
