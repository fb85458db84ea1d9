"""The paper's comparators that draw objective-improving candidates. They take f as known."""

import warnings

import numpy as np
from scipy.stats import qmc
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from skal._utils.types import Floats
from skal.benchmark._oracles import ProblemOracle

_N_CANDIDATES = 250
_MODE = 2 / 3


def random_oic(oracle: ProblemOracle) -> None:
    """Evaluate one random improving candidate at a time (Section 5.1)."""
    best = np.inf
    while oracle.remaining:
        f, c = oracle(_improving_candidates(oracle, best, 1)[0])
        best = min(best, f) if (c <= 0).all() else best


def asymmetric_entropy(oracle: ProblemOracle) -> None:
    """Maximise improvement times the fifth power of asymmetric entropy (Lindberg and Lee 2015)."""
    n_initial = 10 if oracle.n_dims <= 2 else 100  # The supplement's, for toy and Lockwood.
    design = list(qmc.LatinHypercube(oracle.n_dims, rng=oracle.rng).random(n_initial))
    classifier = _Classifier(oracle.n_dims)
    U: list[Floats] = []
    valid: list[bool] = []
    best = np.inf
    while oracle.remaining:
        if design:
            u = design.pop()
        elif all(valid) or not any(valid):  # There is no boundary to learn yet.
            u = _improving_candidates(oracle, best, 1)[0]
        else:
            candidates = _improving_candidates(oracle, best, _N_CANDIDATES)
            p = classifier.probability_of_feasibility(np.array(U), valid, candidates)
            entropy = 2 * p * (1 - p) / (p - 2 * _MODE * p + _MODE**2)
            u = candidates[np.argmax((best - _objectives(oracle, candidates)) * entropy**5)]
        f, c = oracle(u)
        U.append(u)
        valid.append(bool((c <= 0).all()))
        best = min(best, f) if valid[-1] else best


class _Classifier:
    """A classification Gaussian process whose kernel is tuned each time the data have doubled."""

    def __init__(self, n_dims: int) -> None:
        # Labels free of noise would drive a fitted amplitude to its bound, so it is held fixed.
        self._kernel = ConstantKernel(100.0, "fixed") * RBF([0.5] * n_dims, (0.03, 3.0))
        self._n_tuned = 0

    def probability_of_feasibility(
        self, U: Floats, valid: list[bool], candidates: Floats
    ) -> Floats:
        model = GaussianProcessClassifier(self._kernel)
        if len(U) >= 2 * self._n_tuned:
            self._n_tuned = len(U)
        else:
            model.set_params(optimizer=None)
        # A length scale at its bound only means that its variable hardly matters.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            self._kernel = model.fit(U, valid).kernel_
        return np.asarray(model.predict_proba(candidates)[:, 1])


def _improving_candidates(oracle: ProblemOracle, best: float, n: int) -> Floats:
    """Draw up to `n` points with f < best, by rejection; any one point if none turns up."""
    found = np.empty((0, oracle.n_dims))
    for _ in range(100):
        U = oracle.rng.random((10 * n + 100, oracle.n_dims))
        found = np.vstack([found, U[_objectives(oracle, U) < best]])
        if len(found) >= n:
            break
    return found[:n] if len(found) else U[:1]


def _objectives(oracle: ProblemOracle, U: Floats) -> Floats:
    problem, X = oracle.problem, oracle.lower + U * (oracle.upper - oracle.lower)
    if problem.weights is None:
        return np.array([problem.objective(x) for x in X])
    return np.asarray(X @ problem.weights)
