"""Under preload-run a command is as it would be alone, both while it is learned and afterwards."""

import os
import pty
import resource
import shutil
import signal
import subprocess

import fuseserver
import pytest
from builds import need
from harness import NOBODY, evict, needs_root, resident, stat_fields, wait_for
from profiles import write_profile
from running import SAY_TRACED, Runner, tracer_of
from scenery import mounted

PYTHON = "/usr/bin/python3", "-ISc"
AS_PROCESS_1 = "unshare", "--pid", "--fork", "--mount-proc"
WAITS_FOR_ALL = """import os, signal, time
signals = []
signal.signal(signal.SIGCHLD, lambda *_: signals.append(1))
time.sleep(0.3)
try:
    print("a child", os.wait())
except ChildProcessError:
    print("no child", signals, os.getpid() == 1)"""


@pytest.fixture
def runner(lab):
    runner = Runner(lab)
    yield runner
    for process in lab.processes:
        process.kill()
    runner.wait_gone()


def test_only_the_first_run_is_traced_and_each_has_the_pid_streams_and_status(runner):
    code = f"echo $$; {SAY_TRACED}; cat; echo trouble >&2; exit $STATUS"
    for status, tracing in [(0, "traced\n"), (0, ""), (7, "")]:
        process = runner.start("sh", "-c", code, env={"STATUS": status})
        output, errors = process.communicate(b"input")
        assert (process.returncode, errors) == (status, b"trouble\n")
        assert output.decode() == f"{process.pid}\n{tracing}input"


def test_the_process_inherits_all_that_it_would_and_no_more(runner):
    def prepare():
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
        os.close(0)

    code = """import os, re
print(os.listdir("/proc/self/fd"), sorted(os.environ), os.getsid(0), os.getpgrp(), os.getcwd(),
      re.findall("(?:Sig[PBI]|Shd|Umask|NoNew|Seccomp).*", open("/proc/self/status").read()),
      open("/proc/self/limits").read(), open("/proc/self/personality").read())"""
    wrapped = [runner.run(*PYTHON, code, preexec_fn=prepare) for _ in range(2)]
    program, runner.program = runner.program, "env"
    plain = runner.run(*PYTHON, code, preexec_fn=prepare)
    runner.program = program
    assert plain[0] == 0 and wrapped == [plain, plain] and runner.profiles()


def test_a_pipe_that_the_command_closes_is_closed(runner):
    for _ in range(2):
        reading, writing = os.pipe()
        process = runner.start("bash", "-c", "eval \"exec $FD>&- >&- 2>&-\"; read -r; :",
                               pass_fds=[writing], env={"FD": writing})
        os.close(writing)
        with open(reading, "rb") as pipe:
            assert pipe.read() == process.stdout.read() == process.stderr.read() == b""
        assert process.poll() is None
        runner.release(process)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL, signal.SIGSEGV])
def test_signals_stop_continue_and_end_it_and_what_was_seen_is_kept(runner, lab, number):
    app, data = lab.program("app"), lab.file("data")
    for _ in range(3):
        process = runner.hold(app, steps=["read", data], start_new_session=True)
        os.killpg(process.pid, signal.SIGSTOP)
        assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])
        os.killpg(process.pid, signal.SIGCONT)
        os.killpg(process.pid, number)
        assert process.wait(20) == -number
        runner.wait_gone()
        assert f"read {data} " in runner.profiles()[0].read_text()


def test_it_has_the_terminal_and_ctrl_c_reaches_it_alone(runner):
    # Python would miss a signal that came just before a read.
    code = ("import os, signal as s\ns.pthread_sigmask(s.SIG_BLOCK, [s.SIGINT])\n"
            "print(os.tcgetpgrp(0) == os.getpid(), flush=True)\ns.sigwait([s.SIGINT])")
    for _ in range(2):
        master, slave = pty.openpty()
        process = runner.start(*PYTHON, code, stdin=slave, before=["setsid", "--ctty"])
        process.stdin = open(master, "wb")
        assert process.stdout.readline() == b"True\n"
        os.write(master, b"\x03")
        assert process.wait(20) == 0 and runner.profiles()
        os.close(slave)


@pytest.mark.parametrize("role", ["ordinary", "subreaper", pytest.param("init", marks=needs_root)])
def test_a_command_that_waits_for_all_its_children_has_none(runner, role):
    how = {"init": {"before": AS_PROCESS_1}, "ordinary": {},
           "subreaper": {"preexec_fn": lambda: fuseserver.libc.prctl(36, 1, 0, 0, 0)}}[role]
    for _ in range(2):
        result = runner.run(*PYTHON, WAITS_FOR_ALL, **how)
        assert result == (0, f"no child [] {role == 'init'}\n", "")
        assert runner.profiles()


@needs_root
def test_a_process_1_that_faults_dies(runner):
    status, _, _ = runner.run(*PYTHON, "import ctypes; ctypes.string_at(0)", before=AS_PROCESS_1)
    assert status in (-signal.SIGSEGV, 128 + signal.SIGSEGV)


@needs_root
def test_with_the_proc_of_another_pid_namespace_nothing_is_learned(runner):
    assert runner.run("echo", "hello", before=AS_PROCESS_1[:-1]) == (0, "hello\n", "")
    assert not runner.profiles()


@needs_root
@pytest.mark.parametrize("prefix", [
    [], ["env"], ["sh", "-c", '"$@"; cat "$DATA" >/dev/null', "sh"]])
def test_a_setuid_program_keeps_its_privilege(runner, lab, prefix):
    if os.statvfs(lab.root).f_flag & os.ST_NOSUID:
        pytest.skip("the filesystem is nosuid")
    program, data = shutil.copy(shutil.which("id"), lab.root), lab.file("data")
    os.chown(program, 54321, 54321)
    os.chmod(program, 0o4755)
    assert runner.run(*prefix, program, "-u", uid=NOBODY, env={"DATA": data}) == (0, "54321\n", "")
    if "sh" in prefix:
        assert f"read {data} " in runner.profiles()[0].read_text()


def test_a_debugger_works(runner):
    need("strace")
    status, _, errors = runner.run("strace", "-e", "trace=exit_group", "true")
    assert status == 0 and "exit_group(0)" in errors and runner.profiles()


def test_where_tracing_is_refused_it_learns_by_sampling(runner, lab):
    """A process has only one tracer, and here that is strace."""
    need("strace")
    app, data = lab.program("app"), lab.file("data")
    process = runner.hold(app, steps=["map", data],
                          before=["strace", "-f", "-o", "/dev/null", "-e", "trace=none"])
    wait_for(lambda: any(f"read {data} " in each.read_text() for each in runner.profiles()),
             "the profile")
    assert "seen maps" in runner.profiles()[0].read_text()
    runner.release(process)


def test_a_command_that_never_ends_is_learned_and_then_left_alone(runner, lab):
    app, data = lab.program("app"), lab.file("data")
    process = runner.hold(app, steps=["read", data])
    wait_for(runner.profiles, "the profile")
    assert tracer_of(process) and f"read {data} " in runner.profiles()[0].read_text()
    runner.wait_gone()
    assert tracer_of(process) == 0
    runner.release(process)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_it_goes_on_when_its_tracer_dies_or_hangs(runner, number):
    process = runner.start("sh", "-c", "echo ready; read -r _; cat /dev/null; echo done")
    assert process.stdout.readline() == b"ready\n"
    os.kill(tracer_of(process), number)
    assert process.communicate(b"\n", timeout=30) == (b"done\n", b"")


@needs_root
def test_a_cache_that_does_not_answer_holds_up_nothing(runner, lab):
    with fuseserver.FuseServer(lab.apps / "remote") as server:
        server.deaf.set()
        assert runner.run("echo", "hi", env={"XDG_CACHE_HOME": server.point}) == (0, "hi\n", "")
        runner.wait_gone()


@needs_root
def test_a_mount_that_does_not_answer_holds_up_neither_the_command_nor_other_files(runner, lab):
    app, data = lab.program("app"), lab.file("data")
    with fuseserver.FuseServer(lab.apps / "remote") as server:
        profile = write_profile(lab.root / "p", app, [server.file, data])
        evict(data)
        server.deaf.set()
        process = runner.hold("--profile", profile, app)
        wait_for(lambda: resident(data) == 1 and server.has_unanswered(), "the fetch")
        assert all(stat_fields(pid)[1] != str(process.pid) for pid in runner.helpers())
        runner.release(process)


@needs_root
def test_a_read_only_cache_is_used_and_nothing_is_traced_for_it(runner, lab):
    app, data = lab.program("app"), lab.file("data")
    runner.learn(app, steps=["read", data])
    with mounted(lab.root / "fixed", "--bind", "-o", "ro", runner.cache):
        fixed = {"XDG_CACHE_HOME": lab.root / "fixed"}
        evict(data)
        process = runner.hold(app, env=fixed)
        wait_for(lambda: resident(data) == 1, "the fetch")
        runner.release(process)
        assert runner.run("sh", "-c", SAY_TRACED, env=fixed) == (0, "", "")


@needs_root
def test_with_no_home_and_no_account_it_only_runs(runner):
    nothing = {"HOME": None, "XDG_CACHE_HOME": None}
    result = runner.run("sh", "-c", f"{SAY_TRACED}; echo ran", env=nothing, uid=54321)
    assert result == (0, "ran\n", "")


def test_a_profile_that_cannot_be_written_whole_leaves_no_file(runner):
    runner.learn("true", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (64, 64)))
    assert not list(runner.cache.glob("preload/run/*/*"))


def test_a_command_that_does_not_exist_leaves_nothing_in_the_cache(runner):
    assert runner.run("./absent")[0] == 127 and not os.listdir(runner.cache)


def test_many_first_runs_at_once_leave_one_whole_profile(runner, lab):
    app, data = lab.program("app"), lab.file("data")
    processes = [runner.start(app, "--seed", seed, steps=["read", data]) for seed in range(12)]
    assert {(each.communicate(), each.returncode) for each in processes} == {((b"", b""), 0)}
    runner.wait_gone()
    [profile] = runner.profiles()
    assert os.listdir(profile.parent) == [profile.name] and profile.stat().st_mode & 0o77 == 0
    assert runner.run("--check", "--profile", profile) == (0, "", "")


@pytest.mark.parametrize("words, status, said", [
    (["/absent"], 127, "cannot run /absent: No such file"),
    (["/etc/passwd"], 126, "Permission denied"),
    ([], 2, "name a command"),
    (["--prefile", "x", "true"], 2, "--prefile"),
    (["--check", "true"], 1, "no profile has been learned"),
    (["--profile", "/absent/p", "true"], 0, "without a profile: cannot read /absent/p"),
])
def test_mistakes_are_explained(runner, words, status, said):
    result = runner.run(*words)
    assert result[0] == status and said in result[2] and not runner.profiles()


def test_options_end_at_the_command(runner):
    assert runner.run("printf", "%s,", "--profile", "--", "-h") == (0, "--profile,--,-h,", "")
    assert subprocess.run([runner.program, "--version"], capture_output=True).returncode == 0
