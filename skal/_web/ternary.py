"""The forecast over a mixture of three, as filled contours in a triangle."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skal import History, Trial
from skal._internal.formulas import Mixture
from skal._internal.wording import number
from skal._utils.types import Floats, Plain
from skal._web.charts import Mark, make_scale, path_through
from skal.plots._style import run_status

_CORNERS = np.array([[280, 34], [70, 398], [490, 398]])
_DIVISIONS, _MOST_SHADES = 24, 9

Forecast: TypeAlias = Callable[[list[Plain]], list[Plain]]
#: A row for each vertex: the three shares, the chance of being valid, and each objective.
Polygon: TypeAlias = Floats
_CHANCE = 3


class Ternary(NamedTuple):
    """One objective over one mixture, with the other variables as in the run `like`.

    `shades` has a path for each class of values, from the lowest, and `breaks` their limits.
    `unlikely` covers where the chance of being valid is under a half. `ticks` has each grid line's
    path, and the place and text of its label.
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
    history: History, mixtures: Sequence[Mixture], like: Trial, answer: int | None, f: Forecast
) -> list[Ternary]:
    """Draw each objective over each mixture of three, by the forecast `f`."""
    return [
        plot
        for mixture in mixtures
        if len(mixture.parts) == 3
        for plot in _MixtureTriangle(history, mixture).plots(like, answer, f)
    ]


class _MixtureTriangle:
    """A mixture in pseudo-components: each part's share of what the lower bounds leave over."""

    def __init__(self, history: History, mixture: Mixture) -> None:
        self._history, self._parts = history, mixture.parts
        variables: list[Any] = [history.variables[name] for name in mixture.parts]
        self._low, self._high = np.array([(v.low, v.high) for v in variables], dtype=float).T
        self._room = mixture.total - self._low.sum()

    def plots(self, like: Trial, answer: int | None, forecast: Forecast) -> Iterator[Ternary]:
        is_retired = any(like.setting[n] in old for n, old in self._history.retired.items())
        if self._room <= 0 or is_retired:
            return
        cells = self._cells(like.setting, forecast)
        tops = zip(self._parts, self._low + self._room, strict=True)
        corners = [f"{name} {number(top, 4)}" for name, top in tops]
        for column, name in enumerate(self._history.objective_names, start=_CHANCE + 1):
            known = [cell for cell in cells if np.isfinite(cell[:, column]).all()]
            means = (mean for cell in known for mean in cell[:, column])
            breaks = make_scale(means, 0, 1, _MOST_SHADES - 1).ticks
            yield Ternary(
                name,
                corners,
                [_between(known, column, low, high) for low, high in pairwise(breaks)],
                [number(value, 10) for value in breaks],
                _between(cells, _CHANCE, -1, 0.5),
                list(self._ticks()),
                list(self._marks(answer)),
                like.id if len(like.setting) > 3 else None,
            )

    def _cells(self, like: Plain, forecast: Forecast) -> list[Polygon]:
        """Divide the triangle, forecast at the vertices, and cut the cells to the upper bounds."""
        n = _DIVISIONS
        nodes = [(i, j) for i in range(n + 1) for j in range(n + 1 - i)]
        shares = np.array([(i, j, n - i - j) for i, j in nodes]) / n
        amounts = (self._low + self._room * shares).tolist()
        expected = forecast([like | dict(zip(self._parts, a, strict=True)) for a in amounts])
        names = self._history.objective_names
        at = {
            node: [*share, one["probability"], *(one["mean"].get(k, math.nan) for k in names)]
            for node, share, one in zip(nodes, shares, expected, strict=True)
        }
        cells = [
            np.array([at[tip], at[i + 1, j], at[i, j + 1]])
            for i, j in nodes
            for tip in [(i, j), (i + 1, j + 1)]
            if i + j < n and tip in at
        ]
        for part, most in enumerate((self._high - self._low) / self._room):
            cells = [_clipped(cell, most - cell[:, part]) for cell in cells]
        return [cell for cell in cells if len(cell)]

    def _marks(self, answer: int | None) -> Iterator[Mark]:
        for run in sorted(self._history, key=lambda run: run.id == answer):
            excess = np.array([run.setting[name] for name in self._parts]) - self._low
            if not run.excluded and excess.min() >= 0 and excess.sum() > 0:
                x, y = _place(excess / excess.sum())
                recipe = ", ".join(f"{name} {number(run.setting[name])}" for name in self._parts)
                kind = "answer" if run.id == answer else run_status(run)
                yield Mark(x, y, run.id, kind, f"Run {run.id}: {recipe}")

    def _ticks(self) -> Iterator[tuple[str, float, float, str]]:
        """Lines of equal amount. Each part is read off the side that leads up to its corner."""
        for part, (dx, dy) in enumerate([(18, 0), (-18, 0), (0, 16)]):
            low = self._low[part]
            for amount in make_scale([low, low + self._room], 0, 1, 7).ticks:
                if 0.04 < (share := (amount - low) / self._room) < 0.96:
                    ends = np.roll([[share, 0, 1 - share], [share, 1 - share, 0]], part, axis=1)
                    x, y = _place(ends[0])
                    yield path_through(_place(ends)), x + dx, y + dy, number(amount, 10)


def _between(cells: Sequence[Polygon], column: int, low: float, high: float) -> str:
    """Return the path round all that has a value from `low` to `high`."""
    above = (_clipped(cell, cell[:, column] - low) for cell in cells)
    within = (_clipped(cell, high - cell[:, column]) for cell in above)
    return "".join(path_through(_place(cell[:, :3])) + "Z" for cell in within if len(cell))


def _clipped(polygon: Polygon, margins: Floats) -> Polygon:
    """Keep the part where the interpolated `margins` are not negative (Sutherland and Hodgman)."""
    if (is_inside := margins >= 0).all() or not is_inside.any():
        return polygon[is_inside]
    kept = []
    for a, b in pairwise([*range(len(polygon)), 0]):
        if is_inside[a]:
            kept.append(polygon[a])
        if is_inside[a] != is_inside[b]:
            crossing = margins[a] / (margins[a] - margins[b])
            kept.append(polygon[a] + crossing * (polygon[b] - polygon[a]))
    return np.array(kept)


def _place(shares: Floats) -> Any:
    return (shares @ _CORNERS).round(1).tolist()
