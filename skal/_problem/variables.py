"""The three kinds of variable."""

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import KW_ONLY, dataclass, field, fields
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from skal._problem.descriptors import are_numbers, read_descriptors
from skal._utils.public import public
from skal._utils.types import Plain
from skal._utils.values import finite, flag, shown

Choice: TypeAlias = str | int | float | bool | None

#: Each choice is a column of the unit cube, and time and memory grow with the square of those.
MOST_VARIABLES, MOST_CHOICES = 5_000, 5_000

#: Up to here, grid indices survive the round trip through the unit cube in floats.
_MAX_GRID_POINTS = 10**12
_LARGEST_INTEGER = 2**53
_RANGE_KEYS = ("low", "high", "log", "step")


@public("skal")
@dataclass(frozen=True, repr=False)
class Real:
    """A real variable between two bounds, both included.

    Parameters
    ----------
    low, high : float
        The bounds: finite, with ``low < high``.
    log : bool, default=False
        Search on a logarithmic scale, so that each decade gets the same attention.
        Needs ``low > 0``.
    step : float, optional
        Suggest only ``low``, ``low + step``, ``low + 2 * step`` and so on, up to ``high``.
    when : str, optional
        A condition on other variables, like ``"method == 'oven'"``. Where it does not hold, this
        variable is inactive: its value is None.

    Examples
    --------
    >>> from skal import Real
    >>> Real(20, 120, step=0.5)
    Real(20.0, 120.0, step=0.5)
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    when: str | None = None

    def __post_init__(self) -> None:
        _store(self, low=finite(self.low, "low"), high=finite(self.high, "high"))
        _store(self, log=flag(self.log, "log"))
        if self.step is not None:
            _store(self, step=finite(self.step, "step"))
        _check_range(self)
        _check_when(self.when)

    def __setstate__(self, state: Plain) -> None:
        _store(self, **{"when": None} | state)  # An older pickle has no `when`.

    def __repr__(self) -> str:
        return _range_repr(self)


@public("skal")
@dataclass(frozen=True, repr=False)
class Integer:
    """A whole number between two bounds, both included.

    Parameters
    ----------
    low, high : int
        The bounds, with ``low < high``.
    log : bool, default=False
        Search on a logarithmic scale. Needs ``low > 0``.
    step : int, default=1
        Suggest only ``low``, ``low + step`` and so on, up to ``high``.
    when : str, optional
        A condition on other variables, like ``"method == 'oven'"``. Where it does not hold, this
        variable is inactive: its value is None.

    Examples
    --------
    >>> from skal import Integer
    >>> Integer(1, 5)
    Integer(1, 5)
    """

    low: int
    high: int
    _: KW_ONLY
    log: bool = False
    step: int = 1
    when: str | None = None

    def __post_init__(self) -> None:
        _store(self, low=as_integer(self.low, "low"), high=as_integer(self.high, "high"))
        _store(self, log=flag(self.log, "log"), step=as_integer(self.step, "step"))
        _check_range(self)
        _check_when(self.when)

    def __setstate__(self, state: Plain) -> None:
        _store(self, **{"when": None} | state)  # An older pickle has no `when`.

    def __repr__(self) -> str:
        return _range_repr(self)


@public("skal")
@dataclass(frozen=True, repr=False, init=False)
class Categorical:
    """One of several choices.

    Parameters
    ----------
    choices : sequence of str, int, float, bool or None
        The distinct values that the variable can take.
    ordered : bool, optional
        Whether neighbouring choices are alike. Numbers are ordered by value, and other choices as
        they are listed. By default, choices are ordered if all of them are numbers.
    descriptors : DataFrame or dict, optional
        Numbers that describe each choice, so that an untried one is predicted from similar ones: a
        frame indexed by choice, or a dict from choice to numbers. Their scales do not matter.
    when : str, optional
        A condition on other variables, like ``"method == 'oven'"``. Where it does not hold, this
        variable is inactive: its value is None.

    Examples
    --------
    >>> from skal import Categorical
    >>> Categorical(["water", "ethanol"]).choices
    ('water', 'ethanol')
    >>> Categorical(["coarse", "medium", "fine"], ordered=True)
    Categorical(['coarse', 'medium', 'fine'], ordered=True)
    """

    choices: tuple[Choice, ...]
    ordered: bool
    descriptors: Mapping[Choice, tuple[float, ...]] | None = field(hash=False)
    when: str | None = None

    def __init__(
        self,
        choices: Iterable[Choice],
        *,
        ordered: bool | None = None,
        descriptors: Any = None,
        when: str | None = None,
    ) -> None:
        # A set is refused because its order, and so the suggestions, would differ between runs.
        if isinstance(choices, str | bytes | Set) or not isinstance(choices, Iterable):
            raise TypeError(f"choices must be a list of values, got {shown(choices)}.")
        plain = tuple(plain_choice(choice) for choice in islice(choices, MOST_CHOICES + 1))
        if not plain:
            raise ValueError("choices must hold at least one value, got none.")
        if len(plain) > MOST_CHOICES:
            raise ValueError(
                f"choices must hold at most {MOST_CHOICES:,} values, got more. "
                "Describe them by a few variables, and list their combinations in candidates."
            )
        if len(set(plain)) < len(plain):
            raise ValueError(f"choices must be distinct, got {shown(list(plain))}.")
        _check_when(when)
        if when is not None and None in plain:
            raise ValueError(
                "choices cannot hold None together with when, as None then means that the variable "
                "is inactive. Give that choice a name, like 'none'."
            )
        _store(
            self,
            when=when,
            choices=plain,
            ordered=are_numbers(plain) if ordered is None else flag(ordered, "ordered"),
            descriptors=None if descriptors is None else read_descriptors(descriptors, plain),
        )

    def __setstate__(self, state: Plain) -> None:
        # A pickle of an early release holds only the choices.
        defaults = {"ordered": are_numbers(state["choices"]), "descriptors": None, "when": None}
        _store(self, **defaults | state)

    def __repr__(self) -> str:
        options = f", ordered={self.ordered}" * (self.ordered != are_numbers(self.choices))
        if self.descriptors is not None:
            options += f", descriptors={shown(self.descriptors)}"
        options += f", when={self.when!r}" * (self.when is not None)
        return f"Categorical({list(self.choices)!r}{options})"


Variable: TypeAlias = Real | Integer | Categorical


def as_variable(given: Any) -> Variable:
    """Return the variable that an entry of `bounds` stands for."""
    if isinstance(given, Real | Integer | Categorical):
        return given
    pair = given.tolist() if isinstance(given, np.ndarray) else given
    is_pair = isinstance(pair, list | tuple) and len(pair) == 2
    if is_pair and not all(isinstance(end, str) for end in pair):
        return Real(*pair)
    raise TypeError(f"expected (low, high), Real, Integer or Categorical, got {shown(given)}.")


def to_plain(variable: Variable) -> Plain:
    """Describe a variable as JSON data. `when` is left out unless set, which keeps old hashes."""
    when = {} if variable.when is None else {"when": variable.when}
    if isinstance(variable, Categorical):
        plain: Plain = {"kind": "categorical", "choices": list(variable.choices)}
        if variable.ordered != are_numbers(variable.choices):
            plain["ordered"] = variable.ordered
        if variable.descriptors is not None:
            plain["descriptors"] = [list(row) for row in variable.descriptors.values()]
        return plain | when
    kind = "integer" if isinstance(variable, Integer) else "real"
    return {"kind": kind} | {key: getattr(variable, key) for key in _RANGE_KEYS} | when


def from_plain(plain: Mapping[str, Any]) -> Variable:
    """Rebuild a variable from what `to_plain` gave."""
    when = plain.get("when")
    if plain["kind"] == "categorical":
        choices, rows = plain["choices"], plain.get("descriptors")
        descriptors = None if rows is None else dict(zip(choices, rows, strict=True))
        return Categorical(
            choices, ordered=plain.get("ordered"), descriptors=descriptors, when=when
        )
    kind = Integer if plain["kind"] == "integer" else Real
    return kind(plain["low"], plain["high"], log=plain["log"], step=plain["step"], when=when)


def as_integer(value: object, what: str) -> int:
    """Return `value` as an int, or say what is wrong with it."""
    number = finite(value, what)
    if not number.is_integer():
        raise ValueError(f"{what} must be a whole number, got {number}.")
    if abs(number) >= _LARGEST_INTEGER:
        raise ValueError(f"{what} must be smaller than 2**53 in size, got {number:g}.")
    return int(number)


def _store(variable: Variable, **values: object) -> None:
    for name, value in values.items():
        object.__setattr__(variable, name, value)


def _check_when(when: object) -> None:
    if not isinstance(when, str | None):
        raise TypeError(f"when must be a text, like \"method == 'oven'\", got {shown(when)}.")


def _check_range(variable: Real | Integer) -> None:
    low, high, step = variable.low, variable.high, variable.step
    if low >= high:
        raise ValueError(f"low must be less than high, got low={low} and high={high}.")
    if math.isinf(high - low):
        raise ValueError(f"high - low must be finite, got low={low} and high={high}.")
    if variable.log and low <= 0:
        raise ValueError(f"log=True needs low > 0, got low={low}.")
    if variable.log and math.log(low) == math.log(high):
        raise ValueError(f"log=True needs bounds further apart, got low={low} and high={high}.")
    if step is None:
        return
    # The allowance lets Real(0.1, 0.3, step=0.2) pass, though 0.3 - 0.1 < 0.2 in floats.
    if not 0 < step <= (high - low) * (1 + 1e-9):
        raise ValueError(f"step must be above 0 and at most high - low, got step={step}.")
    if (high - low) / step > _MAX_GRID_POINTS:
        raise ValueError(
            f"step must give at most {_MAX_GRID_POINTS:.0e} values, got step={step} from {low} to "
            f"{high}. Use a Real with no step."
        )


def _range_repr(variable: Real | Integer) -> str:
    options = [
        f", {f.name}={getattr(variable, f.name)!r}"
        for f in fields(variable)
        if f.kw_only and getattr(variable, f.name) != f.default
    ]
    return f"{type(variable).__name__}({variable.low!r}, {variable.high!r}{''.join(options)})"


def plain_choice(choice: object) -> Choice:
    """Return a choice as a JSON value, or raise."""
    value = choice.item() if isinstance(choice, np.generic) else choice
    if isinstance(value, float):
        return finite(value, "each choice")
    if value is None or isinstance(value, str | int):
        return value
    raise TypeError(
        f"each choice must be a text, a number, a bool or None, got {shown(choice)}. "
        "Give it a name, and look the name up in the blackbox."
    )
