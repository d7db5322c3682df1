"""What kind of build is being tested, and with what tools."""

import json
import shutil
import subprocess

import pytest
from harness import BUILD

OPTIONS = json.loads((BUILD / "meson-info" / "intro-buildoptions.json").read_text())
SANITIZERS = next(option["value"] for option in OPTIONS if option["name"] == "b_sanitize")

needs_sanitizers_off = pytest.mark.skipif(
    SANITIZERS not in ("none", []), reason="for the build without sanitizers"
)


def need(*tools):
    for tool in tools:
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout
