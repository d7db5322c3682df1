"""The form of the log's lines."""

import os
import re

import pytest


@pytest.mark.parametrize("is_journal", [False, True])
def test_lines_are_stamped_unless_the_journal_does_it(lab, is_journal):
    daemon = lab.daemon(start=False)
    daemon.logfile.touch()
    stream = (daemon.logfile if is_journal else daemon.config).stat()
    daemon.start(env={**os.environ, "JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"})
    stamp = "" if is_journal else r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d "
    assert re.search(f"^{stamp}preload .* started", daemon.log(), re.MULTILINE)
