"""Each setting, for all predictors or for one, is obeyed or named as having no effect."""

import csv
import json
import os
import subprocess

import pytest
from harness import PLUGINS, PRELOAD, SOURCE
from replaying import ctl, generate, replay, run_replay, write_trace

SCHEMA = json.loads(subprocess.check_output([PRELOAD, "--print-schema"]))["properties"]
KEYS = [f"{section}.{key}" for section in ["model", "system", "fetch", "apps"]
        for key in SCHEMA[section]["properties"]]
# For the keys that none of the general values suits.
VALUES = {"model.cycle": ["300"], "model.halflife": ["0.1"], "model.maxsize": ["1M"],
          "model.budget": ["16M"], "model.maxapps": ["3"], "model.memtotal": ["-90"],
          "model.memcached": ["-100"], "model.window": ["1"], "apps.always": ["rare"]}
GENERAL = ["0", "1", "off", "on", "thesis", "path", "/rare", "!/", "*"]


@pytest.fixture(scope="module")
def trace(tmp_path_factory):
    """Apps that load early and late, and that do not all fit."""
    rows = []
    for index, app in enumerate(["rare", *"abacabdeab" * 2] * 3):
        rows += [f"{700 * index},start,{app}", f"{700 * index},use,{app},/{app}/a,0,30000000",
                 f"{700 * index + 5},use,{app},/{app}/b{index % 2},0,20000000",
                 f"{700 * index + 60},use,{app},/{app}/late,0,9000000",
                 f"{700 * index + 99},stop,{app}"]
    return write_trace(tmp_path_factory.mktemp("settings") / "trace.csv", rows)


def result_of(report, label):
    return {**report["predictors"][label], "cost": None, **report["waiting"]["predictors"][label]}


@pytest.mark.parametrize("key", KEYS)
def test_a_setting_changes_one_arm_as_it_would_all_or_is_named(trace, key):
    plain, outcomes = result_of(replay(trace, "-p", "markov"), "markov"), set()
    for value in VALUES.get(key, GENERAL):
        both = run_replay(trace, "--json", "-p", f"own=markov:{key}={value},markov")
        if both.returncode != 0:
            assert key in both.stderr and not both.stdout
            continue
        report = json.loads(both.stdout)
        whole = replay(trace, "-p", "markov", "--set", f"{key}={value}")
        assert result_of(report, "markov") == plain
        assert result_of(report, "own") == result_of(whole, "markov")
        assert report["trace"]["no_effect"] == whole["trace"]["no_effect"]
        if report["trace"]["no_effect"]:
            assert f"no effect in a replay: {key}." in both.stderr
            assert result_of(report, "own") == plain
            outcomes.add("named")
        elif result_of(report, "own") != plain:
            outcomes.add("obeyed")
            break
    assert len(outcomes) == 1


def test_a_budget_that_the_replay_cuts_is_named(trace):
    def said(*words):
        return run_replay(trace, "-p", "naive,large=naive:model.budget=1G", *words).stdout

    assert "model.budget was cut to --budget" in said() and "was cut" not in said("--budget", "1G")


def test_a_configuration_in_a_pipe_is_obeyed_for_every_trace(trace):
    reading, writing = os.pipe()
    os.write(writing, b"{model: {hold: off}, fetch: {depth: 3}, predictors: [naive], shadow: []}")
    os.close(writing)
    result = run_replay(trace, trace, "--json", "-c", f"/dev/fd/{reading}", pass_fds=[reading])
    os.close(reading)
    assert "fetcher, holder, fetch.depth" in result.stderr
    assert result_of(json.loads(result.stdout), "naive") == result_of(
        replay(trace, trace, "-p", "naive", "--set", "model.hold=off"), "naive")


def test_a_fault_in_the_configuration_is_shown_as_the_daemon_shows_it(trace, tmp_path):
    (tmp_path / "bad.yaml").write_text("fetch: {threads: 3}\n")
    result = run_replay(trace, "-c", tmp_path / "bad.yaml")
    assert result.returncode == 1 and "unknown key 'threads'" in result.stderr
    assert result.stderr.endswith("\n    fetch: {threads: 3}\n            ^\n")


def test_a_chosen_predictor_has_its_options_from_the_configuration(trace, tmp_path):
    (tmp_path / "live.yaml").write_text(
        "{shadow: [old], plugins: {old: {plugin: markov, estimator: thesis}}}")
    report = replay(trace, "-c", tmp_path / "live.yaml", "-p", "old,naive")
    assert report["predictors"]["old"]["options"]["estimator"] == "thesis"


def test_arms_with_their_own_settings_share_the_rows_of_launches(tmp_path):
    trace = generate(tmp_path / "trace.csv", "--days", 2, "--no-uses")
    report = replay(trace, "-p", "slow=markov:model.cycle=600,naive,few=blend:model.maxapps=3",
                    "--launches", tmp_path / "rows.csv")
    rows = list(csv.DictReader((tmp_path / "rows.csv").open()))
    assert len(rows) == report["launches"] > 100
    for label, each in report["predictors"].items():
        assert sum(row[f"{label} rank"] == "1" for row in rows) / len(rows) == pytest.approx(
            each["hit_at"]["1"], abs=1e-4)


def old_recording(path, budget, hold):
    """As 1.1.0 wrote it, with limits only in its cycles: an app, a stream, and the app again."""
    header = (SOURCE / "tests/formats/release-1.1.0/recording.csv").read_text().partition("\n")[0]
    with path.open("w") as file:
        writer = csv.DictWriter(file, header.split(","))
        writer.writeheader()
        for time in range(0, 2000, 20):
            def write(event, **fields):
                writer.writerow({"time": time, "model_time": time, "event": event, **fields})

            write("cycle", offset=0, length=budget,
                  detail=f"room={1 << 28} hold={hold} streamed={(time % 200 == 100) << 29}")
            if time % 200 == 0:
                write("start", app="/app")
                write("use", app="/app", path="/lib", offset=0, length=1 << 24, detail="reads")
                write("learned", app="/app")
                write("stop", app="/app")
    return path


def test_a_recording_of_1_1_0_is_replayed_under_its_limits(tmp_path):
    def totals(budget, hold, *words):
        recording = old_recording(tmp_path / "old.csv", budget, hold)
        return replay(recording, "-p", "markov", *words)["waiting"]["predictors"]["markov"]

    free, unheld, none = totals(1 << 27, 1 << 27), totals(1 << 27, 0), totals(0, 0)
    assert free["read_bytes"] == 1 << 24 and unheld["read_bytes"] >= 10 << 24
    assert unheld == totals(1 << 27, 1 << 27, "--set", "model.hold=off")
    assert free == totals(1 << 27, 0, "--set", "model.hold=auto")
    assert none["waited_s"] > 2 * unheld["waited_s"]


def test_a_recording_says_when_it_overrules_the_configuration(tmp_path):
    (tmp_path / "tuned.yaml").write_text("model: {halflife: 3}")
    result = ctl("replay", SOURCE / "tests/formats/release-1.1.0/recording.csv",
                 "--plugin-dir", PLUGINS, "-c", tmp_path / "tuned.yaml")
    assert "took the place of the configuration's" in result.stdout
