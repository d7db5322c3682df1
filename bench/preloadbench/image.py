"""Builds the root image once, and again whenever its recipe changes."""

import hashlib
import platform
import shutil
from pathlib import Path

from . import disks
from .programs import PROGRAMS, USER_ID
from .rig import rig_on
from .system import BenchError, progress, run
from .workspace import BENCH, Workspace

RECIPE = BENCH / "image"


def digest(paths: list[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()


def is_current(stamp: Path, recipe: str) -> bool:
    return stamp.exists() and stamp.read_text() == recipe


def host_archive() -> tuple[str, str, str]:
    """Returns the mirror, release and components that the host's own apt uses."""
    system = platform.freedesktop_os_release()
    release = system.get("VERSION_CODENAME", "")
    mirrors = run("apt-get", "indextargets", "--format", "$(REPO_URI)", f"Codename: {release}",
                  "Component: main").split()
    if not mirrors:
        raise BenchError(f"apt knows no mirror for '{release}': run apt-get update")
    return mirrors[0], release, "main universe" if system["ID"] == "ubuntu" else "main"


def install(workspace: Workspace) -> None:
    """Makes the image and installs its packages. This needs the network."""
    stamp, recipe = workspace.cache / "installed", digest([RECIPE / "install.sh"])
    if workspace.image.exists() and is_current(stamp, recipe):
        return
    progress(f"installing a system into {workspace.image}: a few minutes, once")
    for stale in (stamp, workspace.cache / "furnished", workspace.image):
        stale.unlink(missing_ok=True)
    disks.format_image(workspace.image)
    with disks.attached(workspace, "native") as disk:
        run(RECIPE / "install.sh", disk.root, *host_archive())
        run("fstrim", disk.root)
    stamp.write_text(recipe)


def furnish(workspace: Workspace) -> None:
    """Adds the benchmark's own files, and takes each program through its first-run set-up."""
    stamp = workspace.cache / "furnished"
    recipe = digest([RECIPE / "furnish.sh", *(RECIPE / "files").glob("[!_.]*")])
    if is_current(stamp, recipe):
        return
    progress("furnishing the image")
    shutil.rmtree(workspace.cache / "reusable", ignore_errors=True)
    with rig_on(workspace, "native") as rig:
        shutil.copytree(RECIPE / "files", rig.path("/opt/bench"), dirs_exist_ok=True)
        shutil.copy(RECIPE / "furnish.sh", rig.path("/tmp"))
        run("chroot", rig.disk.root, "/bin/sh", "/tmp/furnish.sh", USER_ID)
        for program in PROGRAMS.values():
            if program.windows:
                rig.hold_open(program, hold_s=5)
    stamp.write_text(recipe)
