"""What each scanner reports about real processes, seen without a daemon in between."""

import os
import queue
import shlex
import shutil
import signal
import subprocess
import threading
from collections import namedtuple
from pathlib import Path
from urllib.parse import unquote_to_bytes

import pytest
from harness import BUILD, MIB, NOBODY, PLUGINS, as_user, evict, needs_root, pinned, wait_for
from scenery import (PYTHON_WAIT, SHELL_WAIT, descriptor_infos, disk_image, furnish_root,
                     hears_opens, hold, mounted, runtime, script, unshared, wine_prefix)

SCANNERS = ["procscan", "fanotify", "bpf"]
FILE_USES = {"open", "map", "touch", "read"}
PAGE = os.sysconf("SC_PAGESIZE")
SEES_READS = 8
Report = namedtuple("Report", "kind pid parent uid offset length path")


class Scanner:
    """tests/support/scanhost, tracing the programs under Lab.apps."""

    def __init__(self, lab, name, options, uid, wrapper):
        self.name, self.reports, self.answers = name, [], queue.Queue()
        # While this is clear, the host's main thread blocks as soon as its output pipe is full.
        self.is_heard = threading.Event()
        self.is_heard.set()
        host = lab.tool(BUILD / "tests" / "support" / "scanhost")
        settings = [f"{key}={value}" for key, value in {"burst": 0, **options}.items()]
        command = [*wrapper, host, lab.tool(PLUGINS) / f"{name}.so", f"{lab.apps}/", *settings]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(command, text=True, **pipes, **as_user(uid))
        self.pid = self.process.pid
        self.state, _, self.detail = self.process.stdout.readline().strip().partition(" ")
        self.reader = threading.Thread(target=self.read)
        self.reader.start()

    def read(self):
        for line in self.process.stdout:
            self.is_heard.wait()
            if line == "done\n":
                self.answers.put(line)
                continue
            kind, *numbers, _, path = line[:-1].split(" ")
            path = os.fsdecode(unquote_to_bytes(path))
            self.reports.append(Report(kind, *map(int, numbers), path))

    def ask(self, command):
        print(command, file=self.process.stdin, flush=True)
        self.answers.get(timeout=30)

    def of(self, pid, *kinds):
        return [report for report in self.reports if report.pid == pid and report.kind in kinds]

    def apps(self, pid):
        self.ask("scan")
        return [report.path for report in self.of(pid, "exec", "found")]

    def wait_app(self, pid, app):
        wait_for(lambda: self.apps(pid)[-1:] == [str(app)], f"{app} to be reported")

    def paths(self, pid, kinds=FILE_USES):
        self.ask(f"sample {pid}")
        return [report.path for report in self.of(pid, *kinds)]

    def pages(self, pid, kind, path):
        self.ask(f"sample {pid}")
        ranges = [(r.offset, r.offset + r.length) for r in self.of(pid, kind) if r.path == path]
        return {page for start, end in ranges for page in range(start // PAGE, -(-end // PAGE))}

    def close(self):
        self.is_heard.set()
        self.process.stdin.close()
        self.process.wait(30)
        self.reader.join()
        self.process.stdout.close()


@pytest.fixture
def start(lab):
    started = []

    def start_scanner(name, uid=None, may_fail=False, wrapper=(), **options):
        if not (PLUGINS / f"{name}.so").exists():
            pytest.skip(f"{name} was not built")
        scanner = Scanner(lab, name, options, uid, wrapper)
        started.append(scanner)
        if scanner.state == "unavailable" and not may_fail:
            assert "cannot load" not in scanner.detail
            pytest.skip(f"{name} is unavailable: {scanner.detail}")
        if name == "bpf" and not may_fail and not int(scanner.detail) & SEES_READS:
            pytest.skip("this kernel has no filemap tracepoints")
        if scanner.state == "ready":
            scanner.ask("take a first turn")
        return scanner

    yield start_scanner
    for scanner in started:
        scanner.close()
        print(*scanner.reports[-20:], sep="\n")
        assert scanner.state != "ready" or scanner.process.returncode == 0


@pytest.fixture(params=SCANNERS)
def scanner(request, start):
    return start(request.param)


def run_traced(lab, scanner, program, *steps, **popen):
    """Has the actor do its steps once the scanner is tracing it, and returns its pid."""
    process = hold(lab, program, "wait", *steps, **popen)
    scanner.wait_app(process.pid, program)
    if scanner.name == "bpf":
        wait_for(lambda: hears_names(scanner), "the hook for names")
    process.stdin.close()
    assert process.wait(30) == 0
    return process.pid


def hears_names(scanner):
    return any("sys_exit" in info for info in descriptor_infos(scanner.process))


def check_sees(lab, scanner, program, data, command=None):
    process = hold(lab, *(command or [program, "map", data, "wait"]))
    try:
        scanner.wait_app(process.pid, program)
        wait_for(lambda: str(data) in scanner.paths(process.pid), f"a use of {data}")
        assert str(program) in scanner.paths(process.pid)
    finally:
        lab.release(process)
    return process.pid


# ---- Which app a process is ----


def test_scripts_are_apps_and_their_arguments_are_no_part_of_their_names(lab, scanner):
    shell = script(lab, "plain.sh", SHELL_WAIT)
    direct = script(lab, "direct", "#!/bin/sh -e\n" + SHELL_WAIT)
    by_env = script(lab, "by-env", "#!/usr/bin/env python3\n" + PYTHON_WAIT)
    python = script(lab, "tool.py", PYTHON_WAIT)
    (lab.apps / "link").symlink_to("direct")
    secret = lab.file("secret", 1)
    for app, command in [
        (shell, ["sh", "-o", "nounset", "plain.sh"]),
        (direct, [direct]),
        (direct, ["./link"]),
        (by_env, [by_env]),
        (python, ["/usr/bin/python3", "-W", "ignore", "-uS", "../apps/tool.py"]),
    ]:
        process = hold(lab, *command, secret, cwd=lab.apps, env={"PATH": "/usr/bin:/bin"})
        scanner.wait_app(process.pid, app)
        assert scanner.apps(process.pid) == [str(app)]
    assert {report.kind for report in scanner.reports if "secret" in report.path} <= {"argument"}


def test_the_arguments_of_a_traced_process_are_reported_as_typed(lab, scanner):
    app = script(lab, "tool", "#!/bin/sh\n" + SHELL_WAIT)
    process = hold(lab, app, "../a b", ".", cwd=lab.apps)
    scanner.wait_app(process.pid, app)
    wait_for(lambda: str(lab.apps) in scanner.paths(process.pid, ["argument"]), "the arguments")
    words = {report.offset: report.path for report in scanner.of(process.pid, "argument")}
    assert words[0].endswith("tool")
    assert [words[1], words[2], words[3]] == [str(app), "../a b", str(lab.apps)]


def test_a_python_module_is_an_app(lab, scanner):
    script(lab, "preload_example.py", PYTHON_WAIT)
    process = hold(lab, "/usr/bin/python3", "-BSm", "preload_example", "x", cwd=lab.apps)
    scanner.wait_app(process.pid, f"{Path('/usr/bin/python3').resolve()} -m preload_example")


def test_a_jar_and_a_windows_program_are_apps(lab, scanner):
    jar = lab.file("tool.jar", 1)
    game, environment = wine_prefix(lab, "My Games/game.exe")
    for app, name, arguments in [
        (jar, "java", ["-cp", game, "-Xmx1g", "-jar", jar]),
        (game, "wine64", ["C:\\My Games\\game.exe"]),
    ]:
        scanner.wait_app(hold(lab, runtime(lab, name), *arguments, env=environment).pid, app)


def test_a_script_that_changed_directory_is_still_found(lab, start):
    app = script(lab, "wander.sh", "cd /; " + SHELL_WAIT)
    process = hold(lab, "sh", "wander.sh", cwd=lab.apps, env={"PWD": str(lab.apps)})
    start("procscan").wait_app(process.pid, app)


@needs_root
def test_a_users_own_interpreter_cannot_pose_as_anothers_script(lab, scanner):
    victim = script(lab, "victim.sh", SHELL_WAIT)
    own_shell = Path(shutil.copy("/bin/sh", lab.apps / "sh"))
    os.chown(own_shell, NOBODY, NOBODY)
    process = hold(lab, own_shell, victim, **as_user(NOBODY))
    scanner.wait_app(process.pid, own_shell)
    assert [report.uid for report in scanner.of(process.pid, "exec", "found")] == [NOBODY]


@needs_root
def test_a_script_that_the_user_cannot_read_is_not_named(lab, scanner):
    hidden = lab.file("private/hidden.lua", 1)
    hidden.parent.chmod(0o700)
    lua = lab.program("lua")
    (lab.apps / "wait").symlink_to(hidden)
    process = hold(lab, lua, "wait", cwd=lab.apps, **as_user(NOBODY))
    scanner.wait_app(process.pid, lua)
    scanner.wait_app(hold(lab, lua, "wait", cwd=lab.apps).pid, hidden)


@pytest.mark.parametrize("name", ["fanotify", "bpf"])
def test_a_failed_exec_is_no_app(lab, start, name):
    scanner = start(name)
    for failing in [script(lab, "junk", "junk"), script(lab, "orphan", "#!/no/such/shell\n")]:
        attempt = f"import os\ntry: os.execv('{failing}', ['x'])\nexcept OSError: {PYTHON_WAIT}"
        assert scanner.apps(hold(lab, "/usr/bin/python3", "-Sc", attempt).pid) == []


def test_an_exec_in_an_old_process_is_noticed(lab, scanner):
    first = script(lab, "first", f'#!/bin/sh\n{SHELL_WAIT}exec "$1" wait\n')
    second = lab.program("second")
    process = hold(lab, first, second)
    scanner.wait_app(process.pid, first)
    for _ in range(5):
        scanner.ask("scan")
    process.stdin.write(b"\n")
    process.stdin.flush()
    scanner.wait_app(process.pid, second)
    assert scanner.apps(process.pid) == [str(first), str(second)]


# ---- Paths ----


def test_awkward_names_are_reported_as_they_are(lab, scanner):
    names = ["My App/lib x.so", "bad\udcff", "real (deleted)", "two\nlines", "back\\012slash"]
    lab.file("real")
    for index, name in enumerate(names):
        program = lab.program(f"{index}) R 1 (\n{name}")
        check_sees(lab, scanner, program, lab.file(name, PAGE))


def test_a_hard_link_counts_under_the_name_that_was_used(lab, scanner):
    program, data = lab.program("app"), lab.file("data")
    os.link(program, lab.apps / "other-app")
    os.link(data, lab.apps / "other-data")
    pid = check_sees(lab, scanner, program, data)
    assert not [path for path in scanner.paths(pid) if "other-" in path]


def test_a_replaced_file_counts_under_its_current_name(lab, start):
    program, library, gone = lab.program("app"), lab.file("lib.so"), lab.file("gone")
    process = lab.hold(program, "map", library, "map", gone)
    lab.program("new").rename(program)
    lab.file("new.so").rename(library)
    gone.unlink()
    scanner = start("procscan")
    scanner.wait_app(process.pid, program)
    own = {path for path in scanner.paths(process.pid) if path.startswith(str(lab.apps))}
    assert own == {str(program), str(library)}


@needs_root
def test_a_bind_mount_in_another_namespace_gives_host_paths(lab, scanner):
    program, data = lab.program("real/app"), lab.file("real/data")
    decoy = lab.program("seen/app").parent
    lab.file("seen/data")
    commands = f"mount --bind {program.parent} {decoy}; exec {decoy}/app map {decoy}/data wait"
    pid = check_sees(lab, scanner, program, data, unshared(commands))
    assert not [path for path in scanner.paths(pid) if path.startswith(f"{decoy}/")]


@needs_root
@pytest.mark.parametrize("own_namespace", [False, True])
def test_a_script_in_a_chroot_gives_host_paths(lab, scanner, own_namespace):
    root = lab.apps / "root"
    shell = Path(shutil.copy("/bin/sh", lab.file("root/bin/dash", 0)))
    furnish_root(root, shell)
    (root / "bin/sh").symlink_to("/bin/dash")
    app = script(lab, "root/tool", "#!/bin/sh\n" + SHELL_WAIT)
    command = ["chroot", str(root), "/bin/sh", "/tool"]
    process = hold(lab, *(unshared("exec " + shlex.join(command)) if own_namespace else command))
    scanner.wait_app(process.pid, app)
    wait_for(lambda: str(shell) in scanner.paths(process.pid), "the interpreter's use")


@needs_root
@pytest.mark.parametrize("name", SCANNERS)
def test_a_scanner_in_its_own_namespace_sees_the_host(lab, start, name):
    scanner = start(name, wrapper=unshared('exec "$0" "$@"'))
    check_sees(lab, scanner, lab.program("app"), lab.file("data"))
    app = script(lab, "tool.sh", SHELL_WAIT)
    scanner.wait_app(hold(lab, "sh", app).pid, app)


@needs_root
def test_a_bind_mount_on_the_host_keeps_the_name_that_was_used(lab, scanner):
    lab.program("real/app")
    lab.file("real/data")
    with mounted(lab.apps / "bound", "--bind", lab.apps / "real") as point:
        check_sees(lab, scanner, point / "app", point / "data")


@needs_root
def test_an_overlay_gives_the_merged_paths(lab, scanner):
    lab.program("lower/app")
    lab.file("top/data")
    layers = f"lowerdir={lab.apps}/top:{lab.apps}/lower"
    with mounted(lab.apps / "merged", "-t", "overlay", "-o", layers, "overlay") as point:
        scanner.ask("scan")
        check_sees(lab, scanner, point / "app", point / "data")


@needs_root
def test_a_later_mount_is_watched_and_not_kept_busy(lab, scanner):
    with mounted(lab.apps / "disk", "-o", "loop", disk_image(lab, "ext4", 8 * MIB)):
        scanner.ask("scan")
        check_sees(lab, scanner, lab.program("disk/app"), lab.file("disk/data"))


@needs_root
def test_btrfs_subvolumes_give_host_paths(lab, scanner):
    image = disk_image(lab, "btrfs", 128 * MIB)
    with mounted(lab.apps / "disk", "-o", "loop", image) as point:
        for name in ("@", "@/nested"):
            subprocess.run(["btrfs", "-q", "subvolume", "create", point / name], check=True)
    with mounted(lab.apps / "disk", "-o", "loop,subvol=@", image):
        scanner.ask("scan")
        check_sees(lab, scanner, lab.program("disk/app"), lab.file("disk/nested/data"))


# ---- procscan ----


def test_a_start_and_a_stop_in_one_scan_are_both_reported(lab, start):
    scanner, old, new = start("procscan"), lab.program("old"), lab.program("new")
    leaving = lab.hold(old)
    scanner.wait_app(leaving.pid, old)
    lab.release(leaving)
    assert scanner.apps(lab.hold(new).pid) == [str(new)]
    assert len(scanner.of(leaving.pid, "exit")) == 1


def test_a_zombie_has_ended_and_a_process_that_is_gone_is_no_error(lab, start):
    scanner, program = start("procscan"), lab.program("app")
    process = lab.hold(program)
    scanner.wait_app(process.pid, program)
    process.stdin.close()
    os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
    scanner.ask("scan")
    assert len(scanner.of(process.pid, "exit")) == 1
    assert scanner.paths(process.pid) == []
    process.wait()
    assert scanner.paths(process.pid) == []


def test_a_reused_pid_is_a_new_process(lab, start):
    proc, program = lab.root / "proc", lab.program("app")
    (proc / "7").mkdir(parents=True)
    (proc / "7/exe").symlink_to(program)
    scanner = start("procscan", **{"system.procroot": proc})
    for start_ticks in (100, 100, 200):
        fields = ["S", 1, *[0] * 15, 1, 0, start_ticks, *[1] * 30]
        (proc / "7/stat").write_text(f"7 (app) {' '.join(map(str, fields))}\n")
        scanner.ask("scan")
    assert [report.kind for report in scanner.reports] == ["found", "exit", "found"]


def test_parents_come_before_children(lab, start):
    parent, child = lab.program("parent"), lab.program("child")
    lab.hold(parent, "spawn", child)
    scanner = start("procscan")
    scanner.ask("scan")
    first, second = [r for r in scanner.reports if r.path.startswith(str(lab.apps))]
    assert (first.path, second.path, second.parent) == (str(parent), str(child), first.pid)


@needs_root
def test_an_ordinary_user_sees_only_their_own_processes(lab, start):
    program, data = lab.program("app"), lab.file("data")
    own, other = lab.hold(program, "map", data, uid=NOBODY), lab.hold(program)
    scanner = start("procscan", uid=NOBODY)
    assert (scanner.apps(own.pid), scanner.apps(other.pid)) == ([str(program)], [])
    assert scanner.pages(own.pid, "touch", str(data)) == set(range(MIB // PAGE))


@pytest.mark.parametrize("name, kind", [("procscan", "touch"), ("bpf", "read")])
def test_only_the_touched_part_of_a_huge_map_is_reported(lab, start, name, kind):
    scanner, program, data = start(name), lab.program("app"), lab.file("data")
    os.truncate(data, 1 << 38)
    process = lab.hold(program, "touch", data, 512 * MIB, 8 * PAGE)
    scanner.wait_app(process.pid, program)
    pages, first = scanner.pages(process.pid, kind, str(data)), 512 * MIB // PAGE
    # The kernel maps cached neighbours along with a page, up to a page table's worth.
    assert set(range(first, first + 8)) <= pages <= set(range(first - 512, first + 512))


# ---- fanotify and bpf ----


@pytest.mark.parametrize("name, need", [("fanotify", "CAP_SYS_ADMIN"), ("bpf", "CAP_BPF")])
def test_a_scanner_without_privilege_says_what_it_needs(start, name, need):
    if os.geteuid() == 0:
        start(name)
    scanner = start(name, uid=NOBODY if os.geteuid() == 0 else None, may_fail=True)
    assert scanner.state == "unavailable"
    assert os.geteuid() != 0 or need in scanner.detail


@pytest.mark.parametrize("name", ["fanotify", "bpf"])
def test_files_and_directories_come_in_order_of_use(lab, start, name):
    scanner = start(name)
    files = [str(lab.file(f"data/{name}", PAGE)) for name in "cab"]
    steps = [word for file in files for word in ("read", file)]
    pid = run_traced(lab, scanner, lab.program("app"), *steps, "list", lab.apps / "data")
    assert [path for path in dict.fromkeys(scanner.paths(pid)) if path in files] == files
    assert scanner.paths(pid, ["directory"]) == [f"{lab.apps}/data"]


def test_fanotify_reports_only_the_name_of_a_file_that_bypasses_the_cache(lab, start):
    scanner = start("fanotify")
    direct, cached = str(lab.file("direct", 8 * MIB)), str(lab.file("cached", 8 * MIB))
    app = lab.program("app")
    process = hold(lab, app, "wait", "direct", direct, "read", cached, "sleep", 60000)
    scanner.wait_app(process.pid, app)
    process.stdin.close()
    wait_for(lambda: cached in scanner.paths(process.pid), "the opens")
    assert direct in scanner.paths(process.pid, ["name"])
    assert direct not in scanner.paths(process.pid)
    process.kill()


@pytest.mark.parametrize("name", ["fanotify", "bpf"])
def test_a_burst_of_starts_is_dropped_in_the_kernel_for_a_while(lab, start, name):
    scanner, program = start(name, burst=4), lab.program("app")
    scanner.ask("decline")

    def starts_heard(count):
        before = len(scanner.reports)
        for _ in range(count):
            lab.run(program)
            scanner.ask("scan")
        return sum(report.path == str(program) for report in scanner.reports[before:])

    assert 4 <= starts_heard(40) < 40
    wait_for(lambda: starts_heard(1), "the program to be heard of again")


@pytest.mark.parametrize("name", ["fanotify", "bpf"])
def test_an_overflow_is_reported_and_survived(lab, start, name):
    scanner, program, data = start(name, buffer=65536), lab.program("app"), lab.file("data")
    count = 2000
    if name == "fanotify":
        limit = Path("/proc/sys/fs/fanotify/max_queued_events")
        count = (int(limit.read_text()) if limit.exists() else 16384) + 100
        if count > 50000:
            pytest.skip("the queue is too long to fill quickly")
    flood = f"{PYTHON_WAIT}for i in range({count}): open(f'file-{{i}}', 'w').close()\n"
    process = hold(lab, "/usr/bin/python3", "-S", script(lab, "flood.py", flood), cwd=lab.root)
    scanner.wait_app(process.pid, lab.apps / "flood.py")
    scanner.process.send_signal(signal.SIGSTOP)
    lab.release(process)
    scanner.process.send_signal(signal.SIGCONT)
    wait_for(lambda: scanner.of(0, "lost"), "the loss to be reported")

    def has_caught_up():
        before = len(scanner.paths(process.pid))
        scanner.ask("scan")
        return len(scanner.paths(process.pid)) == before

    # A backlog is reported while the queue is still full, and the kernel may then drop an exec.
    wait_for(has_caught_up, "the queue to drain")
    check_sees(lab, scanner, program, data)


def test_fanotify_on_standby_reports_only_programs_that_are_not_cached(lab, start):
    scanner, warm = start("fanotify"), lab.program("warm")
    scanner.ask("stand by")
    assert not hears_opens(scanner.process)
    with pinned(warm), open(warm, "rb") as file:
        try:
            os.preadv(file.fileno(), [bytearray(1)], 0, os.RWF_NOWAIT)
        except OSError:
            pytest.skip("this filesystem cannot tell a read that would wait")
        assert not scanner.apps(hold(lab, warm, "wait").pid)

    def reports_cold_start():
        """Another test's scanner may read the program back in first."""
        cold = lab.program(f"cold-{len(os.listdir(lab.apps))}")
        scanner.process.send_signal(signal.SIGSTOP)
        lab.run(cold)
        evict(cold)
        scanner.process.send_signal(signal.SIGCONT)
        scanner.ask("scan")
        return any(report.path == str(cold) for report in scanner.reports)

    wait_for(reports_cold_start, "a cold start to be reported")


def test_fanotify_leaves_a_fifo_without_a_reader_of_its_own(lab, start):
    scanner, fifo = start("fanotify"), lab.apps / "fifo"
    os.mkfifo(fifo)
    scanner.ask("opens")
    os.close(os.open(fifo, os.O_RDONLY | os.O_NONBLOCK))
    marker = str(lab.file("marker"))
    wait_for(lambda: marker in scanner.paths(os.getpid()), "an untraced open")
    assert str(fifo) not in scanner.paths(os.getpid())
    assert not scanner.of(scanner.process.pid, "open", "directory")


def test_fanotify_leaves_out_the_opens_that_the_host_would_drop(lab, start):
    """Finding a file's path costs several times as much as taking its event."""
    scanner, program = start("fanotify"), lab.program("app")
    wanted, unwanted = lab.file("wanted"), lab.file("unwanted")
    process = hold(lab, program, "wait", "read", wanted, "sleep", 60000)
    scanner.wait_app(process.pid, program)
    scanner.ask("opens")
    scanner.ask("decline")
    unwanted.read_bytes()
    process.stdin.close()
    wait_for(lambda: str(wanted) in scanner.paths(process.pid), "the later open")
    process.kill()
    assert str(unwanted) not in scanner.paths(os.getpid())


def test_bpf_has_the_exact_ranges_of_a_programs_first_moments(lab, start):
    scanner, program, data = start("bpf"), lab.program("app"), lab.file("data")
    scanner.process.send_signal(signal.SIGSTOP)
    process = subprocess.Popen([program, "pread", data, str(10 * PAGE), str(3 * PAGE)])
    process.wait()
    scanner.process.send_signal(signal.SIGCONT)
    scanner.wait_app(process.pid, program)
    assert scanner.pages(process.pid, "read", str(data)) == {10, 11, 12}
    assert len(scanner.of(process.pid, "exit")) == 1


def test_bpf_counts_all_of_a_large_folio_that_one_fault_maps(lab, start):
    """One long write leaves large folios, on the filesystems that have them."""
    scanner, program, data = start("bpf"), lab.program("app"), lab.file("data", 3 * MIB // 2)
    process = lab.hold(program, "map", data)
    scanner.wait_app(process.pid, program)
    assert scanner.pages(process.pid, "read", str(data)) == set(range(3 * MIB // 2 // PAGE))


def test_bpf_names_a_script_that_ended_before_anyone_looked(lab, start):
    scanner, app = start("bpf"), script(lab, "brief.sh", "true\n")
    scanner.process.send_signal(signal.SIGSTOP)
    process = subprocess.Popen(["sh", "brief.sh"], cwd=lab.apps)
    process.wait()
    scanner.process.send_signal(signal.SIGCONT)
    scanner.wait_app(process.pid, app)


def test_bpf_reports_failed_names_and_each_link_crossed(lab, start):
    scanner, target = start("bpf"), lab.file("real/lib.so.1.2")
    (lab.apps / "lib").symlink_to(lab.apps / "real")
    (lab.apps / "real/lib.so.1").symlink_to("lib.so.1.2")
    (lab.apps / "loop").symlink_to("loop")
    steps = ["stat", "lib/lib.so.1", "stat", "real/../absent/deeper", "stat", "loop"]
    pid = run_traced(lab, scanner, lab.program("app"), *steps, cwd=lab.apps)
    names = ["app", "lib", "real/lib.so.1", "real/lib.so.1.2", "absent", "loop"]
    own = [path for path in scanner.paths(pid, ["name"]) if path.startswith(str(lab.apps))]
    assert list(dict.fromkeys(own)) == [f"{lab.apps}/{name}" for name in names]
    assert str(target) not in scanner.paths(pid)


@needs_root
def test_bpf_looks_up_nothing_that_the_process_was_refused(lab, start):
    scanner, hidden = start("bpf"), lab.file("private/hidden")
    hidden.parent.chmod(0o700)
    steps = ["stat", hidden, "stat", lab.apps / "absent"]
    pid = run_traced(lab, scanner, lab.program("app"), *steps, **as_user(NOBODY))
    names = scanner.paths(pid, ["name"])
    assert f"{lab.apps}/absent" in names and str(hidden) not in names


def test_bpf_follows_forks_into_programs_that_are_no_apps(lab, start):
    scanner, data = start("bpf"), lab.file("data")
    helper = shutil.copy(lab.program("app"), lab.root / "helper")
    pid = run_traced(lab, scanner, lab.apps / "app", "spawn", helper, "read", data)
    (fork,) = wait_for(lambda: [r for r in scanner.reports if r.parent == pid][:1], "the fork")
    scanner.wait_app(fork.pid, helper)
    assert fork.kind == "fork" and str(data) in scanner.paths(fork.pid)


@pytest.mark.parametrize("name", ["fanotify", "bpf"])
def test_costly_hooks_go_off_when_nothing_is_traced(lab, start, name):
    scanner, program = start(name), lab.program("app")
    files = [lab.file(f"data/{index}", 1) for index in range(200)]
    run_traced(lab, scanner, program)

    def is_on():
        if name == "bpf":
            return hears_names(scanner)
        return hears_opens(scanner.process)

    def goes_off_under_load():
        for file in files:
            file.read_bytes()
        for _ in range(50000):
            os.getppid()
        return not is_on()

    assert is_on()
    scanner.ask("untrace")
    wait_for(goes_off_under_load, "the hooks to go off")
