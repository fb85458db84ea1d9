"""The knowledge gradient against Monte Carlo, and the steps for noisy readings."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from skal import Acquisition, AugLagOptimizer
from skal._search.solvers.knowledge_gradient import KnowledgeGradient

SQUARE = [(0, 1)] * 2


def told(blackbox, n, std, **params):
    """Tell n spread runs with noise. A run's block, if there are blocks, is its number // 5."""
    rng = np.random.default_rng(0)
    limits = {"objective": "f", "constraints": ["c <= 0"]}
    opt = AugLagOptimizer(SQUARE, noisy=True, random_state=0, **limits, **params)
    for i, x in enumerate(qmc.Halton(2, scramble=False).random(n + 1)[1:]):
        f, c = (
            blackbox(x) + std * rng.standard_normal(2) + ("blocks" in params) * 0.1 * (i // 5 % 2)
        )
        opt.tell(x, {"f": f, "c": c} | ({"day": i // 5} if "blocks" in params else {}))
    return opt


def bowl_with_limit(x):
    """Least at (0.4, 0.6)."""
    return np.array([((x - [0.3, 0.6]) ** 2).sum(), 0.4 - x[0]])


def surrogates_of(opt):
    modeller, data = opt._planner()._search(0).modeller, opt._campaign().view()[1].data
    return modeller.fit(data, np.arange(len(data.X)))


def best_utility_by_monte_carlo(value, X, n_read):
    """Draw the readings of the last rows of X, condition on them, and take the best of all rows."""
    rng, read, moments = np.random.default_rng(1), slice(len(X) - n_read, None), []
    for output in (value.surrogates.objective, *value.surrogates.outputs):
        posterior = output.posterior
        mean, std = posterior.predict(X)
        K = posterior.correlation(X, X) * np.outer(std, std)
        noise = np.diag(posterior.noise_at(X[read]) ** 2 / 4) + posterior.block_std**2
        surprises = rng.multivariate_normal(np.zeros(n_read), K[read, read] + noise, 40_000)
        weights = np.linalg.solve(K[read, read] + noise, K[read])
        moments.append((mean + surprises @ weights, np.sqrt(np.diag(K - K[read].T @ weights))))
    (f, _), (c, c_std) = moments
    lead = np.maximum(value.worst - f / value.surrogates.objective.scale, 0)
    return (lead * ndtr((-c / c_std - 1.6) / 0.3)).max(axis=1).mean()


@pytest.mark.parametrize("params", [{}, {"blocks": "day"}], ids=["plain", "blocks"])
def test_the_knowledge_gradient_matches_monte_carlo(params):
    surrogates = surrogates_of(told(bowl_with_limit, 15, 0.03, **params))
    assert (surrogates.objective.posterior.block_std > 0) == bool(params)
    pending = np.array([[0.8, 0.3], [0.7, 0.8]])
    X = np.array([[0.44, 0.6], [0.5, 0.6], [0.45, 0.4], [0, 0]])
    value = KnowledgeGradient.among_runs(surrogates, pending, np.random.default_rng(0))
    normals = ndtri(qmc.Sobol(6, rng=0).random(4096)).reshape(-1, 3, 2)
    value = replace(value, normals=normals)
    before = np.vstack([value.alternatives, pending])
    after = [best_utility_by_monte_carlo(value, np.vstack([before, x]), 3) for x in X]
    expected = np.subtract(after, best_utility_by_monte_carlo(value, before, 2))
    assert expected.max() > 0.05
    assert value(X) == pytest.approx(expected, abs=0.002)


def test_a_batch_gathers_round_the_constrained_optimum():
    batch = np.array(told(bowl_with_limit, 30, 0.01).ask(5))
    assert (np.linalg.norm(batch - [0.4, 0.6], axis=1) < 0.2).sum() >= 4


def test_with_no_valid_run_it_goes_where_the_limit_should_hold():
    opt = told(lambda x: np.array([x.sum(), 1.75 - x.sum()]), 11, 0.02)
    assert not opt.result_.success
    assert opt.ask().sum() > 1.75


def test_a_reading_that_looks_too_good_is_repeated_once():
    opt, x = told(bowl_with_limit, 30, 0.01), [0.8, 0.2]
    with pytest.warns(UserWarning, match="repeat"):
        opt.tell(x, {"f": -1.0, "c": -0.4})
    assert [u.tolist() for u in opt.ask(3)].count(x) == 1
    opt.tell(x, {"f": 0.41, "c": -0.4})
    assert x not in [u.tolist() for u in opt.ask(3)]


class Corner(Acquisition):
    def score(self, prediction, subproblem):
        return -prediction.X.sum(axis=1)


def test_a_users_acquisition_keeps_its_turn_even_at_a_sure_loser():
    opt = told(bowl_with_limit, 30, 0.01, acquisition=Corner())
    for x in opt.ask(5):
        opt.tell(x, dict(zip("fc", bowl_with_limit(x), strict=True)))
    (chosen,) = (run.x for run in opt.history_ if run.step == "global")
    assert chosen == pytest.approx([0, 0], abs=0.05)
