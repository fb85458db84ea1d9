"""What an import took, and what is still open."""

from collections.abc import Iterable
from dataclasses import dataclass

from skal._campaign.history import History, Trial
from skal._utils.public import public
from skal._utils.tables.faults import name_many
from skal.sheets._plan import Plan


@public("skal.sheets")
@dataclass(frozen=True, kw_only=True)
class Receipt:
    """What `tell` did with a sheet. ``print(receipt)`` says it in words.

    Attributes
    ----------
    taken : tuple of int
        The ids of the runs that got results.
    corrected : tuple of int
        The runs that were corrected.
    known : tuple of int
        The runs whose rows had been told before, and added nothing.
    failed : tuple of int
        Those among `taken` that failed.
    partial, pending : tuple of int
        The campaign's runs that still lack some results, and those that lack all.
    remarks : tuple of str
        What was assumed, changed or left out in reading the sheet.
    unusable : tuple of int
        The numbers of the rows that `skip_unusable` left out. `remarks` has the causes.
    """

    taken: tuple[int, ...]
    corrected: tuple[int, ...]
    known: tuple[int, ...]
    failed: tuple[int, ...]
    partial: tuple[int, ...]
    pending: tuple[int, ...]
    remarks: tuple[str, ...]
    unusable: tuple[int, ...] = ()

    def __str__(self) -> str:
        sentences = (
            ("Took {}.", self.taken),
            ("Recorded as failed: {}.", self.failed),
            ("Corrected {}; the old values stay on record.", self.corrected),
            ("Told before: {}.", self.known),
            ("Some results are still missing for {}.", self.partial),
            ("Still pending: {}.", self.pending),
        )
        opening = [] if self.taken or self.corrected else ["The sheet has no new results."]
        counts = [sentence.format(name_runs(ids)) for sentence, ids in sentences if ids]
        return "\n".join([*opening, *counts, *self.remarks])


def make_receipt(plan: Plan, unusable: list[int], before: History, after: History) -> Receipt:
    """Say what came of a plan."""
    earlier = {run.id for run in before} - {entry.trial.id for entry in plan.new if entry.trial}
    taken = [run for run in after if run.id not in earlier]
    remarks = [*plan.remarks, *plan.left_out]
    if annotated := [entry.trial.id for entry in plan.annotated if entry.trial]:
        remarks.append(f"Added extra columns to {name_runs(annotated)}.")
    if excluded := [run.id for run in taken if run.excluded]:
        remarks.append(f"On record, but excluded: {name_runs(excluded)}.")
    if barred := [run.id for run in taken if _is_barred_by_its_setting(run)]:
        remarks.append(
            "These break a bound or a known constraint. They inform the search, "
            f"but cannot be the answer: {name_runs(barred)}."
        )
    return Receipt(
        taken=tuple(run.id for run in taken),
        corrected=tuple(entry.trial.id for entry in plan.corrections if entry.trial),
        known=tuple(entry.trial.id for entry in plan.known if entry.trial),
        failed=tuple(run.id for run in taken if run.status == "failed"),
        partial=tuple(run.id for run in after if run.status == "partial"),
        pending=tuple(run.id for run in after.pending),
        remarks=tuple(remarks),
        unusable=tuple(unusable),
    )


def _is_barred_by_its_setting(run: Trial) -> bool:
    within_limits = all(margin >= 0 for margin in run.margins.values())
    return run.status == "complete" and within_limits and not (run.valid or run.excluded)


def name_runs(ids: Iterable[int]) -> str:
    """Name runs briefly, as in "runs 1-4, 7"."""
    return name_many("run", ids)
