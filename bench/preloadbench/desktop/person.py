"""What a person does at the screen, with the keyboard, and how long they wait."""

import os
import re
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from ..programs import USER_ID
from ..system import BenchError, poll, progress, words
from .apps import LOGIN, PLASMA, App, Desktop, Way
from .machine import Machine

DISPLAY = ":7"
LAUNCHER = "Launcher"
# From a window to the next step, and from the last letter to the Return key.
PAUSE_S = 2
READING_S = 1
PATIENCE_S = 60


def at_screen(*command: str | int | Path) -> str:
    """Runs one of the host's X clients. They fail while there is no server or no window."""
    return subprocess.run(words(command), env={**os.environ, "DISPLAY": DISPLAY}, check=False,
                          stdin=subprocess.DEVNULL, capture_output=True, text=True,
                          errors="replace").stdout


def windows(pattern: str) -> list[str]:
    return [line.split()[0] for line in at_screen("wmctrl", "-lx").splitlines()
            if re.search(pattern, line)]


def has_focus(pattern: str) -> bool:
    return at_screen("xdotool", "getactivewindow").strip() in (
        str(int(window, 16)) for window in windows(pattern))


def press(*keys: str) -> None:
    at_screen("xdotool", "key", *keys)


class Person:
    def __init__(self, machine: Machine, desktop: Desktop, folder: Path) -> None:
        self.machine, self.desktop, self.folder = machine, desktop, folder
        self.seconds: dict[str, float] = {}

    def wait_for(self, what: str, condition: Callable[[], object]) -> None:
        if not poll(lambda: bool(condition()), PATIENCE_S, interval_s=0.05):
            at_screen("xwd", "-root", "-out", self.folder / "screen.xwd")
            raise BenchError(f"gave up waiting for {what}. The screen is in {self.folder}, and "
                             f"its windows were:\n{at_screen('wmctrl', '-lx')}")

    def time(self, name: str, act: Callable[[], object], condition: Callable[[], object]) -> None:
        began_s = time.monotonic()
        act()
        self.wait_for(name, condition)
        self.seconds[name] = self.seconds.get(name, 0) + time.monotonic() - began_s

    def wait_for_login_screen(self) -> float:
        """Returns the seconds since the boot began."""
        self.wait_for("the screen", lambda: at_screen("xdotool", "getmouselocation"))
        return time.monotonic() - self.machine.started_s

    def has_desktop(self) -> bool:
        if self.desktop is PLASMA:
            return len(windows(r"plasmashell\.plasmashell")) >= 2  # the desktop and the panel
        log = self.machine.path(f"/run/user/{USER_ID}/shell.log")
        return log.exists() and b"GNOME Shell started" in log.read_bytes()

    def log_in(self) -> None:
        self.time(LOGIN, self.machine.path("/run/log-in").touch, self.has_desktop)
        press("shift")  # The first key of a new keyboard changes the key map, and can be lost.
        time.sleep(PAUSE_S)
        if self.desktop is not PLASMA:
            press("Escape")  # GNOME begins in its overview.
            time.sleep(PAUSE_S)

    def open_launcher(self) -> None:
        if self.desktop is PLASMA:
            self.time(LAUNCHER, lambda: press("alt+F2"), lambda: has_focus(r"krunner\.krunner"))
        else:
            press("super")
            time.sleep(READING_S)

    def turn_to(self, app: App) -> None:
        at_screen("wmctrl", "-ia", windows(app.window)[0])
        self.wait_for(f"{app.name} to take the keyboard", lambda: has_focus(app.window))

    def select(self, name: str) -> None:
        """Typing selects a file in Dolphin, and begins a search in GNOME's Files."""
        self.turn_to(self.desktop.files)
        press("Escape")
        if self.desktop is PLASMA:
            at_screen("xdotool", "type", name)
            return
        self.wait_for("Files to show the home", lambda: windows("Nautilus.* Home$"))
        time.sleep(READING_S)
        at_screen("xdotool", "type", "--delay", 100, name)
        self.wait_for("Files to search", lambda: windows(f"Search for .{name}"))
        time.sleep(READING_S)

    def start(self, app: App, document: int) -> None:
        text = app.text.format(document)
        if app.way is Way.DOCUMENT:
            self.select(text)
        else:
            if app.way is Way.LAUNCHER:
                self.open_launcher()
            else:
                self.turn_to(self.desktop.terminal)
            at_screen("xdotool", "type", text)
        time.sleep(READING_S)
        self.time(app.name, lambda: press("Return"), lambda: windows(app.window))
        time.sleep(PAUSE_S)

    def close_apps(self) -> None:
        for app in reversed(self.desktop.apps):
            for window in windows(app.window):
                at_screen("wmctrl", "-ic", window)
            if not poll(lambda: not windows(app.window), 10, interval_s=0.1):
                progress(f"warning: {app.name} did not close")
        time.sleep(PAUSE_S)
