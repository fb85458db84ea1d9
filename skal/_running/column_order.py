"""Keeping the order of a program's inputs and outputs the same when a campaign resumes.

A line of numbers does not show that two columns were swapped, so the campaign stores the order,
as names. It never stores the command.
"""

from collections.abc import Sequence
from typing import TypeAlias

from skal._campaign import Campaign
from skal._campaign.history import History, Trial
from skal._running.output import IGNORED
from skal._utils.types import Plain
from skal._utils.warnings import warn

Order: TypeAlias = list[str | None]

_KEY = "program"
_CONFIRM = "If the program has changed to match, confirm it once with reorder=True."


def resolve_column_order(
    campaign: Campaign,
    *,
    given: Order | None,
    positional_inputs: bool,
    positional_outputs: bool,
    reorder: bool,
) -> Order | None:
    """Return the names of the printed numbers, if they are known, and store them.

    `given` are the user's names for them. Inputs are not positional if they go into templates,
    nor outputs if patterns find them.
    """
    history, stored = campaign.history(), campaign.recall(_KEY)
    variables, default = list(history.variables), list(history.output_names) or None
    # Until a run has worked, a wrong order has done no harm, and may be mended freely.
    worked = (
        [trial for trial in history[stored["since"] :] if _has_outputs(trial)] if stored else []
    )
    record: Plain = {
        "variables": variables if positional_inputs else [],
        "outputs": (given or default) if positional_outputs else [],
        "is_given": given is not None,
        "since": stored["since"] if stored and worked else len(history),
    }
    if stored is None:
        if positional_outputs and given is None and not reorder:
            _warn_of_unknown_order(history)
    elif not reorder:
        if worked and positional_inputs:
            _check_variables(stored["variables"], variables)
        if positional_outputs and (worked or (stored["is_given"] and given is None)):
            # None: the program itself showed how many there are, and they got the default names.
            before = list(worked[0].outputs) if stored["outputs"] is None else stored["outputs"]
            record["outputs"] = (
                _check_outputs(before, given) if given else _stored_or_extended(before, default)
            )
            record["is_given"] |= stored["is_given"]
    if record != stored:
        campaign.remember(_KEY, record)
    return record["outputs"] or None


def _has_outputs(trial: Trial) -> bool:
    return trial.status != "failed" and trial.asked is not None


def _check_variables(before: list[str], now: list[str]) -> None:
    if now[: len(before)] != before:
        raise ValueError(
            f"The earlier runs gave the program its values as {_joined(before)}, but the bounds "
            f"are now in the order {_joined(now)}. {_CONFIRM}"
        )


def _check_outputs(before: Order, given: Order) -> Order:
    """Let a column gain or lose a name, but refuse a name that moves or is replaced."""
    old, new = (
        {name: i for i, name in enumerate(order) if name not in IGNORED}
        for order in (before, given)
    )
    if any((name == other) != (i == j) for name, i in old.items() for other, j in new.items()):
        raise ValueError(
            f"The earlier runs read the program's numbers as {_joined(before)}, but `outputs` now "
            f"says {_joined(given)}. {_CONFIRM}"
        )
    return given


def _stored_or_extended(before: Order, default: list[str] | None) -> Order:
    if default is not None and default[: len(before)] == before:
        return [*default]
    if missing := [name for name in default or () if name not in before]:
        raise ValueError(
            f"The earlier runs read the program's numbers as {_joined(before)}, which lacks "
            f"{missing[0]!r}. Say with `outputs` where it is printed."
        )
    return before


def _warn_of_unknown_order(history: History) -> None:
    if len(history.output_names) > 1 and any(map(_has_outputs, history)):
        warn(
            f"The program's numbers are read as {_joined(history.output_names)}. This campaign "
            "does not say how its earlier runs were read: if by another order, stop and give "
            "`outputs`."
        )


def _joined(names: Sequence[str | None]) -> str:
    return ",".join(name or "_" for name in names)
