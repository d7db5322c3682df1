"""Configuration as flat "section.key" pairs, and the --set option that overrides and sweeps it."""

import argparse
import itertools
import json
import re
from typing import Any

Settings = dict[str, Any]
Override = tuple[str, list[Any]]


def parse_value(text: str) -> Any:
    if text.startswith("[") and text.endswith("]"):
        return [parse_value(item.strip()) for item in text[1:-1].split(",") if item.strip()]
    try:
        return json.loads(text)
    except ValueError:
        return text


def parse_override(text: str) -> Override:
    """Parses KEY=A,B into the key and its values. A list, [x,y], is one value."""
    key, _, values = text.partition("=")
    items = re.findall(r"\[[^\]]*\]|[^,]+", values)
    if not re.fullmatch(r"[\w-]+(\.[\w-]+)*", key) or not items:
        raise argparse.ArgumentTypeError(f"'{text}' is not SECTION.KEY=VALUE[,VALUE...]")
    return key, [parse_value(item.strip()) for item in items]


def sweep(overrides: list[Override]) -> list[tuple[str, Settings]]:
    """Returns every combination of the values, labelled by the keys that vary."""
    choices = dict(overrides)
    combinations = [dict(zip(choices, values)) for values in itertools.product(*choices.values())]
    return [(" ".join(f"{key.rpartition('.')[2]}={value}" for key, value in settings.items()
                      if len(choices[key]) > 1), settings) for settings in combinations]


def nested(settings: Settings) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in settings.items():
        *sections, name = key.split(".")
        branch = tree
        for section in sections:
            branch = branch.setdefault(section, {})
        branch[name] = value
    return tree


def as_yaml(settings: Settings) -> str:
    """JSON is YAML too."""
    return json.dumps(nested(settings), indent=2) + "\n"


def as_key_file(settings: Settings) -> str:
    """The format of preload 0.6.4."""
    lines = []
    for section, values in nested(settings).items():
        lines.append(f"[{section}]")
        lines += [f"{key} = {';'.join(value) if isinstance(value, list) else json.dumps(value)}"
                  for key, value in values.items()]
    return "\n".join(lines) + "\n"
