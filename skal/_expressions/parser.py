"""A recursive-descent parser for formulas.

comparison = sum ("<=" sum)+ | sum (">=" sum)+ | sum "==" sum ["+-" sum] | test
test       = sum "!=" sum | categorical ("==" | "!=") (choice | categorical)
sum        = product (("+" | "-") product)*
product    = signed (("*" | "/") signed)*
signed     = ("+" | "-") signed | atom ["**" signed]
atom       = number | name | function "(" sum ("," sum)* ")" | "(" (sum | sum "==" sum | test) ")"

A *test* is a comparison whose value is 1 or 0. A *choice* is a value of a categorical variable.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple, TypeAlias, cast
from unicodedata import normalize

from skal._expressions.formula import Activity, ChoiceLookup, Column, Formula, Operand
from skal._expressions.operations import FUNCTIONS
from skal._expressions.tokens import Token, tokenize, unexpected
from skal._utils.values import as_float, did_you_mean, shown

MAX_DEPTH = 50
MAX_POWER = 100

_ONE = Formula((1.0,))
_AFTER_A_TEST = (")", "and", "or", "")
_BACKTICK_HINT = " Put a name with spaces or symbols in backticks, like `Temp (°C)`."


class OneHot(NamedTuple):
    """A categorical variable, one-hot in the columns from `start` on."""

    start: int
    choices: tuple[object, ...]

    @property
    def numbers(self) -> tuple[float, ...] | None:
        """The choices as floats, if all are numbers."""
        numbers = [as_float(choice) for choice in self.choices]
        return None if None in numbers else cast(tuple[float, ...], tuple(numbers))


class Conditional(NamedTuple):
    """A variable that may be inactive. Then it counts as 0, and is none of its choices."""

    variable: Column | OneHot
    activity: Activity


#: The symbol table.
Names: TypeAlias = Mapping[str, Column | OneHot | Conditional]


class Relation(NamedTuple):
    """``residual <= 0`` if `tolerance` is None, else ``abs(residual) <= tolerance``."""

    residual: Formula
    tolerance: float | None = None


def parse_formula(text: str, names: Names, *, noun: str = "variable") -> Formula:
    """Parse an expression over `names`. `noun` is the word for a name in error messages."""
    parser = FormulaParser(text, names, noun)
    formula = parser.formula()
    parser.expect_end()
    return formula


def parse_comparisons(text: str, names: Names, *, noun: str = "variable") -> list[Relation]:
    """Parse an equality, a chain of inequalities, or a test that must be true."""
    parser = FormulaParser(text, names, noun)
    comparisons = parser.comparisons()
    parser.expect_end()
    return comparisons


def _chained_inequalities(ascending: list[Formula]) -> list[Relation]:
    """Return the relations of ``a <= b <= ...``. The chain ``a <= b <= a`` is an equality."""
    if len(ascending) == 3 and ascending[0] == ascending[2]:
        return [Relation(ascending[1] - ascending[0], 0.0)]
    return [Relation(low - high) for low, high in pairwise(ascending)]


class FormulaParser:
    """Each rule consumes its tokens and appends their postfix form to the program."""

    def __init__(self, text: str, names: Names, noun: str) -> None:
        self._tokens = tokenize(text)
        self._position = 0
        self._depth = 0
        self._program: list[Operand | str] = []
        self._counted: set[int] = set()
        self._noun = noun
        self._names = {n: v.variable if isinstance(v, Conditional) else v for n, v in names.items()}
        self._activities = {
            v.activity.at: v.activity for v in names.values() if isinstance(v, Conditional)
        }
        # An accent may be typed as one character or as two.
        self._normalised = {normalize("NFC", name): name for name in names}

    def formula(self, *, before_tolerance: bool = False) -> Formula:
        formula = self._subformula(before_tolerance)
        if formula.constant is not None and not math.isfinite(formula.constant):
            raise ValueError(f"expected finite numbers, got {formula.constant}.")
        return formula

    def comparisons(self) -> list[Relation]:
        if self._at_choice_test():
            return [Relation(_ONE - self._choice_test())]
        sides = [self.formula()]
        relation = self._accept("<=", ">=", "==", "!=")
        if relation is None:
            raise self._error("an operator, or a comparison with <=, >= or ==")
        sides.append(self.formula(before_tolerance=relation == "=="))
        if relation == "==":
            return [Relation(sides[0] - sides[1], self._tolerance())]
        if relation == "!=":
            return [Relation(_ONE - sides[0].differs_from(sides[1]))]
        while self._accept(relation):
            sides.append(self.formula())
        return _chained_inequalities(sides if relation == "<=" else sides[::-1])

    def expect_end(self) -> None:
        if self._peek()[:2] == ("symbol", "!="):
            raise ValueError("!= cannot be chained. Write one constraint for each pair.")
        if self._peek().kind != "end":
            raise self._error("an operator or the end")

    def _subformula(self, before_tolerance: bool = False) -> Formula:
        """Parse a sum as a separate formula."""
        outer = self._program, self._counted
        self._program, self._counted = [], set()
        self._sum(before_tolerance)
        part = Formula(tuple(self._program), frozenset(self._counted))
        self._program, self._counted = outer
        return part

    def _append(self, part: Formula) -> None:
        self._program += part.program
        self._counted |= part.counted

    def _tolerance(self) -> float:
        if not self._accept("+-"):
            return 0.0
        tolerance = self.formula().constant
        if tolerance is None or tolerance < 0:
            raise ValueError("the tolerance after +- must be a number, 0 or more.")
        return tolerance

    def _accept(self, *symbols: str) -> str | None:
        """Consume and return the next token if it is one of `symbols`."""
        token = self._peek()
        if token.kind != "symbol" or token.text not in symbols:
            return None
        self._position += 1
        return token.text

    def _error(self, expected: str) -> ValueError:
        return unexpected(self._peek(), expected)

    def _peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._position + ahead, len(self._tokens) - 1)]

    def _sum(self, before_tolerance: bool = False) -> None:
        self._product()
        while symbol := self._accept("+", "-"):
            self._product()
            self._program.append(symbol)
        if self._peek()[:2] == ("symbol", "+-") and not before_tolerance:
            raise ValueError(
                "+- may only end an equality, like a + b == 1 +- 0.01. To subtract, write -."
            )

    def _product(self) -> None:
        self._signed()
        while symbol := self._accept("*", "/"):
            self._signed()
            self._program.append(symbol)

    def _signed(self) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise ValueError(f"expected at most {MAX_DEPTH} levels of nesting, got more.")
        if sign := self._accept("+", "-"):
            self._signed()
            self._program += ["negate"] * (sign == "-")
        else:
            self._atom()
            if self._accept("**"):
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
        if self._accept("("):
            self._append(self._bracketed())
            self._expect_closing_bracket()
        elif token.kind == "number":
            if math.isinf(float(token.text)):
                raise self._error("a finite number")
            self._program.append(float(token.text))
            self._position += 1
        elif token.kind in ("name", "quoted"):
            self._position += 1
            if token.kind == "name" and self._accept("("):
                self._call(token.text)
            else:
                self._append(self._where_active(Formula((self._operand(token.text),))))
        else:
            raise self._error("a number, a name or (")

    def _where_active(self, part: Formula) -> Formula:
        """Make a part 0 wherever a variable that it reads is inactive."""
        for column in sorted(part.columns & self._activities.keys()) if self._activities else ():
            part = part.only_if(Formula((self._activities[column],)))
        return part

    def _expect_closing_bracket(self) -> None:
        if not self._accept(")"):
            raise self._error("an operator or )")

    def _bracketed(self) -> Formula:
        if self._at_choice_test():
            return self._choice_test()
        left = self._subformula()
        if (relation := self._accept("==", "!=")) is None:
            return left
        differs = left.differs_from(self._subformula())
        return differs if relation == "!=" else _ONE - differs

    def _categorical_at(self, ahead: int) -> OneHot | None:
        token = self._peek(ahead)
        named = self._names.get(self._normalised.get(normalize("NFC", token.text), ""))
        return named if isinstance(named, OneHot) and token.kind in ("name", "quoted") else None

    def _at_choice_test(self) -> bool:
        """Tell whether a test of a choice comes next. Choices that are numbers may begin a sum."""
        variable = self._categorical_at(0)
        if variable is None or self._peek(1)[:2] not in (("symbol", "=="), ("symbol", "!=")):
            return False
        if variable.numbers is None:
            return True
        if self._peek(2).kind == "text" or self._peek(2).text in ("True", "False"):
            return True
        if (other := self._categorical_at(2)) is not None:
            return other.numbers is None
        # A lone number must be a choice, so that a typo does not give a test that is never true.
        at = 2 + (self._peek(2).text == "-")
        return self._peek(at).kind == "number" and self._peek(at + 1).text in _AFTER_A_TEST

    def _choice_test(self) -> Formula:
        is_equal, test = self._peek(1).text == "==", self._plain_choice_test()
        if self._activities.keys().isdisjoint(test.columns):
            return test
        return self._where_active(test) if is_equal else _ONE - self._where_active(_ONE - test)

    def _plain_choice_test(self) -> Formula:
        name, variable = self._peek().text, self._categorical_at(0)
        assert variable is not None
        self._position += 1
        is_equal = self._accept("==", "!=") == "=="
        other = self._categorical_at(0)
        if other is None or self._peek().text in variable.choices:
            choice = self._choice(name, variable)
            table = tuple(float((each == choice) == is_equal) for each in variable.choices)
            return Formula((ChoiceLookup(variable.start, table),))
        if set(variable.choices).isdisjoint(other.choices):
            raise ValueError(f"{name!r} and {self._peek().text!r} have no choice in common.")
        self._position += 1
        codes = {choice: float(i) for i, choice in enumerate(variable.choices + other.choices)}
        left, right = (
            Formula((ChoiceLookup(side.start, tuple(codes[choice] for choice in side.choices)),))
            for side in (variable, other)
        )
        return _ONE - left.differs_from(right) if is_equal else left.differs_from(right)

    def _choice(self, name: str, variable: OneHot) -> object:
        sign = -1 if self._accept("-") else 1
        token = self._peek()
        for choice in variable.choices:
            if token.kind == "number":
                matches = choice == sign * float(token.text)
            else:
                matches = sign == 1 and str(choice) == token.text and token.kind != "end"
            if matches:
                self._position += 1
                return choice
        raise self._error(f"a choice of {name!r}, one of {shown(list(variable.choices))}")

    def _count(self) -> None:
        self._program.append(0.0)
        while True:
            part = self._bracketed()
            self._append(Formula((*part.program, "count_nonzero"), frozenset(part.columns)))
            if not self._accept(","):
                break
        self._expect_closing_bracket()

    def _call(self, name: str) -> None:
        if name == "count":
            self._count()
            return
        if name not in FUNCTIONS:
            raise ValueError(
                f"{shown(name)} is not a function; the functions are {', '.join(FUNCTIONS)}, "
                f"count. Write * to multiply.{_BACKTICK_HINT}"
            )
        self._sum()
        if FUNCTIONS[name].nin == 1:
            self._program.append(name)
        elif self._peek().text != ",":
            raise self._error(f"a second argument of {name}")
        while FUNCTIONS[name].nin == 2 and self._accept(","):
            self._sum()
            self._program.append(name)
        self._expect_closing_bracket()

    def _operand(self, written: str) -> Operand:
        name = self._normalised.get(normalize("NFC", written))
        if name is None:
            if written in ("pi", "π"):
                return math.pi
            names = tuple(self._names)
            raise ValueError(
                f"{shown(written)} is not a {self._noun}; the names are {shown(names)}."
                + did_you_mean(written, names)
                + _BACKTICK_HINT * (not all(known.isidentifier() for known in names))
            )
        variable = self._names[name]
        if isinstance(variable, Column):
            return variable
        if variable.numbers is None:
            raise ValueError(
                f"{name!r} has choices that are not numbers. Test it in brackets, like "
                f"({name} == {variable.choices[0]!r}), which counts as 1 or 0."
            )
        return ChoiceLookup(variable.start, variable.numbers)
