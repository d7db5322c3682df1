"""Dependencies run one way: no folders or files include or call each other in a circle."""

import graphlib
import json
import re
import subprocess
from pathlib import Path

import pytest
from harness import BUILD, SOURCE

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


def is_second_header(root, file, header):
    """A header with no .c file, such as private.h, also belongs to the modules that it includes."""
    return (header.parent == file.parent and not (root / header).with_suffix(".c").exists()
            and f'/{file.stem}.h"' in (root / header).read_text())


def circle_in(graph):
    """The labels of the edges that make up one circle, or an empty list."""
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        circle = error.args[1]
        return [graph[user][used] for used, user in zip(circle, circle[1:])]
    return []


def find_circle(root, unit):
    graph = {}
    for file, header in includes(root):
        if unit(file) != unit(header) and not is_second_header(root, file, header):
            graph.setdefault(unit(file), {})[unit(header)] = f"{file} includes {header}"
    return circle_in(graph)


def find_call_circle(objects):
    """`objects` maps each object file to its source. A use of a variable counts as a call."""
    listing = subprocess.run(["nm", "--extern-only", "-A", "-P", *objects],
                             capture_output=True, text=True, check=True).stdout
    definers, uses, graph = {}, [], {}
    for name, symbol, kind in re.findall(r"^(.+): (\S+) (\w)", listing, re.MULTILINE):
        if kind == "U":
            uses.append((objects[name], symbol))
        else:
            definers.setdefault(symbol, set()).add(objects[name])
    assert definers
    for file, symbol in uses:
        # Plugins are linked apart, so several may define one name.
        candidates = definers.get(symbol, set())
        for used in {other for other in candidates if other.parent == file.parent} or candidates:
            graph.setdefault(file, {})[used] = f"{file} calls {symbol} in {used}"
    return circle_in(graph)


def product_objects():
    for entry in json.loads((BUILD / "compile_commands.json").read_text()):
        source, built = (BUILD / entry["file"]).resolve(), BUILD / entry["output"]
        if any(source.is_relative_to(SOURCE / top) for top in PRODUCT) and built.exists():
            yield str(built), source.relative_to(SOURCE)


def test_no_files_call_each_other_in_a_circle():
    circle = find_call_circle(dict(product_objects()))
    assert not circle, "\n".join(circle)


def test_a_circle_of_calls_is_found(tmp_path):
    objects = {}
    for caller, called in ["ab", "bc", "ca"]:
        source = tmp_path / f"{caller}.c"
        source.write_text(f"void {called}(void); void {caller}(void) {{ {called}(); }}")
        subprocess.run(["cc", "-c", source], cwd=tmp_path, check=True)
        objects[str(source.with_suffix(".o"))] = source
    assert len(find_call_circle(objects)) == 3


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
