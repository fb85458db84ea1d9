"""Sheets going out and coming back."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from skal._campaign.history import History, Trial
from skal.sheets._columns import Layout
from skal.sheets._entries import Options, read_sheet
from skal.sheets._identity import SettingIndex, setting_of
from skal.sheets._plan import Plan, make_plan
from skal.sheets._receipt import Receipt, make_receipt
from skal.sheets._writing import as_text, check_writable, save, tabulate

if TYPE_CHECKING:
    from skal import AugLagOptimizer


def ask(
    optimizer: AugLagOptimizer,
    file: str | PathLike[str] | TextIO,
    n: int = 1,
    *,
    fixed: Mapping[str, Any] | None = None,
    decimal: str = ".",
) -> tuple[Trial, ...]:
    """Ask for runs, and write their sheet: ids, settings, and empty columns for the results.

    Parameters
    ----------
    optimizer : AugLagOptimizer
    file : path or text stream
        A name that ends in ``.csv``, ``.tsv`` or ``.xlsx``.
    n : int, default=1
        The number of runs.
    fixed : mapping, optional
        Values at which to hold variables, by name.
    decimal : {".", ","}, default="."
        The decimal mark of a text file. With a comma, semicolons separate the columns.

    Returns
    -------
    tuple of Trial
        The new pending runs.

    Raises
    ------
    FileExistsError
        If `file` holds something that the campaign does not. Nothing is asked then.

    Examples
    --------
    >>> import sys
    >>> from skal import AugLagOptimizer, Integer, sheets
    >>> opt = AugLagOptimizer({"washes": Integer(1, 5), "ph": (2, 12)}, objective="cost")
    >>> runs = sheets.ask(opt, sys.stdout, fixed={"washes": 2, "ph": 7.5})
    id,washes,ph,cost,notes
    1,2,7.5,,
    """
    before = optimizer.history_
    columns = _run_sheet_columns(Layout(before))
    _check_target(file, before, decimal)
    points = optimizer.ask(n, fixed=fixed)
    history = optimizer.history_
    runs = _runs_at(points, history)
    try:
        _write(tabulate(runs, Layout(history), columns), file, decimal)
    except OSError:
        # Nobody has seen these runs, so nobody will make them.
        for run in runs:
            optimizer.withdraw(run.id)
        raise
    return runs


def tell(
    optimizer: AugLagOptimizer,
    file: str | PathLike[str],
    *,
    correct: bool = False,
    as_run: bool = False,
    ignore_ids: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    worksheet: str | None = None,
) -> Receipt:
    r"""Tell the results in a filled sheet, or in a table of earlier data with no ids.

    Rows that were told before add nothing, so a sheet can be told whenever it has grown.

    Parameters
    ----------
    optimizer : AugLagOptimizer
    file : path
        A CSV or xlsx file.
    correct : bool, default=False
        Let the sheet replace what was told before. The old values stay on record.
    as_run : bool, default=False
        Accept settings that are far from those asked for their ids.
    ignore_ids : bool, default=False
        Take the rows as earlier data, whatever their ids.
    decimal : {".", ","}, optional
        The decimal mark of numbers that can be read in two ways, like ``1,234``.
    encoding : str, optional
        The code page of a text file that has no byte-order mark, like ``"cp1251"``.
    worksheet : str, optional
        The worksheet to read, if several hold runs.

    Returns
    -------
    Receipt

    Raises
    ------
    ValueError
        If a row is unclear, or contradicts the campaign. Nothing is told then.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skal import AugLagOptimizer, sheets
    >>> opt = AugLagOptimizer({"ph": (2, 12)}, objective="cost")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "old.csv")
    ...     _ = path.write_text("pH;Cost\n4;1,5\n9;failed\n")
    ...     print(sheets.tell(opt, path))
    Took runs 1-2.
    Recorded as failed: run 2.
    """
    if decimal is not None:
        _check_decimal(decimal)
    before = optimizer.history_
    options = Options(correct, as_run, ignore_ids, decimal, encoding, worksheet)
    try:
        plan = make_plan(read_sheet(Path(file), before, options), before, options)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    _carry_out(plan, optimizer)
    return make_receipt(plan, before, optimizer.history_)


def export(
    history: History,
    file: str | PathLike[str] | TextIO,
    *,
    pending: bool = False,
    decimal: str = ".",
) -> tuple[Trial, ...]:
    """Write every run with its results and status. Telling the file adds nothing.

    Parameters
    ----------
    history : History
        From ``optimizer.history_`` or `skal.read_history`.
    file : path or text stream
        A name that ends in ``.csv``, ``.tsv`` or ``.xlsx``.
    pending : bool, default=False
        Write a run sheet instead, of the runs that still lack some or all of their results.
    decimal : {".", ","}, default="."
        The decimal mark of a text file. With a comma, semicolons separate the columns.

    Returns
    -------
    tuple of Trial
        The runs written.

    Raises
    ------
    FileExistsError
        If `file` holds something that the campaign does not.

    Examples
    --------
    >>> import sys
    >>> from skal import AugLagOptimizer, sheets
    >>> opt = AugLagOptimizer({"ph": (2, 12)}, objective="cost")
    >>> opt.tell({"ph": 4.5}, {"cost": 1.25})
    >>> runs = sheets.export(opt.history_, sys.stdout)
    id,ph,cost,status,valid,notes
    1,4.5,1.25,complete,yes,
    """
    if not isinstance(history, History):
        raise TypeError(f"history must be a History, got {type(history).__name__}")
    _check_target(file, history, decimal)
    layout = Layout(history)
    runs = sorted((*history, *history.pending, *history.withdrawn), key=lambda run: run.id)
    if pending:
        runs = [run for run in runs if run.status in ("pending", "partial")]
    columns = _run_sheet_columns(layout) if pending else layout.names
    _write(tabulate(runs, layout, columns), file, decimal)
    return tuple(runs)


def _runs_at(points: list[Any], history: History) -> tuple[Trial, ...]:
    """Pick our own runs among the pending ones: another process may be asking too."""
    pending = SettingIndex(history.pending, history.variables)
    runs: dict[int, Trial] = {}
    for point in points:
        alike = pending.at(setting_of(point, history.variables))
        latest = max((run for run in alike if run.id not in runs), key=lambda run: run.id)
        runs[latest.id] = latest
    return tuple(runs[run_id] for run_id in sorted(runs))


def _run_sheet_columns(layout: Layout) -> list[str]:
    if not layout.results:
        raise ValueError("there is nothing to measure. Name the outputs in constraints")
    return [layout.id, *layout.variables, *layout.results, layout.notes]


def _carry_out(plan: Plan, optimizer: AugLagOptimizer) -> None:
    if plan.new:
        rows = [(e.setting, e.outputs, e.trial and e.trial.id, e.note) for e in plan.new]
        # Telling these again changes nothing, but keeps a new replicate from completing them.
        partial = (e.trial for e in plan.known if e.trial and e.trial.status == "partial")
        rows += [(run.setting, run.outputs, run.id, "") for run in partial]
        settings, outputs, ids, notes = zip(*rows, strict=True)
        optimizer.tell_many(settings, outputs, ids, notes=notes)
    for entry in plan.corrections:
        assert entry.trial is not None
        optimizer.correct(entry.trial.id, entry.outputs, entry.setting, note=entry.note)


def _check_decimal(decimal: str) -> None:
    if decimal not in (".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")


def _check_target(file: str | PathLike[str] | TextIO, history: History, decimal: str) -> None:
    """Refuse to replace a file unless the campaign has all that it holds."""
    _check_decimal(decimal)
    if not isinstance(file, str | PathLike):
        return
    path = Path(file)
    check_writable(path)
    if not path.exists() or path.stat().st_size == 0:
        return
    try:
        sheet = read_sheet(path, history, Options())
        plan = make_plan(sheet, history, Options())
    except ValueError as error:
        raise FileExistsError(
            f"{path} may hold results not yet told. Choose another name, or mend it: {error}"
        ) from None
    if plan.new:
        raise FileExistsError(f"{path} holds results not yet told. Tell it, or choose another name")
    if unkept := [*plan.left_out, *sheet.trimmings]:
        raise FileExistsError(
            f"{path} holds more than the campaign keeps. Choose another name. ({unkept[0]})"
        )


def _write(grid: list[list[Any]], file: str | PathLike[str] | TextIO, decimal: str) -> None:
    if isinstance(file, str | PathLike):
        save(grid, Path(file), decimal)
    else:
        file.write(as_text(grid, decimal))
