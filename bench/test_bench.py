"""The benchmark's arithmetic, options and output. These need no privilege and time nothing."""

import argparse
import xml.etree.ElementTree as ElementTree

import pytest
import yaml

from preloadbench.__main__ import parse_arguments, reproducing_command
from preloadbench.report import Report, replace_section, share_removed
from preloadbench.settings import as_key_file, as_yaml, parse_override
from preloadbench.suites.launch import add_results
from preloadbench.variants import Trial, expand


def test_share_removed_compares_medians():
    assert share_removed([9, 10, 30], [1, 2, 2.5], [4, 3, 90]) == pytest.approx(0.75)


def test_a_penalty_within_the_noise_gives_no_share():
    assert share_removed([1.0, 1.2], [0.9, 1.1], [0.5]) is None
    assert share_removed([0.80, 0.80, 0.87], [0.52, 0.79, 0.79], [0.5]) is None


def test_a_sweep_gives_our_variants_a_column_for_each_value():
    variants = expand(["0.6.4", "exec"], [parse_override("fetch.phases=1,4"),
                                          parse_override("scanners=[procscan,bpf]")])
    assert [variant.setup.title for variant in variants] == [
        "0.6.4", "ours at exec phases=1", "ours at exec phases=4"]
    assert yaml.safe_load(as_yaml(variants[2].setup.settings)) == {
        "predictors": ["onlaunch"], "model": {"budget": "off"}, "fetch": {"phases": 4},
        "scanners": ["procscan", "bpf"]}


def test_only_variants_that_learn_alike_share_a_state():
    at_exec, ahead, no_bpf, user = expand(["exec", "ahead", "nobpf", "user"], [])
    assert at_exec.learner() == ahead.learner()
    assert ahead.learner() not in (no_bpf.learner(), user.learner())


def test_the_unprivileged_daemon_is_also_trained_at_the_default_cycle():
    fast, default = (variant.learner() for variant in expand(["user", "user20"], []))
    assert (fast.settings, default.settings) == ({}, {"model.cycle": 20})
    assert fast.user_id == default.user_id != 0


@pytest.mark.parametrize("text", ["phases", "fetch.phases=", "=1", "fetch..phases=1"])
def test_a_malformed_override_is_refused(text):
    with pytest.raises(argparse.ArgumentTypeError):
        parse_override(text)


def test_the_reference_daemon_gets_a_key_file():
    assert as_key_file({"model.cycle": 1, "system.exeprefix": ["/a/", "!/"]}) == (
        "[model]\ncycle = 1\n[system]\nexeprefix = /a/;!/\n")


def test_an_unknown_program_is_refused_with_the_known_ones(capsys):
    with pytest.raises(SystemExit):
        parse_arguments(["--programs", "emacs"])
    assert "'emacs' is not one of gimp," in capsys.readouterr().err


def test_the_recorded_command_leaves_out_local_paths():
    arguments = ["cost", "--prefix", "/p", "--runs", "5", "--cache=/c", "--update-docs"]
    assert reproducing_command(arguments) == "bench/run cost --runs 5"


def test_updating_the_docs_touches_only_the_marked_section():
    page = "before\n<!-- bench:a -->\nold\n<!-- /bench:a -->\nafter\n"
    assert replace_section(page, "a", "new") == page.replace("old", "new")
    assert replace_section(page, "b", "new") == page


def test_launch_results_become_a_headline_and_a_chart():
    seconds = {"cold": 10, "warm": 2, "0.6.4": 6, "ours at exec": 4, "ours ahead": 2}
    report = Report()
    add_results(report, "hdd", {"a <program>": {
        title: [Trial(value, 0, 3 << 20, settled_bytes=2 << 20)]
        for title, value in seconds.items()}})
    assert report.sections["headline"][0].rows[0][1:] == [
        "10.00 s", "6.00 s **50%**", "4.00 s **75%**", "2.00 s **100%**", "2.00 s"]
    assert "3 (1.50×)" in report.markdown("launch-hdd-bytes")
    widths = [float(bar.get("width")) for bar in ElementTree.fromstring(report.chart)
              if bar.tag.endswith("rect")][-5:]
    assert [10 * width / widths[0] for width in widths] == pytest.approx([10, 6, 4, 2, 2])
