"""A step is one object: the manual's example, added as the manual says."""

import re
import sys
from pathlib import Path

import pytest

from skal import AugLagOptimizer
from skal._search import steps

MANUAL = Path(__file__).parents[2] / "doc" / "architecture.md"


@pytest.fixture
def proposals(tmp_path, monkeypatch):
    """Add the manual's step, and collect the `misses` that it has at each of its turns."""
    text = MANUAL.read_text(encoding="utf-8")
    (tmp_path / "extrapolate.py").write_text(re.search(r"```python\n(.*?)```", text, re.S)[1])
    line = re.search(r'add the line `"(.*?)",`', text)[1]
    monkeypatch.setattr(steps, "__path__", [*steps.__path__, str(tmp_path)])
    monkeypatch.setattr(steps, "DEFAULT", [line, *steps.DEFAULT])
    seen, kind = [], steps._step(line)
    propose = kind.propose
    monkeypatch.setattr(kind, "propose", lambda s, turn: seen.append(s.misses) or propose(s, turn))
    yield seen
    del sys.modules[kind.__module__]
    steps._step.cache_clear()


def test_a_new_step_is_taken_and_remembers_across_processes(proposals, tmp_path):
    for worse_and_worse in range(5):
        opt = AugLagOptimizer([(0, 1)] * 2, random_state=1, storage=tmp_path / "campaign.db")
        x = opt.ask()
        opt.tell(x, worse_and_worse)
    best, second, _, extrapolated = (trial.x for trial in opt.history_[:4])
    assert extrapolated == pytest.approx((2 * best - second).clip(0, 1))
    assert proposals[:2] == [0, 1]
