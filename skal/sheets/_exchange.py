"""The public functions for run sheets: ask, tell and export."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skal import History, Trial
from skal._internal.studies import Recorder
from skal._internal.tables import (
    Headings,
    ImportOptions,
    ImportPlan,
    Receipt,
    check_all_is_stored,
    check_decimal,
    runs_by_id,
    setting_of,
)
from skal._tables.writing import Target, check_writable
from skal._utils.warnings import warn
from skal.sheets._layout import run_sheet, whole_campaign, write_sheet

if TYPE_CHECKING:
    from skal import AugLagOptimizer


def ask(
    optimizer: AugLagOptimizer,
    file: Target,
    n: int = 1,
    *,
    fixed: Mapping[str, Any] | None = None,
    same: Collection[str] | None = None,
    repeat: int | None = None,
    decimal: str = ".",
) -> tuple[Trial, ...]:
    """Ask for runs, and write their sheet: ids, settings, and empty columns for the results.

    Further columns say why each run was chosen and, after the first design, what the models expect
    of it. `tell` never reads those. Standard output goes without them unless it is a terminal, as a
    program may be reading it.

    Parameters
    ----------
    optimizer : AugLagOptimizer
    file : path or text stream
        A name that ends in ``.csv``, ``.tsv`` or ``.xlsx``.
    n : int, default=1
        The number of runs.
    fixed : mapping, optional
        Values at which to hold variables, by name.
    same : list of str, optional
        Variables that have one value in all the runs, which is chosen for them together.
    repeat : int, optional
        The id of a run to make again, `n` times.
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
    _check_something_is_measured(before)
    _check_target(file, before, decimal)
    # A subclass written for an earlier release may take neither `same` nor `repeat`.
    newer: dict[str, Any] = {"same": same, "repeat": repeat}
    points = optimizer.ask(n, fixed=fixed, **{k: v for k, v in newer.items() if v is not None})
    history = optimizer.history_
    runs = _runs_at(points, history)
    try:
        rows = run_sheet(runs, history, for_people=_is_read_by_a_person(file))
        write_sheet(rows, file, history, decimal)
    except (OSError, UnicodeError):
        # Nobody has seen these runs, so nobody will make them.
        for run in runs:
            optimizer.withdraw(run.id)
        raise
    return runs


def tell(
    optimizer: Recorder,
    file: str | PathLike[str],
    *,
    correct: bool = False,
    as_run: bool = False,
    ignore_ids: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    worksheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    spellings: Mapping[str, Any] | None = None,
    percent: str | Mapping[str, str] | None = None,
    skip_unusable: bool = False,
) -> Receipt:
    r"""Tell the results in a filled sheet, or in a table of earlier data with no ids.

    Rows that were told before add nothing, so a sheet can be told whenever it has grown.
    Columns that the problem does not name are kept, in `Trial.extras`. A workbook is read as it
    looks: merged settings hold for each of their rows, and hidden and struck rows are left out.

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
    columns : mapping, optional
        The name that each of the sheet's own headings stands for, like ``{"Temp": "temperature"}``.
        Several headings for one output are replicates, and the name ``""`` leaves a column out.
    spellings : mapping, optional
        The choice that each of the sheet's own words stands for, like ``{"EtOH": "ethanol"}``;
        or such a mapping under a variable's name.
    percent : {"number", "fraction"} or mapping, optional
        Whether a cell that shows 9% is 9 or 0.09, where its heading does not say; or so by name.
    skip_unusable : bool, default=False
        Leave out the rows that cannot be read, and list them in the receipt.

    Returns
    -------
    Receipt

    Raises
    ------
    ValueError
        If rows are unclear, or contradict the campaign. It names them, and nothing is told.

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
    options = ImportOptions(
        correct=correct,
        as_run=as_run,
        ignore_ids=ignore_ids,
        skip_unusable=skip_unusable,
        columns=columns or {},
        spellings=spellings or {},
        percent=percent,
        decimal=decimal,
        encoding=encoding,
        worksheet=worksheet,
    )
    return ImportPlan(optimizer, Path(file), options).apply()


def export(
    history: History,
    file: Target,
    *,
    pending: bool = False,
    front: Iterable[Trial] | None = None,
    decimal: str = ".",
) -> tuple[Trial, ...]:
    """Write every run with its results, status and extras. Telling the file adds nothing.

    Parameters
    ----------
    history : History
        From ``optimizer.history_`` or `skal.read_history`.
    file : path or text stream
        A name that ends in ``.csv``, ``.tsv`` or ``.xlsx``.
    pending : bool, default=False
        Write a run sheet instead, of the runs that still lack some or all of their results.
    front : iterable of Trial, optional
        With several objectives, the runs to mark as the front. By default ``history.front``. Under
        noise that holds the luckiest readings, so none is marked: pass ``optimizer.result_.front``.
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
    runs = sorted(runs_by_id(history).values(), key=lambda run: run.id)
    if pending:
        runs = [run for run in runs if run.status in ("pending", "partial") and not run.excluded]
        _check_something_is_measured(history)
        rows = run_sheet(runs, history, for_people=_is_read_by_a_person(file))
    else:
        marked = {run.id for run in (_observed_front(history) if front is None else front)}
        rows = whole_campaign(runs, history, marked)
    write_sheet(rows, file, history, decimal)
    return tuple(runs)


def _observed_front(history: History) -> tuple[Trial, ...]:
    if not (history.noisy and len(history.objective_names) > 1 and history):
        return history.front
    warn(
        "No run is marked as on the front, since under noise that is for the models to say. "
        "Pass front=optimizer.result_.front."
    )
    return ()


def _runs_at(points: list[Any], history: History) -> tuple[Trial, ...]:
    """Pick our own runs among the pending ones: another process may be asking too."""
    wanted = Counter(frozenset(setting_of(point, history.variables).items()) for point in points)
    runs = []
    for run in sorted(history.pending, key=lambda run: -run.id):
        if wanted[key := frozenset(run.setting.items())]:
            wanted[key] -= 1
            runs.append(run)
    return tuple(reversed(runs))


def _check_something_is_measured(history: History) -> None:
    if not Headings(history).results:
        raise ValueError("there is nothing to measure. Name the outputs in constraints")


def _is_read_by_a_person(file: Target) -> bool:
    is_printed = file is sys.stdout
    return not is_printed or sys.stdout.isatty()


def _check_target(file: Target, history: History, decimal: str) -> None:
    """Refuse to replace a file unless the campaign has all that it holds."""
    check_decimal(decimal)
    if not isinstance(file, str | PathLike):
        return
    path = Path(file)
    check_writable(path)
    if path.exists() and path.stat().st_size > 0:
        check_all_is_stored(path, history)
