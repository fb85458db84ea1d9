"""The language of formulas. Nothing a user writes is ever run as Python."""

from skal._expressions.formula import Column, Formula
from skal._expressions.operations import Range
from skal._expressions.parser import Choices, Names, parse_comparisons, parse_formula

__all__ = ["Choices", "Column", "Formula", "Names", "Range", "parse_comparisons", "parse_formula"]
