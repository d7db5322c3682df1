"""Completions for bash, zsh and fish. Each is the shell's script in packaging/completions, with
two functions before it that hold the table."""

from __future__ import annotations

import shlex

from command_types import Command, Kind, Option, Program

WHAT = {
    Kind.FILE: "file", Kind.REAL_PATH: "file", Kind.FOLDER: "folder", Kind.REAL_FOLDER: "folder",
    Kind.APP: "app", Kind.PROGRAM: "program", Kind.PROGRAM_AFTER_DASHES: "program-after-dashes",
}


def spellings(option: Option) -> list[str]:
    return [f"--{option.name}", *([f"-{option.letter}"] if option.letter else [])]


def command_lines(program: Program, command: Command) -> list[str]:
    """What its arguments are, and then each of its commands and options, with a description."""
    children = program.children(command)
    return ["command" if children else WHAT.get(command.arguments, "text"),
            *(f"{child.name.rpartition(' ')[2]}:{child.summary}" for child in children),
            *(f"--{option.name}:{option.help}" for option in program.visible(command))]


def value_lines(option: Option) -> list[str]:
    """What its value is, and then any choices."""
    return [WHAT.get(option.kind, "text"), *option.choices]


def lookup(shell: str, name: str, cases: list[tuple[list[str], list[str]]]) -> str:
    """A function that prints the lines for its argument, or nothing."""
    if shell == "fish":
        body = "".join(f"    case {shlex.join(keys)}\n        printf '%s\\n' {shlex.join(lines)}\n"
                       for keys, lines in cases)
        return f'function {name}\n    switch "$argv"\n{body}    end\nend\n'
    body = "".join(f"    {' | '.join(map(shlex.quote, keys))}) "
                   f"printf '%s\\n' {shlex.join(lines)} ;;\n" for keys, lines in cases)
    return f"{name}() {{\n    case $1 in\n{body}    esac\n}}\n"


def completion(shell: str, program: Program, script: str) -> str:
    name = program.name.replace("-", "_")
    commands = [([command.name], command_lines(program, command)) for command in program.commands]
    values = [(spellings(each), value_lines(each)) for each in program.options() if each.value]
    table = lookup(shell, f"_{name}_command", commands) + lookup(shell, f"_{name}_value", values)
    return (script.replace("# The table goes here.\n", table)
            .replace("_NAME", f"_{name}").replace("PROGRAM", program.name))
