"""Scripts, run-times, roots and mounts for the scanners to look at."""

import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest
from harness import BUILD, wait_for

SHELL_WAIT = "echo ready; read line\n"
PYTHON_WAIT = "print('ready', flush=True); open(0).read()\n"


def hold(lab, *command, **popen):
    """Starts a command that prints "ready" and then reads its standard input."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen(list(map(str, command)), **pipes, **popen)
    lab.processes.append(process)
    assert process.stdout.readline() == b"ready\n"
    return process


def preloading(library, **variables):
    """An environment in which one of the tests' libraries goes ahead of the system's."""
    return {
        **os.environ,
        "LD_PRELOAD": str(BUILD / f"tests/e2e/lib{library}.so"),
        "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0",
        **variables,
    }


def script(lab, name, text):
    path = lab.apps / name
    path.write_text(text)
    path.chmod(0o755)
    return path


def virtual_environment(folder):
    """Makes one of the distribution's Python, and returns its folder of packages."""
    subprocess.run(["/usr/bin/python3", "-m", "venv", "--without-pip", folder], check=True)
    packages, = folder.glob("lib/*/site-packages")
    return packages


def unshared(commands):
    if subprocess.run(["unshare", "-m", "true"], capture_output=True).returncode:
        pytest.skip("cannot make a mount namespace")
    return ["unshare", "-m", "sh", "-ec", commands]


def furnish_root(root, program):
    """Copies the libraries that a program needs into a directory."""
    listing = subprocess.run(["ldd", program], capture_output=True, text=True, check=True).stdout
    for library in (word for word in listing.split() if word.startswith("/")):
        (root / library[1:]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(library, root / library[1:])


@contextmanager
def mounted(point, *arguments, lazy=False):
    """`lazy` is for a mount on which a file is still open at the end."""
    def is_unmounted():
        return (subprocess.run(["umount", "-q", *["--lazy"] * lazy, point]).returncode == 0
                or subprocess.run(["mountpoint", "-q", point]).returncode != 0)

    point.mkdir(exist_ok=True)
    result = subprocess.run(["mount", *map(str, arguments), point], capture_output=True, text=True)
    if result.returncode:
        pytest.skip(f"cannot mount: {result.stderr}")
    try:
        yield point
    finally:
        # A daemon may have one of its files open for a moment.
        wait_for(is_unmounted, "an unmount")


def disk_image(lab, kind, size):
    image = lab.root / f"{kind}.img"
    if not shutil.which(f"mkfs.{kind}"):
        pytest.skip(f"needs mkfs.{kind}")
    with open(image, "wb") as file:
        file.truncate(size)
    subprocess.run([f"mkfs.{kind}", "-q", image], check=True, capture_output=True)
    return image


def runtime(lab, name):
    """A program that only waits. It stands in for a run-time, which is known by its name alone."""
    source = '#include <unistd.h>\nint main() { char c; write(1, "ready\\n", 6); read(0, &c, 1); }'
    command = ["cc", "-w", "-xc", "-", "-o", lab.root / name]
    subprocess.run(command, input=source, text=True, check=True)
    return lab.root / name


def wine_prefix(lab, name):
    """Makes a program on drive C, and returns it with the environment that names the prefix."""
    program = lab.file(f"prefix/drive_c/{name}", 1)
    (lab.apps / "prefix/dosdevices").mkdir()
    (lab.apps / "prefix/dosdevices/c:").symlink_to("../drive_c")
    return program, {"WINEPREFIX": f"{lab.apps}/prefix"}


def descriptor_infos(process):
    command = ["grep", "-rhz", "", f"/proc/{process.pid}/fdinfo"]
    return subprocess.run(command, capture_output=True, text=True).stdout.split("\0")


def hears_opens(process):
    """Whether it has a fanotify mark with FAN_OPEN on some filesystem."""
    marks = [line.split() for line in "".join(descriptor_infos(process)).splitlines()]
    return any(int(words[3][5:], 16) & 0x20 for words in marks if words[1:] and "sdev" in words[1])
