"""From the form of a study to the keys of its file."""

import math
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from skal import History
from skal._internal.formulas import Mixture, output_name
from skal._tables.decoding import fold_name
from skal._tables.numbers import Notation, numbers_in
from skal._utils.types import Plain
from skal._web.form import NO_STEP, ResultRow, StudyForm, VariableRow, text_of
from skal._web.wording import for_the_page

#: By default, the parts of a new mixture may miss their total by this share of it.
WEIGHING_RTOL = 0.005
_MOST_OBJECTIVES = 4
_QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""


class StudyAsItIs(NamedTuple):
    """The study that is being changed."""

    written: Plain
    history: History
    mixture: Mixture | None


class Statement:
    """The `keys` that a form states, and its `faults` by field. See `editing.merge` for their use.

    What the form leaves as it is in the study `before` keeps the study's own wording.
    """

    def __init__(self, form: StudyForm, before: StudyAsItIs | None = None) -> None:
        self.faults: dict[str, str] = {}
        self._form, self._before = form, before
        self._written = before.written if before else {}
        self._variables = self._filled("variables", form.variables, ("low", "high", "choices"))
        self._results = self._filled("results", form.results, ("lower", "upper"))
        self._measured = [row.name for row in self._results.values() if row.name[0] != "="]
        self._check_names()
        keys = {
            **self._objectives(),
            "outputs": self._outputs(),
            "constraints": self._constraints(),
            "output_bounds": self._output_bounds() or None,
            "known_constraints": self._known_constraints() or None,
            "noisy": bool(form.noisy),
            "blocks": form.blocks or None,
            "min_gain": self._min_gain(),
            "meanings": self._meanings() or None,
            "earlier": self._earlier() or None,
            "bounds": {
                row.name: self._bounds(at, row) | self._when(at, row)
                for at, row in self._variables.items()
            },
        }
        self.keys = {key: value for key, value in keys.items() if value is not None}

    def _filled(self, group: str, rows: Sequence[Any], values: Sequence[str]) -> dict[str, Any]:
        """Give the rows that have a name, by the start of their fields' names."""
        for i, row in enumerate(rows):
            if not row.name and any(getattr(row, key) for key in values):
                self.faults[f"{group}/{i}/name"] = "Give it a name."
        return {f"{group}/{i}/": row for i, row in enumerate(rows) if row.name}

    def _check_names(self) -> None:
        if not self._variables:
            self.faults.setdefault("variables/0/name", "Name at least one thing that you can set.")
        if not self._measured:
            self.faults.setdefault("results/0/name", "Name at least one thing that you measure.")
        taken = set()
        for at, row in (self._variables | self._results).items():
            if fold_name(row.name) in taken:
                self.faults[at + "name"] = f"The name {row.name} is used twice."
            taken.add(fold_name(row.name))

    def _number(self, field: str, text: str, missing: str = "") -> Any:
        """Read a field. If it is empty that is the fault `missing`, or else None."""
        row = (self._variables | self._results).get(field.rpartition("/")[0] + "/")
        text = text.removesuffix("%").strip() if row and "%" in row.name else text
        try:
            if not text and missing:
                raise ValueError(missing)
            value = Notation().read(text) if text else None
        except ValueError as error:
            self.faults[field] = for_the_page(error)
            return None
        return (
            int(value) if value is not None and value.is_integer() and abs(value) < 1e15 else value
        )

    def _bounds(self, at: str, row: VariableRow) -> Plain:
        if row.kind == "choice":
            choices = self._choices(at, row)
            by_default = all(type(choice) in (int, float) for choice in choices)
            is_ordered = bool(row.ordered) or (by_default and not self._existing(row))
            return {"choices": choices} | (
                {"ordered": is_ordered} if is_ordered != by_default else {}
            )
        low = self._number(at + "low", row.low, "Give the lowest value that you would try.")
        high = self._number(at + "high", row.high, "Give the highest value that you would try.")
        if low is None or high is None:
            return {}
        if low >= high:
            self.faults[at + "high"] = f"The highest value must be above the lowest, {row.low}."
        elif row.log and low <= 0:
            self.faults[at + "low"] = "On a log scale, the lowest value must be above 0."
        elif row.kind == "whole" and (low % 1 or high % 1):
            self.faults[at + "kind"] = "These ends are not whole numbers."
        else:
            step = self._step(at, row, low, high)
            options = {"step": step, "log": bool(row.log), "integer": row.kind == "whole"}
            return {"low": low, "high": high} | {key: v for key, v in options.items() if v}
        return {}

    def _when(self, at: str, row: VariableRow) -> Plain:
        """Turn "Method = oven or microwave" into a condition. Any other text is one already."""
        if not row.when or row.when == getattr(self._existing(row), "when", None):
            return {"when": row.when} if row.when else {}
        match = re.fullmatch(r"(.+?)(?:\s*==?|\s+is\s)\s*([^'\"`=<>]+)", row.when)
        parents = {
            fold_name(r.name): (a, r) for a, r in self._variables.items() if r.kind == "choice"
        }
        if not (match and (parent := parents.get(fold_name(match[1])))):
            return {"when": self._with_names_quoted(row.when)}
        choices = {fold_name(str(choice)): choice for choice in self._choices(*parent)}
        texts = (
            [match[2]] if fold_name(match[2]) in choices else re.split(r"\s+or\s+|;|,\s", match[2])
        )
        if unknown := [text.strip() for text in texts if fold_name(text) not in choices]:
            self.faults[at + "when"] = f"{unknown[0]} is not a choice of {parent[1].name}."
            return {}
        listed = ", ".join(_literal(choices[fold_name(text)]) for text in texts)
        test = f"in ({listed})" if texts[1:] else f"== {listed}"
        return {"when": f"{_as_operand(parent[1].name)} {test}"}

    def _step(self, at: str, row: VariableRow, low: float, high: float) -> float | None:
        if row.step.lower() == NO_STEP or (row.kind == "whole" and row.step in ("", "1")):
            return None
        if row.step:
            step = self._number(at + "step", row.step)
            if step is not None and not 0 < step <= (high - low) * (1 + 1e-9):
                self.faults[at + "step"] = "The step must be above 0, and fit into the range."
            return step  # type: ignore[no-any-return]
        if row.kind != "part":
            return round_step(min(high - low, 100 * low) if row.log else high - low, [low, high])
        # One step for all the parts, or they might never add up.
        parts = [other for other in self._variables.values() if other.kind == "part"]
        texts = [self._form.total, *(end for part in parts for end in (part.low, part.high))]
        numbers = [value for text in texts for value in list(numbers_in(text).values())[:1]]
        return round_step(max(map(abs, numbers)), numbers)

    def _existing(self, row: VariableRow) -> Any:
        return self._before.history.variables.get(row.was) if self._before else None

    def _choices(self, at: str, row: VariableRow) -> list[Any]:
        known = {str(choice): choice for choice in getattr(self._existing(row), "choices", ())}
        texts = _lines(row.choices)
        if len(texts) == 1 and texts[0] not in known:  # Not at every comma: 1,4-dioxane is one.
            texts = _lines(re.sub(r";|,\s", "\n", texts[0]))
        if len(texts) < 2 and not (texts and known):
            self.faults[at + "choices"] = "List at least two choices, one on each line."
        elif len(set(map(fold_name, texts))) < len(texts) and texts != list(known):
            self.faults[at + "choices"] = "A choice is listed twice."
        numbers = [_plain_number(text) for text in texts]
        are_numbers = None not in numbers and not any(isinstance(c, str) for c in known.values())
        return [known.get(t, n if are_numbers else t) for t, n in zip(texts, numbers, strict=True)]

    def _earlier(self) -> Plain:
        earlier = {}
        has_runs = self._before and (self._before.history or self._before.history.pending)
        for at, row in self._variables.items():
            if has_runs and not (row.earlier or row.when or self._existing(row)):
                self.faults[at + "earlier"] = "Say which value it had in the runs so far."
            elif row.earlier and row.kind == "choice":
                choices = {str(choice): choice for choice in self._choices(at, row)}
                earlier[row.name] = choices.get(row.earlier, row.earlier)
            elif row.earlier:
                earlier[row.name] = self._number(at + "earlier", row.earlier)
        return earlier

    def _known_constraints(self) -> list[str]:
        """Give the rules, with the mixture's sum where the study has it."""
        rules, old = _lines(self._form.rules), self._before and self._before.mixture
        written = self._written.get("known_constraints", [])
        rules = [rule if rule in written else self._with_names_quoted(rule) for rule in rules]
        place = written.index(old.text) if old else 0
        return [*rules[:place], *self._mixture(), *rules[place:]]

    def _mixture(self) -> Iterator[str]:
        parts = {at: row.name for at, row in self._variables.items() if row.kind == "part"}
        if len(parts) == 1:
            self.faults[next(iter(parts)) + "kind"] = "A mixture needs at least two parts."
        if len(parts) < 2:
            return
        total = self._number("total", self._form.total, "Say what the parts add up to.")
        tolerance = self._number("tolerance", self._form.tolerance)
        old = self._before and self._before.mixture
        if tolerance is None and total and not old:
            tolerance = float(f"{abs(total) * WEIGHING_RTOL:.2g}")
        if old and old[:3] == (tuple(parts.values()), total, tolerance or 0):
            yield old.text
            return
        terms = " + ".join(map(_as_operand, parts.values()))
        yield f"{terms} == {total}" + f" +- {tolerance}" * bool(tolerance)

    def _objectives(self) -> Plain:
        goals = {at: row for at, row in self._results.items() if row.goal}
        if not 1 <= len(goals) <= _MOST_OBJECTIVES:
            self.faults[next(iter(self._results), "results/0/") + "goal"] = (
                f"Choose one to {_MOST_OBJECTIVES} results to make as high or as low as possible."
            )
        names = [self._quantity(row) for row in goals.values()]
        senses = [row.goal == "max" for row in goals.values()]
        if len(goals) == 1:
            return {"objective": names[0], "maximize": senses[0]}
        return {"objective": names, "maximize": senses}

    def _quantity(self, row: ResultRow) -> str:
        """Write a result as a formula must have it."""
        if row.name.startswith("="):
            formula = row.name[1:].strip()
            return formula if row.name == row.was else self._with_names_quoted(formula)
        variables = {variable.name for variable in self._variables.values()}
        is_plain = output_name(row.name) == row.name and variables.isdisjoint(
            re.findall(r"\w+", row.name)
        )
        return row.name if is_plain else _in_backticks(row.name)

    def _with_names_quoted(self, formula: str) -> str:
        """Put backticks round the names, like Time (h), that were typed in a formula without."""
        names = [*(row.name for row in self._variables.values()), *self._measured]
        longest_first = sorted(names, key=len, reverse=True)
        pattern = rf"{_QUOTED}|(?<!\w)({'|'.join(map(re.escape, longest_first))})(?!\w)"
        return re.sub(
            pattern, lambda match: _as_operand(match[1]) if match[1] else match[0], formula
        )

    def _outputs(self) -> list[str] | None:
        """List what is measured, unless the objectives and the limits name all of it plainly."""
        rows = self._results.values()
        formulas = [row.name for row in rows if row.name.startswith("=")]
        is_needed = any(name in formula for name in self._measured for formula in formulas)
        is_needed |= not all(row.goal or row.lower or row.upper for row in rows)
        if not (is_needed or "outputs" in self._written):
            return None
        # A program gives its results in this order.
        earlier = self._before.history.output_names if self._before else ()
        return [*dict.fromkeys([*(n for n in earlier if n in self._measured), *self._measured])]

    def _constraints(self) -> list[str]:
        """Word each limit, in the study's order; in its own words if that has not changed."""
        rows = {row.name.removeprefix("=").strip(): (at, row) for at, row in self._results.items()}
        ends = {name: self._ends(at, row, "lower", "upper") for name, (at, row) in rows.items()}
        limits = self._before.history.limits if self._before else ()
        texts: list[str] = []
        worded: set[str] = set()
        for text in self._written.get("constraints", []):
            own = [limit for limit in limits if text.strip() in limit.text]
            if all(ends.get(limit.name) == (limit.lower, limit.upper) for limit in own):
                texts.append(text)
            else:
                names = [limit.name for limit in own if limit.name in rows.keys() - worded]
                texts += [_limit(self._quantity(rows[n][1]), *ends[n]) for n in names]
            worded.update(limit.name for limit in own)
        rest = [name for name in rows if name not in worded]
        texts += [_limit(self._quantity(rows[name][1]), *ends[name]) for name in rest]
        return list(filter(None, texts))

    def _ends(self, at: str, row: ResultRow, first: str, second: str) -> tuple[float, float]:
        lower, upper = (self._number(at + key, getattr(row, key)) for key in (first, second))
        ends = -math.inf if lower is None else lower, math.inf if upper is None else upper
        if ends[0] > ends[1]:
            self.faults[at + second] = f"Nothing is at least {lower} and at most {upper}."
        return ends

    def _output_bounds(self) -> Plain:
        return {
            row.name: list(self._ends(at, row, "floor", "ceiling"))
            for at, row in self._results.items()
            if row.floor or row.ceiling
        }

    def _min_gain(self) -> Any:
        gains = [self._number("min_gain", text.strip()) for text in self._form.min_gain.split(";")]
        return gains if len(gains) > 1 else gains[0]

    def _meanings(self) -> Plain:
        """Read "n.d. = <0.01". Tables for single outputs are not in the form, and stay."""
        meanings: Plain = {
            w: m for w, m in self._written.get("meanings", {}).items() if isinstance(m, dict)
        }
        for line in _lines(self._form.meanings):
            word, equals, meaning = (part.strip() for part in line.partition("="))
            if not (word and equals):
                self.faults["meanings"] = f"Write {line} as a word, then =, then what it means."
            meanings[word] = meaning
        return meanings


def round_step(width: float, numbers: Sequence[float]) -> float:
    """Return a power of ten near a hundredth of `width`, of which the `numbers` are multiples."""
    exponents = (int(Decimal(str(n)).normalize().as_tuple().exponent) for n in numbers if n)
    exponent = min([math.floor(math.log10(width) - 1.6), *exponents])
    return float(f"1e{exponent}") if exponent < 0 else int(10**exponent)


def _limit(quantity: str, lower: float, upper: float) -> str:
    low, high = text_of(lower), text_of(upper)
    if low and high:
        return f"{low} <= {quantity} <= {high}"
    return f"{quantity} >= {low}" if low else high and f"{quantity} <= {high}"


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


def _literal(choice: object) -> str:
    if not isinstance(choice, str):
        return str(choice)
    return f'"{choice}"' if "'" in choice else f"'{choice}'"


def _as_operand(name: str) -> str:
    return name if name.isidentifier() else _in_backticks(name)


def _in_backticks(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def _plain_number(text: str) -> float | None:
    """Return the number that is written just so; 007 is a label."""
    value = numbers_in(text).get(".")
    if value is None or text not in (text_of(value), str(value)):
        return None
    return value if "." in text else int(value)
