"""A derivative-free trust-region method on local splines, for where the surrogates are too coarse.

One Gaussian process cannot describe both the whole region and a spot a millionth as wide, and its
variance keeps the local step out of narrow feasible regions. A *phase*, a series of these steps,
models the nearest runs alone. It aims at the limits themselves, and accepts steps by an exact ℓ1
penalty, so that it can pass through invalid points. A *miss* is a step that does not improve on its
start.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from skal._search.gate import MIN_SPACING
from skal._search.solvers.elastic import Solution
from skal._search.solvers.trust_region import TrustRegionProblem
from skal._search.spline_model import SplineModel, unwarped
from skal._search.step import Feedback, Proposal, Step, Turn
from skal._search.steps.local import MIN_GAIN, Local
from skal._surrogates.surrogates import Surrogates
from skal._utils.types import Floats

_RADII = (1e-9, 0.05, 0.5)  # The least, the first and the greatest.
# So many local steps that predicted a gain, and missed or were invalid, start a phase; or resume
# one that another step's better run has ended.
_MISSES_TO_START, _MISSES_TO_RESUME, _MIN_PREDICTED_GAIN = 7, 3, 1e-6
_FEW_MISSES, _MAX_MISSES = 3, 12
_FINE_RADIUS, _NEGLIGIBLE_GAIN = 1e-4, 1e-7
# An exact penalty's weight must exceed the multiplier, and be positive where that is zero.
_WEIGHT_FACTOR, _MIN_WEIGHT = 1.1, 0.1
_MAX_POWER_FUNCTION, _GEOMETRY_LENGTH = 1.5, 0.7
_BACKOFF = 0.5
_MAX_VIOLATION = 0.1


@dataclass
class SplineTrustRegion(Step):
    """Solve the problem on splines through the runs nearest to the centre."""

    name, kind = "close-up", "local"  # The name is that of released files.
    why = "a small change to the best runs so far"

    trigger: int = -_MISSES_TO_START  # Counts up the local step's misses. A phase starts near 0.
    n_phases: int = 0
    centre: int | None = None  # A row, during a phase.
    radius: float = _RADII[1]
    misses: int = 0
    is_correcting: bool = False
    needs_geometry_step: bool = False
    # In the outputs' own units, since their scales drift.
    multipliers: list[float] = field(default_factory=list)
    penalty_weights: list[float] = field(default_factory=list)

    @property
    def is_converging(self) -> bool:
        """Whether the phase is near its end."""
        return self.misses >= _FEW_MISSES or self.radius < _FINE_RADIUS

    def is_due(self, turn: Turn) -> bool:
        iterate = turn.iterate
        if not iterate.surrogates.exact:
            return False
        n_runs, n_variables = len(iterate.merits), int(turn.variables.sum())
        may_start = self.trigger >= n_variables // 4 and n_runs >= max(6 * n_variables, 20)
        if self.centre is None and may_start:
            self.centre = iterate.row_of(iterate.incumbent)
            self.radius, self.misses, self.needs_geometry_step = _RADII[1], 0, False
        is_pending = any(notes.get("by") == self.name for notes in turn.gate.pending_notes)
        return self.centre is not None and not is_pending

    def propose(self, turn: Turn) -> Proposal | None:
        surrogates, run = unwarped(turn.iterate.surrogates), turn.iterate.run_of(self.centre)
        for _ in range(3):
            if run is None or self.radius < _RADII[0] or self.misses >= _MAX_MISSES:
                break
            if proposal := self._attempt(turn, surrogates, run):
                return proposal
            self.radius, self.needs_geometry_step = 0.3 * self.radius, True
        self.n_phases += 1
        self.centre, self.trigger = None, -_MISSES_TO_START * self.n_phases
        return None

    def review(self, feedback: Feedback) -> None:
        """Move the centre if the penalised objective fell, and adjust the radius."""
        iterate, _, run, origin, notes = feedback
        if origin is None or self.centre is None:
            return
        surrogates = unwarped(iterate.surrogates)
        # The penalty weights are valid only near the limits.
        violation, before = iterate.surrogates.c[[run, origin]].max(axis=1, initial=0.0)
        is_near = violation <= max(before, _MAX_VIOLATION)
        gained = is_near and self._is_better(surrogates, run, origin)
        if gained:
            self.centre = iterate.row_of(run)
        if (length := notes.get("length")) is None:
            return
        is_negligible = abs(surrogates.f[run] - surrogates.f[origin]) < _NEGLIGIBLE_GAIN
        self.misses = 0 if gained and not is_negligible else self.misses + 1
        if gained:
            self.radius = min(max(2 * length, self.radius / (8 if is_negligible else 2)), _RADII[2])
            self.is_correcting = False
        elif is_near and not self.is_correcting and self._needs_correction(surrogates, run, origin):
            self.is_correcting = True  # The same step again is a second-order correction.
        else:
            self.radius = max(0.6 * length, self.radius / 4)
            self.is_correcting, self.needs_geometry_step = False, True

    def observe(self, feedback: Feedback) -> None:
        """Count the local step's misses, and end the phase when another step does better."""
        iterate, _, run, origin, notes = feedback
        surrogates, merits = iterate.surrogates, iterate.merits
        # Splines know no more than the surrogates of where runs fail.
        is_local = notes.get("by") == Local.name and origin is not None and surrogates.usable[run]
        if is_local and notes["gain"] > _MIN_PREDICTED_GAIN:
            self.trigger += bool(merits[run] >= merits[origin] or not surrogates.valid[run])
        centre = iterate.run_of(self.centre)
        if centre is None or run != iterate.incumbent:
            return
        is_apart = np.abs(iterate.x_best - surrogates.X[centre]).max() > self.radius / 2
        if is_apart and self._is_better(unwarped(surrogates), run, centre):
            self.centre, self.trigger = None, -_MISSES_TO_RESUME

    def _attempt(self, turn: Turn, surrogates: Surrogates, run: int) -> Proposal | None:
        region, x = turn.region, surrogates.X[run]
        columns = region.movable(x) & region.free
        if len(self.penalty_weights) != len(surrogates.offsets):
            self.multipliers = (
                turn.iterate.lagrangian.multipliers / _multiplier_scales(surrogates)
            ).tolist()
        multipliers = self.multipliers * _multiplier_scales(surrogates)
        model = SplineModel.of(surrogates, run, self.radius, columns, multipliers)
        if model is None or not region.contains(x):
            return None
        if self.needs_geometry_step and (step := self._geometry_step(turn, model, surrogates, run)):
            return step
        solution = self._solve(turn, model, surrogates, run)
        if surrogates.valid[run] and surrogates.f[run] - solution.f < MIN_GAIN:
            return None
        if (proposal := turn.first_new(solution.x, MIN_SPACING, anchor=x)) is None:
            return None
        length = float(np.abs(proposal.u - x).max())
        return replace(proposal, notes={"from": self.centre, "length": length})

    def _solve(self, turn: Turn, model: SplineModel, surrogates: Surrogates, run: int) -> Solution:
        def solved(models: Surrogates) -> Solution:
            problem = TrustRegionProblem.around_run(models, turn.region, run, self.radius, _BACKOFF)
            return problem.solve()

        models = model.in_place_of(surrogates, run)
        solution, (f_slope, c_slopes) = solved(models), _gradient_norms(models, model.centre)
        weights = _WEIGHT_FACTOR * solution.multipliers + _MIN_WEIGHT * f_slope / c_slopes
        self.penalty_weights = (weights / _multiplier_scales(models)).tolist()
        if solution.is_valid:
            self.multipliers = (solution.multipliers / _multiplier_scales(models)).tolist()
        outside = np.max(models.c[run] / c_slopes, initial=0.0)
        if outside and np.abs(solution.x - model.centre).max() < self.radius / 2:
            # Steps that aim at a curved limit can converge from outside, and never be valid.
            inside = solved(model.in_place_of(surrogates, run, margin=outside))
            return inside if inside.is_valid else solution
        return solution

    def _geometry_step(
        self, turn: Turn, model: SplineModel, surrogates: Surrogates, run: int
    ) -> Proposal | None:
        """Improve the poisedness of the runs, if the power function is large in some direction."""
        self.needs_geometry_step = False
        moves = _GEOMETRY_LENGTH * self.radius * model.ill_poised_directions(2)
        X = (model.centre + np.vstack([moves, -moves])).clip(turn.region.lower, turn.region.upper)
        X = turn.region.repair(X, turn.rng, anchor=model.centre)
        if not len(X):
            return None
        is_apart = np.abs(X - model.centre).max(axis=1) > self.radius / 20
        power = model.power_function(X) * is_apart
        if power.max() < _MAX_POWER_FUNCTION:
            return None
        X = X[power > 0.7 * power.max()]
        prediction = model.in_place_of(surrogates, run).predict(X)
        merits = self._merit(surrogates, prediction.f_mean, prediction.c_mean)
        u = turn.gate.first_new(X[np.argsort(merits)], MIN_SPACING)
        return None if u is None else Proposal(u, {"from": self.centre})

    def _merit(self, surrogates: Surrogates, f: Floats, c: Floats) -> Floats:
        if len(self.penalty_weights) != c.shape[-1]:
            return f
        return np.asarray(f + c.clip(0) @ (self.penalty_weights * _multiplier_scales(surrogates)))

    def _is_better(self, surrogates: Surrogates, run: int, other: int) -> bool:
        merits = self._merit(surrogates, surrogates.f[[run, other]], surrogates.c[[run, other]])
        return bool(surrogates.usable[run] and merits[0] < merits[1])

    def _needs_correction(self, surrogates: Surrogates, run: int, origin: int) -> bool:
        """Say whether an invalid run lowered the Lagrangian, as under the Maratos effect."""
        f, c = surrogates.f, surrogates.c
        has_weights = len(self.penalty_weights) == c.shape[1]
        if surrogates.valid[run] or not (surrogates.usable[run] and has_weights):
            return False
        change = (c[run] - c[origin].clip(0)) @ (self.multipliers * _multiplier_scales(surrogates))
        return bool(f[run] + change < f[origin])


def _multiplier_scales(surrogates: Surrogates) -> Floats:
    """Give the factors that bring multipliers from the outputs' own units to the search's."""
    return np.asarray(1 / (np.abs(surrogates.slopes).sum(axis=0) * surrogates.objective.scale))


def _gradient_norms(surrogates: Surrogates, x: Floats) -> tuple[float, Floats]:
    """Give the lengths of the objective's gradient, and of each constraint's."""
    f, *z = (
        np.linalg.norm(output.posterior.value_and_gradient(x).mean_gradient)
        for output in (surrogates.objective, *surrogates.outputs)
    )
    return float(f / surrogates.objective.scale), np.maximum(z @ np.abs(surrogates.slopes), 1e-12)
