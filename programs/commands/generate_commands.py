"""Prints what the build makes of command_table.py: a program's C tables, its manual page, or its
completions for one shell."""

from __future__ import annotations

import argparse
import re
from pathlib import Path

from command_completions import completion
from command_help import manual_page
from command_source import tables
from command_table import PROGRAMS


def main() -> None:
    programs = {program.name: program for program in PROGRAMS}
    parser = argparse.ArgumentParser()
    parser.add_argument("what", choices=["tables", "page", "bash", "zsh", "fish"])
    parser.add_argument("program", choices=programs)
    parser.add_argument("--fill", type=Path, help="the page or script to fill in")
    parser.add_argument("--define", action="append", default=[], metavar="NAME=VALUE")
    given = parser.parse_args()
    program = programs[given.program]
    values = dict(each.split("=", 1) for each in given.define)

    def expand(text: str) -> str:
        """scdoc's text has a backslash before each underscore."""
        return re.sub(r"@([A-Z]+)\\?(_DIR)@", lambda name: str(values[name[1] + name[2]]), text)

    if given.what == "tables":
        print(tables(program, expand), end="")
    elif given.what == "page":
        print(expand(manual_page(program, given.fill.read_text())), end="")
    else:
        print(expand(completion(given.what, program, given.fill.read_text())), end="")


if __name__ == "__main__":
    main()
