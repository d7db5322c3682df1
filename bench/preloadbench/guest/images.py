"""Builds the guest's disks, its kernels and the packages that it installs."""

import shutil
from pathlib import Path

from ..image import digest, is_current
from ..system import progress, run
from ..workspace import BENCH, PROJECT, RELEASE_COMMIT, Workspace, install_packages

RECIPE = BENCH / "guest"
HOST_PACKAGES = ("qemu-system-x86", "qemu-utils", "btrfs-progs", "xz-utils")
NFS_PACKAGES = "nfs-kernel-server nfs-common libnfsidmap1 libevent-core-2.1-7 netbase"


def folder(workspace: Workspace) -> Path:
    return workspace.folder("guest")


def build_tree(workspace: Workspace) -> Path:
    """This needs the network."""
    tree, stamp = folder(workspace) / "tree", folder(workspace) / "tree.done"
    recipe = digest([RECIPE / "build-tree", RECIPE / "furnish"])
    if not is_current(stamp, recipe):
        progress(f"installing a system into {tree}: a few minutes, once")
        shutil.rmtree(tree, ignore_errors=True)
        run(RECIPE / "build-tree", tree)
        stamp.write_text(recipe)
    return tree


def build_disks(workspace: Workspace) -> None:
    install_packages(HOST_PACKAGES)
    tree, stamp = build_tree(workspace), folder(workspace) / "disks.done"
    recipe = digest([*RECIPE.glob("build-*"), *RECIPE.glob("init-*"), RECIPE / "furnish",
                     RECIPE / "job.service"])
    if is_current(stamp, recipe):
        return
    progress("making the guest's disks")
    shutil.copy(RECIPE / "job.service", tree / "etc/systemd/system")
    run("chroot", tree, "systemctl", "enable", "job.service")
    run(RECIPE / "build-boot", tree, folder(workspace) / "boot")
    for name in ("plain.img", "stack.img"):
        (folder(workspace) / name).unlink(missing_ok=True)
    run("mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0", "-d", tree,
        folder(workspace) / "plain.img", "5G")
    run("unshare", "--mount", RECIPE / "build-stack", tree, folder(workspace) / "stack.img")
    stamp.write_text(recipe)


def build_packages(source: Path, target: Path) -> None:
    run("env", "DEB_BUILD_OPTIONS=nocheck", source / "scripts/build-deb")
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir()
    for pattern in ("preload_*.deb", "preload-bpf_*.deb"):
        shutil.copy(next((source / "build-deb").glob(pattern)), target)


def build_our_packages(workspace: Workspace) -> None:
    progress("building our packages")
    build_packages(PROJECT, folder(workspace) / "ours")


def build_release_packages(workspace: Workspace) -> None:
    if not (folder(workspace) / "release").exists():
        progress(f"building the packages of release {RELEASE_COMMIT}")
        build_packages(workspace.release_source(), folder(workspace) / "release")


def gather_nfs_programs(workspace: Workspace) -> None:
    """An NFS server and client, as packages, and the static preload-run."""
    target, tree = folder(workspace) / "nfs", folder(workspace) / "tree"
    if not target.exists():
        run("unshare", "--mount", "chroot", tree, "sh", "-ec",
            f"mkdir /tmp/nfs; cd /tmp/nfs; apt-get update; apt-get download {NFS_PACKAGES}")
        shutil.move(tree / "tmp/nfs", target)
    shutil.copy(workspace.static_run, target)
