"""From the runs and the models to an `Explanation`."""

from functools import cached_property
from itertools import product

import numpy as np

from skal._explanation.advice import Advice, StoppingRule, without_an_answer
from skal._explanation.answer import (
    Answer,
    RunEstimate,
    Runs,
    active_bounds,
    describe,
    describe_front,
)
from skal._explanation.cross_validation import CrossValidation
from skal._explanation.explanation import Explanation
from skal._explanation.improvement import BatchImprovement, candidate_points, epsilon_gain
from skal._explanation.noise import findings
from skal._explanation.sensitivity import Sensitivity
from skal._explanation.shadow_prices import (
    TOLERANCE,
    ShadowPrice,
    SurrogateProblem,
    price_from_alternatives,
    price_from_multipliers,
)
from skal._problem import Problem
from skal._region import Region
from skal._surrogates.forecast import means, stds
from skal._surrogates.predictor import Predictor
from skal._utils.pareto import on_front
from skal._utils.types import Bools, Floats, Plain

# A limit cuts a front if it rules out a gain of this many interquartile ranges.
_MIN_CUT_OFF_GAIN = 0.05


class Analysis:
    """Computes each part of an explanation, and caches what the parts share."""

    def __init__(
        self,
        runs: Runs,
        answer: Answer,
        predictor: Predictor,
        validations: dict[str, CrossValidation],
        problem: Problem,
        region: Region,
    ) -> None:
        self.runs, self.answer, self.predictor, self.validations = (
            runs,
            answer,
            predictor,
            validations,
        )
        self.problem, self.region = problem, region
        self.objectives = runs.history.objective_names
        self.sensitivity = Sensitivity(problem.space, self.region)
        self.predictive = {
            name: validation for name, validation in validations.items() if validation.is_predictive
        }

    def explanation(self) -> Explanation:
        """Put the parts together."""
        answer, advice, (effects, uncertainty) = self.answer, self._advice(), self._effects()
        best = answer.best if answer.success else None
        gains = [] if advice.gain is None else (advice.gain * self._gain_units).tolist()
        return Explanation(
            advice=advice.action,
            reason=advice.reason,
            repeat=advice.repeat,
            expected_gain=dict(zip(self.objectives, gains, strict=False)),
            answer=best and describe(best.trial, best.fun, best.std, self.objectives),
            runner_up=answer.runner_up,
            front=describe_front(
                [(run.trial, run.fun, run.std) for run in answer.front], self.objectives
            ),
            skill={
                name: validation.skill
                for name, validation in self.validations.items()
                if not validation.is_known
            },
            importance={
                name: {variable: effect.pop("share") for variable, effect in each.items()}
                for name, each in effects.items()
            },
            effects=effects,
            doubt=uncertainty,
            limits={
                limit.name: self._limit(k, best)
                for k, limit in enumerate(self.problem.limits)
                if best
            },
            on_bounds=self._active_bounds(best, effects) if best else {},
            **self._findings,
        )

    def _active_bounds(
        self, best: RunEstimate, effects: dict[str, dict[str, Plain]]
    ) -> dict[str, str]:
        """Give the answer's active bounds, except those of variables with no effect."""
        modelled = [effects[name] for name in self.problem.column_names]
        return {
            variable: end
            for variable, end in active_bounds(best.trial, self.runs.history).items()
            if any(not each or each[variable]["direction"] != "none" for each in modelled)
        }

    @cached_property
    def _findings(self) -> Plain:
        return findings(self.runs, self.answer, self.predictor, self.problem)

    def _effects(self) -> tuple[dict[str, dict[str, Plain]], dict[str, float]]:
        """Return each predictive model's main effects, and its posterior share of the variance."""
        effects: dict[str, dict[str, Plain]] = {name: {} for name in self.validations}
        if not self.predictive:
            return effects, {}
        outputs = [validation.output for validation in self.predictive.values()]
        signs = [validation.sign for validation in self.predictive.values()]
        with_nans = [output.with_nans(self.sensitivity.X) for output in outputs]
        found = self.sensitivity.effects(lambda X: means(with_nans, X) * signs)
        mean, std = means(outputs, self.sensitivity.X), stds(outputs, self.sensitivity.X)
        variance = np.mean(std**2, axis=0)
        fractions = variance / np.maximum(variance + mean.var(axis=0), 1e-300)
        effects.update(zip(self.predictive, found, strict=True))
        for output, sign, each in zip(outputs, signs, found, strict=True):
            for effect in each.values():  # An additive fit may overshoot what it is fitted to.
                ends = np.sort(sign * np.array(output.range))
                effect["means"] = np.clip(effect["means"], *ends).tolist()
            for variable in self.sensitivity.unsure(output, each):
                each[variable]["direction"] = "unsure"
        for name, variable in product(self.predictive, self._unvaried):
            if not self.validations[name].is_known:
                effects[name][variable]["direction"] = "unvaried"
        return effects, dict(zip(self.predictive, fractions.tolist(), strict=True))

    def _advice(self) -> Advice:
        answer, runs = self.answer, self.runs
        if answer.best is None or not answer.success:
            return without_an_answer(answer)
        improvement = BatchImprovement(
            self.predictor, self._front, self._gain_units, runs.data.X[answer.best.row]
        )
        rule = StoppingRule(runs, answer.best, improvement, bool(self.problem.min_gain))
        return rule.advise(self._candidates, self._what_is_unmodelled())

    @property
    def _gain_units(self) -> Floats:
        return np.array(self.problem.min_gain or self._objective_scales)

    def _what_is_unmodelled(self) -> str:
        """Name what makes the expected gain unreliable: a poor model, or a constant variable."""
        for name in self.objectives:
            if not self.validations[name].predicts_ranks:
                return f"what {name} depends on"
        return f"what {self._unvaried[0]} does: it was the same in all" if self._unvaried else ""

    @cached_property
    def _unvaried(self) -> list[str]:
        """The variables that the region lets vary, and that are constant in the data."""
        data = self.predictor.data
        observed, possible = self._varies(data.X[~data.failed]), self._varies(self.sensitivity.X)
        columns = self.problem.space.columns.items()
        return [name for name, span in columns if possible[span].any() and not observed[span].any()]

    def _varies(self, X: Floats) -> Bools:
        """Mark the columns that have several values among the rows in which they are active."""
        active = self.region.active(X)
        return np.asarray(
            X.max(0, where=active, initial=-np.inf) > X.min(0, where=active, initial=np.inf)
        )

    def _limit(self, k: int, best: RunEstimate) -> Plain:
        limit, value = self.problem.limits[k], best.constr[k]
        is_modelled = all(
            self.validations[n].predicts_ranks for n in (limit.name, *self.objectives)
        )
        facts = {
            "text": limit.text,
            "margin": float(min(value - limit.lower, limit.upper - value)),
            "read_margin": best.trial.margins[limit.name],
            "binds": False if is_modelled else None,
            "eased_to": None,
            "gain": {},
            "gain_per_unit": {},
        }
        if limit.name in (passes := self._findings["passes"]):
            facts["chance"] = passes[limit.name]
        if len(self.objectives) > 1 and (lost := self._best_cut_off(k, is_modelled)) is not None:
            facts["cuts_front"] = dict(zip(self.objectives, lost.tolist(), strict=True))
        if (price := self._price(k, best, is_modelled)) is None:
            return facts
        gains = dict(zip(self.objectives, price.gains.tolist(), strict=True))
        rates = {name: gain / abs(price.shift) for name, gain in gains.items() if price.is_marginal}
        end = limit.upper if price.shift > 0 else limit.lower
        return facts | {
            "binds": True,
            "eased_to": end + price.shift,
            "gain": gains,
            "gain_per_unit": rates,
        }

    def _price(self, k: int, best: RunEstimate, is_modelled: bool) -> ShadowPrice | None:
        """Price limit k by its multipliers, or else by predicted or observed points beyond it."""
        q = len(self.objectives)
        if is_modelled and self._multipliers[:, k].any():
            return price_from_multipliers(
                self._multipliers[:, k], self._objective_scales, self._scales[q + k]
            )
        F, excess = self._outcomes(
            is_modelled and bool(self.region.categorical or self.region.size)
        )
        return price_from_alternatives(best.fun * self.runs.signs - F, excess, k, self._scales)

    def _best_cut_off(self, k: int, is_modelled: bool) -> Floats | None:
        """Of the outcomes that violate limit k alone, give the one that most beats the front."""
        (F, excess), scales = self._outcomes(is_modelled), self._objective_scales
        is_within = np.abs(excess) <= TOLERANCE * self._scales[len(scales) :]
        violates_only_k = np.delete(is_within, k, axis=1).all(axis=1) & (np.abs(excess[:, k]) > 0)
        within = np.vstack([self._front, F[is_within.all(axis=1)]]) / scales
        gains = epsilon_gain(within[on_front(within)], F[violates_only_k] / scales)
        if gains.max(initial=0.0) < _MIN_CUT_OFF_GAIN:
            return None
        return np.asarray(F[violates_only_k][gains.argmax()] * self.runs.signs)

    def _outcomes(self, with_predicted: bool) -> tuple[Floats, Floats]:
        """Give the objectives, and distances outside the limits, of exact runs and predictions."""
        data, rows = self.predictor.data, self.runs.complete_in_domain_rows
        outcomes = [np.hstack([data.F, data.Y])[rows[:0] if self.runs.history.noisy else rows]]
        if with_predicted:
            outcomes.append(self._predicted_outcomes)
        F, Y = np.hsplit(np.vstack(outcomes), [len(self.objectives)])
        return F, Y - Y.clip(data.lower, data.upper)

    @property
    def _front(self) -> Floats:
        return np.array([run.fun * self.runs.signs for run in self.answer.front])

    @cached_property
    def _predicted_outcomes(self) -> Floats:
        return self.predictor.mean(self._candidates)

    @cached_property
    def _candidates(self) -> Floats:
        starts = np.reshape([x for x, _ in self._solutions], (-1, self.region.n_dims))
        return candidate_points(self.predictor, self.region, self.answer, starts)

    @cached_property
    def _multipliers(self) -> Floats:
        """The multipliers in the user's units, of shape (q, k)."""
        if not self._solutions:
            return np.zeros((len(self.objectives), len(self.problem.limits)))
        return np.array([rates for _, rates in self._solutions])

    @cached_property
    def _solutions(self) -> list[tuple[Floats, Floats]]:
        """For each objective, the surrogates' optimum near the answer, and its multipliers."""
        assert self.answer.best is not None
        if self.region.is_candidate_set or not self.region.axes.numeric.any():
            return []
        centre = self.runs.data.X[self.answer.best.row]
        return [
            SurrogateProblem(self.predictor, self.region, centre, j).solve()
            for j in range(len(self.objectives))
        ]

    @property
    def _objective_scales(self) -> Floats:
        return self._scales[: len(self.objectives)]

    @cached_property
    def _scales(self) -> Floats:
        """The interquartile range of each column's posterior mean over the region."""
        mean = self.predictor.mean(self.sensitivity.X)
        low, lower, upper, high = np.quantile(mean, [0, 0.25, 0.75, 1], axis=0)
        # An output that is flat over most of the region has none.
        scales = np.maximum(upper - lower, 1e-3 * (high - low))
        return np.where(scales > 0, scales, 1.0)
