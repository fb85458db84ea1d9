"""An outside program as a blackbox."""

import copy
import errno
import math
import os
import secrets
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from skal._campaign import Campaign
from skal._problem import Categorical, Problem
from skal._running import process, validation
from skal._running.column_order import resolve_column_order
from skal._running.command_line import CommandLine
from skal._running.evaluation import Failure, current_run
from skal._running.extraction import Extractor
from skal._running.folders import check_inside, kept, run_folder
from skal._running.folders.manifest import check_not_shared
from skal._running.formats import as_written
from skal._running.jobs.driver import evaluate_as_job
from skal._running.jobs.runner import JobRunner
from skal._running.jobs.scheduler import Scheduler, check_jobs_path, check_queue, parse_duration
from skal._running.output import LAST, SIDECAR, OutputReader, Results
from skal._running.patterns import Pattern, PatternSpec, as_markers, check_markers, check_patterns
from skal._running.point_file import format_point, point_file_of
from skal._running.process import FinishedProcess
from skal._running.rounding import ROUNDING_RTOL, Rounding
from skal._running.templates import check_templates, formats_in, write_decks
from skal._utils.public import public
from skal._utils.types import Plain, Point
from skal._utils.values import flag
from skal._utils.warnings import warn_once

_JOBS_FOLDER = "skal-jobs"
_Path = str | os.PathLike[str]
#: The keyword arguments, with their defaults.
_OPTIONS: Plain = {
    **dict.fromkeys(("timeout", "outputs", "templates", "stdin", "patterns", "read_from")),
    **dict.fromkeys(("fail_on", "retry_on", "share", "folder", "keep", "queue", "quote")),
    **dict.fromkeys(("reorder", "once"), False),
}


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
        replaced by the variable's value, in at most 20 characters, and ``{{name:12.5e}}`` takes a
        format. `fit` stores the number as it is written. The program then gets no point file.
    stdin : str or path, optional
        A file for the program's standard input. It may be made from a template.
    patterns : mapping, optional
        For each output, a regular expression whose group holds the value. The last match in what
        the program prints counts. In ``{"pattern": ..., "file": ..., "take": ...}``, ``"file"``
        names a file that it wrote, and ``"take"`` is "last", "first", "max", "min" or "absmax".
    read_from : str, optional
        Where the numbers or the JSON are: on the ``"first"`` line printed, on the ``"last"`` lines,
        in the file named as the point file plus ``".output"``, or in a file of any other name that
        the run writes. By default the first three are tried, and must not disagree.
    fail_on : str, mapping or list of them, optional
        A regular expression that marks a failed run wherever it is printed, whatever the exit
        status. ``{"pattern": ..., "file": ...}`` searches a file that the program wrote.
    retry_on : str, mapping or list of them, optional
        Likewise, what shows that a failure is not the setting's fault, like a missing licence.
        `fit` then makes the run again, with exponential back-off.
    share : sequence of str or path, optional
        Files and subfolders that all runs use as they are, and may change.
    folder : str or path, optional
        The folder that the runs get copies of, and that paths are relative to. By default the one
        that is current when the command is made.
    keep : str or path, optional
        A folder in which to keep each run's folder, named by the run's id.
    queue : mapping, optional
        Make each run a job of a batch scheduler, with the extra "cluster". ``"scheduler"`` is
        "slurm" or "pbs"; ``"name"``, ``"duration"``, ``"cores"``, ``"tasks"``, ``"account"``,
        ``"directives"`` and ``"folder"`` are optional. `fit` keeps `n_jobs` jobs in the queue. They
        outlive it, and a later `fit` on the same `storage` collects them.
    quote : bool, optional
        Whether a choice with spaces goes into the point file in a shell's quotes, or is refused.
        By default it is quoted with a warning, since few programs read quotes.
    reorder : bool, default=False
        Whether to accept another order of inputs or outputs than the campaign's earlier runs had.
    once : bool, default=False
        With `queue`, whether `fit` only collects what has finished, submits more, and returns.

    Raises
    ------
    FileNotFoundError, PermissionError
        If the program, a template or a shared path is missing, or the program is not executable.

    Notes
    -----
    A non-zero exit status, a time-out, unreadable output or 1e20 for every output is a failed run,
    and the trial's `note` keeps the end of what was printed. A wrong count of numbers stops `fit`
    with an error if no run has worked yet, and is a failed run after that.

    Each run works in a copy of `folder`, subfolders included, which is removed afterwards unless
    `keep` is given. A relative path among the arguments means the run's copy, but ``./all.log`` and
    ``../data`` mean the user's own. The manual's page on simulators gives the limits.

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

    #: The campaign file's path relative to `folder`, if it lies there. Set by `for_campaign`.
    _storage: str | None = None

    def __init__(
        self,
        args: Sequence[_Path],
        *,
        timeout: float | None = None,
        outputs: Sequence[str | None] | None = None,
        templates: Mapping[str, _Path] | None = None,
        stdin: _Path | None = None,
        patterns: Mapping[str, PatternSpec] | None = None,
        read_from: _Path | None = None,
        fail_on: PatternSpec | Sequence[PatternSpec] | None = None,
        retry_on: PatternSpec | Sequence[PatternSpec] | None = None,
        share: Sequence[_Path] | None = None,
        folder: _Path | None = None,
        keep: _Path | None = None,
        queue: Mapping[str, Any] | None = None,
        quote: bool | None = None,
        reorder: bool = False,
        once: bool = False,
    ) -> None:
        self.args = validation.check_args(args)
        self.timeout = validation.check_timeout(timeout)
        self.outputs = validation.check_outputs(outputs)
        self.folder = None if folder is None else os.fspath(folder)
        self._source = validation.check_folder(self.folder)
        self.templates = validation.check_templates(templates, self._source)
        self.stdin = validation.check_stdin(stdin, self._source, self.templates or ())
        self.patterns = check_patterns(patterns)
        self.read_from = None if read_from is None else check_inside(read_from, "read_from")
        self.fail_on = check_markers(fail_on, "fail_on")
        self.retry_on = check_markers(retry_on, "retry_on")
        self.keep = validation.check_keep(keep, self._source)
        self.share = validation.check_share(share, self._source)
        self.queue = check_queue(queue)
        self.once = flag(once, "once")
        self.quote = None if quote is None else flag(quote, "quote")
        self.reorder = flag(reorder, "reorder")
        # Set by `for_campaign`.
        self._variables: Sequence[str] | None = None
        self._columns = self.outputs
        self._meanings: Plain = {}  # What printed words stand for, like {"diverged": "failed"}.
        self._names_columns = self.outputs is not None
        self._check_compatible()
        self._program = self._command_line().find_program()

    def __setstate__(self, state: Plain) -> None:
        if "_anchored" in state:  # From release 5a68e52, which read only the last lines.
            state = state | {"read_from": LAST, "_meanings": {}}
            state["_program"] = state.pop("_anchored")[0]
            state["_names_columns"] = state["outputs"] is not None
        if "_home" in state:  # From either release.
            state["_source"] = state.pop("_home")
        vars(self).update(_OPTIONS | state)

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
        if self.queue:
            runner = self._job_runner(self._jobs_root() / f"call-{secrets.token_hex(4)}")
            setting = {name: np.asarray(v).item() for name, v in self._by_name(x).items()}
            return evaluate_as_job(runner, current_run.get(), setting)
        keep = self._keep_folder()
        with self._prepared_folder(x, keep and kept.new_folder(keep, current_run.get())) as (
            folder,
            argv,
        ):
            extractor = self._extractor()
            finished = self._run(argv, folder, extractor)
            results = extractor.extract(finished, folder)
        if keep:
            kept.save_output(folder, finished, results)
        return results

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
        with suppress(ValueError):  # It lies elsewhere.
            path = campaign.path and campaign.path.resolve().relative_to(self._source.resolve())
            bound._storage = None if path is None else str(path)
        bound._columns = resolve_column_order(
            campaign,
            given=self.outputs,
            positional_inputs=not self.templates,
            positional_outputs=not self.patterns,
            reorder=self.reorder,
        )
        bound._names_columns |= (bound._columns or []) != list(history.output_names)
        return bound

    def _rounding(self, problem: Problem) -> Rounding | None:
        if not self.templates:
            return None
        return Rounding(problem, formats_in(self._template_files().values(), problem.space.names))

    def _extractor(self) -> Extractor:
        return Extractor(
            reader=OutputReader(self._columns, self._meanings),
            by_name=self._names_columns,
            outputs=self.outputs,
            read_from=self.read_from,
            patterns={name: Pattern.of(entry) for name, entry in (self.patterns or {}).items()},
            fail_on=as_markers(self.fail_on),
            retry_on=as_markers(self.retry_on),
            timeout=self.timeout,
        )

    def _command_line(self) -> CommandLine:
        per_run = {*(self.templates or ()), *self._extractor().files}
        return CommandLine(self.args, self._source, self.share or (), per_run)

    def _keep_folder(self) -> Path | None:
        return None if self.keep is None else kept.runs_folder(self._source, self.keep)

    def _jobs_root(self) -> Path:
        return kept.runs_folder(self._source, (self.queue or {}).get("folder", _JOBS_FOLDER))

    def _job_runner(self, folder: Path) -> JobRunner:
        def prepare(x: Point, at: Path) -> list[str]:
            with self._prepared_folder(x, at) as (_, argv):
                return argv

        assert self.queue
        scheduler, duration = Scheduler(self.queue), parse_duration(self.queue.get("duration"))
        keep = self._keep_folder()
        return JobRunner(scheduler, folder, prepare, self._extractor(), self.stdin, duration, keep)

    def _check_compatible(self) -> None:
        if self.once and not self.queue:
            raise ValueError("once=True leaves jobs in a queue, so it needs `queue`.")
        if self.queue:
            kept.check_runs_folder(self._source, str(self._jobs_root()), "The queue's folder")
            check_jobs_path(self.queue, self._jobs_root())
        if self.patterns and (self.outputs or self.read_from):
            other = "outputs" if self.outputs else "read_from"
            raise ValueError(f"patterns find and name the results, so leave out `{other}`.")
        if self.templates and self.read_from == SIDECAR:
            raise ValueError(
                "With templates there is no point file, so read_from must name a file."
            )
        for name in self._command_line().per_run:
            check_not_shared(name, self.share or ())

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

    @contextmanager
    def _prepared_folder(self, x: Point, at: Path | None) -> Iterator[tuple[Path, list[str]]]:
        """Yield a run's folder with its inputs written, and the arguments to run there."""
        line = self._command_line()
        with run_folder(
            self._source,
            at,
            shared=line.shared,
            per_run=line.per_run,
            referenced_originals=line.referenced_originals(),
            storage=self._storage,
        ) as folder:
            inputs = self._write_inputs(self._by_name(x), folder)
            yield folder, [*line.argv(self._program, folder), *inputs]

    def _write_inputs(self, setting: Plain, folder: Path) -> list[str]:
        """Write the decks or the point file, and return the arguments to add for them."""
        if self.templates:
            write_decks(self._template_files(), setting, folder)
            _warn_if_rounded(setting, formats_in(self._template_files().values(), setting))
            return []
        line = format_point(setting.values(), quote=self.quote)
        point_file_of(folder).write_text(line, encoding="utf-8")
        return [str(point_file_of(folder))]

    def _run(self, argv: list[str], folder: Path, extractor: Extractor) -> FinishedProcess:
        try:
            return process.run(
                argv, folder, stdin=self.stdin, timeout=self.timeout, capture=extractor.capture
            )
        except OSError as error:
            is_about_the_program = error.errno in (errno.ENOENT, errno.ENOEXEC, errno.EACCES)
            if not is_about_the_program or error.filename == str(folder / (self.stdin or "")):
                raise
            cause = _why_not_started(argv[0], error)
            raise type(error)(f"The program {self.args[0]!r} cannot be started. {cause}") from error


def _warn_if_rounded(setting: Plain, formats: Mapping[str, Collection[str]]) -> None:
    """Warn a caller other than `fit`, which rounds first, that another value is being run."""
    for name, specs in formats.items():
        value = setting[name]
        if isinstance(value, float) and not math.isclose(
            as_written(value, specs), value, rel_tol=ROUNDING_RTOL
        ):
            warn_once(
                f"The templates round {name!r}, so the program does not run the value given. Pass "
                "the Command itself to fit, which stores the number as written, or give the "
                "variable a step that its format can write."
            )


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
