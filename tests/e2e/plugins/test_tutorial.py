"""The commands in the docs, with the example plugin built against an installation."""

import os
import re
import shlex
import shutil
import subprocess

import pytest
from harness import BUILD, SOURCE, evict, resident, wait_for

NUMBER = r"[-+]?\d+(?:\.\d+)?"


def code_blocks(page, heading, language):
    text = (SOURCE / "docs" / page).read_text()
    section = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(rf"^```{language}\n(.*?)^```", section, re.MULTILINE | re.DOTALL)


@pytest.fixture
def shell(lab):
    """Runs a script in a folder that holds only the example, with a staged installation."""
    for tool in ("meson", "pkg-config", "cc"):
        if not shutil.which(tool):
            pytest.skip(f"needs {tool}")
    stage, folder = lab.root / "stage", lab.root / "tutorial"
    subprocess.run(["meson", "install", "-C", BUILD, "--no-rebuild", "--quiet",
                    "--destdir", stage], check=True)
    folder.mkdir()
    shutil.copy(SOURCE / "examples" / "recent.c", folder)
    environment = {
        **os.environ,
        "PKG_CONFIG_LIBDIR": str(next(stage.rglob("preload-plugin.pc")).parent),
        "PKG_CONFIG_SYSROOT_DIR": str(stage),
        "PKG_CONFIG_ALLOW_SYSTEM_CFLAGS": "1",
    }
    # A staged program looks for its plugins under the real prefix.
    program = shlex.quote(str(next(stage.rglob("bin/preloadctl"))))
    plugins = shlex.quote(str(next(stage.rglob("markov.so")).parent))
    prelude = (f'preloadctl() {{ if [ "$1" = replay ]; then set -- "$@" --plugin-dir {plugins}; fi;'
               f' {program} "$@"; }}\n')

    def run(blocks):
        assert blocks
        return subprocess.check_output(["bash", "-euc", prelude + "".join(blocks)], cwd=folder,
                                       env=environment, text=True, timeout=120)

    return run


def table_rows(text):
    """Each line as its words and its figures, without the costs, which depend on the machine."""
    for line in text.splitlines():
        line = re.sub(rf"\s+{NUMBER} m?s\s+(-|{NUMBER} \w*B)$|(\s+-)+$", "", line)
        yield re.sub(NUMBER, "#", line).split(), [float(n) for n in re.findall(NUMBER, line)]


def test_the_tutorial_prints_what_it_shows_and_writes_the_report(lab, shell):
    printed = list(table_rows(shell(code_blocks("lab.md", "Tutorial", "sh"))))
    shown, = code_blocks("lab.md", "Tutorial", "text")
    for words, figures in table_rows(shown):
        assert (words, pytest.approx(figures, abs=0.5)) in printed
    page = (lab.root / "tutorial" / "report.html").read_text()
    assert page.count("<svg") == 3 and "markov - recent" in page


def test_the_python_tutorial_ends_in_a_pooled_comparison_with_plots(lab, python_plugin, shell):
    printed = shell(code_blocks("python.md", "Tutorial", "sh"))
    assert "Pooled from 6 replays" in printed and "mine.py - markov" in printed
    assert (lab.root / "tutorial" / "report.html").read_text().count("<svg") == 3


def test_the_daemon_fetches_what_the_example_plugin_predicts(lab, shell):
    shell(code_blocks("plugins.md", "Build and try it", "sh"))
    daemon = lab.daemon("--plugin-dir", lab.root / "tutorial", predictors=["recent"],
                        system=lab.unpaced(), plugins={"recent": {"patience": 1}})
    program, data = lab.program("editor"), lab.file("editor.data")
    daemon.watch(program, "map", data)
    # With the default patience, it would be under 0.001.
    wait_for(lambda: daemon.app(program)["probability"] > 0.003, "the example's forecast")
    evict(data)
    wait_for(lambda: resident(data) == 1, "the file to come back")


def test_the_plugin_guide_quotes_the_example_as_it_is():
    example = (SOURCE / "examples" / "recent.c").read_text()
    quoted = code_blocks("plugins.md", "A predictor, step by step", "c")
    assert quoted and [block for block in quoted if block not in example] == []
