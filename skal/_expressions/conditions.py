"""Conditions on the variables: comparisons of formulas, joined by ``and`` and ``or``.

condition   = conjunction ("or" conjunction)*
conjunction = clause ("and" clause)*
clause      = name ["not"] "in" list | comparison | "(" condition ")"
list        = "(" value ("," value)* ")" | "[" value ("," value)* "]"

A comparison is that of `parser`, and may also be strict.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np

from skal._expressions.formula import ChoiceLookup, Formula
from skal._expressions.parser import MAX_DEPTH, FormulaParser, Names
from skal._utils.types import Bools, Floats

_T = TypeVar("_T")
_EPSILON = float(np.finfo(float).eps)
_SIGNS = {"<": {-1}, "<=": {-1, 0}, "==": {0}, "!=": {-1, 1}, ">=": {0, 1}, ">": {1}}


@dataclass(frozen=True)
class SignCondition:
    """True where `difference` has one of the `signs`, and every column that it reads is active."""

    difference: Formula
    signs: frozenset[int]

    @cached_property
    def columns(self) -> set[int]:
        return self.difference.columns

    def holds(self, V: Floats, error: Floats, active: Bools) -> Bools:
        """Evaluate rows `V` with the absolute `error`. A difference within its error is 0."""
        value, bound = self.difference.with_error_bound(V, error, 4 * _EPSILON)
        sign = np.sign(value) * ~(np.isfinite(value) & (np.abs(value) <= bound))
        has_sign = (sign[:, None] == list(self.signs)).any(axis=1)
        return np.asarray(has_sign & active[:, list(self.columns)].all(axis=1))


@dataclass(frozen=True)
class CompoundCondition:
    """True where all of `parts` are, or if not `needs_all` where any is."""

    parts: tuple["Condition", ...]
    needs_all: bool

    @property
    def columns(self) -> set[int]:
        return set().union(*(part.columns for part in self.parts))

    def holds(self, V: Floats, error: Floats, active: Bools) -> Bools:
        each = np.array([part.holds(V, error, active) for part in self.parts])
        return np.asarray(each.all(axis=0) if self.needs_all else each.any(axis=0))


Condition: TypeAlias = SignCondition | CompoundCondition


def parse_condition(text: str, names: Names) -> Condition:
    """Parse a condition on the variables `names`."""
    parser = _ConditionParser(text, names, "variable")
    condition = parser.condition()
    parser.expect_end()
    if not condition.columns:
        raise ValueError("expected a variable in it, got none.")
    return condition


class _ConditionParser(FormulaParser):
    def condition(self) -> Condition:
        return self._joined("or", lambda: self._joined("and", self._clause))

    def _joined(self, word: str, part: Callable[[], Condition]) -> Condition:
        parts = [part()]
        while self._take(word):
            parts.append(part())
        return _compound(parts, needs_all=word == "and")

    def _take(self, *texts: str) -> str | None:
        """Consume and return the next token if it is one of these bare words or signs."""
        token = self._peek()
        if token.kind in ("quoted", "text") or token.text not in texts:
            return None
        self._position += 1
        return token.text

    def _clause(self) -> Condition:
        if self._is_bracketed_condition():
            self._position, self._depth = self._position + 1, self._depth + 1
            if self._depth > MAX_DEPTH:
                raise ValueError(f"expected at most {MAX_DEPTH} levels of nesting, got more.")
            condition = self.condition()
            self._expect_closing_bracket()
            self._depth -= 1
            return condition
        if self._peek(1)[:2] in (("name", "in"), ("name", "not")):
            return self._membership()
        if self._at_choice_test():
            return SignCondition(self._choice_test(), frozenset({1}))
        return self._comparison()

    def _is_bracketed_condition(self) -> bool:
        """Tell a bracket round a whole clause from one that begins a sum, by what follows it."""
        depth = 0
        for ahead, token in enumerate(self._tokens[self._position :]):
            depth += (token[:2] == ("symbol", "(")) - (token[:2] == ("symbol", ")"))
            if depth <= 0:
                after = self._peek(ahead + 1)
                return ahead > 0 and (after.kind in ("name", "end") or after.text == ")")
        return True

    def _comparison(self) -> Condition:
        left, parts = self.formula(), list[Condition]()
        while relation := self._take(*_SIGNS):
            right = self.formula()
            parts.append(SignCondition(left - right, frozenset(_SIGNS[relation])))
            left = right
        if not parts:
            raise self._error("a comparison with ==, !=, <, <=, >, >= or in")
        return _compound(parts, needs_all=True)

    def _membership(self) -> Condition:
        name, variable = self._peek().text, self._categorical_at(0)
        if variable is None:
            subject = self.formula()
            is_negated, values = self._listed(self.formula)
            signs = frozenset(_SIGNS["!=" if is_negated else "=="])
            return _compound([SignCondition(subject - v, signs) for v in values], is_negated)
        self._position += 1
        is_negated, listed = self._listed(lambda: self._choice(name, variable))
        table = tuple(float((choice in listed) != is_negated) for choice in variable.choices)
        return SignCondition(Formula((ChoiceLookup(variable.start, table),)), frozenset({1}))

    def _listed(self, value: Callable[[], _T]) -> tuple[bool, list[_T]]:
        """Parse ``[not] in`` and its list. Return whether it is negated, and the values."""
        is_negated = self._take("not") is not None
        if not (self._take("in") and (opening := self._take("(", "["))):
            raise self._error("in, and a list in brackets")
        values, closing = [value()], ")" if opening == "(" else "]"
        while self._take(",") and self._peek().text != closing:
            values.append(value())
        if not self._take(closing):
            raise self._error(f"a comma or {closing}")
        return is_negated, values


def _compound(parts: list[Condition], needs_all: bool) -> Condition:
    return parts[0] if len(parts) == 1 else CompoundCondition(tuple(parts), needs_all)
