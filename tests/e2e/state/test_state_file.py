"""Whatever happens to the state file, no more is lost than must be."""

import os
import random
import resource
import signal
import subprocess
import time

import pytest

import statefile
from harness import MIB, PRELOAD, SOURCE, needs_root, wait_for
from statefile import SAMPLE, knowing
from scenery import mounted

NAMES = ["one", "two", "three", "four"]


def known(daemon):
    return {os.path.basename(app["path"]) for app in daemon.ctl("apps") if app["bytes"] > 0}


def saved(daemon):
    daemon.ctl("save")
    return statefile.decode(daemon.state.read_bytes())


@pytest.fixture
def daemon(lab):
    """Not yet started."""
    apps = {lab.apps / name: [lab.file(f"{name}.so", 4096)] for name in NAMES}
    return knowing(lab, apps, start=False)


def test_the_sample_of_format_1_opens_whole(lab):
    before = statefile.decode(SAMPLE.read_bytes())
    daemon = lab.daemon(
        start=False,
        scanners=[],
        predictors=["markov", "onlaunch", "epcm", "blend"],
        shadow=["naive", "classic"],
        plugins={"classic": {"plugin": "markov", "estimator": "thesis"}},
    )
    daemon.state.write_bytes(SAMPLE.read_bytes())
    daemon.start()
    assert {app["path"]: app["starts"] for app in daemon.ctl("apps")} == {
        "/opt/demo/editor": 3,
        "/opt/demo/viewer": 3,
    }
    assert "/opt/demo/share/My Fonts/caf\\xe9.ttf" in daemon.footprint("editor")
    after = saved(daemon)
    assert "warning" not in daemon.log()
    assert {row[0] for row in before} == {row[0] for row in after}
    assert {row for row in before if row[0] == "core:catalog" and row[1] != "clock"} <= set(after)


def test_the_documented_example_opens_whole(daemon):
    page = (SOURCE / "docs" / "state.md").read_bytes()
    daemon.state.write_bytes(page.split(b"```\n")[1])
    assert daemon.start().footprint("editor") == {"/opt/My Editor/editor": 20 * 4096}
    assert "damaged" not in daemon.log()


def find(content, start):
    """Where the line that has these bytes begins and ends."""
    at = content.index(start)
    return content.rindex(b"\n", 0, at) + 1, content.index(b"\n", at) + 1


DAMAGE = {
    "cut-line": lambda text, start, end: text[:start + 20] + b"\n" + text[end:],
    "fused": lambda text, start, end: text[:start + 20] + text[end:],
    "nuls": lambda text, start, end: text[:start] + bytes(end - start) + text[end:],
    "flipped": lambda text, start, end: text[:start] + text[start:].replace(b"10000", b"10001", 1),
    "missing": lambda text, start, end: text[:start] + text[end:],
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_costs_only_the_damaged_record(daemon, kind):
    content = daemon.state.read_bytes()
    damaged = DAMAGE[kind](content, *find(content, b"needs\t@2"))
    daemon.state.write_bytes(damaged)
    daemon.start()
    assert known(daemon) == set(NAMES) - {"two"}
    assert "1 records are lost" in daemon.log()
    assert (daemon.home / "preload.state.damaged").read_bytes() == damaged

    daemon.stop()
    daemon.start()
    assert daemon.log().count("is damaged") == 1


def test_a_state_that_is_cut_short_keeps_its_beginning(daemon):
    content = daemon.state.read_bytes()
    daemon.state.write_bytes(content[:content.index(b"needs\t@3")])
    assert known(daemon.start()) == {"one", "two"}
    assert "its end is lost" in daemon.log()


def test_a_damaged_first_line_costs_no_record(daemon):
    daemon.state.write_bytes(bytes(8) + daemon.state.read_bytes()[8:])
    assert known(daemon.start()) == set(NAMES)
    assert "0 records are lost" in daemon.log()


def test_records_of_a_lost_app_never_pass_to_the_heir_of_its_id(daemon):
    records = statefile.decode(daemon.state.read_bytes())
    content = statefile.encode(records + [("absent", "note", "@1"), ("absent", "note", "@2")])
    daemon.state.write_bytes(content.replace(b"app\t@2", b"app\t@X"))
    assert [row[2] for row in saved(daemon.start()) if row[0] == "absent"] == ["@1"]


def test_a_second_damage_does_not_replace_the_first_copy(daemon):
    for content in b"first", b"second":
        daemon.state.write_bytes(content)
        daemon.start().stop()
    copies = sorted(daemon.home.glob("*.damaged*"))
    assert [copy.read_bytes() for copy in copies] == [b"first", b"second"]


def test_a_newer_state_is_never_overwritten(daemon):
    content = b"preload-state 2\nwho knows\n"
    daemon.state.write_bytes(content)
    daemon.start()
    for command in ["save"], ["forget", "--all"]:
        result = daemon.run(*command)
        assert result.returncode == 1 and "newer preload" in result.stderr
    assert "newer preload" in daemon.ctl("status")["state_problem"]
    daemon.stop()
    assert daemon.state.read_bytes() == content


def test_additions_to_the_format_are_no_damage(daemon):
    records = [(*row, 7) if row[1] in ("app", "file", "user", "clock") else row
               for row in statefile.decode(daemon.state.read_bytes())]
    future = [("core:catalog", "novelty", "'x"), ("core:future", "thing", "1")]
    daemon.state.write_bytes(statefile.encode(records + future))
    assert known(daemon.start()) == set(NAMES)
    assert future[1] in saved(daemon) and "damaged" not in daemon.log()


def test_the_section_of_a_plugin_that_is_not_loaded_is_kept(lab):
    daemon = lab.daemon(start=False, scanners=[], predictors=["naive"])
    daemon.state.write_bytes(SAMPLE.read_bytes())
    kept = [row for row in statefile.decode(SAMPLE.read_bytes()) if not row[0].startswith("core:")]
    assert [row for row in saved(daemon.start()) if not row[0].startswith("core:")] == kept


def test_a_second_daemon_on_one_state_names_the_first(lab, daemon):
    daemon.start()
    second = lab.daemon(name="second", start=False)
    second.state.symlink_to(daemon.state)
    result = subprocess.run([*second.command(), "-f", "-l", ""], capture_output=True, timeout=30)
    assert result.returncode == 1
    assert f"pid {daemon.process.pid}\n".encode() in result.stderr
    assert saved(daemon)


def test_the_state_is_private_and_a_link_to_it_stays_a_link(lab):
    daemon = lab.daemon(start=False)
    daemon.state.symlink_to("elsewhere/state")
    assert saved(daemon.start(umask=0))
    assert daemon.state.is_symlink() and daemon.state.stat().st_mode & 0o777 == 0o600


@pytest.fixture
def small_disk(lab, daemon):
    """Moves the state to a filesystem of its own."""
    arguments = "-t", "tmpfs", "-o", "size=64k,mode=755", "test"
    with mounted(lab.root / "disk", *arguments, lazy=True) as point:
        content = daemon.state.read_bytes()
        daemon.state = point / "state"
        daemon.state.write_bytes(content)
        yield point
        daemon.stop()


def assert_saving_waits(daemon, cause, repair):
    content = daemon.state.read_bytes()
    result = daemon.run("save")
    assert result.returncode == 1 and cause in result.stderr
    daemon.wait_cycles(8)
    assert daemon.state.read_bytes() == content
    assert daemon.log().count("the old state is kept") == 1
    repair()
    wait_for(lambda: not daemon.ctl("status")["state_problem"], "the save to be tried again")
    assert daemon.state.read_bytes() != content and statefile.decode(daemon.state.read_bytes())
    return content


@needs_root
@pytest.mark.threads
def test_a_full_disk_keeps_the_old_state_until_there_is_room(daemon, small_disk):
    with pytest.raises(OSError):
        (small_disk / "filler").write_bytes(bytes(MIB))
    assert_saving_waits(daemon.start(), "No space left", (small_disk / "filler").unlink)


@needs_root
@pytest.mark.parametrize("tail", [b"", b"damage"])
def test_a_read_only_disk_keeps_the_old_state_until_it_is_writable(daemon, small_disk, tail):
    def remount(mode):
        subprocess.run(["mount", "-o", f"remount,{mode}", small_disk], check=True)

    daemon.state.write_bytes(daemon.state.read_bytes() + tail)
    remount("ro")
    assert known(daemon.start()) == set(NAMES)
    old = assert_saving_waits(daemon, "Read-only", lambda: remount("rw"))
    assert [copy.read_bytes() for copy in small_disk.glob("*.damaged")] == ([old] if tail else [])
    assert (small_disk / "state.lock").exists()


def test_a_kill_during_a_save_leaves_a_complete_state(daemon):
    """PRELOAD_TEST_KILLS sets how many kills must land inside a save."""
    wanted = int(os.environ.get("PRELOAD_TEST_KILLS", 15))
    chance = random.Random(int(os.environ.get("PRELOAD_TEST_SEED", 1)))
    ballast = [("absent", "note", str(i), "'" + "x" * 500) for i in range(600)]
    records = statefile.decode(daemon.state.read_bytes())
    daemon.state.write_bytes(statefile.encode(records + ballast))
    ballast_lines = b"".join(map(statefile.line, ballast))
    draft = daemon.home / "preload.state.new"

    landed = kills = 0
    while landed < wanted:
        kills += 1
        assert kills < 50 * wanted, "saves are too quick to be hit"
        draft.unlink(missing_ok=True)
        assert known(daemon.start()) == set(NAMES)
        deadline = time.monotonic() + chance.uniform(0, 0.03)
        while time.monotonic() < deadline:
            daemon.process.send_signal(signal.SIGUSR2)
            time.sleep(0.001)
        daemon.kill()
        landed += draft.exists()
        content = daemon.state.read_bytes()
        assert ballast_lines in content
        assert content.endswith(statefile.line(("core:end", "records", content.count(b"\n") - 2)))
    assert saved(daemon.start()) and not draft.exists() and "damaged" not in daemon.log()
    print(f"{kills} kills, {landed} with a draft half made")


def write_sparse(path, size):
    with open(path, "wb") as file:
        file.write(statefile.HEADER)
        file.truncate(size)


def write_records(records):
    return lambda path: path.write_bytes(statefile.encode(records))


PAST_A_LIMIT = {
    "size": (lambda path: write_sparse(path, 513 * MIB), "limit of 512 MiB"),
    "damage": (lambda path: write_sparse(path, 500 * MIB), "limit of 16 MiB"),
    "line": (lambda path: write_sparse(path, 3 * MIB), "limit of 1 MiB"),
    "sections": (write_records([(f"s{i}", "t") for i in range(2000)]), "limit of 1024 sections"),
    "file-id": (write_records([("core:catalog", "file", "&4000000000", "'/a", 0)]), "out of range"),
    "values": (write_records([("core:catalog", "clock", *[1] * 1025)]), "out of range"),
}


@pytest.mark.parametrize("limit", PAST_A_LIMIT)
def test_a_state_past_a_limit_is_refused_in_bounded_memory(daemon, limit):
    def confine():
        # A sanitizer reserves terabytes.
        if b"san_init" not in PRELOAD.read_bytes():
            resource.setrlimit(resource.RLIMIT_AS, (256 * MIB, 256 * MIB))

    write, cause = PAST_A_LIMIT[limit]
    write(daemon.state)
    size = daemon.state.stat().st_size
    assert daemon.start(preexec_fn=confine).ctl("apps") == []
    assert cause in daemon.log()
    assert (daemon.home / "preload.state.damaged").stat().st_size == size
