"""The bpf scanner at its limits: huge pages, floods of files, lost events and endless programs."""

import contextlib
import os
import shutil
import signal
import subprocess
import time

import pytest
import test_scanners
from harness import MIB, evict, stopped, wait_for
from scenery import PYTHON_WAIT, hold, preloading, script
from test_scan_daemon import daemon_with
from test_scanners import PAGE, hears_names, run_traced

start = test_scanners.start
HUGE_PAGE = 2 * MIB
needs_fault_addresses = pytest.mark.skipif(
    os.uname().machine != "x86_64", reason="only x86 has a tracepoint for each fault"
)


def small_files(lab, count):
    paths = [lab.apps / f"pack-{number // 200}" / f"asset-{number}" for number in range(count)]
    for path in paths:
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(b"x")
    return [str(path) for path in paths]


def hold_python(lab, scanner, text):
    """Starts a script, and returns once it is traced. It runs the text when it is released."""
    app = script(lab, "app.py", PYTHON_WAIT + text)
    process = hold(lab, "/usr/bin/python3", "-S", app)
    scanner.wait_app(process.pid, app)
    wait_for(lambda: hears_names(scanner), "the hook for names")
    return process


# ---- Huge pages, which one long write leaves on the filesystems that have them ----


@needs_fault_addresses
def test_a_freshly_written_file_is_learned_whole_from_a_brief_launch(lab):
    program, data = lab.program("app"), lab.file("data", 20 * MIB)
    daemon = daemon_with(lab, "bpf")
    with stopped(daemon):
        lab.run(program, "map", data)
    daemon.wait_app(program, running=False)
    daemon.wait_learned()
    assert daemon.footprint(program)[str(data)] == 20 * MIB


@needs_fault_addresses
def test_only_the_huge_pages_that_were_touched_count_even_once_unmapped(lab, start):
    scanner = start("bpf")
    files = [lab.file(name, 6 * HUGE_PAGE) for name in ("first", "second")]
    process = hold_python(lab, scanner, f"""import mmap
for path in {list(map(str, files))}:
    with open(path) as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as pages:
        pages[{2 * HUGE_PAGE}:{4 * HUGE_PAGE}:{PAGE}]
""")
    lab.release(process)
    touched = set(range(2 * HUGE_PAGE // PAGE, 4 * HUGE_PAGE // PAGE))
    for file in files:
        assert scanner.pages(process.pid, "read", str(file)) == touched


def test_a_mapping_that_is_populated_counts_whole(lab, start):
    scanner, data = start("bpf"), lab.file("data", 4 * HUGE_PAGE)
    process = hold_python(lab, scanner, f"""import mmap
file = open('{data}')
mmap.mmap(file.fileno(), 0, mmap.MAP_SHARED | mmap.MAP_POPULATE, mmap.PROT_READ).close()
""")
    lab.release(process)
    assert scanner.pages(process.pid, "read", str(data)) == set(range(4 * HUGE_PAGE // PAGE))


# ---- Floods ----


def test_22000_files_are_all_reported_though_the_main_thread_is_busy(lab, start):
    files, scanner = small_files(lab, 22000), start("bpf")
    process = hold_python(lab, scanner, f"""import os
for folder, _, names in os.walk('{lab.apps}'):
    for name in names: open(f'{{folder}}/{{name}}', 'rb').read()
""")
    scanner.is_heard.clear()
    lab.release(process)
    scanner.is_heard.set()
    assert not set(files) - set(scanner.paths(process.pid, ["read"]))
    assert not scanner.of(0, "lost")


@pytest.mark.parametrize("copies, portable", [(0, False), (4, False), (4, True)])
def test_six_processes_on_one_cpu_are_each_reported_once_and_whole(lab, start, copies, portable):
    """Linux 7.0 preempts hooks. The copies that it needs, and the programs for kernels before 6.2,
    must give the same reports on any kernel."""
    files, program = small_files(lab, 1200), lab.program("app")
    wrapper = ["env", "PRELOAD_BPF_PORTABLE=1"] if portable else []
    scanner = start("bpf", wrapper=wrapper, copies=copies)
    cpu = min(os.sched_getaffinity(0))
    os.sched_setaffinity(scanner.process.pid, {cpu})
    readers = []
    for number in range(6):
        steps = [word for file in files[number::6] for word in ("read", file)]
        readers.append(hold(lab, program, "wait", *steps))
        os.sched_setaffinity(readers[-1].pid, {cpu})
    for reader in readers:
        reader.stdin.close()
    for number, reader in enumerate(readers):
        assert reader.wait(60) == 0
        read = [path for path in scanner.paths(reader.pid, ["read"]) if "asset" in path]
        assert read == files[number::6]
        assert len(scanner.of(reader.pid, "exec")) == len(scanner.of(reader.pid, "exit")) == 1


def test_ranges_that_were_lost_are_made_up_from_opens(lab, start):
    """An eighth of the buffer is kept for names. Every new process on the machine sends some, so
    the buffer is large, and it takes about 260,000 ranges to fill the rest."""
    scanner, files = start("bpf", buffer=16 * MIB), small_files(lab, 10)
    flood = lab.file("flood", 1)
    os.truncate(flood, 10000 * PAGE)
    process = hold_python(lab, scanner, f"""import os
file = os.open('{flood}', os.O_RDONLY)
for number in range(300000): os.pread(file, 1, number % 10000 * {PAGE})
for path in {files}: open(path, 'rb').read()
os._exit(0)
""")
    # The longer the flood lasts on a busy machine, the more of that eighth the others take.
    with contextlib.suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, process.pid, -20)
    with stopped(scanner):
        lab.release(process)
    wait_for(lambda: scanner.of(process.pid, "exit"), "the backlog to be worked off")
    assert set(files) <= set(scanner.paths(process.pid, ["open"]))
    assert not set(files) & set(scanner.paths(process.pid, ["read"]))
    assert scanner.of(0, "lost")


def test_a_launch_that_the_kernel_did_not_trace_at_once_is_known_to_be_incomplete(lab):
    """The kernel waits to be asked before it traces an interpreter that starts all the time."""
    data, app = lab.file("data.so"), lab.file("app.js", 1)
    node, daemon = lab.program("node"), daemon_with(lab, "procscan+bpf")
    with stopped(daemon):
        began_s = time.monotonic()
        for _ in range(8):
            lab.run(node)
        process = hold(lab, node, app, env={"ACTOR_STEPS": f"map\n{data}\nwait"})
        if time.monotonic() - began_s >= 2:
            pytest.skip("the machine is too busy to start nine programs in two seconds")
    daemon.wait_app(app, running=True)
    daemon.ask("status")
    lab.release(process)
    daemon.wait_app(app, running=False)
    daemon.wait_learned()
    assert daemon.footprint(app)[str(data)] == MIB
    assert "a scanner lost reports" in daemon.run("explain", app).stdout


def test_an_exec_is_traced_though_it_comes_as_the_program_before_it_is_turned_down(lab):
    app, data = lab.program("app"), lab.file("data")
    starter = shutil.copy(app, lab.root / "no-app")
    daemon = lab.daemon(scanners=["bpf"], start=False)
    daemon.start(env=preloading("untracestop", STOP_BEFORE_UNTRACING=str(starter)))
    daemon.require("bpf")
    steps = ["notice", "exec", app, "notice", "read", data, "wait"]
    process = subprocess.Popen([starter, *steps], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    lab.processes.append(process)
    assert process.stdout.readline() == b"notice\n"
    os.waitpid(daemon.process.pid, os.WUNTRACED)
    os.write(process.stdin.fileno(), b"\n")
    assert process.stdout.readline() == b"notice\n"
    daemon.process.send_signal(signal.SIGCONT)

    daemon.wait_app(app, running=True)
    os.write(process.stdin.fileno(), b"\n")
    lab.wait_ready(process)
    lab.release(process)
    daemon.wait_app(app, running=False)
    daemon.wait_learned()
    assert daemon.footprint(app).get(str(data)) == MIB
    assert "a scanner lost reports" in daemon.run("explain", app).stdout


# ---- What goes on for long must cost little ----


def test_a_routine_is_dropped_in_the_kernel_until_it_needs_the_disk(lab, start):
    scanner, program, data = start("bpf", burst=1000), lab.program("app"), lab.file("data", PAGE)
    scanner.ask("decline")

    def is_heard(*steps):
        process = subprocess.Popen([program, *steps])
        assert process.wait() == 0
        return bool(scanner.apps(process.pid))

    began_s = time.monotonic()
    wait_for(lambda: not is_heard("read", data), "the routine to be dropped", timeout=60)
    assert time.monotonic() - began_s > 3
    assert is_heard("stat", data)
    wait_for(lambda: evict(data) or is_heard("read", data), "a cold run to end the routine")


def test_the_hook_for_names_rests_while_a_traced_process_loads_nothing(lab, start):
    scanner, program, data = start("bpf"), lab.program("app"), lab.file("data")
    run_traced(lab, scanner, program)
    process = hold(lab, program, "wait", "read", data)

    def goes_off_under_load():
        for _ in range(20000):
            os.getppid()
        return not hears_names(scanner)

    wait_for(goes_off_under_load, "the hook to go off")
    lab.release(process)
    assert str(data) in scanner.paths(process.pid, ["read"])
    wait_for(lambda: hears_names(scanner), "the hook to come on again")
