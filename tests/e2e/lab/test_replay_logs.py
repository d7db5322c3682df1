"""Logs as people have them, and several of them pooled."""

import csv
import json
from datetime import datetime, timedelta, timezone

import pytest
from replaying import ctl, generate, in_turn, replay, run_replay, scores, write_trace

FIRST = datetime(2024, 3, 1, 9, tzinfo=timezone.utc)
STARTS = [(FIRST + timedelta(hours=9 * index), "abc"[index % 3]) for index in range(30)]


def starts_only(path, header="time,event,app", row="{unix},start,{app}"):
    return write_trace(path, [
        row.format(unix=int(time.timestamp()), time=time, app=app,
                   days=time.timestamp() / 86400 + 25569) for time, app in STARTS], header)


@pytest.mark.parametrize("header, row, options", [
    ("timestamp,app", "{unix},{app}", []),
    ("Program;Start Time;Title", "{app};{time:%Y/%m/%d %H:%M:%S};x", []),
    ("date,application", "{time.year}/{time.month}/{time.day} {time.hour}:00,{app}", []),
    ("time,action,exe", "{days},start,{app}", ["--time-unit", "days"]),
])
def test_a_log_of_starts_counts_each_however_it_is_written(tmp_path, header, row, options):
    plain = replay(starts_only(tmp_path / "plain.csv"))
    other = replay(starts_only(tmp_path / "other.csv", header, row), *options)
    assert (plain["launches"], plain["predictors"]["naive"]["hit_at"]["3"]) == (30, 0.9)
    assert scores(other) == scores(plain) and other["trace"]["span_s"] == 29 * 9 * 3600
    assert "no stops" in other["trace"]["notes"][0]


def test_a_pipe_of_starts_says_what_it_ignored_and_how_to_count_them(tmp_path):
    text = starts_only(tmp_path / "trace.csv").read_text()
    output = run_replay("-", input=text).stdout
    assert "--starts-only" in output and "the app was running: 27" in output
    assert "30 launches" in run_replay("-", "--starts-only", input=text).stdout


def test_a_spreadsheets_dates_are_not_taken_for_seconds_unasked(tmp_path):
    trace = starts_only(tmp_path / "trace.csv", row="{days},start,{app}")
    result = run_replay(trace)
    assert result.returncode == 1 and "--time-unit days" in result.stderr
    assert replay(trace, "--time-unit", "seconds")["trace"]["span_s"] == pytest.approx(29 * 9 / 24)


def test_activitywatchs_export_gives_a_launch_for_each_return_to_an_app(tmp_path):
    def focus(minutes, app):
        return {"timestamp": (FIRST + timedelta(minutes=minutes)).isoformat(), "duration": 60.5,
                "data": {"app": app, "title": "a secret"}}

    windows = [focus(200, "editor"), focus(10, "editor"), focus(5, "browser"), focus(0, "editor")]
    (tmp_path / "export.json").write_text(json.dumps({"buckets": {
        "aw-watcher-window_box": {"type": "currentwindow", "hostname": "box", "events": windows},
        "aw-watcher-afk_box": {"type": "afkstatus", "events": [{"data": {"status": "afk"}}]}}}))
    report = replay(tmp_path / "export.json")
    assert {app["path"]: app["launches"] for app in report["apps"]} == {"editor": 2, "browser": 1}
    assert report["trace"]["notes"][0].endswith("window: 1.") and "secret" not in str(report)


@pytest.mark.parametrize("separator, duration", [(",", "60.5"), (";", "60,5"), (",", "0:01:00.5")])
def test_activitywatchs_csv_is_read_as_its_json_is(tmp_path, separator, duration):
    rows = [separator.join([str(FIRST + timedelta(minutes=minutes)), duration, app, "Stop"])
            for minutes, app in [(200, "editor"), (31, "editor"), (6, "unknown"), (5, "browser"),
                                 (0, "editor")]]
    trace = write_trace(tmp_path / "export.csv", rows,
                        separator.join(["timestamp", "duration", "app", "title"]))
    report = replay(trace)
    assert {app["path"]: app["launches"] for app in report["apps"]} == {"editor": 2, "browser": 1}
    assert report["trace"]["notes"][0].endswith("window: 1.")
    assert "3 launches" in run_replay("-", input=trace.read_text()).stdout
    assert "a log of focus" in ctl("anonymize", trace).stderr


def test_a_log_of_focus_that_lost_its_titles_draws_a_warning(tmp_path):
    rows = [f"{FIRST + timedelta(minutes=minutes)},60,editor" for minutes in range(3)]
    untitled = replay(write_trace(tmp_path / "a.csv", rows, "timestamp,duration,app"))
    assert untitled["launches"] == 3 and 'needs a "title" column' in untitled["trace"]["notes"][0]
    assert replay(write_trace(tmp_path / "b.csv", rows, "timestamp,duration,app,title"))[
        "launches"] == 1


def test_events_may_be_named_as_lsapp_names_them(tmp_path):
    rows = [f"7\t1\t2018-01-16 06:{minute:02}:{second}\tMaps\t{event}" for minute in range(9)
            for second, event in [(10, "Opened"), (20, "User Interaction"), (30, "Closed")]]
    report = replay(write_trace(tmp_path / "lsapp.tsv", rows,
                                "user_id\tsession_id\ttimestamp\tapp_name\tevent_type"))
    assert (report["launches"], report["trace"]["events"]) == (9, 18)
    assert ['"User Interaction"' in note for note in report["trace"]["notes"]] == [True]


@pytest.mark.parametrize("name, doubt", [
    (lambda index: 4000 + index % 5, "numbers or times"),
    (lambda index: f"Inbox ({index}) - Mail", "occur only once"),
    (lambda index: f"7z{index % 5}", None),
])
def test_a_column_that_cannot_be_apps_names_draws_a_warning(tmp_path, name, doubt):
    rows = [f"{60 * index},{name(index)}" for index in range(60)]
    trace = write_trace(tmp_path / "log.csv", rows, "time,process")
    said = run_replay(trace, "--json").stderr
    assert doubt in said if doubt else "column right" not in said


@pytest.mark.parametrize("app", ["\r=5+5", "\t@a", " \n-1", "x\n+1"])
def test_no_name_in_the_rows_of_launches_is_a_formula(tmp_path, app):
    replay(write_trace(tmp_path / "log.csv", [f'0,"{app}"'], "time,app"),
           "--launches", tmp_path / "rows.csv")
    name = next(csv.DictReader((tmp_path / "rows.csv").open(newline="")))["app"]
    assert "'" in name and not any(line.lstrip()[:1] in [*"=+-@"] for line in name.splitlines())


def test_users_and_traces_are_each_learned_alone_and_then_added_up(tmp_path):
    rows = {"ann": list(in_turn("abcdef" * 20)), "bob": list(in_turn("fdbxeca" * 9))}
    traces = [write_trace(tmp_path / f"{user}.csv", each) for user, each in rows.items()]
    joined = write_trace(tmp_path / "both.csv",
                         [f"{user},{row}" for user, each in rows.items() for row in each],
                         "user,time,event,app")
    alone, pooled = [replay(trace) for trace in traces], replay(*traces)

    def hits(report):
        return report["predictors"]["markov"]["hit_at"]["1"] * report["launches"]

    def waited(report):
        return report["waiting"]["predictors"]["markov"]["waited_s"]

    assert pooled["launches"] == 183 == pooled["pairs"][0]["launches"]
    assert hits(pooled) == pytest.approx(sum(map(hits, alone)), abs=0.01)
    assert waited(pooled) == pytest.approx(sum(map(waited, alone)), rel=1e-4)
    assert {app["path"]: app["launches"] for app in pooled["apps"]}["a"] == 29
    assert [part["launches"] for part in pooled["trace"]["parts"]] == [120, 63]
    assert scores(replay(joined)) == scores(pooled)

    assert ctl("anonymize", joined, "-o", tmp_path / "shared.csv").returncode == 0
    assert "ann" not in (tmp_path / "shared.csv").read_text()
    assert hits(replay(tmp_path / "shared.csv")) == hits(pooled)


def test_a_warm_up_is_learned_from_and_not_scored(tmp_path):
    trace = starts_only(tmp_path / "trace.csv")
    report = replay(trace, "--warm-up", "1d")
    assert (report["launches"], report["predictors"]["naive"]["hit_at"]["3"]) == (27, 1)
    assert replay(trace, "--warm-up", "4w")["launches"] == 0


def test_the_rows_of_launches_add_up_to_the_scores(tmp_path):
    trace = generate(tmp_path / "trace.csv", "--days", 3, "--no-uses")
    report = replay(trace, "--warm-up", "1d", "--launches", tmp_path / "rows.csv")
    rows = list(csv.DictReader((tmp_path / "rows.csv").open()))
    assert len(rows) == report["launches"] > 0
    assert sum(row["markov rank"] in ("1", "2", "3") for row in rows) / len(rows) == pytest.approx(
        report["predictors"]["markov"]["hit_at"]["3"], abs=1e-4)


def test_a_sweep_is_one_table_with_the_best_first(tmp_path):
    trace = generate(tmp_path / "trace.csv", "--days", 7, "--no-uses")
    options = ["-p", "naive,short=markov:model.halflife=0.1,markov,blend"]
    report, text = replay(trace, *options), run_replay(trace, *options).stdout
    table = text.split("Ranked by hit@3\n")[1].split("\n\n")[0].splitlines()[1:]
    each = report["predictors"]
    assert [line.split()[0] for line in table] == sorted(
        each, key=lambda label: -each[label]["hit_at"]["3"])
    assert table[-1].endswith("worse") and "Difference in hit" not in text
    interval = each["blend"]["hit_at_3"]
    assert interval["low"] < each["blend"]["hit_at"]["3"] < interval["high"]


def test_a_file_predictor_is_credited_with_no_more_than_was_used(tmp_path):
    rows = [f"{100 * turn + index},use,app,/{name},0,{10 if turn else 1 << 20}"
            for turn in range(6) for index, name in enumerate("abcd")]
    report = replay(write_trace(tmp_path / "trace.csv", rows), "-p", "epcm")
    assert 0 < report["predictors"]["epcm"]["files"]["bytes_hit"] <= 20 * 10
