"""An outside program as a blackbox."""

import copy
import errno
import os
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

from skal._campaign import Campaign
from skal._problem import Categorical
from skal._running import process, validation
from skal._running.column_order import resolve_column_order
from skal._running.command_line import CommandLine, is_within
from skal._running.evaluation import Failure
from skal._running.folders import check_inside, run_folder
from skal._running.output import FIRST, IGNORED, LAST, SIDECAR, NoResultError, OutputReader, Results
from skal._running.patterns import SEARCHED_BYTES, Patterns, check_patterns, files_of, read_patterns
from skal._running.point_file import format_point, format_value
from skal._running.process import FinishedProcess, describe_exit, interrupt, quote_output
from skal._running.templates import check_templates, write_decks
from skal._utils.public import public
from skal._utils.types import Plain, Point
from skal._utils.values import flag

__all__ = ["Command", "interrupt"]

_Path = str | os.PathLike[str]
#: The statuses with which a shell script says that it could not run, or find, a command.
_NOT_STARTED = (126, 127)
_KEPT_BYTES = 2**20
#: The keyword arguments, each with the value that stands for not given.
_OPTIONS: Plain = dict.fromkeys(
    ("timeout", "outputs", "templates", "patterns", "read_from", "share", "folder", "quote")
) | {"reorder": False}


@public("skal")
class Command:
    r"""A blackbox that runs an outside program.

    By default this is NOMAD's protocol. The program gets one more argument: the path of a file that
    holds the point's values in the order of `bounds`, separated by spaces. It prints its outputs,
    as numbers or as a JSON object, and exits with status 0. A solver that reads a deck and prints a
    log needs no wrapper: give `templates` and `patterns`.

    Parameters
    ----------
    args : sequence of str or path
        The program and its arguments. No shell is used. The program is looked for on ``PATH``,
        then in `folder`.
    timeout : float, optional
        Seconds after which a run is ended, with the processes that it started.
    outputs : sequence of str or None, optional
        The name of each printed number, in order; None or ``"_"`` for one to ignore. Unnamed
        outputs are called f, c0, c1, …, so ``["c0", "_", "f"]`` has the objective last. By
        default the order is that of the campaign's earlier runs, or else the objective (unless it
        is known) and then the constraints.
    templates : mapping, optional
        For each file to write before a run, the file to make it from. There ``{{name}}`` is
        replaced by the variable's value. The program then gets no point file.
    patterns : mapping, optional
        For each output, a regular expression whose group holds the value. The last match in what
        the program prints counts. ``{"file": ..., "pattern": ...}`` reads a file that it wrote.
    read_from : str, optional
        Where the numbers or the JSON are: on the ``"first"`` line printed, on the ``"last"`` lines,
        in the file named as the point file plus ``".output"``, or in a file of any other name that
        the run writes. By default the first three are tried, and must not disagree.
    share : sequence of str or path, optional
        Files and subfolders that all runs use as they are, and may change.
    folder : str or path, optional
        The folder that the runs get copies of, and that paths are relative to. By default the one
        that is current when the command is made.
    quote : bool, optional
        Whether a choice with spaces goes into the point file in a shell's quotes, or is refused.
        By default it is quoted with a warning, since few programs read quotes.
    reorder : bool, default=False
        Whether to accept another order of inputs or outputs than the campaign's earlier runs had.

    Raises
    ------
    FileNotFoundError, PermissionError
        If the program, a template or a shared path is missing, or the program is not executable.

    Notes
    -----
    A non-zero exit status, a time-out, unreadable output or 1e20 for every output is a failed run,
    and the trial's `note` keeps the end of what was printed. A wrong count of numbers stops `fit`
    with an error if no run has worked yet, and is a failed run after that.

    Each run works in a copy of `folder`, subfolders included, which is removed afterwards. A
    relative path among the arguments means the run's copy, but ``./all.log`` and ``../data`` mean
    the user's own. The manual's page on simulators gives the limits.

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
    >>> solver = [sys.executable, "-c", "print('Cd = 0.4'); print('Cd = 0.31, converged')"]
    >>> Command(solver, patterns={"drag": r"Cd = ([^,\s]+)"})([2.0])
    {'drag': 0.31}
    """

    def __init__(
        self,
        args: Sequence[_Path],
        *,
        timeout: float | None = None,
        outputs: Sequence[str | None] | None = None,
        templates: Mapping[str, _Path] | None = None,
        patterns: Patterns | None = None,
        read_from: _Path | None = None,
        share: Sequence[_Path] | None = None,
        folder: _Path | None = None,
        quote: bool | None = None,
        reorder: bool = False,
    ) -> None:
        self.args = validation.check_args(args)
        self.timeout = validation.check_timeout(timeout)
        self.outputs = validation.check_outputs(outputs)
        self.folder = None if folder is None else os.fspath(folder)
        self._source = validation.check_folder(self.folder)
        self.templates = validation.check_templates(templates, self._source)
        self.patterns = check_patterns(patterns)
        self.read_from = None if read_from is None else check_inside(read_from, "read_from")
        self.share = validation.check_share(share, self._source)
        self.quote = None if quote is None else flag(quote, "quote")
        self.reorder = flag(reorder, "reorder")
        self._check_compatible()
        self._program = self._command_line().find_program()
        # What `for_campaign` learns.
        self._variables: Sequence[str] | None = None
        self._columns = self.outputs
        self._meanings: Plain = {}
        self._names_columns = self.outputs is not None

    def __setstate__(self, state: Plain) -> None:
        if "_anchored" in state:  # From release 5a68e52, which read only the last lines.
            state = _OPTIONS | state | {"read_from": LAST, "_meanings": {}}
            state["_program"] = state.pop("_anchored")[0]
            state["_names_columns"] = state["outputs"] is not None
        if "_home" in state:  # From either release.
            state["_source"] = state.pop("_home")
        vars(self).update(state)

    def __repr__(self) -> str:
        given = [name for name, default in _OPTIONS.items() if getattr(self, name) != default]
        keywords = "".join(f", {name}={getattr(self, name)!r}" for name in given)
        return f"Command({self.args!r}{keywords})"

    def __call__(self, x: Point) -> Results | Failure:
        """Run the program at one point.

        Parameters
        ----------
        x : array-like of shape (n_variables,) or dict
            The point.

        Returns
        -------
        y : list, dict or a mark of failure
            What `AugLagOptimizer.tell` takes: the results, by name if they have names.
        """
        command_line = self._command_line()
        with run_folder(
            self._source,
            shared=command_line.shared,
            per_run=command_line.per_run,
            exposed=command_line.exposed(),
        ) as folder:
            inputs = self._write_inputs(self._by_name(x), folder)
            finished = self._run([*command_line.argv(self._program, folder), *inputs], folder)
            try:
                self._check_exit_status(finished)
                return self._read(finished, folder)
            except NoResultError as error:
                return Failure(f"The program {error}.{quote_output(finished)}", **error.flags)

    def for_campaign(self, campaign: Campaign) -> Self:
        """Return a copy that knows the order of the values and the outputs to expect.

        `AugLagOptimizer.fit` calls this, so that a mismatch is found before the first run.

        :meta private:
        """
        history = campaign.history()
        self._check_inputs(history.variables)
        self._check_names(history.output_names)
        bound = copy.copy(self)
        bound._variables = list(history.variables)
        bound._meanings = dict(history.meanings)
        bound._columns = resolve_column_order(
            campaign,
            given=self.outputs,
            positional_inputs=not self.templates,
            positional_outputs=not self.patterns,
            reorder=self.reorder,
        )
        bound._names_columns |= (bound._columns or []) != list(history.output_names)
        return bound

    @property
    def _result_file(self) -> str | None:
        return None if self.read_from in (FIRST, LAST, SIDECAR) else self.read_from

    def _command_line(self) -> CommandLine:
        written = [*files_of(self.patterns or {}), *filter(None, [self._result_file])]
        per_run = {*(self.templates or ()), *written}
        return CommandLine(self.args, self._source, self.share or (), per_run)

    def _check_compatible(self) -> None:
        if self.patterns and (self.outputs or self.read_from):
            other = "outputs" if self.outputs else "read_from"
            raise ValueError(f"patterns find and name the results, so leave out `{other}`.")
        if self.templates and self.read_from == SIDECAR:
            raise ValueError(
                "With templates there is no point file, so read_from must name a file."
            )
        for name in self._command_line().per_run:
            if is_within(name, self.share or ()):
                raise ValueError(f"Each run needs its own {name}, so `share` must not hold it.")

    def _check_inputs(self, variables: Mapping[str, Any]) -> None:
        if self.templates:
            check_templates(self._template_files().values(), variables)
            return
        for variable in variables.values():
            if isinstance(variable, Categorical):
                format_point(variable.choices, quote=self.quote)

    def _check_names(self, measured: Collection[str]) -> None:
        what, names = ("patterns", self.patterns) if self.patterns else ("outputs", self.outputs)
        if names and (missing := [name for name in measured if name not in names]):
            raise ValueError(
                f"{what} must name every measured output, {list(measured)}; "
                f"got {list(names)}, which lacks {missing[0]!r}."
            )

    def _template_files(self) -> dict[str, Path]:
        return {name: self._source / template for name, template in (self.templates or {}).items()}

    def _by_name(self, x: Point) -> Plain:
        if isinstance(x, Mapping):
            return {name: x[name] for name in self._variables or x}
        return dict(zip(self._variables or (f"x{i}" for i in range(len(x))), x, strict=True))

    def _write_inputs(self, setting: Plain, folder: Path) -> list[str]:
        """Write the decks or the point file, and return the arguments to add for them."""
        if self.templates:
            texts = {name: format_value(value) for name, value in setting.items()}
            write_decks(self._template_files(), texts, folder)
            return []
        point_file = folder / _point_file(folder)
        point_file.write_text(format_point(setting.values(), quote=self.quote), encoding="utf-8")
        return [str(point_file)]

    def _run(self, argv: list[str], folder: Path) -> FinishedProcess:
        try:
            return process.run(argv, folder, self.timeout, self._kept_bytes)
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ENOEXEC, errno.EACCES):
                raise
            cause = _why_not_started(argv[0], error)
            raise type(error)(f"The program {self.args[0]!r} cannot be started. {cause}") from error

    @property
    def _kept_bytes(self) -> int:
        return SEARCHED_BYTES if self.patterns or self._result_file else _KEPT_BYTES

    def _check_exit_status(self, finished: FinishedProcess) -> None:
        if finished.status is None:
            raise NoResultError(f"timed out after {self.timeout:g} s")
        if finished.status:
            suspect = finished.status in _NOT_STARTED
            raise NoResultError(describe_exit(finished.status), suspect=suspect)

    def _read(self, finished: FinishedProcess, folder: Path) -> Results:
        reader = OutputReader(self._columns, self._meanings)
        read_file = partial(self._read_file, folder)
        results: Results
        if self.patterns:
            printed = finished.stdout, finished.stderr
            results = read_patterns(self.patterns, printed, read_file, self._meanings)
            reader.check_not_failed(results)
        elif self._result_file:
            results = reader.read_file(read_file(self._result_file), self._result_file)
        else:
            sidecar = _point_file(folder) + SIDECAR
            text = read_file(sidecar) if (folder / sidecar).exists() else None
            results = reader.read(finished.stdout, text, self.read_from)
        if isinstance(results, list) and self._names_columns:
            named = zip(self._columns or (), results, strict=True)
            return {name: value for name, value in named if name and name not in IGNORED}
        if isinstance(results, dict) and self.outputs:
            return {name: value for name, value in results.items() if name in self.outputs}
        return results

    def _read_file(self, folder: Path, name: str) -> str:
        if not (folder / name).is_file():
            raise NoResultError(f"wrote no file {name}")
        return process.read_file(folder / name, self._kept_bytes)


def _point_file(folder: Path) -> str:
    """Wrappers written for NOMAD count on this name being unique among parallel runs."""
    return f"{folder.name}.txt"


def _why_not_started(program: str, error: OSError) -> str:
    if not os.path.exists(program):
        return f"{program} is not there."
    if error.errno == errno.EACCES:
        return (
            "Run `chmod +x` on it, or on its template. If no program may run from the folder for "
            "temporary files, set TMPDIR."
        )
    return (
        "If it is a script, its first line must be #! and an interpreter that exists, "
        "with a Unix line ending."
    )
