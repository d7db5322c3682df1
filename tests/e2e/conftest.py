import os
import shutil
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness")

from harness import Lab  # noqa: E402

# Whatever started the tests is no business of the programs under test.
for name in ["NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID", "SUDO_UID", "NO_COLOR"]:
    os.environ.pop(name, None)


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
