"""Leave-one-out predictions against observations."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from sklearn.exceptions import NotFittedError

from skal._internal.optimizers import cross_validations, problem_of
from skal.plots import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skal import AugLagOptimizer
    from skal._internal.optimizers import CrossValidation

SIZE = (4.6, 4.2)


def plot_leave_one_out(
    optimizer: AugLagOptimizer, output: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw each measurement of an output against its prediction from all the other runs.

    A good model keeps to the diagonal, and about 95% of its bars cross it. A bar is the interval
    of one reading.

    Parameters
    ----------
    optimizer : AugLagOptimizer
        The campaign to draw.
    output : str, optional
        One of ``optimizer.history_.output_names``, or a formula of them; by default the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from skal import AugLagOptimizer
    >>> from skal.plots import plot_leave_one_out
    >>> opt = AugLagOptimizer([(0, 1)], max_evals=6).fit(lambda x: (x[0], [0.3 - x[0]]))
    >>> plot_leave_one_out(opt, "c0").get_xlabel()
    'measured c0'
    """
    history = style.history_of(optimizer)
    if not history:
        return style.show_message(style.prepare(ax, SIZE), "No results yet.")
    validations = validations_by_name(optimizer)
    if names := [*dict.fromkeys([*history.output_names, *validations])]:
        output = names[style.index_of("output", output, names)]
    ax = style.prepare(ax, SIZE)
    if output is None or not names:
        return style.show_message(ax, "No measured outputs.")
    if output not in validations or not len(validations[output].readings):
        return style.show_message(ax, style.TOO_FEW_RUNS)
    # The bars are of readings, which noise may take out of the true value's range.
    ends = (-np.inf, np.inf) if history.noisy else problem_of(optimizer).ranges([output])[0]
    return _draw(ax, output, validations[output], *ends)


def validations_by_name(optimizer: AugLagOptimizer) -> dict[str, CrossValidation]:
    """The readings and held-out predictions of each output that has a model."""
    try:
        validations = cross_validations(optimizer)
    except NotFittedError:
        return {}
    return {name: validation for name, validation in validations.items() if not validation.is_known}


def _draw(ax: Axes, output: str, validation: CrossValidation, low: float, high: float) -> Axes:
    measured, predicted, half_width = (
        validation.readings,
        validation.mean,
        style.Z_95 * validation.std,
    )
    # Rounding must not count as a miss where a model is exact.
    covered = np.abs(validation.errors) <= half_width + 1e-12 * np.abs(measured)

    limits = style.robust_range(np.concatenate([measured, predicted]))
    name = style.escape_label(output, 28)
    ax.set(xlim=limits, ylim=limits, xlabel=f"measured {name}", ylabel=f"predicted {name}")
    ax.locator_params(nbins=6)
    ax.grid(color=style.PALE)
    ax.plot(limits, limits, color=style.GREY, linewidth=0.9)

    x, y = style.nan_outside(measured, limits), style.nan_outside(predicted, limits)
    colours = [style.BLUE if hit else style.ORANGE for hit in covered]
    below, above = np.clip([y - half_width, y + half_width], low, high)
    bars = ax.vlines(x, below, above, colors=colours, alpha=0.35, linewidth=1)
    bars.set_rasterized(x.size > style.RASTERIZE_ABOVE)
    label = f"within the 95% bar: {covered.sum()} of {covered.size}"
    style.draw_marks(ax, "valid", x, y, covered, label=label)
    style.draw_marks(ax, "invalid", x, y, ~covered, label="outside it")
    style.draw_off_scale(ax, measured, predicted)
    style.legend(ax, widest=2)
    return ax
