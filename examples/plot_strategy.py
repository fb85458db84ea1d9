"""
A strategy of your own
======================

The surrogate model, the acquisition function and the sampler of candidates can each be replaced by
a small class. Together, these three make constrained expected improvement on radial basis
functions. :doc:`/strategies` describes the interfaces.
"""

# %%
# A strategy sees arrays alone: points on the unit cube, an objective to minimise, and constraints
# that are valid at ``c <= 0``.
import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree
from scipy.stats import norm, qmc

from skal import Acquisition, AugLagOptimizer, CandidateSampler, ConstraintModel
from skal.formulas import expected_improvement
from skal.plots import plot_validity
from skal.testing import check_strategy


class RadialBasis(ConstraintModel):
    """An interpolant whose standard deviation grows with the distance to the nearest run."""

    def __init__(self, std_scale=1.0):
        self.std_scale = std_scale

    def fit(self, X, y):
        self.spline_ = RBFInterpolator(X, y, kernel="multiquadric", epsilon=1.0, smoothing=1e-9)
        self.tree_ = KDTree(X)
        return self

    def predict(self, X, return_std=False):
        mean = self.spline_(X)
        return (mean, self.std_scale * self.tree_.query(X)[0]) if return_std else mean


class ConstrainedImprovement(Acquisition):
    """EI of the objective, times the probability of feasibility."""

    def score(self, prediction, subproblem):
        chance = norm.cdf(-prediction.c_mean / (prediction.c_std + 1e-12)).prod(axis=1)
        if np.isinf(subproblem.f_best):
            return chance
        return chance * expected_improvement(prediction.f_mean, prediction.f_std, subproblem.f_best)


class Halton(CandidateSampler):
    """Candidates from a scrambled Halton sequence."""

    def sample(self, n, subproblem):
        return qmc.Halton(subproblem.n_dims, rng=subproblem.rng).random(n)


# %%
# ``check_strategy`` tries each with batches, noise, failures and storage, and names what breaks.
own = {"model": RadialBasis(), "acquisition": ConstrainedImprovement(), "sampler": Halton()}
for strategy in own.values():
    check_strategy(strategy)

# %%
# Pass them to the optimizer, and reach their settings as in scikit-learn. The least x0 + x1 with
# x0 · x1 ≥ 0.25 is 1.
opt = AugLagOptimizer([(0, 1), (0, 1)], max_evals=40, random_state=0, **own)
opt.set_params(model__std_scale=0.5)
opt.fit(lambda x: (x[0] + x[1], [0.25 - x[0] * x[1]]))
print(f"f = {opt.result_.fun:.2f}")

# %%
# The plots use your model too.
plot_validity(opt)
plt.show()
