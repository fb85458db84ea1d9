"""Batched posteriors: the values and gradients of many outputs at one point.

A solver evaluates every output at one point after another. On arrays this small, the time goes
on the calls to NumPy, so processes of like size are padded to one shape and share the calls.

    symbol  shape       meaning
    Z       (k, n, d)   each process's runs, in units of its length scales
    Φ       (k, n, 2d)  their polynomial features, times its trend
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from skal._gp.kernels import CORRELATIONS, Quadratic, Stationary, features, features_vjp
from skal._gp.posteriors import (
    MIN_VARIANCE,
    GaussianPosterior,
    OnColumns,
    OnLogInputs,
    Posterior,
)
from skal._gp.warps import LogInputs
from skal._utils.types import Floats, Indices

_SMALL = 48  # Below this many runs, padding costs less than a second stack.


class ValuesAndJacobians(NamedTuple):
    """The predictions of k outputs at one point: (k,) values and (k, d) Jacobians."""

    mean: Floats
    std: Floats
    mean_jacobian: Floats
    std_jacobian: Floats


class _Stackable(NamedTuple):
    """A plain process, with the columns that it reads and the map that they go through."""

    process: GaussianPosterior
    columns: Indices
    inputs: LogInputs | None

    @classmethod
    def of(cls, posterior: Posterior) -> Self | None:
        columns = inputs = None
        if isinstance(posterior, OnColumns):
            columns, posterior = np.flatnonzero(posterior.columns), posterior.inner
        if isinstance(posterior, OnLogInputs):
            inputs, posterior = posterior.inputs, posterior.process
        if not isinstance(posterior, GaussianPosterior):
            return None
        if [type(term) for term in posterior.covariance.kernel.terms] != [Stationary, Quadratic]:
            return None
        return cls(
            posterior, np.arange(posterior.X.shape[1]) if columns is None else columns, inputs
        )


class BatchedPosterior:
    """Evaluates any posteriors with their gradients, stacking the plain processes among them."""

    def __init__(self, posteriors: Sequence[Posterior]) -> None:
        shapes: dict[tuple[int, int], dict[int, _Stackable]] = {}
        for k, posterior in enumerate(posteriors):
            if member := _Stackable.of(posterior):
                n, d = member.process.X.shape
                shapes.setdefault((max(n, _SMALL).bit_length(), d), {})[k] = member
        groups = [group for group in shapes.values() if len(group) > 1]
        self._stacks = [(np.array(list(group)), _Stack(list(group.values()))) for group in groups]
        stacked = {k for group in groups for k in group}
        self._others = [pair for pair in enumerate(posteriors) if pair[0] not in stacked]
        self._k = len(posteriors)

    def __call__(self, x: Floats) -> ValuesAndJacobians:
        mean, std = np.empty((2, self._k))
        mean_jacobian, std_jacobian = np.zeros((2, self._k, len(x)))
        for group, stack in self._stacks:
            cells = group[:, None], stack.columns
            mean[group], std[group], mean_jacobian[cells], std_jacobian[cells] = stack(x)
        for k, posterior in self._others:
            mean[k], std[k], mean_jacobian[k], std_jacobian[k] = posterior.value_and_gradient(x)
        return ValuesAndJacobians(mean, std, mean_jacobian, std_jacobian)


class _Stack:
    """A padded run has no weight and no row in the whitener, so it drops out."""

    def __init__(self, members: Sequence[_Stackable]) -> None:
        processes = [member.process for member in members]
        k, n, d = len(processes), max(len(p.X) for p in processes), processes[0].X.shape[1]
        X, self.whiteners, self.weights = np.zeros((k, n, d)), np.zeros((k, n, n)), np.zeros((k, n))
        self.scales, self.trends, kinds = np.empty((k, d)), np.empty((k, 1)), []
        for j, process in enumerate(processes):
            size, (stationary, quadratic) = len(process.X), process.covariance.kernel.terms
            assert isinstance(stationary, Stationary)
            X[j, :size], self.weights[j, :size] = process.X, process.weights
            self.whiteners[j, :size, :size] = process.whitener
            self.scales[j], self.trends[j] = stationary.column_scales(), quadratic.typical_variance
            kinds.append(stationary.correlation)
        self.Z, self.features = X / self.scales[:, None], self.trends[:, None] * features(X)
        self.kinds = {kind: np.equal(kinds, kind)[:, None] for kind in dict.fromkeys(kinds)}
        self.prior_means, self.variances = np.array(
            [(p.prior_mean, p.variance) for p in processes]
        ).T
        self.columns = np.array([member.columns for member in members])
        self.logged = np.array([[member.inputs is not None] for member in members])
        stretches = [m.inputs.stretches if m.inputs else np.ones(d) for m in members]
        self.inputs = LogInputs(np.array(stretches)) if self.logged.any() else None

    def __call__(self, x: Floats) -> ValuesAndJacobians:
        x = x[self.columns]
        at = x if self.inputs is None else np.where(self.logged, self.inputs(x), x)
        offsets, phi = self.Z - (at / self.scales)[:, None], features(at)
        k, slope = self._correlations(np.vecdot(offsets, offsets))
        k = k + (self.features @ phi[:, :, None])[:, :, 0]
        white = (self.whiteners @ k[:, :, None])[:, :, 0]
        residual = 1 + self.trends[:, 0] * np.vecdot(phi, phi) - np.vecdot(white, white)
        std = np.sqrt(self.variances * np.maximum(residual, MIN_VARIANCE))

        # Both gradients are sums over the runs of ∂k/∂x: with weights α, and with −K⁻¹k.
        sums = np.concatenate([self.weights[:, None], -white[:, None] @ self.whiteners], axis=1)
        by_feature = sums @ self.features
        by_feature[:, 1] += self.trends * phi
        jacobians = (sums * slope[:, None]) @ offsets / self.scales[:, None]
        jacobians += features_vjp(by_feature, at[:, None])
        if self.inputs is not None:
            jacobians *= np.where(self.logged, self.inputs.slopes(x), 1.0)[:, None]
        mean = self.prior_means + np.vecdot(k, self.weights)
        return ValuesAndJacobians(
            mean, std, jacobians[:, 0], jacobians[:, 1] * (self.variances / std)[:, None]
        )

    def _correlations(self, r2: Floats) -> tuple[Floats, Floats]:
        first, *others = self.kinds
        k, slope = CORRELATIONS[first](r2)
        for kind in others:
            k, slope = np.where(self.kinds[kind], CORRELATIONS[kind](r2), (k, slope))
        return k, slope
