"""What gets packaged: the host's Python as an app of its own, and two releases of Firefox."""

import os
import shutil
import sys
import sysconfig
from pathlib import Path

from ..system import progress, run
from ..workspace import Workspace

# It stays until its standard input ends, so that 0.6.4 can see it.
ARGUMENTS = ("-S", "-B", "-c", "import asyncio, decimal, email.mime.multipart, http.server, json, "
             "logging.handlers, pydoc, sqlite3, ssl, sys, tarfile, unittest, xml.dom.minidom; "
             "print('ready', flush=True); sys.stdin.read()")
LIBRARY = Path(sysconfig.get_path("stdlib"))
LARGE_PACKAGE = "firefox-esr"


def write_app(folder: Path, version: int) -> None:
    """A new version has new files, with the same contents but for the end of the program."""
    program = folder / "bin/app"
    program.parent.mkdir(parents=True)
    shutil.copy(sys.executable, program)
    with open(program, "ab") as file:
        file.write(f"version {version}".encode())
    shutil.copytree(LIBRARY, folder / "lib" / LIBRARY.name, ignore_dangling_symlinks=True,
                    ignore=shutil.ignore_patterns("test", "config-*", "sitecustomize.py"))


def write_base(folder: Path, version: int) -> None:
    """The system's libraries that the app needs, laid out like /usr."""
    users = [Path(sys.executable), *LIBRARY.glob("lib-dynload/*.so")]
    for word in set(run("ldd", *users).split()):
        if word.startswith("/") and not word.endswith(":"):
            copy = folder / word.removeprefix("/usr").lstrip("/")
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(word, copy)
    (folder / "bin").mkdir()
    shutil.copy("/sbin/ldconfig", folder / "bin")
    (folder / "version").write_text(f"{version}\n")


def write_root(folder: Path, version: int) -> None:
    write_base(folder / "usr", version)
    for name in ("bin", "lib", "lib64"):
        os.symlink(f"usr/{name}", folder / name)
    for name in ("app", "old"):
        (folder / name).mkdir()


def fetch_releases(workspace: Workspace) -> None:
    """Downloads the oldest and the newest version that apt offers. This needs the network."""
    folder = workspace.folder(LARGE_PACKAGE)
    offers = [row.split("|")[1].strip() for row in
              run("apt-cache", "madison", LARGE_PACKAGE).splitlines() if "Packages" in row]
    if len(set(offers)) < 2 or len(releases(workspace)) == 2:
        return
    progress(f"downloading {LARGE_PACKAGE} {offers[-1]} and {offers[0]}")
    for number, version in enumerate((offers[-1], offers[0]), 1):
        run("apt-get", "download", f"{LARGE_PACKAGE}={version}", cwd=folder)
        package = next(folder.glob(f"{LARGE_PACKAGE}_*.deb"))
        needs = run("dpkg-deb", "--field", package, "Depends")
        run("apt-get", "satisfy", "-y", "--no-install-recommends", needs)
        package.rename(folder / f"{number}.deb")


def releases(workspace: Workspace) -> list[Path]:
    return sorted(workspace.folder(LARGE_PACKAGE).glob("?.deb"))
