"""`preloadctl profile record` sees what a command needs, and keeps what is personal out."""

import os
import pwd
import re
import shutil
import signal
import subprocess

import pytest
from harness import MIB, NOBODY, PRELOADCTL, needs_root
from launches import environment
from profiles import PAGE, entries, profile_command, record, shown
from scenery import furnish_root, script

USERS = [None, pytest.param(NOBODY, marks=needs_root)]


@pytest.mark.parametrize("uid", USERS)
def test_it_sees_the_pages_and_names_of_a_brief_program_and_its_child(lab, uid):
    app, helper = lab.program("app"), lab.program("helper")
    read, mapped, late = (lab.file(name, 32 * MIB) for name in ["read", "mapped", "late"])
    (lab.apps / "plug-ins").mkdir()
    (lab.apps / "link").symlink_to("read")
    profile = record(lab, app, "pread", lab.apps / "link", 8 * MIB, MIB,
                     "stat", lab.apps / "absent",
                     "touch", mapped, 16 * MIB, MIB, "list", lab.apps / "plug-ins",
                     "spawn", helper, "pread", late, 0, PAGE, uid=uid)

    assert shown(lab, profile)[0]["path"] == str(app)
    found = entries(lab, profile)
    assert (found[str(read)], found[str(late)]) == (MIB, PAGE)
    assert MIB <= found[str(mapped)] <= 4 * MIB
    assert found[str(lab.apps / "absent")] == found[str(lab.apps / "link")] == 0
    assert found[str(helper)] > 0
    assert f"list {lab.apps}/plug-ins " in profile.read_text()
    assert re.search(f"^read {read} \\d+ {32 * MIB} 2048-", profile.read_text(), re.MULTILINE)


def test_it_sees_threads_and_what_was_unmapped_and_leaves_out_what_was_written(lab):
    mapped, sent = lab.file("mapped", 8 * MIB), lab.file("sent", 8 * MIB)
    app = script(lab, "app.py", f"""#!/usr/bin/python3 -S
import mmap, os, threading
def work():
    with open("{mapped}") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as pages:
        pages.read()
    os.sendfile(os.open("/dev/null", os.O_WRONLY), os.open("{sent}", os.O_RDONLY), {MIB}, {MIB})
thread = threading.Thread(target=work)
thread.start(); thread.join()
with open("{lab.apps}/output", "w+") as file:
    file.write("x" * 9999); file.seek(0); file.read()
""")
    profile = record(lab, app)
    found = entries(lab, profile)
    assert shown(lab, profile)[0]["path"] == str(app)
    assert (found[str(mapped)], found[str(sent)]) == (8 * MIB, MIB)
    assert str(lab.apps / "output") not in found


def test_it_is_sorted_and_the_same_for_the_same_work(lab):
    app, files = lab.program("app"), [lab.file(name) for name in "cab"]
    steps = [word for file in files for word in ("read", file)]
    options = "--root", lab.apps
    texts = [record(lab, app, *steps, options=options).read_text() for _ in range(2)]
    paths = [line.split()[1] for line in texts[0].splitlines() if line.startswith("read ")]
    assert texts[0] == texts[1]
    assert paths == ["/a", "/app", "/b", "/c"]


def test_homes_and_documents_are_left_out_unless_they_are_asked_for(lab):
    app, own = lab.program("editor/bin/editor"), lab.file("editor/share/icons")
    personal = [lab.file(name) for name in [
        "home/kim/.config/editor", "elsewhere/.cache/x", "shared/report.odt", "photos/1/a.jpg"]]
    steps = [word for file in [own, *personal] for word in ("read", file)]
    steps += ["list", lab.apps / "photos", "stat", lab.apps / "home/kim"]
    output = lab.root / "out.profile"

    def run(*options):
        result = profile_command(
            lab, "record", "-o", output, *options, "--", app, personal[2], lab.apps / "photos",
            env={**environment(*steps), "HOME": str(lab.apps / "elsewhere")})
        return result.stderr, [str(file) in entries(lab, output) for file in [own, *personal]]

    said, kept = run()
    assert kept == [True, False, False, False, False]
    assert "Left out as personal: 4.0 MiB in 4 files" in said
    assert not any(word in output.read_text() for word in ["kim", "elsewhere", "report", "photos"])
    assert run("--include", lab.apps / "shared")[1] == [True, False, False, True, False]
    assert run("--personal")[1] == [True] * 5


@needs_root
def test_a_persons_file_or_name_is_left_out_wherever_it_lies(lab):
    app, owned = lab.program("app"), lab.file("notes")
    os.chown(owned, 54321, 54321)
    people = [user.pw_name for user in pwd.getpwall() if 1000 <= user.pw_uid < 60000]
    named = [lab.file(f"perfdata_{name}/1") for name in people[:1]]
    found = entries(lab, record(lab, app, *[w for file in [owned, *named] for w in ("read", file)]))
    assert [path for path in found if path.startswith(str(lab.apps))] == [str(app)]


def test_an_app_in_a_home_is_not_named(lab):
    profile = record(lab, lab.program("home/kim/bin/tool"))
    assert shown(lab, profile)[0]["path"] == "unnamed"
    assert "kim" not in profile.read_text()


@needs_root
def test_an_image_is_recorded_through_chroot_by_its_own_paths(lab):
    root = lab.apps / "image"
    app = lab.program("image/opt/app")
    lab.file("image/opt/data")
    furnish_root(root, app)
    chroot = shutil.which("chroot", path="/usr/sbin:/usr/bin")
    profile = record(lab, "env", "read", "/opt/data", options=["--root", root],
                     arguments=[chroot, root, "/opt/app"])
    assert shown(lab, profile)[0]["path"] == "/opt/app"
    assert entries(lab, profile)["/opt/data"] == MIB
    assert str(lab.root) not in profile.read_text()


@needs_root
def test_a_script_that_a_wrapper_runs_through_a_link_is_the_app(lab):
    root = lab.apps / "image"
    furnish_root(root, lab.program("image/opt/interpreter"))
    script(lab, "image/opt/suite", "#!/opt/interpreter\n")
    (root / "command").symlink_to("opt/suite")
    chroot = shutil.which("chroot", path="/usr/sbin:/usr/bin")
    profile = record(lab, chroot, options=["--root", root], arguments=[root, "/command"])
    assert shown(lab, profile)[0]["path"] == "/opt/suite"


@pytest.mark.parametrize("ending", ["time", signal.SIGINT, signal.SIGHUP])
def test_a_program_that_never_ends_is_ended_and_recorded(lab, ending):
    app, data, output = lab.program("app"), lab.file("data"), lab.root / "out.profile"
    limit = ["--for", "2s"] if ending == "time" else []
    process = subprocess.Popen(
        [lab.tool(PRELOADCTL), "profile", "record", "-o", output, *limit, "--", app],
        env=environment("map", data, "wait"), stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    lab.processes.append(process)
    assert process.stdout.readline() == b"ready\n"
    assert not list(lab.root.glob("out.profile*"))
    if ending != "time":
        process.send_signal(ending)
    assert process.wait(20) == 0
    assert entries(lab, output)[str(data)] == MIB


def test_where_tracing_is_refused_it_samples_and_says_so(lab):
    """A process has only one tracer, and here that is strace."""
    app, data, output = lab.program("app"), lab.file("data"), lab.root / "out.profile"
    result = subprocess.run(
        ["strace", "-f", "-o", "/dev/null", "-e", "trace=none", lab.tool(PRELOADCTL), "profile",
         "record", "-o", output, "--", app], capture_output=True, text=True,
        env={**environment("map", data, "sleep", 1000), "ASAN_OPTIONS": "detect_leaks=0"})
    assert result.returncode == 0 and "ptrace was refused" in result.stderr
    assert entries(lab, output)[str(data)] == MIB
    [listed] = shown(lab, output)
    assert (listed["path"], listed["learned_from"]) == (str(app), "maps")


def test_a_command_that_cannot_run_loses_no_profile_and_one_that_fails_is_told(lab):
    output = record(lab, lab.program("app"))
    before = output.read_text()
    result = profile_command(lab, "record", "-o", output, "--", lab.apps / "absent")
    assert result.returncode == 1 and "absent: No such file" in result.stderr
    assert output.read_text() == before and len(os.listdir(output.parent)) == 1

    result = profile_command(lab, "record", "-o", output, "--", "sh", "-c", "exit 7")
    assert result.returncode == 1 and "exited with status 7" in result.stderr
    assert output.read_text() != before


@pytest.mark.parametrize("words, cause", [
    ([], "no command given"),
    (["recrod"], "unknown command"),
    (["record", "--", "true"], "--output"),
    (["record", "-o", "x"], "-- COMMAND"),
    (["record", "-o", "x", "nice", "--", "true"], "the whole command after --"),
    (["record", "-o", "x", "--for", "-1", "--", "true"], "--for"),
    (["export", "-o", "x"], "--all"),
    (["import"], "an argument is missing"),
    (["warm", "x", "--root", "/absent"], "--root /absent"),
    (["show", "a", "b"], "unexpected argument"),
])
def test_bad_usage_is_explained(lab, words, cause):
    result = profile_command(lab, *words, cwd=lab.root)
    assert result.returncode == 2 and cause in result.stderr


def test_what_bypasses_the_cache_is_not_learned(lab):
    direct, cached = lab.file("direct", 8 * MIB), lab.file("cached", 8 * MIB)
    found = entries(lab, record(lab, lab.program("app"), "direct", direct, "read", cached))
    assert (found[str(direct)], found[str(cached)]) == (0, 8 * MIB)


@pytest.mark.parametrize("options, start", [
    (["-o", "-"], "preload-profile 1\n"), (["-o", "/dev/stdout"], "preload-profile 1\n"),
    (["-o", "x", "--json"], "{")])
def test_the_commands_output_is_not_mixed_with_ours(lab, options, start):
    result = profile_command(lab, "record", *options, "--", "echo", "hello", cwd=lab.root)
    assert result.stdout.startswith(start) and "hello\n" in result.stderr


@pytest.mark.parametrize("output, cause", [
    ("apps/app", "is not a profile"), ("link", "is not a profile"), ("apps", "is a folder"),
    ("absent/x", "cannot write absent/x")])
def test_an_output_that_would_lose_something_is_refused_before_the_command_runs(lab, output, cause):
    app = lab.program("app")
    before = app.read_bytes()
    (lab.root / "link").symlink_to(app)
    result = profile_command(lab, "record", "-o", output, "--", "echo", "ran", cwd=lab.root)
    assert (result.returncode, result.stdout) == (2, "") and cause in result.stderr
    assert app.read_bytes() == before
