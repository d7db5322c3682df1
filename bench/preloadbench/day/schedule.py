"""Turns a trace of launches into the sessions of the training and of the measured day."""

import csv
import itertools
import math
import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..system import BenchError
from .apps import APPS, HOME, TRACED

SESSIONS_A_DAY = 2
SYNTHETIC_LAUNCHES = 600
SYNTHETIC_APPS = 30
SYNTHETIC_MEAN_GAP_S = 400
SYNTHETIC_HABIT = 0.4
"""The chance that a synthetic launch is the usual successor of the one before."""

Start = tuple[float, str]
"""The time of a launch, and the name of its app."""


@dataclass(frozen=True)
class Shape:
    """How much a run does."""

    programs: int
    least_programs: int
    """The measured day has at least this many different programs from the trace."""
    required: tuple[str, ...]
    """These are among them."""
    session_launches: int
    training_days: int
    film_mib: int
    copy_mib: int
    upgrades: bool


FULL = Shape(programs=len(TRACED), least_programs=10, required=("chromium", "jedit"),
             session_launches=12, training_days=2, film_mib=64, copy_mib=320, upgrades=True)
QUICK = Shape(programs=3, least_programs=3, required=(),
              session_launches=3, training_days=1, film_mib=16, copy_mib=64, upgrades=False)


@dataclass(frozen=True)
class Step:
    app: str
    document: str = ""
    gap_s: float = math.inf
    """The time that the trace leaves until the next launch."""


Session = list[Step]
"""What happens between a boot and the next."""


@dataclass(frozen=True)
class Schedule:
    shape: Shape
    first_runs: Session
    """Each app once, for its first-run set-up. No daemon sees this."""
    training: list[Session]
    day: list[Session]

    def documents(self) -> list[str]:
        sessions = [self.first_runs, *self.training, *self.day]
        return [step.document for session in sessions for step in session if step.document]


def read_trace(path: Path) -> list[Start]:
    starts: list[Start] = []
    with open(path, newline="", encoding="utf-8-sig", errors="replace") as file:
        rows = csv.DictReader(file)
        if not {"time", "event", "app"} <= set(rows.fieldnames or ()):
            raise BenchError(f"{path} is not a trace: its header needs time, event and app")
        for row in rows:
            if row["event"] != "start":
                continue
            try:
                time_s = float(row["time"])
            except (TypeError, ValueError):
                time_s = math.nan
            if not math.isfinite(time_s) or not row["app"]:
                raise BenchError(f"{path}:{rows.line_num}: a start needs Unix seconds and an app")
            if starts and time_s < starts[-1][0]:
                raise BenchError(f"{path}:{rows.line_num}: the time is before the last start's")
            starts.append((time_s, row["app"]))
    return starts


def synthetic_trace() -> list[Start]:
    """Popularity follows Zipf's law, and each app has a usual successor. It is always the same."""
    generator = random.Random(0)
    apps = range(SYNTHETIC_APPS)
    weights = [1 / (rank + 1) for rank in apps]
    successors = generator.choices(apps, weights, k=SYNTHETIC_APPS)
    starts, time_s, app = [], 0.0, 0
    for _ in range(SYNTHETIC_LAUNCHES):
        if generator.random() < SYNTHETIC_HABIT:
            app = successors[app]
        else:
            app = generator.choices(apps, weights)[0]
        time_s += round(generator.expovariate(1 / SYNTHETIC_MEAN_GAP_S))
        starts.append((time_s, f"app{app}"))
    return starts


def assign_programs(starts: list[Start], count: int) -> list[Step]:
    """Deals the programs out to the apps in order of use, and begins again when they run out."""
    ranked = (app for app, _ in Counter(app for _, app in starts).most_common())
    programs = dict(zip(ranked, itertools.cycle(list(TRACED)[:count])))
    next_times_s = [*(time_s for time_s, _ in starts[1:]), math.inf]
    return [Step(programs[app], gap_s=next_s - time_s)
            for (time_s, app), next_s in zip(starts, next_times_s)]


def find_day(launches: list[Step], shape: Shape) -> int:
    """Returns where the latest stretch begins that has the programs, and enough before it."""
    length = SESSIONS_A_DAY * shape.session_launches
    training = shape.training_days * length
    if len(launches) < training + length:
        raise BenchError(f"the trace has {len(launches)} launches, and {training + length} "
                         "are needed")
    for first in range(len(launches) - length, training - 1, -1):
        programs = {step.app for step in launches[first:first + length]}
        if len(programs) >= shape.least_programs and programs.issuperset(shape.required):
            return first
    raise BenchError(f"after its first {training} launches, the trace has no {length} in a row "
                     f"that make {shape.least_programs} different programs, as a day must have")


def split_day(launches: list[Step], upgrades: bool) -> list[Session]:
    """Adds the terminal, the film and the jobs to a day's launches, and the restart halfway."""
    half = len(launches) // 2
    morning, afternoon = launches[:half], launches[half:]
    morning.insert(2 * half // 3, Step("copy"))
    morning.insert(half // 3, Step("film"))
    if upgrades:
        morning.append(Step("upgrade"))
    afternoon.insert(half // 2, Step("backup"))
    return [[Step("terminal"), *session] for session in (morning, afternoon)]


def with_documents(session: Session, numbers: Iterator[int]) -> Session:
    """Gives each step a document that no other step has."""
    steps = []
    for step in session:
        suffix, document = APPS[step.app].suffix, ""
        if suffix:
            folder = "large" if step.app in ("film", "copy") else "documents"
            document = f"{HOME}/{folder}/{next(numbers)}.{suffix}"
        steps.append(Step(step.app, document, step.gap_s))
    return steps


def make_schedule(starts: list[Start], shape: Shape) -> Schedule:
    launches = assign_programs(starts, shape.programs)
    first = find_day(launches, shape)
    length = SESSIONS_A_DAY * shape.session_launches
    training_first = first - shape.training_days * length
    training = [session for begin in range(training_first, first, length)
                for session in split_day(launches[begin:begin + length], upgrades=False)]

    # A daemon that had lived through the whole trace would know these programs too.
    trained = {step.app for step in launches[training_first:first]}
    older = dict.fromkeys(step.app for step in launches[:training_first])
    training[0][1:1] = [Step(app) for app in older if app not in trained]

    day = split_day(launches[first:first + length], shape.upgrades)
    first_runs = [Step(app) for app in ("terminal", *list(TRACED)[:shape.programs], "film")]
    numbers = itertools.count(1)
    return Schedule(shape, with_documents(first_runs, numbers),
                    [with_documents(session, numbers) for session in training],
                    [with_documents(session, numbers) for session in day])
