"""Choosing the values that all runs of a batch share: the whole plot of a split-plot design.

A *slice* is the part of the region in which the shared variables have one set of values. Once a
slice is chosen, the batch is searched for as under any fixed variables.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from skal._region import Region
from skal._search.gate import Gate
from skal._search.step import Turn
from skal._utils.types import Bools, Floats
from skal.acquisition import SlackImprovement
from skal.sampling import perturb

#: The values of a shared variable to try before the models choose: the fewest that show a slope.
N_LEVELS = 2
_MAX_ENUMERATED, _SAMPLE = 2000, 128
_MAX_SCORED, _MAX_TRIED = 12, 60  # Slices.
_MAX_MEMBERS = 6  # A larger batch is valued by its best members.
_SCALES = (0.01, 0.2)
_INACTIVE = -0.5
# The models have seen one value of a shared variable a batch, and are too sure of its effect.
_STD_FACTOR = 2.0


class SampledSlice(NamedTuple):
    """A slice, and some of its points that may be suggested."""

    region: Region
    X: Floats


@dataclass(frozen=True)
class SliceChooser:
    """Chooses the slice for a batch of `n`, preferring those with room for all of it.

    `shared` marks the shared columns, and `through` gives the slice through a point of the region.
    """

    gate: Gate
    n: int
    shared: Bools
    through: Callable[[Floats], Region]
    rng: np.random.Generator

    @property
    def has_varied(self) -> bool:
        """Whether the runs have enough values of the shared variables to learn their effect."""
        return len(np.unique(self._values(self.gate.runs), axis=0)) >= N_LEVELS

    def space_filling(self, design: Floats) -> Region | None:
        """Take the design's values that are farthest from those of the runs."""
        used = self._values(self.gate.runs)
        starts = []
        for X in (design, self._pool(self.gate.region)):
            gaps = cdist(self._values(X), used).min(axis=1, initial=np.inf)
            starts.append(X[np.argsort(-gaps, kind="stable")[: np.count_nonzero(gaps)]])
        slices = self._slices(np.vstack([*starts, X]), design[:0], wanted=1)
        return slices[0].region if slices else None

    def most_improving(self, turn: Turn, proposed: Floats) -> Region | None:
        """Take the slice whose batch has the largest expected improvement.

        The candidates are the slices through the points `proposed` by an unrestricted search,
        through the incumbent, and in turn through promising points and random ones.
        """
        turn, region = turn.with_exact_penalty(), self.gate.region
        anchors = np.vstack([proposed, region.repair(turn.iterate.x_best[None], self.rng)])
        X = self.rng.permutation(self._pool(region, anchors))
        promising = X[np.argsort(-_improvement(turn, X, self.gate.pending), kind="stable")]
        in_turn = np.stack([promising, X], axis=1).reshape(-1, region.n_dims)
        slices = self._slices(np.vstack([anchors, in_turn]), anchors, wanted=_MAX_SCORED)
        best = max(slices, key=lambda one: self._batch_improvement(turn, one.X), default=None)
        return best and best.region

    def _values(self, X: Floats) -> Floats:
        """Give the shared columns, in which being inactive is a value of its own."""
        return np.where(self.gate.region.active(X), X, _INACTIVE)[:, self.shared]

    def _slices(self, starts: Floats, anchors: Floats, wanted: int) -> list[SampledSlice]:
        """Give the first slices through `starts` that hold a whole batch, or else the largest."""
        by_room: dict[int, list[SampledSlice]] = {}
        _, distinct = np.unique(self._values(starts), axis=0, return_index=True)
        for u in starts[np.sort(distinct)[:_MAX_TRIED]]:
            region = self.through(u)
            X = self._pool(region, np.vstack([u, anchors]))
            room = self.n if self.gate.allows_repeats or len(X) >= _SAMPLE else min(len(X), self.n)
            if len(X):
                by_room.setdefault(room, []).append(SampledSlice(region, X))
            if len(by_room.get(self.n, ())) == wanted:
                break
        return by_room[max(by_room)][:wanted] if by_room else []

    def _pool(self, region: Region, anchors: Floats | None = None) -> Floats:
        """List the new points of a region, or a sample of them that is denser near `anchors`."""
        if (X := region.enumerate(_MAX_ENUMERATED)) is None:
            X = region.sample(_SAMPLE, self.rng)
            if anchors is not None and len(anchors):
                near = perturb(np.resize(anchors, X.shape), *_SCALES, self.rng)
                X = np.vstack([X, region.repair(np.vstack([anchors, near]), self.rng)])
        X = np.unique(X, axis=0)
        return X[self.gate.is_new(X)]

    def _batch_improvement(self, turn: Turn, X: Floats) -> float:
        """Sum the EI of a batch that is chosen greedily from X, by the kriging believer."""
        total, pending = 0.0, self.gate.pending
        for _ in range(min(self.n, _MAX_MEMBERS, len(X))):
            gains = _improvement(turn, X, pending)
            best = int(gains.argmax())
            total += float(gains[best])
            pending, X = np.vstack([pending, X[best]]), np.delete(X, best, axis=0)
        return total


def _improvement(turn: Turn, X: Floats, pending: Floats) -> Floats:
    """Give the EI at X over the incumbent and the fantasised `pending` points.

    The user's acquisition would not do, as its scores need only rank the points of one call.
    """
    if not len(X):
        return np.empty(0)
    iterate = turn.iterate
    subproblem = iterate.subproblem(iterate.incumbent, pending, turn.region, turn.rng)
    surrogates = iterate.surrogates.fantasise(pending)
    prediction = surrogates.predict(X)
    widened = replace(prediction, f_std=_STD_FACTOR * prediction.f_std)
    gains = SlackImprovement().score(widened, subproblem)
    return gains * surrogates.success_probability(X)
