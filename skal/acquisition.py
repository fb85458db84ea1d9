"""Acquisitions: from predictions and the Lagrangian to a score for each candidate."""

from abc import ABC, abstractmethod

import numpy as np
from sklearn.base import BaseEstimator

from skal import formulas
from skal._utils.checks import check_choice, check_count, check_positive
from skal._utils.types import Floats
from skal.lagrangian import Form, Lagrangian
from skal.subproblem import Prediction, Subproblem

__all__ = [
    "Acquisition",
    "ClosedFormImprovement",
    "ExpectedImprovement",
    "ExpectedLagrangian",
    "LowerBound",
    "SingleSurrogate",
    "SlackImprovement",
]


class Acquisition(BaseEstimator, ABC):  # type: ignore[misc]
    """Base class for the rule that picks the next run from the candidates.

    A subclass needs only `score`.

    Examples
    --------
    >>> class Optimist(Acquisition):
    ...     def score(self, prediction, subproblem):
    ...         f = prediction.f_mean - 2 * prediction.f_std
    ...         c = prediction.c_mean - 2 * prediction.c_std
    ...         return -subproblem.lagrangian.value(f, c)
    """

    #: Whether it scores one surrogate of the whole Lagrangian (§3.1), in the objective's place.
    _models_lagrangian = False
    #: Whether, on a front or under noise, its turn may pass to a step that should gain more.
    _may_defer = False

    @abstractmethod
    def score(self, prediction: Prediction, subproblem: Subproblem) -> Floats:
        """Score the candidates.

        Parameters
        ----------
        prediction : Prediction
            The surrogates' predictions at n candidates.
        subproblem : Subproblem
            The current Lagrangian, and the value to improve on.

        Returns
        -------
        ndarray of shape (n,)
            Higher is better. −inf rules a candidate out; NaN is an error.
        """

    def merit(self, f: Floats, c: Floats, lagrangian: Lagrangian) -> Floats:
        """Rate the runs made so far; the lowest value is ``y_min``. By default this is Eq. 3.

        Parameters
        ----------
        f : ndarray of shape (n_runs,)
            Their objective values.
        c : ndarray of shape (n_runs, m)
            Their constraint values.
        lagrangian : Lagrangian
            λ and ρ.

        Returns
        -------
        ndarray of shape (n_runs,)
        """
        return lagrangian.value(f, c)

    def fallback(self, scores: Floats) -> "Acquisition | None":
        """Name another acquisition for this step, if these scores are no guide. By default, none.

        That one may fall back in its turn, up to four times in all.

        Parameters
        ----------
        scores : ndarray of shape (n,)
            What `score` gave.

        Returns
        -------
        Acquisition or None
        """
        return None

    def ends_inner_loop(self, scores: Floats) -> bool:
        """Say whether these scores show the subproblem to be solved. By default they never do.

        Parameters
        ----------
        scores : ndarray of shape (n,)
            What `score` gave.

        Returns
        -------
        bool
        """
        return False

    def _merged_constraint(self, c: Floats) -> Floats | None:
        """Give the one constraint to model in the place of c, (n, m), or None to model each."""
        return None


class ExpectedLagrangian(Acquisition):
    """EY: the lowest expected Lagrangian (Eqs. 6 and 7). Its names are "ey" and "ey-nomax".

    Parameters
    ----------
    form : {"max", "nomax", "nomax-binding"}, default="max"
        "nomax" drops the max from Eq. 5, which draws the search to every constraint's limit. A
        constraint that does not bind then leads it astray (§6), so "ey-nomax" uses
        "nomax-binding", which drops the max only where λ > 0.
    """

    def __init__(self, *, form: Form = "max") -> None:
        self.form = form

    def score(self, prediction: Prediction, subproblem: Subproblem) -> Floats:
        """Compute −EY."""
        return -formulas.expected_lagrangian(
            prediction.f_mean, prediction.c_mean, prediction.c_std, subproblem.lagrangian, self.form
        )


class _PaperImprovement(Acquisition):
    """The rules of §4.1 that every form of EI follows."""

    form: Form = "max"
    min_share: float
    tolerance: float

    def fallback(self, scores: Floats) -> Acquisition | None:
        """Turn to EY when too few candidates improve."""
        if np.mean(scores > 0) < check_positive("min_share", self.min_share, or_zero=True):
            return ExpectedLagrangian(form=self.form)
        return None

    def ends_inner_loop(self, scores: Floats) -> bool:
        """End the inner loop when the largest EI is under the tolerance."""
        return bool(scores.max() < check_positive("tolerance", self.tolerance, or_zero=True))


class ExpectedImprovement(_PaperImprovement):
    """EI of the composite, by Monte Carlo (Eq. 8). Its names are "ei" and "ei-nomax".

    Parameters
    ----------
    form : {"max", "nomax", "nomax-binding"}, default="max"
        As in `ExpectedLagrangian`; "ei-nomax" uses "nomax-binding".
    n_samples : int, default=100
        The number of draws, T.
    min_share : float, default=0.05
        EY takes over for a step in which a smaller share of the candidates improve.
    tolerance : float, default=1e-2
        The inner loop ends when the largest EI is under this.
    """

    def __init__(
        self,
        *,
        form: Form = "max",
        n_samples: int = 100,
        min_share: float = 0.05,
        tolerance: float = 1e-2,
    ) -> None:
        self.form = form
        self.n_samples = n_samples
        self.min_share = min_share
        self.tolerance = tolerance

    def score(self, prediction: Prediction, subproblem: Subproblem) -> Floats:
        """Estimate EI."""
        f, c = subproblem.draw(prediction, check_count("n_samples", self.n_samples))
        return formulas.monte_carlo_improvement(
            f, c, subproblem.lagrangian, subproblem.y_min, self.form
        )


class ClosedFormImprovement(_PaperImprovement):
    """EI in closed form, for one constraint and without the max (Eq. 9).

    Several constraints are merged into one, which then has a single surrogate and multiplier.
    Eq. 9 takes the objective as known; a measured one is averaged over by quadrature.

    Parameters
    ----------
    merge : {"max", "abs"}, default="max"
        Merge by Σ max(0, c) or by Σ abs(c) (§3.3). The second suits only problems whose
        constraints all bind at the solution.
    min_share : float, default=0.05
        EY takes over for a step in which a smaller share of the candidates improve.
    tolerance : float, default=1e-2
        The inner loop ends when the largest EI is under this.
    """

    form: Form = "nomax"

    def __init__(
        self, *, merge: str = "max", min_share: float = 0.05, tolerance: float = 1e-2
    ) -> None:
        self.merge = merge
        self.min_share = min_share
        self.tolerance = tolerance

    def merit(self, f: Floats, c: Floats, lagrangian: Lagrangian) -> Floats:
        """Evaluate Eq. 3 without the max, as Eq. 9 does."""
        return lagrangian.value(f, c, "nomax")

    def merged(self, c: Floats) -> Floats:
        """Merge constraint values of shape (n, m) into shape (n,). A lone one stays as it is."""
        check_choice("merge", self.merge, ["max", "abs"])
        if c.shape[1] == 1:
            return c[:, 0]
        total: Floats = (np.abs(c) if self.merge == "abs" else np.maximum(c, 0.0)).sum(axis=1)
        return total

    def _merged_constraint(self, c: Floats) -> Floats:
        return self.merged(c)

    def score(self, prediction: Prediction, subproblem: Subproblem) -> Floats:
        """Compute EI."""
        if not prediction.c_mean.size:
            return formulas.expected_improvement(
                prediction.f_mean, prediction.f_std, subproblem.y_min
            )
        nodes, weights = np.polynomial.hermite_e.hermegauss(15 if prediction.f_std.any() else 1)
        improvement = formulas.closed_form_improvement(
            prediction.f_mean + np.outer(nodes, prediction.f_std),
            prediction.c_mean[:, 0],
            prediction.c_std[:, 0],
            subproblem.lagrangian,
            subproblem.y_min,
        )
        average: Floats = weights @ improvement / weights.sum()
        return average


class SingleSurrogate(_PaperImprovement):
    """The baseline of §3.1: one surrogate of the whole Lagrangian, searched by generalised EI.

    Parameters
    ----------
    g : {0, 1, 2} or None, default=1
        The power of the improvement; 1 is Eq. 2. None searches the surrogate's mean.
    min_share : float, default=0.05
        The mean takes over for a step in which a smaller share of the candidates improve.
    tolerance : float, default=1e-2
        The inner loop ends when the largest EI is under this.
    """

    _models_lagrangian = True

    def __init__(
        self, *, g: int | None = 1, min_share: float = 0.05, tolerance: float = 1e-2
    ) -> None:
        self.g = g
        self.min_share = min_share
        self.tolerance = tolerance

    def score(self, prediction: Prediction, subproblem: Subproblem) -> Floats:
        """Score the Lagrangian's surrogate, which arrives in the place of the objective."""
        if self.g is None:
            return subproblem.y_min - prediction.f_mean
        return formulas.expected_improvement(
            prediction.f_mean, prediction.f_std, subproblem.y_min, self.g
        )


class LowerBound(Acquisition):
    """A lower confidence bound of the Lagrangian. Its name is "lower-bound".

    Parameters
    ----------
    optimism : float, default=3.0
        By how many standard deviations each output is taken to be better than its mean.
    """

    def __init__(self, *, optimism: float = 3.0) -> None:
        self.optimism = optimism

    def score(self, prediction: Prediction, subproblem: Subproblem) -> Floats:
        """Compute by how much the bound beats the best run."""
        optimism = check_positive("optimism", self.optimism, or_zero=True)
        f = prediction.f_mean - optimism * prediction.f_std
        c = prediction.c_mean - optimism * prediction.c_std
        return subproblem.y_min - self.merit(f, c, subproblem.lagrangian)

    def fallback(self, scores: Floats) -> Acquisition | None:
        """Triple the optimism while no bound beats the best run: models can be overconfident."""
        return LowerBound(optimism=3 * self.optimism) if scores.max() <= 0 else None

    def merit(self, f: Floats, c: Floats, lagrangian: Lagrangian) -> Floats:
        """Evaluate the Lagrangian with slack variables."""
        return lagrangian.value(f, c, "slack")


class SlackImprovement(Acquisition):
    """EI of the Lagrangian with slack variables. It is the default, and its name is "slack-ei".

    The form is that of Picheny, Gramacy, Wild and Le Digabel (2016). The constraints are drawn;
    given them, the objective enters by Eq. 2.

    Parameters
    ----------
    n_samples : int, default=32
        The number of draws.
    tolerance : float, default=1e-6
        `LowerBound` takes over for a step in which the largest EI is under this.
    """

    _may_defer = True

    def __init__(self, *, n_samples: int = 32, tolerance: float = 1e-6) -> None:
        self.n_samples = n_samples
        self.tolerance = tolerance

    def score(self, prediction: Prediction, subproblem: Subproblem) -> Floats:
        """Estimate EI."""
        n_samples = check_count("n_samples", self.n_samples)
        _, c = subproblem.draw(prediction, n_samples if prediction.c_mean.size else 1)
        mean = self.merit(prediction.f_mean, c, subproblem.lagrangian)
        std = np.broadcast_to(prediction.f_std, mean.shape)
        # Most draws have an EI of zero, and Φ is the costly part.
        near = mean - 6 * std < subproblem.y_min
        gains = np.zeros_like(mean)
        gains[near] = formulas.expected_improvement(mean[near], std[near], subproblem.y_min)
        average: Floats = gains.mean(axis=0)
        return average

    def merit(self, f: Floats, c: Floats, lagrangian: Lagrangian) -> Floats:
        """Evaluate the Lagrangian with slack variables."""
        return lagrangian.value(f, c, "slack")

    def fallback(self, scores: Floats) -> Acquisition | None:
        """Turn to the lowest optimistic bound when the largest EI is under the tolerance."""
        is_negligible = scores.max() < check_positive("tolerance", self.tolerance, or_zero=True)
        return LowerBound() if is_negligible else None
