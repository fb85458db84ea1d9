"""The probability of feasibility on a slice of the space."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations, islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.special import ndtri
from sklearn.exceptions import NotFittedError

from skal import Categorical
from skal._internal.wording import number, value_of
from skal._utils.imports import require
from skal._utils.types import Bools, Floats, Plain
from skal.plots import _style as style
from skal.plots._axis import VariableAxis
from skal.plots._slices import Slice, Slicer

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

    from skal import AugLagOptimizer, History

_MOST_SHOWN, _MOST_AXES_TRIED = 3, 15
_SHADES = ("#fbf1e9", "#f7f7f7", "#c6e0f0", "#94c6e4")


def plot_validity(
    optimizer: AugLagOptimizer,
    x: str | None = None,
    y: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the chance that a run is valid over two variables, with the runs on it.

    Dashed lines are contours of the objective, the solid line is an even chance, and known
    constraints rule out what is hatched. With more than two variables this is a slice, and the runs
    are projected onto it, so an invalid run may show on valid ground. With one it is a curve.
    In a mixture the other ingredients make up the rest, in the proportions of the answer.

    Parameters
    ----------
    optimizer : AugLagOptimizer
        The campaign to draw.
    x, y : str, optional
        The variables on the axes. By default the first two that are not in `at`, numbers before
        categories, that known constraints let vary together. Unnamed variables are x0, x1, ….
    at : dict, optional
        Values for the other variables. By default they are held at the answer's.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from skal import AugLagOptimizer
    >>> from skal.plots import plot_validity
    >>> opt = AugLagOptimizer([(0, 1)] * 3, max_evals=8)
    >>> opt = opt.fit(lambda x: (x.sum(), [0.5 - x[0] - x[2]]))
    >>> plot_validity(opt, "x0", "x2", at={"x1": 0.5}).get_ylabel()
    'x2'
    """
    history = style.history_of(optimizer)
    if not history:
        return style.show_message(style.prepare(ax), "No results yet.")
    choices = _choices_of_axes(history, x, y, at or {})
    answer = style.find_answer(optimizer, history)
    slicer = Slicer(optimizer, {**(answer or history[-1]).setting, **(at or {})}, list(at or {}))
    choices.sort(key=lambda each: any(scale.name in slicer.inactive for scale in each))
    scales = next((each for each in choices if _has_feasible_area(slicer, each)), choices[0])
    grid = slicer.through(scales)
    surfaces = _predict(optimizer, scales, grid)

    ax = style.prepare(ax)
    if len(scales) == 1:
        places = _draw_curve(ax, history, scales[0], surfaces)
    else:
        places = _draw_map(ax, history, scales, surfaces)
    style.draw_runs(ax, history, *places)
    if answer is not None:
        run = history.index(answer)
        label = style.answer_label(optimizer)
        ax.scatter(places[0][run], places[1][run], label=label, **style.STAR)
    remark = _describe_held(_held_values(slicer, grid), scales, grid.dependents)
    style.footnote(ax, remark if surfaces else style.TOO_FEW_RUNS)
    style.legend(ax)
    return ax


class _Surfaces(NamedTuple):
    """Values on the slice, with a row for each y and a column for each x."""

    chance: Floats
    objective: Floats
    infeasible: Bools


def _choices_of_axes(
    history: History, x: str | None, y: str | None, at: Mapping[str, Any]
) -> list[list[VariableAxis]]:
    """The variables that may be on the axes, in order of preference: pairs, and then one alone."""
    variables = history.variables
    for name in at:
        style.check_name("Each key of at", name, variables)
    free = [name for name in variables if name not in at]
    if not free:
        raise ValueError(f"at must leave a variable to draw; got all of {list(at)}.")
    for argument, given in {"x": x, "y": y}.items():
        if given is not None:
            free.remove(style.check_name(argument, given, free))
    free.sort(key=lambda name: isinstance(variables[name], Categorical))
    choices = []
    for n_spare in [(x is None) + (y is None), x is None and y is None]:
        for spare in map(iter, islice(combinations(free, n_spare), _MOST_AXES_TRIED)):
            names = filter(None, [x or next(spare, None), y or next(spare, None)])
            choices.append([VariableAxis(name, variables[name]) for name in names])
    return choices


def _has_feasible_area(slicer: Slicer, scales: list[VariableAxis]) -> bool:
    """Whether known constraints allow over a tenth of the slice."""
    return bool(slicer.through(scales, stride=3).infeasible.mean() < 0.9)


def _predict(
    optimizer: AugLagOptimizer, scales: list[VariableAxis], grid: Slice
) -> _Surfaces | None:
    try:
        chance = optimizer.predict_feasibility(grid.settings)
    except NotFittedError:
        return None
    objective = np.where(
        grid.infeasible, np.nan, np.asarray(optimizer.predict(grid.settings))[:, 0]
    )
    shape = [len(scale.values()) for scale in reversed(scales)]
    return _Surfaces(
        chance.reshape(shape), objective.reshape(shape), grid.infeasible.reshape(shape)
    )


def _hatch(ax: Axes, x: Floats, y: Floats, infeasible: Bools) -> None:
    """Hatch the cells that known constraints rule out; `x` and `y` are the cells' edges."""
    if infeasible.any():
        # Each cell is given by its two edges, so that the region's outline follows them.
        corners = infeasible.repeat(2, axis=0).repeat(2, axis=1).astype(float)
        x, y = x.repeat(2)[1:-1], y.repeat(2)[1:-1]
        region = ax.contourf(x, y, corners, [0.5, 1.5], colors=[style.PALE], hatches=["////"])
        region.set(edgecolor="white", linewidth=0, zorder=2.5)


def _draw_curve(
    ax: Axes, history: History, scale: VariableAxis, surfaces: _Surfaces | None
) -> tuple[Floats, Floats]:
    if surfaces is not None and scale.is_discrete:
        ax.bar(scale.grid(), surfaces.chance, color=_SHADES[2])
    elif surfaces is not None:
        ax.fill_between(scale.grid(), surfaces.chance, color=_SHADES[2], alpha=0.6, linewidth=0)
        ax.plot(scale.grid(), surfaces.chance, color=style.BLUE)
    if surfaces is not None:
        _hatch(ax, scale.edges(), np.array([0.0, 1.0]), surfaces.infeasible[None])
    scale.label(ax, ax.xaxis)
    ax.set(ylim=(-0.05, 1.05), ylabel="chance of being valid")
    return scale.place_runs(history, seed=0), np.array([float(trial.valid) for trial in history])


def _draw_map(
    ax: Axes, history: History, scales: list[VariableAxis], surfaces: _Surfaces | None
) -> tuple[Floats, Floats]:
    across, up = scales
    across.label(ax, ax.xaxis)
    up.label(ax, ax.yaxis)
    ax.spines[:].set_visible(True)
    if surfaces is not None:
        chance, objective, infeasible = surfaces
        shades = require("matplotlib.colors", "plot").LinearSegmentedColormap.from_list("", _SHADES)
        if across.is_discrete or up.is_discrete:
            cells = ax.pcolormesh(across.edges(), up.edges(), chance, cmap=shades, vmin=0, vmax=1)
            cells.set_rasterized(True)  # As vectors, cells show seams.
        else:
            _draw_contours(
                ax, across.grid(), up.grid(), _fill_nearest(chance, infeasible), objective, shades
            )
        _hatch(ax, across.edges(), up.edges(), infeasible)
        key = require("matplotlib.cm", "plot").ScalarMappable(cmap=shades)
        bar = ax.figure.colorbar(key, ax=ax, label="chance of being valid", pad=0.03, aspect=28)
        style.prepare(bar.ax)
    return across.place_runs(history, seed=0), up.place_runs(history, seed=1)


def _fill_nearest(chance: Floats, infeasible: Bools) -> Floats:
    """Fill infeasible cells from their nearest neighbours, so that no contour follows the edge."""
    nearest = distance_transform_edt(infeasible, return_distances=False, return_indices=True)
    return np.asarray(chance[tuple(nearest)])


def _draw_contours(
    ax: Axes, x: Floats, y: Floats, chance: Floats, objective: Floats, shades: Colormap
) -> None:
    # A sure model jumps from 0 to 1 between grid points. Its normal scores give smoother lines.
    scores, chances = ndtri(chance).clip(-8, 8), np.linspace(0, 1, 11)
    colours = shades((chances[:-1] + chances[1:]) / 2)
    ax.contourf(x, y, scores, ndtri(chances).clip(-9, 9), colors=colours)
    if scores.min() < 0 < scores.max():
        ax.contour(x, y, scores, [0], colors=style.BLUE, linewidths=1.1)
    finite = objective[np.isfinite(objective)]
    if finite.size and np.ptp(finite) > 1e-4 * np.abs(finite).max():
        lines = ax.contour(x, y, objective, 6, colors=style.GREY, linewidths=0.6, linestyles="--")
        ax.clabel(lines, fmt=number, fontsize="x-small")


def _held_values(slicer: Slicer, grid: Slice) -> Plain:
    """Give the centre, less the variables that are inactive all over the slice."""
    space = slicer.space
    active = space.hierarchy.active(space.values(grid.settings))
    return {name: v for name, v in slicer.centre.items() if active[:, space.columns[name]].any()}


def _describe_held(centre: Plain, scales: list[VariableAxis], dependents: list[str]) -> str:
    moving = [*(scale.name for scale in scales), *dependents]
    held = [
        f"{style.escape_label(name, 16)} = {style.escape_label(value_of(value, 4), 12)}"
        for name, value in centre.items()
        if name not in moving
    ]
    lines = [f"Slice at {_abridged(held)}"] * bool(held)
    if dependents:
        lines.append(
            f"The rest is made up by {_abridged([style.escape_label(n, 16) for n in dependents])}"
        )
    return "\n".join(lines)


def _abridged(items: list[str]) -> str:
    more = f" and {len(items) - _MOST_SHOWN} more" * (len(items) > _MOST_SHOWN)
    return ", ".join(items[:_MOST_SHOWN]) + more
