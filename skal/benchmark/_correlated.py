"""What the forecasts gain from the correlation of outputs, on real screens.

The yields at three values of one variable, such as three substrates, are taken for three outputs
of the other variables. Each score is set beside that of forecasts made for one output at a time.
"""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import skal
from skal._utils.types import Floats
from skal.benchmark._screens import Setting, load_screen

#: By screen, the variable whose values become outputs. The first was used in tuning.
OUTPUT_VARIABLES = {
    "arylation": "temperature",
    "amidation": "nucleophile_id",
    "ni_borylation": "electrophile_id",
}
_NAMES = ("a", "b", "c")
_N_RUNS, _N_COMPLETE = 30, 15
_LIMIT_QUANTILE = 0.4
_FORMULAS = {"a + b + c": (1, 1, 1), "a - b": (1, -1, 0)}

#: Some scores by name: with the outputs modelled together, and with each modelled alone.
_Pairs = dict[str, Floats]


def score_correlated(name: str, seed: int, tables: Path | None) -> dict[str, dict[str, float]]:
    """Score the chance of meeting three limits, formulas, and an output that some runs lack."""
    settings, Y = _three_outputs(name, tables, np.random.default_rng(seed))
    with threadpool_limits(1):
        pairs = _score_unseen_settings(settings, Y) | _score_partial_results(settings, Y)
    return {
        how: {score: float(pair[i]) for score, pair in pairs.items()}
        for i, how in enumerate(("together", "alone"))
    }


def _three_outputs(
    name: str, tables: Path | None, rng: np.random.Generator
) -> tuple[list[Setting], Floats]:
    """Give the settings of the other variables in random order, and three yields at each."""
    screen, variable = load_screen(name, tables), OUTPUT_VARIABLES[name]
    yields: dict[tuple[tuple[str, str | float], ...], dict[str | float, float]] = defaultdict(dict)
    for setting, (value,) in zip(screen.settings, screen.means, strict=True):
        others = tuple(item for item in setting.items() if item[0] != variable)
        yields[others][setting[variable]] = value
    levels = rng.choice(screen.choices[variable], len(_NAMES), replace=False).tolist()
    keys = [[*yields][row] for row in rng.permutation(len(yields))]
    return [dict(key) for key in keys], np.array([[yields[key][v] for v in levels] for key in keys])


def _score_unseen_settings(settings: list[Setting], Y: Floats) -> _Pairs:
    """Score forecasts at the settings not run. Alone, chances multiply and variances add."""
    told, unseen, truth = Y[:_N_RUNS], settings[_N_RUNS:], Y[_N_RUNS:]
    limits = np.quantile(Y, _LIMIT_QUANTILE, axis=0)
    texts = [f"{name} >= {limit}" for name, limit in zip(_NAMES, limits, strict=True)]
    alone = [_told(settings, told, constraints=[text]) for text in texts]
    product = np.prod([each.predict_feasibility(unseen) for each in alone], axis=0)
    joint = _told(settings, told, constraints=texts).predict_feasibility(unseen)
    valid = (truth >= limits).all(axis=1)
    pairs = {"three limits, Brier": np.mean((np.array([joint, product]) - valid) ** 2, axis=1)}
    means, stds = np.stack([_forecast(each, unseen) for each in alone], axis=-1)
    for formula, weights in _FORMULAS.items():
        together = _forecast(_told(settings, told, objective=formula), unseen)
        summed = np.array([means @ weights, np.sqrt(stds**2 @ np.square(weights))])
        pairs |= _compared(formula, np.array([together, summed]), truth @ weights, Y @ weights)
    return pairs


def _score_partial_results(settings: list[Setting], Y: Floats) -> _Pairs:
    """Forecast the first output in the runs that lack it."""
    lacking, partial = slice(_N_COMPLETE, _N_RUNS), Y[:_N_RUNS].copy()
    partial[lacking, 0] = np.nan
    optimizers = _told(settings, partial), _told(settings, partial[:_N_COMPLETE])
    forecasts = np.array([_forecast(each, settings[lacking]) for each in optimizers])
    return _compared("missing output", forecasts, Y[lacking, 0], Y[:, 0])


def _compared(name: str, forecasts: Floats, truth: Floats, column: Floats) -> _Pairs:
    """Score two forecasts, of shape (2, 2, n), in units of the sd of the table's `column`."""
    errors, stds = np.abs(forecasts[:, 0] - truth), forecasts[:, 1]
    return {
        f"{name}, RMS error": np.sqrt(np.mean(errors**2, axis=1)) / column.std(),
        f"{name}, median sd": np.median(stds, axis=1) / column.std(),
        f"{name}, within 2 sd": np.mean(errors <= 2 * stds, axis=1),
    }


def _forecast(optimizer: skal.AugLagOptimizer, settings: list[Setting]) -> Floats:
    """Give the mean and sd of one reading of the last column: the limit's, or the objective's."""
    return np.array(optimizer.predict(settings, return_std=True, noise=True))[..., -1]


def _told(settings: list[Setting], Y: Floats, **statement: Any) -> skal.AugLagOptimizer:
    """Tell a new optimizer the rows of Y, in which NaN is not measured, at the first settings."""
    statement.setdefault("objective", _NAMES[0])
    optimizer = skal.AugLagOptimizer(
        {name: skal.Categorical(sorted({row[name] for row in settings})) for name in settings[0]},
        outputs=list(_NAMES),
        maximize=True,
        noisy=True,
        random_state=0,
        **statement,
    )
    results = [{k: v for k, v in zip(_NAMES, row, strict=True) if not np.isnan(v)} for row in Y]
    optimizer.tell_many(settings[: len(Y)], results)
    return optimizer
