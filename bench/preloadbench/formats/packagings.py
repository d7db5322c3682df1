"""The ways to install, update and start the app."""

import hashlib
import os
import platform
import shutil
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

from .. import disks
from ..system import Word, mounted, run
from ..workspace import Workspace
from . import payload

APPIMAGE_PAYLOAD_OFFSET = 65536


def point_link(link: Path, target: Word) -> None:
    link.parent.mkdir(parents=True, exist_ok=True)
    os.symlink(str(target), link.with_name("new-link"))
    link.with_name("new-link").replace(link)


class Packaging:
    """Installing version 2 updates version 1. Whatever is mounted goes when the stack closes."""

    title = ""
    stays_open = True

    def __init__(self, workspace: Workspace, disk: disks.Disk, stack: ExitStack) -> None:
        self.workspace, self.stack = workspace, stack
        self.disk = disk
        """The one whose reads count."""
        self.home, self.work = disk.root / "home", workspace.scratch / "packaging"
        for folder in (self.home, self.work):
            folder.mkdir()
            stack.callback(shutil.rmtree, folder)
        self.command: list[Word] = []

    def install(self, version: int) -> None:
        raise NotImplementedError

    def new_folder(self, name: str) -> Path:
        shutil.rmtree(self.work / name, ignore_errors=True)
        (self.work / name).mkdir()
        return self.work / name

    def start_with(self, *command: Word) -> None:
        self.command = [*command, *payload.ARGUMENTS]


class Plain(Packaging):
    title = "plain package"

    def install(self, version: int) -> None:
        """As dpkg does, it renames each new file over the old one."""
        unpacked = self.home / "unpacked"
        payload.write_app(unpacked, version)
        for file in [path for path in unpacked.rglob("*") if path.is_file()]:
            target = self.home / "usr" / file.relative_to(unpacked)
            target.parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)
        shutil.rmtree(unpacked)
        self.start_with(self.home / "usr/bin/app")


class Versioned(Packaging):
    title = "versioned folder"

    def install(self, version: int) -> None:
        payload.write_app(self.home / f"opt/app-1.{version}", version)
        point_link(self.home / "opt/current", f"app-1.{version}")
        self.start_with(self.home / "opt/current/bin/app")


class Store(Packaging):
    title = "Nix-like store"

    def place(self, name: str, version: int) -> Path:
        digest = hashlib.sha256(f"{name} {version}".encode()).hexdigest()[:32]
        return self.home / f"nix/store/{digest}-{name}"

    def install(self, version: int) -> None:
        app, links = self.place("app-1.0", version), self.place("user-environment", version)
        payload.write_app(app, version)
        point_link(links / "bin/app", app / "bin/app")
        point_link(self.home / f"nix/profiles/profile-{version}-link", links)
        point_link(self.home / "nix/profiles/profile", f"profile-{version}-link")
        self.start_with(self.home / "nix/profiles/profile/bin/app")


class Snap(Packaging):
    title = "Snap-like squashfs, with its base"

    def add_revision(self, name: str, version: int, source: Path) -> None:
        image, point = self.home / f"{name}_{version}.snap", self.home / f"snap/{name}/{version}"
        run("mksquashfs", source, image, "-quiet", "-comp", "lzo")
        point.parent.mkdir(parents=True, exist_ok=True)
        self.stack.enter_context(mounted(point, "-o", "loop,ro", image))
        point_link(point.with_name("current"), version)

    def install(self, version: int) -> None:
        payload.write_root(self.new_folder("base"), version)
        payload.write_app(self.new_folder("app"), version)
        for name in ("base", "app"):
            self.add_revision(name, version, self.work / name)
        script = ('mount --bind "$0/base/current/" "$1"; mount --bind "$0/app/current/" "$1/app"; '
                  'cd "$1"; shift; pivot_root . old; exec /app/bin/app "$@"')
        self.start_with("unshare", "--mount", "sh", "-ec", script, self.home / "snap",
                        self.new_folder("root"))


class Flatpak(Packaging):
    title = "Flatpak, with its runtime"

    def flatpak(self) -> list[Word]:
        return ["env", "-u", "SUDO_COMMAND", f"FLATPAK_USER_DIR={self.home}/flatpak",
                f"HOME={self.work}", f"XDG_RUNTIME_DIR={self.work}", "flatpak"]

    def install(self, version: int) -> None:
        runtime, app = self.new_folder("runtime"), self.new_folder("app")
        repository = self.work / "repository"
        needs = f"runtime=org.example.Base/{platform.machine()}/master\n"
        payload.write_base(runtime / "usr", version)
        (runtime / "files").mkdir()
        (runtime / "metadata").write_text(f"[Runtime]\nname=org.example.Base\n{needs}")
        payload.write_app(app / "files", version)
        (app / "export").mkdir()
        (app / "metadata").write_text(f"[Application]\nname=org.example.App\ncommand=app\n{needs}")
        run(*self.flatpak(), "build-export", "--runtime", repository, runtime)
        run(*self.flatpak(), "build-export", repository, app)
        if version == 1:
            run(*self.flatpak(), "--user", "remote-add", "--no-gpg-verify", "local", repository)
            run(*self.flatpak(), "--user", "install", "--noninteractive", "local",
                "org.example.App")
        else:
            run(*self.flatpak(), "--user", "update", "--noninteractive")
        self.start_with(*self.flatpak(), "run", "--user", "org.example.App")


class AppImage(Packaging):
    title = "AppImage"

    def install(self, version: int) -> None:
        image, contents = self.home / f"App-1.{version}.AppImage", self.work / "contents"
        payload.write_app(self.new_folder("app"), version)
        run("mksquashfs", self.work / "app", contents, "-quiet", "-noappend")
        stub = self.workspace.tool("appimage").read_bytes()
        for old in self.home.glob("*.AppImage"):
            old.unlink()
        image.write_bytes(stub.ljust(APPIMAGE_PAYLOAD_OFFSET, b"\0") + contents.read_bytes())
        image.chmod(0o755)
        self.start_with(image)


class Container(Packaging):
    title = "Podman container"
    cgroup = f"preload-bench-podman-{os.getpid()}"

    def podman(self) -> list[Word]:
        return ["podman", "--root", self.home / "storage", "--runroot", self.work / "run",
                "--tmpdir", self.work / "tmp", "--storage-driver=overlay", "--runtime=runc",
                "--cgroup-manager=cgroupfs", "--events-backend=none"]

    def clean_up(self) -> None:
        """Podman goes on tidying up after it has returned, and leaves a mount and a cgroup."""
        time.sleep(2)
        subprocess.run(["umount", "--quiet", "--recursive", self.home / "storage/overlay"],
                       check=False)
        for pattern in (self.cgroup, f"*/{self.cgroup}"):
            for folder in Path("/sys/fs/cgroup").glob(pattern):
                folder.rmdir()

    def install(self, version: int) -> None:
        root = self.new_folder("root")
        payload.write_root(root, version)
        payload.write_app(root / "app", version)
        if version == 1:
            self.stack.callback(self.clean_up)
        run("tar", "-C", root, "-cf", self.work / "image.tar", ".")
        run(*self.podman(), "import", self.work / "image.tar", "localhost/app")
        run(*self.podman(), "image", "prune", "--force")
        self.start_with(*self.podman(), "run", "--rm", "-i", "--pull=never", "--network=none",
                        "--ulimit=nofile=1024:1024", "--ulimit=nproc=1024:1024",
                        "--cgroups=no-conmon", f"--cgroup-parent=/{self.cgroup}",
                        "localhost/app", "/app/bin/app")


class Ntfs(Plain):
    title = "game on NTFS"

    def install(self, version: int) -> None:
        if version == 1:
            image = self.work / "ntfs.img"
            run("truncate", "--size", "1G", image)
            device = self.stack.enter_context(disks.loop_device(image, rotational=False))
            run("mkntfs", "--quick", "--quiet", device)
            self.stack.enter_context(mounted(self.home, "-t", "ntfs-3g", device))
            self.disk = disks.Disk("native", self.disk.root, Path("/sys/block", device.name))
        super().install(version)


class Firefox(Packaging):
    title = "Firefox, a real update to a new folder"
    stays_open = False

    def install(self, version: int) -> None:
        package = payload.releases(self.workspace)[version - 1]
        number = run("dpkg-deb", "--field", package, "Version").partition("esr")[0]
        self.title = f"{self.title}{', from' if version == 1 else ' to'} {number}"
        folder = self.home / f"opt/firefox-{number}"
        run("dpkg-deb", "--extract", package, self.new_folder("files"))
        folder.parent.mkdir(exist_ok=True)
        shutil.copytree(self.work / "files/usr/lib/firefox-esr", folder,
                        ignore=self.dangling)
        point_link(folder.with_name("current"), folder.name)
        self.command = ["env", f"HOME={self.work}", folder.with_name("current") / "firefox-esr",
                        "--headless", "--screenshot", self.work / "page.png", "about:blank"]

    @staticmethod
    def dangling(folder: str, names: list[str]) -> list[str]:
        """Debian links some of its files to those of other packages."""
        return [name for name in names if not Path(folder, name).exists()]


PACKAGINGS: dict[str, type[Packaging]] = {
    "plain": Plain, "versioned": Versioned, "store": Store, "snap": Snap, "flatpak": Flatpak,
    "appimage": AppImage, "container": Container, "ntfs": Ntfs, "firefox": Firefox}
