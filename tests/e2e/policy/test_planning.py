"""What gets the memory when not everything fits."""

import os
import pty

import pytest
from harness import MIB, NOBODY, evict, needs_root, resident
from launches import launch, start, tracing_daemon
from scenery import disk_image, mounted
from surroundings import make_cold, wait_fetched

SIZE = 4 * MIB


def run_times(lab, daemon, program, files, count, **popen):
    for _ in range(count):
        launch(daemon, program, *[word for file in files for word in ("map", file)], **popen)


def fetched_after_restart(daemon, files, budget_bytes):
    """The share of each file that is cached once a daemon with this budget has done its work."""
    daemon.stop()
    make_cold(*files)
    daemon.configure(model={"budget": budget_bytes}, system=daemon.lab.unpaced(),
                     predictors=["naive"])
    daemon.start().wait_cycles(2)
    return [resident(file) for file in files]


@pytest.mark.parametrize("lower_priority", [
    lambda: os.nice(19),
    lambda: os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0)),
], ids=["nice", "idle-class"])
def test_an_editor_outranks_a_backup_that_runs_twice_as_often(lab, lower_priority):
    if os.nice(0) > 5:
        pytest.skip("the tests themselves run at a low priority")
    daemon = lab.daemon(system=lab.unpaced())
    text, archive = lab.file("editor.so", SIZE), lab.file("backup.so", SIZE)
    run_times(lab, daemon, lab.program("backup"), [archive], 4, preexec_fn=lower_priority)
    run_times(lab, daemon, lab.program("editor"), [text], 2)
    editors, backups = fetched_after_restart(daemon, [text, archive], SIZE + MIB // 4)
    assert editors > 0.9 and backups < 0.2


@needs_root
@pytest.mark.parametrize("person", ["another-user", "root-at-a-terminal"])
def test_a_persons_app_outranks_a_system_tool(lab, person):
    if int(open("/proc/self/sessionid").read() or 2**32 - 1) != 2**32 - 1:
        pytest.skip("the tests run in a login session, which their programs inherit")
    daemon = lab.daemon(system=lab.unpaced())
    text, tool = lab.file("writer.so", SIZE), lab.file("shutdown.so", SIZE)
    run_times(lab, daemon, lab.program("shutdown"), [tool], 4, start_new_session=True)
    ours, theirs = pty.openpty()
    how = {"uid": NOBODY}
    if person == "root-at-a-terminal":
        how = {"start_new_session": True,
               "preexec_fn": lambda: os.close(os.open(os.ttyname(theirs), os.O_RDWR))}
    run_times(lab, daemon, lab.program("writer"), [text], 2, **how)
    os.close(ours)
    os.close(theirs)
    writers, tools = fetched_after_restart(daemon, [text, tool], SIZE + MIB // 4)
    assert writers > 0.9 and tools < 0.2


def test_many_small_files_outrank_a_large_one_that_is_likelier(lab):
    """Each small file costs a seek at exec, and the large one only its transfer."""
    daemon = lab.daemon(system=lab.unpaced())
    large = lab.file("large.so", SIZE)
    small = [lab.file(f"small/{index}.so", 8192) for index in range(64)]
    run_times(lab, daemon, lab.program("player"), [large], 2)
    run_times(lab, daemon, lab.program("scripted"), small, 1)
    larges, *smalls = fetched_after_restart(daemon, [large, *small], MIB)
    assert sum(smalls) > 60 and larges < 0.25


@pytest.mark.parametrize("predictor", ["markov", "naive", "blend"])
def test_an_open_app_gets_its_pages_back(lab, predictor):
    daemon = tracing_daemon(lab, ["bpf"], predictors=[predictor], model={"window": 0.5})
    program, data = lab.program("browser"), lab.file("browser.pak", SIZE)
    start(lab, program, "read", data)
    daemon.wait_log(f"learned {program}")
    daemon.wait_learned()
    evict(data)
    wait_fetched(data)
    assert daemon.app(program)["running"]


@needs_root
def test_the_names_of_an_app_that_nobody_predicts_are_looked_up_ahead(lab):
    image, point = disk_image(lab, "ext4", 16 * MIB), lab.apps / "disk"
    program = lab.program("app")
    with mounted(point, "-o", "loop", image):
        files = [lab.file(f"disk/{index}/lib.so", 65536) for index in range(20)]
        daemon = lab.daemon(system=lab.unpaced(), predictors=["onlaunch"])
        run_times(lab, daemon, program, files, 1)
        daemon.stop()
    with mounted(point, "-o", "loop", image):
        daemon.start().wait_cycles(2)
        daemon.stop()
        device = point.stat().st_dev
        counters = f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat"
        reads = open(counters).read().split()[0]
        assert [resident(file) for file in files] == [0] * 20
        assert open(counters).read().split()[0] == reads
