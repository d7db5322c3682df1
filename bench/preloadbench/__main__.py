"""The command line of bench/run."""

import argparse
import importlib
import json
import os
import shlex
import signal
import sys
from pathlib import Path

from . import image
from .options import positive
from .report import Report, hardware, replace_section
from .settings import parse_override
from .system import CLONE_NEWNET, CLONE_NEWNS, BenchError, progress, run, unshare
from .workspace import HOST_PACKAGES, PROJECT, Workspace, install_packages

SUITES = ("desktop", "day", "launch", "hold", "formats", "growth", "harm", "soak", "cost", "papers",
          "profiles", "compressed", "large", "run", "guest")
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# These say where things are on one machine, and change no figure.
PATH_OPTIONS = ("--cache", "--output", "--prefix", "--build", "--state")


def parse_arguments(arguments: list[str]) -> argparse.Namespace:
    common = argparse.ArgumentParser(add_help=False)
    common.add_argument("--runs", type=positive, metavar="N", help="runs of each measurement")
    common.add_argument("--quick", action="store_true", help="one run of a small part")
    common.add_argument("--set", type=parse_override, action="append", default=[],
                        metavar="SECTION.KEY=VALUE", help="override our daemon's configuration; "
                        "in the launch suite, several values with commas give a column each")
    common.add_argument("--prefix", type=Path, help="use the build installed there, "
                        "instead of building this tree")
    common.add_argument("--cache", type=Path, help="where the image is kept (default: %(default)s)",
                        default=os.environ.get("PRELOAD_BENCH_CACHE", "/var/cache/preload-bench"))
    common.add_argument("--output", type=Path, help="folder for the results "
                        "(default: results in the cache)")
    common.add_argument("--update-docs", action="store_true",
                        help="rewrite the tables and the chart in the docs and the README")

    parser = argparse.ArgumentParser(
        prog="bench/run", description="Measures preload beside preload 0.6.4. Needs root, and "
        "drops the machine's page cache. The default suite is launch. "
        "See docs/benchmark-method.md.")
    suites = parser.add_subparsers(dest="name", metavar="SUITE", required=True)
    for name in SUITES:
        suite = importlib.import_module(f"{__package__}.suites.{name}")
        summary = (suite.__doc__ or "").partition("\n")[0]
        subparser = suites.add_parser(name, parents=[common], help=summary, description=summary,
                                      allow_abbrev=False)
        subparser.set_defaults(suite=suite)
        suite.add_arguments(subparser)
    if not arguments or (arguments[0].startswith("-") and arguments[0] not in ("-h", "--help")):
        arguments = ["launch", *arguments]
    options = parser.parse_args(arguments)
    if options.quick and options.update_docs:
        parser.error("--quick figures are too rough for --update-docs")
    options.runs = options.runs or (1 if options.quick else options.suite.RUNS)
    return options


def reproducing_command(arguments: list[str]) -> str:
    kept = [word for before, word in zip(["", *arguments], arguments)
            if before not in PATH_OPTIONS and word != "--update-docs"
            and word.partition("=")[0] not in PATH_OPTIONS]
    for index, word in enumerate(kept):
        if word.startswith("--trace="):
            kept[index] = f"--trace={Path(word.partition('=')[2]).name}"
        elif kept[index - 1] == "--trace":
            kept[index] = Path(word).name
    return shlex.join(["bench/run", *kept])


def updated_page(page: str, report: Report, command: str, machine: str) -> str:
    """The machine is stated under each table, unless it is the one that the page names for all."""
    source = f"Measured with `{command}` on {machine}."
    if f"The figures are from {machine}" in page:
        source = f"Measured with `{command}`."
    markers = {**{name: name for name in report.sections}, **report.aliases}
    for marker, name in markers.items():
        page = replace_section(page, marker, f"{report.markdown(name)}\n\n{source}")
    return page


def publish(report: Report, options: argparse.Namespace, command: str) -> None:
    machine = hardware()
    source = f"Measured with `{command}` on {machine}."
    text = "\n\n".join([*map(report.markdown, report.sections), source]) + "\n"
    print(text, end="")

    folder = options.output or options.cache / "results"
    folder.mkdir(parents=True, exist_ok=True)
    data = {"command": command, "hardware": machine, **report.data}
    (folder / f"{options.name}.json").write_text(json.dumps(data, indent=1) + "\n")
    (folder / f"{options.name}.md").write_text(text)
    if report.chart:
        (folder / f"{options.name}.svg").write_text(report.chart)
    progress(f"results are in {folder}/{options.name}.*")

    if not options.update_docs:
        return
    for path in filter(Path.exists, (PROJECT / "docs/benchmark.md", PROJECT / "README.md")):
        path.write_text(updated_page(path.read_text(), report, command, machine))
    if report.chart:
        (PROJECT / "docs" / f"{options.name}.svg").write_text(report.chart)


def interrupt(*_: object) -> None:
    """Unwinds once. A second signal must not cut the clean-up short."""
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


def measure(options: argparse.Namespace) -> Report:
    if os.geteuid():
        raise BenchError("loop devices and dropping caches need root: run this with sudo")
    os.umask(0o022)
    workspace = Workspace(options.cache, options.prefix)
    with workspace.claimed():
        install_packages(HOST_PACKAGES)
        if hasattr(options.suite, "prepare"):
            options.suite.prepare(workspace, options)
        # Our mounts, display and servers are out of other processes' sight and reach.
        unshare(CLONE_NEWNS)
        run("mount", "--make-rprivate", "/")
        needs_image = getattr(options.suite, "NEEDS_IMAGE", True)
        if needs_image:
            image.install(workspace)
            progress(f"comparing with {workspace.reference}")
        unshare(CLONE_NEWNET)
        run("ip", "link", "set", "lo", "up")
        if needs_image:
            image.furnish(workspace)
        report: Report = options.suite.run(workspace, options)
        return report


def main(arguments: list[str]) -> int:
    options = parse_arguments(arguments)
    for number in STOP_SIGNALS:
        signal.signal(number, interrupt)
    try:
        report = measure(options)
        publish(report, options, reproducing_command(arguments))
        if report.failures:
            raise BenchError(f"these checks did not pass: {', '.join(report.failures)}")
    except (BenchError, OSError) as error:
        print(f"bench/run: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("bench/run: interrupted; cleaned up", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
