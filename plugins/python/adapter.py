"""Runs a predictor's class for the plugin in python.c, which carries this file inside it.

docs/python.md is the manual. Standard input is a socket to the plugin. Each line on it has fields
with tabs between, and text is escaped as in C. The plugin sends the name of a method of Adapter and
its arguments. The lines that go back begin with a letter:

    W heard answered            the types of event to send, and to wait for, as bits
    A probability app           a forecast
    R probability file offset length
    S value...                  a saved record; a value begins with the digit of its type
    E other_app sentence        an explanation
    D method                    the end of the answer to that method
    L text                      a line for the log
    F text                      the script has failed
"""

from __future__ import annotations

import ast
import contextlib
import importlib.util
import operator
import os
import re
import select
import signal
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

# These follow preload-plugin.h.
METHODS = {1: "known", 2: "start", 3: "exec", 4: "stop", 5: "use", 6: "cycle", 7: "forget",
           8: "forget_file"}
HELPER, BACKGROUND, SERVICE = 2, 4, 8
ALREADY_RUNNING = 1
NUMBER, TEXT, APP, FILE = "1", "2", "3", "4"
SEVERAL_APPS = 0xFFFFFFFF


class App(int):
    """An app's id, which stays the same through updates. `name` is that of its last event."""

    name = ""


class File(int):
    """A file's id, with its path and the range of its last use."""

    path = ""
    offset = length = 0


@dataclass(unsafe_hash=True)
class Event:
    app: App
    time_s: float
    wall_s: float
    starts: int
    is_launch: bool
    is_helper: bool
    is_background: bool
    file: File | None
    offset: int
    length: int
    job: int


def to_bytes(field: str) -> bytes:
    return field.encode().decode("unicode_escape").encode("latin-1")


def to_text(field: str) -> str:
    return to_bytes(field).decode(errors="surrogateescape") if "\\" in field else field


def to_field(text: str) -> str:
    raw = re.sub("[\ud800-\udc7f\udd00-\udfff]", "?", text).encode(errors="surrogateescape")
    return re.sub(rb"[^ -\[\]-~]", lambda byte: b"\\%03o" % byte[0][0], raw).decode()


def make_module(path: str) -> types.ModuleType:
    """The script's folder is searched last, so that a random.py can import Python's random. The
    module has the file's name where that is free, so that worker processes can import it too."""
    folder, file_name = os.path.split(os.path.realpath(path))
    name = file_name.removesuffix(".py")
    if not name.isidentifier() or name in sys.modules or importlib.util.find_spec(name):
        name = "preload_predictor"
    sys.path.append(folder)
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = path
    return module


def load_class(path: str, source: bytes) -> type:
    module = make_module(path)
    exec(compile(source, path, "exec"), module.__dict__)
    classes = [value for value in vars(module).values()
               if isinstance(value, type) and value.__module__ == module.__name__]
    found = {value for value in classes if hasattr(value, "predict") or hasattr(value, "exec")}
    # A class with only use() counts where there is no other.
    found = found or {value for value in classes if hasattr(value, "use")}
    # One that is only the base of another does not count.
    found -= {base for value in found for base in value.__mro__[1:]}
    if len(found) != 1:
        raise TypeError(f"{path} must define one class with a predict(), an exec() or a use(), "
                        f"and has {len(found)}")
    return found.pop()


def parse_arguments(text: str) -> dict[str, Any]:
    arguments = {}
    for word in text.split():
        name, equals, value = word.partition("=")
        if not equals:
            raise ValueError(f"the option 'arguments' takes NAME=VALUE, not '{word}'")
        try:
            arguments[name] = ast.literal_eval(value)
        except (ValueError, SyntaxError):
            arguments[name] = value
    return arguments


def forecast_line(what: Any, chance: str) -> str:
    """`what` is an app, a file, or a file with an offset and a length."""
    if isinstance(what, File):
        what = what, what.offset, what.length
    if isinstance(what, tuple):
        file, offset, length = map(operator.index, what)
        return f"R\t{chance}\t{file}\t{offset}\t{length}\n"
    if not hasattr(what, "__index__"):
        raise TypeError(f"a forecast's keys must be the apps or files of events, and not {what!r}")
    app = operator.index(what)
    return f"A\t{chance}\t{app}\n" if 0 < app < 1 << 32 else ""


def forecast_lines(result: object) -> str:
    if result is None:
        return ""
    if not isinstance(result, Mapping):
        raise TypeError("a forecast must be a dict from apps to probabilities, "
                        f"not a {type(result).__name__}")
    # A replay spends much of its time here. Hexadecimal is exact, and quick to write and read.
    chances = list(map(float.hex, map(float, result.values())))
    if "nan" in chances:
        raise ValueError("a forecast has a probability that is not a number")
    return "".join([f"A\t{chance}\t{int(what)}\n" if type(what) is App
                    else forecast_line(what, chance) for what, chance in zip(result, chances)])


def value_field(value: Any) -> str:
    if isinstance(value, (App, File)):
        return f"\t{APP if isinstance(value, App) else FILE}{int(value)}"
    return f"\t{TEXT}{to_field(value)}" if isinstance(value, str) else f"\t{NUMBER}{float(value)}"


def is_named_in(sentence: str, app: App) -> bool:
    """Whether the sentence has the last part of the app's name as a word, as its path does."""
    word = app.name.rstrip("/").rpartition("/")[2]
    return bool(word and re.search(rf"(?<!\w){re.escape(word)}(?!\w)", sentence))


def describe_error(error: BaseException, is_fatal: bool) -> str:
    """A traceback without this file's own frames."""
    import traceback  # It takes long to import, and is seldom needed.

    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [frame for frame in report.stack if frame.filename != "<adapter>"]
    lines = [to_field(line) for line in "".join(report.format()).strip().splitlines()]
    return "".join(f"L\t{line}\n" for line in lines) + (f"F\t{lines[-1]}\n" if is_fatal else "")


class Adapter:
    """Each method that the plugin names returns the lines of its answer."""

    def __init__(self) -> None:
        self.predictor: Any = None
        self.has_failed = False
        self.apps: dict[int, App] = {}
        self.files: dict[int, File] = {}

    def app(self, number: int) -> App:
        return self.apps.setdefault(number, App(number))

    def file(self, number: int) -> File:
        return self.files.setdefault(number, File(number))

    def ask(self, method: str, *arguments: object) -> Any:
        function = getattr(self.predictor, method, None)
        return function(*arguments) if function else None

    def create(self, path: str, source: str, arguments: str) -> str:
        made = load_class(to_text(path), to_bytes(source))
        self.predictor = made(**parse_arguments(to_text(arguments)))
        bits = {method: 1 << kind for kind, method in METHODS.items()}
        has = {method for method in bits if callable(getattr(self.predictor, method, None))}
        # The others keep the names of apps and files up to date.
        heard = has | {"known", "start", "forget", "forget_file"}
        answered = has & {"exec", "use"}
        return f"W\t{sum(map(bits.__getitem__, heard))}\t{sum(map(bits.__getitem__, answered))}\n"

    def observe(self, *fields: str) -> str:
        kind, flags, number, file_number, offset, length, job, starts = map(int, fields[:8])
        method, app, file = METHODS[kind], self.app(number), None
        app.name = to_text(fields[11])
        if file_number:
            file = self.file(file_number)
            file.path, file.offset, file.length = to_text(fields[12]), offset, length
        if method == "forget":
            del self.apps[number]
        elif method == "forget_file":
            del self.files[file_number]
        result = self.ask(method, Event(
            app, float(fields[9]), float(fields[10]), starts,
            method in ("start", "exec") and not flags & ALREADY_RUNNING, bool(flags & HELPER),
            bool(flags & (BACKGROUND | SERVICE)), file, offset, length, job))
        return forecast_lines(result)

    def predict(self, now_s: str, horizon_s: str) -> str:
        return forecast_lines(self.ask("predict", float(now_s), float(horizon_s)))

    def save(self) -> str:
        records: Iterable[Iterable[object]] = self.ask("save") or []
        return "".join(f"S{''.join(map(value_field, record))}\n" for record in records)

    def value(self, field: str) -> object:
        kind, rest = field[0], field[1:]
        if kind in (APP, FILE):
            return self.app(int(rest)) if kind == APP else self.file(int(rest))
        return to_text(rest) if kind == TEXT else float(rest)

    def load(self, *fields: str) -> str:
        self.ask("load", *map(self.value, fields))
        return ""

    def explain(self, number: str) -> str:
        """A sentence that names another app is only for those who may see that one. What a
        predictor of files says is for root alone."""
        sentence = str(self.ask("explain", self.app(int(number))) or "")
        others = [int(app) for app in self.apps.values()
                  if app != int(number) and is_named_in(sentence, app)]
        other = SEVERAL_APPS if len(others) > 1 or self.files else sum(others)
        return f"E\t{other}\t{to_field(sentence)}\n" if sentence else ""

    def ping(self, *_: str) -> str:
        return ""

    def end(self) -> str:
        self.predictor = None
        return ""

    def answer(self, method: str, fields: list[str]) -> str:
        """A script that has failed is only asked to save. One that has been edited may no longer
        understand its records, and loses only those."""
        is_awaited = method != "load" and (method != "observe" or fields[8] == "1")
        lines = errors = ""
        try:
            if not self.has_failed or method in ("save", "end"):
                lines = getattr(self, method)(*fields)
        except BaseException as error:  # That includes a script's sys.exit().
            errors = describe_error(error, method != "load")
            self.has_failed |= method != "load"
        # Where nothing could be saved, the plugin keeps the records that it has.
        if method == "save" and (errors or self.predictor is None):
            method = "ping"
        return f"{errors}{lines}D\t{method}\n" if is_awaited else errors


def read_lines(channel: int) -> Iterator[str]:
    """This waits in poll(). A read() of a Unix socket would also wake when the plugin reads."""
    watch, rest = select.poll(), ""
    watch.register(channel, select.POLLIN)
    while watch.poll() and (chunk := os.read(channel, 1 << 16)):
        *lines, rest = (rest + chunk.decode()).split("\n")
        yield from lines


def serve(channel: int) -> None:
    adapter = Adapter()
    with open(channel, "wb", closefd=False) as answers:
        for line in read_lines(channel):
            method, *fields = line.split("\t")
            if answer := adapter.answer(method, fields):
                sys.stdout.flush()
                answers.write(answer.encode())
                answers.flush()


def supervise(channel: int, worker: int) -> None:
    """Ends the script, and all that it has started, once the plugin hangs up. The plugin may not
    signal another user's process, and a script may be stuck where no thread of its own can run."""
    def end(*_: object) -> None:
        # SIGCHLD can interrupt this with a second call, which finds the worker already reaped.
        with contextlib.suppress(OSError):
            pid, status = os.waitpid(worker, os.WNOHANG)
            if pid:
                code = os.waitstatus_to_exitcode(status)
                how = f"with status {code}" if code >= 0 else f"by signal {-code}"
                os.write(channel, f"\nF\tits process has ended {how}\n".encode())
        os.killpg(0, signal.SIGKILL)

    signal.signal(signal.SIGCHLD, end)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    watch = select.poll()
    watch.register(channel, select.POLLRDHUP)
    watch.poll()
    end()


def main() -> None:
    channel = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    signal.pthread_sigmask(signal.SIG_SETMASK, [signal.SIGCHLD])
    if worker := os.fork():
        supervise(channel, worker)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    with contextlib.suppress(OSError):
        serve(channel)
    os._exit(0)


if __name__ == "__main__":
    main()
