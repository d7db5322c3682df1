"""The states, traces, profiles, plugins, JSON fields and metrics of each release keep working."""

import csv
import json
import os
import re
import shutil
from collections import Counter

import pytest
import statefile
from harness import BUILD, MIB, SOURCE, cached_now, drop_unmapped, evict, resident, wait_for
from profiles import record, shown, warm
from replaying import ctl, replay
from surroundings import GIB, Machine


class Release:
    def __init__(self, version, predictors, cycles, events):
        self.version, self.predictors = version, predictors
        self.cycles, self.events = cycles, events  # in its recording
        self.folder = SOURCE / "tests" / "formats" / f"release-{version}"
        self.plugins = BUILD / self.folder.relative_to(SOURCE)
        self.answers = json.loads((self.folder / "answers.json").read_text())

    def daemon(self, lab, **system):
        """One with the release's state and the predictors that wrote it. The programs are not on
        this machine, so fetching would only find them missing."""
        prefixes = ["/opt/demo/", f"{lab.apps}/"]
        daemon = lab.daemon(
            start=False, scanners=[], model={"cycle": 0.5},
            system={"dopredict": False, "exeprefix": prefixes, "mapprefix": prefixes[:], **system},
            predictors=self.predictors, shadow=["naive", "blend", "classic"],
            plugins={"classic": {"plugin": "markov", "estimator": "thesis"}})
        shutil.copy(self.folder / "preload.state", daemon.state)
        return daemon


V1_0 = Release("1.0.0", ["markov", "epcm"], cycles=15, events=98)
V1_1 = Release("1.1.0", ["markov", "onlaunch", "epcm"], cycles=32, events=117)
each_release = pytest.mark.parametrize("release", [V1_0, V1_1], ids=lambda each: each.version)


def hits(report):
    return {label: {"launches": each["launches"], "hit_at": each["hit_at"]}
            for label, each in report["predictors"].items()}


@each_release
def test_its_state_opens_whole_and_is_whole_after_a_save(lab, release):
    daemon = release.daemon(lab)
    daemon.start().stop()
    resaved = daemon.state.read_bytes()

    for content in [(release.folder / "preload.state").read_bytes(), resaved]:
        daemon.state.write_bytes(content)
        daemon.start()
        apps = {app["path"]: {"starts": app["starts"], "bytes": app["bytes"],
                              "files": daemon.footprint(app["path"])} for app in daemon.ctl("apps")}
        assert apps == release.answers["apps"]
        assert hits(daemon.ctl("compare")) == release.answers["compare"]
        daemon.stop()
    assert "warning" not in daemon.log()

    before = statefile.decode((release.folder / "preload.state").read_bytes())
    after = statefile.decode(resaved)
    lost = Counter(row[:2] for row in before) - Counter(row[:2] for row in after)
    # blend drops its list of the last launches when it starts after a pause, as after a boot.
    assert set(lost) <= {("blend", "recent")}
    # Records may grow at their end. These kinds hold nothing that fades with time.
    for old in before:
        if old[0] == "epcm" or old[:2] in [("core:catalog", "needs"), ("core:catalog", "user")]:
            assert any(new[:len(old)] == old for new in after), old


def test_its_savings_and_a_users_commands_are_in_force(lab):
    daemon = V1_1.daemon(lab).start()
    assert daemon.ctl("status")["savings"]["total"] == {
        **V1_1.answers["savings"], "avoided_bytes": 0}
    assert daemon.ctl("explain", "/opt/demo/apps/viewer")["always"]
    assert "preloadctl never" in daemon.ctl("explain", "/opt/demo/apps/diary")["reason"]


def test_its_profile_is_read_whole_and_imported_whole(lab):
    profile, apps = V1_1.folder / "apps.profile", V1_1.answers["profile"]
    for old, new in zip(apps, shown(lab, profile), strict=True):
        assert {key: new[key] for key in old} == old

    daemon = V1_1.daemon(lab)
    daemon.state.unlink()
    daemon.start().ctl("profile", "import", profile)
    for app in apps:
        assert daemon.footprint(app["path"]) == {
            entry["path"]: entry["bytes"] for entry in app["entries"]}


@each_release
def test_its_recording_replays_to_the_same_hits(release):
    report = replay(release.folder / "recording.csv", "-p", "naive", "-p", "markov", "-p", "blend")
    assert hits(report) == release.answers["replay"]
    assert (report["launches"], report["cycles"]) == (7, release.cycles)
    assert (report["trace"]["events"], report["trace"]["notes"]) == (release.events, [])
    needed = sum(app["starts"] * app["bytes"] for app in release.answers["apps"].values())
    assert report["predictors"]["naive"]["memory"]["bytes_needed"] == needed


@each_release
def test_each_row_of_its_recording_is_read(release):
    def columns(text):
        return [[row[key] for key in ["event", "offset", "length", "detail"]]
                for row in csv.DictReader(text.splitlines())]

    copy = ctl("anonymize", release.folder / "recording.csv").stdout
    assert columns(copy) == columns((release.folder / "recording.csv").read_text())


@pytest.mark.parametrize("release, holder", [(V1_0, "mapping"), (V1_1, "oldholder")],
                         ids=["1.0.0", "1.1.0"])
def test_a_daemon_made_of_plugins_for_its_header_learns_fetches_and_holds(lab, release, holder):
    program, library = lab.program("app"), lab.file("lib.so", 2 * MIB)
    process = lab.hold(program)
    known = {"pid": process.pid, "uid": os.getuid(), "app": str(program),
             "library": str(library), "length": "2M"}
    daemon = lab.daemon("--plugin-dir", release.plugins, scanners=["oldscanner"],
                        predictors=["oldpredictor"], shadow=[], fetcher="oldfetcher", holder=holder,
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

    def is_held():
        if daemon.ask("status")["held_bytes"] < 2 * MIB:
            return False
        drop_unmapped(library)
        return cached_now(library) > 0.9

    wait_for(is_held, "the library to be held")
    assert [(plugin["name"], plugin["state"]) for plugin in daemon.ctl("plugins")] == [
        (name, "active") for name in ["oldscanner", "oldpredictor", holder, "oldfetcher"]]
    assert "warning" not in daemon.log()


# ---- What scripts read ----

JSON_TYPES = {dict: "object", list: "array", str: "string", bool: "boolean", int: "number",
              float: "number", type(None): "null"}


def json_fields(name, value):
    """The name and type of a value, and of all that is in it."""
    yield name, JSON_TYPES[type(value)]
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from json_fields(f"{name}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from json_fields(f"{name}[]", inner)


def metric_fields(text):
    types = dict(re.findall(r"^# TYPE (\w+) (\w+)$", text, re.MULTILINE))
    for series, name in re.findall(r"^((\w+)\S*) ", text, re.MULTILINE):
        yield re.sub(r'version="[^"]*"', "version", series), types[name]


def ask_everything(lab):
    """The name and type of each JSON field and metric of each command."""
    machine = Machine(lab)
    machine.write("sys/fs/cgroup/job/memory.max", GIB)
    machine.write("sys/fs/cgroup/job/memory.current", MIB)
    machine.write("proc/self/cgroup", "0::/job")
    daemon = V1_1.daemon(lab, **machine.settings).start()
    daemon.wait_cycles(1)
    yield from metric_fields(daemon.run("metrics").stdout)

    app, data = lab.program("app"), lab.file("data")
    profile, recording = record(lab, app, "read", data), V1_1.folder / "recording.csv"
    for name, *words in [
        ["status"], ["report"], ["apps"], ["plugins"], ["compare"], ["metrics"],
        ["explain", "viewer", "--files"], ["explain", app], ["profile import", profile],
        ["profile export", app, "--output", lab.root / "exported"], ["profile show", profile],
        ["warm", app], ["always", app], ["forget", app], ["forget", "/opt/demo/apps/lib/"],
        ["never", app], ["pause", "1h"], ["resume"], ["save"], ["reload"],
    ]:
        command = [*name.split(), *words, "--json"]
        # Of the profile's commands, `show` asks no daemon and takes no socket.
        result = ctl(*command) if name == "profile show" else daemon.run(*command)
        assert result.returncode == 0, result.stderr
        yield from json_fields(name, json.loads(result.stdout))
    yield from json_fields("doctor", json.loads(daemon.run("doctor", "--json").stdout))
    yield from json_fields("profile warm", warm(lab, profile))
    yield from json_fields("replay", replay(recording, "-p", "markov", "-p", "epcm"))
    daemon.stop()

    result = lab.daemon(name="live", system=lab.unpaced()).run(
        "measure", "--json", "--runs", "1", app, "map", data, "sleep", "300")
    assert result.returncode == 0, result.stderr
    yield from json_fields("measure", json.loads(result.stdout))


def test_each_json_field_and_metric_is_still_there_with_its_type(lab):
    lines = (V1_1.folder / "fields.txt").read_text().splitlines()
    released = {tuple(line.split("\t")) for line in lines}
    present = set(ask_everything(lab))
    # A field that had no value then may have one now.
    present |= {(name, "null") for name, _ in present}
    assert len(released) > 500 and sorted(released - present) == []
