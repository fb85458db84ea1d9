"""Parsing and evaluating formulas. Nothing a user writes is ever run as Python."""

from skal._expressions.formula import Column, Formula
from skal._expressions.operations import Interval
from skal._expressions.parser import Names, OneHot, parse_comparisons, parse_formula

__all__ = ["Column", "Formula", "Interval", "Names", "OneHot", "parse_comparisons", "parse_formula"]
