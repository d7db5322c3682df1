"""Recording a live daemon, and its shadow scores."""

import csv
import stat

import pytest
from harness import MIB, wait_for
from replaying import replay, scores

LIVE = {"predictors": ["markov"], "shadow": ["naive", "blend", "epcm"]}


def rows_of(trace):
    with open(trace) as file:
        return list(csv.DictReader(file))


def use_apps(lab, daemon, order):
    for name in order:
        if not (lab.apps / name).exists():
            lab.program(name)
            lab.file(f"{name}.data")
        daemon.watch(lab.apps / name, "map", lab.apps / f"{name}.data")
        # An app that ends and starts again within one cycle was never ranked.
        daemon.wait_cycles(1)
    daemon.wait_cycles(1)


@pytest.mark.parametrize("scanners", [["procscan"], ["procscan", "fanotify"], ["procscan", "bpf"]],
                         ids="+".join)
def test_replaying_a_recording_gives_the_live_scores(lab, scanners):
    trace = lab.root / "trace.csv"
    daemon = lab.daemon("--record", trace, scanners=scanners, **LIVE)
    daemon.require(scanners[-1])
    use_apps(lab, daemon, "abaca")
    live = daemon.ctl("compare")
    daemon.stop()

    # The daemon went on after it had answered.
    lines = trace.read_text().splitlines(keepends=True)
    ends = [index for index, line in enumerate(lines) if ",cycle," in line]
    trace.write_text("".join(lines[:ends[live["cycles"] - 1] + 1]))

    naive = live["predictors"]["naive"]
    assert (naive["launches"], naive["hit_at"]["3"]) == (5, 2 / 5)
    assert naive["memory"]["bytes_needed"] >= 5 * MIB
    assert scores(replay(trace, "--conffile", daemon.config)) == scores(live)


def test_a_recording_is_private_plain_and_readable_after_a_crash(lab):
    trace = lab.root / "trace.csv"
    daemon = lab.daemon("--record", trace)
    use_apps(lab, daemon, "a")
    daemon.kill()

    assert stat.S_IMODE(trace.stat().st_mode) == 0o600
    rows = [row for row in rows_of(trace) if row["app"] == str(lab.apps / "a")]
    assert (rows[0]["event"], rows[-1]["event"]) == ("start", "stop")
    assert sum(int(row["length"]) for row in rows
               if row["event"] == "use" and row["path"].endswith("a.data")) == MIB

    use_apps(lab, daemon.start(), "a")
    daemon.stop()
    assert replay(trace)["launches"] == 2


def test_a_process_that_the_first_scan_did_not_see_is_a_launch(lab):
    """/proc rounds a start down to 10 ms, which can put it before the daemon's own start. Here a
    start time is early for certain, because the process is shown to the daemon only later."""
    trace, proc = lab.root / "trace.csv", lab.root / "proc"
    early, late = lab.program("early"), lab.program("late")
    seen, hidden = lab.hold(early), lab.hold(late)
    proc.mkdir()
    for name in ["self", "meminfo", str(seen.pid)]:
        (proc / name).symlink_to(f"/proc/{name}")
    daemon = lab.daemon("--record", trace, scanners=["procscan"], system={"procroot": str(proc)})
    daemon.wait_app(early, running=True)
    (proc / str(hidden.pid)).symlink_to(f"/proc/{hidden.pid}")
    daemon.wait_app(late, running=True)
    daemon.stop()
    starts = {row["app"]: row["detail"] for row in rows_of(trace) if row["event"] == "start"}
    assert starts == {str(early): "running", str(late): ""}


def test_the_daemon_goes_on_when_the_recording_is_full(lab):
    trace = lab.root / "trace.csv"
    daemon = lab.daemon("--record", trace, system={"recordsize": 800})
    wait_for(lambda: "system.recordsize" in daemon.log(), "the recording to fill up")
    daemon.wait_cycles(2)
    assert daemon.log().count("system.recordsize") == 1
    assert 700 < trace.stat().st_size <= 800
    assert replay(trace)["trace"]["notes"] == []


def test_shadow_scores_survive_a_restart_and_show_in_the_replays_table(lab):
    daemon = lab.daemon()
    use_apps(lab, daemon, "aa")
    before = daemon.ctl("compare")["predictors"]["naive"]
    daemon.stop()
    after = daemon.start().ctl("compare")["predictors"]["naive"]
    assert (after["launches"], after["hit_at"]["1"]) == (2, 0.5)
    assert after["memory"] == before["memory"]
    assert after["cost"]["cpu_s"] > 0 and after["cost"]["memory_bytes"] > 0
    table = daemon.run("compare").stdout
    assert "naive (shadow)" in table and "too few launches to tell" in table
