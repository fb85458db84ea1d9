"""The options of ``skal run``, apart from the command so that help comes at once."""

from argparse import ArgumentParser
from collections.abc import Callable


def add_options(parser: ArgumentParser, count: Callable[[str], int]) -> None:
    """Add the options of ``skal run``. `count` reads a whole number from 1."""
    parser.add_argument(
        "-j", "--jobs", type=count, metavar="N", help="runs at a time (default: n_jobs, or 1)"
    )
    parser.add_argument(
        "--max-evals",
        type=count,
        metavar="N",
        help="the budget, counting the runs already made (default: the study's max_evals)",
    )
    parser.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="end a run after this long, as failed"
    )
    parser.add_argument(
        "--outputs",
        type=lambda names: [name.strip() for name in names.split(",")],
        metavar="NAME,...",
        help="the printed numbers in order, with _ for one to ignore "
        "(default: as in the earlier runs, or the objective and then the constraints)",
    )
    parser.add_argument(
        "--reorder",
        action="store_true",
        help="accept another order of inputs or outputs than the earlier runs had",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="show only failed runs")
