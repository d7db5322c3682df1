"""What --help prints, and what the manual pages list."""

from __future__ import annotations

import re
import textwrap

from command_types import Command, Option, Program

WIDTH = 80


def words(*parts: str) -> str:
    return " ".join(part for part in parts if part)


def columns(rows: list[tuple[str, str]]) -> str:
    indent = max(len(left) for left, _ in rows) + 4
    return "\n".join(textwrap.fill(right, WIDTH, initial_indent=f"  {left}".ljust(indent),
                                   subsequent_indent=" " * indent, break_on_hyphens=False)
                     for left, right in rows)


def option_row(option: Option) -> tuple[str, str]:
    return (("" if option.letter else "    ") + option.form.removesuffix("..."),
            option.help + ("; may be repeated" if option.is_list else ""))


def help_text(program: Program, command: Command) -> str:
    parts = [words("Usage:", program.name, command.name, "[OPTION...]", command.usage),
             textwrap.fill(words(f"{command.summary}.", command.about), WIDTH)]
    if children := program.children(command):
        parts.append("Commands:\n" + columns([
            (words(child.name.rpartition(" ")[2], child.usage), child.summary)
            for child in children]))
    parts.append("Options:\n" + columns([option_row(each) for each in program.visible(command)]))
    parts.append(command.epilogue)
    if command.examples:
        parts.append("Examples:" + "".join(f"\n  {program.name} {each}"
                                           for each in command.examples))
    return "\n\n".join(part for part in parts if part) + "\n"


def scdoc_text(text: str) -> str:
    return re.sub(r"[*_\\]", r"\\\g<0>", text)


def scdoc_form(form: str) -> str:
    """Options are bold, and the names of values are in italics."""
    form = re.sub(r"[A-Z]{2,}|(?<![-\w])[A-Z]\b", lambda name: f"_{name[0].lower()}_", form)
    return re.sub(r"(?<![\w-])-[-\w]+", r"*\g<0>*", form)


def scdoc_options(options: list[Option], indent: str = "") -> str:
    return "".join(
        f"{indent}{scdoc_form(option.form.removesuffix('...'))}\n"
        f"{indent}\t{scdoc_text(words(option_row(option)[1] + '.', option.more))}\n\n"
        for option in options if not option.is_hidden)


def scdoc_commands(program: Program) -> str:
    return "".join(
        f"{words(f'*{command.name}*', scdoc_form(command.usage))}\n"
        f"\t{scdoc_text(words(command.summary + '.', command.about))}\n\n"
        + scdoc_options(command.options, "\t")
        for command in program.commands if command.name)


def manual_page(program: Program, page: str) -> str:
    """Fills in the lines "; commands" and "; options"."""
    if "\n; options\n\n" not in page:
        raise ValueError(f"the manual page of {program.name} has no line '; options'")
    return (page.replace("; commands\n\n", scdoc_commands(program))
            .replace("; options\n\n", scdoc_options(program.visible(program.commands[0]))))
