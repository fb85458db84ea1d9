"""How a row differs from the run that it is."""

import math
from typing import Any

from skal._campaign.history import Trial
from skal._tables.decoding import fold
from skal.sheets._entries import Entry
from skal.sheets._extras import is_same_text
from skal.sheets._identity import differing
from skal.sheets._results import FAILED, Result, has_more_replicates, is_failure, results_of


def changes(entry: Entry, trial: Trial) -> str:
    """Say how an entry contradicts a run; the text is empty if it does not."""
    written, stored = entry.setting | entry.results, trial.setting | results_of(trial)
    return ", ".join(
        f"{name} {_shown(written[name])} instead of {_shown(stored[name])}"
        for name in differing(written, stored)
    )


def contradiction(entry: Entry, trial: Trial) -> str:
    """Say so in the words that follow "row 3"."""
    return (
        f"contradicts what was told for run {trial.id}: {changes(entry, trial)}. "
        "If the sheet is right, use --correct"
    )


def only_adds_replicates(entry: Entry, trial: Trial) -> bool:
    """Whether all that differs is that results have gained replicates."""
    stored = results_of(trial)
    return not differing(entry.setting, trial.setting) and all(
        has_more_replicates(entry.results[name], stored[name])
        for name in differing(entry.results, stored)
    )


def new_results(entry: Entry, trial: Trial) -> dict[str, Result]:
    """Give the results that the run lacks."""
    return {
        name: result
        for name, result in entry.results.items()
        if name not in trial.outputs and not (is_failure(result) and trial.status == "failed")
    }


def overlaid_results(entry: Entry, trial: Trial) -> dict[str, Result]:
    """Lay the row over the stored results. An empty cell keeps a number, and lifts a failure."""
    kept = {name: result for name, result in results_of(trial).items() if not is_failure(result)}
    changed = differing(entry.results, kept)
    return entry.results | {name: result for name, result in kept.items() if name not in changed}


def changed_extras(entry: Entry, trial: Trial) -> list[str]:
    """List the extras that the run has with another value."""
    shared = (key for key in entry.extras if key in trial.extras)
    return [key for key in shared if not is_same_text(entry.extras[key], trial.extras[key])]


def has_new_note(entry: Entry, trial: Trial) -> bool:
    """Whether the row's note says something that the run's does not."""
    if not entry.note or fold(entry.note) in fold(trial.note):
        return False
    return not is_same_text(entry.note, trial.note)


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}" if math.isfinite(value) else FAILED
    return str(value)
