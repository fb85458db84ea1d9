"""Reading formulas, by recursive descent.

comparison = sum ("<=" sum)+ | sum (">=" sum)+ | sum "==" sum ["+-" sum]
sum        = product (("+" | "-") product)*
product    = signed (("*" | "/") signed)*
signed     = ("+" | "-") signed | atom ["**" signed]
atom       = number | name | function "(" sum ("," sum)* ")" | "(" sum ")"
           | "(" categorical ("==" | "!=") choice ")"
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple, TypeAlias
from unicodedata import normalize

from skal._expressions.formula import FUNCTIONS, Column, Formula, Lookup, Operand
from skal._expressions.tokens import Token, tokenize, unexpected
from skal._utils.values import did_you_mean, shown

MAX_DEPTH = 50
MAX_POWER = 100

_QUOTING = " Put a name with spaces or symbols in backticks, like `Temp (°C)`."


class Choices(NamedTuple):
    """A name that takes one of `choices`, one-hot in the columns from `start` on."""

    start: int
    choices: tuple[object, ...]


#: What each name that a formula may use stands for.
Names: TypeAlias = Mapping[str, Column | Choices]


class Comparison(NamedTuple):
    """``excess <= 0`` if `tolerance` is None, else ``abs(excess) <= tolerance``."""

    excess: Formula
    tolerance: float | None = None


def parse_formula(text: str, names: Names) -> Formula:
    """Read arithmetic over `names`."""
    parser = _Parser(text, names)
    formula = parser.formula()
    parser.finish()
    return formula


def parse_comparisons(text: str, names: Names) -> list[Comparison]:
    """Read an equality, or a chain of inequalities."""
    parser = _Parser(text, names)
    sides = [parser.formula()]
    relation = parser.take("<=", ">=", "==")
    if relation is None:
        raise parser.error("an operator, or a comparison with <=, >= or ==")
    if relation == "==":
        comparisons = [
            Comparison(sides[0] - parser.formula(before_tolerance=True), parser.tolerance())
        ]
    else:
        sides.append(parser.formula())
        while parser.take(relation):
            sides.append(parser.formula())
        comparisons = _chain(sides if relation == "<=" else sides[::-1])
    parser.finish()
    return comparisons


def _chain(ascending: list[Formula]) -> list[Comparison]:
    if len(ascending) == 3 and ascending[0] == ascending[2]:
        return [Comparison(ascending[1] - ascending[0], 0.0)]
    return [Comparison(low - high) for low, high in pairwise(ascending)]


class _Parser:
    """Each rule takes its tokens and appends their postfix form to the program."""

    def __init__(self, text: str, names: Names) -> None:
        self._tokens = tokenize(text)
        self._at = 0
        self._depth = 0
        self._program: list[Operand | str] = []
        self._names = names
        # An accent may be typed as one character or as two.
        self._spellings = {normalize("NFC", name): name for name in names}

    def formula(self, *, before_tolerance: bool = False) -> Formula:
        start = len(self._program)
        self._sum(before_tolerance)
        formula = Formula(tuple(self._program[start:]))
        if formula.constant is not None and not math.isfinite(formula.constant):
            raise ValueError(f"expected finite numbers, got {formula.constant}.")
        return formula

    def tolerance(self) -> float:
        if not self.take("+-"):
            return 0.0
        tolerance = self.formula().constant
        if tolerance is None or tolerance < 0:
            raise ValueError("the tolerance after +- must be a number, 0 or more.")
        return tolerance

    def take(self, *symbols: str) -> str | None:
        """Move past the next token if it is one of `symbols`, and return it."""
        token = self._peek()
        if token.kind != "symbol" or token.text not in symbols:
            return None
        self._at += 1
        return token.text

    def finish(self) -> None:
        if self._peek().kind != "end":
            raise self.error("an operator or the end")

    def error(self, expected: str) -> ValueError:
        return unexpected(self._peek(), expected)

    def _peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._at + ahead, len(self._tokens) - 1)]

    def _sum(self, before_tolerance: bool = False) -> None:
        self._product()
        while symbol := self.take("+", "-"):
            self._product()
            self._program.append(symbol)
        if self._peek()[:2] == ("symbol", "+-") and not before_tolerance:
            raise ValueError(
                "+- may only end an equality, like a + b == 1 +- 0.01. To subtract, write -."
            )

    def _product(self) -> None:
        self._signed()
        while symbol := self.take("*", "/"):
            self._signed()
            self._program.append(symbol)

    def _signed(self) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise ValueError(f"expected at most {MAX_DEPTH} levels of nesting, got more.")
        if sign := self.take("+", "-"):
            self._signed()
            self._program += ["negate"] * (sign == "-")
        else:
            self._atom()
            if self.take("**"):
                self._power()
        self._depth -= 1

    def _power(self) -> None:
        start = len(self._program)
        self._signed()
        power = Formula(tuple(self._program[start:])).constant
        if power is not None and not abs(power) <= MAX_POWER:
            raise ValueError(f"expected a power from -{MAX_POWER} to {MAX_POWER}, got {power:g}.")
        self._program.append("**")

    def _atom(self) -> None:
        token = self._peek()
        if self.take("("):
            self._bracketed()
            self._close()
        elif token.kind == "number":
            if math.isinf(float(token.text)):
                raise self.error("a finite number")
            self._program.append(float(token.text))
            self._at += 1
        elif token.kind in ("name", "quoted"):
            self._at += 1
            if token.kind == "name" and self.take("("):
                self._call(token.text)
            else:
                self._program.append(self._operand(token.text))
        else:
            raise self.error("a number, a name or (")

    def _close(self) -> None:
        if not self.take(")"):
            raise self.error("an operator or )")

    def _bracketed(self) -> None:
        name = self._spellings.get(normalize("NFC", self._peek().text), "")
        variable = self._names.get(name)
        if not isinstance(variable, Choices) or self._peek(1).text not in ("==", "!="):
            self._sum()
            return
        self._at += 1
        is_equal = self.take("==", "!=") == "=="
        choice = self._choice(name, variable)
        table = tuple(float((other == choice) == is_equal) for other in variable.choices)
        self._program.append(Lookup(variable.start, table))

    def _choice(self, name: str, variable: Choices) -> object:
        sign = -1 if self.take("-") else 1
        token = self._peek()
        for choice in variable.choices:
            if token.kind == "number":
                matches = choice == sign * float(token.text)
            else:
                matches = sign == 1 and str(choice) == token.text
            if matches:
                self._at += 1
                return choice
        raise self.error(f"a choice of {name!r}, one of {shown(list(variable.choices))}")

    def _call(self, name: str) -> None:
        if name not in FUNCTIONS:
            raise ValueError(
                f"{name!r} is not a function; the functions are {', '.join(FUNCTIONS)}. "
                f"Write * to multiply.{_QUOTING}"
            )
        self._sum()
        if FUNCTIONS[name].nin == 1:
            self._program.append(name)
        elif self._peek().text != ",":
            raise self.error(f"a second argument of {name}")
        while FUNCTIONS[name].nin == 2 and self.take(","):
            self._sum()
            self._program.append(name)
        self._close()

    def _operand(self, written: str) -> Operand:
        name = self._spellings.get(normalize("NFC", written))
        if name is None:
            if written in ("pi", "π"):
                return math.pi
            names = tuple(self._names)
            raise ValueError(
                f"{written!r} is not a variable; the variables are {shown(names)}."
                + did_you_mean(written, names)
                + _QUOTING * (not all(known.isidentifier() for known in names))
            )
        variable = self._names[name]
        if isinstance(variable, Column):
            return variable
        numbers = [float(c) for c in variable.choices if isinstance(c, int | float)]
        if len(numbers) < len(variable.choices):
            raise ValueError(
                f"{name!r} has choices that are not numbers. Test it in brackets, like "
                f"({name} == {variable.choices[0]!r}), which counts as 1 or 0."
            )
        return Lookup(variable.start, tuple(numbers))
