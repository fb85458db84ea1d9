"""Importing a table in two stages: a plan that stores nothing, and then applying it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from skal._campaign.history import History, runs_by_id
from skal._campaign.importing.columns import Headings
from skal._campaign.importing.comparison import Comparison
from skal._campaign.importing.entry import RunEntry, Unmatched
from skal._campaign.importing.faults import Fault, Remedy, describe, faults_in, rows_of
from skal._campaign.importing.header import Header
from skal._campaign.importing.options import ImportOptions
from skal._campaign.importing.reader import Sheet, read_sheet
from skal._campaign.importing.receipt import Receipt, make_receipt
from skal._campaign.importing.record_builder import RecordBuilder
from skal._campaign.importing.settings import names_and_choices
from skal._tables.cells import CellGrid
from skal._tables.reading import Source, read_grids
from skal._utils.files import office_lock_file
from skal._utils.listing import BULLET

if TYPE_CHECKING:
    from skal._campaign.recorder import Recorder

Action: TypeAlias = Literal["new", "corrected", "annotated", "known", "waiting"]

_MOST_WARNINGS = 5
_SKIP = Remedy("Leave out the rows that cannot be read", "skip_unusable", True)
_STILL_OPEN = "The sheet is still open in a spreadsheet program. Only what was saved was read."


class PlannedRow(NamedTuple):
    """The action planned for a row. `entry.asked` is the id that its run has, or would get."""

    action: Action
    entry: RunEntry


class ImportPlan:
    """What telling a table would do to a campaign. Nothing is stored until `apply`.

    Nothing in the table's content makes the constructor raise: see `faults`.

    Attributes
    ----------
    grids : list of CellGrid
        The source's worksheets, or its text as split at each delimiter.
    header : Header or None
        Once it is found: its `grid`, its row's `number`, and the `cols` of the study's names.
    faults : list of Fault
        What keeps the plan from being applied. ``options.choosing(remedy)`` settles one.
    rows : list of PlannedRow
        The rows that have no fault, in order.
    remarks : list of str
        What is assumed, changed or left out.
    history : History
        The runs that the plan was made against.
    """

    def __init__(
        self, recorder: Recorder, source: Source, options: ImportOptions | None = None
    ) -> None:
        self._recorder, self._source, self.options = recorder, source, options or ImportOptions()
        self.history = recorder.history_
        self.grids: list[CellGrid] = []
        self.header: Header | None = None
        self.faults: list[Fault] = []
        self.rows: list[PlannedRow] = []
        self.remarks: list[str] = []
        self._sheet: Sheet | None = None
        try:
            self.grids = _grids(source, self.history, self.options)
            self._sheet = read_sheet(self.grids, self.history, self.options)
            self._plan(self._sheet)
        except ValueError as error:
            self.faults = self.faults or faults_in(error)

    def apply(self) -> Receipt:
        """Store all of the plan in one transaction, or raise a ValueError that lists its faults.

        If the campaign has changed meanwhile, the table is planned anew: another process may have
        told these very rows.
        """
        self._refuse_faults()
        with self._recorder._transaction():
            is_current = self._recorder.history_ is self.history
            plan = self if is_current else ImportPlan(self._recorder, self._source, self.options)
            plan._refuse_faults()
            plan._store()
            after, problem = self._recorder.history_, self._recorder._campaign().problem
        ids = {a: [r.asked for r in plan._entries(a)] for a in ("new", "corrected", "annotated")}
        ids["known"] = [entry.asked for entry in plan._entries("known", "annotated")]
        unusable = rows_of(plan._sheet.unusable if plan._sheet else ())
        return make_receipt(ids, plan.remarks, unusable, after, problem)

    def _plan(self, sheet: Sheet) -> None:
        self.header = sheet.table.header
        if not self.options.skip_unusable:
            self.faults = [f._replace(remedies=(*f.remedies, _SKIP)) for f in sheet.unusable]
        if isinstance(self._source, Path) and office_lock_file(self._source):
            sheet.assumed.append(_STILL_OPEN)
        found = Comparison(sheet, self.history)
        self.faults = self.faults or found.conflicts

        def assign_ids(builder: RecordBuilder) -> tuple[list[int], list[str]]:
            others = (*found.known, *found.corrections)
            return builder.tell(found.new, [entry.asked for entry in others]), builder.warnings

        ids, warnings = self._recorder._campaign().dry_run(assign_ids)
        new = [entry._replace(asked=run) for entry, run in zip(found.new, ids, strict=True)]
        by_action: dict[Action, list[RunEntry]] = {
            "new": new,
            "corrected": found.corrections,
            "known": found.known,
            "annotated": found.annotated,
            "waiting": found.waiting,
        }
        by_row = {r.row: PlannedRow(action, r) for action, rows in by_action.items() for r in rows}
        self.rows = [by_row[row] for row in sorted(by_row)]
        self.remarks = [*warnings[:_MOST_WARNINGS], *found.remarks, *found.left_out]

    def _refuse_faults(self) -> None:
        if not self.faults:
            return
        can_skip = _SKIP in self.faults[0].remedies
        message = describe(
            self.faults, remedy=" (--skip-unusable leaves their rows out)" * can_skip
        )
        if self._sheet and not can_skip:
            # A conflict quotes values as they were read, which may not be how they look.
            message += "".join(BULLET + remark for remark in self._sheet.assumed)
        raise ValueError(
            f"{self._source}: {message}" if isinstance(self._source, Path) else message
        )

    def _entries(self, *actions: str) -> list[RunEntry]:
        return [entry for action, entry in self.rows if action in actions]

    def _store(self) -> None:
        """Go through the public methods, which a subclass may have overridden."""
        recorder, runs = self._recorder, runs_by_id(self.history)
        if entries := self._entries("new", "annotated"):
            X, Y, _, notes, extras, *_ = zip(*entries, strict=True)
            asked = list(_ids_or_new(entries, set(runs)))
            recorder.tell_many(X, Y, asked, notes=notes, **_if_any(extras))
        for r in self._entries("corrected"):
            recorder.correct(r.asked, r.y, r.x, note=r.note, **_if_any(r.extras))
        excluded = {run.id for run in self.history if run.excluded}
        for change, mark in ((recorder.exclude, True), (recorder.include, False)):
            marked = (r.asked for r in self._entries("new", "corrected") if r.excluded is mark)
            if ids := [run for run in marked if (run in excluded) is not mark]:
                change(ids)


def check_all_is_stored(path: Path, history: History) -> None:
    """Raise FileExistsError unless the campaign has all that a file holds."""
    options = ImportOptions()
    try:
        sheet = read_sheet(_grids(path, history, options), history, options)
        found = Comparison(sheet, history)
        faults = sheet.unusable or found.conflicts
    except ValueError as error:
        faults = faults_in(error)
    if faults:
        raise FileExistsError(
            f"{path} may hold results not yet told. Choose another name, or mend it: "
            + describe(faults)
        )
    if found.new or found.corrections or found.annotated:
        raise FileExistsError(f"{path} holds results not yet told. Tell it, or choose another name")
    header = sheet.table.header
    lost = found.left_out + ["It has rows above the header."] * (header.number > 1)
    lost += ["It has comments, charts or pictures."] * header.grid.has_attachments
    if lost:
        raise FileExistsError(
            f"{path} holds more than the campaign keeps. Choose another name. ({lost[0]})"
        )


def _grids(source: Source, history: History, options: ImportOptions) -> list[CellGrid]:
    names = [*Headings(history).names, *names_and_choices(history.variables)]
    return read_grids(source, options.encoding, [*names, *options.columns, *options.spellings])


def _ids_or_new(entries: Sequence[RunEntry], existing: set[int]) -> Iterator[int | Unmatched]:
    """Give each entry's `asked`. Ids are given out in order, so new runs get the planned ones."""
    for entry in entries:
        yield entry.asked if entry.asked in existing else Unmatched.NEW_RUN
        existing.add(entry.asked)


def _if_any(extras: Any) -> dict[str, Any]:
    """A subclass written for an earlier release may take no extras."""
    return {"extras": extras} if any(extras) else {}
