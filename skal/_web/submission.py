"""A table on its way in. It travels in the forms, so that the server need not remember it."""

import base64
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import reduce
from typing import Any, Self

from skal._internal.studies import Recorder
from skal._internal.tables import ImportOptions, ImportPlan, Remedy
from skal._tables.cells import Cell, CellGrid, Row


@dataclass(frozen=True, kw_only=True)
class Submission:
    """A table, and all that the user has said about it.

    Attributes
    ----------
    name : str
        What to call it.
    content : str or list of rows
        A file or pasted text in base 64, or the rows of the grid.
    seen : int
        The campaign's version when the user last saw it.
    options : dict
        Keywords of `ImportOptions`, before the remedies `chosen`.
    edits : dict
        The texts that were typed over cells, by "ROW/COLUMN".
    drafts : list of str
        Where the browser keeps each typed row, from the header down; or the pasted text.
    run : int or None
        The run from whose page it came.
    """

    name: str
    content: str | list[list[Cell]]
    seen: int
    options: dict[str, Any] = field(default_factory=dict)
    chosen: list[list[Any]] = field(default_factory=list)
    edits: dict[str, str] = field(default_factory=dict)
    drafts: list[str] = field(default_factory=list)
    run: int | None = None

    @classmethod
    def loads(cls, text: str) -> Self:
        """Undo `dumps`."""
        return cls(**json.loads(text))

    def dumps(self) -> str:
        """Return the value of a hidden field."""
        return json.dumps(asdict(self))

    def amended(self, chosen: list[list[Any]], edits: Mapping[str, str]) -> Self:
        """Add remedies and edits."""
        return replace(self, chosen=[*self.chosen, *chosen], edits={**self.edits, **edits})

    def plan(self, recorder: Recorder, usual: ImportOptions) -> ImportPlan:
        """Read the table, with the options `usual` of the study beneath its own."""
        given = (Remedy("", option, value) for option, value in self.options.items())
        remedies = [*given, *(Remedy(*remedy) for remedy in self.chosen)]
        options = reduce(ImportOptions.choosing, remedies, usual)
        source = base64.b64decode(self.content) if isinstance(self.content, str) else self.content
        plan = ImportPlan(recorder, source, options)
        if self.edits and plan.header:
            return ImportPlan(recorder, self._edited(plan.header.grid), options)
        return plan

    def _edited(self, grid: CellGrid) -> CellGrid:
        by_row: dict[int, dict[int, str]] = {}
        for place, text in self.edits.items():
            row, column = map(int, place.split("/"))
            by_row.setdefault(row, {})[column] = text.strip()

        def rows() -> Iterator[Row]:
            for number, cells in grid.rows():
                edits = by_row.get(number, {})
                padded = [*cells, *[""] * (max(edits, default=0) + 1 - len(cells))]
                yield number, [edits.get(column, cell) for column, cell in enumerate(padded)]

        return replace(grid, rows=rows)


def encoded(data: bytes) -> str:
    """Return a file's content as `Submission.content`."""
    return base64.b64encode(data).decode()
