"""Remote filesystems, reads that hang, and unmounting."""

import shutil
import subprocess

import pytest

import fuseserver
from fuseserver import FuseServer
from harness import MIB, evict, needs_root, resident, wait_for
from launches import bytes_of, launch, tracing_daemon
from statefile import knowing
from surroundings import Machine, make_cold, scratch_disk, wait_fetched

pytestmark = needs_root


@pytest.mark.parametrize("kind", ["nfs4", "9p", "cifs"])
def test_network_filesystems_are_skipped_unless_asked_for(lab, kind):
    remote, local = lab.file("share/data"), lab.file("data")
    make_cold(remote, local)
    machine = Machine(lab)
    machine.write(
        "proc/self/mountinfo",
        f"1 0 8:1 / / rw - ext4 /dev/sda1 rw\n2 1 0:99 / {remote.parent} rw - {kind} server:/ rw",
    )
    daemon = knowing(lab, {lab.apps / "app": [remote, local]}, system=machine.settings)
    wait_fetched(local)
    daemon.ctl("warm", "app")
    assert resident(remote) == 0

    daemon.configure(system={**machine.settings, "remotefs": True}, predictors=["naive"])
    daemon.ctl("reload")
    wait_fetched(remote)


def test_files_on_fuse_are_not_learned(lab):
    program, local = lab.program("app"), lab.file("data")
    with FuseServer(lab.apps / "fuse") as fuse:
        daemon = lab.daemon(system=lab.unpaced())
        daemon.watch(program, "map", fuse.file, "map", local)
        assert set(daemon.footprint(program)) == {str(program), str(local)}


@pytest.mark.parametrize("remotefs", [False, True])
@pytest.mark.parametrize("cache", ["off", "auto-full"])
def test_a_game_on_a_union_of_disks_is_helped_or_told_why_not(lab, cache, remotefs):
    if not shutil.which("mergerfs"):
        pytest.skip("needs mergerfs")
    game, stored, pool = lab.program("game"), lab.file("disk/level.pak", 8 * MIB), lab.apps / "pool"
    pool.mkdir()
    server = subprocess.Popen(["mergerfs", "-f", "-o", f"cache.files={cache},allow_other",
                               stored.parent, pool])
    try:
        wait_for(pool.is_mount, "the mount")
        daemon = tracing_daemon(lab, system={"remotefs": remotefs})
        launch(daemon, game, "notice", "read", pool / stored.name, "stat", pool / "missing")
        skipped = [mount["mount"] for mount in daemon.ctl("explain", game)["skipped"]]
        is_helped = remotefs and cache != "off"
        assert bytes_of(daemon, game, pool / stored.name) == [8 * MIB * is_helped]
        assert skipped == ([] if is_helped else [str(pool)])
        daemon.stop()
    finally:
        subprocess.run(["umount", "--lazy", pool])
        server.terminate()
        server.wait()


def test_a_dead_fuse_mount_is_never_touched(lab):
    local = lab.file("data")
    make_cold(local)
    with FuseServer(lab.apps / "fuse") as fuse:
        daemon = knowing(lab, {lab.apps / "app": [fuse.file, local]}, start=False)
        fuse.deaf.set()
        daemon.start()
        wait_fetched(local)
        daemon.ctl("warm", "app")
        daemon.wait_cycles(2)


@pytest.mark.parametrize("remotefs", [False, True])
def test_a_program_that_uses_a_dead_mount_does_not_stall_the_scan(lab, remotefs):
    program = lab.program("app")
    with FuseServer(lab.apps / "fuse") as fuse:
        lab.hold(program, "map", fuse.file)
        fuse.deaf.set()
        daemon = lab.daemon(system={"remotefs": remotefs, "dopredict": False})
        daemon.wait_app(program, running=True)
        daemon.wait_cycles(2)
        daemon.stop()


@pytest.mark.threads
@pytest.mark.parametrize("fault", ["reads", "everything"])
def test_a_hung_read_stalls_neither_the_daemon_nor_other_disks_nor_exit(lab, fault):
    local = lab.file("data")
    with FuseServer(lab.apps / "fuse") as fuse:
        daemon = knowing(
            lab,
            {lab.apps / "remote": [fuse.file], lab.apps / "local": [local]},
            system={"remotefs": True},
            plugins={"readahead": {"method": "read"}},
            start=False,
        )
        fuse.hang_reads = True
        if fault == "everything":
            fuse.deaf.set()
        daemon.start()
        wait_for(lambda: fuseserver.READ in fuse.requests or fuse.has_unanswered(), "a request")
        for _ in range(2):
            evict(local)
            wait_fetched(local)
        assert daemon.ctl("warm", "local")["files"] == 1
        assert daemon.ctl("status")["fetch"]["pending"] > 0
        daemon.stop()
    assert "a read that hangs" in daemon.log()


@pytest.mark.parametrize("scanner", ["procscan", "fanotify", "bpf"])
def test_a_filesystem_with_learned_files_can_be_unmounted(lab, scanner):
    with scratch_disk(lab, lab.apps / "disk") as point:
        program, data = lab.program("disk/app"), lab.file("disk/data")
        daemon = lab.daemon(scanners=[scanner], predictors=["naive"], system=lab.unpaced())
        daemon.require(scanner)
        daemon.watch(program, "map", data)
        evict(data)
        wait_fetched(data)
        # A fetch may be under way, here or in the daemon of another test.
        wait_for(lambda: subprocess.run(["umount", point]).returncode == 0, "the unmount")
        daemon.wait_cycles(2)
        assert "error" not in daemon.log()
