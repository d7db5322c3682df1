"""Builds the desktops' images once, and again whenever their recipes change."""

import re
import shutil
from pathlib import Path

from .. import disks
from ..image import digest, host_archive, is_current
from ..programs import USER_ID
from ..system import mounted, progress, run
from ..workspace import BENCH, Workspace
from .apps import Desktop

RECIPE = BENCH / "desktop"


def install(workspace: Workspace) -> Path:
    """Makes the image with the packages of both desktops. This needs the network."""
    image = workspace.folder("desktop") / "installed.img"
    stamp, recipe = image.with_suffix(".stamp"), digest([RECIPE / "install.sh"])
    if not is_current(stamp, recipe):
        progress(f"installing two desktops into {image}: some minutes, once")
        for stale in (stamp, image):
            stale.unlink(missing_ok=True)
        disks.format_image(image)
        with disks.attached(workspace, "native", image) as disk:
            run(RECIPE / "install.sh", disk.root, *host_archive())
            run("fstrim", disk.root)
        stamp.write_text(recipe)
    return image


def copy_nspawn(root: Path, folder: Path) -> None:
    """Takes systemd-nspawn from the image, since its package would put services on the host."""
    if (folder / "systemd-nspawn").exists():
        return
    program = "/usr/bin/systemd-nspawn"
    for library in re.findall(r"=> (/\S+)", run("chroot", root, "ldd", program)):
        if not re.search(r"/lib[cm]\.so", library):
            run("sh", "-c", 'chroot "$1" cat "$2" >"$3"', "sh", root, library,
                folder / Path(library).name)
    shutil.copy(root / program.lstrip("/"), folder)


def furnish(workspace: Workspace, desktop: Desktop) -> Path:
    """Returns the desktop's folder. It holds its image, and the states that were learned on it."""
    folder = workspace.folder("desktop") / desktop.name
    stamp, recipe = folder / "furnished", digest(list(RECIPE.glob("*.sh")))
    if not is_current(stamp, recipe):
        progress(f"furnishing the image for {desktop.title}")
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        disks.copy_image(install(workspace), folder / "root.img")
        with (disks.attached(workspace, "native", folder / "root.img") as disk,
              mounted(disk.root / "proc", "-t", "proc", "proc"),
              mounted(disk.root / "tmp", "-t", "tmpfs", "tmpfs")):
            shutil.copy(RECIPE / "furnish.sh", disk.root / "tmp")
            run("chroot", disk.root, "/bin/sh", "/tmp/furnish.sh", USER_ID, desktop.name)
            copy_nspawn(disk.root, workspace.folder("nspawn"))
        stamp.write_text(recipe)
    return folder
