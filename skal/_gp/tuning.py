"""Model selection: a process's kernel, warp and hyperparameters, refitted as the data grow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skal._gp.censoring import propagate
from skal._gp.likelihood import Covariance, Likelihood, TrainingSet, maximise
from skal._gp.posteriors import GaussianPosterior
from skal._gp.prior import Hyperparameters, Prior
from skal._gp.readings import Readings
from skal._gp.warps import Warp
from skal._utils.types import Bools, Plain

# The data must grow by these shares before θ is tuned again, and the kernel and warp chosen again.
_TUNE_GROWTH, _SELECT_GROWTH = 0.1, 0.4
_EARLY_RUNS, _MAX_DELAY = 30, 2.5
# Newton steps for tuning from the last θ, and for trying another kernel or warp.
_TUNE_BUDGET, _TRIAL_BUDGET = 4, 5
_MIN_TO_SELECT = 7
_DOMINANT_TREND = 1e3
_POLYNOMIAL_TREND = 1e6  # With this weight, the trend is all, and no other choice can better it.
# The prior odds that the noise is heteroscedastic, and the score statistic at which that is tried.
_HETEROSCEDASTIC_ODDS, _MIN_SCORE = 0.03, 3.0
_ROUGH_NUGGET = 1e-3  # Starts the mode that puts fine detail down to noise.


@dataclass(frozen=True)
class Fit:
    """The selected model and its hyperparameters, which are stored between asks by these names.

    `kind` is the `Readings.structure` that it was fitted under, and `logged` says that the inputs
    are on a log scale. `tuned_at` and `chosen_at` are the numbers of readings when θ was last
    optimised, and when the kernel and warp were last selected.
    """

    kind: str
    kernel: str
    warp_number: int
    warp: Warp
    theta: Hyperparameters
    logged: bool = False
    prior_mean: float = 0.0
    tuned_at: int = 0
    chosen_at: int = 0

    def to_plain(self) -> Plain:
        theta = {name: logs.tolist() for name, logs in self.theta.items()}
        return {**vars(self), "warp": vars(self.warp), "theta": theta}

    @classmethod
    def from_plain(cls, plain: Plain) -> "Fit":
        theta = plain["theta"]
        if isinstance(theta, list):  # Storage format 1 has them by position.
            *scales, trend, nugget, variance = theta
            theta = {
                "length_scales": scales,
                "trend": trend,
                "nugget": nugget,
                "variance": variance,
            }
        named = {name: np.atleast_1d(logs) for name, logs in theta.items()}
        return cls(**{**plain, "warp": Warp(**plain["warp"]), "theta": named})

    @property
    def variance(self) -> float:
        return float(np.exp(self.theta["variance"]).item())

    @property
    def heteroscedastic(self) -> Bools:
        """Mark the columns along which the noise varies."""
        return np.asarray(self.theta.get("noise_slopes", np.empty(0)) != 0)


def condition(fit: Fit, readings: Readings) -> GaussianPosterior:
    """Condition the process on the readings, with θ fixed."""
    data, _ = training_set(fit, readings)
    return GaussianPosterior.of(Likelihood(fit.kernel, fit.theta, data), fit.warp)


def training_set(fit: Fit, readings: Readings) -> tuple[TrainingSet, float]:
    """Warp the readings, and replace censored ones by EP's sites. Give those sites' `log_scale`."""
    X, z, mean = readings.inputs(fit.logged), fit.warp(readings.y), None
    if "offset" in fit.theta:
        mean = readings.warped_limit(fit.warp) if readings.has_limit else float(z.mean())
    noise = readings.known_noise(fit.warp) if readings.has_fixed_noise else None
    data = TrainingSet(X, z, noise, readings.layout, readings.blocks, mean)
    if noise is None or not readings.sides.any():
        return data, 0.0
    covariance = Covariance.at(fit.kernel, fit.theta, readings.layout)
    K = covariance.kernel.gram(X)[0] + covariance.noise_at(X) * np.eye(len(z))
    K = fit.variance * (K + covariance.between_blocks(readings.blocks)) + np.diag(noise)
    prior_mean = fit.prior_mean if mean is None else mean
    sites = propagate(K, prior_mean, z, readings.sides, readings.thresholds(fit.warp))
    return data._replace(z=sites.z, fixed_noise=sites.noise + noise), sites.log_scale


def is_due(last: Fit, readings: Readings) -> bool:
    """Say whether θ must be tuned again."""
    return last.kind != readings.structure or _has_grown(readings, last.tuned_at, _TUNE_GROWTH)


def _has_grown(readings: Readings, since: int, share: float) -> bool:
    """Test for growth by `share`. Limits may be many, so a large model of one waits longer."""
    seen = min(since, len(readings.y))
    delay = min(max(seen / _EARLY_RUNS, 1.0), _MAX_DELAY)
    is_delayed = readings.has_limit and not readings.is_noisy_measurement
    return readings.n_total - since >= share * seen * (delay if is_delayed else 1.0)


class Tuned(NamedTuple):
    """A fit, its loss on the raw readings, and its likelihood on the warped ones."""

    fit: Fit
    loss: float
    likelihood: Likelihood


@dataclass(frozen=True)
class Tuner:
    """Finds the `Fit` of highest marginal likelihood among the given kernels and warps."""

    readings: Readings
    kernels: Sequence[str]
    warps: Sequence[Warp]
    prior: Prior

    def refreshed(self, last: Fit | None) -> Fit:
        """Tune θ from the last fit. If the data have grown enough, choose kernel and warp anew."""
        readings, count = self.readings, self.readings.n_total
        if last is None or last.kind != readings.structure:
            last = Fit(readings.structure, self.kernels[0], 0, self.warps[0], self._prior_median)
        if readings.kind == "constant":
            return replace(last, warp=self.warps[0], tuned_at=count)
        best = self.tuned(last, _TUNE_BUDGET if last.tuned_at else 3 * _TUNE_BUDGET)
        if count < _MIN_TO_SELECT or not _has_grown(readings, last.chosen_at, _SELECT_GROWTH):
            return replace(best.fit, tuned_at=count)
        if best.fit.theta["trend"] > np.log(_POLYNOMIAL_TREND):
            return replace(best.fit, tuned_at=count, chosen_at=count)
        for alternatives in (
            self._other_inputs,
            self._other_warps,
            self._other_kernels,
            self._other_mode,
            self._other_noise,
        ):
            tried = [self.tuned(alternative) for alternative in alternatives(best)]
            best = min([best, *tried], key=lambda tuned: tuned.loss)
        return replace(best.fit, tuned_at=count, chosen_at=count)

    def alternatives(self, best: Tuned) -> list[Fit]:
        """List every fit that differs from this one in one choice."""
        numbers = [i for i in range(len(self.warps)) if i != best.fit.warp_number]
        others = self._other_inputs, self._other_kernels, self._other_mode, self._other_noise
        return [replace(best.fit, warp_number=i) for i in numbers] + [
            fit for other in others for fit in other(best)
        ]

    @property
    def _prior_median(self) -> Hyperparameters:
        return self.prior.unpack(self.prior.mean)

    def _other_inputs(self, best: Tuned) -> list[Fit]:
        return [replace(best.fit, logged=not best.fit.logged)] if self.readings.log_inputs else []

    def _other_warps(self, best: Tuned) -> list[Fit]:
        """Pick the other warp that does best at the present θ."""
        y = self.readings.y
        others = [i for i in range(len(self.warps)) if i != best.fit.warp_number]
        if self.readings.kind in ("plain", "annotated"):
            others.sort(
                key=lambda i: (
                    best.likelihood.loss_of(self.warps[i](y)) - self.warps[i].log_jacobian(y)
                )
            )
            del others[1:]
        return [replace(best.fit, warp_number=i) for i in others]

    def _other_kernels(self, best: Tuned) -> list[Fit]:
        return [replace(best.fit, kernel=name) for name in self.kernels if name != best.fit.kernel]

    def _other_mode(self, best: Tuned) -> list[Fit]:
        """Restart from the prior, or from the likelihood's other mode if the nugget is small.

        The likelihood often has two modes: short scales through every reading, and long scales
        with the rest put down to noise. A gradient does not lead from one to the other.
        """
        theta, nugget = self._prior_median, best.fit.theta["nugget"]
        if self.readings.is_noisy_measurement and nugget < np.log(_ROUGH_NUGGET):
            # The way down from the prior's large nugget leads to short scales, even for a plane.
            theta |= {"nugget": nugget, "trend": np.log([_DOMINANT_TREND])}
            return [replace(best.fit, theta=theta, warp_number=0)]
        if nugget < np.log(_ROUGH_NUGGET / 100):
            theta["nugget"] = np.log([_ROUGH_NUGGET])
        return [replace(best.fit, theta=theta)]

    def _other_noise(self, best: Tuned) -> list[Fit]:
        """Let the noise vary along the column of the highest score statistic, or along none."""
        if (where := self.prior.slices.get("noise_slopes")) is None:
            return []
        fit, (gradient, curvature) = best.fit, best.likelihood.derivatives
        scores = (gradient**2 * np.linalg.inv(curvature + self.prior.precision).diagonal())[where]
        j, slopes = np.argmax(scores * ~fit.heteroscedastic), fit.theta["noise_slopes"]
        tried = [0 * slopes] if fit.heteroscedastic.any() else []
        if scores[j] > _MIN_SCORE and not fit.heteroscedastic[j]:
            tried.append(slopes - np.sign(gradient[where]) * (np.arange(len(slopes)) == j))
        return [replace(fit, theta=fit.theta | {"noise_slopes": each}) for each in tried]

    def prior_of(self, fit: Fit) -> Prior:
        """Give the prior with the noise's slope fixed at 0 in the columns where the fit's is."""
        if "noise_slopes" not in self.prior.slices:
            return self.prior
        return self.prior.fixing("noise_slopes", ~fit.heteroscedastic)

    def tuned(self, fit: Fit, budget: int = _TRIAL_BUDGET) -> Tuned:
        """Tune θ for the fit's kernel and warp."""
        readings, theta = self.readings, self.prior.unpack(self.prior.pack(fit.theta))
        number = min(fit.warp_number, len(self.warps) - 1)  # The last is not always on offer.
        fit = replace(fit, warp=self.warps[number], warp_number=number, theta=theta)
        prior, (data, log_scale) = self.prior_of(fit), training_set(fit, readings)
        # With sites, EP and θ alternate. While the sites are fixed, the gradient is EP's own.
        for steps in [2] * max(2, budget // 2) if readings.sides.any() else [budget]:
            likelihood = maximise(fit.kernel, data, prior, fit.theta, steps)
            fit = replace(fit, theta=likelihood.theta, prior_mean=likelihood.mean)
            if readings.sides.any():
                data, log_scale = training_set(fit, readings)
                likelihood = Likelihood(fit.kernel, fit.theta, data)
        log_scale += fit.warp.log_jacobian(readings.y[readings.sides == 0])
        penalty = fit.heteroscedastic.sum() * np.log(readings.X.shape[1] / _HETEROSCEDASTIC_ODDS)
        return Tuned(fit, likelihood.posterior_loss(prior) - log_scale + penalty, likelihood)
