"""Versions of an app, and the links that lead to them."""

import os
import time

from harness import MIB, wait_for
from launches import launch
from surroundings import make_cold

CLOCK_REALTIME_COARSE = 5


def wait_file_clock():
    """A file's times come from a clock that may be a tick behind the daemon's."""
    now_ns = time.time_ns()
    wait_for(lambda: time.clock_gettime_ns(CLOCK_REALTIME_COARSE) > now_ns, "the next tick")


class Version:
    def __init__(self, lab, folder, library="lib/engine.so"):
        wait_file_clock()
        self.folder = lab.apps / folder
        self.program = lab.program(f"{folder}/bin/app")
        self.library = lab.file(f"{folder}/{library}", 2 * MIB)
        make_cold(self.library)

    def launch(self, daemon, **how):
        launch(daemon, self.program, "map", self.library, **how)
        return daemon.app(self.program)

    def give_to(self, uid):
        for path in [self.folder, *self.folder.rglob("*")]:
            os.chown(path, uid, uid)
        return self


def point(link, target):
    wait_file_clock()
    link.parent.mkdir(parents=True, exist_ok=True)
    link.with_name("new").symlink_to(target)
    link.with_name("new").replace(link)
