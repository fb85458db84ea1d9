"""A real, integer or categorical variable as an axis of a plot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from skal import Categorical, Integer, Real
from skal._utils.types import Floats
from skal.plots import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import XAxis, YAxis

    from skal import Trial

_GRID_POINTS = 101
_MOST_CELLS = 30


@dataclass(frozen=True)
class VariableAxis:
    """A variable's grid and coordinates on an axis. Choices stand at 0, 1, 2, …."""

    name: str
    variable: Real | Integer | Categorical

    @property
    def is_discrete(self) -> bool:
        """Whether there are so few values that each is drawn as a cell."""
        if isinstance(self.variable, Integer):
            return self.variable.high - self.variable.low < _MOST_CELLS and not self.log
        return isinstance(self.variable, Categorical)

    @property
    def log(self) -> bool:
        return bool(getattr(self.variable, "log", False))

    def values(self) -> list[Any]:
        if isinstance(self.variable, Categorical):
            return list(self.variable.choices)
        spacing = np.geomspace if self.log else np.linspace
        grid = spacing(self.variable.low, self.variable.high, _GRID_POINTS)
        if isinstance(self.variable, Integer):
            grid = np.unique(grid.round().astype(int))
        return list(grid.tolist())

    def place(self, values: Sequence[Any]) -> Floats:
        if isinstance(self.variable, Categorical):
            choices = list(self.variable.choices)
            values = [choices.index(value) if value in choices else np.nan for value in values]
        return np.array(values, dtype=float)

    def grid(self) -> Floats:
        return self.place(self.values())

    def edges(self) -> Floats:
        """The borders of the cells round the grid's points."""
        grid, pad = self.grid(), 0.5 * self.is_discrete
        return np.concatenate([[grid[0] - pad], (grid[:-1] + grid[1:]) / 2, [grid[-1] + pad]])

    def place_runs(self, trials: Sequence[Trial], seed: int) -> Floats:
        """Give the runs' coordinates: NaN outside the bounds, and jittered within a cell."""
        places = self.place([trial.setting[self.name] for trial in trials])
        if self.is_discrete:
            places += np.random.default_rng(seed).uniform(-0.2, 0.2, len(places))
        edges = self.edges()
        return style.nan_outside(places, (edges[0], edges[-1]))

    def label(self, ax: Axes, axis: XAxis | YAxis) -> None:
        edges, side = self.edges(), axis.axis_name
        if self.log:
            ax.set(**{f"{side}scale": "log"})
            style.plain_log_ticks(axis, edges[0], edges[-1])
        elif isinstance(self.variable, Categorical):
            names = [style.escape_label(choice, 16) for choice in self.variable.choices]
            crowded = side == "x" and len(names) * max(map(len, names)) > 50
            axis.set_ticks(self.grid(), names, rotation=90 if crowded else 0)
        elif isinstance(self.variable, Integer):
            ax.locator_params(axis="x" if axis is ax.xaxis else "y", integer=True)
        ax.set(
            **{f"{side}lim": (edges[0], edges[-1]), f"{side}label": style.escape_label(self.name)}
        )
