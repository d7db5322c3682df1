"""A predictor in a Python file runs in a replay, as a shadow and live."""

import json
import os
import shutil
from pathlib import Path

import pytest
from harness import MIB, NOBODY, evict, needs_root, resident, wait_for
from replaying import in_turn, replay, run_replay, write_trace
from scenery import virtual_environment

EXAMPLE = Path(__file__).parents[3] / "examples/follower.py"

pytestmark = pytest.mark.usefixtures("python_plugin")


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
        pytest.skip("the system's Python has no NumPy")
    assert result.returncode == 0 and "started h" in result.stderr
    assert "started" not in result.stdout
    assert replay(trace, "-p", mine)["predictors"]["mine.py"]["calibration"]["expected"] > 100


@pytest.mark.parametrize("text, said", [
    ("class A:\n    def predict(self, now_s, horizon_s):\n        return 1 / 0\n",
     ['mine.py", line 3, in predict', "ZeroDivisionError"]),
    ("import sys\nclass A:\n    def predict(self, *_):\n        sys.exit(0)\n", ["SystemExit"]),
    ("class A:\n    def predict(self, *_):\n        return [1]\n", ["must be a dict"]),
    ("class A:\n    def predict(self, *_):\n        return {1: float('nan')}\n", ["not a number"]),
    ("class A:\n    def predict(self, *_):\n        return {'vi': 1}\n", ["and not 'vi'"]),
    ("class A\n", ["line 1", "SyntaxError"]),
    ("", ["must define one class"]),
    ("import os\nclass A:\n    def predict(self, *_):\n        os.kill(os.getpid(), 9)\n",
     ["has ended by signal 9"]),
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


def shadowed(lab, text, **options):
    """A daemon with the script as a shadow, and a folder in which the script may write."""
    out = lab.root / "out"
    out.mkdir()
    out.chmod(0o777)
    mine = script(lab, text.replace("OUT", repr(f"{out}/")))
    return lab.daemon(shadow=["mine"],
                      plugins={"mine": {"plugin": "python", "script": str(mine), **options}}), out


def state_of(daemon):
    return next(each["state"] for each in daemon.ctl("plugins") if each["label"] == "mine")


def written(path):
    wait_for(lambda: path.exists() and path.read_text(), f"the script to write {path.name}")
    return path.read_text()


def is_running(pid):
    status = Path(f"/proc/{pid}/status")
    return status.exists() and "zombie" not in status.read_text()


STUCK = """import os
class Stuck:
    def predict(self, *_):
        pass
    def METHOD(self, *_):
        open(OUT + "pid", "w").write(str(os.getpid()))
        sum(range(1 << 62))
"""


@pytest.mark.parametrize("method", ["__init__", "predict", "cycle"])
def test_a_script_that_blocks_stalls_nothing_and_ends_with_the_daemon(lab, method):
    daemon, out = shadowed(lab, STUCK.replace("METHOD", method), timeout=3600)
    pid = written(out / "pid")
    daemon.wait_cycles(3)
    assert state_of(daemon) == "active"
    daemon.stop()
    wait_for(lambda: not is_running(pid), "the script to be ended")


def test_a_script_is_ended_at_its_time_limit(lab, trace):
    daemon, out = shadowed(lab, STUCK.replace("METHOD", "predict"), timeout=3)
    pid = written(out / "pid")
    daemon.wait_log("did not answer")
    wait_for(lambda: not is_running(pid), "the script to be ended")
    assert state_of(daemon) != "active"
    result = run_replay(trace, "-p", f"python:script={lab.root}/mine.py:timeout=0.5")
    assert result.returncode == 1 and "did not answer" in result.stderr


def test_a_slow_scripts_late_forecast_is_used_and_its_threads_run(lab):
    daemon, out = shadowed(lab, """import threading, time
class Slow:
    apps = set()
    def __init__(self):
        threading.Timer(0.2, lambda: open(OUT + "thread", "w").write("ran")).start()
    def start(self, event):
        self.apps.add(event.app)
    def predict(self, now_s, horizon_s):
        time.sleep(0.4)
        return dict.fromkeys(self.apps, 0.625)
""", wait=0.01)
    app = lab.program("app")
    daemon.watch(app)
    assert written(out / "thread") == "ran"
    wait_for(lambda: daemon.ctl("explain", app)["predictors"]["mine"]["probability"] == 0.625,
             "the forecast")


@needs_root
def test_under_root_a_script_runs_as_nobody_with_no_capability_or_descriptor(lab):
    _, out = shadowed(lab, """import os
class A:
    def predict(self, *_):
        links = [os.path.realpath("/proc/self/fd/" + fd) for fd in os.listdir("/proc/self/fd")]
        open(OUT + "new", "w").write(open("/proc/self/status").read() + str(links))
        os.rename(OUT + "new", OUT + "status")
""")
    status = written(out / "status")
    assert f"Uid:\t{NOBODY}\t{NOBODY}\t{NOBODY}" in status and "anon_inode" not in status
    assert "CapPrm:\t" + "0" * 16 in status and "NoNewPrivs:\t1" in status


def test_it_imports_from_a_virtual_environment_and_from_beside_itself(lab, trace):
    (virtual_environment(lab.root / "env") / "installed.py").touch()
    script(lab, "", "beside.py")
    mine = script(lab, "import installed, beside\nclass A:\n    def predict(self, *_): pass\n")
    assert "No module named 'installed'" in run_replay(trace, "-p", mine).stderr
    active = {**os.environ, "VIRTUAL_ENV": str(lab.root / "env")}
    assert run_replay(trace, "-p", mine, env=active).returncode == 0
    replay(trace, "-p", f"python:script={mine}:interpreter={lab.root}/env/bin/python")


@pytest.mark.parametrize("name", ["random.py", "statistics.py", "select.py", "my-idea.v2.py"])
def test_no_file_in_its_folder_hides_a_module_of_pythons(lab, trace, name):
    script(lab, "1 / 0", "fractions.py")
    replay(trace, "-p", script(lab, """import random, select, statistics
class A:
    def predict(self, *_):
        return {1: statistics.mean([random.random(), select.POLLIN]) / 2}
""", name))


def test_a_linked_script_imports_from_beside_its_target(lab, trace):
    (lab.root / "project").mkdir()
    script(lab, "", "project/beside.py")
    (lab.root / "link.py").symlink_to(
        script(lab, "import beside\nclass A:\n    def predict(self, *_): pass\n", "project/m.py"))
    replay(trace, "-p", lab.root / "link.py")


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_its_functions_run_in_worker_processes(lab, trace, method):
    replay(trace, "-p", script(lab, f"""from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
def square(number):
    return number * number
class A:
    def __init__(self):
        with ProcessPoolExecutor(1, get_context("{method}")) as pool:
            assert pool.submit(square, 3).result() == 9
    def predict(self, *_): pass
"""))


def test_what_a_script_started_is_ended_even_if_the_script_exits_at_that_moment(lab, trace):
    # The script's process then ends just as its supervisor asks whether it has.
    (virtual_environment(lab.root / "env") / "race.pth").write_text(
        "import os, time; os.waitpid = lambda pid, _, wait=os.waitpid: wait(pid, 0); "
        "os._exit = lambda code, sleep=time.sleep, end=os._exit: (sleep(0.3), end(code))\n")
    mine = script(lab, """import subprocess
class A:
    child = subprocess.Popen(["sleep", "120"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    print(child.pid)
    def predict(self, *_): pass
""")
    result = run_replay(trace, "-p", f"python:script={mine}:interpreter={lab.root}/env/bin/python")
    pid, *complaints = result.stderr.splitlines()
    wait_for(lambda: not is_running(int(pid)), "the script's child to be ended")
    assert not complaints


def test_a_script_that_fails_as_it_is_made_gets_no_score(lab, trace):
    mine = script(lab, "class A:\n    def __init__(self): 1 / 0\n    def predict(self, *_): pass\n")
    report = json.loads(run_replay(trace, "-p", f"{mine},naive", "--json").stdout)
    assert report["predictors"]["mine.py"]["hit_at"] == {"1": None, "3": None, "5": None}
    assert (report["pairs"][0]["better"], report["pairs"][0]["verdict"]) == (None, "mine.py failed")


def test_a_script_with_use_predicts_files_as_the_last_successor_does(lab, example):
    mine = script(lab, """class Successor:
    def __init__(self):
        self.last, self.after = {}, {}
    def use(self, event):
        assert event.file.path.startswith("/é") and event.length == 4096
        self.after[self.last.get(event.job)] = self.last[event.job] = event.file
        return {self.after[event.file]: 1} if event.file in self.after else None
""")
    rows = [f"{index},use,app,/é{name},0,4096" for index, name in enumerate("abcabdabc" * 5)]
    each = replay(write_trace(lab.root / "opens.csv", rows),
                  "-p", f"{mine},c=epcm:mode=successor,{example}")["predictors"]
    assert each["mine.py"]["files"]["next_file_accuracy"] == (
        each["c"]["files"]["next_file_accuracy"]) > 0.5
    assert "files" not in each["follower.py"]


def test_records_of_any_text_and_number_come_back_and_outlast_a_broken_script(lab):
    text = """RECORD = ("tab\\t, line\\n, \\\\ and é", "", 0.1 + 0.2, -1e300)
class A:
    def predict(self, *_): pass
    def save(self): return [RECORD]
    def load(self, *record): open(OUT + "loaded", "w").write(str(record == RECORD))
"""
    daemon, out = shadowed(lab, text, wait=30)
    daemon.stop()
    good = (lab.root / "mine.py").read_text()
    script(lab, "class A\n")
    daemon.start().stop()
    script(lab, good)
    daemon.start()
    assert written(out / "loaded") == "True"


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
