"""Running `preloadctl replay` and its fellows, which need no daemon."""

import json
import subprocess

from harness import PLUGINS, PRELOADCTL


def ctl(*words, **options):
    command = [PRELOADCTL, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def run_replay(trace, *words, **options):
    return ctl("replay", trace, "--plugin-dir", PLUGINS, *words, **options)


def replay(trace, *words):
    result = run_replay(trace, "--json", *words)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def generate(path, *words):
    result = ctl("generate", "--output", path, *words)
    assert result.returncode == 0, result.stderr
    return path


def write_trace(path, rows, header="time,event,app,path,offset,length"):
    path.write_text("".join(f"{line}\n" for line in [header, *rows]))
    return path


def in_turn(apps, size=None):
    """Rows in which each app runs alone for a second, in a cycle of its own."""
    for index, app in enumerate(apps):
        yield f"{index * 60},start,{app}"
        if size:
            yield f"{index * 60},use,{app},/lib/{app},0,{size}"
        yield f"{index * 60 + 1},stop,{app}"


def scores(report):
    """What must not depend on the machine, or on the file that the events came from."""
    predictors = {label: {**each, "cost": None, "shadow": None}
                  for label, each in report["predictors"].items()}
    return {**report, "trace": None, "waiting": None, "predictors": predictors}
