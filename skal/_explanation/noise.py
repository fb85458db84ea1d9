"""What the noise models have learned: outliers, variances, block effects, pass probabilities."""

from collections.abc import Iterator

import numpy as np

from skal._explanation.answer import Answer, Runs
from skal._explanation.cross_validation import quantities
from skal._explanation.drift import alternatives, find_drift
from skal._problem import Problem
from skal._surrogates.forecast import latent, means, reading_forecast
from skal._surrogates.outputs import Output
from skal._surrogates.predictor import Predictor, Quantity
from skal._utils.types import Floats, Plain

# The noise is called uneven if one variable changes its standard deviation by this factor.
_UNEVEN_RATIO = 2.0
# With fewer readings the noise's size is mostly the prior's. More than the second are thinned.
_MIN_READINGS, _MAX_RUNS = 8, 200


def findings(runs: Runs, answer: Answer, predictor: Predictor, problem: Problem) -> Plain:
    """Give the attributes `suspects`, `noise` and `passes` of an `Explanation`."""
    passes = {}
    if answer.best and answer.success:
        passes = pass_chances(predictor, problem, runs.data.X[[answer.best.row]])
    return {
        "suspects": _suspects(runs, predictor, problem),
        "noise": _noise_by_output(runs, predictor, problem),
        "passes": {name: chance.item() for name, chance in passes.items()},
    }


def _suspects(runs: Runs, predictor: Predictor, problem: Problem) -> list[Plain]:
    suspects = []
    for name, quantity, sign in _noisy_outputs(predictor, problem):
        is_outlier = predictor.outliers(quantity)
        rows, output = np.flatnonzero(is_outlier), quantity.output
        X, is_inlier = runs.data.X[rows], ~(is_outlier | np.isnan(quantity.y))
        for row, mean, std in zip(
            rows, *reading_forecast(output, X, *latent(output, X)), strict=True
        ):
            repeats = np.flatnonzero(runs.replicates(row) & is_inlier)
            suspects.append(
                {
                    "id": runs.trials[row].id,
                    "output": name,
                    "read": float(sign * quantity.y[row]),
                    "expected": float(sign * mean),
                    "std": float(std),
                    "repeats": [runs.trials[other].id for other in repeats],
                }
            )
    return sorted(suspects, key=lambda suspect: suspect["id"])


def _noise_by_output(runs: Runs, predictor: Predictor, problem: Problem) -> dict[str, Plain]:
    candidates = [] if problem.blocks else alternatives(runs.trials, problem.output_names or ())
    noise: dict[str, Plain] = {}
    for name, quantity, sign in _noisy_outputs(predictor, problem):
        output = quantity.output
        if output.is_pass_fail:
            noise[name] = {"pass_fail": True}
        elif _shows_noise(output):
            rows = np.flatnonzero(~np.isnan(quantity.y))
            rows = rows[:: 1 + len(rows) // _MAX_RUNS]
            X = runs.data.X[rows]
            found = {
                "uneven": _heteroscedasticity(
                    output, X, [runs.trials[row].setting for row in rows], problem
                ),
                "blocks": _block_effects(output, X, problem.blocks),
                "drift": candidates and find_drift(predictor, quantity, sign, candidates),
            }
            noise[name] = {"std": _median_noise_std(output, X)}
            noise[name] |= {key: value for key, value in found.items() if value}
    return noise


def pass_chances(predictor: Predictor, problem: Problem, X: Floats) -> dict[str, Floats]:
    """Give by name the chance that one reading of each noisy pass/fail column is a pass.

    Of an objective, the better of its two values is the pass.
    """
    chances = {}
    for name, output in zip(problem.column_names, predictor.columns, strict=True):
        if output.is_pass_fail and predictor.modeller.noisy:
            z = output.posterior.warp(output.limits.restate(means([output], X)[:, 0]))
            chances[name] = (1 - z) / 2
    return chances


def _noisy_outputs(predictor: Predictor, problem: Problem) -> Iterator[tuple[str, Quantity, int]]:
    """Yield the outputs that are read with noise, and that some objective or limit needs."""
    if predictor.modeller.noisy:
        yield from quantities(predictor, problem, problem.needed)


def _shows_noise(output: Output) -> bool:
    readings = output.readings
    return readings is not None and readings.kind != "constant" and len(readings.y) >= _MIN_READINGS


def _median_noise_std(output: Output, X: Floats) -> float:
    """Give the median over X of the noise's standard deviation, in the output's own units."""
    return _in_own_units(output, X, output.posterior.noise_at(X))


def _in_own_units(output: Output, X: Floats, std: Floats) -> float:
    return float(np.median(output.in_own_units(latent(output, X)[0], std)[1]))


def _block_effects(output: Output, X: Floats, column: str | None) -> Plain | None:
    if not (column and output.posterior.block_std):
        return None
    std = np.full(len(X), output.posterior.block_std)
    return {"column": column, "std": _in_own_units(output, X, std)}


def _heteroscedasticity(
    output: Output, X: Floats, settings: list[Plain], problem: Problem
) -> Plain | None:
    """Find the variable that explains most of the ratio of the largest noise to the smallest."""
    noise = output.posterior.noise_at(X)
    ends = [int(noise.argmin()), int(noise.argmax())]
    if noise[ends[1]] < _UNEVEN_RATIO * noise[ends[0]]:
        return None

    def moved(rows: Floats, name: str, end: int) -> Floats:
        rows, columns = rows.copy(), problem.space.columns[name]
        rows[:, columns] = X[end, columns]
        return problem.space.hierarchy.impute(rows)

    quietest, noise_at = X[ends[:1]], output.posterior.noise_at
    # Of a variable that is inactive at either end, there are no two values to compare.
    active = problem.space.hierarchy.active_on_cube(X[ends])
    names = [name for name, columns in problem.space.columns.items() if active[:, columns].all()]
    variable = max(names, key=lambda n: noise_at(moved(quietest, n, ends[1]))[0])
    stds = [_median_noise_std(output, moved(X, variable, end)) for end in ends]
    if stds[1] < _UNEVEN_RATIO * stds[0]:
        return None
    return {"variable": variable, "values": [settings[end][variable] for end in ends], "std": stds}
