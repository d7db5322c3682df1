"""The seconds saved: what earns them and what does not, and the report."""

import json
import socket
import threading
from contextlib import ExitStack

import pytest
from harness import FAULTY, MIB, NOBODY, evict, needs_root, pinned, resident, wait_for
from replaying import ctl, in_turn, replay, write_trace
from surroundings import fetch_again


def saved_s(daemon):
    daemon.wait_cycles(1)
    return daemon.ctl("status")["saved_s"]


@pytest.fixture
def helped(lab):
    """A daemon with an app that has started three times: new, cached anyway, and fetched ahead."""
    daemon = lab.daemon(system=lab.unpaced())
    app, data = lab.program("<b>app"), lab.file("data", 32 * MIB)
    with pinned(app):
        with pinned(data):
            daemon.watch(app, "map", data)
            daemon.watch(app, "map", data)
            assert saved_s(daemon) <= 0 == daemon.app(app)["saved_s"]
        fetch_again(data)
        with pinned(data):
            daemon.wait_cycles(1)
            daemon.watch(app, "map", data)
            yield daemon, app, data


def test_only_a_launch_that_was_fetched_for_earns_and_the_total_lasts(helped):
    daemon, app, data = helped
    earned_s = saved_s(daemon)
    assert earned_s > 0 and daemon.app(app)["saved_s"] >= earned_s
    daemon.watch(app, "map", data)
    assert saved_s(daemon) == pytest.approx(earned_s, rel=0.05)

    daemon.stop()
    daemon.start()
    assert saved_s(daemon) == pytest.approx(earned_s, rel=0.05)
    status = daemon.ctl("status")["savings"]["total"]
    assert (status["launches"], status["missed"]["first"]) == (4, 1)
    assert status["read_bytes"] >= 31 * MIB
    assert daemon.run("status").stdout.startswith("Saved about ")
    assert "preload_saved_seconds " in daemon.run("metrics").stdout


def earned_by(lab, daemon, name, files, lost=()):
    """What one launch earns that needs these files, and has had them fetched."""
    app, steps = lab.program(name), [word for file in files for word in ("map", file)]
    daemon.ctl("pause")
    with ExitStack() as pins:
        pins.enter_context(pinned(app))
        daemon.watch(app, *steps)
        evict(*files)
        daemon.ctl("warm", app)
        kept = [file for file in files if file not in lost]
        for file in kept:
            pins.enter_context(pinned(file))
        evict(*lost)
        daemon.watch(app, *(word for file in kept for word in ("map", file)))
    return daemon.app(app)["saved_s"]


def test_a_file_earns_its_whole_seek_however_short_and_a_folder_earns_two(lab):
    daemon = lab.daemon(system=lab.unpaced())
    pages_s, short_s, scattered_s = (
        earned_by(lab, daemon, name, [lab.file(path.format(number), size) for number in range(60)])
        for name, path, size in [("a", "pages/{}", 4096), ("b", "short/{}", 100),
                                 ("c", "scattered/{}/data", 4096)])
    assert pages_s > 0 and short_s == pytest.approx(pages_s, rel=0.3)
    assert scattered_s == pytest.approx(3 * pages_s, rel=0.3)


def test_a_launch_that_lacks_a_page_of_a_long_file_still_earns_for_its_short_files(lab):
    daemon = lab.daemon(system=lab.unpaced())
    sizes = [4096, *[100] * 39]
    whole, lacking = ([lab.file(f"{name}/{number}", size) for number, size in enumerate(sizes)]
                      for name in ("whole", "lacking"))
    whole_s = earned_by(lab, daemon, "a", whole)
    lacking_s = earned_by(lab, daemon, "b", lacking, lost=lacking[:1])
    assert whole_s > 0 and lacking_s == pytest.approx(whole_s, rel=0.3)


def test_a_launch_earns_what_a_fetch_that_is_still_running_has_brought(lab):
    """What the fetch has yet to bring is not taken for evicted. There is no fetch at exec, since
    that would stall too."""
    trigger, size = lab.root / "trigger", 16384
    daemon = lab.daemon("--plugin-dir", FAULTY, system=lab.unpaced(),
                        predictors=["markov"], fetcher="stalling", fetch={"depth": 1},
                        plugins={"stalling": {"trigger": str(trigger), "requests": 20}})
    app, files = lab.program("app"), [lab.file(f"data{number}", size) for number in range(40)]
    steps = [word for file in files for word in ("map", file)]
    with ExitStack() as pins:
        pins.enter_context(pinned(app))
        daemon.ctl("pause")
        daemon.watch(app, *steps)
        evict(*files)
        trigger.touch()
        daemon.ctl("resume")
        wait_for(lambda: sum(map(resident, files)) == 20, "half of the files to be fetched")
        for file in filter(resident, files):
            pins.enter_context(pinned(file))
        lab.hold(app)
        wait_for(lambda: daemon.ask("status")["launches"]["seen"] == 2, "the launch to be booked")
        trigger.unlink()
        daemon.wait_fetches()
        status = daemon.ask("status")
    # A mount anywhere on the machine can make the lookup of a cached name fail, as if it were not.
    assert status["fetch"]["used_bytes"] == pytest.approx(20 * size, rel=0.2)
    assert status["fetch"]["waiting_bytes"] <= 20 * size
    assert status["savings"]["total"]["missed"]["evicted"] == 0
    assert daemon.app(app)["saved_s"] > 0


def test_what_was_fetched_in_vain_is_subtracted(lab):
    daemon = lab.daemon(system=lab.unpaced())
    app, data = lab.program("app"), lab.file("data", 32 * MIB)
    daemon.watch(app, "map", data)
    fetch_again(data)
    daemon.wait_cycles(1)
    fetch_again(data)
    wait_for(lambda: saved_s(daemon) < 0, "the waste to be booked")


def test_the_report_is_one_page_that_needs_no_network(lab, helped):
    daemon, app, _ = helped
    assert str(app) in daemon.run("report").stdout
    assert daemon.run("report", "--html", lab.root / "report.html").returncode == 0
    page = (lab.root / "report.html").read_text()
    assert "Seconds saved by day" in page and "First launch" in page and "&lt;b&gt;app" in page
    assert not any(words in page for words in ["<b>", "<script", "src=", "://", "nan"])


def test_the_report_has_no_row_for_a_program_that_ran_once(lab, helped):
    daemon, app, _ = helped
    once = lab.program("once")
    daemon.watch(once, "map", lab.file("its-data", 4 * MIB))
    wait_for(lambda: str(once) in [row["path"] for row in daemon.ask("history")["apps"]],
             "the launch to be booked")
    text = daemon.run("report").stdout
    assert str(app) in text and str(once) not in text


@needs_root
def test_the_report_names_no_app_of_another_user(helped):
    daemon, app, _ = helped
    assert [each["path"] for each in daemon.ctl("report")["apps"]] == [str(app)]
    assert daemon.ctl("report", uid=NOBODY)["apps"] == []


@pytest.mark.parametrize("driver, shadow, line", [
    ("naive", "blend", "{predictors: [blend, onlaunch], shadow: [naive]}"),
    ("blend", "naive", None),
])
def test_the_report_gives_the_line_that_switches_to_a_better_shadow(lab, driver, shadow, line):
    """Live scores take days, so a stand-in for the daemon answers with those of a replay."""
    daemon = lab.daemon(predictors=[driver, "onlaunch"], shadow=[shadow])
    trace = write_trace(lab.root / "trace.csv", in_turn("abcdefgh" * 30))
    replies = {"status": daemon.ask("status"), "history": daemon.ask("history"),
               "compare": replay(trace, "--conffile", daemon.config)}

    def serve(server):
        for _ in replies:
            with server.accept()[0] as client:
                command = client.recv(4096).decode().split()[0]
                client.sendall(f"ok\n{json.dumps(replies[command])}".encode())

    with socket.create_server(str(lab.root / "stand-in"), family=socket.AF_UNIX) as server:
        threading.Thread(target=serve, args=[server], daemon=True).start()
        report = json.loads(ctl("--socket", lab.root / "stand-in", "report", "--json").stdout)
    assert report["switch"] == line
