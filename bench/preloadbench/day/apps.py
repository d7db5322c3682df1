"""What runs during the day: the apps that a person waits for, and the jobs that nobody does."""

from dataclasses import dataclass
from enum import Enum

from ..programs import USER_ID, Program

HOME = "/home/bench"


class Kind(Enum):
    WINDOW = "window"
    """Timed to its first window, and closed before the next step."""
    STAYS_OPEN = "stays open"
    """Open until the session ends. A later launch hands it a document for a new window."""
    TOOL = "tool"
    """Typed into the open terminal, and timed until the shell is ready again."""
    FILM = "film"
    """Timed to its first window, and then left to play to its end."""
    JOB = "job"
    """Run to its end, and not timed."""


@dataclass(frozen=True)
class App:
    title: str
    kind: Kind
    command: str
    """Words separated by spaces, in which {} stands for the document."""
    suffix: str = ""
    """The type of its documents, if it takes any."""
    user_id: int = USER_ID

    def program(self, document: str) -> Program:
        windows = 0 if self.kind in (Kind.TOOL, Kind.JOB) else 1
        return Program(self.title, tuple(word.format(document) for word in self.command.split()),
                       windows, user_id=self.user_id)


# These stand for a trace's apps, from the most used down.
TRACED = {
    # A chroot may not make the user namespace that Chromium's sandbox needs.
    "chromium": App("Chromium", Kind.STAYS_OPEN,
                    "/usr/bin/chromium --no-sandbox --no-first-run --no-default-browser-check "
                    "--hide-crash-restore-bubble --new-window file://{}", "html"),
    "gedit": App("gedit", Kind.WINDOW, "/usr/bin/gedit --standalone {}", "txt"),
    "g++": App("g++", Kind.TOOL, "g++ {} -o /tmp/program", "cpp"),
    "writer": App("LibreOffice Writer", Kind.STAYS_OPEN,
                  "/usr/bin/libreoffice --writer --nologo --norestore --nolockcheck {}", "rtf"),
    "evince": App("Evince", Kind.WINDOW, "/usr/bin/evince {}", "pdf"),
    "firefox": App("Firefox", Kind.STAYS_OPEN, "/usr/bin/firefox-esr --new-window file://{}",
                   "html"),
    "jedit": App("jEdit (Java)", Kind.WINDOW, "/usr/bin/jedit -nosplash -noserver -norestore {}",
                 "cpp"),
    "scipy": App("SciPy script", Kind.TOOL, f"python3 {HOME}/describe.py {{}}", "csv"),
    "gimp": App("GIMP", Kind.WINDOW, "/usr/bin/gimp --no-splash --new-instance {}", "png"),
    "gnumeric": App("Gnumeric", Kind.WINDOW, "/usr/bin/gnumeric --no-splash {}", "csv"),
    "git": App("Git", Kind.TOOL, f"git --no-pager -C {HOME}/project log --stat"),
    "qpdfview": App("qpdfview", Kind.WINDOW, "/usr/bin/qpdfview {}", "pdf"),
}

APPS = {
    **TRACED,
    "terminal": App("xterm", Kind.STAYS_OPEN, f"/usr/bin/xterm -e {HOME}/shell"),
    "film": App("mpv", Kind.FILM, "/usr/bin/mpv --vo=x11 --ao=null --really-quiet {}", "y4m"),
    "copy": App("copy", Kind.JOB, f"/usr/bin/cp {{}} {HOME}/outbox/saved", "bin"),
    "backup": App("backup", Kind.JOB,
                  f"/usr/bin/nice -n 19 rsync -a {HOME}/documents {HOME}/objects {HOME}/project "
                  f"/usr/share/doc/python3/html/ {HOME}/outbox/saved"),
    "upgrade": App("upgrade", Kind.JOB,
                   "/usr/bin/env PATH=/usr/sbin:/usr/bin dpkg --install --recursive "
                   "/var/cache/upgrade", user_id=0),
}
