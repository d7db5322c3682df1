"""The state files, traces and plugins of release 1.0.0 keep working."""

import csv
import json
import os
import shutil
from collections import Counter

import statefile
from harness import BUILD, MIB, SOURCE, evict, resident, wait_for
from replaying import ctl, replay

RELEASE = SOURCE / "tests" / "formats" / "release-1.0.0"
OLD_PLUGINS = BUILD / "tests" / "formats" / "release-1.0.0"
ANSWERS = json.loads((RELEASE / "answers.json").read_text())


def hits(report):
    return {label: {"launches": each["launches"], "hit_at": each["hit_at"]}
            for label, each in report["predictors"].items()}


def test_its_state_opens_whole_and_is_whole_after_a_save(lab):
    # The programs are not on this machine, so fetching would only find them missing.
    daemon = lab.daemon(
        start=False, scanners=[], model={"cycle": 0.5},
        system={"dopredict": False, "exeprefix": ["/opt/demo/"], "mapprefix": ["/opt/demo/"]},
        predictors=["markov", "epcm"], shadow=["naive", "blend", "classic"],
        plugins={"classic": {"plugin": "markov", "estimator": "thesis"}})
    shutil.copy(RELEASE / "preload.state", daemon.state)
    daemon.start().stop()
    resaved = daemon.state.read_bytes()

    for content in [(RELEASE / "preload.state").read_bytes(), resaved]:
        daemon.state.write_bytes(content)
        daemon.start()
        apps = {app["path"]: {"starts": app["starts"], "bytes": app["bytes"],
                              "files": daemon.footprint(app["path"])} for app in daemon.ctl("apps")}
        assert apps == ANSWERS["apps"]
        assert hits(daemon.ctl("compare")) == ANSWERS["compare"]
        daemon.stop()
    assert "warning" not in daemon.log()

    before = statefile.decode((RELEASE / "preload.state").read_bytes())
    after = statefile.decode(resaved)
    lost = Counter(row[:2] for row in before) - Counter(row[:2] for row in after)
    # blend drops its list of the last launches when it starts after a pause, as after a boot.
    assert set(lost) <= {("blend", "recent")}
    # Records may grow at their end. These kinds hold nothing that fades with time.
    for old in before:
        if old[0] == "epcm" or old[:2] in [("core:catalog", "needs"), ("core:catalog", "user")]:
            assert any(new[:len(old)] == old for new in after), old


def test_its_recording_replays_to_the_same_hits():
    report = replay(RELEASE / "recording.csv", "-p", "naive", "-p", "markov", "-p", "blend")
    assert hits(report) == ANSWERS["replay"]
    assert (report["launches"], report["cycles"]) == (7, 15)
    assert (report["trace"]["events"], report["trace"]["notes"]) == (98, [])
    needed = sum(app["starts"] * app["bytes"] for app in ANSWERS["apps"].values())
    assert report["predictors"]["naive"]["memory"]["bytes_needed"] == needed


def test_each_row_of_its_recording_is_read():
    def columns(text):
        return [[row[key] for key in ["event", "offset", "length", "detail"]]
                for row in csv.DictReader(text.splitlines())]

    copy = ctl("anonymize", RELEASE / "recording.csv").stdout
    assert columns(copy) == columns((RELEASE / "recording.csv").read_text())


def test_a_daemon_made_of_plugins_for_its_header_learns_and_fetches(lab):
    program, library = lab.program("app"), lab.file("lib.so", 2 * MIB)
    process = lab.hold(program)
    known = {"pid": process.pid, "uid": os.getuid(), "app": str(program),
             "library": str(library), "length": "2M"}
    daemon = lab.daemon("--plugin-dir", OLD_PLUGINS, scanners=["oldscanner"],
                        predictors=["oldpredictor"], fetcher="oldfetcher",
                        plugins={"oldscanner": known}, system=lab.unpaced())
    daemon.wait_app(program, running=True)
    daemon.wait_cycles(1)
    lab.release(process)
    daemon.wait_app(program, running=False)
    daemon.wait_learned()
    daemon.stop()

    evict(library)
    daemon.start()
    wait_for(lambda: resident(library) == 1, "the library to come back")
    daemon.wait_log("oldfetcher: read a range")
    assert daemon.footprint(program) == {str(library): 2 * MIB}
    opinion = daemon.ctl("explain", program)["predictors"]["oldpredictor"]
    assert (opinion["probability"], opinion["reasons"]) == (0.75, [f"start 1 was of {program}"])
    assert [plugin["state"] for plugin in daemon.ctl("plugins")] == ["active"] * 3
    assert "warning" not in daemon.log()
