"""Each predictor in a real daemon, fetching real files."""

import os

import pytest
from harness import evict, needs_root, resident, wait_for
from scenery import hold


@pytest.mark.parametrize("predictor, options, reason", [
    ("markov", {}, "recent start"),
    ("markov", {"estimator": "thesis"}, "recent start"),
    ("naive", {}, "1 of all 1 starts"),
    ("blend", {}, "likely to be the next launch"),
], ids=["markov", "thesis", "naive", "blend"])
def test_an_app_seen_once_is_fetched_after_a_restart(lab, predictor, options, reason):
    daemon = lab.daemon(system=lab.unpaced(), predictors=[predictor], plugins={predictor: options})
    program, data = lab.program("editor"), lab.file("editor.data")
    daemon.watch(program, "map", data)
    daemon.stop()
    evict(data)
    assert resident(data) == 0
    daemon.start()
    wait_for(lambda: resident(data) == 1, "the file to come back")
    assert reason in daemon.run("explain", program).stdout


def test_a_shadow_fetches_nothing(lab):
    daemon = lab.daemon(predictors=["onlaunch"], shadow=["naive", "markov", "blend"])
    program, data = lab.program("editor"), lab.file("editor.data")
    daemon.watch(program, "map", data)
    evict(data)
    daemon.wait_cycles(4)
    assert resident(data) == 0


def opens_seen(daemon):
    return daemon.ctl("compare")["predictors"]["epcm"]["files"]["opens"]


def run_job(daemon, program, files):
    """Reads the files in order, in a session of its own. It stays until its opens are counted,
    since those that come over a second after an exit are nobody's."""
    goal = opens_seen(daemon) + len(files)
    steps = [word for file in files for word in ("read", file)]
    process = hold(daemon.lab, program, *steps, "wait", start_new_session=True)
    wait_for(lambda: opens_seen(daemon) >= goal, "the opens to be seen")
    daemon.lab.release(process)


@needs_root
@pytest.mark.threads
@pytest.mark.parametrize("scanners", [["fanotify"], ["procscan", "fanotify", "bpf"]], ids="+".join)
def test_epcm_fetches_the_files_that_follow_a_live_open(lab, scanners):
    program, other_program = lab.program("builder"), lab.program("indexer")
    wanted, others = ([lab.file(f"{job}/{index}", 65536) for index in range(12)]
                      for job in ("wanted", "others"))
    # Not one open may be lost, so it must get enough CPU to read those of the other tests too.
    daemon = lab.daemon("--nice=-10", system=lab.unpaced(), scanners=scanners, predictors=["epcm"])
    daemon.require("fanotify")
    for job, files in [(program, wanted), (other_program, others)] * 3:
        run_job(daemon, job, files)
    daemon.wait_learned()
    daemon.stop()
    evict(*wanted, *others)

    # Descriptors from before the daemon let us look without being seen to open anything.
    probes = {file: os.open(file, os.O_RDONLY) for file in wanted + others}
    try:
        daemon.start().wait_cycles(2)
        assert daemon.ctl("status")["fetch"]["fetched_bytes"] == 0
        lab.hold(program, "read", wanted[0], "read", wanted[1])
        wait_for(lambda: all(resident(os.dup(probes[file])) == 1 for file in wanted[2:8]),
                 "the next files to be fetched")
        daemon.wait_cycles(2)
        assert [resident(os.dup(probes[file])) for file in others] == [0] * 12
    finally:
        for probe in probes.values():
            os.close(probe)
