"""The steps for noisy readings."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from skal._region import DUPLICATE_TOL
from skal._search.solvers.elastic import Solution
from skal._search.solvers.knowledge_gradient import BACKOFF, KnowledgeGradient
from skal._search.solvers.ranking import Ranker
from skal._search.solvers.trust_region import TrustRegionProblem
from skal._search.step import Proposal, Step, Turn
from skal._search.steps.global_ import Global
from skal._utils.types import Floats
from skal.sampling import perturb

_RADIUS = 0.25
# The back-offs κ of two optima of the surrogates: one fit to be recommended, and one drawn from
# this range, to measure the limits from either side.
_SAFE_BACKOFF, _BACKOFFS = BACKOFF + 0.4, (-0.5, 1.5)
_NEAR_SCALES, _FINE_SCALES = (0.005, 0.3), (0.005, 0.1)
_MOVES, _SHORTLIST = 20, 20
_OPTIMISTIC_STDS = 2.0
_MIN_CHANCE = 1e-3


class NoisyGlobal(Global):
    """Away from the incumbent, and only where a gain is within two standard deviations."""

    def propose(self, turn: Turn) -> Proposal | None:
        turn = turn.with_exact_penalty()
        proposal = super().propose(turn)
        if proposal is None or not turn.strategies.may_defer:
            return proposal
        at = turn.iterate.surrogates.fantasise(turn.gate.pending).predict(proposal.u[None])
        f, c = at.f_mean - _OPTIMISTIC_STDS * at.f_std, at.c_mean - _OPTIMISTIC_STDS * at.c_std
        return proposal if (c <= 0).all() and f[0] < turn.iterate.merits.min() else None

    def _leaves_basin(self, turn: Turn) -> bool:
        return True


class KnowledgeGradientSearch(Step):
    """Take the candidate with the largest knowledge gradient.

    In the mode "runs", only a run can be recommended, which makes the best setting a run. In the
    mode "settings", so can the best candidates, which values what a run teaches about them.
    """

    name, kind = "knowledge-gradient", "local"
    why = "at or beside the best setting that the models see"

    def propose(self, turn: Turn) -> Proposal | None:
        iterate, pending = turn.iterate, turn.gate.pending
        turn.state.focus = iterate.row_of(iterate.incumbent)
        if proposal := _repeat_of_outlier(turn):
            return proposal
        value = KnowledgeGradient.among_runs(iterate.surrogates, pending, turn.rng)
        subproblem = iterate.subproblem(iterate.incumbent, pending[:0], turn.region, turn.rng)
        ranker = Ranker(
            iterate.surrogates.fantasise(pending), subproblem, turn.region, turn.strategies
        )
        runs = value.alternatives.clip(turn.region.lower, turn.region.upper)
        safe, other = _optima(turn, ranker, runs)
        optima = ranker.runnable(np.array([safe.x, other.x]))
        near = perturb(np.repeat([*optima, *runs[:4]], _MOVES, axis=0), *_NEAR_SCALES, turn.rng)
        shortlist = _shortlist(value, ranker, np.vstack([near, ranker.neighbours(runs[0])]))
        if turn.mode == "settings" and np.isfinite(value.worst):
            settings = np.vstack([value.alternatives, optima, shortlist[::3]])
            value = replace(value, alternatives=settings)
        X = np.vstack([optima, ranker.runnable(np.vstack([runs[:4], near[::7]])), shortlist])
        if not len(X) or (u := turn.gate.first_new(_best_first(value, ranker, X))) is None:
            return None
        if np.isinf(value.worst) and value(u[None])[0] < _MIN_CHANCE:
            return None  # The Lagrangian has a slope where the chance of feasibility has none.
        return Proposal(u, _notes(u, runs[0]), safe.multipliers if safe.is_valid else None)


def _repeat_of_outlier(turn: Turn) -> Proposal | None:
    """Repeat a run whose reading would be the best, were it not taken for an outlier."""
    X = turn.iterate.surrogates.X[turn.iterate.surrogates.unconfirmed]
    X = X[(cdist(X, turn.gate.runs, "chebyshev") <= DUPLICATE_TOL).sum(axis=1) == 1]
    if (u := turn.gate.first_new(X)) is None:
        return None
    return Proposal(u, {"kind": "repeat", "why": "checks a reading that looks too good"})


def _optima(turn: Turn, ranker: Ranker, runs: Floats) -> list[Solution]:
    """Solve the problem on the surrogates round the best run, and round one of its rivals."""
    safe = runs[0], _SAFE_BACKOFF
    other = turn.rng.choice(runs[:5]), turn.rng.uniform(*_BACKOFFS)
    return [
        TrustRegionProblem(ranker.surrogates, turn.region, centre, _RADIUS, backoff).solve()
        for centre, backoff in (safe, other)
    ]


def _shortlist(value: KnowledgeGradient, ranker: Ranker, near: Floats) -> Floats:
    """Keep the sampler's and the `near` candidates of most own gain, and improve on the best."""
    X = ranker.runnable(np.vstack([ranker.draw(), near]))
    X = X[np.argsort(-value.own_gain(X))[:_SHORTLIST]]
    moved = np.repeat(X[: _SHORTLIST // 3], _MOVES, axis=0)
    moved = ranker.runnable(perturb(moved, *_NEAR_SCALES, ranker.subproblem.rng))
    return np.vstack([X, moved[np.argsort(-value.own_gain(moved))[: _SHORTLIST // 2]]])


def _best_first(value: KnowledgeGradient, ranker: Ranker, X: Floats) -> Floats:
    """Rank by the knowledge gradient, with a round of local search. Ties keep their order."""
    gains = value(X)
    moved = np.repeat(X[np.argsort(-gains)[:2]], _MOVES // 2, axis=0)
    moved = ranker.runnable(perturb(moved, *_FINE_SCALES, ranker.subproblem.rng))
    return np.vstack([X, moved])[np.argsort(-np.append(gains, value(moved)), kind="stable")]


def _notes(u: Floats, best: Floats) -> dict[str, str]:
    if np.abs(u - best).max() <= _RADIUS:
        return {}
    return {"kind": "explore", "why": "should tell most about which setting is best"}
