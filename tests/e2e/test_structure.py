"""Dependencies run one way: no folders and no files include each other in a circle."""

import graphlib
import re
from pathlib import Path

import pytest
from harness import SOURCE

PRODUCT = ["api", "support", "core", "lab", "programs", "plugins"]
# Beside the including file's own folder, these are on the compiler's search path.
SEARCHED = ["core", "support", "api", "."]


def includes(root):
    """Each pair of a source file and a project's header that it includes, relative to the root."""
    for file in (file for top in PRODUCT for file in sorted((root / top).rglob("*.[ch]"))):
        for name in re.findall(r'^\s*#\s*include\s+"(.+)"', file.read_text(), re.MULTILINE):
            places = [file.parent / name, *(root / folder / name for folder in SEARCHED)]
            header = next((place for place in places if place.exists()), None)
            if header:
                yield file.relative_to(root), header.resolve().relative_to(root)


def folder(path):
    return path.parent


def module(path):
    """A .c file and its header count as one."""
    return path.with_suffix("")


def is_own_private_header(root, file, header):
    """A folder's private.h is a second header of each module whose own header it includes."""
    own_header = f'/{file.stem}.h"'
    return header == file.with_name("private.h") and own_header in (root / header).read_text()


def find_circle(root, unit):
    """The includes that make up one circle, or an empty list."""
    graph = {}
    for file, header in includes(root):
        if unit(file) != unit(header) and not is_own_private_header(root, file, header):
            graph.setdefault(unit(file), {})[unit(header)] = f"{file} includes {header}"
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        circle = error.args[1]
        return [graph[user][used] for used, user in zip(circle, circle[1:])]
    return []


@pytest.mark.parametrize("unit", [folder, module])
def test_nothing_includes_itself_by_way_of_others(unit):
    circle = find_circle(SOURCE, unit)
    assert not circle, "\n".join(circle)


def test_each_part_includes_only_those_below_it():
    """The plugins come last, so nothing includes one."""
    crossings = [(file, header) for file, header in includes(SOURCE)
                 if PRODUCT.index(header.parts[0]) > PRODUCT.index(file.parts[0])
                 or file.parts[0] == "plugins" and header.parts[0] in ("core", "lab", "programs")]
    assert crossings == []


@pytest.mark.parametrize("unit, files", [
    (folder, {"core/a/x.c": "b/y.h", "core/b/y.h": "", "core/b/z.c": "a/w.h", "core/a/w.h": ""}),
    (module, {"support/x.c": "y.h", "support/y.c": "x.h", "support/x.h": "", "support/y.h": ""}),
])
def test_a_circle_is_found(tmp_path, unit, files):
    for name, included in files.items():
        Path(tmp_path, name).parent.mkdir(parents=True, exist_ok=True)
        Path(tmp_path, name).write_text(f'#include "{included}"\n' if included else "")
    assert len(find_circle(tmp_path.resolve(), unit)) == 2
