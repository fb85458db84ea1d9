"""From a saved sheet to its entries, with all that was assumed or left out on the way."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from skal._campaign.history import History
from skal._study.settings import choices_of, words_of
from skal._tables.cells import cell_at
from skal._tables.dialect import Dialect
from skal._tables.faults import Faults, briefly, name_many, quoted
from skal._tables.formats import read_tables
from skal._tables.grid import Grid
from skal._tables.guises import is_date_or_time
from skal._tables.header import DROPPED, find_header
from skal._tables.numbers import is_percentage
from skal._utils.files import open_mark
from skal.sheets._columns import Layout, RunColumns
from skal.sheets._entries import Entry, RowReader


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user says about a sheet. `skal.sheets.tell` explains each."""

    correct: bool = False
    as_run: bool = False
    ignore_ids: bool = False
    skip_unusable: bool = False
    dialect: Dialect = field(default_factory=Dialect)


@dataclass
class Sheet:
    """A sheet's entries, what was assumed in reading it, and what of its content was left out.

    `trimmings` are left out too, but hold no runs: they matter only if the file is to be replaced.
    """

    entries: list[Entry] = field(default_factory=list)
    unusable: Faults = field(default_factory=Faults)
    assumed: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    trimmings: list[str] = field(default_factory=list)


def read_sheet(path: Path, history: History, options: Options) -> Sheet:
    """Read every row of a sheet, or raise an error that names each bad cell."""
    layout, dialect = Layout(history), options.dialect
    columns = RunColumns(layout, dialect.columns, optional=history.earlier)
    words = [*layout.names, *words_of(history.variables), *dialect.columns, *dialect.spellings]
    tables = read_tables(path, dialect.encoding, words)
    header = find_header(tables, columns, dialect.worksheet)
    rows = header.read_rows()
    filled = {place for _, cells in rows for place, cell in enumerate(cells) if cell != ""}
    header.places.update(columns.locate(header.cells, set(range(len(header.cells))) - filled))

    outputs = columns.outputs_in(header.places)
    choices = choices_of(history.variables, dialect, history.retired)
    numeric = [name for name in layout.variables if name not in choices]
    grid = Grid(header, rows, dialect, [layout.id, *numeric, *layout.computed, *outputs], choices)
    reader = RowReader(grid, outputs, layout, history, ignore_ids=options.ignore_ids)
    sheet = _read_rows(grid, reader)
    if not options.skip_unusable:
        sheet.unusable.raise_any(" (--skip-unusable leaves their rows out)")

    sheet.assumed += [*_about_the_file(path, grid), *_about_columns(grid, outputs, history)]
    used = {i for name, places in header.places.items() if name != DROPPED for i in places}
    if ignored := sorted(filled - used - reader.extras.keys()):
        labels = [repr(h) if (h := header.heading(i)) else f"number {i + 1}" for i in ignored]
        sheet.left_out.append(f"Ignored the column{'s' * (len(labels) > 1)} {briefly(labels)}.")
    if others := [table.worksheet for table in tables if table.worksheet != header.table.worksheet]:
        sheet.left_out.append(f"Ignored the other worksheets: {quoted(others)}.")
    sheet.trimmings += _trimmings(grid)
    return sheet


def _read_rows(grid: Grid, reader: RowReader) -> Sheet:
    sheet, no_runs = Sheet(), Faults()
    for row in grid.rows:
        faults = sheet.unusable if reader.has_results(row) else no_runs
        if grid.is_in_shape(row, sheet.unusable) and (entry := reader.read(row, faults)):
            sheet.entries.append(entry)
    if grid.units:
        units = quoted(cell for cell in grid.units[1] if cell != "")
        sheet.left_out.append(f"Skipped row {grid.units[0]}, which holds units: {units}.")
    if rows := no_runs.rows:
        what = "is no run and has" if len(rows) == 1 else "are no runs and have"
        sheet.left_out.append(f"Skipped {name_many('row', rows)}, which {what} no results.")
    if rows := sheet.unusable.rows:
        listed = sheet.unusable.listed()
        sheet.left_out.append(f"Left out {name_many('row', rows)}, as unusable:{listed}")
    return sheet


def _about_the_file(path: Path, grid: Grid) -> Iterator[str]:
    if grid.header.table.assumed_code_page:
        yield (
            "The file is not UTF-8, and was read as Western European (cp1252). "
            "If that garbles the notes, tell it again with --encoding and --correct."
        )
    if open_mark(path):
        yield "The sheet is still open in a spreadsheet program. Only what was saved was read."


def _about_columns(grid: Grid, outputs: list[str], history: History) -> Iterator[str]:
    header = grid.header
    if not header.places.keys() & history.variables.keys():
        yield "The sheet has no settings, so the runs are taken to be made as asked."
    elif lacking := [name for name in history.earlier if name not in header.places]:
        values = briefly([f"{name} = {history.earlier[name]}" for name in lacking])
        yield f"The sheet has no column {quoted(lacking)}: rows with no id were given {values}."
    for name in [*history.variables, *outputs]:
        if len(places := header.places.get(name, [])) > 1:
            yield f"Took {quoted(map(header.heading, places))} as replicates of {name!r}."
        cells = (cell_at(row, place) for row in grid.rows for place in places)
        if name in grid.choices:
            yield from _restored(name, dict.fromkeys(map(str, cells)), grid)
        elif (meaning := grid.notations[name].percent) and any(map(is_percentage, cells)):
            yield f"Column {name!r} has percentages: 9% is {9 if meaning == 'number' else 0.09}."


def _restored(name: str, texts: dict[str, None], grid: Grid) -> Iterator[str]:
    choices = grid.choices[name]
    for text in (text for text in texts if is_date_or_time(text) and text not in choices):
        if len(alike := choices.disguised_as(text)) == 1:
            yield (
                f"Column {name!r} has choices that a spreadsheet turned into times or dates: "
                f"{text!r} was read as {alike[0]!r}."
            )
            return


def _trimmings(grid: Grid) -> list[str]:
    found = {
        "It has rows above the header.": grid.header.number > 1,
        "It has comments, charts or pictures.": grid.header.table.has_attachments,
    }
    return [remark for remark, is_there in found.items() if is_there]
