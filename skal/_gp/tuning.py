"""Model selection: a process's kernel, warp and hyperparameters, refitted as the data grow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from skal._gp.censoring import Sites, propagate
from skal._gp.likelihood import Covariance, Likelihood, maximise
from skal._gp.posteriors import GaussianPosterior
from skal._gp.prior import Hyperparameters, Prior
from skal._gp.readings import Readings
from skal._gp.warps import Warp
from skal._utils.types import Plain

# The data must grow by these shares before θ is tuned again, and the kernel and warp chosen again.
_TUNE_GROWTH, _CHOOSE_GROWTH = 0.1, 0.4
_EARLY_RUNS, _MAX_DELAY = 30, 2.5
# Newton steps for tuning from the last θ, and for trying another kernel or warp.
_TUNE_BUDGET, _TRIAL_BUDGET = 4, 5
_FEWEST_TO_CHOOSE = 7
_POLYNOMIAL_TREND = 1e6  # With this weight, the trend is all, and no other choice can better it.
_NOISE_LEVELS = 6
_ROUGH_NUGGET = 1e-3


@dataclass(frozen=True)
class Fit:
    """The selected model and its hyperparameters, which are stored between asks."""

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

    def covariance(self, readings: Readings) -> Covariance:
        return Covariance.at(self.kernel, self.theta, readings.layout)

    @property
    def variance(self) -> float:
        return float(np.exp(self.theta["variance"]).item())


def condition(fit: Fit, readings: Readings) -> GaussianPosterior:
    """Condition the process on the readings, with θ fixed."""
    covariance, X = fit.covariance(readings), readings.inputs(fit.logged)
    if not readings.has_sites:
        return GaussianPosterior.given(covariance, fit.warp, X, fit.warp(readings.y))
    sites, variance = _sites(fit, readings), fit.variance
    return GaussianPosterior.given(covariance, fit.warp, X, sites.z, sites.noise, variance)


def _sites(fit: Fit, readings: Readings) -> Sites:
    covariance, X = fit.covariance(readings), readings.inputs(fit.logged)
    z, noise = fit.warp(readings.y), readings.own_noise(fit.warp)
    if not readings.sides.any():
        return Sites(z, noise, 0.0)
    K = covariance.kernel.gram(X)[0] + covariance.noise * np.eye(len(z))
    K = fit.variance * K + np.diag(noise)
    sites = propagate(K, fit.prior_mean, z, readings.sides, readings.edges(fit.warp))
    return replace(sites, noise=sites.noise + noise)


def is_due(last: Fit, readings: Readings) -> bool:
    """Say whether θ must be tuned again."""
    return last.kind != readings.form or _has_grown(readings, last.tuned_at, _TUNE_GROWTH)


def _has_grown(readings: Readings, since: int, share: float) -> bool:
    """Test for growth by `share`. Limits may be many, so a large model of one waits longer."""
    seen = min(since, len(readings.y))
    delay = min(max(seen / _EARLY_RUNS, 1.0), _MAX_DELAY) if readings.limited else 1.0
    return readings.count - since >= share * seen * delay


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
        readings, count = self.readings, self.readings.count
        if last is None or last.kind != readings.form:
            last = Fit(readings.form, self.kernels[0], 0, self.warps[0], self._usual)
        if readings.kind == "constant":
            return replace(last, warp=self.warps[0], tuned_at=count)
        best = self._tuned(last, _TUNE_BUDGET if last.tuned_at else 3 * _TUNE_BUDGET)
        if count < _FEWEST_TO_CHOOSE or not _has_grown(readings, last.chosen_at, _CHOOSE_GROWTH):
            return replace(best.fit, tuned_at=count)
        if best.fit.theta["trend"] > np.log(_POLYNOMIAL_TREND):
            return replace(best.fit, tuned_at=count, chosen_at=count)
        for alternatives in (
            self._other_inputs,
            self._other_warps,
            self._other_kernels,
            self._other_mode,
        ):
            tried = [self._tuned(alternative, _TRIAL_BUDGET) for alternative in alternatives(best)]
            best = min([best, *tried], key=lambda tuned: tuned.loss)
        return replace(best.fit, tuned_at=count, chosen_at=count)

    def noisier(self, fit: Fit) -> list[tuple[float, Fit]]:
        """Tune again under ever higher floors on the nugget, and weigh the fits by likelihood."""
        held = replace(self, warps=[fit.warp] * len(self.warps))
        tuned = [held._tuned(fit, _TUNE_BUDGET)]
        place = self.prior.places["nugget"]
        least, most = tuned[0].fit.theta["nugget"], self.prior.upper[place]
        for floor in np.linspace(least, most, _NOISE_LEVELS)[1:]:
            lower = self.prior.lower.copy()
            lower[place] = floor
            tuner = replace(held, prior=replace(self.prior, lower=lower))
            tuned.append(tuner._tuned(tuned[-1].fit, _TRIAL_BUDGET))
        # By Laplace's method: a fit that needs a finely tuned θ counts for less.
        curvatures = [each.likelihood.derivatives[1] + self.prior.precision for each in tuned]
        weights = softmax(-np.linalg.slogdet(curvatures)[1] / 2 - [each.loss for each in tuned])
        return [(weight, each.fit) for weight, each in zip(weights, tuned, strict=True)]

    @property
    def _usual(self) -> Hyperparameters:
        return self.prior.named(self.prior.mean)

    def _other_inputs(self, best: Tuned) -> list[Fit]:
        return [replace(best.fit, logged=not best.fit.logged)] if self.readings.log_inputs else []

    def _other_warps(self, best: Tuned) -> list[Fit]:
        """Pick the other warp that does best at the present θ."""
        y = self.readings.y
        others = [i for i in range(len(self.warps)) if i != best.fit.warp_number]
        if self.readings.kind in ("exact", "qualified"):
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
        """Start afresh, rough if the fit is smooth and smooth if it is rough.

        The likelihood often has two modes: short scales through every reading, and long scales
        with the rest put down to noise. A gradient does not lead from one to the other.
        """
        theta = self._usual
        if best.fit.theta["nugget"] < np.log(_ROUGH_NUGGET / 100):
            theta["nugget"] = np.log([_ROUGH_NUGGET])
        return [replace(best.fit, theta=theta)]

    def _tuned(self, fit: Fit, budget: int) -> Tuned:
        """Tune θ for the fit's kernel and warp."""
        readings, prior, X = self.readings, self.prior, self.readings.inputs(fit.logged)
        number = min(fit.warp_number, len(self.warps) - 1)  # The last is not always on offer.
        warp = self.warps[number]
        fit = replace(
            fit, warp=warp, warp_number=number, theta=prior.named(prior.vector(fit.theta))
        )
        log_scale = warp.log_jacobian(readings.y[readings.sides == 0])
        if readings.has_sites:
            fit, sites = self._tuned_with_sites(fit, budget)
            likelihood = Likelihood(fit.kernel, fit.theta, X, sites.z, sites.noise, readings.layout)
            log_scale += sites.log_scale
        else:
            at = partial(Likelihood, fit.kernel, X=X, z=warp(readings.y), layout=readings.layout)
            likelihood = maximise(at, prior, fit.theta, budget)
        fit = replace(fit, theta=likelihood.theta)
        return Tuned(fit, likelihood.posterior_loss(prior) - log_scale, likelihood)

    def _tuned_with_sites(self, fit: Fit, budget: int) -> tuple[Fit, Sites]:
        """Alternate between EP and θ. With the sites held, the gradient is EP's own."""
        X, sites = self.readings.inputs(fit.logged), _sites(fit, self.readings)
        for _ in range(max(2, budget // 2)):
            at = partial(
                Likelihood,
                fit.kernel,
                X=X,
                z=sites.z,
                site_noise=sites.noise,
                layout=self.readings.layout,
            )
            likelihood = maximise(at, self.prior, fit.theta, 2)
            fit = replace(fit, theta=likelihood.theta, prior_mean=likelihood.mean)
            sites = _sites(fit, self.readings)
        return fit, sites
