"""The static preload-run as the entry point of a container that runc starts."""

import json
import shutil
from pathlib import Path

from ..system import BenchError, run
from ..workspace import Workspace
from . import trees

# It prints its pid, whether it is traced, and whether it has a child to wait for.
CODE = """import os, pandas
try:
    os.waitpid(-1, os.WNOHANG)
    children = "children"
except ChildProcessError:
    children = "childless"
print(os.getpid(), "untraced" if "TracerPid:\\t0" in open("/proc/self/status").read() else "traced",
      children)"""


def start(bundle: Path, config: dict[str, dict[str, object]]) -> str:
    (bundle / "config.json").write_text(json.dumps(config))
    return run("runc", "--root", bundle / "state", "run", "--bundle", bundle, "preload-bench")


def check(workspace: Workspace) -> list[str]:
    """The image has the environment, the C library and preload-run. Returns what has passed."""
    bundle = workspace.scratch / "container"
    root = bundle / "rootfs"
    (root / "opt").mkdir(parents=True)
    run("cp", "--archive", "--link", trees.tree(workspace) / "conda", root / "opt")
    for name in ("libc.so.6", "libm.so.6", "libdl.so.2", "libpthread.so.0", "librt.so.1",
                 "libutil.so.1"):
        shutil.copy(run("cc", f"-print-file-name={name}").strip(), root / "opt/conda/lib")
    loader = run("ldd", "/bin/sh").split()[-2]
    run("cp", "--dereference", "--parents", loader, root)
    shutil.copy(workspace.static_run, root)
    run("runc", "spec", "--bundle", bundle)
    config = json.loads((bundle / "config.json").read_text())
    config["process"].update(terminal=False, args=[
        "/preload-run", "--profile", "/app.profile", "--", "/opt/conda/bin/python", "-c", CODE])

    config["root"]["readonly"] = False
    first = start(bundle, config)
    config["root"]["readonly"] = True
    config["process"]["user"] = {"uid": 65534, "gid": 65534}
    checks = {
        "the first run is process 1, is traced, and has no child": first == "1 traced childless\n",
        "it leaves a profile": "/pandas/" in (root / "app.profile").read_text(),
        "the next, as nobody in a read-only image, is not traced":
            start(bundle, config) == "1 untraced childless\n",
    }
    for name, has_passed in checks.items():
        if not has_passed:
            raise BenchError(f"in a container, this is not so: {name}")
    return list(checks)
