"""The fetch at exec: when it begins and ends, which disks it wakes, and its sweep of metadata."""

import contextlib
import os
import subprocess
from pathlib import Path

import pytest

import statefile
from harness import FAULTY, MIB, age_s, needs_root, resident, wait_for
from launches import ALL
from scenery import mounted
from statefile import knowing
from surroundings import Machine, make_cold, wait_fetched


def at_exec(lab, **settings):
    daemon = lab.daemon(scanners=["procscan", "fanotify"], predictors=["onlaunch"], **settings)
    daemon.require("fanotify")
    return daemon


def pending(daemon):
    return daemon.ctl("status")["fetch"]["pending"]


@needs_root
@pytest.mark.parametrize("scanner", ["fanotify", "bpf"])
def test_the_first_cycle_does_not_fetch_an_app_that_has_finished_starting(lab, scanner):
    running, stopped = lab.program("running"), lab.program("stopped")
    unwanted, wanted = lab.file("unwanted"), lab.file("wanted")
    make_cold(unwanted, wanted)
    process = lab.hold(running)
    wait_for(lambda: age_s(process) > 1.05, "its window to close")
    daemon = knowing(lab, {running: [unwanted], stopped: [wanted]},
                     scanners=["procscan", scanner], predictors=["markov", "onlaunch"],
                     model={"cycle": 600, "window": 1})
    daemon.require(scanner)
    wait_fetched(wanted)
    daemon.wait_cycles(0)
    assert daemon.app(running)["running"] and resident(unwanted) == 0


@pytest.mark.parametrize("scanners", [["procscan"], ["dawdling", "procscan"],
                                      pytest.param(ALL, marks=needs_root)], ids="+".join)
def test_an_app_that_began_just_before_the_daemon_is_fetched_and_is_no_launch(lab, scanners):
    service, data = lab.program("service"), lab.file("data")
    make_cold(data)
    lab.hold(service)
    daemon = knowing(lab, {service: [data]}, "--plugin-dir", FAULTY,
                     scanners=scanners, predictors=["onlaunch"],
                     model={"cycle": 600, "window": 300})
    wait_fetched(data)
    daemon.wait_fetches()
    status = daemon.ctl("status")
    assert status["launches"]["seen"] == 0 and status["saved_s"] == 0


# ---- Sleeping disks ----


class Player:
    """An app that has read a film in some launches. The film is evicted, and its disk sleeps."""

    def __init__(self, lab, launches_with_film):
        self.machine = Machine(lab)
        self.machine.disk_counters(completed=1)
        self.machine.write(f"{self.machine.disk}/queue/rotational", 1)
        self.set_disk("active")
        self.program, self.film = lab.program("player"), lab.file("film", 4 * MIB)
        self.daemon = at_exec(lab, system={"sysroot": self.machine.settings["sysroot"]})
        for with_film in launches_with_film:
            self.daemon.watch(self.program, *["map", self.film] * with_film)
        self.daemon.wait_cycles(1)
        make_cold(self.film)
        self.set_disk("suspended")

    def set_disk(self, status):
        self.machine.write(f"{self.machine.disk}/device/power/runtime_status", status)


@needs_root
@pytest.mark.parametrize("launches", [[1], [1, 0, 1, 1]], ids=["once", "mostly"])
def test_a_launch_waits_for_the_app_to_wake_a_disk_that_it_may_not_need(lab, launches):
    player = Player(lab, launches)
    lab.hold(player.program)
    wait_for(lambda: pending(player.daemon) or resident(player.film), "the fetch to begin")
    assert resident(player.film) == 0
    player.set_disk("active")
    wait_fetched(player.film)


@needs_root
def test_a_launch_wakes_a_disk_that_it_always_needs(lab):
    player = Player(lab, [1, 1, 1, 1])
    lab.hold(player.program)
    wait_fetched(player.film)


@needs_root
def test_a_disk_that_wakes_after_the_launch_has_ended_is_not_read(lab):
    player = Player(lab, [1])
    process = lab.hold(player.program)
    player.daemon.wait_app(player.program, running=True)
    lab.release(process)
    player.daemon.wait_app(player.program, running=False)
    player.set_disk("active")
    player.daemon.wait_cycles(1)
    assert resident(player.film) == 0


# ---- The sweep of metadata ----


@contextlib.contextmanager
def ext4_device(lab, *mkfs_options):
    image = lab.root / "disk.img"
    with open(image, "wb") as file:
        file.truncate(64 * MIB)
    subprocess.run(["/sbin/mkfs.ext4", "-q", *mkfs_options, image], check=True)
    result = subprocess.run(["losetup", "--find", "--show", image], capture_output=True, text=True)
    if result.returncode != 0:
        pytest.skip(f"cannot make a loop device: {result.stderr}")
    try:
        yield Path(result.stdout.strip())
    finally:
        subprocess.run(["losetup", "--detach", result.stdout.strip()], check=True)


def debugfs(device, request):
    command = ["/sbin/debugfs", "-R", request, device]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def saved_pages(daemon):
    """The pages of the device that the state lists."""
    daemon.ctl("save")
    records = [row[4:] for row in statefile.decode(daemon.state.read_bytes()) if row[1] == "blocks"]
    return {page for row in records for first, count in zip(row[::2], row[1::2])
            for page in range(int(first), int(first) + int(count))}


def is_unused(device):
    with contextlib.suppress(OSError):
        os.close(os.open(device, os.O_RDONLY | os.O_EXCL))
        return True
    return False


def learn_files_on(lab, device, **settings):
    """Returns the daemon, the app and its files, which are in several folders."""
    with mounted(lab.apps / "disk", device):
        app = lab.program("app")
        files = [lab.file(f"disk/folder-{number}/file", 8192) for number in range(8)]
        daemon = at_exec(lab, **settings)
        for _ in range(2):
            daemon.watch(app, *(step for path in files for step in ("map", path)))
        daemon.wait_cycles(1)
        daemon.stop()
    # A mount namespace that was made meanwhile keeps the files cached until the folder is removed.
    (lab.apps / "disk").rmdir()
    wait_for(lambda: is_unused(device), "every mount of the device to end")
    return daemon, app, files


@needs_root
@pytest.mark.parametrize("block_bytes, features", [(4096, "64bit"), (1024, "^64bit,^flex_bg")])
def test_the_blocks_of_inodes_and_directories_are_learned(lab, block_bytes, features):
    with ext4_device(lab, "-b", str(block_bytes), "-O", features) as device:
        daemon, _, _ = learn_files_on(lab, device)
        pages = saved_pages(daemon.start())
        for name in ["/", "/folder-0", "/folder-7", "/folder-7/file"]:
            blocks = [debugfs(device, f"imap {name}").split("at block ")[1].split(",")[0]]
            if not name.endswith("file"):
                blocks += debugfs(device, f"blocks {name}").split()
            assert {int(block) * block_bytes // 4096 for block in blocks} <= pages


@needs_root
@pytest.mark.parametrize("allowed", [True, False])
def test_the_sweep_reads_stale_blocks_harmlessly_unless_it_is_turned_off(lab, allowed):
    unused_page = 60 * MIB // 4096
    with ext4_device(lab, "-b", "4096") as device:
        daemon, app, files = learn_files_on(lab, device)
        records = statefile.decode(daemon.state.read_bytes())
        stale = (*next(row for row in records if row[1] == "blocks")[:4], unused_page, 1, 2**38, 9)
        daemon.state.write_bytes(statefile.encode([*records, stale]))
        daemon.configure(scanners=["procscan", "fanotify"], predictors=["onlaunch"],
                         fetch={"metadata": allowed})
        with mounted(lab.apps / "disk", device):
            daemon.start()
            lab.hold(app)
            wait_for(lambda: daemon.ctl("status")["launches"]["helped"], "the fetch")
            assert resident(device, unused_page * 4096, 4096) == allowed
            assert all(path.read_bytes() == b"\x5a" * 8192 for path in files)
            daemon.stop()


@needs_root
def test_no_block_is_learned_when_the_sweep_is_turned_off(lab):
    with ext4_device(lab) as device:
        daemon, _, _ = learn_files_on(lab, device, fetch={"metadata": False})
        assert saved_pages(daemon.start()) == set()
