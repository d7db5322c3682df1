"""What a cold byte costs is learned, kept and used, and large ranges become huge pages."""

import base64
import mmap
import os
import random
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from harness import MIB, cached_now, needs_root, resident
from scenery import mounted
from statefile import PAGE, catalog, decode, encode, knowing
from surroundings import GIB, Machine, make_cold, wait_fetched


@needs_root
def test_after_a_restart_a_compressed_app_outranks_a_plain_one(lab):
    source, image, point = lab.root / "source", lab.root / "image", lab.apps / "packed"
    if not shutil.which("mksquashfs"):
        pytest.skip("needs mksquashfs")
    source.mkdir()
    (source / "data").write_bytes(base64.b64encode(random.Random(1).randbytes(3 * MIB)))
    subprocess.run(["mksquashfs", source, image, "-comp", "xz"], check=True, capture_output=True)
    plain, packed = lab.file("plain", 4 * MIB), point / "data"
    with mounted(point, "-o", "loop,ro", image):
        # Of two files that are worth the same, the first would get the room.
        daemon = knowing(lab, {lab.apps / "a": [plain], lab.apps / "b": [packed]})
        wait_fetched(packed)
        daemon.wait_fetches()
        daemon.stop()
        assert str(point) not in str([each for each in decode(daemon.state.read_bytes())
                                      if each[0] == "core:speeds"])
    with mounted(point, "-o", "loop,ro", image):
        make_cold(plain)
        daemon.configure(scanners=[], predictors=["naive"], system=lab.unpaced(),
                         model={"budget": "4MiB"})
        daemon.start()
        wait_fetched(packed)
        daemon.wait_cycles(2)
        assert resident(plain) == 0
        daemon.stop()


def test_a_disk_is_known_after_a_restart_and_another_model_is_not_taken_for_it(lab):
    machine, data = Machine(lab), lab.file("data")
    machine.disk_counters(0)

    def seek_s_after_a_start(model, counters):
        machine.write(f"{machine.disk}/device/model", model)
        machine.write(f"{machine.disk}/stat", counters)
        daemon.start()
        daemon.wait_cycles(1)
        seek_s = daemon.ask("status")["savings"]["seek_s"]
        daemon.stop()
        return seek_s

    daemon = knowing(lab, {lab.apps / "app": [data]}, system=machine.settings, start=False)
    # A thousand reads of 4 KiB have taken 12 ms each.
    measured_s = seek_s_after_a_start("old", "1000 0 8000 12000 0 0 0 0 0 12000 0")
    assert measured_s == pytest.approx(0.012, rel=0.3)
    assert seek_s_after_a_start("old", "0 0 0 0 0 0 0 0 0 0 0") == measured_s
    assert seek_s_after_a_start("new", "0 0 0 0 0 0 0 0 0 0 0") is None


def huge_bytes(path, offset, length):
    """How much of a range a program that asks for huge pages gets as such."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), length, prot=mmap.PROT_READ,
                                             offset=offset) as pages:
        pages.madvise(mmap.MADV_HUGEPAGE)
        pages.madvise(mmap.MADV_RANDOM)
        pages[::2 * MIB]
        pattern = re.escape(str(path)) + r"\n.*?^FilePmdMapped: +(\d+)"
        return 1024 * int(re.search(pattern, Path("/proc/self/smaps").read_text(), re.S | re.M)[1])


@pytest.mark.parametrize("fetcher", ["readahead", "madvise"])
def test_a_large_range_is_fetched_as_huge_pages_and_nothing_beyond_it(lab, fetcher):
    data = lab.file("data", 16 * MIB)
    make_cold(data)
    if not Path("/sys/kernel/mm/transparent_hugepage").exists() or not huge_bytes(data, 0, 2 * MIB):
        pytest.skip("this filesystem has no huge pages")
    make_cold(data)
    records = catalog({lab.apps / "app": [data]})
    records[-1] = (*records[-1][:-4], MIB // PAGE, 10 * MIB // PAGE, *records[-1][-2:])
    daemon = knowing(lab, {}, fetcher=fetcher, start=False)
    daemon.state.write_bytes(encode(records))
    daemon.start()
    wait_fetched(data, MIB, 10 * MIB)
    daemon.wait_fetches()
    assert cached_now(data, 0, MIB) == cached_now(data, 11 * MIB, 5 * MIB) == 0
    assert huge_bytes(data, 2 * MIB, 8 * MIB) >= 6 * MIB


def test_a_file_larger_than_the_room_is_streamed_ahead_of_its_reader(lab):
    machine, program, data = Machine(lab), lab.program("app"), lab.file("data", 48 * MIB)
    make_cold(data)
    process = lab.hold(program)
    (machine.root / f"proc/{process.pid}").symlink_to(f"/proc/{process.pid}")
    # Three quarters of what is available are the room, and an eighth of that is a window.
    machine.memory(total=8 * GIB, free=32 * MIB, cached=0, available=32 * MIB)
    knowing(lab, {program: [data]}, scanners=["procscan"], predictors=["onlaunch"],
            system=machine.settings, model={"cycle": 600, "window": 300})
    wait_fetched(data, 0, 24 * MIB)
    with open(data, "rb") as reader:
        os.posix_fadvise(reader.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        assert cached_now(data, 24 * MIB, 24 * MIB) == 0
        for offset in range(24 * MIB, 32 * MIB, 2 * MIB):
            os.pread(reader.fileno(), 1, offset)
            wait_fetched(data, offset + 3 * MIB, MIB)
            assert cached_now(data, offset + 4 * MIB, 8 * MIB) == 0
