"""A new app reaches the disk long before system.autosave is due."""

import pytest
from harness import MIB, wait_for


@pytest.mark.parametrize("is_still_running", [False, True])
def test_a_new_app_survives_a_power_cut(lab, is_still_running):
    app, library = lab.program("app"), lab.file("library")
    daemon = lab.daemon(model={"window": 0.5})
    process = lab.hold(app, "map", library)
    daemon.wait_app(app)
    if not is_still_running:
        daemon.wait_cycles(1)
        lab.release(process)
    wait_for(lambda: daemon.state.exists() and b"library" in daemon.state.read_bytes(), "a save")
    daemon.kill()
    assert daemon.start().footprint(app)[str(library)] == MIB


def test_a_known_app_causes_no_early_save(lab):
    app = lab.program("app")
    daemon = lab.daemon(model={"window": 0.2})
    daemon.watch(app)
    daemon.ctl("save")
    saved = daemon.state.stat().st_mtime_ns
    daemon.watch(app)
    daemon.wait_cycles(6)
    assert daemon.state.stat().st_mtime_ns == saved
