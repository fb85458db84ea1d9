"""Finding a problem's mixture constraints, and the output that a formula names."""

from typing import NamedTuple

from skal._expressions import parse_comparisons
from skal._problem import Categorical, Problem
from skal._problem.limits import output_name

__all__ = ["Mixture", "mixtures_of", "output_name"]


class Mixture(NamedTuple):
    """Variables that sum to `total`, within `tolerance`, by the known constraint `text`."""

    parts: tuple[str, ...]
    total: float
    tolerance: float
    text: str


def mixtures_of(problem: Problem) -> list[Mixture]:
    """Find the known constraints that fix a plain sum of variables."""
    space, found = problem.space, []
    for text in problem.describe()["known_constraints"]:
        (residual, tolerance), *others = parse_comparisons(text, space.operands)
        if others or tolerance is None or (affine := residual.affine(space.n_dims)) is None:
            continue
        parts = tuple(name for name in space.names if affine[space.columns[name]].any())
        weights = {float(affine[space.columns[name].start]) for name in parts}
        has_choices = any(isinstance(space.variables[name], Categorical) for name in parts)
        if len(parts) > 1 and weights in ({1.0}, {-1.0}) and not has_choices:
            found.append(Mixture(parts, float(-affine[-1] / weights.pop()), tolerance, text))
    return found
