"""A grid over one or two variables, with the others fixed or solved from known equalities."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skal._internal.optimizers import Problem
from skal._utils.types import Bools, Floats, Plain
from skal.plots._axis import VariableAxis

if TYPE_CHECKING:
    from skal import AugLagOptimizer

_NEWTON_STEPS, _DIFFERENCE_STEP = 6, 1e-6


class Slice(NamedTuple):
    """Settings with x running fastest, those that break known constraints, and the dependents."""

    settings: list[Plain]
    infeasible: Bools
    dependents: list[str]


class Slicer:
    """Builds slices through `centre`.

    A *dependent* variable is off the axes, is not `held`, and moves to keep a known equality.
    """

    def __init__(self, optimizer: AugLagOptimizer, centre: Plain, held: Collection[str]) -> None:
        self.known = Problem(optimizer.bounds, known_constraints=optimizer.known_constraints)
        runs = (trial.setting for trial in optimizer.history_)
        self.space, self.region = self.known.space, self.known.region(starting_points=runs)
        centre = centre | {n: self.space.value(n, centre[n], "at") for n in held}
        # A variable that is inactive at the centre needs a value where an axis activates it.
        imputed = self.space.imputed_setting()
        self.centre = centre | {n: imputed[n] for n in self.space.conditional if centre[n] is None}
        self.held = held

    @property
    def inactive(self) -> list[str]:
        """The variables that are inactive at the centre."""
        setting = self.space.read_active(self.centre.get)
        return [name for name in self.space.conditional if setting[name] is None]

    def through(self, scales: Sequence[VariableAxis], stride: int = 1) -> Slice:
        """Lay out the grid, or every `stride`-th line of it."""
        settings = [self.centre]
        for scale in scales:
            values = scale.values()[:: 1 if scale.is_discrete else stride]
            settings = [{**setting, scale.name: value} for value in values for setting in settings]
        if dependents := self._dependents({scale.name for scale in scales}):
            settings = self._solve_equalities(settings, dependents)
        return Slice(settings, ~self.known.meets_known(settings), dependents)

    def _dependents(self, on_axes: set[str]) -> list[str]:
        """Find the free variables in an equality: those not zero at the centre, if any."""
        u = self.space.encode([self.centre])
        free = [n for n in self.space.names if n not in on_axes and n not in self.held]
        free = [name for name in free if self.region.axes.numeric[self._column(name)]]
        tied = [name for name in free if self._jacobian(u, [self._column(name)]).any()]
        return [name for name in tied if self.centre[name]] or tied

    def _solve_equalities(self, settings: list[Plain], names: list[str]) -> list[Plain]:
        """Meet the equalities by Newton's method, moving the dependents in proportion."""
        axes, U = self.region.axes, self.space.encode(settings)
        columns = sorted(map(self._column, names), key=lambda column: not axes.integer[column])
        weights = U[0].clip(0, 1) + 1e-3
        while columns:
            for _ in range(_NEWTON_STEPS):
                inverse = np.linalg.pinv(self._jacobian(U, columns) * np.sqrt(weights[columns]))
                steps = np.sqrt(weights[columns]) * np.vecdot(
                    inverse, self.region.equalities(U)[:, None]
                )
                U[:, columns] = (U[:, columns] - steps).clip(0, 1)
            if not axes.integer[columns[0]]:
                break
            # Fix one integer, and solve again for the rest.
            U[:, columns[0]] = self.region.snap(U)[:, columns[0]]
            del columns[0]
        made = self.space.settings(axes.from_unit(U))
        return [
            old | {n: new[n] for n in names if new[n] is not None}
            for old, new in zip(settings, made, strict=True)
        ]

    def _jacobian(self, U: Floats, columns: list[int]) -> Floats:
        """The equalities' derivatives, of shape (n, b, len(columns))."""
        equalities, slopes = self.region.equalities, []
        for column in columns:
            shifted, steps = (
                U.copy(),
                np.where(U[:, [column]] > 0.5, -_DIFFERENCE_STEP, _DIFFERENCE_STEP),
            )
            shifted[:, [column]] += steps
            slopes.append((equalities(shifted) - equalities(U)) / steps)
        return np.stack(slopes, axis=-1)

    def _column(self, name: str) -> int:
        return int(self.space.columns[name].start)
