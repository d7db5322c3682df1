"""What is held, by whom, and all that makes the daemon let go."""

import json
import os
import resource
import signal

import pytest
from harness import (
    FAULTY, MIB, NOBODY, cached_now, drop_unmapped, needs_root, pinned, resident, wait_for
)
from holding import frozen, held_bytes, holding_daemon, holding_process, is_mapped, wait_held
from scenery import disk_image, mounted
from statefile import knowing
from surroundings import GIB, Machine, make_cold, process_status, wait_fetched

SIZE = 4 * MIB


def learn(lab, daemon, name="editor", uid=None):
    program, data = lab.program(name), lab.file(f"{name}.so", SIZE)
    daemon.watch(program, "map", data, uid=uid)
    return program, data


@pytest.fixture
def held(lab):
    """A daemon, and a file that it holds."""
    daemon = holding_daemon(lab)
    _, data = learn(lab, daemon)
    wait_held(daemon, SIZE)
    return daemon, data


def test_what_is_held_cannot_be_evicted_and_status_counts_it(held):
    daemon, data = held
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        drop_unmapped(data)
        assert cached_now(data) > 0.9
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    assert SIZE <= held_bytes(daemon) < SIZE + MIB
    assert "MiB held" in daemon.run("status").stdout
    assert f"\npreload_held_bytes {held_bytes(daemon)}\n" in daemon.run("metrics").stdout


@needs_root
def test_a_process_without_privilege_holds_it_and_the_daemon_maps_nothing(held):
    daemon, data = held
    process = holding_process(daemon)
    status = process_status(process.name)
    assert "0" not in status["Uid"].split() + status["Gid"].split()
    assert int(status["CapPrm"], 16) == 0 and status["VmLck"] == "0 kB"
    assert any("r-xs" in line and str(data) in line for line in (process / "maps").open())
    assert str(data) not in open(f"/proc/{daemon.process.pid}/maps").read()
    assert all(str(daemon.home) not in os.readlink(fd) or fd.name in "12"
               for fd in (process / "fd").iterdir())


@needs_root
def test_an_ordinary_users_daemon_holds_on_the_root_filesystem(lab):
    if lab.apps.stat().st_dev != os.stat("/").st_dev:
        pytest.skip("the test folder is not on the root filesystem")
    daemon = holding_daemon(lab, uid=NOBODY)
    learn(lab, daemon, uid=NOBODY)
    wait_held(daemon, SIZE)


@needs_root
def test_a_file_that_its_user_may_no_longer_read_is_not_held(lab):
    daemon = holding_daemon(lab)
    _, secret = learn(lab, daemon, "mail", uid=NOBODY)
    _, data = learn(lab, daemon, "editor", uid=NOBODY)
    daemon.stop()
    secret.chmod(0o600)
    daemon.start()
    wait_held(daemon, SIZE)
    assert is_mapped(daemon, data) and not is_mapped(daemon, secret)


@pytest.mark.parametrize("setting, most_bytes", [("hold", 5 * MIB), ("budget", 6 * MIB)])
def test_a_size_bounds_what_is_held_and_the_likelier_app_gets_it(lab, setting, most_bytes):
    daemon = holding_daemon(lab, {setting: f"{most_bytes // MIB}M"}, predictors=["naive"])
    usual, data = learn(lab, daemon, "usual")
    for _ in range(2):
        daemon.watch(usual, "map", data)
    learn(lab, daemon, "rare")
    # Or the one that has just run would count for more.
    daemon.stop()
    daemon.start()
    wait_held(daemon, most_bytes - MIB // 2)
    daemon.wait_cycles(2)
    assert held_bytes(daemon) <= most_bytes
    drop_unmapped(data)
    assert cached_now(data) > 0.9


@pytest.mark.parametrize("descriptors", [200, 1024])
def test_of_more_files_than_can_be_held_those_that_save_most_are(lab, descriptors):
    files = [lab.file(f"small/{number}", 4096) for number in range(descriptors + 100)]
    large = lab.file("large", SIZE)
    daemon = knowing(lab, {lab.apps / "app": [*files, large]}, model={"hold": "auto"}, start=False)
    daemon.start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (descriptors,) * 2))
    wait_held(daemon, SIZE + descriptors // 2 * 4096)
    assert is_mapped(daemon, large)


def test_a_file_that_the_holder_refuses_is_not_offered_again(lab):
    data = lab.file("data", SIZE)
    with pinned(data):
        daemon = knowing(lab, {lab.apps / "app": [data]}, "--plugin-dir", FAULTY,
                         holder="refusing", model={"cycle": 0.1, "hold": "auto"})
        daemon.wait_log("refused a file")
        daemon.wait_cycles(20)
        assert daemon.log().count("refused a file") == 1
        assert held_bytes(daemon) == 0


@pytest.mark.parametrize("off", ["off", False, 0])
def test_a_reload_turns_it_off_and_on(lab, held, off):
    daemon, data = held
    daemon.configure(model={"hold": off})
    daemon.ctl("reload")
    wait_for(lambda: not holding_process(daemon), "the holding process to end")
    assert held_bytes(daemon) == 0
    daemon.configure(model={"hold": "auto"}, system=lab.unpaced())
    daemon.ctl("reload")
    wait_held(daemon, SIZE)


def test_pause_lets_go_before_it_returns_and_resume_holds_again(held):
    daemon, data = held
    daemon.ctl("pause")
    drop_unmapped(data)
    assert resident(data) == 0 and held_bytes(daemon) == 0
    daemon.ctl("resume")
    wait_held(daemon, SIZE)


def test_pause_ends_a_holding_process_that_was_stopped(held):
    daemon, data = held
    process = holding_process(daemon)
    os.kill(int(process.name), signal.SIGSTOP)
    daemon.ctl("pause")
    assert not process.exists() and held_bytes(daemon) == 0
    drop_unmapped(data)
    assert resident(data) == 0


@needs_root
def test_pause_fails_and_status_counts_the_pages_while_the_process_cannot_be_killed(lab, held):
    daemon, _ = held
    with frozen(lab, holding_process(daemon).name):
        result = daemon.run("pause")
        assert result.returncode != 0 and "is still held" in result.stderr
        assert held_bytes(daemon) >= SIZE
    wait_for(lambda: held_bytes(daemon) == 0, "the process to end")


@needs_root
@pytest.mark.parametrize("uid", [None, NOBODY])
def test_forget_closes_that_apps_files_before_it_returns_and_no_others(lab, uid):
    daemon = holding_daemon(lab)
    (program, data), (_, other) = learn(lab, daemon, uid=uid), learn(lab, daemon, "other")
    wait_held(daemon, 2 * SIZE)
    process = holding_process(daemon)
    daemon.ctl("forget", program, uid=uid)
    assert not is_mapped(daemon, data)
    assert is_mapped(daemon, other) and holding_process(daemon) == process


@needs_root
def test_a_file_that_is_replaced_is_released_without_waiting_for_a_cycle(lab):
    data = lab.file("editor.so", SIZE)
    daemon = knowing(lab, {lab.apps / "editor": [data]}, model={"hold": "auto", "cycle": 600},
                     system=lab.unpaced())
    wait_held(daemon, SIZE / 2)
    lab.file("new", SIZE).rename(data)
    wait_for(lambda: not is_mapped(daemon, data), "the old file to be released")


def test_forget_lets_go_of_that_app_for_good(lab, held):
    daemon, data = held
    _, other = learn(lab, daemon, "other")
    wait_held(daemon, 2 * SIZE)
    daemon.ctl("forget", lab.apps / "editor")
    drop_unmapped(data)
    assert resident(data) == 0
    wait_held(daemon, SIZE)
    assert is_mapped(daemon, other) and not is_mapped(daemon, data)


def test_measure_can_evict_what_was_held(lab, held):
    daemon, data = held
    # A scan could catch one of the brief launches before it has mapped the file, and learn that.
    daemon.configure(model={"hold": "auto"}, system={**lab.unpaced(), "doscan": False})
    daemon.ctl("reload")
    wait_held(daemon, SIZE)
    result = daemon.run("measure", "--json", "--runs", "1", "--", lab.apps / "editor", "map", data)
    assert result.returncode == 0, result.stderr
    assert '"fetched_bytes": 0' not in result.stdout
    wait_held(daemon, SIZE)


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_the_daemons_end_lets_go(held, end):
    daemon, data = held
    getattr(daemon, end)()
    make_cold(data)


def test_a_holding_process_that_is_killed_is_replaced(held):
    daemon, data = held
    first = holding_process(daemon)
    os.kill(int(first.name), signal.SIGKILL)
    wait_for(lambda: holding_process(daemon) not in (None, first), "another holding process")
    wait_held(daemon, SIZE)


@pytest.mark.parametrize("how", ["deleted", "replaced"])
def test_a_file_that_has_gone_is_released_even_while_nothing_is_fetched(lab, how):
    machine = Machine(lab)
    daemon = holding_daemon(lab)
    _, data = learn(lab, daemon)
    daemon.stop()
    machine.write("sys/class/power_supply/BAT0/type", "Battery")
    machine.write("sys/class/power_supply/BAT0/status", "Discharging")
    daemon.configure(model={"hold": "auto"}, system={**machine.settings, "onbattery": False})
    daemon.start()
    wait_held(daemon, SIZE / 2)
    status = daemon.ask("status")
    assert status["restraint"] == status["holding"] == "on battery"
    if how == "deleted":
        data.unlink()
    else:
        lab.file("new", SIZE).rename(data)
    daemon.wait_cycles(2)
    wait_for(lambda: not is_mapped(daemon, f"{data} (deleted)"), "the old file to be released")


def test_a_file_that_shrinks_harms_nothing_while_the_kernel_reclaims(lab):
    machine = Machine(lab)
    daemon = holding_daemon(lab)
    (_, data), (_, other) = learn(lab, daemon), learn(lab, daemon, "other")
    daemon.stop()
    daemon.configure(model={"hold": "auto"}, system=machine.settings)
    with rising_counters(machine, "pgscan_kswapd"):
        daemon.start()
        wait_held(daemon, 2 * SIZE)
        process = holding_process(daemon)
        os.truncate(data, 4096)
        wait_for(lambda: held_bytes(daemon) < SIZE + MIB, "the lost pages to be noticed")
        daemon.wait_cycles(3)
    assert holding_process(daemon) == process and is_mapped(daemon, other)


def test_it_lets_go_when_memory_runs_short_and_comes_back(lab):
    machine = Machine(lab)
    daemon = holding_daemon(lab)
    _, data = learn(lab, daemon)
    daemon.stop()
    daemon.configure(model={"hold": "auto"}, system=machine.settings)
    daemon.start()
    wait_held(daemon, SIZE)
    machine.memory(total=8 * GIB, free=0, cached=MIB, available=MIB)
    wait_for(lambda: held_bytes(daemon) <= MIB, "the daemon to let go")
    machine.memory(total=8 * GIB, free=4 * GIB, cached=2 * GIB, available=6 * GIB)
    wait_held(daemon, SIZE)


def holding_on_a_full_machine(lab, cycle_s):
    machine = Machine(lab)
    daemon = holding_daemon(lab)
    learn(lab, daemon)
    daemon.stop()
    machine.memory(total=8 * GIB, free=GIB // 2, cached=2 * GIB, available=2 * GIB)
    daemon.configure(model={"hold": "auto", "cycle": cycle_s}, system=machine.settings)
    daemon.start()
    wait_held(daemon, SIZE / 2)
    return machine, daemon


def rising_counters(machine, *names):
    return machine.rising("proc/vmstat",
                          lambda count: "".join(f"{name} {count}\n" for name in names))


@pytest.mark.parametrize("counters", [
    "pgscan_kswapd workingset_activate_file",
    "pgscan_kswapd pswpin",
    "pgscan_kswapd zswpin",
    "pgscan_direct allocstall_normal workingset_activate_file",
    "pgscan_direct allocstall_movable workingset_activate_file",
])
def test_it_gives_way_to_a_working_set_between_cycles(lab, counters):
    machine, daemon = holding_on_a_full_machine(lab, cycle_s=600)
    with rising_counters(machine, *counters.split()):
        wait_for(lambda: not holding_process(daemon), "the daemon to let go")
        assert daemon.ask("status")["giving_way"]
    assert daemon.ask("status")["cycles"] == 1


def test_doctor_knows_that_a_budget_which_gave_way_will_recover(lab):
    machine, daemon = holding_on_a_full_machine(lab, cycle_s=600)
    with rising_counters(machine, "pgscan_kswapd", "workingset_activate_file"):
        wait_for(lambda: not holding_process(daemon), "the daemon to let go")
        findings = json.loads(daemon.run("doctor", "--json").stdout)["findings"]
    [small] = [each for each in findings if "the budget is only" in each["finding"]]
    assert small["level"] == "note" and "recovers by itself" in small["fix"]


def test_it_does_not_give_way_to_another_cgroup_that_is_at_its_own_limit(lab):
    """Newer kernels count that cgroup's reclaim in pgscan_direct, but none in allocstall."""
    machine, daemon = holding_on_a_full_machine(lab, cycle_s=0.1)
    with rising_counters(machine, "pgscan_direct", "pgscan_file", "workingset_refault_file",
                         "workingset_activate_file"):
        daemon.wait_cycles(10)
        assert "letting go of memory" not in daemon.log()
        assert held_bytes(daemon) >= SIZE / 2


# ---- Mounts: test_other_tools.py has what they mean for other tools ----


@needs_root
@pytest.mark.parametrize("options", ["rw", "noexec"])
@pytest.mark.parametrize("spelling", ["disk", "disk/", "link"])
def test_a_mount_that_is_named_is_held_and_the_log_says_what_follows(lab, options, spelling):
    (lab.apps / "link").symlink_to("disk")
    with mounted(lab.apps / "disk", "-o", f"loop,{options}", disk_image(lab, "ext4", 16 * MIB)):
        data = lab.file("disk/editor.so", SIZE)
        daemon = knowing(lab, {lab.apps / "editor": [data]}, model={"hold": "auto"},
                         system={"holdmounts": [f"{lab.apps}/{spelling}", f"{lab.apps}/absent"]})
        wait_held(daemon, SIZE / 2)
        daemon.stop()
    assert f"held on {lab.apps}/disk, so it is busy: run `preloadctl pause`" in daemon.log()
    assert f"{lab.apps}/absent, where nothing is mounted" in daemon.log()
    assert ("held weakly" in daemon.log()) == (options == "noexec")


@needs_root
def test_another_disk_is_fetched_but_not_held_and_explain_says_why(lab):
    with mounted(lab.apps / "disk", "-o", "loop", disk_image(lab, "ext4", 16 * MIB)):
        own, data = lab.file("editor.so", SIZE), lab.file("disk/late.so", SIZE)
        drop_unmapped(data)
        daemon = knowing(lab, {lab.apps / "editor": [own, data]}, model={"hold": "auto"},
                         system=lab.unpaced())
        wait_held(daemon, SIZE)
        wait_fetched(data)
        daemon.wait_cycles(2)
        assert not is_mapped(daemon, data)
        [row] = daemon.ctl("explain", "editor")["not_held"]
        assert row["mount"] == f"{lab.apps}/disk" and "system.holdmounts" in row["reason"]
        assert "Not held" in daemon.run("explain", "editor").stdout
