"""Running commands through the real preload-run."""

import os
import subprocess
from pathlib import Path

from harness import BUILD, as_user, wait_for
from launches import environment

PRELOAD_RUN = BUILD / "programs" / "preload-run"
# A shell's words that print "traced" if it is.
SAY_TRACED = ("while read -r key value; do [ $key = TracerPid: ] && [ $value != 0 ] && echo traced;"
              " done </proc/$$/status; :")


class Runner:
    def __init__(self, lab):
        self.lab, self.cache, self.program = lab, lab.root / "cache", lab.tool(PRELOAD_RUN)
        self.cache.mkdir()
        self.cache.chmod(0o777)

    def start(self, *words, steps=(), env=(), uid=None, before=(), **popen):
        variables = {**environment(*steps), "XDG_CACHE_HOME": str(self.cache), **dict(env)}
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        process = subprocess.Popen(
            [*before, self.program, *map(str, words)], **as_user(uid),
            env={name: str(value) for name, value in variables.items() if value is not None},
            **{"cwd": self.lab.root, **pipes, **popen})
        self.lab.processes.append(process)
        return process

    def run(self, *words, given=b"", **how):
        """Returns the exit status, the output and the errors."""
        process = self.start(*words, **how)
        output, errors = process.communicate(given, timeout=60)
        return process.returncode, output.decode(), errors.decode()

    def learn(self, *words, **how):
        assert self.run(*words, **how) == (0, "", "")
        self.wait_gone()

    def hold(self, *words, steps=(), **how):
        """Starts an actor, which reads nothing unless it is told to."""
        process = self.start(*words, steps=[*steps, "wait"], **how)
        assert process.stdout.readline() == b"ready\n"
        return process

    def release(self, process):
        process.stdin.close()
        assert process.wait(20) == 0
        self.wait_gone()

    def profiles(self):
        return sorted(self.cache.glob("preload/run/*/*.profile"))

    def helpers(self):
        def is_ours(pid):
            try:
                return Path(f"/proc/{pid}/exe").samefile(self.program) and \
                    bytes(self.lab.root) in Path(f"/proc/{pid}/environ").read_bytes()
            except OSError:
                return False

        return [int(pid) for pid in os.listdir("/proc") if pid.isdigit() and is_ours(pid)]

    def wait_gone(self):
        wait_for(lambda: not self.helpers(), "the helpers to end")


def tracer_of(process):
    text = Path(f"/proc/{process.pid}/status").read_text()
    return int(text.partition("TracerPid:")[2].split()[0])
