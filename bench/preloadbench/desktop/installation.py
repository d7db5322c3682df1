"""Puts the daemons, their units and their states on the image."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from ..settings import Settings, as_yaml
from ..system import progress, run
from ..workspace import PROJECT, Workspace

STATE_FOLDER = "/var/lib/preload"
STATE = f"{STATE_FOLDER}/preload.state"
BOOT_PROFILE = f"{STATE_FOLDER}/boot.profile"
BOOT_LOG = "/run/preload-boot.log"
CONFIGURATION = "/etc/preload-bench.yaml"
OUR_UNITS = ["preload.service", "preload-boot.service"]
REFERENCE_UNIT = "preload-0.6.4.service"


@dataclass(frozen=True)
class Build:
    tree: Path
    """Holds the installed files, under their prefix."""
    prefix: Path

    def inside(self, name: str) -> Path:
        return self.prefix / name

    def outside(self, name: str) -> Path:
        return self.tree / self.prefix.relative_to("/") / name


def stage(workspace: Workspace, build: Path | None) -> Build:
    """Takes the given prefix or build folder, or else builds this tree as a package would."""
    tree = workspace.scratch / "staged"
    if workspace.given_prefix:
        shutil.copytree(workspace.prefix, tree / workspace.prefix.relative_to("/"), symlinks=True)
    else:
        if not build:
            progress("building preload")
            build = workspace.scratch / "build"
            run("meson", "setup", build, PROJECT, "--prefix=/usr", "-Dtests=disabled")
        run("meson", "install", "-C", build, "--destdir", tree)
    return Build(tree, "/" / next(tree.glob("**/sbin/preload")).parents[1].relative_to(tree))


def write(root: Path, inside: str, text: str) -> None:
    path = root / inside.lstrip("/")
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists() or path.read_text() != text:
        path.write_text(text)


def install_ours(root: Path, build: Build, settings: Settings, learns_boot: bool) -> None:
    """The units are the project's, with drop-ins for what a container needs."""
    for source in filter(Path.is_file, build.tree.rglob("*")):
        target = root / source.relative_to(build.tree)
        if not target.exists() or target.read_bytes() != source.read_bytes():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, target)
    write(root, CONFIGURATION, as_yaml(settings))
    for unit in OUR_UNITS:
        write(root, f"/etc/systemd/system/{unit}",
              build.outside(f"lib/systemd/system/{unit}").read_text())
    write(root, "/etc/systemd/system/preload.service.d/bench.conf",
          "[Service]\nType=exec\nRemainAfterExit=yes\nWatchdogSec=0\n"
          "ExecStart=\nExecStart=/bin/true\n")
    # It would not learn on the fast disk, where the training is.
    write(root, "/etc/systemd/system/preload-boot.service.d/bench.conf",
          f"[Unit]\nConditionVirtualization=\n[Service]\nStandardError=file:{BOOT_LOG}\n"
          f"ExecStart=\nExecStart={build.inside('sbin/preload-boot')} --profile {BOOT_PROFILE}"
          f"{' --slow 0' if learns_boot else ''}\n")


def install_reference(root: Path, binary: Path) -> None:
    """Debian's binary and configuration, started as its init script would be."""
    folder = root / "opt/preload-0.6.4"
    if not folder.exists():
        folder.mkdir()
        shutil.copy(binary, folder)
        shutil.copy(binary.parents[2] / "etc/preload.conf", root / "etc")
    write(root, f"/etc/systemd/system/{REFERENCE_UNIT}",
          "[Service]\nType=forking\nIOSchedulingClass=idle\n"
          f"ExecStart=/opt/preload-0.6.4/preload -s {STATE}\n")


def put_state(root: Path, state: Path | None) -> None:
    """Replaces the machine's state folder by a copy of this one."""
    target = root / STATE_FOLDER.lstrip("/")
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir(mode=0o700)
    for path in state.iterdir() if state else []:
        shutil.copy(path, target)


def take_state(root: Path, state: Path) -> None:
    shutil.rmtree(state, ignore_errors=True)
    shutil.copytree(root / STATE_FOLDER.lstrip("/"), state)
