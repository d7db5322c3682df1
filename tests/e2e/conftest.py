import ctypes
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness")

from harness import BUILD, Lab  # noqa: E402

# Whatever started the tests is no business of the programs under test.
for name in ["NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID", "SUDO_UID", "NO_COLOR"]:
    os.environ.pop(name, None)


CLONE_NEWNS = 0x20000


@pytest.fixture(scope="session", autouse=True)
def own_mounts():
    """Hides this worker's mounts from the tests that run beside it. Their daemons would keep a
    mount busy, and their namespaces would keep its filesystem alive after it was unmounted."""
    if ctypes.CDLL(None).unshare(CLONE_NEWNS) == 0:
        subprocess.run(["mount", "--make-rprivate", "/"], check=True)


@pytest.fixture
def lab():
    # /tmp may be in memory, where nothing can be evicted.
    base = os.environ.get("PRELOAD_TEST_DIR", "/var/tmp")
    root = Path(tempfile.mkdtemp(prefix="preload-test-", dir=base)).resolve()
    root.chmod(0o755)
    umask = os.umask(0o022)
    scratch = Lab(root)
    try:
        yield scratch
        for daemon in scratch.daemons:
            if daemon.logfile.exists():
                print(daemon.log())
    finally:
        try:
            scratch.close()
        finally:
            os.umask(umask)
            shutil.rmtree(root)


@pytest.fixture
def python_plugin():
    if not (BUILD / "plugins/python.so").exists():
        pytest.skip("the python plugin is not built")
