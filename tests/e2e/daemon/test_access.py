"""No user gains a read, a sight or an effect through the daemon."""

import ctypes
import os
import re
import signal
import stat

import pytest

import statefile
from harness import SOURCE, evict, needs_root, resident, wait_for
from statefile import knowing
from surroundings import make_cold, process_status, scratch_disk, wait_fetched

ALICE, BOB = 61001, 61002
ALL_PREDICTORS = ["markov", "onlaunch", "epcm", "blend", "naive"]


class Opens:
    """Tells whether anybody has really opened a file. A descriptor of O_PATH does not count."""

    def __init__(self, path):
        in_access, in_open = 0x1, 0x20
        libc = ctypes.CDLL(None)
        self.events = open(libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC), "rb", buffering=0)
        assert libc.inotify_add_watch(self.events.fileno(), bytes(path), in_access | in_open) >= 0

    def happened(self):
        return self.events.read(4096) is not None


def make_device(path):
    if os.geteuid() != 0:
        pytest.skip("needs root")
    os.mknod(path, stat.S_IFCHR | 0o666, os.stat("/dev/zero").st_rdev)


@pytest.mark.threads
@pytest.mark.parametrize("linked", [False, True], ids=["itself", "link"])
@pytest.mark.parametrize("make", [os.mkfifo, make_device], ids=["fifo", "device"])
def test_a_file_that_becomes_special_is_never_opened(lab, make, linked):
    swapped, sound = lab.file("swapped"), lab.file("sound")
    daemon = knowing(lab, {lab.apps / "app": [swapped, sound]}, start=False)
    special = lab.apps / "special" if linked else swapped
    swapped.unlink()
    make(special)
    if linked:
        swapped.symlink_to(special)
    opens = Opens(special)
    make_cold(sound)

    daemon.start()
    wait_fetched(sound)
    assert daemon.ctl("warm", "app")["files"] == 1
    assert not opens.happened()
    os.close(os.open(special, os.O_RDONLY | os.O_NONBLOCK))
    assert opens.happened()


@pytest.mark.parametrize("level", ["file", "folder"])
def test_a_path_that_becomes_a_link_leads_nowhere(lab, level):
    learned, target = lab.file("mine/data"), lab.file("other/data")
    daemon = knowing(lab, {lab.apps / "app": [learned]}, start=False)
    learned.unlink()
    if level == "file":
        learned.symlink_to(target)
    else:
        learned.parent.rmdir()
        learned.parent.symlink_to(target.parent)
    make_cold(target)
    assert daemon.start().ctl("warm", "app")["files"] == 0
    assert resident(target) == 0


@needs_root
@pytest.mark.parametrize("fetcher", ["readahead", "madvise"])
@pytest.mark.parametrize("user", [0, ALICE])
def test_access_times_do_not_change(lab, fetcher, user):
    with scratch_disk(lab, lab.apps / "disk"):
        data = lab.file("disk/folder/data")
        daemon = knowing(lab, {lab.apps / "app": [data]}, user=user, fetcher=fetcher, start=False)
        listing = [("core:catalog", "file", "&2", statefile.text(data.parent), 0),
                   ("core:catalog", "needs", "@1", "&2", user, statefile.CERTAIN, 0, 1)]
        daemon.state.write_bytes(
            statefile.encode(statefile.decode(daemon.state.read_bytes()) + listing)
        )
        make_cold(data)
        for path in data, data.parent:
            os.utime(path, (1000, 1000))
        daemon.start().ctl("warm", "app")
        daemon.stop()
        assert [data.stat().st_atime, data.parent.stat().st_atime] == [1000, 1000]
        assert resident(data) == 1


@needs_root
@pytest.mark.threads
@pytest.mark.parametrize("closed", ["file", "folder", "group"])
def test_a_users_files_are_fetched_with_that_users_rights(lab, closed):
    program, secret, public = lab.program("app"), lab.file("private/secret"), lab.file("public")
    daemon = lab.daemon(predictors=["naive"], system=lab.unpaced())
    daemon.watch(program, "map", secret, "map", public, uid=ALICE)
    assert str(secret) in daemon.footprint(program)
    path = secret.parent if closed == "folder" else secret
    path.chmod(0o750 if closed == "group" else 0o700)
    daemon.wait_cycles(1)
    make_cold(secret)
    evict(public)
    wait_fetched(public)
    daemon.ctl("warm", program)
    assert resident(secret) == 0

    os.chown(path, ALICE, -1)
    daemon.ctl("warm", program)
    assert resident(secret) == 1


@needs_root
def test_a_user_sees_nothing_of_another_users_apps(lab):
    hers, his, shared = lab.program("diary"), lab.program("game"), lab.program("editor")
    model = {"cycle": 0.1, "confidence": 0.2}
    daemon = lab.daemon(predictors=ALL_PREDICTORS, model=model, system=lab.unpaced())
    daemon.watch(hers, uid=ALICE)
    daemon.watch(his, uid=BOB)
    daemon.watch(shared, uid=BOB)
    daemon.watch(shared, "map", lab.file("diary.txt"), uid=ALICE)
    lab.hold(hers, uid=ALICE)
    daemon.wait_app(hers, running=True)

    commands = [["status"], ["apps"], ["compare"], ["plugins"], ["explain", his],
                ["explain", shared, "--files"]]

    def everything(uid):
        results = [daemon.run(*command, "--json", uid=uid) for command in commands]
        return "".join(result.stdout + result.stderr for result in results)

    assert "diary.txt" in everything(ALICE)
    seen = everything(BOB)
    assert "game" in seen and "diary" not in seen
    assert daemon.ctl("status", uid=BOB)["running"] == 0
    # The answer about her app is the answer about one that was never run.
    unknown = daemon.ctl("explain", lab.program("unused"), uid=BOB)
    assert daemon.ctl("explain", hers, uid=BOB) == {**unknown, "path": str(hers)}


@needs_root
def test_a_flood_of_apps_pushes_out_only_the_flooders_own(lab):
    hers = [lab.apps / f"hers{i}" for i in range(3)]
    daemon = knowing(
        lab, dict.fromkeys(hers, [lab.file("data")]), user=ALICE, scanners=["procscan"],
        model={"cycle": 0.1, "maxapps": 8},
    )
    # Running apps outrank idle ones, so by value alone hers would be the first to go.
    for i in range(20):
        lab.hold(lab.program(f"flood{i}"), uid=BOB)
    daemon.wait_cycles(3)
    paths = {app["path"] for app in daemon.ctl("apps")}
    assert len(paths) == 8 and paths >= set(map(str, hers))


@needs_root
def test_root_keeps_only_the_capabilities_that_it_needs(lab):
    # DAC_READ_SEARCH, FOWNER, SETGID, SETUID, SYS_PTRACE, SYS_ADMIN, PERFMON and BPF.
    needed = sum(1 << bit for bit in (2, 3, 6, 7, 19, 21, 38, 39))
    daemon = knowing(lab, {lab.apps / "app": [lab.file("data")]}, user=ALICE)
    daemon.ctl("warm", "app")
    threads = os.listdir(f"/proc/{daemon.process.pid}/task")
    # A sanitizer starts a thread of its own before main().
    ours = [status for status in map(process_status, threads)
            if status["Name"] != "preload" or status["Pid"] == status["Tgid"]]
    assert len(ours) > 3
    for status in ours:
        assert status["NoNewPrivs"] == "1"
        for key in "CapPrm", "CapEff", "CapBnd", "CapInh", "CapAmb":
            assert int(status[key], 16) & ~needed == 0, key


@pytest.mark.parametrize("loaded", [True, False], ids=["loaded", "unloaded"])
@pytest.mark.parametrize("what", ["editor", "--all"])
def test_forget_erases_from_every_predictor_and_copy(lab, what, loaded):
    predictors = ALL_PREDICTORS if loaded else ["naive"]
    daemon = lab.daemon(start=False, scanners=[], predictors=predictors)
    daemon.state.write_bytes(statefile.SAMPLE.read_bytes() + b"damage")
    daemon.start()
    assert (daemon.home / "preload.state.damaged").exists()
    daemon.ctl("forget", what)

    assert sorted(path.name for path in daemon.home.glob("*.state*")) == [
        "preload.state", "preload.state.lock"
    ]
    content = daemon.state.read_text()
    # The editor is app 1, and files 1 and 3 are its alone.
    assert not re.search(r"editor|Fonts|\t(@1|&1|&3)\t", content)
    assert ("viewer" in content) == ("\t@2\t" in content) == (what != "--all")
    for command in "apps", "compare":
        assert "editor" not in daemon.run(command, "--json").stdout
    daemon.stop()
    assert daemon.start().app("/opt/demo/editor") is None


def test_hostile_names_stay_inert_in_logs_tables_and_json(lab):
    name = "a\nFORGED\x1b[2J\x07\x9b\u202e\"\\\udcff"
    program, data = lab.program(f"{name}/app"), lab.file(f"{name}.so")
    twin = lab.program("other/app")
    daemon = lab.daemon(predictors=ALL_PREDICTORS, system=lab.unpaced())
    processes = [lab.hold(program, "map", data), lab.hold(twin)]
    wait_for(lambda: len(daemon.ctl("apps")) == 2, "both apps to be seen")
    for process in processes:
        lab.release(process)
    daemon.wait_learned()
    evict(data)
    wait_fetched(data)
    daemon.process.send_signal(signal.SIGUSR1)
    daemon.wait_log("configuration:")

    shown = "a\\x0aFORGED\\x1b[2J\\x07\\xc2\\x9b\\xe2\\x80\\xae\"\\\\xff"
    assert f"{lab.apps}/{shown}.so" in daemon.footprint(program)
    outputs = [daemon.log()]
    for command in (["apps"], ["explain", program, "--files"], ["explain", twin], ["compare"],
                    ["metrics"], ["warm", program], ["warm", "app"], ["warm", name],
                    ["explain", name]):
        for form in [], ["--json"]:
            result = daemon.run(*command, *form)
            outputs += [result.stdout, result.stderr]
    outputs.append(daemon.run("forget", program).stdout)
    assert shown in outputs[0] and shown in outputs[1]
    for output in outputs:
        assert "\nFORGED" not in output and output.replace("\n", "").isprintable()


def test_every_test_that_the_security_page_cites_exists():
    cited = set(re.findall(r"`(test_\w+)`", (SOURCE / "docs" / "security.md").read_text()))
    sources = "".join(path.read_text() for path in (SOURCE / "tests" / "e2e").rglob("test_*.py"))
    assert cited and cited - set(re.findall(r"def (test_\w+)", sources)) == set()
