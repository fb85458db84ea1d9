"""Opening the study that a command names."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from skal._campaign.study import is_campaign_file

if TYPE_CHECKING:
    from skal import AugLagOptimizer


def open_optimizer(path: Path, **params: Any) -> AugLagOptimizer:
    """Make the optimizer of a study file or a campaign file. This imports scikit-learn."""
    path.stat()  # A mistyped name is reported before that wait.
    from skal import AugLagOptimizer

    make = AugLagOptimizer.load if is_campaign_file(path) else AugLagOptimizer.from_file
    return make(path, **params)
