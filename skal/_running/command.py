"""An outside program as a blackbox."""

import copy
import errno
import math
import os
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Self

from skal._running.evaluation import Failure
from skal._running.folders import anchor, scratch_folder
from skal._running.process import Finished, interrupt, run
from skal._running.protocol import describe_exit, format_point, quote_output, read_numbers
from skal._utils.types import Point

__all__ = ["Command", "interrupt"]

_IGNORED = (None, "_")
#: The statuses with which a shell script says that it could not run, or find, a command.
_NOT_STARTED = (126, 127)
#: The wrapper in NOMAD's user guide, which many copy, prints this for every output when it fails.
_NOMAD_FAILURE = 1e20


class Command:
    """A blackbox that runs an outside program, by NOMAD's protocol.

    The program gets one more argument: the path of a file that holds the point's values in the
    order of `bounds`, separated by spaces. It prints its outputs, separated by spaces or line
    breaks, and exits with status 0. Lines of other text may come before them, but not after.

    Parameters
    ----------
    args : sequence of str or path
        The program and its arguments. No shell is used. The program is looked for on ``PATH``,
        then in the current folder.
    timeout : float, optional
        Seconds after which a run is ended, with the processes that it started.
    outputs : sequence of str or None, optional
        The name of each printed number, in order; None or ``"_"`` for one to ignore. Unnamed
        outputs are called f, c0, c1, …, so ``["c0", "_", "f"]`` has the objective last. By
        default the objective comes first (unless it is known), then the constraints in order.

    Raises
    ------
    FileNotFoundError, PermissionError
        If the program is missing or is not executable.

    Notes
    -----
    A non-zero exit status, a time-out, unreadable output or 1e20 for every output is a failed run,
    and the trial's `note` keeps the end of what was printed. A wrong count of numbers stops `fit`
    with an error if no run has worked yet, and is a failed run after that.

    Each run starts in a scratch folder of its own, which is removed afterwards. It holds copies of
    the files in the folder where the command was made (the smallest 500, up to 50 MB), and links to
    the rest and to the subfolders. So a program finds its data by relative names, and parallel runs
    may write files of the same name, except in those subfolders. An argument that is a relative
    path (``sim.py``, ``../data``, ``--log=./all.log``) means the original, not the copy.

    Whole numbers are written without a decimal point. A choice of a `Categorical` is written as
    it is, in single quotes if it has spaces.

    Examples
    --------
    >>> import sys
    >>> from skal import Command
    >>> source = (
    ...     "import sys; a, b = map(float, open(sys.argv[1]).read().split()); print(a - b, a * b)"
    ... )
    >>> simulator = Command([sys.executable, "-c", source], timeout=60, outputs=["c0", "f"])
    >>> simulator([2.0, 3.0])
    {'c0': -1.0, 'f': 6.0}
    """

    def __init__(
        self,
        args: Sequence[str | os.PathLike[str]],
        *,
        timeout: float | None = None,
        outputs: Sequence[str | None] | None = None,
    ) -> None:
        self.args = _check_args(args)
        self.timeout = _check_timeout(timeout)
        self.outputs = _check_outputs(outputs)
        self._home = Path.cwd()
        self._anchored = anchor(self.args, self._home)
        self._variables: Sequence[str] | None = None
        self._columns = self.outputs

    def __repr__(self) -> str:
        given = {"timeout": self.timeout, "outputs": self.outputs}
        options = "".join(f", {name}={value!r}" for name, value in given.items() if value)
        return f"Command({self.args!r}{options})"

    def __call__(self, x: Point) -> list[float] | dict[str, float] | Failure:
        """Run the program at one point.

        Parameters
        ----------
        x : array-like of shape (n_variables,) or dict
            The point.

        Returns
        -------
        y : list, dict or a mark of failure
            What `AugLagOptimizer.tell` takes: the printed numbers, by name if `outputs` was given.
        """
        values = [x[name] for name in self._variables or x] if isinstance(x, Mapping) else x
        with scratch_folder(self._home) as folder:
            # Wrappers written for NOMAD count on this name being unique among parallel runs.
            point_file = folder / f"{folder.name}.txt"
            point_file.write_text(format_point(values), encoding="utf-8")
            finished = self._run(point_file)
        return self._read(finished)

    def for_problem(
        self, variables: Sequence[str], outputs: Sequence[str] | None, known_objective: bool
    ) -> Self:
        """Return a copy that knows the order of the values and the outputs to expect.

        `AugLagOptimizer.fit` calls this, so that a mismatch is found before the first run.

        :meta private:
        """
        bound = copy.copy(self)
        bound._variables = list(variables)
        if self.outputs is None:
            bound._columns = None if outputs is None else list(outputs)
        elif missing := [name for name in outputs or () if name not in self.outputs]:
            raise ValueError(
                f"outputs must name every measured output, {list(outputs or ())}; "
                f"got {self.outputs}, which lacks {missing[0]!r}."
            )
        return bound

    def _run(self, point_file: Path) -> Finished:
        try:
            return run([*self._anchored, str(point_file)], point_file.parent, self.timeout)
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ENOEXEC):
                raise
            cause = (
                "If it is a script, its first line must be #! and an interpreter that exists, "
                "with a Unix line ending."
                if os.path.exists(self._anchored[0])
                else f"{self._anchored[0]} is not there."
            )
            raise type(error)(f"The program {self.args[0]!r} cannot be started. {cause}") from error

    def _read(self, finished: Finished) -> list[float] | dict[str, float] | Failure:
        def failure(what: str, suspect: bool = False) -> Failure:
            return Failure(f"The program {what}.{quote_output(finished)}", suspect=suspect)

        if finished.status is None:
            return failure(f"timed out after {self.timeout:g} s")
        if finished.status:
            return failure(describe_exit(finished.status), finished.status in _NOT_STARTED)
        numbers = read_numbers(finished.stdout)
        if not numbers:
            return failure("did not end its output with a line of numbers, like 0.5 -12 3e-4")
        if set(numbers) == {_NOMAD_FAILURE}:
            return failure("gave 1e20 for every output, which marks a failure")
        if not any(map(math.isfinite, numbers)):  # A lone "nan" or "inf" is a way to give up.
            return failure("gave no finite number")
        if self._columns is not None and len(numbers) != len(self._columns):
            return failure(_describe_count(len(numbers), self._columns), suspect=True)
        if self.outputs is None:
            return numbers
        named = zip(self.outputs, numbers, strict=True)
        return {name: number for name, number in named if name and name not in _IGNORED}


def _describe_count(count: int, columns: Sequence[str | None]) -> str:
    names = ", ".join(name or "_" for name in columns)
    return (
        f"printed {count} number{'s' * (count != 1)}, not the {len(columns)} expected ({names}); "
        "`outputs` names the printed numbers, with _ for one to ignore"
    )


def _check_args(args: Sequence[str | os.PathLike[str]]) -> list[str]:
    words = [args] if isinstance(args, str | os.PathLike) else args
    if not isinstance(words, Sequence) or not all(isinstance(w, str | os.PathLike) for w in words):
        raise TypeError(f"args must be a list of strings or paths; got {args!r}.")
    if not words or not words[0]:
        raise ValueError(f"args must start with the program to run; got {args!r}.")
    return [os.fspath(word) for word in words]


def _check_timeout(timeout: object) -> float | None:
    if timeout is None:
        return None
    if isinstance(timeout, bool) or not isinstance(timeout, Real) or not float(timeout) > 0:
        raise ValueError(f"timeout must be a positive number of seconds or None; got {timeout!r}.")
    return float(timeout)


def _check_outputs(outputs: Sequence[str | None] | None) -> list[str | None] | None:
    if outputs is None:
        return None
    if not isinstance(outputs, list | tuple) or not all(
        name is None or (isinstance(name, str) and name) for name in outputs
    ):
        raise TypeError(f"outputs must be a list of names, like ['c0', '_', 'f']; got {outputs!r}.")
    names = [name for name in outputs if name not in _IGNORED]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"outputs must name at least one output, and none twice; got {outputs!r}.")
    return list(outputs)
