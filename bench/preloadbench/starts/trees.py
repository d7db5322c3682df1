"""A conda environment and a Node project, each before and after three packages are upgraded."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

from ..system import BenchError, progress, run
from ..workspace import Workspace

CONDA_UPGRADED = ("numpy", "pandas", "scikit-learn")
NODE_PACKAGES = {
    "before": {"eslint": "9.17.0", "typescript": "5.7.2", "typescript-eslint": "8.18.0"},
    "after": {"eslint": "9.18.0", "typescript": "5.7.3", "typescript-eslint": "8.19.0"},
}
NODE_FILES = {
    "eslint.config.cjs": 'module.exports = require("typescript-eslint").configs.recommended;\n',
    "main.ts": "export const double = (value: number): number => 2 * value;\n",
}


@dataclass(frozen=True)
class Command:
    """It runs in the Node project's folder, beside which the environment lies."""

    title: str
    words: tuple[str, ...]
    is_brief: bool = False


COMMANDS = {
    "pandas": Command("import pandas, sklearn", (
        "../conda/bin/python", "-c", "import pandas, sklearn.ensemble, sklearn.linear_model")),
    "eslint": Command("eslint", ("node_modules/.bin/eslint", "main.ts")),
    "tsc": Command("tsc --version", ("node_modules/.bin/tsc", "--version"), is_brief=True),
    "python": Command("import asyncio", ("../conda/bin/python", "-c", "import asyncio"),
                      is_brief=True),
}


def tree(workspace: Workspace, version: str = "before") -> Path:
    return workspace.folder("trees") / version


def create_environment(prefix: Path, *packages: str) -> None:
    run("micromamba", "create", "--yes", "--prefix", prefix, "--override-channels", "--channel",
        "conda-forge", "python=3.12", *packages)


def build(workspace: Workspace) -> None:
    """This needs the network. `after` has the newest packages, and `before` the ones before."""
    stamp = workspace.folder("trees") / "complete"
    if stamp.exists():
        return
    if not shutil.which("micromamba") or not shutil.which("npm"):
        raise BenchError("this suite needs micromamba and npm")
    progress("installing two conda environments and two Node projects, once")
    shutil.rmtree(stamp.parent)
    create_environment(tree(workspace, "after") / "conda", *CONDA_UPGRADED)
    records = [json.loads(path.read_text())
               for path in (tree(workspace, "after") / "conda/conda-meta").glob("*.json")]
    create_environment(tree(workspace) / "conda", *(
        f"{each['name']}<{each['version']}" for each in records if each["name"] in CONDA_UPGRADED))
    for version, packages in NODE_PACKAGES.items():
        project = tree(workspace, version) / "project"
        project.mkdir()
        manifest = json.dumps({"private": True, "dependencies": packages})
        for name, text in {**NODE_FILES, "package.json": manifest}.items():
            (project / name).write_text(text)
        run("npm", "install", "--no-audit", "--no-fund", cwd=project)
        # Python writes its byte code now, since the benchmark's user cannot.
        for command in COMMANDS.values():
            run("env", "--unset", "PYTHONDONTWRITEBYTECODE", *command.words, cwd=project)
    stamp.touch()


def image(workspace: Workspace) -> Path:
    path = workspace.folder("trees") / "before.img"
    if not path.exists():
        run("mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0", "-d",
            tree(workspace), path, "2G")
    return path
