"""A step is one object: the manual's example, added as the manual says."""

import re
from pathlib import Path

import pytest

from skal import AugLagOptimizer
from skal._search import schedule

MANUAL = Path(__file__).parents[2] / "doc" / "architecture.md"


@pytest.fixture
def proposals(monkeypatch):
    """Add the manual's step, and collect the `misses` that it has at each of its turns."""
    text, names = MANUAL.read_text(encoding="utf-8"), dict(vars(schedule))
    exec(re.search(r"```python\n(.*?)```", text, re.S)[1], names)
    slot = eval(re.search(r"add `(Slot.*?)`", text)[1], names)
    monkeypatch.setattr(schedule, "EXACT", [slot, *schedule.EXACT])
    seen, propose = [], slot.step.propose
    slot.step.propose = lambda step, turn: seen.append(step.misses) or propose(step, turn)
    return seen


def test_a_new_step_is_taken_and_remembers_across_processes(proposals, tmp_path):
    for worse_and_worse in range(5):
        opt = AugLagOptimizer([(0, 1)] * 2, random_state=1, storage=tmp_path / "campaign.db")
        x = opt.ask()
        opt.tell(x, worse_and_worse)
    best, second, _, extrapolated = (trial.x for trial in opt.history_[:4])
    assert extrapolated == pytest.approx((2 * best - second).clip(0, 1))
    assert proposals[:2] == [0, 1]
