"""A daemon whose plan is cached does next to nothing, and still notices when that changes."""

import contextlib
import subprocess
import time

import pytest

from harness import MIB, pinned, resident, wait_for
from statefile import catalog, encode, knowing
from surroundings import GIB, Machine, make_cold, wait_fetched

# The check that comes every 64 cycles regardless is then later than any wait here.
CYCLE_S = 2
PRESSURE = "some avg10={} avg60=0.00 avg300=0.00 total={}"


@pytest.fixture
def resting(lab):
    """A daemon that found two apps cached, and has not noticed that the small one no longer is.
    It holds nothing, since a holder would tell of the loss."""
    machine = Machine(lab)
    machine.write("proc/pressure/memory", PRESSURE.format(0, 1))
    many = [lab.file(f"many/{number}", 4096) for number in range(64)]
    few = [lab.file(f"few/{number}", 16384) for number in range(3)]
    with contextlib.ExitStack() as pins:
        for path in many:
            pins.enter_context(pinned(path))
        with contextlib.ExitStack() as brief_pins:
            for path in few:
                brief_pins.enter_context(pinned(path))
            daemon = knowing(lab, {lab.apps / "large": many, lab.apps / "small": few},
                             system={**machine.settings, "mempressure": 5},
                             model={"cycle": CYCLE_S, "hold": "off"})
            daemon.wait_cycles(2)
        make_cold(*few)
        yield daemon, machine, few


def shrink_cache(machine):
    machine.memory(total=8 * GIB, free=4 * GIB, cached=2 * GIB - MIB, available=6 * GIB)


def test_files_are_checked_only_once_the_cache_has_changed_size(resting):
    """Waiting asks for the status over and over, which is no reason to check."""
    daemon, machine, evicted = resting
    daemon.wait_cycles(2)
    assert not any(map(resident, evicted))
    shrink_cache(machine)
    for path in evicted:
        wait_fetched(path)
    assert daemon.ask("status")["cycles"] < 16


def test_pressure_that_began_during_a_rest_holds_back_the_next_fetch(resting):
    daemon, machine, evicted = resting
    with machine.rising("proc/pressure/memory", lambda total: PRESSURE.format(60, total)):
        shrink_cache(machine)
        daemon.wait_log("holding back: memory pressure")
        daemon.wait_cycles(1)
        assert not any(map(resident, evicted))


def test_an_idle_daemon_tells_of_a_restraint_that_has_only_now_begun(resting):
    daemon, machine, _ = resting
    with machine.rising("proc/pressure/memory", lambda total: PRESSURE.format(60, total)):
        wait_for(lambda: daemon.ask("status")["restraint"], "the restraint to be told")


def test_the_start_waits_for_busy_cpus_once_logins_are_known(lab):
    machine, data = Machine(lab), lab.file("data")
    make_cold(data)
    daemon = knowing(lab, {}, system={**machine.settings, "cpuload": 80}, start=False)
    daemon.state.write_bytes(encode([*catalog({lab.apps / "app": [data]}),
                                     ("core:catalog", "habits", "@1", 3, 0, 0)]))
    with machine.rising("proc/stat", lambda ticks: f"cpu  {ticks // 1000} 0 0 0 0 0 0 0\n"):
        with open(daemon.logfile, "wb") as log:
            daemon.process = subprocess.Popen([*daemon.command(), "-f", "-l", "", "-V", "7"],
                                              stderr=log)
        daemon.wait_log("waiting for the CPUs")
        time.sleep(1.5)  # longer than a calm
        assert "started as pid" not in daemon.log()
    wait_fetched(data)
