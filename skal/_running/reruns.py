"""Running failed settings again.

A failed run that is to be made again is excluded, with a note that says so, and the models forget
it. The next fit evaluates it first, and corrects the run in place, so it costs no more budget.
"""

from collections.abc import Iterable

from skal._campaign import Campaign, RunEntry
from skal._campaign.importing.record_builder import RecordBuilder
from skal._storage import Record

_NOTE = "to be run again"


def request(campaign: Campaign, runs: bool | Iterable[int], owner: str) -> None:
    """Mark these failed runs. True marks all that are not excluded and still admissible."""
    if not isinstance(runs, bool | Iterable):
        raise TypeError(f"retry_failed must be True, False or a list of ids; got {runs!r}.")
    if runs is False:
        return
    history = campaign.history()
    failed = [t for t in history if t.status == "failed" and campaign.problem.admits(t.setting)]
    ids = [trial.id for trial in failed if not trial.excluded] if runs is True else list(runs)
    if others := [run for run in ids if run not in {trial.id for trial in failed}]:
        raise ValueError(
            f"Run {others[0]!r} cannot be run again: only a failed run can, whose setting is "
            "within the bounds and known constraints."
        )
    campaign.amend(lambda builder: builder.exclude(ids, _NOTE), owner)


def requested(campaign: Campaign) -> list[Record]:
    """Return the marked runs, in the form of pending ones."""
    return [
        Record(trial.id, "asked", trial.setting)
        for trial in campaign.history()
        if trial.excluded and trial.status == "failed" and trial.note.endswith(_NOTE)
        if campaign.problem.admits(trial.setting)
    ]


def record(campaign: Campaign, entry: RunEntry, owner: str) -> None:
    """Put a new result in place of a marked run's failure."""

    def replace(builder: RecordBuilder) -> None:
        builder.correct(entry.asked, entry._replace(note=entry.note or "made again"))
        builder.include([entry.asked])

    campaign.amend(replace, owner)
