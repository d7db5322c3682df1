"""The main job: what was learned comes back into memory unasked."""

import os
import re
import signal
import time
from pathlib import Path

import pytest

from harness import MIB, evict, resident, wait_for

METHODS = [
    ("readahead", "readahead"),
    ("readahead", "fadvise"),
    ("readahead", "read"),
    ("madvise", "populate"),
    ("madvise", "willneed"),
]
each_method = pytest.mark.parametrize("fetcher, method", METHODS)


def fetching_with(lab, fetcher, method, **settings):
    return lab.daemon(fetcher=fetcher, plugins={fetcher: {"method": method}}, **settings)


def evict_unseen(daemon, *paths):
    """Proves the eviction before the daemon can undo it."""
    daemon.ctl("pause")
    daemon.wait_cycles(0)
    wait_for(lambda: evict(*paths) or not any(map(resident, paths)), "the files to be evicted")
    daemon.ctl("resume")


def expect_back(daemon, *paths):
    evict_unseen(daemon, *paths)
    wait_for(lambda: all(resident(path) >= 0.99 for path in paths), "the files to return", 60)


def storage_io(daemon):
    text = Path(f"/proc/{daemon.process.pid}/io").read_text()
    return re.findall(r"^(?:read|write)_bytes: (\d+)", text, re.MULTILINE)


@pytest.mark.threads
@each_method
def test_a_lone_app_seen_once_comes_back_unasked_and_then_costs_no_io(lab, fetcher, method):
    daemon = fetching_with(lab, fetcher, method)
    editor, data = lab.program("My App/editor"), lab.file("My App/lib x.so", 64 * MIB)
    bystander = lab.file("My App/unused")
    daemon.watch(editor, "map", data)
    assert [app["starts"] for app in daemon.ctl("apps")] == [1]

    evict(bystander)
    evict_unseen(daemon, editor)
    expect_back(daemon, data)
    wait_for(lambda: resident(editor) > 0, "the program to be fetched")
    assert resident(bystander) == 0

    # The kernel may take a page back at any time, so one quiet stretch is the evidence.
    def rests():
        before = storage_io(daemon)
        daemon.wait_cycles(3)
        return storage_io(daemon) == before

    wait_for(rests, "three cycles with no I/O", 60)


@pytest.mark.threads
@each_method
def test_a_file_that_shrinks_while_it_is_fetched_does_no_harm(lab, fetcher, method):
    daemon = fetching_with(lab, fetcher, method, system=lab.unpaced())
    editor, data = lab.program("editor"), lab.file("data", 16 * MIB)
    daemon.watch(editor, "map", data)
    goal = daemon.ctl("status")["cycles"] + 3
    while daemon.ctl("status")["cycles"] < goal:
        warming = daemon.spawn("warm", editor)
        while warming.poll() is None:
            for size in 4097, 16 * MIB:
                os.truncate(data, size)
                time.sleep(0.001)
        assert warming.returncode == 0

    lab.file("data", MIB)
    expect_back(daemon, data)
    assert daemon.ctl("plugins")[-1]["state"] == "active"


def test_an_evicted_file_is_back_within_two_cycles(lab):
    daemon = lab.daemon(model={"cycle": 0.5}, system=lab.unpaced())
    editor, data = lab.program("editor"), lab.file("data")
    daemon.watch(editor, "map", data)
    evict_unseen(daemon, data)
    daemon.wait_cycles(2)
    assert daemon.ctl("status")["fetch"]["fetched_bytes"] >= MIB


def test_what_was_learned_is_fetched_by_the_first_cycle_after_a_restart(lab):
    daemon = lab.daemon()
    editor, data = lab.program("editor"), lab.file("data")
    daemon.watch(editor, "map", data)
    daemon.stop()
    evict(data)
    daemon.configure(model={"cycle": 600}, system=lab.unpaced())
    daemon.start()
    wait_for(lambda: resident(data) > 0.5, "the file to come back")


@pytest.mark.threads
def test_hup_swaps_the_predictor_and_the_fetcher_and_loses_nothing(lab):
    daemon = lab.daemon()
    editor, data = lab.program("editor"), lab.file("data")
    for _ in range(2):
        daemon.watch(editor, "map", data)

    def knowledge():
        app = daemon.ctl("explain", editor, "--files")
        return app["starts"], app["files"], app["footprint"]

    def swap(count, predictor, fetcher):
        daemon.configure(predictors=[predictor], fetcher=fetcher)
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_log("reloaded the configuration", count)
        assert [plugin["name"] for plugin in daemon.ctl("plugins")
                if plugin["role"] in ("predictor", "fetcher")] == [predictor, fetcher]
        assert knowledge() == learned
        expect_back(daemon, data)

    daemon.wait_cycles(1)
    learned, probability = knowledge(), daemon.app(editor)["probability"]
    swap(1, "naive", "madvise")
    # Even a restart keeps the model of a predictor that is not loaded.
    daemon.stop()
    daemon.start()
    swap(2, "markov", "readahead")
    assert daemon.app(editor)["probability"] == pytest.approx(probability, rel=0.05)


@pytest.mark.parametrize("how", ["pause", "dopredict"])
def test_learning_goes_on_while_fetching_is_off(lab, how):
    daemon = lab.daemon(system={"dopredict": how == "pause"})
    editor, data = lab.program("editor"), lab.file("data")
    if how == "pause":
        assert daemon.ctl("pause") == {"paused": True}
    daemon.watch(editor, "map", data)
    evict(data)
    daemon.wait_cycles(3)
    assert resident(data) == 0
    assert re.search(f"Held back .*{how}", daemon.run("status").stdout)

    daemon.configure()
    daemon.ctl("resume" if how == "pause" else "reload")
    wait_for(lambda: resident(data) == 1, "the file to come back")
    assert how not in str(daemon.ctl("status")["holding"])


def test_always_keeps_an_app_warm_that_no_predictor_asks_for(lab):
    daemon = lab.daemon(predictors=["onlaunch"], apps={"always": ["ed*"]})
    kept, other = lab.file("kept"), lab.file("other")
    daemon.watch(lab.program("editor"), "map", kept)
    daemon.watch(lab.program("viewer"), "map", other)
    evict(other)
    expect_back(daemon, kept)
    daemon.wait_cycles(1)
    assert resident(other) == 0
    assert "Kept warm  by apps.always" in daemon.run("explain", "editor").stdout


def test_never_stops_both_learning_and_the_fetching_of_what_was_learned(lab):
    daemon = lab.daemon()
    old, new, data = lab.program("games/old"), lab.program("games/new"), lab.file("data")
    daemon.watch(old, "map", data)
    daemon.configure(apps={"never": [f"{lab.apps}/games/*"]})
    daemon.ctl("reload")
    daemon.wait_cycles(1)
    evict(data)
    daemon.wait_cycles(2)
    lab.hold(old)
    lab.hold(new)
    daemon.wait_cycles(2)
    assert resident(data) == 0 and daemon.app(new) is None
    for program in old, new:
        assert "apps.never names it" in daemon.run("explain", program).stdout
