"""Making and using profiles with the real preloadctl."""

import json
import subprocess
from urllib.parse import quote

from harness import PRELOADCTL, as_user
from launches import environment

PAGE = 4096


def profile_command(lab, *words, uid=None, **popen):
    command = [lab.tool(PRELOADCTL), "profile", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, **as_user(uid),
                          **popen)


def record(lab, program, *steps, name="app.profile", options=(), arguments=(), **how):
    """Records a program that finds its files by itself. Returns the profile's path."""
    output = lab.root / "made" / name
    output.parent.mkdir(exist_ok=True)
    output.parent.chmod(0o777)
    result = profile_command(lab, "record", "--output", output, *options, "--", program,
                             *arguments, env=environment(*steps), **how)
    assert result.returncode == 0, result.stderr
    return output


def shown(lab, profile):
    result = profile_command(lab, "show", profile, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)["apps"]


def entries(lab, profile):
    """path -> bytes, for a profile of one app."""
    [app] = shown(lab, profile)
    return {entry["path"]: entry["bytes"] for entry in app["entries"]}


def write_profile(path, app, files, ahead=False):
    """A profile of whole files, or of (file, size, pages) where that is given."""
    lines = ["preload-profile 1", "apps 1", f"app {quote(str(app))}{' ahead' * ahead}"]
    for file in files:
        if not isinstance(file, tuple):
            file = file, file.stat().st_size, f"0-{(file.stat().st_size - 1) // PAGE}"
        lines.append(f"read {quote(str(file[0]))} 0 {file[1]} {file[2]}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([*lines, "end", ""]))
    return path


def warm(lab, *words, **how):
    result = profile_command(lab, "warm", *words, "--json", **how)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)
