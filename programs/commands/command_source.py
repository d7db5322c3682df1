"""The C source of a program's tables."""

from __future__ import annotations

import json
from collections.abc import Callable

from command_help import help_text, words
from command_types import Command, Kind, Option, Program

# For each kind, its OptionForm, its enum preload_option_type and the type of its member.
STORAGE = {
    Kind.FLAG: ("FLAG", "", "gboolean"),
    Kind.TEXT: ("TEXT", "", "char *"),
    Kind.FILE: ("TEXT", "", "char *"),
    Kind.FOLDER: ("TEXT", "", "char *"),
    Kind.CHOICE: ("TEXT", "CHOICE", "char *"),
    Kind.REAL_PATH: ("REAL_PATH", "", "char *"),
    Kind.REAL_FOLDER: ("REAL_FOLDER", "", "char *"),
    Kind.INT: ("INT", "INT", "int"),
    Kind.COUNT: ("COUNT", "INT", "guint64"),
    Kind.SIZE: ("COUNT", "SIZE", "guint64"),
    Kind.REAL: ("REAL", "REAL", "double"),
    Kind.SECONDS: ("SECONDS", "REAL", "double"),
    Kind.TIME: ("TIME", "", "double"),
}
ENDINGS = {Kind.PROGRAM: "OPTIONS_END_AT_ARGUMENT",
           Kind.PROGRAM_AFTER_DASHES: "OPTIONS_END_AT_COMMAND"}

Expand = Callable[[str], str]


def member_of(option: Option) -> str:
    """The parser answers --help and --version itself, so those have none."""
    if option.stands_for or option.name in ("help", "version"):
        return ""
    return option.member or option.name.replace("-", "_")


def option_row(program: Program, option: Option, target: Option, fixed: str = "NULL") -> str:
    form, check, _ = STORAGE[target.kind]
    least, most = target.limits
    letter = f"'{option.letter}'" if option.letter else "0"
    offset = f"offsetof({program.struct}, {member_of(target)})" if member_of(target) else "0"
    return (f'{{{{"{option.name}", {f"PRELOAD_OPTION_{check}" if check else 0}, NULL, {least}, '
            f'{most}, "{"|".join(target.choices)}"}}, {letter}, {int(bool(option.value))}, '
            f'OPTION_{form if member_of(target) else option.name.upper()}, '
            f'{int(target.is_list)}, {offset}, {fixed}}},')


def option_rows(program: Program) -> list[str]:
    by_name = {option.name: option for option in program.options()}
    rows = []
    for option in program.options():
        if not option.stands_for:
            rows.append(option_row(program, option, option))
        for name, _, value in (each.partition("=") for each in option.stands_for):
            rows.append(option_row(program, option, by_name[name], json.dumps(value)))
    return rows


def command_row(program: Program, command: Command, expand: Expand) -> str:
    names = "".join(f'"{option.name}", ' for option in command.options + program.shared)
    return (f"{{{json.dumps(command.name)}, "
            f"{json.dumps(words(program.name, command.name, command.usage))}, "
            f"{json.dumps(expand(help_text(program, command)))}, "
            f"(const char *const[]){{{names}NULL}}, {command.counts[0]}, {command.counts[1]}, "
            f"{ENDINGS.get(command.arguments, 0)}, {int(bool(program.children(command)))}}},")


def type_check(program: Program, option: Option) -> str:
    wanted = STORAGE[option.kind][2] + ("*" if option.is_list else "")
    return (f"_Static_assert(_Generic(defaults.{member_of(option)}, {wanted}: 1, default: 0), "
            f'"the member for --{option.name} must be {wanted}");')


def tables(program: Program, expand: Expand) -> str:
    """For programs/commands/command-line.h."""
    stored = [option for option in program.options() if member_of(option)]
    defaults = ", ".join(f".{member_of(each)} = {each.default}" for each in stored if each.default)
    return "\n".join([
        f'#include "{program.header}"',
        '#include "programs/commands/command-line.h"',
        f"static const {program.struct} defaults = {{{defaults or 0}}};",
        *(type_check(program, option) for option in stored),
        "static const OptionRow options[] = {", *option_rows(program), "{{NULL}}};",
        "static const CommandRow commands[] = {",
        *(command_row(program, command, expand) for command in program.commands), "{NULL}};",
        f'const ProgramTable program_table = {{"{program.name}", options, commands, &defaults, '
        "sizeof defaults};",
    ]) + "\n"
