"""The problem as the user states it, and its translation to arrays on the unit cube."""

from skal._problem.limits import Limit
from skal._problem.problem import PROBLEM_PARAMETERS, Problem
from skal._problem.space import Space
from skal._problem.variables import Categorical, Integer, Real, Variable

__all__ = [
    "PROBLEM_PARAMETERS",
    "Categorical",
    "Integer",
    "Limit",
    "Problem",
    "Real",
    "Space",
    "Variable",
]
