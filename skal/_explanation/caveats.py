"""Sentences on what qualifies an answer: its bounds and readings, outliers, drift and noise."""

from collections.abc import Iterator, Mapping, Sequence

from skal._explanation.numbers import about, estimate, number, value_of
from skal._utils.listing import name_runs
from skal._utils.types import Plain

_MOST_LISTED = 5
# Where there are no block effects, their prior keeps the estimate at up to this share of the noise.
_CLEAR_BLOCK_RATIO = 0.7


def on_bounds(setting: Plain, bounds: Mapping[str, str]) -> Iterator[str]:
    """Name the variables that are at a bound."""
    named = [f"{name} = {value_of(setting[name])} ({end})" for name, end in bounds.items()]
    if named:
        more = f" and {len(named) - _MOST_LISTED} more" * (len(named) > _MOST_LISTED)
        yield (
            f"It lies on {'a bound' if len(named) == 1 else 'bounds'}: "
            f"{', '.join(named[:_MOST_LISTED])}{more}. A better setting may lie beyond."
        )


def suspects(found: Sequence[Plain]) -> Iterator[str]:
    """Say which readings the models leave out, and what to do about each."""
    for one in found[-_MOST_LISTED:]:
        remedy = "Correct it if it is a slip, or else repeat the run."
        if one["repeats"]:
            remedy = f"Its setting is judged by {name_runs(one['repeats'])}. Correct it if you can."
        yield (
            f"Run {one['id']} is suspect: it read {one['output']} = {number(one['read'], 10)}, "
            f"where the models expected a reading of {estimate(one['expected'], one['std'])}, so "
            f"they leave it out. {remedy}"
        )
    if rest := {one["id"] for one in found[:-_MOST_LISTED]}:
        yield f"Also suspect: {name_runs(rest)}."


def noise(by_output: Mapping[str, Plain]) -> Iterator[str]:
    """Say where readings drift, differ by block, or scatter unevenly."""
    for name, found in by_output.items():
        if "drift" in found:
            yield _drift(name, found["drift"])
        if blocks := found.get("blocks"):
            yield _blocks(name, blocks, found["std"])
        if uneven := found.get("uneven"):
            low, high = (
                f"± {about(std)} at {uneven['variable']} = {value_of(value, 3)}"
                for std, value in zip(uneven["std"], uneven["values"], strict=True)
            )
            yield f"{name} scatters unevenly: one reading by about {high}, and {low}."


def _blocks(name: str, blocks: Plain, noise_std: float) -> str:
    column, within = blocks["column"], f"± {about(noise_std)} within one"
    if blocks["std"] < _CLEAR_BLOCK_RATIO * noise_std:
        return f"{name} shows no clear shift from one {column} to another, beside its {within}."
    return (
        f"{name} shifts by about ± {about(blocks['std'])} from one {column} to another, and by "
        f"{within}. Its estimates are for an average {column}."
    )


def _drift(name: str, drift: Plain) -> str:
    size, (high, low) = about(drift["size"]), (value_of(drift[k]) for k in ("highest", "lowest"))
    if (column := drift["column"]) is None:
        return (
            f"{name} drifts with the order of the runs: the same setting reads about {size} higher "
            f"near run {high} than near run {low}. That may mislead the answer. Give each run its "
            'day or lot in an extra column, and name it: blocks = "day".'
        )
    remedy = f'Set blocks = "{column}" to allow for it.'
    if not drift["is_label"]:
        remedy = f"Hold {column} steady, or make it a variable, unless it is itself a result."
    return (
        f"{name} goes with {column}: the same setting reads about {size} higher at {column} = "
        f"{high} than at {low}. That may mislead the answer. {remedy}"
    )


def scatter(stds: Mapping[str, float | None], by_output: Mapping[str, Plain]) -> Iterator[str]:
    """Say what the ± of the estimates with these `stds` is of, and how single readings scatter."""
    if not any(std and "pass_fail" not in by_output.get(name, ()) for name, std in stds.items()):
        return
    sizes = [f"{about(one['std'])} in {name}" for name, one in by_output.items() if "std" in one]
    columns = [one["blocks"]["column"] for one in by_output.values() if "blocks" in one]
    subject = f"Within one {columns[0]}, a reading" if columns else "One reading"
    single = f" {subject} scatters by about {', '.join(sizes[:_MOST_LISTED])}."
    yield f"The ± is one standard deviation of the true mean.{single * bool(sizes)}"
