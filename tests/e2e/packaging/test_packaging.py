"""The unit's confinement, the manual pages and the completions, against the real programs."""

import os
import re
import shlex
import signal
import subprocess

import pytest
from builds import need, needs_sanitizers_off, run
from harness import (BUILD, MIB, NOBODY, PRELOAD, PRELOADCTL, SOURCE, evict, needs_root, resident,
                     wait_for)

pytestmark = needs_sanitizers_off
PACKAGING = SOURCE / "packaging"
COMPLETIONS = BUILD / "packaging" / "completions"
PROGRAMS = sorted(path for path in PRELOAD.parent.glob("preload*") if path.is_file())


def options_of(*command):
    return set(re.findall(r"^ +(?:-., )?(--[a-z-]+)", run(*command, "--help"), flags=re.M))


def commands(*command):
    listing = run(*command, "--help").partition("Commands:\n")[2].partition("\n\n")[0]
    return set(re.findall(r"^  ([a-z]+)", listing, flags=re.M))


def walk(*command):
    """The command, and all that are under it."""
    yield command
    for word in commands(*command):
        yield from walk(*command, word)


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: path.name)
def test_the_manual_page_has_every_command_with_every_option(program):
    need("scdoc")
    page = next((BUILD / "packaging" / "man").glob(f"{program.name}.?.scd")).read_text()
    shared = set(re.findall(r"\*(--[a-z-]+)\*", page.partition("# OPTIONS")[2]))
    assert "--help" in shared and "@" not in page
    page = page.partition("# COMMANDS")[2]
    for command in walk(program):
        entry = re.search(rf"^\*{' '.join(command[1:])}\*.*\n(\t.*\n|\n)*", page, flags=re.M)
        own = set(re.findall(r"\*(--[a-z-]+)\*", entry[0])) if command[1:] else set()
        assert options_of(*command) <= own | shared


def test_every_command_has_an_action():
    source = (SOURCE / "programs" / "preloadctl" / "main.c").read_text()
    assert set(re.findall(r'^    {"([a-z ]+)",', source, flags=re.M)) == {
        " ".join(command[1:]) for command in walk(PRELOADCTL) if not commands(*command)}


BASH = r"""
source "$1/${2%% *}"
read -ra COMP_WORDS <<<"$2."
COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
COMP_WORDS[COMP_CWORD]=${COMP_WORDS[COMP_CWORD]%.}
"_${COMP_WORDS[0]/-/_}" "${COMP_WORDS[0]}" "${COMP_WORDS[COMP_CWORD]}"
printf '%s\n' "${COMPREPLY[@]}"
"""

# zsh completes only on a terminal. The inner shell lists the matches, and lives until they have
# been read.
ZSH = r"""
zmodload zsh/zpty
export FOLDER=$1
zpty inner zsh -f -i
zpty -w inner 'fpath=($FOLDER $fpath); autoload compinit; compinit -u -D; LISTMAX=999; LINES=999'
zpty -w inner 'show() { zle list-choices; zle -R; echo DO""NE }; zle -N show; bindkey "^T" show'
zpty -w inner 'echo READ""Y'
zpty -r inner seen '*READY*'
zpty -w -n inner "$2"$'\x14'
zpty -r inner seen '*DONE*'
print -r -- $seen
zpty -d inner
"""

FISH = "set -p fish_complete_path $argv[1]; complete -C $argv[2]"


@pytest.fixture(params=["bash", "zsh", "fish"])
def complete(request, tmp_path):
    shell = request.param
    need(shell)
    script = {"bash": [BASH, "bash"], "zsh": [ZSH, "zsh"], "fish": [FISH]}[shell]
    env = {"PATH": f"{PRELOAD.parent}:{os.environ['PATH']}", "HOME": tmp_path, "TERM": "vt100"}

    def complete(line):
        output = run(shell, "-c", *script, COMPLETIONS, line, env=env, cwd=tmp_path)
        return set(re.findall(r"[\w/.-]+", re.sub(r"\x1b\[[\d;?]*\w", " ", output)))

    return complete


def test_commands_and_options_are_completed(complete):
    assert commands(PRELOADCTL) <= complete("preloadctl ")
    assert commands(PRELOADCTL, "profile") <= complete("preloadctl --json profile ")
    for program in PROGRAMS:
        assert options_of(program) <= complete(f"{program.name} --")
    for command in ["replay", "profile record"]:
        assert options_of(PRELOADCTL, *command.split()) <= complete(f"preloadctl {command} --")
    assert "--undo" not in complete("preloadctl status --")
    assert {"days", "seconds"} <= complete("preloadctl replay a.csv --time-unit ")


def test_files_and_programs_are_completed(complete, tmp_path):
    (tmp_path / "week.csv").touch()
    assert "week.csv" in complete("preloadctl replay we")
    assert "week.csv" in complete("preload -c we")
    assert "preload-boot" in complete("preloadctl profile record -o x -- preload-")
    assert "--runs" not in complete("preloadctl measure true --")


def test_the_names_of_learned_apps_are_completed(complete, lab):
    daemon = lab.daemon()
    for name in ["painter", "pager"]:
        lab.hold(lab.program(name))
        daemon.wait_app(lab.apps / name)
    assert {"painter", "pager"} <= complete(f"preloadctl --socket {daemon.socket} explain pa")


def unit_values(key):
    unit = (PACKAGING / "systemd" / "preload.service.in").read_text()
    return re.findall(rf"^{key}=(.*)", unit, flags=re.M)


def system_calls(words):
    calls = set()
    for word in words:
        if word.startswith("@"):
            listing = run("systemd-analyze", "syscall-filter", word)
            calls |= system_calls(re.findall(r"^ +([@\w-]+)$", listing, flags=re.M))
        else:
            calls.add(word)
    return calls


def allowed_system_calls():
    allowed = set()
    for line in unit_values("SystemCallFilter"):
        calls = system_calls(line.lstrip("~").split())
        allowed = allowed - calls if line.startswith("~") else allowed | calls
    return allowed


READ_ONLY = 'mount --bind "$0" "$0" && mount -o remount,bind,ro / && exec "$@"'


@needs_root
@pytest.mark.parametrize("scanner", ["procscan", "fanotify", "bpf"])
def test_each_scanner_serves_another_user_within_the_units_restrictions(lab, scanner):
    need("unshare", "setpriv", "strace", "systemd-analyze")
    namespaces = ["unshare", "--mount", "--net", "--ipc", "--uts"]
    if subprocess.run([*namespaces, "true"]).returncode:
        pytest.skip("cannot make namespaces")
    daemon = lab.daemon(scanners=[scanner], system=lab.unpaced(), model={"window": 1})
    daemon.require(scanner)
    daemon.stop()

    kept = " ".join(unit_values("CapabilityBoundingSet")).lower().replace("cap_", "+").split()
    trace, plain = daemon.home / "calls", daemon.command()
    # A daemon that stops at every call falls ever further behind the other tests' processes. So
    # the kernel lets those calls pass that are allowed, except two that show the tracing at work.
    passed = ",".join(f"?{call}" for call in sorted(allowed_system_calls() - {"execve", "fsync"}))
    confined = [
        *namespaces, "sh", "-c", READ_ONLY, daemon.home,
        "strace", "--daemonize", "-f", "--seccomp-bpf", "-e", f"trace=!{passed}", "-o", trace,
        "setpriv", "--no-new-privs", "--bounding-set", ",".join(["-all", *kept]), plain[0],
    ]
    wrapper = lab.root / "confined"
    wrapper.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, confined))} "$@"\n')
    wrapper.chmod(0o755)
    daemon.command = lambda: [wrapper, *plain[1:]]
    daemon.start()
    assert all(plugin["state"] == "active" for plugin in daemon.ctl("plugins"))
    program, library = lab.program("app"), lab.file("lib.so", MIB)
    daemon.watch(program, "map", library, uid=NOBODY)
    evict(library)
    wait_for(lambda: resident(library) > 0.9, "the library to come back")
    daemon.process.send_signal(signal.SIGHUP)
    daemon.ctl("save")
    daemon.stop()

    own = trace.read_text().split(f'execve("{plain[0]}"')[1]
    # Older versions of strace have no name for cachestat.
    made = set(re.findall(r"^\d+ +(\w+)\(", own.replace("syscall_0x1c3", "cachestat"), flags=re.M))
    assert "fsync" in made and made <= allowed_system_calls()
