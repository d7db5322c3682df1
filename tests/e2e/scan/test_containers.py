"""Programs in overlays and AppImages, and on FUSE disks."""

import contextlib
import os
import shutil
import signal
import subprocess

import pytest
from fuseserver import FuseServer
from harness import MIB, NOBODY, as_user, evict, needs_root, resident, stopped, wait_for
from launches import ALL, environment, launch, start, tracing_daemon
from scenery import disk_image, furnish_root, hold, mounted, script, unshared
from surroundings import make_cold, wait_fetched

pytestmark = needs_root


class Image:
    """Two layers, which are named by short links as Docker's are."""

    def __init__(self, lab, name="storage"):
        self.lab, self.home, self.runs = lab, lab.apps / name, 0
        self.program = lab.program(f"{name}/app/bin/app")
        self.data = lab.file(f"{name}/base/usr/share/data", 2 * MIB)
        self.hidden = lab.file(f"{name}/base/usr/share/patched", MIB)
        self.patched = lab.file(f"{name}/app/usr/share/patched", MIB)
        furnish_root(self.home / "base", self.program)
        (self.home / "base/old").mkdir()
        (self.home / "l").mkdir()
        (self.home / "l/A").symlink_to(f"{'../l/' * 15}../app")  # too long to lie in its inode
        (self.home / "l/B").symlink_to("../base")

    def options(self, prefix):
        self.runs += 1
        run = self.home / f"run{self.runs}"
        for name in ("upper", "work", "merged"):
            (run / name).mkdir(parents=True)
        return (f"lowerdir={prefix}l/A:{prefix}l/B,upperdir={run}/upper,workdir={run}/work",
                run / "merged")

    def mounted(self):
        options, merged = self.options(f"{self.home}/")
        return mounted(merged, "-t", "overlay", "-o", options, "overlay")

    @contextlib.contextmanager
    def running(self, kind, user=0):
        options, merged = self.options("" if kind == "relative" else f"{self.home}/")
        app = ["/bin/app", "map", "/usr/share/data", "map", "/usr/share/patched", "wait"]
        enter = ["chroot", f"--userspec={user}:{user}", str(merged), *app]
        mount = f"cd {self.home}; mount -t overlay -o {options} overlay {merged}"
        with contextlib.ExitStack() as stack:
            if kind == "host":
                stack.enter_context(mounted(merged, "-t", "overlay", "-o", options, "overlay"))
                process = hold(self.lab, *enter)
            elif kind == "rootless":
                subprocess.run(["chown", "-R", f"{NOBODY}:{NOBODY}", merged.parent], check=True)
                process = hold(self.lab, "unshare", "-Urm", "sh", "-ec",
                               f"{mount}; exec /usr/sbin/chroot {merged} {' '.join(app)}",
                               **as_user(NOBODY))
            elif kind == "pivoted":
                process = hold(self.lab, *unshared(
                    f"{mount}; cd {merged}; pivot_root . old; exec {' '.join(app)}"))
            else:
                process = hold(self.lab, *unshared(f"{mount}; exec {' '.join(enter)}"))
            stack.callback(self.lab.release, process)
            yield

    def launch(self, daemon, kind, **how):
        with self.running(kind, **how):
            daemon.wait_app(self.program, running=True)
            daemon.wait_cycles(2)
        daemon.wait_app(self.program, running=False)
        daemon.wait_learned()


def skip_without_user_namespaces():
    if subprocess.run(["unshare", "-Urm", "true"], **as_user(NOBODY)).returncode:
        pytest.skip("users may not make namespaces")


@pytest.mark.parametrize("scanners", [["procscan"], ["procscan", "fanotify"], ["bpf"], ALL],
                         ids="+".join)
@pytest.mark.parametrize("kind", ["host", "private", "pivoted", "relative", "rootless"])
def test_a_container_is_one_app_that_is_made_of_its_layers(lab, kind, scanners):
    if kind == "rootless":
        skip_without_user_namespaces()
    image, daemon = Image(lab), tracing_daemon(lab, scanners)
    for _ in range(2):
        image.launch(daemon, kind)
    assert [(app["path"], app["starts"]) for app in daemon.ask("apps")] == [(str(image.program), 2)]
    assert not [path for path, size in daemon.footprint(image.program).items()
                if size and "/run" in path or path == str(image.hidden)]
    evict(image.data, image.patched)
    wait_fetched(image.data)
    wait_fetched(image.patched)


def test_layers_that_only_root_can_reach_are_fetched_for_a_containers_user(lab):
    image, daemon = Image(lab), tracing_daemon(lab)
    image.home.chmod(0o700)
    image.launch(daemon, "private", user=33)
    daemon.stop()
    image.patched.chmod(0o600)
    make_cold(image.data, image.patched)
    daemon.start()
    wait_fetched(image.data)
    daemon.wait_cycles(2)
    assert resident(image.patched) == 0


def test_a_user_cannot_name_a_layer_that_they_could_not_reach(lab):
    skip_without_user_namespaces()
    image, daemon = Image(lab), tracing_daemon(lab)
    secret = lab.file("private/layer/usr/share/data", 2 * MIB).parents[3]
    secret.chmod(0o700)
    # In the user's namespace the secret folder is one of their own, with an empty layer.
    (lab.root / "decoy/layer").mkdir(parents=True)
    layers = f"lowerdir={secret}/layer:{image.home}/app:{image.home}/base"
    commands = (f"mount --bind {lab.root}/decoy {secret}; "
                f"mount -t overlay -o {layers} overlay {image.home}/l; "
                f"exec /usr/sbin/chroot {image.home}/l /bin/app map /usr/share/data wait")
    process = hold(lab, "unshare", "-Urm", "sh", "-ec", commands, **as_user(NOBODY))
    daemon.wait_app(image.program, running=True)
    daemon.wait_cycles(2)
    lab.release(process)
    daemon.wait_learned()
    learned = daemon.footprint(image.program)
    assert str(image.data) in learned and not [path for path in learned if "private" in path]


def test_many_containers_leave_one_app_and_layers_that_can_be_removed(lab):
    image, daemon = Image(lab), tracing_daemon(lab)
    image.launch(daemon, "private")
    for _ in range(30):
        with image.running("private"):
            pass
        shutil.rmtree(image.home / f"run{image.runs}")
    daemon.wait_learned()
    assert len(daemon.ask("apps")) == 1
    wait_for(lambda: daemon.ask("status")["held_bytes"] > MIB, "the layers to be held")
    shutil.rmtree(image.home)
    wait_for(lambda: daemon.ask("status")["held_bytes"] == 0, "the layers to be let go")


@pytest.mark.parametrize("scanners", [["procscan", "fanotify"], ALL], ids="+".join)
def test_a_program_that_reads_what_is_appended_to_it_is_learned_whole(lab, scanners):
    image = lab.program("Tool.AppImage")
    with open(image, "ab") as file:
        file.write(b"\x5a" * 8 * MIB)
    daemon = tracing_daemon(lab, scanners)
    launch(daemon, image, "notice", "read", image)
    assert daemon.footprint(image)[str(image)] >= 8 * MIB


def test_explain_names_a_filesystem_that_is_skipped(lab):
    daemon, program = tracing_daemon(lab), lab.program("app")
    with FuseServer(lab.apps / "fuse") as fuse:
        launch(daemon, program, "map", lab.file("data"), "read", fuse.file)
        assert [each["mount"] for each in daemon.ctl("explain", "app")["skipped"]] == [
            str(fuse.point)]
        assert "system.remotefs is off" in daemon.run("explain", "app").stdout


@pytest.mark.parametrize("successor", ["fuse", "overlay"])
def test_a_container_that_has_gone_is_not_found_in_the_mount_that_took_its_number(lab, successor):
    """The kernel gives a new filesystem the lowest device number that is free."""
    image, daemon = Image(lab), tracing_daemon(lab, ["bpf"])
    with contextlib.ExitStack() as mounts:
        with stopped(daemon):
            with image.running("private"):
                pass
            if successor == "fuse":
                mounts.enter_context(FuseServer(lab.apps / "fuse"))
            else:
                mounts.enter_context(image.mounted())
        later = lab.program("later")
        daemon.watch(later)
        assert [app["path"] for app in daemon.ask("apps")] == [str(later)]


def start_beside_private_overlay(daemon, program, step):
    """Once it is released, the program takes the step on a file in an overlay that only it sees.
    By now the daemon has read its mounts. Gives the process, the image and the mount point."""
    image = Image(daemon.lab)
    options, merged = image.options(f"{image.home}/")
    steps = environment("stat", program, "wait", step, merged / "usr/share/data")
    mount = f"mount -t overlay -o {options} overlay {merged}"
    process = hold(daemon.lab, *unshared(f"{mount}; exec {program}"), env=steps)
    daemon.wait_app(program, running=True)
    daemon.wait_cycles(2)
    return process, image, merged


def learned_under(daemon, program, folder):
    daemon.wait_app(program, running=False)
    daemon.wait_learned()
    return [path for path in daemon.footprint(program) if path.startswith(f"{folder}/")]


def test_the_last_uses_of_a_sandbox_are_not_found_in_the_mount_that_took_its_number(lab):
    other, program = Image(lab, "other"), lab.program("app")
    daemon = tracing_daemon(lab, ["bpf"])
    process, image, _ = start_beside_private_overlay(daemon, program, "read")
    with contextlib.ExitStack() as mounts:
        with stopped(daemon):
            lab.release(process)
            mounts.enter_context(other.mounted())
        assert learned_under(daemon, program, other.home) == []
        assert str(image.data) in learned_under(daemon, program, image.home)


def test_what_a_sandbox_has_unmounted_is_not_found_in_the_mount_that_took_its_number(lab):
    other, program = Image(lab, "other"), lab.program("app")
    daemon = tracing_daemon(lab, ["bpf"])
    process, _, merged = start_beside_private_overlay(daemon, program, "stat")
    subprocess.run(["nsenter", "--mount", f"--target={process.pid}", "umount", merged], check=True)
    with other.mounted():
        lab.release(process)
        assert learned_under(daemon, program, other.home) == []


CONFINED_CHILD = """
import os, sys
inside = os.environ["INSIDE"]
print("ready", flush=True)
sys.stdin.readline()
confined, tell = os.pipe()
if os.fork() == 0:
    os.stat(inside)
    os.chroot(inside)
    os.write(tell, b"!")
else:
    os.read(confined, 1)
    os.stat(f"{inside}/name")
    print("ready", flush=True)
sys.stdin.read()
"""


def test_a_sandbox_keeps_its_mounts_when_a_child_confines_itself(lab):
    """As a browser's children do. A new mount on the host has the daemon look at the child's."""
    app, name = script(lab, "app.py", CONFINED_CHILD), lab.file("outside/name")
    inside, daemon = lab.file("inside/covered").parent, tracing_daemon(lab, ["bpf"])
    commands = f"mount --bind {name.parent} {inside}; exec /usr/bin/python3 -S {app}"
    process = hold(lab, *unshared(commands), env={**os.environ, "INSIDE": inside})
    daemon.wait_app(app, running=True)
    daemon.wait_cycles(2)
    with contextlib.ExitStack() as mounts:
        with stopped(daemon):
            os.write(process.stdin.fileno(), b"\n")
            assert process.stdout.readline() == b"ready\n"
            mounts.enter_context(mounted(lab.apps / "new", "-t", "tmpfs", "none"))
        daemon.wait_cycles(2)
        lab.release(process)
        assert str(name) in learned_under(daemon, app, name.parent)


@contextlib.contextmanager
def ntfs_disk(lab):
    """Yields the process that serves it."""
    if not shutil.which("ntfs-3g"):
        pytest.skip("needs ntfs-3g")
    image, point = disk_image(lab, "ext4", 32 * MIB), lab.apps / "games"
    subprocess.run(["mkntfs", "--quick", "--force", image], check=True, capture_output=True)
    point.mkdir()
    attached = subprocess.run(["losetup", "--find", "--show", image], capture_output=True,
                              text=True)
    if attached.returncode:
        pytest.skip(f"no loop device: {attached.stderr}")
    device = attached.stdout.strip()
    server = subprocess.Popen(["ntfs-3g", "-o", "no_detach", device, point],
                              stderr=subprocess.DEVNULL)
    try:
        wait_for(lambda: os.path.ismount(point), "the disk to be mounted")
        yield server
    finally:
        server.send_signal(signal.SIGCONT)
        lab.close()
        wait_for(lambda: subprocess.run(["umount", "-q", point]).returncode == 0, "an unmount")
        server.wait(30)
        subprocess.run(["losetup", "--detach", device], check=True)


@pytest.mark.parametrize("scanners", [["procscan"], ALL], ids="+".join)
def test_a_local_fuse_disk_is_helped_by_default_and_cannot_hang_the_daemon(lab, scanners):
    with ntfs_disk(lab) as server:
        game, level = lab.program("games/game-1.0/game"), lab.file("games/level.so", 4 * MIB)
        editor, text = lab.program("editor"), lab.file("editor.so")
        daemon = tracing_daemon(lab, scanners)
        launch(daemon, game, "map", level)
        evict(level)
        wait_fetched(level)
        explained = daemon.ctl("explain", game)
        assert explained["skipped"] == [] and explained["resident_bytes"] >= 4 * MIB

        running = start(lab, game, "map", level)
        server.send_signal(signal.SIGSTOP)
        process = start(lab, editor, "map", text)
        daemon.wait_app(editor, running=True)
        wait_for(lambda: daemon.app(editor)["bytes"] >= MIB, "the editor to be learned")
        lab.release(process)
        evict(text)
        wait_fetched(text)
        assert running.poll() is None and daemon.ctl("explain", "game")["timed_out"]
