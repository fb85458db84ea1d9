"""The columns of a campaign's sheets, and recognising their headings in a saved sheet."""

import re
from collections.abc import Container, Mapping
from itertools import chain

from skal._campaign.history import History
from skal._campaign.importing.header import DROPPED, ColumnIndices, Columns
from skal._tables.cells import Cell
from skal._tables.decoding import Names, fold_name
from skal._tables.numbers import plain_typography
from skal._utils.values import did_you_mean

#: The headings of a run sheet's reason and predictions. The last is followed by a name.
WHY, CHANCE, PREDICTED = "why chosen", "chance of being valid", "predicted "
#: What marks a run in the column "excluded".
YES = ("yes", "y", "x", "true", "1")

_MOMENTS = (" (mean)", " (sd of the mean)")
_ID_SYNONYMS = Names(["run id"])
_NOTES_SYNONYMS = Names(["note", "comment", "comments", "remark", "remarks"])
# As in "yield 1", "yield_rep2", "Yield #3 (%)", "yield (2)", and "yield.1" from pandas.
_REPLICATE_NUMBER = re.compile(
    r"""(?:[\s_\-,(\[]{1,3}(?P<word>rep(?:l\.?|licate)?|run|trial|no|r|n))?
        (?P<gap>[\s_\-\#.(\[]{0,3})(?<!\d)(?P<number>\d{1,2})[)\]]?
        (?=\s?([(\[][^(\[]*[)\]]|%)?$)""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)


def is_bare_number(heading: str) -> bool:
    """Whether a heading has a number, and no word like "rep" to say that it counts replicates."""
    marks = _REPLICATE_NUMBER.finditer(plain_typography(heading[:200]))
    return any(not (mark["word"] or mark["gap"] == ".") for mark in marks)


class Headings:
    """The names of a campaign's columns.

    Attributes
    ----------
    variables : list of str
    results : list of str
        The outputs that every run needs.
    outputs : list of str
        Those, then others that some run has.
    computed : list of str
        The objectives that are computed by a formula, and not measured.
    id, notes, status, valid, excluded, front, why, chance, chance_number : str
        skal's own columns, renamed if the study uses their names.
    predicted : dict of str
        For each quantity, the column of its prediction as text.
    moments : dict of tuple
        For each quantity, the columns of its posterior mean and standard deviation as numbers.
    extras : dict of str
        The column for each extra (a user's own column), and for the experimental block.
    block : str or None
        That last column.
    """

    def __init__(self, history: History) -> None:
        self.variables = list(history.variables)
        self.has_unnamed_outputs = not history.output_names
        measured = [] if history.known_objective else history.objective_names
        self.results = list(history.output_names or measured)
        self.computed = [name for name in history.objective_names if name not in self.results]
        stored = (name for run in history for name in run.outputs if name not in self.computed)
        self.outputs = list(dict.fromkeys([*self.results, *stored]))

        self._taken = {fold_name(name) for name in (*self.variables, *self.computed, *self.outputs)}
        self.id, self.notes, self.status, self.valid, self.excluded, self.why, self.chance = map(
            self._unused_name,
            ("id", "notes", "status", "valid", "excluded", WHY, CHANCE),
        )
        self.front = self._unused_name("front") if len(history.objective_names) > 1 else None
        limited = (limit.name for limit in history.limits)
        quantities = dict.fromkeys([*history.objective_names, *limited, *self.outputs])
        self.predicted = {name: self._unused_name(PREDICTED + name) for name in quantities}
        self.moments = {
            name: tuple(self._unused_name(PREDICTED + name + end) for end in _MOMENTS)
            for name in quantities
        }
        self.chance_number = self._unused_name(f"{CHANCE} (number)")
        keys = dict.fromkeys(key for run in history for key in run.extras)
        block = history.blocks and (Names(keys).match(history.blocks) or history.blocks)
        self.extras = {
            key: self._unused_name(key) for key in keys | ({block: None} if block else {})
        }
        self.block = block and self.extras[block]

    @property
    def forecasts(self) -> list[str]:
        """The columns of a suggestion's reason and predictions. They are never read."""
        texts = [self.why, *self.predicted.values(), self.chance]
        return [*texts, *chain(*self.moments.values()), self.chance_number]

    @property
    def names(self) -> list[str]:
        """Every column but the extras."""
        statuses = [self.status, self.valid, self.excluded, *filter(None, [self.front])]
        values = [*self.variables, *self.computed, *self.outputs]
        return [self.id, *values, *statuses, self.notes, *self.forecasts]

    def _unused_name(self, name: str) -> str:
        while fold_name(name) in self._taken:
            name = f"run {name}"
        self._taken.add(fold_name(name))
        return name


class RunColumns(Columns):
    """The columns of a sheet of runs. A variable with a default in `earlier` needs none."""

    def __init__(self, headings: Headings, history: History, renamed: Mapping[str, str]) -> None:
        super().__init__(history.variables, renamed)
        self.expected += headings.results
        self.names = Names(headings.names)
        self._headings, self._optional = headings, history.earlier
        self._extras = Names(headings.extras.values())
        for old, new in renamed.items():
            is_known = (
                self.names.match(new) or self._is_unnamed_output(new) or new == headings.block
            )
            if new != DROPPED and not is_known:
                raise ValueError(
                    f"the column {old!r} cannot stand for {new!r}, which the study does not name."
                    + did_you_mean(new, headings.names)
                )
            if Names(headings.forecasts).match(old) and new != DROPPED:
                raise ValueError(f"the column {old!r} is a prediction, and cannot be read")

    def locate(self, cells: list[Cell], empty: Container[int] = ()) -> ColumnIndices:
        """Find the columns that a row would name. Those at `empty` are known to hold nothing."""
        cols = super().locate(cells)
        taken = {col for found in cols.values() for col in found}
        unknown = {i: str(self.rename(cell)) for i, cell in enumerate(cells) if i not in taken}
        for col, text in list(unknown.items()):
            name = self._other_name(text)
            if name and name not in cols:
                cols[name] = [col]
                del unknown[col]
        for name, numbered in self._numbered(unknown).items():
            plain = cols.get(name, [])
            if 1 in numbered and all(col in empty for col in plain):
                plain = []
            elif 1 in numbered or not all(
                self._may_be_second(unknown[i]) for i in numbered.values()
            ):
                continue  # The plain column is their mean, or they are something else.
            if sorted(numbered) == list(range(1 + len(plain), 1 + len(plain) + len(numbered))):
                cols[name] = plain + [numbered[number] for number in sorted(numbered)]
        return cols

    def outputs_in(self, cols: ColumnIndices) -> list[str]:
        """List the outputs that have a column."""
        named = [name for name in self._headings.outputs if name in cols]
        unnamed = (name for name in cols if self._is_unnamed_output(name))
        return named + sorted(unnamed, key=lambda name: (len(name), name))

    def missing(self, cols: ColumnIndices) -> list[str]:
        """List the columns without which the rows cannot be told."""
        headings = self._headings
        settings = [name for name in headings.variables if name not in cols]
        if settings == headings.variables and headings.id in cols:
            settings = []  # Ids and results alone: the runs were made as asked.
        results = [] if self.outputs_in(cols) else headings.results or ["c0"]
        return [name for name in settings if name not in self._optional] + results

    def may_repeat(self, name: str) -> bool:
        """Whether `name` is an output, whose columns are then replicates."""
        return name in self._headings.outputs

    def _may_be_second(self, heading: str) -> bool:
        """Whether "yield 2" may be a replicate of a plain "yield". CO2 is none of CO."""
        has_attached_digit = re.search(r"(?<!rep)(?<=[^\W\d_])\d", heading, re.IGNORECASE)
        return not (has_attached_digit or self._extras.match(heading))

    def _other_name(self, text: str) -> str | None:
        if _ID_SYNONYMS.match(text):
            return self._headings.id
        if _NOTES_SYNONYMS.match(text):
            return self._headings.notes
        return fold_name(text) if self._is_unnamed_output(fold_name(text)) else None

    def _is_unnamed_output(self, name: str) -> bool:
        """Whether `name` is c0, c1, ..., which a study that names no outputs accepts."""
        fits = self._headings.has_unnamed_outputs and re.fullmatch(r"c\d+", name, re.ASCII)
        return bool(fits) and not self.names.match(name)

    def _numbered(self, headings: dict[int, str]) -> dict[str, dict[int, int]]:
        """Find headings that are an output's name with a number: their columns, by that number."""
        numbered: dict[str, dict[int, int]] = {}
        for col, heading in headings.items():
            for mark in _REPLICATE_NUMBER.finditer(text := plain_typography(heading[:200])):
                name = self.names.match(self.rename(text[: mark.start()] + text[mark.end() :]))
                if name in self._headings.outputs:
                    number = int(mark["number"]) + (mark["gap"] == ".")
                    numbered.setdefault(name, {}).setdefault(number, col)
        return numbered
