"""Opening a study file or a campaign file."""

from __future__ import annotations

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skal._campaign import Recorder, open_campaign
from skal._storage import Record
from skal._study import is_campaign_file, read_run_table, read_sheet_options, read_study
from skal._study.syntax import parse as parse_study

if TYPE_CHECKING:
    from skal._campaign.history import History
    from skal._estimator.optimizer import AugLagOptimizer

__all__ = [
    "Record",
    "Recorder",
    "history_and_log",
    "is_campaign_file",
    "open_optimizer",
    "open_recorder",
    "parse_study",
    "read_run_table",
    "read_sheet_options",
    "read_study",
    "running",
    "transaction",
]


def open_optimizer(path: Path, **params: Any) -> AugLagOptimizer:
    """Make the optimizer of a study file or a campaign file. This imports scikit-learn."""
    if not path.exists():
        open_recorder(path)  # This reports a mistyped name before that wait.
    from skal._estimator.optimizer import AugLagOptimizer

    make = AugLagOptimizer.load if is_campaign_file(path) else AugLagOptimizer.from_file
    return make(path, **params)


def open_recorder(path: Path) -> Recorder:
    """Open a campaign to change its runs, which needs no models."""
    if is_campaign_file(path):
        return open_campaign(path)
    study = read_study(path)
    return open_campaign(study["storage"], **study)


def transaction(recorder: Recorder) -> AbstractContextManager[None]:
    """Commit all of a ``with`` body or none of it, with no other writer in between."""
    return recorder._transaction()


def history_and_log(recorder: Recorder) -> tuple[History, list[Record]]:
    """Return the runs, and every event that has led to them, oldest first."""
    campaign = recorder._campaign()
    with campaign._lock:
        return campaign.history(), list(campaign._journal.ledger.log)


def running(recorder: Recorder) -> set[int]:
    """Return the ids of the pending runs that a live `fit` is evaluating."""
    campaign = recorder._campaign()
    with campaign._lock:
        pending, store = list(campaign._journal.ledger.pending.values()), campaign._journal.store
    live = {owner for owner in {run.owner for run in pending} if owner and store.is_live(owner)}
    return {run.id for run in pending if run.owner in live}
