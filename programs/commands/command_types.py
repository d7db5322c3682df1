"""What the rows of command_table.py are made of."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum


class Kind(Enum):
    """What an option or an argument is. That decides its check and its completion."""

    FLAG = "flag"
    TEXT = "text"
    CHOICE = "choice"
    FILE = "file"
    FOLDER = "folder"
    REAL_PATH = "real path"  # must exist, and is made absolute
    REAL_FOLDER = "real folder"
    INT = "int"
    COUNT = "count"  # a whole number of 64 bits
    SIZE = "size"
    REAL = "real"
    SECONDS = "seconds"  # a number, or a time with a unit
    TIME = "time"  # with a unit, kept as seconds
    APP = "app"
    PROGRAM = "program"  # a command to run, at whose first word our options end
    PROGRAM_AFTER_DASHES = "program after dashes"  # the same, but our options go on up to --


@dataclass(frozen=True)
class Option:
    """`form` is as help shows it: "-o, --output FILE". A form that ends in ... may be repeated."""

    form: str
    kind: Kind
    help: str
    member: str = ""  # in the program's struct; by default the option's name
    default: str = ""  # a C expression; by default zero
    limits: tuple[float, float] = (0, 0)
    choices: tuple[str, ...] = ()
    more: str = ""  # for the manual page alone
    stands_for: tuple[str, ...] = ()  # other options, as NAME or NAME=VALUE
    is_hidden: bool = False

    @property
    def letter(self) -> str:
        return "" if self.form.startswith("--") else self.form[1]

    @property
    def name(self) -> str:
        return self.form.partition("--")[2].partition(" ")[0]

    @property
    def value(self) -> str:
        return self.form.partition("--")[2].partition(" ")[2].removesuffix("...")

    @property
    def is_list(self) -> bool:
        return self.form.endswith("...")


@dataclass(frozen=True)
class Command:
    """A command, or a group of those whose names begin with its own. The program itself is ""."""

    name: str
    usage: str
    summary: str
    options: list[Option] = field(default_factory=list)
    arguments: Kind = Kind.TEXT
    counts: tuple[int, int] = (0, 0)  # the least and the most arguments
    about: str = ""
    examples: tuple[str, ...] = ()
    epilogue: str = ""  # for --help alone


@dataclass(frozen=True)
class Program:
    name: str
    header: str  # which declares `struct`
    struct: str  # in which the options are put
    commands: list[Command]
    shared: list[Option]  # by all its commands

    def children(self, parent: Command) -> list[Command]:
        return [command for command in self.commands
                if command.name and command.name.rpartition(" ")[0] == parent.name]

    def visible(self, command: Command) -> list[Option]:
        return [option for option in command.options + self.shared if not option.is_hidden]

    def options(self) -> list[Option]:
        """One of each form. Commands may word an option's help differently, but nothing else."""
        found: dict[tuple[str, str], Option] = {}
        for option in [each for command in self.commands for each in command.options] + self.shared:
            first = found.setdefault((option.name, option.letter), option)
            if (first.kind, first.member, first.limits) != (option.kind, option.member,
                                                            option.limits):
                raise ValueError(f"{self.name} has two meanings for --{option.name}")
        return list(found.values())


MANY = 1 << 30
HELP = Option("-h, --help", Kind.FLAG, "Print this help")
VERSION = Option("-v, --version", Kind.FLAG, "Print the version")
