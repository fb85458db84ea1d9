"""Reporting the assumptions made in reading a table, and refusing doubtful replicate columns."""

import re
from collections.abc import Iterator, Sequence
from itertools import permutations

from skal._campaign.history import History
from skal._campaign.importing.columns import is_bare_number
from skal._campaign.importing.entry import RunEntry, replicates_of
from skal._campaign.importing.faults import Fault, FaultError, Remedy
from skal._campaign.importing.table import DataTable
from skal._problem import Limit
from skal._problem.readings import Reading, from_stored_reading
from skal._tables.cells import Row, Struck, cell_at
from skal._tables.coercions import is_date_or_time
from skal._tables.decoding import Names
from skal._tables.numbers import is_percentage
from skal._utils.listing import briefly, name_many, quoted, shell_word

# Things of which a sample has several, so that numbers tell them apart.
_COMPOUND = re.compile(
    r"impurit|(by|side)[- _]?product|peak|isomer|verunrein|impuret", re.IGNORECASE
)
#: Columns are no replicates if one is this many times another, in all of at least so many rows.
_SYSTEMATIC_RATIO, _SYSTEMATIC_ROWS = 1.5, 3


def assumptions(table: DataTable, outputs: list[str], history: History) -> Iterator[str]:
    """Give a sentence for each thing that was assumed."""
    header = table.header
    if header.grid.assumed_code_page:
        yield (
            "The file is not UTF-8, and was read as Western European (cp1252). "
            "If that garbles the notes, tell it again with --encoding and --correct."
        )
    yield from _about_the_layout(table, [*history.variables, *outputs])
    if not header.cols.keys() & history.variables.keys():
        yield "The sheet has no settings, so the runs are taken to be made as asked."
    elif lacking := [name for name in history.earlier if name not in header.cols]:
        values = briefly([f"{name} = {history.earlier[name]}" for name in lacking])
        yield f"The sheet has no column {quoted(lacking)}: rows with no id were given {values}."
    for name in [*history.variables, *outputs]:
        if len(cols := header.cols.get(name, [])) > 1:
            yield f"Took {quoted(map(header.heading, cols))} as replicates of {name!r}."
        cells = (cell_at(row, col) for row in table.rows for col in cols)
        if name in table.choices:
            yield from _about_coerced_choices(name, dict.fromkeys(map(str, cells)), table)
        elif (meaning := table.notations[name].percent) and any(map(is_percentage, cells)):
            yield f"Column {name!r} has percentages: 9% is {9 if meaning == 'number' else 0.09}."


def left_out(cause: str, rows: Sequence[Row]) -> str:
    """Say that rows were omitted, and why."""
    numbers = [number for number, _ in rows]
    return f"Left out {name_many('row', numbers)}, which {'are' if rows[1:] else 'is'} {cause}."


def check_replicates(
    table: DataTable, entries: Sequence[RunEntry], outputs: list[str], limits: Sequence[Limit]
) -> None:
    """Refuse to average columns like "Impurity 1" and "Impurity 2" that may be different things."""
    renamed = Names(table.options.columns)
    for name in outputs:
        headings = [table.header.heading(col) for col in table.header.cols[name]]
        if len(headings) < 2 or not any(
            is_bare_number(h) for h in headings if not renamed.match(h)
        ):
            continue
        told = (entry.y[name] for entry in entries if name in entry.y)
        rows = [[*map(from_stored_reading, replicates_of(result))] for result in told]
        if sign := _sign_of_different_things(name, rows, limits):
            remedies = [Remedy("They are replicates", "columns", dict.fromkeys(headings, name))]
            remedies += [
                Remedy(
                    f"Only {h!r} is {name!r}", "columns", dict.fromkeys(headings, "") | {h: name}
                )
                for h in headings
            ]
            cause = (
                f"has {quoted(headings)}, which may not be replicates of {name!r}: {sign}. If they "
                "are different things, give each its own name in the study. If they are "
                'replicates, put "rep" before their numbers'
            )
            hint = f", or use --column {shell_word(f'HEADING={name}')} for each"
            raise FaultError(Fault(cause, hint, tuple(remedies), table.header.number))


def _sign_of_different_things(
    name: str, rows: list[list[Reading]], limits: Sequence[Limit]
) -> str | None:
    if not (rows := [row for row in rows if len(row) > 1]):
        return None
    if _COMPOUND.search(name):
        return "such numbers often stand for different compounds"
    for limit in limits:
        meets = ({limit.lower <= r.low and r.high <= limit.upper for r in row} for row in rows)
        if limit.name == name and any(len(outcomes) > 1 for outcomes in meets):
            return f"in some rows one meets {limit.text} and another does not"
        if limit.name != name and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", limit.name):
            return f"their mean would decide {limit.text}"
    for i, j in (
        permutations(range(min(map(len, rows))), 2) if len(rows) >= _SYSTEMATIC_ROWS else ()
    ):
        if all(abs(row[i].value) > _SYSTEMATIC_RATIO * abs(row[j].value) for row in rows):
            return "one is far above another in every row"
    return None


def _about_the_layout(table: DataTable, names: list[str]) -> Iterator[str]:
    header, markup = table.header, table.header.grid.markup()
    if header.grid.is_hidden:
        yield f"Read the worksheet {header.grid.worksheet!r}, which is hidden."
    used = {col: name for name in names for col in header.cols.get(name, ())}
    if header.stacked:
        read = [
            f"{header.in_full(i)!r} is {name!r}"
            for i, name in used.items()
            if header.in_full(i) != header.heading(i)
        ]
        yield f"Read a header of two rows{': ' * bool(read)}{briefly(read)}."
    if hidden := [header.heading(col) for col in used if col in markup.hidden_columns]:
        yield f"Read {quoted(hidden)} from hidden columns, as no visible ones have those names."
    if rows := [n for n, cells in table.rows if any(isinstance(cell, Struck) for cell in cells)]:
        yield f"Only a part of {name_many('row', rows)} is struck through, which leaves no run out."
    if markup.has_conditional_strikethrough:
        yield "A conditional format may strike rows through. skal cannot see which, and reads all."


def _about_coerced_choices(name: str, texts: dict[str, None], table: DataTable) -> Iterator[str]:
    choices = table.choices[name]
    for text in (text for text in texts if is_date_or_time(text) and text not in choices):
        if len(alike := choices.coerced_to(text)) == 1:
            yield (
                f"Column {name!r} has choices that a spreadsheet turned into times or dates: "
                f"{text!r} was read as {alike[0]!r}."
            )
            return
