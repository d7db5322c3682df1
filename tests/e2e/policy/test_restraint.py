"""Speculation keeps within its memory, and out of the way."""

import ctypes
import os
import platform
from pathlib import Path

import pytest

from harness import MIB, evict, needs_root, resident, wait_for
from statefile import knowing
from surroundings import GIB, Machine, make_cold, wait_fetched, wait_holding


@pytest.fixture
def machine(lab):
    return Machine(lab)


@pytest.fixture
def data(lab):
    path = lab.file("data", 8 * MIB)
    make_cold(path)
    return path


def start(lab, machine, data, **system):
    return knowing(lab, {lab.apps / "app": [data]}, system={**machine.settings, **system})


def budget(daemon):
    daemon.wait_cycles(2)
    return daemon.ctl("status")["budget"]


def assert_holds_back(daemon, data, phrase):
    wait_holding(daemon, phrase)
    daemon.wait_cycles(1)
    make_cold(data)
    daemon.wait_cycles(3)
    assert resident(data) == 0


def test_a_full_cache_leaves_a_budget_and_status_shows_its_terms(lab, machine, data):
    machine.memory(total=10000 * MIB, free=200 * MIB, cached=6000 * MIB, available=6000 * MIB)
    daemon = start(lab, machine, data, dopredict=False)
    terms = budget(daemon)
    assert (terms["bytes"], terms["limited_by"]) == (1800 * MIB, "formula")
    assert (terms["memcached"], terms["machine"]["cached_bytes"]) == (30, 6000 * MIB)
    assert "1.8 GiB" in daemon.run("status").stdout


def test_no_more_is_fetched_than_is_available(lab, machine, data):
    machine.memory(total=8 * GIB, free=4 * GIB, cached=2 * GIB, available=4 * MIB)
    terms = budget(start(lab, machine, data))
    assert (terms["bytes"], terms["limited_by"]) == (3 * MIB, "available")
    wait_for(lambda: resident(data) >= 3 / 8, "the budget to be spent")
    assert resident(data, 3 * MIB) == 0


def test_the_cache_that_it_filled_does_not_feed_the_budget(lab, machine, data):
    machine.memory(total=GIB, free=0, cached=100 * MIB, available=100 * MIB)
    daemon = start(lab, machine, data)
    wait_fetched(data)
    machine.memory(total=GIB, free=0, cached=108 * MIB, available=108 * MIB)
    wait_for(lambda: budget(daemon)["bytes"] == 30 * MIB, "30% of the cache that is not its own")


@pytest.mark.parametrize(
    "line, folder, limit, usage",
    [
        ("0::/slice/service", "slice/service", "memory.max", "memory.current"),
        ("0::/slice/service", "slice", "memory.high", "memory.current"),
        ("4:memory:/job\n0::/", "memory/job", "memory.limit_in_bytes", "memory.usage_in_bytes"),
    ],
    ids=["v2", "v2-parent", "v1"],
)
def test_a_cgroup_limit_caps_what_is_fetched(lab, machine, data, line, folder, limit, usage):
    machine.write("proc/self/cgroup", line)
    machine.write(f"sys/fs/cgroup/{folder}/{limit}", 20 * MIB)
    machine.write(f"sys/fs/cgroup/{folder}/{usage}", 16 * MIB)
    terms = budget(start(lab, machine, data))
    assert (terms["bytes"], terms["limited_by"]) == (2 * MIB, "cgroup")
    wait_for(lambda: resident(data) >= 2 / 8, "the budget to be spent")
    assert resident(data, 2 * MIB) == 0


@pytest.fixture
def memory_cgroup(lab):
    """A new child of the test's own cgroup, and the name of its limit."""
    rows = [row.split(":", 2) for row in Path("/proc/self/cgroup").read_text().splitlines()]
    own = {controllers: path for _, controllers, path in rows}
    parent = f"memory{own['memory']}" if "memory" in own else own.get("", "")
    group = Path(f"/sys/fs/cgroup/{parent}/{lab.root.name}")
    try:
        group.mkdir()
    except OSError as error:
        pytest.skip(f"cannot make a cgroup: {error}")
    try:
        limit = group / ("memory.limit_in_bytes" if "memory" in own else "memory.max")
        if not limit.exists():
            pytest.skip("the memory controller is not delegated")
        yield limit
    finally:
        for daemon in lab.daemons:
            daemon.stop()
        group.rmdir()


@needs_root
def test_the_budget_follows_a_real_cgroup_limit(lab, data, memory_cgroup):
    system = {"sysroot": "/sys", "dopredict": False}
    daemon = knowing(lab, {lab.apps / "app": [data]}, system=system)
    memory_cgroup.write_text(str(128 * MIB))
    memory_cgroup.with_name("cgroup.procs").write_text(str(daemon.process.pid))
    terms = budget(daemon)
    assert (terms["limited_by"], terms["cgroup"]["total_bytes"]) == ("cgroup", 128 * MIB)
    assert 0 < terms["bytes"] <= 96 * MIB


@pytest.mark.parametrize(
    "name, template, phrase",
    [
        ("pressure/memory", "some avg10=60.00 avg60=0.00 avg300=0.00 total={}", "memory pressure"),
        ("pressure/io", "some avg10=60.00 avg60=0.00 avg300=0.00 total={}", "I/O pressure"),
        ("vmstat", "pswpin 0\npswpout {}", "swapping"),
        ("diskstats", "7 0 loop0 0 0 0 0 0 0 0 0 0 0 0\n" * 99 + "8 0 sda 1 0 0 0 0 0 0 0 1 {} 0",
         "saturated"),
    ],
    ids=["memory", "io", "vmstat", "diskstats"],
)
def test_pressure_stops_speculation_until_it_ends(lab, machine, data, name, template, phrase):
    system = {**machine.settings, "mempressure": 5, "iopressure": 30}
    machine.write(f"proc/{name}", template.format(1))
    daemon = knowing(lab, {lab.apps / "app": [data]}, system=system, model={"cycle": 0.4})
    wait_fetched(data)
    with machine.rising(f"proc/{name}", template.format):
        daemon.wait_cycles(1)
        assert phrase in daemon.ctl("status")["holding"]
        assert_holds_back(daemon, data, phrase)
    wait_fetched(data)
    assert daemon.ctl("status")["holding"] is None


def test_missing_pressure_information_takes_one_line(lab, machine, data):
    daemon = start(lab, machine, data)
    wait_fetched(data)
    daemon.wait_cycles(3)
    assert daemon.log().count("pressure stall information is unavailable") == 1


@pytest.mark.parametrize("on_battery", [False, True])
def test_battery_power_pauses_speculation_unless_allowed(lab, machine, data, on_battery):
    for name, value in {
        "BAT0/type": "Battery", "BAT0/status": "Discharging", "AC/type": "Mains", "AC/online": 0
    }.items():
        machine.write(f"sys/class/power_supply/{name}", value)
    daemon = start(lab, machine, data, onbattery=on_battery)
    if not on_battery:
        assert_holds_back(daemon, data, "on battery")
        machine.write("sys/class/power_supply/AC/online", 1)
    wait_fetched(data)


def test_the_battery_of_a_mouse_pauses_nothing(lab, machine, data):
    for name, value in {"type": "Battery", "status": "Discharging", "scope": "Device"}.items():
        machine.write(f"sys/class/power_supply/mouse/{name}", value)
    start(lab, machine, data, onbattery=False)
    wait_fetched(data)


def test_pause_holds_speculation_until_resume(lab, machine, data):
    daemon = start(lab, machine, data)
    daemon.ctl("pause")
    assert_holds_back(daemon, data, "paused")
    daemon.ctl("resume")
    wait_fetched(data)


def test_a_suspended_disk_is_not_woken(lab, machine, data):
    machine.disk_counters(completed=1)
    machine.write(f"{machine.disk}/queue/rotational", 1)
    machine.write(f"{machine.disk}/device/power/runtime_status", "suspended")
    assert_holds_back(start(lab, machine, data), data, "is asleep")
    machine.write(f"{machine.disk}/device/power/runtime_status", "active")
    wait_fetched(data)


def test_a_long_idle_disk_is_left_until_somebody_uses_it(lab, machine, data):
    machine.disk_counters(completed=1)
    machine.write(f"{machine.disk}/queue/rotational", 1)
    assert_holds_back(start(lab, machine, data, diskidle=1), data, "is asleep")
    with machine.rising(f"{machine.disk}/stat", "{} 0 0 0 0 0 0 0 0 0 0".format):
        wait_fetched(data)


@pytest.mark.threads
def test_speculation_yields_to_a_busy_disk_but_warm_does_not(lab, machine, data):
    machine.disk_counters(completed=1, in_flight=4)
    daemon = start(lab, machine, data)
    wait_holding(daemon, "is busy")
    assert resident(data) == 0
    daemon.ctl("warm", lab.apps / "app")
    assert resident(data) == 1
    make_cold(data)
    machine.disk_counters(completed=5)
    wait_fetched(data)


@pytest.mark.parametrize("io_class", ["inherited", "idle"])
def test_no_read_is_made_in_the_idle_io_class(lab, machine, data, io_class):
    """mq-deadline withholds that class for ten seconds, even from an app that needs the page."""
    numbers = {"x86_64": (251, 252), "aarch64": (30, 31), "riscv64": (30, 31)}
    if platform.machine() not in numbers:
        pytest.skip("the numbers of ioprio_set and ioprio_get are not known here")
    ioprio_set, ioprio_get = numbers[platform.machine()]
    syscall = ctypes.CDLL(None).syscall
    daemon = knowing(lab, {lab.apps / "app": [data]}, system=machine.settings, start=False)
    if io_class == "idle":
        daemon.start(preexec_fn=lambda: syscall(ioprio_set, 1, 0, 3 << 13))
    else:
        daemon.start()
    wait_fetched(data)
    priorities = {}
    for task in Path(f"/proc/{daemon.process.pid}/task").iterdir():
        priority = syscall(ioprio_get, 1, int(task.name))
        priorities.setdefault((task / "comm").read_text().strip(), set()).add(priority)
    assert priorities["preload-idle"] == priorities["preload-launch"] == {2 << 13 | 4}


def test_descriptors_and_state_stay_flat_over_cycles_and_reloads(lab, machine, data):
    daemon = start(lab, machine, data)

    def churn_and_measure(rounds):
        for _ in range(rounds):
            evict(data)
            daemon.ctl("reload")
            wait_fetched(data)
        daemon.ctl("pause")
        daemon.ctl("save")
        daemon.wait_cycles(1)
        descriptors = len(os.listdir(f"/proc/{daemon.process.pid}/fd"))
        daemon.ctl("resume")
        return descriptors, daemon.state.read_text().count("core:catalog")

    descriptors, records = churn_and_measure(1)
    later_descriptors, later_records = churn_and_measure(12)
    # The last client may not have been hung up on yet.
    assert later_descriptors <= descriptors + 1 and later_records == records
