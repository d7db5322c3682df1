"""Decisions are about the real disks under a filesystem, and skipped filesystems are named."""

import contextlib
import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from harness import MIB, needs_root, resident, wait_for
from scenery import mounted
from statefile import knowing
from surroundings import Machine, make_cold, scratch_disk, wait_fetched, wait_holding

STALLED = "some avg10=96.00 avg60=0.00 avg300=0.00 total={}"
COUNTERS = "{completed} 0 0 0 0 0 0 0 {in_flight} {busy_ms} 0"
DISK = "sys/devices/sda"


def counters(completed=1, in_flight=0, busy_ms=1):
    return COUNTERS.format(completed=completed, in_flight=in_flight, busy_ms=busy_ms)


def link(machine, name, target):
    path = machine.root / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.symlink_to(machine.root / target)


def add_device(machine, name, number, on=()):
    """An idle block device that claims to rotate. A name such as sda/sda1 is a partition."""
    folder = f"sys/devices/{name}"
    if "/" in name:
        machine.write(f"{folder}/partition", 1)
    else:
        machine.write(f"{folder}/queue/rotational", 1)
        machine.write(f"{folder}/stat", counters())
    link(machine, f"sys/dev/block/{number}", folder)
    link(machine, f"sys/class/block/{Path(name).name}", folder)
    for lower in on:
        link(machine, f"{folder}/slaves/{Path(lower).name}", f"sys/devices/{lower}")


def write_mounts(machine, *mounts):
    """Each mount is its device's number, its point, and its type, source and options."""
    lines = [f"1 0 {number} / {point} rw - {rest}" for number, point, rest in mounts]
    machine.write("proc/self/mountinfo", "\n".join(lines))


def start(lab, machine, *files, **system):
    apps = {lab.apps / f"app{number}": [path] for number, path in enumerate(files)}
    return knowing(lab, apps, system={**machine.settings, **system})


def assert_left_cold(daemon, data, phrase):
    wait_holding(daemon, phrase)
    make_cold(data)
    goal = daemon.ctl("status")["cycles"] + 3
    wait_for(lambda: daemon.ctl("status")["cycles"] >= goal, "cycles to pass")
    assert resident(data) == 0


@pytest.fixture
def machine(lab):
    return Machine(lab)


@pytest.fixture
def data(lab):
    path = lab.file("top/data")
    make_cold(path)
    return path


# ---- Stacks of devices ----

ROOT = ("8:16", "/", "ext4 /dev/sdb rw")
STACKS = {
    "lvm-on-luks": [("253:1", "{top}", "ext4 /dev/mapper/home rw")],
    "raid": [("9:0", "{top}", "xfs /dev/md0 rw")],
    "btrfs": [("0:70", "{top}", "btrfs /dev/sdzz rw")],
    "snap": [("8:1", "/snaps", "ext4 /dev/sda1 rw"), ("7:0", "{top}", "squashfs /dev/loop0 ro")],
    "overlay": [
        ("253:1", "/layers", "ext4 /dev/mapper/home rw"),
        ("0:71", "{top}", "overlay overlay rw,lowerdir=/base:/layers/a,upperdir=/up,workdir=/work"),
    ],
}


def stack_on_sda(machine, top, kind):
    add_device(machine, "sda", "8:0")
    add_device(machine, "sda/sda1", "8:1")
    add_device(machine, "sdb", "8:16")
    add_device(machine, "sdzz", "8:32")
    add_device(machine, "dm-0", "253:0", on=["sda/sda1"])
    add_device(machine, "dm-1", "253:1", on=["dm-0"])
    add_device(machine, "md0", "9:0", on=["sdzz", "sda/sda1"])
    add_device(machine, "loop0", "7:0")
    machine.write("sys/devices/loop0/loop/backing_file", "/snaps/app.snap")
    for member in ["sdzz", "sda/sda1"]:
        link(machine, f"sys/fs/btrfs/uuid/devices/{Path(member).name}", f"sys/devices/{member}")
    mounts = [(number, point.format(top=top), rest) for number, point, rest in STACKS[kind]]
    write_mounts(machine, ROOT, *mounts)


@pytest.mark.parametrize("kind", STACKS)
def test_a_suspended_disk_under_a_stack_is_not_woken(lab, machine, data, kind):
    elsewhere = lab.file("elsewhere")
    make_cold(elsewhere)
    stack_on_sda(machine, data.parent, kind)
    machine.write(f"{DISK}/device/power/runtime_status", "suspended")
    daemon = start(lab, machine, data, elsewhere)
    wait_fetched(elsewhere)
    assert resident(data) == 0
    assert_left_cold(daemon, data, "is asleep")
    machine.write(f"{DISK}/device/power/runtime_status", "active")
    wait_fetched(data)


@pytest.mark.parametrize("kind", ["lvm-on-luks", "raid", "overlay"])
def test_a_busy_disk_under_a_stack_is_yielded_to(lab, machine, data, kind):
    stack_on_sda(machine, data.parent, kind)
    machine.write(f"{DISK}/stat", counters(in_flight=4))
    assert_left_cold(start(lab, machine, data), data, "is busy")
    machine.write(f"{DISK}/stat", counters(completed=5))
    wait_fetched(data)


def wait_uptime(daemon, seconds):
    wait_for(lambda: daemon.ctl("status")["uptime_s"] > seconds, "the idle time to pass")
    daemon.wait_cycles(2)


def test_an_unread_image_on_a_disk_in_use_is_not_asleep(lab, machine, data):
    stack_on_sda(machine, data.parent, "snap")
    with machine.rising(f"{DISK}/stat", counters):
        wait_uptime(start(lab, machine, data, diskidle=1), 1.5)
        make_cold(data)
        wait_fetched(data)


def test_a_disk_that_only_claims_to_rotate_is_never_asleep(lab, machine, data):
    add_device(machine, "sda", "8:0")
    write_mounts(machine, ("8:0", "/", "ext4 /dev/sda rw"))
    # 9,000 reads of 8 KiB, in 0.2 ms each.
    machine.write(f"{DISK}/stat", "9000 0 144000 1800 0 0 0 0 0 1800 1800")
    wait_uptime(start(lab, machine, data, diskidle=1), 1.5)
    make_cold(data)
    wait_fetched(data)


@pytest.mark.parametrize("busy_ms, rotational, is_fast", [
    (900, 1, True), (90000, 1, False), (None, 0, False)], ids=["fast", "slow", "unmeasured"])
def test_status_calls_a_disk_fast_by_measurement_alone(lab, machine, data, busy_ms, rotational,
                                                       is_fast):
    """The array's other disk is never read, so all that is known of either is what it claims."""
    stack_on_sda(machine, data.parent, "raid")
    for disk in ["sda", "sdb", "sdzz"]:
        machine.write(f"sys/devices/{disk}/queue/rotational", rotational)
    if busy_ms:
        machine.write(f"{DISK}/stat", f"9000 0 144000 {busy_ms} 0 0 0 0 0 {busy_ms} {busy_ms}")
    daemon = start(lab, machine, data)
    wait_fetched(data)
    assert ("This disk is fast" in " ".join(daemon.run("status").stdout.split())) == is_fast


@needs_root
@pytest.mark.parametrize("overlaid", [False, True], ids=["loop", "overlay-on-loop"])
def test_real_mounts_made_later_are_followed_to_their_disk(lab, machine, overlaid):
    """The mounts and the loop device are real, and the disk under them is made up."""
    machine.disk_counters(completed=1)
    machine.write(f"{machine.disk}/queue/rotational", 1)
    machine.write(f"{machine.disk}/device/power/runtime_status", "suspended")
    placeholder = lab.file("merged/data" if overlaid else "disk/a/data")
    daemon = start(lab, machine, placeholder)
    daemon.ctl("pause")
    with contextlib.ExitStack() as mounts:
        point = mounts.enter_context(scratch_disk(lab, lab.apps / "disk"))
        number = f"{os.major(point.stat().st_dev)}:{os.minor(point.stat().st_dev)}"
        link(machine, f"sys/dev/block/{number}", f"/sys/dev/block/{number}")
        data = lab.file("disk/a/data")
        if overlaid:
            (point / "b").mkdir()
            layers = f"lowerdir={point}/a:{point}/b"
            mounts.enter_context(mounted(placeholder.parent, "-t", "overlay", "-o", layers, "o"))
        make_cold(data)
        daemon.ctl("resume")
        assert_left_cold(daemon, data, "is asleep")
        machine.write(f"{machine.disk}/device/power/runtime_status", "active")
        wait_fetched(data)


# ---- Surveys for updates ----


@contextlib.contextmanager
def mounted_unread(lab, machine):
    """Mounts the scratch disk again, with nothing cached, on a made-up disk that is busy. Gives a
    function that counts its reads."""
    machine.disk_counters(completed=1, in_flight=4)
    with mounted(lab.apps / "disk", "-o", "loop", lab.root / "disk.img") as point:
        number = f"{os.major(point.stat().st_dev)}:{os.minor(point.stat().st_dev)}"
        link(machine, f"sys/dev/block/{number}", f"/sys/dev/block/{number}")

        def count_reads():
            return int(Path(f"/sys/dev/block/{number}/stat").read_text().split()[0])

        before = count_reads()
        try:
            yield lambda: count_reads() - before
        finally:
            lab.close()


@needs_root
@pytest.mark.parametrize("name", ["lib/libpart-4.1.so", "share/1.2/data"])
def test_the_search_for_updates_yields_to_a_busy_disk(lab, machine, name):
    with scratch_disk(lab, lab.apps / "disk"):
        files = [lab.file(f"disk/{a}{b}/{name}", 4096) for a in "ghijklmnop" for b in "qrstuvwxyz"]
        daemon = knowing(lab, {lab.apps / "app": files}, system=machine.settings, start=False)
    with mounted_unread(lab, machine) as count_reads:
        daemon.start()
        wait_for(lambda: daemon.ctl("status")["cycles"] >= 5, "cycles to pass")
        assert count_reads() < len(files) / 5
        machine.disk_counters(completed=5)
        wait_for(lambda: count_reads() >= 2 * len(files), "the folders and files to be read")


# ---- I/O pressure ----


@pytest.mark.parametrize("evidence", ["own counters", "diskstats", "another disk is busy"])
def test_pressure_with_an_idle_disk_problems_nothing(lab, machine, data, evidence):
    """A program that waits in io_uring counts as stalled on I/O."""
    machine.write("proc/pressure/io", STALLED.format(1))
    machine.write("proc/diskstats", f"8 0 sda {counters()}")
    if evidence != "diskstats":
        machine.disk_counters(completed=1)
    with contextlib.ExitStack() as rising:
        rising.enter_context(machine.rising("proc/pressure/io", STALLED.format))
        if evidence == "another disk is busy":
            busy = machine.rising("proc/diskstats", lambda n: f"8 16 sdb {counters(n, 1, n)}")
            rising.enter_context(busy)
        daemon = start(lab, machine, data, iopressure=30)
        daemon.wait_cycles(2)
        make_cold(data)
        wait_fetched(data)
        assert daemon.ctl("status")["holding"] is None


def test_pressure_with_a_busy_disk_problems_speculation(lab, machine, data):
    machine.disk_counters(completed=1)
    machine.write("proc/pressure/io", STALLED.format(1))
    daemon = start(lab, machine, data, iopressure=30)
    wait_fetched(data)
    with machine.rising("proc/pressure/io", STALLED.format):
        with machine.rising(f"{machine.disk}/stat", lambda n: counters(n, 0, n)):
            assert_left_cold(daemon, data, "I/O pressure")
        wait_fetched(data)


# ---- Filesystems that are different ----


def disk_findings(daemon):
    report = json.loads(daemon.run("doctor", "--json").stdout)
    return [entry["finding"] for entry in report["findings"] if entry["check"] == "disks"]


@pytest.mark.parametrize(
    "number, description, remotefs, reason",
    [
        ("0:70", "zfs tank/home rw,xattr", True, "bypass the page cache"),
        ("0:70", "gpfs gpfs0 rw", True, "bypass the page cache"),
        ("0:70", "beegfs beegfs_nodev rw", False, "bypass the page cache"),
        ("259:0", "xfs /dev/pmem0 rw,dax=always", False, "bypass the page cache"),
        ("0:71", "overlay overlay ro,lowerdir=/base:/pmem/layer", False, "bypass the page cache"),
        ("0:70", "wekafs default rw", False, "skipped by default"),
    ],
    ids=["zfs", "gpfs", "beegfs", "dax", "overlay-on-dax", "unheard-of"],
)
def test_doctor_names_a_filesystem_that_is_skipped(
    lab, machine, data, number, description, remotefs, reason
):
    local = lab.file("local")
    make_cold(local)
    layer = ("259:1", "/pmem", "ext4 /dev/pmem1 rw,dax")
    write_mounts(machine, ROOT, layer, (number, data.parent, description))
    daemon = start(lab, machine, data, local, remotefs=remotefs)
    wait_fetched(local)
    daemon.wait_cycles(2)
    assert resident(data) == 0
    (finding,) = [text for text in disk_findings(daemon) if text.startswith(f"{data.parent} ")]
    assert description.split()[0] in finding and reason in finding


def test_doctor_names_the_disks_under_a_stack(lab, machine, data):
    stack_on_sda(machine, "/usr", "raid")
    machine.write(f"{DISK}/stat", "9000 0 144000 1800 0 0 0 0 0 1800 1800")
    findings = [text for text in disk_findings(start(lab, machine, data)) if "/usr" in text]
    assert len(findings) == 2
    assert "SSD (sda)" in findings[0] and "rotating disk (sdzz)" in findings[1]


def run_tool(name, *arguments):
    program = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
    if not program:
        pytest.skip(f"{name} is not installed")
    subprocess.run([program, *arguments], check=True, capture_output=True)


@needs_root
@pytest.mark.parametrize("kind", ["btrfs", "squashfs"])
def test_compressed_files_count_at_their_size_in_memory(lab, kind):
    size = 4 * MIB
    image, point = lab.root / "image", lab.apps / "disk"
    content = os.urandom(size // 8).hex().encode().replace(b"", b" ")[: size // 2] * 2
    if kind == "btrfs":
        image.touch()
        os.truncate(image, 32 * MIB)
        run_tool("mkfs.btrfs", "--mixed", image)
    else:
        lab.file("source/data").write_bytes(content)
        run_tool("mksquashfs", lab.apps / "source", image, "-Xcompression-level", "1")
    with mounted(point, "-o", "loop,compress-force" if kind == "btrfs" else "loop", image):
        data = point / "data"
        if kind == "btrfs":
            data.write_bytes(content)
            make_cold(data)
        daemon = knowing(lab, {lab.apps / "app": [data]})
        wait_fetched(data)
        daemon.wait_cycles(2)
        assert 0.9 * size <= daemon.ctl("status")["fetch"]["waiting_bytes"] <= size
