"""The geometry of the page's charts. ``templates/charts.html`` draws them as SVG."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from skal import History, Trial
from skal._internal.wording import number
from skal._utils.types import Plain
from skal.plots._style import objective_values, run_status

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 560, 320, 62, 536, 18, 272
_LABEL_WIDTH, _LABEL_HEIGHT = 26, 13
_UNCLEAR = ("none", "unsure", "unvaried", "mixed")


class Scale(NamedTuple):
    """A linear map of `low` to `high` onto the coordinates `start` to `end`, with round `ticks`."""

    low: float
    high: float
    start: float
    end: float
    ticks: list[float]

    def __call__(self, value: float) -> float:
        """Return the coordinate. A value beyond the scale lies at its edge."""
        share = min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)
        return round(self.start + share * (self.end - self.start), 1)

    @property
    def labels(self) -> list[tuple[float, str]]:
        """Each tick's coordinate and text."""
        return [(self(tick), number(tick, 10)) for tick in self.ticks]


class Mark(NamedTuple):
    """A run in a chart. `kind` is its status, "front", "suspect" or "answer"."""

    x: float
    y: float
    run: int
    kind: str
    title: str
    is_labelled: bool = False


@dataclass
class Chart:
    """Runs between two axes, with a line through some. Labels lie to the `side`, in x and y."""

    title: str
    x_label: str
    y_label: str
    x: Scale
    y: Scale
    marks: list[Mark] = field(default_factory=list)
    line: str = ""
    side: tuple[int, int] = (1, -1)


def make_scale(
    values: Iterable[float], start: float, end: float, n_ticks: int = 5, least_step: float = 0
) -> Scale:
    """Span the finite `values`, from one round number to another."""
    finite = [float(value) for value in values if abs(value) < 1e300] or [0.0]
    low, high = min(finite), max(finite)
    if high - low <= 1e-9 * abs(high):
        low, high = low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
    rough = max((high - low) / n_ticks, least_step, 1e-300)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= rough * 0.999)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    ticks = [k * step for k in range(first, max(last, first + 1) + 1)]
    return Scale(ticks[0], ticks[-1], start, end, ticks)


def without_outliers(values: Iterable[float]) -> list[float]:
    """Keep the finite values that are not so far out that they would flatten the rest."""
    finite = np.array([value for value in values if math.isfinite(value)])
    if len(finite) < 5:
        return list(finite)
    low, high = np.quantile(finite, [0.2, 0.8], method="nearest")
    reach = 10 * (high - low) or np.inf
    return list(finite[(finite >= low - reach) & (finite <= high + reach)])


def path_through(points: Iterable[tuple[float, float]]) -> str:
    """Return an SVG path of straight lines."""
    line = "L".join(f"{x} {y}" for x, y in points)
    return line and f"M{line}"


def progress_charts(history: History, answer: int | None, suspects: Collection[int]) -> list[Chart]:
    """For each objective, its readings in the order told, and the best valid one so far."""
    values = objective_values(history, history)
    best = history.best_so_far.reshape(values.shape)
    x, charts = make_scale([0, len(history)], LEFT, RIGHT, 8, least_step=1), []
    for j, name in enumerate(history.objective_names):
        bottom = BOTTOM - 22 * bool(np.isnan(values[:, j]).any())  # Runs with no value lie below.
        y = make_scale([*without_outliers(values[:, j]), *best[-1:, j]], bottom, TOP)
        marks = [
            _mark(
                run, x(i), y(value) if math.isfinite(value) else BOTTOM - 4, answer, {name: value}
            )
            for i, (run, value) in enumerate(zip(history, values[:, j], strict=True), start=1)
        ]
        marks = [_as_suspect(m) if m.run in suspects and m.run != answer else m for m in marks]
        records = [(x(i), y(v)) for i, v in enumerate(best[:, j], start=1) if math.isfinite(v)]
        steps = [p for (x0, y0), (x1, y1) in pairwise(records) for p in ((x1, y0), (x1, y1))]
        line = path_through([*records[:1], *steps])
        charts.append(
            Chart(name, "results, in the order given", _label(history, j), x, y, marks, line)
        )
    return charts


def sparkline(history: History) -> str:
    """Return a path of the best valid reading so far, in a box of 100 by 30."""
    best = history.best_so_far.reshape(len(history), -1)[:, 0].tolist()
    known = [value for value in best if math.isfinite(value)]
    y = make_scale(known, 29, 1, 20)
    places = np.unique(np.linspace(0, len(known) - 1, 50).round().astype(int)) if known[1:] else ()
    return path_through((round(100 * i / (len(known) - 1), 1), y(known[i])) for i in places)


def effect_curves(effects: Plain) -> dict[str, str]:
    """Return a path of each clear main effect on one output, to one scale in a box of 64 by 24."""
    clear = {name: one for name, one in effects.items() if one["direction"] not in _UNCLEAR}
    y = make_scale((mean for one in clear.values() for mean in one["means"]), 22, 2, 20)
    paths = {}
    for name, effect in clear.items():
        xs = np.linspace(2, 62, len(effect["means"])).round(1).tolist()
        points = [(x, y(mean)) for x, mean in zip(xs, effect["means"], strict=True)]
        is_choice = effect["direction"] == "choices"
        paths[name] = (
            "".join(f"M{a - 2} {b}h4" for a, b in points) if is_choice else path_through(points)
        )
    return paths


def front_charts(history: History, front: Sequence[Plain], answer: int | None) -> list[Chart]:
    """For each pair of objectives, the runs, with those of the `front` at the models' values."""
    names, on_front = history.objective_names, {run["id"]: run["objectives"] for run in front}
    values = {
        run: on_front.get(run.id) or dict(zip(names, row, strict=True))
        for run, row in zip(history, objective_values(history, history), strict=True)
        if not run.excluded and np.isfinite(row).all()
    }

    def scale(name: str, start: float, end: float) -> Scale:
        others = without_outliers(each[name] for each in values.values())
        return make_scale([*others, *(each[name] for each in on_front.values())], start, end)

    charts = []
    for (i, a), (j, b) in combinations(enumerate(names) if front else (), 2):
        x, y = scale(a, LEFT, RIGHT), scale(b, BOTTOM, TOP)
        marks = [_mark(run, x(at[a]), y(at[b]), answer, at) for run, at in values.items()]
        best = sorted(mark for mark in marks if mark.run in on_front)
        marks = [mark for mark in marks if mark.run not in on_front] + _labelled(best)
        line = path_through(mark[:2] for mark in best) * (len(names) == 2)
        labels = _label(history, i), _label(history, j)
        senses = np.where(history.maximize, 1, -1).tolist()  # No run lies on the better side.
        charts.append(
            Chart(f"{b} against {a}", *labels, x, y, marks, line, (senses[i], -senses[j]))
        )
    return charts


def _mark(run: Trial, x: float, y: float, answer: int | None, values: Plain) -> Mark:
    read = [f"{name} = {number(value, 4)}" for name, value in values.items() if np.isfinite(value)]
    title = f"Run {run.id}: {', '.join([*read, run_status(run)])}"
    return Mark(x, y, run.id, "answer" if run.id == answer else run_status(run), title)


def _as_suspect(mark: Mark) -> Mark:
    return mark._replace(kind="suspect", is_labelled=True)


def _labelled(front: list[Mark]) -> list[Mark]:
    """Label the answer, and each other run whose label would cover none."""
    labelled: list[Mark] = []
    for mark in sorted(front, key=lambda mark: mark.kind != "answer"):
        if all(
            abs(mark.x - other.x) > _LABEL_WIDTH or abs(mark.y - other.y) > _LABEL_HEIGHT
            for other in labelled
        ):
            labelled.append(mark)
    return [
        mark._replace(
            kind="answer" if mark.kind == "answer" else "front", is_labelled=mark in labelled
        )
        for mark in front
    ]


def _label(history: History, j: int) -> str:
    better = "higher" if np.atleast_1d(history.maximize)[j] else "lower"
    return f"{history.objective_names[j]} ({better} is better)"
