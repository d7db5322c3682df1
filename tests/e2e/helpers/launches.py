"""Launches whose files and helpers are not named on their command line, unless a test says so."""

import os
import subprocess

from harness import as_user, evict, resident, wait_for

ALL = ["procscan", "fanotify", "bpf"]


def tracing_daemon(lab, scanners=ALL, **settings):
    settings = {"system": lab.unpaced(), **settings}
    daemon = lab.daemon(scanners=scanners, **settings)
    for scanner in scanners:
        daemon.require(scanner)
    return daemon


def environment(*steps):
    return {**os.environ, "ACTOR_STEPS": "\n".join(map(str, steps))}


def start(lab, program, *steps, arguments=(), uid=None, **popen):
    """Returns once the program, or one that its steps start, is waiting for lab.release()."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [program, *map(str, arguments)]
    process = subprocess.Popen(
        command, env=environment(*steps, "wait"), **pipes, **as_user(uid), **popen
    )
    lab.processes.append(process)
    lab.wait_ready(process)
    return process


def launch(daemon, program, *steps, last=None, **how):
    """One whole launch, which the daemon has learned from when this returns.

    `last` is the program that runs to the end, if the first one may not.
    """
    process = start(daemon.lab, program, *steps, **how)
    daemon.wait_app(last or program, running=True)
    daemon.wait_cycles(1)
    daemon.lab.release(process)
    daemon.wait_app(last or program, running=False)
    daemon.wait_learned()


def bytes_of(daemon, app, *files):
    footprint = daemon.footprint(app)
    return [footprint.get(str(file), 0) for file in files]


def expect_fetched_ahead(daemon, wanted, unwanted=()):
    daemon.wait_cycles(1)
    evict(*unwanted, *wanted)
    for file in wanted:
        wait_for(lambda: resident(file) == 1, f"{file} to be fetched")
    daemon.wait_cycles(2)
    assert [resident(file) for file in unwanted] == [0] * len(unwanted)


def saved_state(daemon):
    daemon.ctl("save")
    return daemon.state.read_bytes()
