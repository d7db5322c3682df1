"""Option types that the suites share."""

import argparse
from collections.abc import Iterable

from .daemons import OURS, Setup
from .settings import sweep
from .system import BenchError


def add_selector(parser: argparse.ArgumentParser, flag: str, names: Iterable[str],
                 default: list[str] | None = None) -> None:
    """Adds an option that picks a comma-separated subset of the names; all, unless told."""
    known = list(names)

    def subset(text: str) -> list[str]:
        chosen = text.split(",")
        for name in chosen:
            if name not in known:
                raise argparse.ArgumentTypeError(f"'{name}' is not one of {','.join(known)}")
        return list(dict.fromkeys(chosen))

    summary = f"some of {','.join(known)}"
    if default:
        summary += f" (default: {','.join(default)})"
    parser.add_argument(flag, type=subset, default=known if default is None else default,
                        metavar="A,B", help=summary)


def positive(text: str) -> int:
    if not text.isdigit() or not int(text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a positive whole number")
    return int(text)


def our_setup(options: argparse.Namespace) -> Setup:
    """Our daemon with the --set overrides, for suites that take no sweeps."""
    combinations = sweep(options.set)
    if len(combinations) > 1:
        raise BenchError("only the launch suite takes several values in --set")
    return OURS.having(combinations[0][1])
