"""The two desktops, their apps, and the way in which a person starts each."""

import re
from dataclasses import dataclass
from enum import Enum

LOGIN = "Login"
DOCUMENTS = 8


class Way(Enum):
    LAUNCHER = "launcher"
    DOCUMENT = "file manager"
    TYPED = "typed"
    GIO = "gio launch"
    DBUS = "D-Bus"


@dataclass(frozen=True)
class App:
    name: str
    """As the menu has it."""
    way: Way
    text: str
    """What is typed. {} stands for the number of the day's document."""
    window: str
    """A pattern for its window's class and title."""
    own: str
    """A pattern for the files that no other app has a reason to read."""
    suite: str = ""
    """The daemon's name for it, if it is one program with other entries of the menu."""

    def owns(self, path: str) -> bool:
        return bool(re.search(self.own, path))


@dataclass(frozen=True)
class Desktop:
    name: str
    title: str
    terminal: App
    files: App
    launchers: tuple[str, ...]
    """The programs through which the others are started."""

    @property
    def apps(self) -> list[App]:
        return [FIREFOX, self.files, WRITER, OKULAR, self.terminal, MPV, GEANY, GEDIT, GIMP,
                GWENVIEW, CALC, KMINES]


# Okular reads the certificates in Firefox's other profile. KRunner reads its list of profiles, and
# searches the bookmarks in places.sqlite and favicons.sqlite.
FIREFOX = App("Firefox ESR", Way.LAUNCHER, "Firefox", r"Navigator\.firefox",
              r"^/usr/(lib|share)/firefox-esr/."
              r"|/\.?mozilla/firefox/[^/]*-esr/(?!(places|favicons)\.sqlite$).")
WRITER = App("LibreOffice Writer", Way.DOCUMENT, "letter{}.odt", r"letter\d.*Writer",
             r"/libsw(ui|d)?lo\.so|/modules/swriter/.", "LibreOffice")
CALC = App("LibreOffice Calc", Way.DOCUMENT, "sums{}.ods", r"sums\d.*Calc",
           r"/libsc(ui|d|filt)?lo\.so|/modules/scalc/.", "LibreOffice")
OKULAR = App("Okular", Way.DOCUMENT, "paper{}.pdf", r"okular\.okular",
             r"/bin/okular$|/libOkular5Core|/okular/generators/.")
GWENVIEW = App("Gwenview", Way.DOCUMENT, "photo{}.png", r"gwenview\.gwenview",
               r"/bin/gwenview$|/libgwenviewlib")
GIMP = App("GNU Image Manipulation Program", Way.LAUNCHER, "GNU Image",
           r"gimp.* GNU Image Manipulation Program$",
           r"/bin/gimp-|/libgimp|^/usr/(lib|share)/gimp/.|/\.config/GIMP/.")
KMINES = App("KMines", Way.LAUNCHER, "KMines", r"kmines\.kmines",
             r"/games/kmines$|/share/kmines/.|/libKF5KDEGames")
MPV = App("mpv Media Player", Way.TYPED, "mpv --vo=x11 --really-quiet --pause photo{}.png &",
          r"\.mpv ", r"/bin/mpv$")
GEANY = App("Geany", Way.GIO, "gio launch /usr/share/applications/geany.desktop", r"geany\.Geany",
            r"/bin/geany$|/libgeany|/share/geany/.")
GEDIT = App("gedit", Way.DBUS, "gapplication launch org.gnome.gedit", r"gedit\.Gedit",
            r"/bin/gedit$|-linux-gnu/gedit/.")

PLASMA = Desktop(
    "plasma", "KDE Plasma",
    App("Konsole", Way.LAUNCHER, "Konsole", r"konsole\.konsole",
        r"/bin/konsole$|/libkonsole(app|private)"),
    App("Dolphin", Way.LAUNCHER, "Dolphin", r"dolphin\.dolphin",
        r"/bin/dolphin$|/libdolphinprivate"),
    ("krunner", "plasmashell", "dolphin", "konsole", "bash"))
GNOME = Desktop(
    "gnome", "GNOME",
    App("Terminal", Way.LAUNCHER, "Terminal", r"gnome-terminal-server\.",
        r"/gnome-terminal(-server|\.real)$"),
    App("Files", Way.LAUNCHER, "Files", r"(?i)nautilus\.", r"/bin/nautilus$"),
    ("gnome-shell", "nautilus", "gnome-terminal-server", "bash"))
DESKTOPS = {desktop.name: desktop for desktop in (PLASMA, GNOME)}
