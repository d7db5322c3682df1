"""What a replay scores, checked against figures worked out by hand or by a second method."""

import csv
import os
import pty
import random
import subprocess
from collections import Counter

import pytest
from harness import MIB, NOBODY, PLUGINS, PRELOADCTL, SOURCE, as_user, needs_root
from replaying import ctl, generate, in_turn, replay, run_replay, scores, write_trace


@pytest.fixture
def trace(tmp_path):
    return tmp_path / "trace.csv"


def naive_hits(path):
    """The scoring rule of docs/lab.md, written out for the naive predictor."""
    starts, running, hits, cycle, ranking = Counter(), set(), Counter(), None, []
    with open(path) as file:
        for row in csv.DictReader(file):
            if float(row["time"]) // 20 != cycle:
                cycle = float(row["time"]) // 20
                ranking = [app for app, _ in starts.most_common() if app not in running]
            if row["event"] == "stop":
                running.discard(row["app"])
            elif row["event"] == "start" and row["app"] not in running:
                hits.update(k for k in (1, 3, 5) if row["app"] in ranking[:k])
                starts[row["app"]] += 1
                running.add(row["app"])
    return starts.total(), {str(k): hits[k] / starts.total() for k in (1, 3, 5)}


@pytest.mark.parametrize("seed", [1, 2])
def test_hits_follow_the_scoring_rule(trace, seed):
    generate(trace, "--seed", seed, "--users", 2, "--days", 5)
    launches, hit_at = naive_hits(trace)
    naive = replay(trace, "-p", "naive")["predictors"]["naive"]
    assert naive["launches"] == launches
    assert naive["hit_at"] == pytest.approx(hit_at)


def test_nothing_that_happens_within_a_cycle_improves_its_ranking(trace):
    rows = ["0,start,a", "1,stop,a", "2,start,a", "21,stop,a", "22,start,a", "23,stop,a"]
    report = replay(write_trace(trace, [*rows, "40,start,a"]))
    assert report["predictors"]["naive"]["hit_at"]["5"] == 1 / 4
    assert report["baselines"]["oracle"]["hit_at"]["1"] == 1 / 4


def test_a_start_of_a_running_app_is_no_launch(trace):
    rows = ["0,start,a,1", "30,start,a,2", "60,stop,a,1", "90,start,a,3", "95,stop,b,4"]
    assert replay(write_trace(trace, rows, "time,event,app,note"))["launches"] == 2
    assert replay(write_trace(trace, rows, "time,event,app,pid"))["launches"] == 1


def test_bytes_hit_and_wasted_beside_no_prefetching_and_the_oracle(trace):
    # There is room for one app. naive always fetches a, which is right three times.
    write_trace(trace, in_turn("aabacab", MIB))
    report = replay(trace, "-p", "naive", "--budget", "1M")
    naive = report["predictors"]["naive"]["memory"]
    assert naive["hit_ratio"] == pytest.approx(3 / 7)
    assert (naive["bytes_needed"], naive["bytes_hit"]) == (7 * MIB, 3 * MIB)
    assert report["baselines"]["none"]["memory"]["bytes_hit"] == MIB
    assert report["baselines"]["oracle"]["memory"]["bytes_hit"] == 4 * MIB


def test_what_is_fetched_and_never_used_is_wasted(trace):
    # a is evicted while it is running and b and c come and go. Then it is fetched in vain.
    rows = [*in_turn("aaa", MIB), "200,start,a", f"200,use,a,/lib/a,0,{MIB}"]
    for time, app in ((300, "b"), (400, "c"), (500, "d")):
        rows += [f"{time},start,{app}", f"{time},use,{app},/lib/{app},0,{MIB}"]
        rows += ["450,stop,a"] if app == "c" else []
    memory = replay(write_trace(trace, rows), "--budget", "1M")["predictors"]["naive"]["memory"]
    assert (memory["bytes_fetched"], memory["bytes_wasted"]) == (MIB, MIB)


def test_a_stable_app_that_reads_other_files_misses(trace):
    rows = [*in_turn("a" * 10, MIB), "900,start,a", f"900,use,a,/elsewhere,0,{MIB}"]
    memory = replay(write_trace(trace, rows))["predictors"]["naive"]["memory"]
    assert (memory["bytes_needed"], memory["bytes_hit"]) == (11 * MIB, 9 * MIB)


def test_more_budget_plans_more_and_nobody_beats_the_oracle(trace):
    report = replay(generate(trace, "--days", 4), "--budget", "128M", "--curve")
    oracle = [point["bytes_hit"] for point in report["baselines"]["oracle"]["curve"]]
    for each in report["predictors"].values():
        planned = [point["hit_ratio"] for point in each["curve"]]
        assert planned == sorted(planned) and planned[0] < 0.5 and planned[-1] > 0.9
        assert all(point["bytes_hit"] <= most for point, most in zip(each["curve"], oracle))
        assert each["memory"] in each["curve"]


def test_the_assumed_size_is_stated(trace):
    write_trace(trace, in_turn("abab"), "time,event,app")
    report = replay(trace, "--assume-size", "3M")
    assert report["predictors"]["naive"]["memory"]["bytes_needed"] == 12 * MIB
    assert "assumed to need 32.0 MiB" in run_replay(trace).stdout


def test_calibration_counts_the_idle_cycles(trace):
    # naive forecasts its only app in each of the 27 cycles that begin while it is not running.
    report = replay(write_trace(trace, in_turn("a" * 10)), "-p", "naive", "--every-cycle")
    calibration = report["predictors"]["naive"]["calibration"]
    chances = {time: -(-time // 60) * 20 / (time + 3600) for time in range(20, 560, 20)}
    assert calibration["expected"] == pytest.approx(sum(chances.values()))
    assert calibration["observed"] == 9
    errors = [(chance - (time % 60 == 0)) ** 2 for time, chance in chances.items()]
    assert calibration["brier"] == pytest.approx(sum(errors) / 27)


@pytest.mark.parametrize("run_s", [0, 5, 900], ids=["instant", "within-a-cycle", "long"])
def test_each_predictor_forecasts_about_as_many_launches_as_happen(trace, run_s):
    generator, time, rows = random.Random(run_s), 0, []
    for _ in range(600):
        time += run_s + 30 + round(generator.expovariate(1 / 3000))
        app = generator.choices("abcdefgh", [8, 4, 3, 2, 1, 1, 1, 1])[0]
        rows += [f"{time},start,{app}", f"{time + run_s},stop,{app}"]
    report = replay(write_trace(trace, rows), "-p", "markov,naive,blend")
    for label, each in report["predictors"].items():
        ratio = each["calibration"]["expected"] / each["calibration"]["observed"]
        assert 0.7 < ratio < 1.4, label


def test_skipping_idle_cycles_changes_little(trace):
    generate(trace, "--days", 4)
    quick, full = (replay(trace, *words)["predictors"] for words in ([], ["--every-cycle"]))
    for label in ("naive", "markov"):
        assert quick[label]["hit_at"] == pytest.approx(full[label]["hit_at"], abs=0.01)
        expected = full[label]["calibration"]["expected"]
        assert quick[label]["calibration"]["expected"] == pytest.approx(expected, rel=0.1)


def test_thousands_of_idle_years_pass_at_once(trace):
    rows = ["0,start,a", "1,stop,a", "2,start,b", "1000000000000,start,a"]
    assert replay(write_trace(trace, rows))["launches"] == 3


def test_verdicts(trace):
    def verdicts(*words):
        report = replay(generate(trace, "--users", 2, *words), "-p", "naive,twin=naive,markov")
        return [pair["verdict"] for pair in report["pairs"]], report

    assert verdicts("--events", 200)[0] == ["too few launches to tell"] * 3
    words, report = verdicts()
    assert words == ["no clear difference", "markov is better", "markov is better"]
    gap = report["pairs"][1]["difference"]["3"]
    naive, markov = (report["predictors"][label]["hit_at"]["3"] for label in ("naive", "markov"))
    assert gap["low"] < gap["mean"] < gap["high"] < 0
    assert gap["mean"] == pytest.approx(naive - markov)


def test_a_sweep_scores_each_as_it_would_alone(trace):
    generate(trace, "--days", 3)
    specs = ["markov", "markov:estimator=thesis", "markov:model.halflife=24"]
    together = scores(replay(trace, *(f"--predictor={spec}" for spec in specs)))["predictors"]
    assert len({each["calibration"]["expected"] for each in together.values()}) == 3
    alone = replay(trace, "-p", "old=markov:estimator=thesis")
    assert scores(alone)["predictors"]["old"] == together[specs[1]]
    alone = replay(trace, "-p", "markov", "--set", "model.halflife=24")
    assert alone["predictors"]["markov"]["hit_at"] == together[specs[2]]["hit_at"]


def test_next_file_accuracy_and_lead_time(trace):
    # Two apps interleave their loops of four files, with one open a second.
    rows = ["0,start,a", "0,start,b"]
    for step in range(40):
        rows += [f"{2 * step + turn},use,{app},/{app}{step % 4},0,4096"
                 for turn, app in enumerate("ab")]
    report = replay(write_trace(trace, rows), "-p", "last=epcm:mode=successor,naive")
    files = report["predictors"]["last"]["files"]
    assert (files["opens"], files["next_file_accuracy"]) == (80, 70 / 80)
    assert files["mean_lead_s"] == pytest.approx(2)
    assert files["median_lead_s"] == pytest.approx(2, rel=0.1)
    assert "files" not in report["predictors"]["naive"]
    merged = replay(trace, "-p", "last=epcm:mode=successor", "--one-stream")
    assert merged["predictors"]["last"]["files"]["mean_lead_s"] == pytest.approx(1)


def test_one_stream_is_named_as_idle_where_no_predictor_follows_files(trace):
    write_trace(trace, ["0,start,a", "1,use,a,/data,0,4096", "2,stop,a"])
    for predictors, is_idle in [("naive", True), ("naive,epcm", False)]:
        result = run_replay(trace, "-p", predictors, "--one-stream")
        assert (result.returncode, "--one-stream has no effect" in result.stderr) == (0, is_idle)


def test_it_is_deterministic_and_reads_a_pipe(trace):
    generate(trace, "--days", 3)
    piped = run_replay("-", "--csv", "-", input=trace.read_text())
    filed = run_replay(trace, "--csv", "-")
    first, second = ([line.split(",")[:-3] + line.split(",")[-1:]
                      for line in each.stdout.splitlines()]
                     for each in (piped, filed))
    assert first == second and len(first) > 20
    assert scores(replay(trace)) == scores(replay(trace))


def test_progress_is_shown_only_on_a_terminal(trace):
    generate(trace, "--days", 3)
    assert run_replay(trace).stderr == ""
    ours, theirs = pty.openpty()
    command = [PRELOADCTL, "replay", trace, "--plugin-dir", PLUGINS]
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=theirs, check=True)
    os.close(theirs)
    shown = os.read(ours, 65536)
    os.close(ours)
    assert b"trace.csv: 256 events" in shown and b"%" in shown


@needs_root
def test_it_needs_no_privilege(lab):
    trace = generate(lab.root / "trace.csv", "--days", 1)
    command = [lab.tool(PRELOADCTL), "replay", trace, "--plugin-dir", lab.tool(PLUGINS)]
    assert b"hit@3" in subprocess.check_output(command, **as_user(NOBODY))


@pytest.mark.parametrize("words, status, cause", [
    (["-p", "nosuch"], 1, "nosuch"),
    (["-p", "naive,naive"], 1, "given twice"),
    (["-p", "naive,"], 1, "empty"),
    (["-p", "markov:estimator=guess"], 1, "estimator"),
    (["-p", "markov:estimater=thesis"], 1, "estimator"),
    (["-p", "../naive"], 1, "name"),
    (["--set", "model.cycle=0"], 1, "model.cycle"),
    (["--budget", "lots"], 2, "--budget"),
    (["--nosuch"], 2, "--nosuch"),
    (["second.csv"], 1, "cannot read second.csv"),
])
def test_wrong_arguments_are_named(trace, words, status, cause):
    result = run_replay(write_trace(trace, in_turn("ab")), *words)
    assert (result.returncode, result.stdout) == (status, "")
    assert cause in result.stderr


def test_the_generator_is_seeded():
    first, again, other = (ctl("generate", "--events", 500, "--seed", seed).stdout
                           for seed in (1, 1, 2))
    assert first == again != other
    assert len(first.splitlines()) == 501


def test_an_anonymized_trace_has_no_names_and_the_same_scores(tmp_path):
    trace = SOURCE / "tests" / "formats" / "trace-1.csv"
    (tmp_path / "key").write_text("a secret")
    keyed, again, unkeyed = (ctl("anonymize", trace, *words).stdout for words in (
        ["--key-file", tmp_path / "key"], ["--key-file", tmp_path / "key"], []))
    assert keyed == again != unkeyed
    assert "/opt" not in keyed and ",1000," not in keyed
    (tmp_path / "shared.csv").write_text(keyed)
    before, after = scores(replay(trace)), scores(replay(tmp_path / "shared.csv"))
    assert {**after, "apps": None} == {**before, "apps": None}


def test_a_recording_in_format_1_still_replays():
    report = replay(SOURCE / "tests" / "formats" / "trace-1.csv", "-p", "naive")
    naive = report["predictors"]["naive"]
    assert (report["trace"]["cycle_s"], report["trace"]["notes"]) == (10, [])
    assert (naive["launches"], naive["hit_at"]["1"]) == (3, pytest.approx(1 / 3))
    assert (naive["memory"]["bytes_needed"], naive["memory"]["bytes_hit"]) == (3 * MIB, MIB)
