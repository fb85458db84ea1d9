"""The arguments of ``skal benchmark``. Importing this module costs nothing."""

import argparse
from collections.abc import Callable
from pathlib import Path

from skal.benchmark._suites import MEASUREMENTS, SUITES

_NAMES = (*SUITES, *MEASUREMENTS)
_UNLISTED = ("targets",)  # The project's own scorecard.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add(
        "suites",
        nargs="*",
        type=_suite,
        metavar="SUITE",
        help=f"any of {', '.join(_NAMES)} (default: main, unless --problems is given)",
    )
    add("--problems", nargs="+", metavar="NAME", help="problems of your choice, like beam+rough")
    add("--solvers", nargs="+", metavar="NAME", help="run only these; 'skal*' is all of skal's")
    add("--seeds", type=_at_least(1), metavar="N", help="seeds for each solver and problem")
    add("--first-seed", type=_at_least(0), metavar="N", help="(default: the suite's)")
    add("--tables", type=Path, metavar="FOLDER", help="where the screens' tables are")
    add("-j", "--jobs", type=_at_least(1), default=1, metavar="N", help="runs at a time")
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("benchmark-results"),
        metavar="FOLDER",
        help="where runs, tables and plots are kept (default: %(default)s)",
    )
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--rerun", action="store_true", help="first discard skal's own runs among those chosen")
    mode("--report-only", action="store_true", help="run nothing; only write tables and plots")


def run(arguments: argparse.Namespace) -> int:
    """Run the command, and return its exit status."""
    from skal.benchmark._execute import execute

    return execute(arguments)


def _suite(text: str) -> str:
    if text not in (*_NAMES, *_UNLISTED):
        raise argparse.ArgumentTypeError(f"expected one of {', '.join(_NAMES)}; got {text!r}")
    return text


def _at_least(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"expected an integer from {least} up; got {text!r}")
        return int(text)

    return parse
