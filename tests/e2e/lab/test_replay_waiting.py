"""The seconds that a replay's launches wait, on traces small enough to work out by hand."""

import pytest
from harness import MIB
from replaying import replay, run_replay, write_trace

SIZE = 12_000 * 1024
# The hard disk has 8 ms and 120 MB/s. A cold program waits for 16 seeks in a long range, and two
# for its folder. A fetch at exec needs one for the range, and a fifth of each is waited for.
TRANSFER_S = SIZE / 120e6
FOLDER_S = 2 * 0.008
COLD_S = 16 * 0.008 + FOLDER_S + TRANSFER_S
AT_EXEC_S = 0.2 * (0.008 + FOLDER_S) + TRANSFER_S


@pytest.fixture
def trace(tmp_path):
    return tmp_path / "trace.csv"


def launches(apps, gap_s=3600, path="/{app}/lib"):
    for index, app in enumerate(apps):
        yield f"{index * gap_s},start,{app}"
        yield f"{index * gap_s},use,{app},{path.format(app=app, index=index)},0,{SIZE}"
        yield f"{index * gap_s + 1},stop,{app}"


def waits_s(report):
    waiting = report["waiting"]
    computers = {**waiting["predictors"], "exec": waiting["at_exec"], "none": waiting["no_daemon"]}
    return {label: each["waited_s"] for label, each in computers.items()}


def test_a_stream_costs_every_launch_unless_the_app_is_held(trace):
    report = replay(write_trace(trace, launches("a" * 10)), "-p", "markov")
    assert waits_s(report) == pytest.approx(
        {"none": 10 * COLD_S, "exec": COLD_S + 9 * AT_EXEC_S, "markov": COLD_S})
    assert report["waiting"]["predictors"]["markov"]["read_bytes"] == SIZE


def test_without_holding_the_app_is_read_again_after_each_stream(trace):
    report = replay(write_trace(trace, launches("a" * 10)), "-p", "markov",
                    "--set", "model.hold=off")
    assert waits_s(report)["markov"] == pytest.approx(COLD_S)
    assert report["waiting"]["predictors"]["markov"]["read_bytes"] == 10 * SIZE


def test_without_streams_only_a_small_memory_makes_launches_wait(trace):
    write_trace(trace, launches("abc" * 4))
    assert waits_s(replay(trace, "--stream", 0))["none"] == pytest.approx(3 * COLD_S)
    tight = waits_s(replay(trace, "--stream", 0, "--memory", SIZE))
    assert tight["none"] == pytest.approx(12 * COLD_S)
    assert tight["markov"] < tight["exec"] < tight["none"]


@pytest.mark.parametrize("disk, seek_s, speed", [("ssd", 0.0002, 500e6), ("sd", 0.001, 20e6)])
def test_the_disk_sets_the_cost(trace, disk, seek_s, speed):
    report = replay(write_trace(trace, launches("a")), "--disk", disk)
    assert waits_s(report)["none"] == pytest.approx(18 * seek_s + SIZE / speed)


def test_a_disk_may_be_given_by_its_seek_time_bandwidth_and_depth(trace):
    write_trace(trace, launches("aa"))
    cold_s = 18 * 0.004 + SIZE / 50e6
    for disk, depth in [("4ms,50MB/s", 5), ("4ms,50MB,1", 1), ("0.004s,50MB/s,32", 32)]:
        report = replay(trace, "--disk", disk)
        assert waits_s(report)["exec"] == pytest.approx(
            cold_s + 3 * 0.004 / depth + SIZE / 50e6, rel=1e-5)
        assert report["waiting"]["oracle"]["waited_s"] == pytest.approx(cold_s)


def test_a_launch_that_would_not_be_traced_is_scored_but_teaches_nothing(trace):
    """After three equal launches, the next few are not traced. They move to another file."""
    rows = [*launches("a" * 4, gap_s=60)]
    for index in range(4, 9):
        rows += [f"{index * 60},start,a", f"{index * 60},use,a,/new/lib,0,{SIZE}",
                 f"{index * 60 + 1},stop,a"]
    report = replay(write_trace(trace, rows), "-p", "markov")
    assert waits_s(report)["none"] == pytest.approx(2 * COLD_S)
    assert report["predictors"]["markov"]["memory"]["hit_ratio"] == pytest.approx(3 / 9)


def test_a_trace_without_files_gets_footprints_and_says_which(trace):
    write_trace(trace, ["0,start,a", "1,stop,a"])
    assert waits_s(replay(trace))["none"] == pytest.approx(256 * 0.008 + 32 * MIB / 120e6)
    text = run_replay(trace).stdout
    assert "assumed to need 32.0 MiB" in text and "seek once for each 128.0 KiB" in text
    assert "hit@5  waited" in text and "(no daemon)" in text


@pytest.mark.parametrize("words, cause", [
    (["--disk", "tape"], "hdd, sd or ssd"),
    (["--disk", "8,120MB/s"], "as in 8ms"),
    (["--disk", "8ms,120"], "as in 8ms"),
    (["--disk", "8ms,120MB/s,0"], "as in 8ms"),
    (["--memory", "0"], "more than 0"),
    (["--memory", "lots"], "--memory"),
    (["--memory", "1G", "--budget", "2G"], "not be more than --memory"),
])
def test_a_computer_that_cannot_be_is_refused(trace, words, cause):
    result = run_replay(write_trace(trace, launches("a")), *words)
    assert result.returncode == 2 and cause in result.stderr
