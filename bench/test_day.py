"""The day suite's schedule, documents, figures and disk models. These need no privilege."""

import shutil
import subprocess
import zlib
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from preloadbench.__main__ import reproducing_command, updated_page
from preloadbench.day import documents, results, schedule
from preloadbench.day.apps import APPS, TRACED, Kind
from preloadbench.day.desktop import Pace, Row
from preloadbench.day.memory import Limit, fixed_budget, tight_limit
from preloadbench.day.results import NO_DAEMON, WARM, Play
from preloadbench.day.schedule import FULL, QUICK, Step, make_schedule
from preloadbench.report import Report, Table
from preloadbench.suites.day import Day
from preloadbench.system import MIB, BenchError

BENCH = Path(__file__).parent


def starts(apps, gap_s=60):
    return [(index * gap_s, app) for index, app in enumerate(apps)]


def traced(sessions):
    return [step.app for session in sessions for step in session if step.app in TRACED]


def test_the_synthetic_day_has_everything_that_a_day_must():
    plan = make_schedule(schedule.synthetic_trace(), FULL)
    assert plan == make_schedule(schedule.synthetic_trace(), FULL)
    launches = traced(plan.day)
    assert len(launches) == 24 and len(set(launches)) >= 10
    assert {"chromium", "jedit"} <= set(launches) <= set(traced(plan.training))
    assert {APPS[app].kind for app in launches} == {Kind.WINDOW, Kind.STAYS_OPEN, Kind.TOOL}
    assert [[step.app for step in session if step.app not in TRACED] for session in plan.day] == [
        ["terminal", "film", "copy", "upgrade"], ["terminal", "backup"]]
    assert all(session[0].app == "terminal" for session in plan.training + plan.day)


def test_no_document_is_opened_twice():
    names = make_schedule(schedule.synthetic_trace(), FULL).documents()
    assert len(names) == len(set(names)) > 70


def test_the_day_keeps_the_order_of_the_trace_and_training_comes_just_before_it():
    plan = make_schedule(starts("aaaa" + "abcbba" + "cabaac"), QUICK)
    first, second, third = list(TRACED)[:3]
    assert traced(plan.training) == [first, second, third, second, second, first]
    assert traced(plan.day) == [third, first, second, first, first, third]


def test_a_stretch_with_too_few_programs_is_passed_over():
    plan = make_schedule(starts("aabbac" + "cbaaaa" + "aaaaaa"), QUICK)
    first, second, third = list(TRACED)[:3]
    assert traced(plan.day) == [third, second, first, first, first, first]


def test_training_adds_only_programs_that_the_trace_had_before():
    third = list(TRACED)[2]
    assert traced(make_schedule(starts("c" + "aaabbb" + "aaabbc"), QUICK).training)[0] == third
    assert third not in traced(make_schedule(starts("aaabbb" + "aaabbc"), QUICK).training)


def test_rare_apps_share_programs_and_no_launch_is_lost():
    steps = schedule.assign_programs([(0, "a"), (5, "a"), (7, "b"), (20, "c")], 2)
    first, second = list(TRACED)[:2]
    assert [step.app for step in steps] == [first, first, second, first]
    assert [step.gap_s for step in steps[:3]] == [5, 2, 13]


@pytest.mark.parametrize("apps, cause", [("abcabc", "has 6 launches, and 12 are needed"),
                                         ("abc" + "ab" * 9, "3 different programs")])
def test_a_trace_that_cannot_make_a_day_is_refused(apps, cause):
    with pytest.raises(BenchError, match=cause):
        make_schedule(starts(apps), QUICK)


def test_only_the_starts_of_a_trace_are_read(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text('time,event,app,path\n1.5,start,"a,b",\n2,use,"a,b",/x\n3,stop,"a,b",\n')
    assert schedule.read_trace(trace) == [(1.5, "a,b")]


@pytest.mark.parametrize("text, cause", [
    ("", "header needs"), ("timestamp,app\n1,a\n", "header needs"),
    ("time,event,app\nnoon,start,a\n", ":2: a start needs"),
    ("time,event,app\nnan,start,a\n", ":2: a start needs"),
    ("time,event,app\n1,start\n", ":2: a start needs"),
    ("time,event,app\n2,start,a\n1,start,a\n", ":3: the time is before")])
def test_a_malformed_trace_is_refused_with_its_line(tmp_path, text, cause):
    (tmp_path / "trace.csv").write_text(text)
    with pytest.raises(BenchError, match=cause):
        schedule.read_trace(tmp_path / "trace.csv")


def test_a_pause_is_never_allowed_more_than_the_trace_left():
    pace = Pace(idle_s=2, gap_limit_s=8)
    assert [pace.limit_after(Step("gedit", gap_s=gap_s)) for gap_s in (0, 5, 600)] == [2, 5, 8]


def test_documents_differ_and_are_of_their_type():
    assert documents.content("1.txt", QUICK) != documents.content("2.txt", QUICK)
    pdf = documents.content("1.pdf", QUICK)
    assert pdf[int(pdf.split()[-2]):].startswith(b"xref")
    png = documents.content("1.png", QUICK)
    assert len(zlib.decompress(png[png.index(b"IDAT") + 4:])) == 512 * (1 + 3 * 512)
    assert documents.content("1.y4m", replace(QUICK, film_mib=1)).count(b"FRAME\n") == 2


def play(*seconds, job_s=1.0, read_mib=0):
    steps = [*(("gedit", "start", each) for each in seconds), ("copy", "job", job_s)]
    return Play([Row(app, how, "", each, *[0] * 8) for app, how, each in steps], read_mib * MIB)


def test_waiting_is_counted_beyond_each_launchs_own_warm_time_and_not_for_jobs():
    warm = [play(1, 2, *[1] * 9)]
    slow = results.figures([play(9, 5, 3, 0.5, *[1] * 7, job_s=99)], warm)
    assert slow.waited_s == pytest.approx(8 + 3 + 2 - 0.5)
    assert slow.worst_tenth_s == pytest.approx(8 + 3)


def test_several_runs_give_each_launch_its_median():
    assert results.waits_s([play(2, 9), play(3, 4), play(50, 5)], [play(1, 1)]) == [2, 4, 0]


def test_the_table_and_the_rows_give_the_share_removed_and_each_wait():
    columns = {WARM: [play(1, 1)], NO_DAEMON: [play(9, 3, read_mib=1500)],
               "ours": [play(1, 2, read_mib=20)], "worse": [play(9, 8)]}
    assert results.summary_table(columns, "").rows == [
        [NO_DAEMON, "10.0 s", "8.0 s", "", "1,500 MiB"],
        ["ours", "1.0 s", "1.0 s", "**90%**", "20 MiB"],
        ["worse", "15.0 s", "8.0 s", "**-50%**", "0 MiB"]]
    rows = results.as_json(columns)["ours"]["runs"][0]["rows"]
    assert [row["waited_s"] for row in rows] == [0, 1, 0]


def test_the_estimate_stands_beside_the_measured_saving():
    columns = {WARM: [play(1, 1)], NO_DAEMON: [play(9, 3)],
               "ours": [replace(play(1, 2), estimated_s=7.5)]}
    assert results.describe_estimate(columns, "ours") == (
        "Ours saved 9.0 s. Its own estimate, `saved_s`, was 7.5 s.")


def test_the_columns_of_several_runs_take_turns():
    day, order = Day.__new__(Day), []
    day.options = Namespace(runs=2, reuse=[])
    day.stages = SimpleNamespace(save=lambda key, plays: None)
    day.play = lambda profile, limit, title: order.append(title) or Play(read_bytes=len(order))
    columns = day.play_columns("native", {"ours": None, WARM: None})
    assert order == ["ours", WARM, "ours", WARM]
    assert [play.read_bytes for play in columns[WARM]] == [2, 4]


def test_a_warm_day_that_read_from_the_disk_is_refused():
    def reading(mib):
        return [Play([replace(row, read_bytes=mib * MIB) for row in play(1).rows])]

    results.check_warm({WARM: reading(1), NO_DAEMON: reading(100)})
    with pytest.raises(BenchError, match="read 3 MiB, against 100 MiB"):
        results.check_warm({WARM: reading(3), NO_DAEMON: reading(100)})


def test_a_day_with_no_waiting_gives_no_share():
    assert results.removed({WARM: [play(2)], NO_DAEMON: [play(1)], "a": [play(1)]}, "a") is None


def test_a_tight_cgroup_leaves_two_thirds_of_the_footprints_but_kills_nothing():
    assert tight_limit(900 * MIB, [100 * MIB, 300 * MIB, 400 * MIB]) == Limit(900 * MIB, 600 * MIB)
    assert tight_limit(900 * MIB, [0, 0, 1000 * MIB]).limit_bytes == 1192 * MIB


def test_the_reference_daemon_gets_a_budget_that_fits_the_room():
    assert fixed_budget(Limit(1000 * MIB, 600 * MIB), 8000 * MIB) == {
        "model.memtotal": 5, "model.memfree": 0, "model.memcached": 0}
    assert fixed_budget(Limit(1000 * MIB, 600 * MIB), 512_000 * MIB)["model.memtotal"] == 1


def test_the_recorded_command_names_a_trace_without_its_folder():
    assert reproducing_command(["day", "--trace", "/a/t.csv"]) == "bench/run day --trace t.csv"
    assert reproducing_command(["day", "--trace=/a/t.csv"]) == "bench/run day --trace=t.csv"


def test_the_manual_states_the_machine_once_and_the_readme_under_its_table():
    report = Report({"a": [Table(["A"])], "b": [Table(["B"])]}, aliases={"top": "a"})

    def page(text, *names):
        markers = "".join(f"<!-- bench:{name} -->\n<!-- /bench:{name} -->\n" for name in names)
        return updated_page(text + markers, report, "bench/run day", "a Pi")

    manual = page("The figures are from a Pi.\n", "a", "b")
    assert manual.count("a Pi") == 1 and manual.count("Measured with `bench/run day`.") == 2
    assert "| A |\n| - |\n\nMeasured with `bench/run day` on a Pi." in page("", "top")
    other = page("The figures are from a PC.\n", "a")
    assert "from a PC" in other and "`bench/run day` on a Pi." in other


@pytest.fixture(scope="module")
def service_s(tmp_path_factory):
    """Evaluates calls to the models' arithmetic in C."""
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    program = tmp_path_factory.mktemp("timing") / "timing"

    def evaluate(*calls):
        prints = "".join(f'printf("%.9f\\n", {call});' for call in calls)
        source = f'#include <stdio.h>\n#include "timing.h"\nint main(void) {{ {prints} }}'
        subprocess.run(["cc", "-I", BENCH / "tools", "-xc", "-", "-o", program, "-lm"],
                       input=source, text=True, check=True)
        return [float(line) for line in subprocess.check_output([program]).split()]

    return evaluate


def test_the_sd_card_is_a_little_above_class_a1(service_s):
    read, write, large_read, large_write = service_s(
        "sd_service_s(4096, false)", "sd_service_s(4096, true)",
        "sd_service_s(1000000, false)", "sd_service_s(1000000, true)")
    assert 1500 < 1 / read < 2100 and 500 < 1 / write < 700
    assert (1 / large_read, 1 / large_write) == pytest.approx((40, 20), rel=0.03)


def test_the_hard_disk_passes_over_a_gap_ahead_and_seeks_back(service_s):
    assert service_s("hdd_service_s(0, 0, 1200000)", "hdd_service_s(0, 120000, 0)",
                     "hdd_service_s(120000, 0, 0)", "hdd_service_s(0, 500000000000, 0)") == (
        pytest.approx([0.01, 0.001, 0.00518, 0.01917], abs=1e-5))
