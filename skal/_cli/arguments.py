"""The commands and their options."""

import argparse
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from skal import __version__
from skal.benchmark import _command_line as benchmark


class _ArgumentParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"skal: error: {message} (see {self.prog} --help)\n")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Parse a command line. The result's `handler` carries it out."""
    words, program = list(argv), []
    if words[:1] == ["run"] and "--" in words:
        # Split here, because argparse would also remove a "--" among the program's arguments.
        words, program = words[: words.index("--")], words[words.index("--") + 1 :]
    parser = _build_parser()
    arguments, unknown = parser.parse_known_args(words or ["--help"])
    if arguments.command == "run" and unknown and not unknown[0].startswith("-"):
        parser.error("put the program after --, as in: skal run study.toml -- ./simulator")
    if arguments.command == "predict":
        # argparse leaves over the positional arguments that come after an option.
        arguments.recipe += [word for word in unknown if not word.startswith("-")]
        unknown = [word for word in unknown if word.startswith("-")]
    if unknown:
        parser.error(f"{arguments.command} does not take {' '.join(unknown)}")
    arguments.program = program
    return arguments


def _build_parser() -> _ArgumentParser:
    parser = _ArgumentParser(
        prog="skal",
        description="Find the best settings within limits, in few experiments or simulations.",
        epilog="Start with: skal serve, or without a browser: skal init study.toml",
    )
    parser.add_argument("--version", action="version", version=f"skal {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add(name: str, module: str, summary: str, **settings: Any) -> _ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, **settings)
        if name != "serve":
            command.add_argument("study", type=Path, metavar="STUDY", help="the study file")
        command.set_defaults(
            handler=lambda arguments: getattr(import_module(f"skal._cli.{module}"), name)(arguments)
        )
        return command

    _serve_options(add("serve", "serve", "run campaigns by hand, in a web browser"))
    add("init", "template", "write a study file to start from")
    _ask_options(add("ask", "lab", "suggest runs, and write their sheet"))
    _tell_options(add("tell", "lab", "read results from a filled sheet, or earlier data"))
    _add_run_ids(add("withdraw", "lab", "drop pending runs"))
    _add_run_ids(
        add("exclude", "lab", "keep bad runs on record, but let them count for nothing")
    ).add_argument("--note", default="", metavar="TEXT", help="the reason")
    _add_run_ids(add("include", "lab", "let excluded runs count again"))
    add("status", "status", "show the best valid run, and what is still open").add_argument(
        "--json", action="store_true", help="print JSON, for programs"
    )
    add("explain", "lab", "say what matters, what limits cost, and whether to go on").add_argument(
        "--json", action="store_true", help="print JSON, for programs"
    )
    _predict_options(add("predict", "predict", "say what a setting is expected to give"))
    usage = "%(prog)s STUDY [options] [-- PROGRAM [ARGUMENT ...]]"
    _run_options(add("run", "run", "optimise an outside program, or resume", usage=usage))
    _sheet_options(add("export", "lab", "write a sheet of every run"))
    add("report", "lab", "write a page with the answer, pictures and every run").add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="an .html file (default: beside STUDY)"
    )
    comparison = commands.add_parser("benchmark", help="compare solvers on test problems")
    benchmark.add_arguments(comparison)
    comparison.set_defaults(handler=benchmark.run)
    return parser


def _add_run_ids(command: _ArgumentParser) -> _ArgumentParser:
    command.add_argument("ids", type=_positive_integer, nargs="+", metavar="ID", help="a run's id")
    return command


def _serve_options(command: _ArgumentParser) -> None:
    command.add_argument(
        "study",
        type=Path,
        nargs="?",
        metavar="STUDY",
        help="the study to open, or a folder of studies (default: this folder)",
    )
    command.add_argument(
        "--port", type=_port, metavar="N", help="(default: the first free one from 8765)"
    )
    command.add_argument("--no-browser", action="store_true", help="only print the address")


def _sheet_options(command: _ArgumentParser) -> None:
    command.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="a .csv, .tsv or .xlsx file (default: print CSV)",
    )
    command.add_argument(
        "--decimal",
        type=_decimal_mark,
        default=".",
        metavar="{point,comma}",
        help="with comma, CSV has decimal commas, and semicolons between the columns",
    )


def _ask_options(command: _ArgumentParser) -> None:
    command.add_argument("-n", type=_positive_integer, help="the number of runs (default: 1)")
    _sheet_options(command)
    command.add_argument(
        "--fix",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="hold a variable for these runs; may be repeated",
    )
    command.add_argument(
        "--same",
        action="append",
        default=[],
        metavar="NAME",
        help="give these runs one value of a variable, which skal chooses; may be repeated",
    )
    command.add_argument(
        "--repeat",
        type=_positive_integer,
        metavar="ID",
        help="ask for this run again, to confirm it",
    )
    command.add_argument(
        "--pending",
        action="store_true",
        help="ask for nothing new: write the sheet of the runs that still lack results",
    )


def _tell_options(command: _ArgumentParser) -> None:
    command.add_argument("sheet", type=Path, metavar="SHEET", help="a CSV or xlsx file")
    flags = {
        "--correct": "let the sheet replace what was told; the old values stay on record",
        "--as-run": "accept settings that are far from those asked",
        "--ignore-ids": "take the rows as earlier data, whatever their ids",
        "--skip-unusable": "leave out the rows that cannot be read, and list them",
    }
    for flag, meaning in flags.items():
        command.add_argument(flag, action="store_true", help=meaning)
    command.add_argument(
        "--decimal",
        type=_decimal_mark,
        metavar="{point,comma}",
        help="the decimal mark of numbers that can be read in two ways, like 1,234",
    )
    command.add_argument("--encoding", metavar="NAME", help="the file's code page, like cp1251")
    command.add_argument("--worksheet", metavar="NAME", help="the one to read, if several fit")
    pairs = {
        "--column": ("HEADING=NAME", "the study's name for a column, or none to leave it out"),
        "--spelling": ("TEXT=CHOICE", "the choice that a word of the sheet stands for"),
    }
    for flag, (form, meaning) in pairs.items():
        explained = f"{meaning}; may be repeated"
        command.add_argument(
            flag, type=_name_value_pair, action="append", default=[], metavar=form, help=explained
        )
    command.add_argument(
        "--percent",
        choices=("number", "fraction"),
        help="whether 9%% is 9 or 0.09, where the heading does not say",
    )


def _predict_options(command: _ArgumentParser) -> None:
    command.add_argument(
        "recipe",
        nargs="*",
        metavar="NAME=VALUE",
        help="a value for each variable; or the name of a sheet, with a setting a row",
    )
    command.add_argument(
        "--like",
        type=_positive_integer,
        metavar="ID",
        help="take the values that are not given from this run",
    )
    _sheet_options(command)


def _run_options(command: _ArgumentParser) -> None:
    command.add_argument(
        "-j",
        "--jobs",
        type=_positive_integer,
        metavar="N",
        help="runs at a time (default: n_jobs, or 1)",
    )
    command.add_argument(
        "--max-evals",
        type=_positive_integer,
        metavar="N",
        help="the budget, counting the runs already made (default: the study's max_evals)",
    )
    command.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="end a run after this long, as failed"
    )
    command.add_argument(
        "--outputs",
        type=lambda names: [name.strip() for name in names.split(",")],
        metavar="NAME,...",
        help="the printed numbers in order, with _ for one to ignore "
        "(default: as in the earlier runs, or the objective and then the constraints)",
    )
    command.add_argument(
        "--reorder",
        action="store_true",
        help="accept another order of inputs or outputs than the earlier runs had",
    )
    command.add_argument(
        "--retry-failed",
        type=_positive_integer,
        nargs="*",
        metavar="ID",
        help="first make these failed runs again, or all, at no cost to the budget",
    )
    command.add_argument(
        "--once",
        action="store_true",
        help="with a queue: collect finished jobs, submit more, and exit, as for cron",
    )
    command.add_argument("-q", "--quiet", action="store_true", help="show only failed runs")


def _positive_integer(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1, got {text!r}")
    return int(text)


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"expected a whole number up to 65535, got {text!r}")
    return int(text)


def _name_value_pair(text: str) -> tuple[str, str]:
    old, equals, new = text.rpartition("=")
    if not (equals and old.strip()):
        raise argparse.ArgumentTypeError(f"expected OLD=NEW, got {text!r}")
    return old.strip(), new.strip()


def _decimal_mark(text: str) -> str:
    marks = {"point": ".", ".": ".", "comma": ",", ",": ","}
    if text not in marks:
        raise argparse.ArgumentTypeError(f"expected point or comma, got {text!r}")
    return marks[text]
