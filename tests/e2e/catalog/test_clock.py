"""The daemon learns, and follows changes to files, whatever the wall clock says."""

import shutil
import struct

import pytest
from harness import MIB, resident, wait_for
from scenery import preloading
from surroundings import make_cold, wait_fetched

DAY_S = 86400


def set_clock(lab, days):
    """Files keep getting the true time, as if another clock had stamped them."""
    (lab.root / "new-shift").write_bytes(struct.pack("qq", days * DAY_S, 0))
    (lab.root / "new-shift").rename(lab.root / "shift")


def start(lab, days, **settings):
    set_clock(lab, days)
    daemon = lab.daemon(start=False, system=lab.unpaced(), **settings)
    return daemon.start(env=preloading("clockshift", CLOCK_SHIFT=str(lab.root / "shift")))


@pytest.mark.parametrize("days, days_later", [(-400, -400), (400, 400), (-400, 0), (400, 0)])
def test_only_a_replaced_file_is_taken_for_replaced(lab, days, days_later):
    app, data = lab.program("app"), lab.file("data", 24 * MIB)
    daemon = start(lab, days, predictors=["onlaunch"])

    def is_taken_for_replaced():
        make_cold(data)
        daemon.ctl("warm", app)
        is_stale = daemon.ctl("explain", app)["footprint"]["stale"]
        assert (resident(data, 8 * MIB) > 0.5) == is_stale
        return is_stale

    daemon.watch(app, "touch", data, 0, MIB)
    assert not is_taken_for_replaced()
    set_clock(lab, days_later)
    assert not is_taken_for_replaced()
    lab.file("new", 24 * MIB).rename(data)
    assert is_taken_for_replaced()


def test_an_update_is_followed_after_the_clock_was_set_back(lab):
    daemon = start(lab, 400)
    daemon.watch(lab.program("app-1.2/app"), "map", lab.file("app-1.2/data"))
    set_clock(lab, 0)
    lab.program("app-1.3/app")
    make_cold(data := lab.file("app-1.3/data"))
    shutil.rmtree(lab.apps / "app-1.2")
    wait_fetched(data)


def test_a_settled_app_is_traced_again_after_the_clock_was_set_back(lab):
    app, data, plugin = lab.program("app"), lab.file("data"), lab.file("plugin")
    daemon = start(lab, 400)
    for _ in range(3):
        daemon.watch(app, "map", data)
    set_clock(lab, 0)
    daemon.watch(app, "map", data, "map", plugin)
    wait_for(lambda: daemon.ctl("explain", app)["footprint"]["launches"] == 4, "a fourth trace")


def test_a_wrong_date_erases_no_days_savings(lab):
    app, data = lab.program("app"), lab.file("data")
    daemon = start(lab, 0)
    daemon.watch(app, "map", data)
    # The accounts have room for 56 days.
    set_clock(lab, -56 * 10)
    daemon.watch(app, "map", data)
    set_clock(lab, 0)
    assert daemon.ctl("status")["savings"]["total"]["launches"] == 2
    assert sum(day["launches"] for day in daemon.ask("history")["days"]) == 1
