"""Opening a study file or a campaign file."""

from __future__ import annotations

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skal._campaign import Recorder, open_campaign
from skal._study import is_campaign_file, read_run_table, read_sheet_options, read_study

if TYPE_CHECKING:
    from skal._estimator.optimizer import AugLagOptimizer

__all__ = [
    "Recorder",
    "open_optimizer",
    "open_recorder",
    "read_run_table",
    "read_sheet_options",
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
    """Do all of a block or none of it, with no other writer in between."""
    return recorder._transaction()
