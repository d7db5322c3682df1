"""Joins a predictor's class to the plugin in python.c, which carries this file inside it.

Only numbers, text and lists pass between the two. docs/python.md is the manual.
"""

from __future__ import annotations

import ast
import inspect
import math
import operator
import re
import sys
import traceback
import types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

# These follow preload-plugin.h.
METHODS = {1: "known", 2: "start", 3: "exec", 4: "stop", 6: "cycle", 7: "forget"}
HELPER, BACKGROUND, SERVICE = 2, 4, 8
ALREADY_RUNNING = 1
NUMBER, TEXT, APP = 1, 2, 3
SEVERAL_APPS = 0xFFFFFFFF

Forecasts = list[tuple[int, float]]
Value = tuple[int, Any]


class App(int):
    """An app's id, which stays the same through updates. `name` is that of its last event."""

    name = ""


@dataclass(frozen=True)
class Event:
    app: App
    time_s: float
    wall_s: float
    starts: int
    is_launch: bool
    is_helper: bool
    is_background: bool


def load_class(path: str, source: bytes) -> type:
    module = types.ModuleType(f"predictor{len(sys.modules)}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    exec(compile(source, path, "exec"), module.__dict__)
    found = {value for value in vars(module).values()
             if inspect.isclass(value) and value.__module__ == module.__name__
             and any(hasattr(value, method) for method in ("predict", "exec"))}
    # One that is only the base of another does not count.
    found -= {base for value in found for base in value.__mro__[1:]}
    if len(found) != 1:
        raise TypeError(f"{path} must define one class with a predict() or an exec(), "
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


def to_forecasts(result: object) -> Forecasts:
    if result is None:
        return []
    if not isinstance(result, Mapping):
        raise TypeError("a forecast must be a dict from apps to probabilities, "
                        f"not a {type(result).__name__}")
    forecasts = [(operator.index(app), float(chance)) for app, chance in result.items()]
    if any(math.isnan(chance) for _, chance in forecasts):
        raise ValueError("a forecast has a probability that is not a number")
    return [(app, chance) for app, chance in forecasts if 0 < app < 1 << 32]


def to_value(value: Any) -> Value:
    if isinstance(value, App):
        return APP, int(value)
    return (TEXT, value) if isinstance(value, str) else (NUMBER, float(value))


def is_named_in(sentence: str, app: App) -> bool:
    """Whether the sentence has the last part of the app's name as a word, as its path does."""
    word = app.name.rstrip("/").rpartition("/")[2]
    return bool(word and re.search(rf"(?<!\w){re.escape(word)}(?!\w)", sentence))


class Adapter:
    def __init__(self) -> None:
        self.predictor: Any = None
        self.apps: dict[int, App] = {}

    def app(self, number: int) -> App:
        return self.apps.setdefault(number, App(number))

    def ask(self, method: str, *arguments: object) -> Any:
        function = getattr(self.predictor, method, None)
        return function(*arguments) if function else None

    def create(self, path: str, source: bytes, arguments: str) -> None:
        self.predictor = load_class(path, source)(**parse_arguments(arguments))

    def observe(self, kind: int, flags: int, time_s: float, wall_s: float, number: int,
                name: bytes, starts: int) -> Forecasts:
        if kind not in METHODS:
            return []
        app = self.app(number)
        app.name = name.decode(errors="surrogateescape")
        if METHODS[kind] == "forget":
            del self.apps[number]
        event = Event(app, time_s, wall_s, starts,
                      METHODS[kind] in ("start", "exec") and not flags & ALREADY_RUNNING,
                      bool(flags & HELPER), bool(flags & (BACKGROUND | SERVICE)))
        return to_forecasts(self.ask(METHODS[kind], event))

    def predict(self, now_s: float, horizon_s: float) -> Forecasts:
        return to_forecasts(self.ask("predict", now_s, horizon_s))

    def save(self) -> list[list[Value]]:
        records: Iterable[Iterable[object]] = self.ask("save") or []
        return [[to_value(value) for value in record] for record in records]

    def load(self, values: list[Value]) -> None:
        self.ask("load", *(self.app(value) if kind == APP else value for kind, value in values))

    def explain(self, number: int) -> tuple[str, int]:
        """Returns the sentence, and the other app that it names, as give_reason() takes them."""
        sentence = str(self.ask("explain", self.app(number)) or "")
        others = [int(app) for app in self.apps.values()
                  if app != number and is_named_in(sentence, app)]
        if len(others) > 1:
            return sentence, SEVERAL_APPS
        return sentence, others[0] if others else 0

    def call(self, method: str, arguments: tuple[object, ...]) -> tuple[bytes | None, object]:
        """Returns None and the result, or else a traceback without this file's own frames."""
        function: Callable[..., object] = getattr(self, method)
        try:
            return None, function(*arguments)
        except BaseException as error:  # A script's sys.exit() must not end the daemon.
            report = traceback.TracebackException.from_exception(error)
            report.stack[:] = [frame for frame in report.stack if frame.filename != "<adapter>"]
            return "".join(report.format()).strip().encode(errors="backslashreplace"), None
        finally:
            if sys.stdout:
                sys.stdout.flush()


# A script's print() must not get into a replay's JSON.
sys.stdout = sys.stderr
