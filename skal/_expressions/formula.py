"""A parsed formula, evaluated in floats, rationals, intervals or affine forms."""

import math
import operator
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import numpy as np

from skal._expressions.operations import (
    OPERATIONS,
    Interval,
    apply_to_intervals,
    arity,
    count_nonzero,
)
from skal._utils.types import Bools, Floats
from skal._utils.values import rational

T = TypeVar("T")

_RATIONAL_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "negate": operator.neg, "abs": abs, "min": min, "max": max,
    "count_nonzero": lambda count, value: count + (value != 0),
    "if": lambda flag, value: value if flag else 0,
}  # fmt: skip
_MAX_RATIONAL_BITS = 4096


class Column(NamedTuple):
    """An operand: the value of a numeric variable, or of a measured output."""

    at: int


class ChoiceLookup(NamedTuple):
    """An operand: a number for each choice of the Categorical whose columns begin at `start`."""

    start: int
    table: tuple[float, ...]

    def read(self, V: Floats) -> Floats:
        """Return the number of each row's choice; NaN for one since removed from the bounds."""
        one_hot = V[..., self.start : self.start + len(self.table)]
        return np.where(one_hot.any(axis=-1), np.take(self.table, one_hot.argmax(axis=-1)), np.nan)

    def enclosure(self, choice: Interval) -> Interval:
        """Return the interval of the numbers: the whole table's, unless the choice is fixed."""
        is_single = choice.modulus == 0
        number = np.take(self.table, np.rint(choice.low).astype(int))
        low, high = (np.where(is_single, number, end(self.table)) for end in (min, max))
        return Interval.between(low, high)


class Activity(NamedTuple):
    """An operand: 1 where the conditional variable in column `at` is active, and else 0.

    `active` marks the active columns of rows of values. This variable's mark depends on `columns`.
    """

    active: Callable[[Floats], Bools]
    at: int
    columns: frozenset[int]

    def read(self, V: Floats) -> Floats:
        """Return the value for each row."""
        return self.active(V)[..., self.at].astype(float)


Operand = float | Column | ChoiceLookup | Activity


@dataclass(frozen=True)
class Formula:
    """An expression over the rows of `V`, the named values in the user's units.

    `program` is in postfix order: an operand is pushed on a stack, and a string names the operation
    that replaces the top of the stack. So a sum of a thousand terms needs no recursion.
    `counted` has the columns that it tests for being zero, as ``count(a, b)`` does.
    """

    program: tuple[Operand | str, ...]
    counted: frozenset[int] = frozenset()

    def __sub__(self, other: "Formula") -> "Formula":
        return Formula((*self.program, *other.program, "-"), self.counted | other.counted)

    def only_if(self, flag: "Formula") -> "Formula":
        """Return the formula that is this one where `flag` is 1, and 0 where that is 0."""
        return Formula((*flag.program, *self.program, "if"), self.counted)

    def by_row(self, V: Floats) -> list["Formula"]:
        """Return for each row the formula in which every `Activity` is its value there."""
        flags: dict[Operand | str, list[float]] = {
            item: item.read(V).tolist() for item in set(self.program) if isinstance(item, Activity)
        }
        if not flags:
            return [self] * len(V)
        return [
            Formula(tuple(flags[item][i] if item in flags else item for item in self.program))
            for i in range(len(V))
        ]

    def differs_from(self, other: "Formula") -> "Formula":
        """Return the formula that is 1 where the two differ, and else 0."""
        sides = [side for side in (self, other) if side.program != (0.0,)]
        difference = self - other
        counted = difference.counted | (difference.columns if len(sides) == 1 else set())
        return Formula((0.0, *difference.program, "count_nonzero"), counted)

    @property
    def columns(self) -> set[int]:
        """The columns that the formula reads."""
        columns = {item.at for item in self.program if isinstance(item, Column)}
        for item in self.program:
            if isinstance(item, ChoiceLookup):
                columns.update(range(item.start, item.start + len(item.table)))
            elif isinstance(item, Activity):
                columns |= item.columns
        return columns

    @property
    def constant(self) -> float | None:
        """The value of a formula that reads no variable, else None."""
        return None if self.columns else float(self(np.empty((1, 0)))[0])

    def is_discontinuous_in(self, columns: Container[int]) -> bool:
        """Tell whether a count or a comparison depends on any of these columns."""

        def load(item: Operand) -> tuple[bool, bool]:
            return isinstance(item, Column) and item.at in columns, False

        def apply(name: str, args: list[tuple[bool, bool]]) -> tuple[bool, bool]:
            reads, jumps = zip(*args, strict=True)
            return any(reads), any(jumps) or (name == "count_nonzero" and reads[-1])

        return self.run(load, apply)[1]

    def __call__(self, V: Floats) -> Floats:
        """Return the values for `V` of shape (..., columns): NaN or infinite where undefined."""
        value = self.run(lambda item: _load(item, V), lambda name, args: OPERATIONS[name](*args))
        return np.asarray(value + np.zeros(V.shape[:-1]))

    def with_error_bound(
        self, V: Floats, input_error: Floats, relative: float
    ) -> tuple[Floats, Floats]:
        """Return the values, and a running bound on their error.

        `input_error` is the absolute error of each entry of `V`; `relative` that of an operation.
        """

        def load(item: Operand) -> tuple[Any, Any]:
            return _load(item, V), input_error[:, item.at] if isinstance(item, Column) else 0.0

        def apply(name: str, args: list[tuple[Any, Any]]) -> tuple[Any, Any]:
            if name == "count_nonzero":  # A value within its error of 0 is 0.
                (count, _), (value, bound) = args
                return count_nonzero(count, value * ~np.less_equal(np.abs(value), bound)), 0.0
            operation, values = OPERATIONS[name], [value for value, _ in args]
            result = operation(*values)
            error = relative * np.abs(result)
            for i, (value, bound) in enumerate(args):
                if name in "+-":
                    error = error + bound
                else:
                    perturbed = operation(*values[:i], value + bound, *values[i + 1 :])
                    error = error + np.nan_to_num(np.abs(perturbed - result), posinf=0.0)
            return result, error

        value, error = self.run(load, apply)
        return value + np.zeros(len(V)), error + np.zeros(len(V))

    def exact_value(self, v: Floats) -> Fraction | float:
        """Evaluate one row in rational arithmetic, where 0.1 + 0.2 is 0.3. NaN if undefined."""
        try:
            return self.run(lambda item: rational(float(_load(item, v))), _apply_to_fractions)
        except (ArithmeticError, ValueError):
            return math.nan

    def enclosure(self, intervals: Mapping[int, Interval]) -> Interval:
        """Return an interval that encloses every value, given each variable's by its first column.

        A categorical variable's interval is of the indices of its choices.
        """

        def load(item: Operand) -> Interval:
            if isinstance(item, ChoiceLookup):
                return item.enclosure(intervals[item.start])
            if isinstance(item, Activity):
                return Interval.between(0.0, 1.0, whole=True)
            return intervals[item.at] if isinstance(item, Column) else Interval.between(item, item)

        return self.run(load, apply_to_intervals)

    def affine(self, n_dims: int) -> Floats | None:
        """Return (a, b), concatenated, if the formula is ``V @ a + b``; else None."""

        def load(item: Operand) -> Floats | None:
            if isinstance(item, Activity):
                return None
            form = np.zeros(n_dims + 1)
            if isinstance(item, ChoiceLookup):
                form[item.start : item.start + len(item.table)] = item.table
            elif isinstance(item, Column):
                form[item.at] = 1.0
            else:
                form[-1] = item
            return form

        form: Floats | None = self.run(load, _apply_to_affine)
        return form

    def run(self, load: Callable[[Operand], T], apply: Callable[[str, list[T]], T]) -> T:
        """Evaluate the program in any arithmetic: `load` an operand, and `apply` an operation."""
        stack: list[T] = []
        with np.errstate(all="ignore"):
            for item in self.program:
                if isinstance(item, str):
                    n_args = arity(item)
                    stack[-n_args:] = [apply(item, stack[-n_args:])]
                else:
                    stack.append(load(item))
        return stack[0]


def _load(item: Operand, V: Floats) -> Any:
    if isinstance(item, Column):
        return V[..., item.at]
    return item.read(V) if isinstance(item, ChoiceLookup | Activity) else item


def _apply_to_fractions(name: str, args: list[Fraction]) -> Fraction:
    """Apply an operation to fractions; through floats if the result is irrational or huge."""
    bits = max(part.bit_length() for arg in args for part in arg.as_integer_ratio())
    if name in _RATIONAL_OPERATIONS and bits <= _MAX_RATIONAL_BITS:
        return Fraction(_RATIONAL_OPERATIONS[name](*args))
    if name == "**" and args[1].denominator == 1 and bits * abs(args[1]) <= _MAX_RATIONAL_BITS:
        return args[0] ** args[1].numerator
    return rational(float(OPERATIONS[name](*map(float, args))))


def _apply_to_affine(name: str, args: list[Any]) -> Any:
    if any(form is None for form in args):
        return None
    operation = OPERATIONS[name]
    is_constant = [not form[:-1].any() for form in args]
    if name in ("+", "-", "negate"):
        return operation(*args)
    if all(is_constant):
        return np.append(args[0][:-1], operation(*(form[-1] for form in args)))
    if name in ("*", "/") and is_constant[1]:
        return operation(args[0], args[1][-1])
    return args[1] * args[0][-1] if name == "*" and is_constant[0] else None
