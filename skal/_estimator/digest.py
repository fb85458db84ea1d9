"""A hash of the problem and the parameters, to invalidate the search's stored state."""

import hashlib
import json

from skal._campaign import Snapshot
from skal._problem import Problem
from skal._utils.types import Plain

STRATEGIES = ("model", "acquisition", "sampler", "outer_loop")
SEARCH_PARAMETERS = (*STRATEGIES, "refine", "noisy", "n_initial", "n_candidates")


class DefinitionDigest:
    """A digest of the problem and of the search's parameters, which are given as plain data."""

    def __init__(self, problem: Problem, parameters: Plain) -> None:
        # The search never sees `min_gain`.
        searched = {key: value for key, value in problem.describe().items() if key != "min_gain"}
        stated = [searched, [parameters[name] for name in SEARCH_PARAMETERS]]
        self._digest = hashlib.sha256(json.dumps(stated, sort_keys=True).encode()).hexdigest()[:16]

    def __call__(self, snapshot: Snapshot) -> str:
        """Return the digest with the number of corrections, which also outdate a memory."""
        return f"{self._digest}-{snapshot.n_corrections}"
