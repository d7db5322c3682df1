"""The cache folder, and what is built or downloaded into it."""

import fcntl
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from .system import BenchError, progress, run

BENCH = Path(__file__).resolve().parent.parent
PROJECT = BENCH.parent
HOST_PACKAGES = ("debootstrap", "e2fsprogs", "fuse3", "gcc", "iproute2", "libfuse3-dev",
                 "libx11-dev", "pkg-config", "xvfb")
TOOL_LIBRARIES = {"disk": "fuse3", "launch": "x11", "netfs": "fuse3"}
RELEASE_COMMIT = "af9cba8"


def install_packages(names: Sequence[str]) -> None:
    if not shutil.which("apt-get"):
        raise BenchError("the benchmark needs Debian or Ubuntu: it installs their packages")
    listing = run("dpkg-query", "--show", "--showformat=${db:Status-Status} ${Package}\n")
    installed = set(listing.splitlines())
    missing = [name for name in names if f"installed {name}" not in installed]
    if missing:
        progress(f"installing {' '.join(missing)}")
        if subprocess.run(["apt-get", "install", "-y", "--no-install-recommends", *missing],
                          check=False).returncode:
            raise BenchError(f"could not install {' '.join(missing)}")


def install(source: Path, build: Path, prefix: Path) -> None:
    shutil.rmtree(prefix, ignore_errors=True)
    run("meson", "setup", build, source, "--prefix", prefix)
    run("meson", "install", "-C", build)


class Workspace:
    def __init__(self, cache: Path, prefix: Path | None) -> None:
        self.cache = cache.resolve()
        self.image = self.cache / "root.img"
        self.mount = self.cache / "mnt"
        self.scratch = self.cache / "scratch"
        self.given_prefix = prefix

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keeps other runs out, and empties the scratch folder, which holds the last run's logs."""
        self.cache.mkdir(parents=True, exist_ok=True)
        with open(self.cache / "lock", "w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise BenchError(f"another benchmark is using {self.cache}") from None
            shutil.rmtree(self.scratch, ignore_errors=True)
            self.scratch.mkdir()
            yield

    def folder(self, name: str) -> Path:
        path = self.cache / name
        path.mkdir(exist_ok=True)
        return path

    def tool(self, name: str) -> Path:
        source, binary = BENCH / "tools" / f"{name}.c", self.folder("tools") / name
        changed_s = max(path.stat().st_mtime for path in source.parent.iterdir())
        if not binary.exists() or binary.stat().st_mtime < changed_s:
            library = TOOL_LIBRARIES.get(name)
            flags = run("pkg-config", "--cflags", "--libs", library).split() if library else []
            run("cc", "-D_GNU_SOURCE", "-O2", "-Wall", "-pthread", "-o", binary, source,
                *flags, "-lm")
        return binary

    @cached_property
    def reference(self) -> Path:
        """preload 0.6.4, unpacked from the distribution's package so that no service starts."""
        folder = self.folder("reference")
        binary = folder / "usr/sbin/preload"
        if not binary.exists():
            progress("downloading preload 0.6.4")
            run("apt-get", "download", "preload", cwd=folder)
            run("dpkg-deb", "-x", max(folder.glob("preload_*.deb")), folder)
        if "0.6.4" not in run(binary, "--version"):
            raise BenchError(f"{binary} is not preload 0.6.4")
        return binary

    @cached_property
    def prefix(self) -> Path:
        """Where our daemon is installed: as given, or built from this tree."""
        if self.given_prefix:
            if not (self.given_prefix / "sbin/preload").exists():
                raise BenchError(f"{self.given_prefix} has no sbin/preload")
            return self.given_prefix.resolve()
        progress("building preload")
        prefix = self.cache / "prefix"
        install(PROJECT, self.scratch / "build", prefix)
        return prefix

    @cached_property
    def static_run(self) -> Path:
        """preload-run as -Dstatic-run=true makes it. Its build is kept for the next run."""
        build = self.cache / "static-build"
        progress("building the static preload-run")
        if not build.exists():
            run("meson", "setup", build, PROJECT, "-Dstatic-run=true", "-Dtests=disabled")
        run("ninja", "-C", build, "programs/preload-run")
        return build / "programs/preload-run"

    def release_source(self) -> Path:
        source, archive = self.scratch / "release", self.scratch / "release.tar"
        run("git", "-c", f"safe.directory={PROJECT}", "archive", "--output", archive,
            RELEASE_COMMIT, cwd=PROJECT)
        shutil.unpack_archive(archive, source)
        return source

    @cached_property
    def release_prefix(self) -> Path:
        """Where the last release is installed. It is built once, from the project's history."""
        prefix = self.cache / f"release-{RELEASE_COMMIT}"
        stamp = prefix / "complete"
        if not stamp.exists():
            progress(f"building release {RELEASE_COMMIT}")
            source = self.release_source()
            install(source, source / "build", prefix)
            stamp.touch()
        return prefix
