"""Parsing and evaluating formulas. Nothing a user writes is ever run as Python."""

from skal._expressions.conditions import Condition, parse_condition
from skal._expressions.formula import Activity, Column, Formula
from skal._expressions.operations import Interval
from skal._expressions.parser import Conditional, Names, OneHot, parse_comparisons, parse_formula

__all__ = [
    "Activity",
    "Column",
    "Condition",
    "Conditional",
    "Formula",
    "Interval",
    "Names",
    "OneHot",
    "parse_comparisons",
    "parse_condition",
    "parse_formula",
]
