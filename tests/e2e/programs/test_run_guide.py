"""The examples of docs/run.md work as they are printed, and the static program needs nothing."""

import json
import os
import re
import shutil
import subprocess

import pytest
from builds import SANITIZERS
from harness import BUILD, SOURCE, evict, needs_root, resident, wait_for
from launches import environment
from profiles import entries, write_profile
from running import SAY_TRACED, Runner
from scenery import furnish_root, script

BLOCKS = re.findall(r"```\w+\n(.*?)```", (SOURCE / "docs/run.md").read_text(), re.DOTALL)
FIRST, CLUSTER, IMAGE, CHECK, SERVER = BLOCKS


@pytest.fixture
def shell(lab):
    """Runs lines as a user would type them, with a `python` that prints whether it is traced."""
    runner = Runner(lab)
    (lab.apps / "bin").mkdir()
    (lab.apps / "bin/preload-run").symlink_to(runner.program)
    script(lab, "bin/srun", '#!/bin/sh\nexec "$@"\n')
    for name in ["python", "app", "serve"]:
        script(lab, f"bin/{name}",
               f'#!/bin/sh\n{SAY_TRACED}\ncat "${{2:-train.py}}" >/dev/null 2>&1; :\n')
    lab.file("train.py")

    def run(lines):
        env = {"PATH": f"{lab.apps}/bin:/usr/bin:/bin", "HOME": lab.root, "SCRATCH": lab.apps}
        result = subprocess.run(["sh", "-ec", lines], cwd=lab.apps, capture_output=True, text=True,
                                env=env)
        return result.returncode, result.stdout

    return run


def test_the_first_example(shell, lab):
    assert [shell(FIRST), shell(FIRST)] == [(0, "traced\n"), (0, "")]
    assert len(list(lab.root.glob(".cache/preload/run/*/*"))) == 1


def test_the_cluster(shell, lab):
    assert shell(CLUSTER) == (0, "traced\n")
    assert len(list(lab.apps.glob("cache/preload/run/*/*"))) == 1


def test_the_check(shell, lab):
    shell(CHECK.replace("--check", ""))
    assert shell(CHECK)[0] == 0
    (lab.apps / "train.py").unlink()
    assert shell(CHECK)[0] == 1


def test_the_model_server(shell, lab):
    weights = lab.file("models/small.gguf")
    assert shell(SERVER)[0] == 0
    [profile] = lab.root.glob(".cache/preload/run/*/*")
    assert entries(lab, profile)[str(weights)] == weights.stat().st_size


@pytest.fixture
def static_run():
    if SANITIZERS != "none" or not os.path.isabs(subprocess.check_output(
            ["cc", "-print-file-name=libglib-2.0.a"], text=True)):
        pytest.skip("no static program can be linked")
    subprocess.run(["ninja", "-C", BUILD, "programs/static-preload-run"], check=True,
                   capture_output=True)
    return BUILD / "programs/static-preload-run"


@needs_root
@pytest.mark.xdist_group("static")
def test_the_image(lab, static_run):
    """Each instruction is process 1 of an image that has only the app and its C library."""
    root, data = lab.apps / "image", lab.file("image/data")
    furnish_root(root, lab.program("image/usr/local/bin/app"))
    (root / "proc").mkdir(exist_ok=True)
    copying, building, entry = (line.split(" ", 1)[1] for line in IMAGE.splitlines())
    name, folder = copying.split()
    shutil.copy(static_run, root / folder[1:] / name)

    def start(instruction, *steps):
        lab.processes.append(subprocess.Popen(
            [shutil.which("unshare"), "--pid", "--fork", "--kill-child", "--mount-proc", "--root",
             root, *json.loads(instruction)], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            env={**environment(*steps), "PATH": folder}))
        return lab.processes[-1]

    assert start(building, "read", "/data").wait(20) == 0
    evict(data)
    process = start(entry, "wait")
    wait_for(lambda: resident(data) == 1, "the fetch")
    process.stdin.close()
    assert process.wait(20) == 0


@needs_root
@pytest.mark.xdist_group("static")
def test_it_runs_and_fetches_in_an_empty_root(lab, static_run):
    root, data = lab.apps / "empty", lab.file("empty/data")
    shutil.copy(static_run, root / "run")
    write_profile(root / "p", "/run", [("/data", data.stat().st_size, "0-255")])
    chroot = shutil.which("chroot", path="/usr/sbin:/usr/bin")
    assert b"preload-run" in subprocess.check_output([chroot, root, "/run", "/run", "-v"], env={})
    subprocess.run(["cc", "-static", "-xc", "-", "-o", root / "waiter"], check=True,
                   input=b"#include <stdio.h>\nint main(void) { return getchar() != EOF; }")
    evict(data)
    with subprocess.Popen([chroot, root, "/run", "--profile", "/p", "/waiter"], env={},
                          stdin=subprocess.PIPE) as process:
        wait_for(lambda: resident(data) == 1, "the fetch")
    assert process.returncode == 0
