"""A parsed formula, and the ways to work it out."""

import math
import operator
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import numpy as np

from skal._expressions.operations import OPERATIONS, Range, apply_to_ranges, arity, tally
from skal._utils.types import Floats
from skal._utils.values import rational

T = TypeVar("T")

_EXACT: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "negate": operator.neg, "abs": abs, "min": min, "max": max,
    "tally": lambda count, value: count + (value != 0),
}  # fmt: skip
_MOST_EXACT_BITS = 4096


class Column(NamedTuple):
    """The value of a numeric variable, or of a measured output."""

    at: int


class Lookup(NamedTuple):
    """A number for each choice of the Categorical whose columns begin at `start`."""

    start: int
    table: tuple[float, ...]

    def read(self, V: Floats) -> Floats:
        """Return the number of each row's choice; NaN for a choice no longer on offer."""
        block = V[..., self.start : self.start + len(self.table)]
        return np.where(block.any(axis=-1), np.take(self.table, block.argmax(axis=-1)), np.nan)

    def over(self, choice: Range) -> Range:
        """Return the range of the numbers: the whole table's, until the choice is settled."""
        is_settled = choice.modulus == 0
        number = np.take(self.table, np.rint(choice.low).astype(int))
        low, high = (np.where(is_settled, number, end(self.table)) for end in (min, max))
        return Range.between(low, high)


Operand = float | Column | Lookup


@dataclass(frozen=True)
class Formula:
    """Arithmetic over the rows of `V`, the named values in the user's units.

    `program` is in postfix order: an operand is pushed on a stack, and a text names the operation
    that replaces the top of the stack. So a sum of a thousand terms needs no recursion.
    `counted` has the columns of which it asks whether they are zero.
    """

    program: tuple[Operand | str, ...]
    counted: frozenset[int] = frozenset()

    def __sub__(self, other: "Formula") -> "Formula":
        return Formula((*self.program, *other.program, "-"), self.counted | other.counted)

    def differs_from(self, other: "Formula") -> "Formula":
        """Return the formula that is 1 where the two differ, and else 0."""
        sides = [side for side in (self, other) if side.program != (0.0,)]
        gap = self - other
        counted = gap.counted | (gap.columns if len(sides) == 1 else set())
        return Formula((0.0, *gap.program, "tally"), counted)

    @property
    def columns(self) -> set[int]:
        """The columns that the formula reads."""
        columns = {item.at for item in self.program if isinstance(item, Column)}
        for item in self.program:
            if isinstance(item, Lookup):
                columns.update(range(item.start, item.start + len(item.table)))
        return columns

    @property
    def constant(self) -> float | None:
        """The value of a formula that reads no variable, else None."""
        return None if self.columns else float(self(np.empty((1, 0)))[0])

    def jumps_with(self, columns: Container[int]) -> bool:
        """Tell whether a count or a test reads any of these columns."""

        def load(item: Operand) -> tuple[bool, bool]:
            return isinstance(item, Column) and item.at in columns, False

        def apply(name: str, args: list[tuple[bool, bool]]) -> tuple[bool, bool]:
            reads, jumps = zip(*args, strict=True)
            return any(reads), any(jumps) or (name == "tally" and reads[-1])

        return self.run(load, apply)[1]

    def __call__(self, V: Floats) -> Floats:
        """Return the values for `V` of shape (..., columns): NaN or infinite where undefined."""
        value = self.run(lambda item: _load(item, V), lambda name, args: OPERATIONS[name](*args))
        return np.asarray(value + np.zeros(V.shape[:-1]))

    def with_doubt(self, V: Floats, doubt: Floats, relative: float) -> tuple[Floats, Floats]:
        """Return the values, and how far off they may be.

        That is a running error bound, given the `doubt` in each entry of `V` and a `relative`
        error in the result of every operation.
        """

        def load(item: Operand) -> tuple[Any, Any]:
            return _load(item, V), doubt[:, item.at] if isinstance(item, Column) else 0.0

        def apply(name: str, args: list[tuple[Any, Any]]) -> tuple[Any, Any]:
            if name == "tally":  # What is within rounding of zero is zero, so a count is exact.
                (count, _), (value, off) = args
                return tally(count, value * ~np.less_equal(np.abs(value), off)), 0.0
            operation, values = OPERATIONS[name], [value for value, _ in args]
            result = operation(*values)
            error = relative * np.abs(result)
            for i, (value, off) in enumerate(args):
                if name in "+-":
                    error = error + off
                else:
                    moved = operation(*values[:i], value + off, *values[i + 1 :])
                    error = error + np.nan_to_num(np.abs(moved - result), posinf=0.0)
            return result, error

        value, error = self.run(load, apply)
        return value + np.zeros(len(V)), error + np.zeros(len(V))

    def exactly(self, v: Floats) -> Fraction | float:
        """Return the value at one row as on paper, where 0.1 + 0.2 is 0.3. NaN if undefined."""
        try:
            return self.run(lambda item: rational(float(_load(item, v))), _apply_exactly)
        except (ArithmeticError, ValueError):
            return math.nan

    def over(self, ranges: Mapping[int, Range]) -> Range:
        """Return a range that holds every value, given that of each variable by its first column.

        For a variable with choices, that is the range of their numbers.
        """

        def load(item: Operand) -> Range:
            if isinstance(item, Lookup):
                return item.over(ranges[item.start])
            return ranges[item.at] if isinstance(item, Column) else Range.between(item, item)

        return self.run(load, apply_to_ranges)

    def affine(self, n_dims: int) -> Floats | None:
        """Return (a, b), joined, if the formula is ``V @ a + b``; else None."""

        def load(item: Operand) -> Floats | None:
            form = np.zeros(n_dims + 1)
            if isinstance(item, Lookup):
                form[item.start : item.start + len(item.table)] = item.table
            elif isinstance(item, Column):
                form[item.at] = 1.0
            else:
                form[-1] = item
            return form

        form: Floats | None = self.run(load, _apply_to_affine)
        return form

    def run(self, load: Callable[[Operand], T], apply: Callable[[str, list[T]], T]) -> T:
        """Work the formula out in any arithmetic: `load` an operand, and `apply` an operation."""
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
    return item.read(V) if isinstance(item, Lookup) else item


def _apply_exactly(name: str, args: list[Fraction]) -> Fraction:
    """Apply an operation to fractions; through floats if the result is irrational or huge."""
    bits = max(part.bit_length() for arg in args for part in arg.as_integer_ratio())
    if name in _EXACT and bits <= _MOST_EXACT_BITS:
        return Fraction(_EXACT[name](*args))
    if name == "**" and args[1].denominator == 1 and bits * abs(args[1]) <= _MOST_EXACT_BITS:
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
