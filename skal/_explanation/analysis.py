"""From the runs and the models to an `Explanation`."""

from functools import cached_property
from itertools import product

import numpy as np

from skal._explanation.advice import Advice, advise, without_an_answer
from skal._explanation.answer import Answer, Rated, Runs, along, describe
from skal._explanation.effects import Survey
from skal._explanation.explanation import Explanation
from skal._explanation.gain import Prospects, open_settings
from skal._explanation.prices import ModelProblem, Price, by_jump, by_slope
from skal._explanation.skill import Check
from skal._problem import Problem
from skal._surrogates.predictor import Predictor, predict
from skal._utils.types import Floats, Plain


class Analysis:
    """Works out each part of an explanation, and keeps what the parts share."""

    def __init__(
        self,
        runs: Runs,
        answer: Answer,
        beliefs: Predictor,
        checks: dict[str, Check],
        problem: Problem,
    ) -> None:
        self.runs, self.answer, self.beliefs, self.checks = runs, answer, beliefs, checks
        self.problem, self.region = problem, problem.region()
        self.objectives = runs.history.objective_names
        self.survey = Survey(problem.space, self.region)
        self.trusted = {name: check for name, check in checks.items() if check.is_trusted}

    def explanation(self) -> Explanation:
        """Put the parts together."""
        answer, advice, (effects, doubt) = self.answer, self._advice(), self._effects()
        best = answer.best if answer.success else None
        gains = [] if advice.gain is None else (advice.gain * self._spreads).tolist()
        return Explanation(
            advice=advice.action,
            reason=advice.reason,
            repeat=advice.repeat,
            expected_gain=dict(zip(self.objectives, gains, strict=False)),
            answer=best and describe(best.trial, best.fun, best.std, self.objectives),
            runner_up=answer.runner_up,
            front=along([(run.trial, run.fun, run.std) for run in answer.front], self.objectives),
            skill={name: check.skill for name, check in self.checks.items() if not check.is_known},
            importance={
                name: {variable: effect.pop("share") for variable, effect in each.items()}
                for name, each in effects.items()
            },
            effects=effects,
            doubt=doubt,
            limits={
                limit.name: self._limit(k, best)
                for k, limit in enumerate(self.problem.limits)
                if best
            },
        )

    def _effects(self) -> tuple[dict[str, dict[str, Plain]], dict[str, float]]:
        """Take apart the models that can be trusted, and say how unsure each still is."""
        effects: dict[str, dict[str, Plain]] = {name: {} for name in self.checks}
        if not self.trusted:
            return effects, {}
        outputs = [check.output for check in self.trusted.values()]
        signs = [check.sign for check in self.trusted.values()]
        bare = [output.with_gaps(self.survey.X) for output in outputs]
        found = self.survey.effects(lambda X: predict(bare, X)[0] * signs)
        mean, std = predict(outputs, self.survey.X)
        unsure = np.mean(std**2, axis=0)
        doubts = unsure / np.maximum(unsure + mean.var(axis=0), 1e-300)
        effects.update(zip(self.trusted, found, strict=True))
        for name, variable in product(self.trusted, self._unvaried):
            if not self.checks[name].is_known:
                effects[name][variable]["direction"] = "unvaried"
        return effects, dict(zip(self.trusted, doubts.tolist(), strict=True))

    def _advice(self) -> Advice:
        answer, runs = self.answer, self.runs
        if answer.best is None or not answer.success:
            return without_an_answer(answer)
        front = np.array([run.fun * runs.signs for run in answer.front])
        prospects = Prospects(self.beliefs, front, self._spreads, runs.data.X[answer.best.row])
        return advise(runs, answer, prospects, self._open_settings, self._unknown())

    def _unknown(self) -> str:
        """Say what the runs have yet to show before the models' hopes mean anything."""
        for name in self.objectives:
            if not self.checks[name].knows_the_order:
                return f"what {name} depends on"
        return f"what {self._unvaried[0]} does: it was the same in all" if self._unvaried else ""

    @cached_property
    def _unvaried(self) -> list[str]:
        """The variables that could vary, and have not. The models can only guess at them."""
        data = self.beliefs.data
        did, could = np.ptp(data.X[~data.failed], axis=0), np.ptp(self.survey.X, axis=0)
        columns = self.problem.space.columns.items()
        return [name for name, own in columns if could[own].any() and not did[own].any()]

    def _limit(self, k: int, best: Rated) -> Plain:
        limit, value = self.problem.limits[k], best.constr[k]
        is_modelled = all(self.checks[n].knows_the_order for n in (limit.name, *self.objectives))
        facts = {
            "text": limit.text,
            "margin": float(min(value - limit.lower, limit.upper - value)),
            "binds": False if is_modelled else None,
            "eased_to": None,
            "gain": {},
            "gain_per_unit": {},
        }
        if (price := self._price(k, best, is_modelled)) is None:
            return facts
        gains = dict(zip(self.objectives, price.gains.tolist(), strict=True))
        rates = {name: gain / abs(price.shift) for name, gain in gains.items() if price.is_slope}
        end = limit.upper if price.shift > 0 else limit.lower
        return facts | {
            "binds": True,
            "eased_to": end + price.shift,
            "gain": gains,
            "gain_per_unit": rates,
        }

    def _price(self, k: int, best: Rated, is_modelled: bool) -> Price | None:
        """Go by the slope, or else by settings that break the limit: as modelled, or as read."""
        data, q = self.beliefs.data, len(self.objectives)
        if is_modelled and self._rates[:, k].any():
            return by_slope(self._rates[:, k], self._spreads, self._all_spreads[q + k])
        outcomes = [np.empty((0, len(self.beliefs.columns)))]
        if not self.runs.history.noisy:
            rows = self.runs.contenders
            outcomes.append(np.hstack([data.F[rows], data.Y[rows]]))
        if is_modelled and (self.region.categorical or self.region.size):
            outcomes.append(self._predicted_outcomes)
        F, Y = np.hsplit(np.vstack(outcomes), [q])
        excess = Y - Y.clip(data.lower, data.upper)
        return by_jump(best.fun * self.runs.signs - F, excess, k, self._all_spreads)

    @cached_property
    def _predicted_outcomes(self) -> Floats:
        return self.beliefs.predict(self._open_settings)[0]

    @cached_property
    def _open_settings(self) -> Floats:
        hints = np.reshape([x for x, _ in self._solutions], (-1, self.region.n_dims))
        return open_settings(self.beliefs, self.region, self.answer, hints)

    @cached_property
    def _rates(self) -> Floats:
        """The multipliers in the user's units, of shape (q, k)."""
        if not self._solutions:
            return np.zeros((len(self.objectives), len(self.problem.limits)))
        return np.array([rates for _, rates in self._solutions])

    @cached_property
    def _solutions(self) -> list[tuple[Floats, Floats]]:
        """For each objective, the best setting near the answer, and the multipliers there."""
        assert self.answer.best is not None
        if self.region.is_table or not self.region.axes.numeric.any():
            return []
        centre = self.runs.data.X[self.answer.best.row]
        return [
            ModelProblem(self.beliefs, self.region, centre, aim).solve()
            for aim in range(len(self.objectives))
        ]

    @property
    def _spreads(self) -> Floats:
        return self._all_spreads[: len(self.objectives)]

    @cached_property
    def _all_spreads(self) -> Floats:
        """Each column's interquartile range over the region, as the models see it."""
        mean, _ = self.beliefs.predict(self.survey.X)
        low, lower, upper, high = np.quantile(mean, [0, 0.25, 0.75, 1], axis=0)
        # An output that is flat over most of the region has none.
        spreads = np.maximum(upper - lower, 1e-3 * (high - low))
        return np.where(spreads > 0, spreads, 1.0)
