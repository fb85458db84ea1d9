"""Asking for runs, once for each form that is sent."""

from pathlib import Path
from typing import Any

from skal._internal.studies import history_and_log, open_optimizer, transaction
from skal._web.study import CampaignView


def ask_batch(path: Path, seen: int, n: int, **options: Any) -> list[int]:
    """Call `ask`, and return the runs' ids; or none, if runs were asked since version `seen`."""
    optimizer = open_optimizer(path)
    with transaction(optimizer):
        before = CampaignView(*history_and_log(optimizer))
        if before.asked_since(seen):
            return []
        optimizer.ask(n, **options)
        after = CampaignView(*history_and_log(optimizer))
    return [record.id for record in after.asked_since(before.version)]
