"""The grid in which results are typed: from runs to its cells, and from its form to rows."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from skal import History, Trial
from skal._internal.tables import FAILED, Headings, results_of, runs_by_id
from skal._internal.wording import value_of
from skal._tables.cells import Cell
from skal._web.wording import result_text


class GridColumn(NamedTuple):
    """A column, whose `kind` is "setting", "result", "block", "extra" or "note"."""

    name: str
    kind: str
    choices: tuple[Any, ...] = ()
    when: str | None = None


class ResultGrid:
    """A cell's field is named ``cell/ROW/COLUMN``, where ROW is a run's id or like ``new1``."""

    def __init__(self, history: History, *, with_extras: bool = False) -> None:
        self._history, self._own = history, Headings(history)
        own = self._own
        self._extras = {
            column: key for key, column in own.extras.items() if with_extras or column == own.block
        }
        self.columns = [
            *(
                GridColumn(name, "setting", getattr(variable, "choices", ()), variable.when)
                for name, variable in history.variables.items()
            ),
            *(GridColumn(name, "result") for name in own.results),
            *(GridColumn(name, "block" if name == own.block else "extra") for name in self._extras),
            GridColumn(own.notes, "note"),
        ]

    def texts(self, run: Trial) -> dict[str, str]:
        """Give what a run's cells hold before anything is typed."""
        results = {name: result_text(result) for name, result in results_of(run).items()}
        if run.status == "failed" and not results:
            results = dict.fromkeys(self._own.results, FAILED)
        return {
            **{
                name: value_of(value)
                for name, value in run.setting.items()
                if value is not None or not self._history.variables[name].when
            },
            **results,
            **{column: str(run.extras.get(key, "")) for column, key in self._extras.items()},
            self._own.notes: " ".join(run.note.splitlines()),
        }

    def read(self, form: Mapping[str, str]) -> dict[str, list[Cell]]:
        """Return the header under "", and then each row in which something was typed."""
        names = [column.name for column in self.columns]
        typed: dict[str, dict[str, str]] = {}
        for field, text in form.items():
            if field.startswith("cell/") and field.count("/") > 1:
                _, row, name = field.split("/", 2)
                typed.setdefault(row, {})[name] = text.strip()
        return {"": [self._own.id, *names], **dict(self._rows(typed, names))}

    def _rows(
        self, typed: dict[str, dict[str, str]], names: list[str]
    ) -> Iterator[tuple[str, list[Cell]]]:
        runs = {str(run_id): run for run_id, run in runs_by_id(self._history).items()}
        for row, texts in typed.items():
            run = runs.get(row)
            shown = self.texts(run) if run else {}
            changed = {name for name in names if texts.get(name, "") != shown.get(name, "")}
            if not any(texts.get(name) for name in changed):
                continue
            cells: dict[str, Cell] = {name: texts.get(name, "") for name in names}
            # Left alone, a setting's six digits stand for all, and a note is not told again.
            exact = {k: v for k, v in run.setting.items() if isinstance(v, float)} if run else {}
            cells |= {k: v for k, v in (exact | {self._own.notes: ""}).items() if k not in changed}
            yield row, [int(row) if row.isdecimal() else "", *cells.values()]
