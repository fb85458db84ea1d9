"""The summary of an import: which runs got results, and which still lack some."""

from collections.abc import Mapping
from dataclasses import dataclass

from skal._campaign.data_checks import tolerance_advice
from skal._campaign.history import History, Trial
from skal._problem import Problem
from skal._utils.listing import name_runs
from skal._utils.public import public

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
    ids: Mapping[str, list[int]],
    remarks: list[str],
    unusable: list[int],
    after: History,
    problem: Problem,
) -> Receipt:
    """Say what came of a plan, which had the runs `ids` for each of its actions."""
    new, annotated = set(ids["new"]), ids["annotated"]
    taken = [run for run in after if run.id in new]
    remarks = remarks + [f"Added extra columns to {name_runs(annotated)}."] * bool(annotated)
    remarks += _why_not_valid(taken, problem)
    if invalid := [run.setting for run in taken if not (run.valid or run.excluded)]:
        remarks += tolerance_advice(invalid, problem)
    return Receipt(
        taken=tuple(run.id for run in taken),
        corrected=tuple(ids["corrected"]),
        known=tuple(ids["known"]),
        failed=tuple(run.id for run in taken if run.status == "failed"),
        partial=tuple(run.id for run in after if run.status == "partial" and not run.excluded),
        pending=tuple(run.id for run in after.pending),
        remarks=tuple(remarks),
        unusable=tuple(unusable),
    )


def _why_not_valid(runs: list[Trial], problem: Problem) -> list[str]:
    """Say why runs that break no limit are not valid."""
    by_cause: dict[str, list[int]] = {}
    for run in runs:
        if run.excluded:
            cause = "On record, but excluded"
        elif run.valid or run.status != "complete" or any(m < 0 for m in run.margins.values()):
            continue
        elif not problem.admits(run.setting):
            cause = f"These break a bound or a known constraint. {_ONLY_INFORM}"
        else:
            cause = f"These leave an objective or a limit in doubt. {_ONLY_INFORM}"
        by_cause.setdefault(cause, []).append(run.id)
    return [f"{cause}: {name_runs(ids)}." for cause, ids in by_cause.items()]
