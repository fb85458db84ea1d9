"""A grid over one or two variables, with the others held, or making up a mixture."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skal._problem import Problem
from skal._utils.types import Bools, Floats, Plain
from skal.plots._scale import Scale

if TYPE_CHECKING:
    from skal import AugLagOptimizer

_NEWTON_STEPS, _NUDGE = 6, 1e-6


class Slice(NamedTuple):
    """Settings with x running fastest, those that known constraints bar, and who made up for it."""

    settings: list[Plain]
    barred: Bools
    makeweights: list[str]


class Slicer:
    """Cuts slices through `centre`. The variables `held` never make up for others."""

    def __init__(self, optimizer: AugLagOptimizer, centre: Plain, held: Collection[str]) -> None:
        self.known = Problem(optimizer.bounds, known_constraints=optimizer.known_constraints)
        self.known.seeds = lambda: [trial.setting for trial in optimizer.history_]
        self.space, self.region = self.known.space, self.known.region()
        self.centre, self.held = (
            centre | {n: self.space.value(n, centre[n], "at") for n in held},
            held,
        )

    def through(self, scales: Sequence[Scale], stride: int = 1) -> Slice:
        """Lay out the grid, or every `stride`-th line of it."""
        settings = [self.centre]
        for scale in scales:
            values = scale.values()[:: 1 if scale.in_cells else stride]
            settings = [{**setting, scale.name: value} for value in values for setting in settings]
        if makeweights := self._makeweights({scale.name for scale in scales}):
            settings = self._made_up(settings, makeweights)
        return Slice(settings, ~self.known.meets_known(settings), makeweights)

    def _makeweights(self, on_axes: set[str]) -> list[str]:
        """Find the variables that an equality ties. Ingredients that are left out stay out."""
        u = self.space.encode([self.centre])
        free = [n for n in self.space.names if n not in on_axes and n not in self.held]
        free = [name for name in free if self.region.axes.numeric[self._column(name)]]
        tied = [name for name in free if self._slopes(u, [self._column(name)]).any()]
        return [name for name in tied if self.centre[name]] or tied

    def _made_up(self, settings: list[Plain], names: list[str]) -> list[Plain]:
        """Meet the equalities by Newton's method, moving the makeweights in proportion."""
        axes, U = self.region.axes, self.space.encode(settings)
        columns = sorted(map(self._column, names), key=lambda column: not axes.integer[column])
        weights = U[0].clip(0, 1) + 1e-3
        while columns:
            for _ in range(_NEWTON_STEPS):
                inverse = np.linalg.pinv(self._slopes(U, columns) * np.sqrt(weights[columns]))
                steps = np.sqrt(weights[columns]) * np.vecdot(
                    inverse, self.region.equalities(U)[:, None]
                )
                U[:, columns] = (U[:, columns] - steps).clip(0, 1)
            if not axes.integer[columns[0]]:
                break
            # A whole number is settled, and the rest make up for its rounding.
            U[:, columns[0]] = self.region.snap(U)[:, columns[0]]
            del columns[0]
        made = self.space.settings(axes.from_unit(U))
        return [old | {n: new[n] for n in names} for old, new in zip(settings, made, strict=True)]

    def _slopes(self, U: Floats, columns: list[int]) -> Floats:
        """The equalities' derivatives, of shape (n, b, len(columns))."""
        equalities, slopes = self.region.equalities, []
        for column in columns:
            nudged, nudges = U.copy(), np.where(U[:, [column]] > 0.5, -_NUDGE, _NUDGE)
            nudged[:, [column]] += nudges
            slopes.append((equalities(nudged) - equalities(U)) / nudges)
        return np.stack(slopes, axis=-1)

    def _column(self, name: str) -> int:
        return int(self.space.columns[name].start)
