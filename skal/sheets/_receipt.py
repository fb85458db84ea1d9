"""What an import took, and what is still open."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from skal._campaign.history import History, Trial
from skal._tables.faults import name_many
from skal._utils.public import public
from skal._utils.types import Plain
from skal.sheets._plan import Plan

_ONLY_INFORM = "They inform the search, but cannot be the answer"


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


def make_receipt(
    plan: Plan,
    unusable: list[int],
    before: History,
    after: History,
    admits: Callable[[Plain], bool],
) -> Receipt:
    """Say what came of a plan. `admits` holds a setting to the bounds and known constraints."""
    earlier = {run.id for run in before} - {entry.trial.id for entry in plan.new if entry.trial}
    taken = [run for run in after if run.id not in earlier]
    annotated = [entry.trial.id for entry in plan.annotated if entry.trial]
    remarks = [*plan.remarks, *plan.left_out]
    remarks += [f"Added extra columns to {name_runs(annotated)}."] if annotated else []
    remarks += _never_the_answer(taken, admits)
    return Receipt(
        taken=tuple(run.id for run in taken),
        corrected=tuple(entry.trial.id for entry in plan.corrections if entry.trial),
        known=tuple(entry.trial.id for entry in plan.known if entry.trial),
        failed=tuple(run.id for run in taken if run.status == "failed"),
        partial=tuple(run.id for run in after if run.status == "partial" and not run.excluded),
        pending=tuple(run.id for run in after.pending),
        remarks=tuple(remarks),
        unusable=tuple(unusable),
    )


def _never_the_answer(runs: list[Trial], admits: Callable[[Plain], bool]) -> list[str]:
    """Say why runs that break no limit are not valid."""
    by_cause: dict[str, list[int]] = {}
    for run in runs:
        if run.excluded:
            cause = "On record, but excluded"
        elif run.valid or run.status != "complete" or any(m < 0 for m in run.margins.values()):
            continue
        elif not admits(run.setting):
            cause = f"These break a bound or a known constraint. {_ONLY_INFORM}"
        else:
            cause = f"These leave an objective or a limit in doubt. {_ONLY_INFORM}"
        by_cause.setdefault(cause, []).append(run.id)
    return [f"{cause}: {name_runs(ids)}." for cause, ids in by_cause.items()]


def name_runs(ids: Iterable[int]) -> str:
    """Name runs briefly, as in "runs 1-4, 7"."""
    return name_many("run", ids)
