"""Is it helping? The accounts in status, and measure and doctor."""

import json
import os
import re
import signal
import subprocess
import sys

import pytest

from harness import MIB, NOBODY, age_s, evict, needs_root, pinned, resident, wait_for
from surroundings import fetch_again

# ---- The accounts ----


def outcomes(daemon):
    daemon.wait_cycles(0)
    return {name: count for name, count in daemon.ctl("status")["launches"].items() if count}


@pytest.mark.parametrize("scanner", ["procscan", "fanotify", "bpf"])
def test_status_reports_the_true_hits_and_misses_of_a_scripted_run(lab, scanner):
    daemon = lab.daemon(scanners=sorted({"procscan", scanner}), system=lab.unpaced())
    daemon.require(scanner)
    editor, text = lab.program("editor"), lab.file("text", 4 * MIB)
    viewer, image = lab.program("viewer"), lab.file("image", 2 * MIB)

    with pinned(editor), pinned(viewer):
        with pinned(image):
            with pinned(text):
                # Nothing is known of a first launch.
                daemon.watch(editor, "map", text)
                daemon.watch(viewer, "map", image)
                assert outcomes(daemon) == {"seen": 2, "missed": 2}

                # It is in the plan and in memory, but that is not our doing.
                daemon.watch(editor, "map", text)
                assert outcomes(daemon) == {"seen": 3, "missed": 2, "cached": 1}
                assert daemon.ctl("status")["fetch"]["fetched_bytes"] < 0.1 * MIB

            # One fetch earns one hit, not one for each later launch.
            fetch_again(text)
            with pinned(text):
                daemon.wait_cycles(1)
                daemon.watch(editor, "map", text)
                daemon.watch(editor, "map", text)
                assert outcomes(daemon) == {"seen": 5, "missed": 2, "cached": 2, "ready": 1}

        # Fetched, but evicted again before the launch. That reads nothing, to stay a clear miss.
        with pinned(text):
            fetch_again(image)
            daemon.ctl("pause")
            daemon.wait_cycles(1)
            evict(image)
            daemon.watch(viewer)
            assert outcomes(daemon) == {"seen": 6, "missed": 3, "cached": 2, "ready": 1}

    fetch = daemon.ctl("status")["fetch"]
    amounts = [fetch[f"{name}_bytes"] / MIB for name in ["fetched", "used", "wasted", "waiting"]]
    assert amounts == pytest.approx([6, 4, 2, 0], abs=0.4)
    screen = daemon.run("status").stdout
    for line in ["6 seen", "1 ready in time because of preload", "2 cached anyway", "3 new or"]:
        assert line in screen
    assert f"{amounts[1]:.1f} MiB used, {amounts[2]:.1f} MiB wasted" in screen


@pytest.mark.parametrize("scanner", ["procscan", "fanotify"])
def test_a_fetch_at_launch_is_not_counted_as_ready_in_time(lab, scanner):
    daemon = lab.daemon(scanners=sorted({"procscan", scanner}), predictors=["onlaunch"])
    daemon.require(scanner)
    editor, text = lab.program("editor"), lab.file("text", 4 * MIB)
    daemon.watch(editor, "map", text)
    evict(text)
    daemon.watch(editor)
    assert outcomes(daemon) == {"seen": 2, "missed": 1, "helped": 1}
    fetch = daemon.ctl("status")["fetch"]
    assert fetch["at_launch_bytes"] >= 4 * MIB and fetch["used_bytes"] == 0


def test_a_program_that_was_running_before_the_daemon_is_no_launch(lab):
    editor = lab.program("editor")
    process = lab.hold(editor)
    wait_for(lambda: age_s(process) > 0.03, "its start to lie clearly before the daemon's")
    daemon = lab.daemon()
    daemon.wait_app(editor, running=True)
    assert outcomes(daemon) == {}


# ---- measure ----


def measure(daemon, *words):
    result = daemon.run("measure", "--json", *map(str, words))
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize("scanner", ["procscan", "fanotify"])
def test_measure_learns_a_program_and_evicts_only_its_files(lab, scanner):
    # No cycle comes in time to see it.
    daemon = lab.daemon(scanners=sorted({"procscan", scanner}), model={"cycle": 600},
                        system=lab.unpaced())
    daemon.require(scanner)
    editor, text, bystander = lab.program("editor"), lab.file("text", 4 * MIB), lab.file("other")
    witness = lab.file("../witness")
    result = measure(daemon, "--runs", 2, editor, "map", text, "sleep", 300)

    assert (result["path"], result["runs"]) == (str(editor), 2)
    assert 4 * MIB <= result["fetched_bytes"] < 5 * MIB and "inodes" in result["caveat"]
    for kind in ["cold", "prefetched", "warm"]:
        assert 0.3 <= result[kind]["min_s"] <= result[kind]["median_s"] <= result[kind]["max_s"]
    bystander_share = resident(bystander)
    if resident(witness) < 1:
        pytest.skip("the machine evicted a file that is out of the daemon's sight meanwhile")
    assert bystander_share > 0.5
    # A trial is neither a hit nor a waste.
    status = daemon.ctl("status")
    assert status["holding"] is None and not any(status["launches"].values())
    assert [status["fetch"][f"{name}_bytes"] for name in ["used", "wasted", "waiting"]] == [0, 0, 0]


PROBE = """
import mmap, os, resource, sys, time
with open(sys.argv[1], "rb") as file:
    pages = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
before = resource.getrusage(resource.RUSAGE_SELF).ru_inblock
sum(pages[i] for i in range(0, len(pages), 4096))
with open(sys.argv[2], "a") as log:
    blocks = resource.getrusage(resource.RUSAGE_SELF).ru_inblock - before
    print("disk" if blocks > 1024 else "memory", os.getuid(), *sys.argv[3:], file=log)
time.sleep(0.3)
"""


@pytest.mark.parametrize("sudo", [False, pytest.param(True, marks=needs_root)])
def test_measure_runs_a_script_cold_prefetched_and_warm_as_its_caller(lab, monkeypatch, sudo):
    daemon = lab.daemon()
    (lab.apps / "probe.py").write_text(PROBE)
    log = lab.root / "launches"
    log.touch()
    log.chmod(0o666)
    monkeypatch.chdir(lab.apps)
    if sudo:
        monkeypatch.setenv("SUDO_UID", str(NOBODY))
    python = "/usr/bin/python3" if os.path.exists("/usr/bin/python3") else sys.executable
    command = [python, "-IS", "probe.py", lab.file("text", 4 * MIB), log, "--version"]
    result = daemon.run("measure", "--runs", "1", *command)

    assert result.returncode == 0, result.stderr
    assert re.match(f"{lab.apps}/probe.py: 4.. MiB fetched, 1 run of each kind", result.stdout)
    assert re.search(r"cold .*\nprefetched .*\nwarm .*\n", result.stdout)
    uid = NOBODY if sudo else os.getuid()
    assert log.read_text().splitlines()[-3:] == [
        f"{source} {uid} --version" for source in ["disk", "memory", "memory"]
    ]


def test_measure_ends_a_program_that_stays_open_and_leaves_a_pause_alone(lab):
    daemon = lab.daemon()
    daemon.ctl("pause")
    editor, text = lab.program("editor"), lab.file("text")
    result = measure(daemon, "--runs", 1, "--settle", 200, editor, "map", text, "sleep", 600000)
    assert result["fetched_bytes"] >= MIB and result["warm"]["max_s"] < 30
    daemon.wait_app(editor, running=False)
    assert daemon.ctl("status")["paused"]


def test_measure_says_why_it_cannot_and_resumes_fetching(lab):
    daemon = lab.daemon(apps={"never": ["banned"]}, system=lab.unpaced())
    editor = lab.program("editor")
    for command, cause in [
        (["no-such-program"], "is not a program that can be run"),
        ([editor, "bad-step"], "failed; run it by itself"),
        (["--settle", "50", editor, "bad-step"], "failed; run it by itself"),
        ([lab.program("banned")], "is not tracked: apps.never names it"),
    ]:
        result = daemon.run("measure", *command)
        assert (result.returncode, result.stdout) == (1, "") and cause in result.stderr
        assert daemon.ctl("status")["holding"] is None


def test_an_interrupted_measure_ends_its_program_and_resumes_fetching(lab):
    daemon = lab.daemon(system=lab.unpaced())
    editor = lab.program("editor")
    process = daemon.spawn("measure", editor, "sleep", "30000", stderr=subprocess.PIPE)
    daemon.wait_app(editor, running=True)
    assert daemon.ctl("status")["holding"] == "preloadctl measure is running"
    process.send_signal(signal.SIGINT)
    assert b"interrupted" in process.communicate(timeout=20)[1] and process.returncode == 1
    daemon.wait_app(editor, running=False)
    assert daemon.ctl("status")["holding"] is None


# ---- doctor ----


def diagnose(daemon, uid=None):
    """The findings as lines of text, each with its fix."""
    result = daemon.run("doctor", "--json", uid=uid)
    report = json.loads(result.stdout)
    assert result.returncode == (0 if report["healthy"] else 1)
    assert report["healthy"] == all(entry["level"] != "problem" for entry in report["findings"])
    assert all(entry["fix"] for entry in report["findings"] if entry["level"] != "ok")
    return "\n".join("{level} {check}: {finding}; {fix}".format(**e) for e in report["findings"])


def test_doctor_finds_no_problem_with_a_sound_daemon_whoever_asks(lab):
    daemon = lab.daemon()
    for uid in [None, NOBODY] if os.geteuid() == 0 else [None]:
        findings = diagnose(daemon, uid)
        assert "problem " not in findings
        for check in ["daemon", "privileges", "kernel", "disks", "memory", "configuration"]:
            assert f" {check}: " in findings
    assert "knowing 0 apps" in daemon.run("doctor").stdout


def test_doctor_works_without_a_daemon(lab):
    findings = diagnose(lab.daemon(start=False))
    assert findings.startswith("problem daemon: cannot reach") and "ok kernel: Linux" in findings


def test_doctor_tells_an_unprivileged_daemon_what_it_lacks(lab):
    uid = NOBODY if os.geteuid() == 0 else None
    findings = diagnose(lab.daemon(uid=uid, scanners=["procscan", "fanotify"]))
    assert "note privileges: not root" in findings and "problem " not in findings
    assert re.search("fanotify is unavailable: .*; Run preload as root", findings)


def test_doctor_names_the_setting_that_keeps_the_budget_small(lab):
    findings = diagnose(lab.daemon(model={"budget": "1M"}))
    assert "problem memory: the budget is only 1.0 MiB; Raise model.budget" in findings


def test_doctor_finds_each_thing_that_stops_it_from_helping(lab):
    daemon = lab.daemon(model={"memfree": 0, "memcached": 0}, system={"doscan": False})
    daemon.ctl("pause")
    daemon.config.write_text("model: {cycle: never}\n")
    findings = diagnose(daemon)
    assert "problem memory: the budget is only 0 B; Raise model.memcached" in findings
    assert "problem plugins: no scanner is working" in findings
    assert f"problem configuration: {daemon.config}:1:16: " in findings
    assert "note daemon: fetching is paused; Run `preloadctl resume`" in findings
    assert daemon.ctl("status")["config_problem"] is None


@pytest.mark.parametrize(
    "name, rotational, verdict",
    [
        ("nvme0n1", 0, "if it is fast, expect little gain"),
        ("sda", 1, "rotating disk (sda): expect much faster starts"),
        ("mmcblk0", 0, "SD card or eMMC (mmcblk0): expect much faster starts"),
        ("vda", 1, "virtual disk"),
    ],
)
def test_doctor_says_what_to_expect_of_the_disk(lab, name, rotational, verdict):
    device = os.stat("/usr").st_dev
    if os.major(device) == 0:
        pytest.skip("/usr is not on a plain block device")
    root = lab.root / "sys"
    (root / name / "queue").mkdir(parents=True)
    (root / name / "queue/rotational").write_text(f"{rotational}\n")
    (root / "dev/block").mkdir(parents=True)
    (root / f"dev/block/{os.major(device)}:{os.minor(device)}").symlink_to(root / name)
    assert verdict in diagnose(lab.daemon(system={"sysroot": str(root)}))
