"""Asking for runs, once for each form that is sent."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from skal._internal.studies import history_and_log, open_optimizer, transaction
from skal._utils.types import Plain
from skal._web.fitting import in_memory
from skal._web.sliders import Slider
from skal._web.study import CampaignView


def ask_batch(
    path: Path,
    seen: int,
    n: int,
    held: Plain | None = None,
    shared: Sequence[str] = (),
    repeat: int | None = None,
) -> list[int]:
    """Ask for `n` runs and return their ids; or none, if runs were asked since version `seen`."""
    held = (held or {}) | (_shared_values(path, n, held, shared) if shared else {})
    optimizer = open_optimizer(path)
    with transaction(optimizer):
        before = CampaignView(*history_and_log(optimizer))
        if before.asked_since(seen):
            return []
        optimizer.ask(n, fixed=held or None, repeat=repeat)
        after = CampaignView(*history_and_log(optimizer))
    return [record.id for record in after.asked_since(before.version)]


def _shared_values(path: Path, n: int, held: Plain | None, shared: Sequence[str]) -> Plain:
    """Of a batch that is free in the `shared` variables, take the values least tried so far.

    Its first run will not do: once a batch has shared a value, the models know no other, and that
    run seldom leaves it.
    """
    draft = in_memory(path)
    history = draft.history_
    earlier = [run for run in (*history, *history.pending) if not run.excluded]
    sliders = {name: Slider(history.variables[name]) for name in shared}

    def gap(name: str, a: Any, b: Any) -> float:
        slider = sliders[name]
        return float(a != b) if slider.choices else slider.share_of(a) - slider.share_of(b)

    def novelty(setting: Plain) -> tuple[float, int]:
        distances = [
            math.hypot(*(gap(name, setting[name], run.setting[name]) for name in shared))
            for run in earlier
        ]
        return min(distances, default=0.0), -distances.count(0.0)

    draft.ask(n, fixed=held or None)
    chosen = max(
        (run.setting for run in draft.history_.pending[len(history.pending) :]), key=novelty
    )
    return {name: chosen[name] for name in shared}
