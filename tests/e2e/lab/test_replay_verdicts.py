"""What a replay concludes, from several traces and about seconds."""

import random
import statistics

import pytest
from replaying import generate, in_turn, replay, run_replay, write_trace

ARMS = ["-p", "blend,naive"]


def in_a_circle(path, turns):
    """blend foresees all of these launches, and naive few."""
    return write_trace(path, in_turn("abcdefghij" * turns))


def at_random(path, seed):
    """Three favourites and no order, where blend has nothing to gain over counting."""
    apps = random.Random(seed).choices("abcdefghij", [4] * 3 + [1] * 7, k=300)
    return write_trace(path, in_turn(apps))


def test_a_trace_that_is_given_twice_draws_a_warning(tmp_path):
    """It counts as two people who agree, which narrows every interval."""
    first, second = at_random(tmp_path / "first.csv", 1), at_random(tmp_path / "second.csv", 2)
    link = tmp_path / "link.csv"
    link.symlink_to(first)
    assert "same file" not in run_replay(first, second, *ARMS).stderr
    for again in first, link:
        result = run_replay(first, second, again, *ARMS)
        assert result.returncode == 0 and f"{again} is the same file as {first}" in result.stderr


def test_winning_the_pooled_launches_and_losing_most_traces_is_not_better(tmp_path):
    traces = [*(in_a_circle(tmp_path / f"long{index}.csv", 150) for index in range(2)),
              *(at_random(tmp_path / f"short{seed}.csv", seed) for seed in range(5))]
    report, text = replay(*traces, *ARMS), run_replay(*traces, *ARMS).stdout
    pair = report["pairs"][0]
    pooled, weighed = pair["difference"]["3"], pair["difference"]["3"]["by_trace"]
    assert pooled["low"] > 0.3 and weighed["below_zero"] > weighed["above_zero"]
    assert (pair["better"], pair["verdict"]) == (None, "no clear difference")

    each = [part["hit_at"]["blend"]["3"] - part["hit_at"]["naive"]["3"]
            for part in report["trace"]["parts"]]
    margin = 2.447 * statistics.stdev(each) / 7**0.5
    assert (weighed["low"], weighed["high"]) == pytest.approx(
        (statistics.mean(each) - margin, statistics.mean(each) + margin), abs=1e-3)
    table = text.split("hit@3 by trace\n")[1].split("\n\n")[0]
    assert all(trace.name in table for trace in traces) and "traces weighed alike" in text


def test_a_clear_mean_does_not_outvote_most_traces(tmp_path):
    won, lost = in_a_circle(tmp_path / "won.csv", 10), at_random(tmp_path / "lost.csv", 1)
    pair = replay(*[won] * 9, *[lost] * 11, *ARMS)["pairs"][0]
    weighed = pair["difference"]["3"]["by_trace"]
    assert weighed["low"] > 0 and weighed["below_zero"] == 11 and pair["better"] is None


def test_winning_six_of_six_is_better_however_the_wins_differ(tmp_path):
    near = write_trace(tmp_path / "near.csv", in_turn("abc" * 99 + "abcdefghij" * 3))
    traces = [in_a_circle(tmp_path / "far.csv", 30), *[near] * 5]
    pair = replay(*traces, *ARMS)["pairs"][0]
    assert pair["difference"]["3"]["by_trace"]["low"] < 0 and pair["better"] == "blend"
    assert replay(*traces[:5], *ARMS)["pairs"][0]["verdict"] == "too few traces to tell"


def test_winning_every_trace_by_about_as_much_is_better(tmp_path):
    traces = [in_a_circle(tmp_path / f"{turns}.csv", turns) for turns in range(10, 15)]
    assert replay(*traces, *ARMS)["pairs"][0]["verdict"] == "blend is better"


def test_seconds_have_an_interval_a_verdict_and_an_oracle(tmp_path):
    trace = generate(tmp_path / "trace.csv", "--days", 4)
    arms = ["-p", "idle=markov:model.budget=off,markov,same=markov"]
    report = replay(trace, *arms)
    waiting = report["waiting"]
    markov = waiting["predictors"]["markov"]
    assert [pair["better"] for pair in waiting["pairs"]] == ["markov", "same", None]
    assert report["pairs"][0]["difference"]["3"]["mean"] == 0
    assert markov["per_launch_s"]["low"] < markov["per_launch_s"]["mean"] == pytest.approx(
        markov["waited_s"] / report["launches"], rel=1e-4)
    assert 0 < waiting["oracle"]["waited_s"] < markov["waited_s"]
    text = run_replay(trace, *arms).stdout
    assert "markov is better" in text.split("Difference in waiting")[1]
    assert text.count("bytes") == 1 and "bytes read" in text
