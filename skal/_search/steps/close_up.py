"""Taking over from the local step where the surrogates are too coarse for it.

One Gaussian process cannot describe both the whole region and a spot a millionth as wide, and its
doubt keeps the local step out of narrow valid regions. A *spell* of close-up steps is a
trust-region method on models of the nearest runs alone. It aims at the limits themselves, and
judges runs by an exact penalty, so that it can pass through invalid points on its way.
"""

from dataclasses import dataclass, field

import numpy as np

from skal._search.elastic import Solution
from skal._search.local_problem import LocalProblem
from skal._search.neighbourhood import Neighbourhood, unwarped
from skal._search.steps.base import Step
from skal._search.steps.local import NO_GAIN, Local
from skal._search.turn import Outcome, Proposal, Turn
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Floats

_RADII = (1e-9, 0.05, 0.5)  # The least, the first and the greatest.
# A setback is a local step that promised some gain, and missed or was invalid. So many start a
# spell, or start it again after it gave way.
_SETBACKS, _REPRIEVE, _LEAST_SETBACK = 7, 3, 1e-6
_FEW_MISSES, _MOST_MISSES = 3, 12
_FINE_RADIUS, _MEAGRE_GAIN = 1e-4, 1e-7
# A violation costs a little more than its multiplier, and something even without one.
_PRICE, _LEAST_PRICE = 1.1, 0.1
_MOST_BLINDNESS, _PROBE_LENGTH = 1.5, 0.7
_CAUTION = 0.5
_MOST_VIOLATION = 0.1
_SPACING = 1e-12


@dataclass
class CloseUp(Step):
    """Solve the problem on splines through the runs nearest to the centre."""

    name, kind = "close-up", "local"
    why = "a small change to the best runs so far"

    setbacks: int = -_SETBACKS  # A spell begins a little above zero.
    spells: int = 0
    centre: int | None = None  # A row, during a spell.
    radius: float = _RADII[1]
    misses: int = 0
    is_correcting: bool = False
    needs_probe: bool = False
    # In the outputs' own units, since their scales drift.
    multipliers: list[float] = field(default_factory=list)
    prices: list[float] = field(default_factory=list)

    def is_due(self, turn: Turn) -> bool:
        situation, outlook = turn.situation, turn.outlook
        if not situation.surrogates.exact:
            return False
        n_runs, n_variables = len(situation.merits), int(turn.region.free.sum())
        is_ripe = self.setbacks >= n_variables // 4 and n_runs >= max(6 * n_variables, 20)
        if self.centre is None and is_ripe:
            self.centre = situation.row_of(situation.incumbent)
            self.radius, self.misses, self.needs_probe = _RADII[1], 0, False
        is_under_way = any(notes.get("by") == self.name for notes in turn.taken.notes)
        # One turn in so many is passed on, and more of them once the spell is all but over.
        is_ending = self.misses >= _FEW_MISSES or self.radius < _FINE_RADIUS
        period = 2 if is_ending else 5 if outlook.global_steps_are_spent else 3
        return self.centre is not None and not is_under_way and turn.number % period > 0

    def propose(self, turn: Turn) -> Proposal | None:
        surrogates, run = unwarped(turn.situation.surrogates), turn.situation.run_of(self.centre)
        for _ in range(3):
            if run is None or self.radius < _RADII[0] or self.misses >= _MOST_MISSES:
                break
            if proposal := self._attempt(turn, surrogates, run):
                return proposal
            self.radius, self.needs_probe = 0.3 * self.radius, True
        self.spells += 1
        self.centre, self.setbacks = None, -_SETBACKS * self.spells
        return None

    def review(self, outcome: Outcome) -> None:
        """Move the centre if the penalised objective fell, and adjust the radius."""
        situation, _, run, origin, notes = outcome
        if origin is None or self.centre is None:
            return
        surrogates = unwarped(situation.surrogates)
        # Prices hold only near the limits.
        violation, before = situation.surrogates.c[[run, origin]].max(axis=1, initial=0.0)
        is_near = violation <= max(before, _MOST_VIOLATION)
        gained = is_near and self._is_better(surrogates, run, origin)
        if gained:
            self.centre = situation.row_of(run)
        if (length := notes.get("length")) is None:
            return
        is_meagre = abs(surrogates.f[run] - surrogates.f[origin]) < _MEAGRE_GAIN
        self.misses = 0 if gained and not is_meagre else self.misses + 1
        if gained:
            self.radius = min(max(2 * length, self.radius / (8 if is_meagre else 2)), _RADII[2])
            self.is_correcting = False
        elif is_near and not self.is_correcting and self._only_strayed(surrogates, run, origin):
            self.is_correcting = True  # The same step again is a second-order correction.
        else:
            self.radius = max(0.6 * length, self.radius / 4)
            self.is_correcting, self.needs_probe = False, True

    def observe(self, outcome: Outcome) -> None:
        """Count the local step's setbacks, and give way when another step does better."""
        situation, _, run, origin, notes = outcome
        surrogates, merits = situation.surrogates, situation.merits
        # Splines know no more than the surrogates of where runs fail.
        is_local = notes.get("by") == Local.name and origin is not None and surrogates.usable[run]
        if is_local and notes["gain"] > _LEAST_SETBACK:
            self.setbacks += bool(merits[run] >= merits[origin] or not surrogates.valid[run])
        centre = situation.run_of(self.centre)
        if centre is None or run != situation.incumbent:
            return
        is_apart = np.abs(situation.x_best - surrogates.X[centre]).max() > self.radius / 2
        if is_apart and self._is_better(unwarped(surrogates), run, centre):
            self.centre, self.setbacks = None, -_REPRIEVE

    def _attempt(self, turn: Turn, surrogates: Surrogates, run: int) -> Proposal | None:
        region, x = turn.region, surrogates.X[run]
        columns = region.movable(x) & region.free
        if len(self.prices) != len(surrogates.offsets):
            self.multipliers = (turn.situation.lagrangian.multipliers / _units(surrogates)).tolist()
        multipliers = self.multipliers * _units(surrogates)
        near = Neighbourhood.of(surrogates, run, self.radius, columns, multipliers)
        if near is None or not region.contains(x):
            return None
        if self.needs_probe and (probe := self._probe(turn, near, surrogates, run)):
            return probe
        solution = self._solve(turn, near, surrogates, run)
        if surrogates.valid[run] and surrogates.f[run] - solution.f < NO_GAIN:
            return None
        moved = region.repair(solution.x[None], turn.rng, anchor=x)
        if (u := turn.taken.first_new(moved, _SPACING)) is None:
            return None
        return Proposal(u, {"from": self.centre, "length": float(np.abs(u - x).max())})

    def _solve(self, turn: Turn, near: Neighbourhood, surrogates: Surrogates, run: int) -> Solution:
        def solved(models: Surrogates) -> Solution:
            return LocalProblem.round_run(models, turn.region, run, self.radius, _CAUTION).solve()

        models = near.in_place_of(surrogates, run)
        solution, (f_slope, c_slopes) = solved(models), _slopes(models, near.centre)
        prices = _PRICE * solution.multipliers + _LEAST_PRICE * f_slope / c_slopes
        self.prices = (prices / _units(models)).tolist()
        if solution.is_valid:
            self.multipliers = (solution.multipliers / _units(models)).tolist()
        outside = np.max(models.c[run] / c_slopes, initial=0.0)
        if outside and np.abs(solution.x - near.centre).max() < self.radius / 2:
            # Steps that aim at a curved limit can near it from outside for ever.
            inside = solved(near.in_place_of(surrogates, run, margin=outside))
            return inside if inside.is_valid else solution
        return solution

    def _probe(
        self, turn: Turn, near: Neighbourhood, surrogates: Surrogates, run: int
    ) -> Proposal | None:
        """Run a point in a direction that the splines are blind to, if there is one."""
        self.needs_probe = False
        moves = _PROBE_LENGTH * self.radius * near.thin_directions(2)
        X = (near.centre + np.vstack([moves, -moves])).clip(turn.region.lower, turn.region.upper)
        X = turn.region.repair(X, turn.rng, anchor=near.centre)
        if not len(X):
            return None
        blindness = near.power_function(X) * (
            np.abs(X - near.centre).max(axis=1) > self.radius / 20
        )
        if blindness.max() < _MOST_BLINDNESS:
            return None
        X = X[blindness > 0.7 * blindness.max()]
        prediction = near.in_place_of(surrogates, run).predict(X)
        merits = self._merit(surrogates, prediction.f_mean, prediction.c_mean)
        u = turn.taken.first_new(X[np.argsort(merits)], _SPACING)
        return None if u is None else Proposal(u, {"from": self.centre})

    def _merit(self, surrogates: Surrogates, f: Floats, c: Floats) -> Floats:
        if len(self.prices) != c.shape[-1]:
            return f
        return np.asarray(f + c.clip(0) @ (self.prices * _units(surrogates)))

    def _is_better(self, surrogates: Surrogates, run: int, other: int) -> bool:
        merits = self._merit(surrogates, surrogates.f[[run, other]], surrogates.c[[run, other]])
        return bool(surrogates.usable[run] and merits[0] < merits[1])

    def _only_strayed(self, surrogates: Surrogates, run: int, origin: int) -> bool:
        """Say whether an invalid run lowered the Lagrangian."""
        f, c = surrogates.f, surrogates.c
        if surrogates.valid[run] or not surrogates.usable[run] or len(self.prices) != c.shape[1]:
            return False
        change = (c[run] - c[origin].clip(0)) @ (self.multipliers * _units(surrogates))
        return bool(f[run] + change < f[origin])


def _units(surrogates: Surrogates) -> Floats:
    """Give the factors that bring multipliers from the outputs' own units to the search's."""
    return np.asarray(1 / (np.abs(surrogates.slopes).sum(axis=0) * surrogates.objective.scale))


def _slopes(surrogates: Surrogates, x: Floats) -> tuple[float, Floats]:
    """Give the lengths of the objective's gradient, and of each constraint's."""
    f, *z = (
        np.linalg.norm(output.posterior.value_and_gradient(x).mean_gradient)
        for output in (surrogates.objective, *surrogates.outputs)
    )
    return float(f / surrogates.objective.scale), np.maximum(z @ np.abs(surrogates.slopes), 1e-12)
