"""A predictor in a Python file runs in a replay, as a shadow and live."""

import shutil
from pathlib import Path

import pytest
from harness import MIB, NOBODY, evict, needs_root, resident, wait_for
from replaying import in_turn, replay, run_replay, write_trace

EXAMPLE = Path(__file__).parents[3] / "examples/follower.py"

pytestmark = pytest.mark.usefixtures("embedded_python")


def script(lab, text, name="mine.py"):
    (lab.root / name).write_text(text)
    return lab.root / name


@pytest.fixture
def example(lab):
    return Path(shutil.copy(EXAMPLE, lab.root))


@pytest.fixture
def trace(lab):
    return write_trace(lab.root / "trace.csv", in_turn("abcdefgh" * 15))


def test_the_example_is_short_and_is_compared_on_pooled_traces_with_plots(lab, example, trace):
    assert len(EXAMPLE.read_text().splitlines()) < 30
    other = write_trace(lab.root / "other.csv", in_turn("uvwxyz" * 10))
    report = replay(trace, other, "-p", f"naive,{example},quick={example}:gap_s=60",
                    "--html", lab.root / "report.html")
    slow, quick = (report["predictors"][label] for label in ("follower.py", "quick"))
    assert slow["hit_at"]["1"] > 0.85
    assert report["pairs"][0]["difference"]["3"]["by_trace"]["below_zero"] == 2
    assert quick["calibration"]["expected"] > 5 * slow["calibration"]["expected"]
    assert "follower.py" in (lab.root / "report.html").read_text()


def test_it_may_import_numpy_and_print(lab, trace):
    mine = script(lab, """import numpy
class Even:
    apps = set()
    def start(self, event):
        print("started", event.app.name)
        self.apps.add(event.app)
    def predict(self, now_s, horizon_s):
        return dict(zip(self.apps, numpy.full(len(self.apps), 0.25)))
""")
    result = run_replay(trace, "-p", mine, "--json")
    if "No module named 'numpy'" in result.stderr:
        pytest.skip("the Python that the plugin embeds has no NumPy")
    assert result.returncode == 0 and "started h" in result.stderr
    assert "started" not in result.stdout
    assert replay(trace, "-p", mine)["predictors"]["mine.py"]["calibration"]["expected"] > 100


@pytest.mark.parametrize("text, said", [
    ("class A:\n    def predict(self, now_s, horizon_s):\n        return 1 / 0\n",
     ['mine.py", line 3, in predict', "ZeroDivisionError"]),
    ("import sys\nclass A:\n    def predict(self, *_):\n        sys.exit(0)\n", ["SystemExit"]),
    ("class A:\n    def predict(self, *_):\n        return [1]\n", ["must be a dict"]),
    ("class A\n", ["line 1", "SyntaxError"]),
    ("", ["must define one class"]),
])
def test_an_exception_is_shown_and_disables_only_that_instance(lab, example, trace, text, said):
    mine = script(lab, text)
    result = run_replay(trace, "-p", f"{mine},{example}")
    assert result.returncode == 1 and all(words in result.stderr for words in said), result.stderr
    assert "mine.py (failed)" in result.stdout and "follower.py (failed)" not in result.stdout

    daemon = lab.daemon(shadow=["bad", "good"], plugins={
        "bad": {"plugin": "python", "script": str(mine)},
        "good": {"plugin": "python", "script": str(example)}})
    daemon.wait_log(said[-1])
    daemon.wait_cycles(2)
    states = {plugin["label"]: plugin["state"] for plugin in daemon.ctl("plugins")}
    assert states["good"] == "active" != states["bad"]


def test_the_example_drives_a_daemon_and_keeps_what_it_learned(lab, example):
    first, second, data = lab.program("first"), lab.program("second"), lab.file("data", 4 * MIB)
    daemon = lab.daemon(predictors=["mine"], system=lab.unpaced(),
                        plugins={"mine": {"plugin": "python", "script": str(example)}})
    daemon.watch(first)
    daemon.watch(second, "map", data)
    daemon.stop()
    evict(data)
    daemon.start()
    daemon.wait_cycles(2)
    assert resident(data) == 0
    daemon.watch(first)
    wait_for(lambda: resident(data) == 1, "the app that followed last time to be fetched")


@needs_root
def test_root_refuses_a_script_that_a_user_could_change(lab, example, trace):
    shutil.chown(example, NOBODY)
    result = run_replay(trace, "-p", example)
    assert result.returncode == 1 and str(example) in result.stderr and not result.stdout
