"""The forecast over a mixture of three, as a triangle of coloured cells."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from skal import History, Trial
from skal._internal.formulas import Mixture
from skal._internal.wording import number
from skal._utils.types import Floats, Plain
from skal._web.charts import Mark, make_scale, path_through
from skal.plots._style import run_status

_CORNERS = np.array([[280.0, 34.0], [70.0, 397.7], [490.0, 397.7]])
_DIVISIONS, _N_SHADES = 40, 9


class Ternary(NamedTuple):
    """One objective over one mixture.

    `shades` has a path for each class of values, from the lowest, and `breaks` their limits.
    `unlikely` covers the cells whose chance of being valid is under a half. `ticks` has each grid
    line's path, and the place and text of its label.
    """

    objective: str
    corners: list[str]
    shades: list[str]
    breaks: list[str]
    unlikely: str
    ticks: list[tuple[str, float, float, str]]
    marks: list[Mark]
    like: int | None


def ternary_plots(
    history: History,
    mixtures: Sequence[Mixture],
    like: Trial,
    answer: int | None,
    forecast: Callable[[list[Plain]], list[Plain]],
) -> list[Ternary]:
    """Draw each objective over each mixture of three, with the other variables as in `like`."""
    return [
        plot
        for mixture in mixtures
        if len(mixture.parts) == 3
        for plot in _MixtureTriangle(history, mixture).plots(like, answer, forecast)
    ]


class _MixtureTriangle:
    """A mixture in pseudo-components: each part's share of what the lower bounds leave over."""

    def __init__(self, history: History, mixture: Mixture) -> None:
        self._history, self._parts = history, mixture.parts
        variables: list[Any] = [history.variables[name] for name in mixture.parts]
        self._low, self._high = np.array([(v.low, v.high) for v in variables], dtype=float).T
        self._room = mixture.total - self._low.sum()

    def plots(
        self, like: Trial, answer: int | None, forecast: Callable[[list[Plain]], list[Plain]]
    ) -> Iterator[Ternary]:
        cells = [c for c in _cells() if (self._amounts(c.mean(axis=0)) <= self._high).all()]
        if self._room <= 0 or not cells or self._history.retired:
            return
        amounts = (self._amounts(cell.mean(axis=0)).tolist() for cell in cells)
        expected = forecast(
            [like.setting | dict(zip(self._parts, a, strict=True)) for a in amounts]
        )
        outlines = np.array([path_through(_place(cell).tolist()) + "Z" for cell in cells])
        unlikely = "".join(outlines[[one["probability"] < 0.5 for one in expected]])
        tops = zip(self._parts, self._low + self._room, strict=True)
        corners = [f"{name} {number(top, 4)}" for name, top in tops]
        for name in self._history.objective_names:
            means = np.array([one["mean"].get(name, math.nan) for one in expected])
            breaks = make_scale(means, 0, 1, _N_SHADES - 2).ticks
            classes = np.where(np.isnan(means), -1, np.digitize(means, breaks[1:-1]))
            yield Ternary(
                name,
                corners,
                ["".join(outlines[classes == k]) for k in range(len(breaks) - 1)],
                [number(value, 10) for value in breaks],
                unlikely,
                list(self._ticks()),
                list(self._marks(answer)),
                like.id if len(like.setting) > 3 else None,
            )

    def _amounts(self, shares: Floats) -> Floats:
        return np.asarray(self._low + self._room * shares)

    def _marks(self, answer: int | None) -> Iterator[Mark]:
        for run in sorted(self._history, key=lambda run: run.id == answer):
            excess = np.array([run.setting[name] for name in self._parts]) - self._low
            if not run.excluded and excess.min() >= 0 and excess.sum() > 0:
                x, y = _place(excess / excess.sum()).tolist()
                recipe = ", ".join(f"{name} {number(run.setting[name])}" for name in self._parts)
                kind = "answer" if run.id == answer else run_status(run)
                yield Mark(x, y, run.id, kind, f"Run {run.id}: {recipe}")

    def _ticks(self) -> Iterator[tuple[str, float, float, str]]:
        """Lines of equal amount. Each part is read off the side that leads up to its corner."""
        offsets = [(20, 0), (-20, 0), (0, 18)]
        for part, low in enumerate(self._low):
            for amount in make_scale([low, low + self._room], 0, 1).ticks:
                if 0.04 < (share := (amount - low) / self._room) < 0.96:
                    ends = np.roll([[share, 0, 1 - share], [share, 1 - share, 0]], part, axis=1)
                    x, y = _place(ends[0]) + offsets[part]
                    yield path_through(_place(ends).tolist()), x, y, number(amount, 10)


def _cells() -> Iterator[Floats]:
    """Divide the simplex into equal triangles, each given by the shares at its corners."""
    n, corners = _DIVISIONS, np.eye(3)
    for i in range(n):
        for j in range(n - i):
            yield (np.array([i, j, n - 1 - i - j]) + corners) / n
            if i + j < n - 1:
                yield (np.array([i + 1, j + 1, n - 1 - i - j]) - corners) / n


def _place(shares: Floats) -> Floats:
    return np.asarray((shares @ _CORNERS).round(1))
