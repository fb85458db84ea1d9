"""An explanation in plain words, for the terminal and for the report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from skal._explanation import caveats
from skal._explanation.numbers import about, as_told, chance, estimate, number, value_of
from skal._utils.types import Plain

if TYPE_CHECKING:
    from skal._explanation.explanation import Explanation

_MOST_VARIABLES, _MOST_OUTPUTS, _MOST_FRONT_RUNS = 8, 12, 15
_LARGE_VARIANCE_SHARE, _NET_CHANGE_SHARE = 0.25, 0.6
_NO_EFFECT = {
    "unsure": ("?", "the models are unsure: the runs neither show an effect nor rule one out"),
    "none": ("<1%", "next to no effect"),
}


def in_words(explanation: Explanation) -> Iterator[str]:
    """Give the lines of the whole explanation."""
    if explanation.answer:
        kind = "The balanced run of the front" if explanation.front else "The best valid run"
        yield f"{kind} is {explanation.answer['id']}, with {headline(explanation)}."
    yield from on_the_answer(explanation)
    if explanation.runner_up:
        yield runner_up(explanation.runner_up)
    yield f"Advice: {advice(explanation)}. {explanation.reason}"
    if remarks := on_the_readings(explanation):
        yield from ("", *remarks)
    if explanation.front:
        yield from (
            "",
            *front(explanation.front, explanation.answer["id"] if explanation.answer else None),
        )
    if explanation.limits:
        yield from ("", "Limits:")
        yield from (
            f"  {each['text']}: {shadow_price(name, each)}"
            for name, each in explanation.limits.items()
        )
    names = list(explanation.importance)
    for name in names[:_MOST_OUTPUTS]:
        yield from ("", f"{name}: {model_quality(explanation, name)}")
        rows = [[variable, share, way] for variable, share, way in ranking(explanation, name)]
        yield from _aligned(rows, right={1})
    if rest := names[_MOST_OUTPUTS:]:
        yield from ("", f"{len(rest)} more outputs are in the data: to_dict(), or --json.")
    if any(explanation.importance.values()):
        yield ""
        yield "A share is the part of an output's variation that involves the variable."
        yield "Shares sum to over 100% where variables act together."


def headline(explanation: Explanation) -> str:
    """Give the answer's objectives; of one that passes or fails, the chance of passing."""
    answer, passes = explanation.answer or {}, explanation.passes
    return ", ".join(
        passing(name, passes[name]) if name in passes else f"{name} = {_result(answer, name)}"
        for name in answer["objectives"]
    )


def passing(name: str, probability: float) -> str:
    """Give the chance that one test is passed."""
    return f"a chance of {chance(probability)} that {name} passes"


def on_the_answer(explanation: Explanation) -> list[str]:
    """Say what its ± means, whether it read outside a limit, and which bounds it lies on."""
    if not (answer := explanation.answer):
        return []
    margins = {name: limit.get("read_margin") for name, limit in explanation.limits.items()}
    return [
        *caveats.scatter(answer["std"], explanation.noise),
        *filter(None, [noisy_violations(margins)]),
        *caveats.on_bounds(answer["setting"], explanation.on_bounds),
    ]


def on_the_readings(explanation: Explanation) -> list[str]:
    """Name suspect readings, drift, the offsets of blocks, and uneven noise."""
    return [*caveats.suspects(explanation.suspects), *caveats.noise(explanation.noise)]


def advice(explanation: Explanation) -> str:
    """Give the advice as an imperative."""
    return (
        f"repeat run {explanation.repeat}" if explanation.advice == "repeat" else explanation.advice
    )


def results(run: Plain) -> str:
    """Give a run's objectives, with standard deviations if they are estimates."""
    return ", ".join(f"{name} = {_result(run, name)}" for name in run["objectives"])


def _result(run: Plain, name: str) -> str:
    text = run.get("readings", {}).get(name)
    return as_told(text) if text else estimate(run["objectives"][name], run["std"][name])


def runner_up(run: Plain) -> str:
    """Say why the run with a better reading is not the answer."""
    read = ", ".join(f"{name} = {number(value)}" for name, value in run["read"].items())
    return f"Run {run['id']} read better ({read}), but {run['reason']}."


def noisy_violations(margins: Mapping[str, float | None]) -> str:
    """Name the limits that a noisy answer's own readings violate, if any."""
    names = ", ".join(name for name, margin in margins.items() if margin and margin < 0)
    return names and f"It read outside the limit on {names}, which the models put down to noise."


def front(runs: Sequence[Plain], answer: int | None) -> Iterator[str]:
    """Give a table of the front with its settings, thinned evenly if it is long."""
    stride = max((len(runs) - 1) / (_MOST_FRONT_RUNS - 1), 1)
    places = {round(i * stride) for i in range(_MOST_FRONT_RUNS)}
    shown = [run for i, run in enumerate(runs) if i in places or run["id"] == answer]
    some = f"; {len(shown)} are shown" * (len(shown) < len(runs))
    yield f"The front has {len(runs)} run{'s' * (len(runs) != 1)} (* is the balanced one{some}):"
    header = ["run", *runs[0]["objectives"], *runs[0]["setting"]]
    rows = [["* " * (run["id"] == answer) + str(run["id"]), *front_cells(run)] for run in shown]
    yield from _aligned([header, *rows], right=set(range(len(header))))


def front_cells(run: Plain) -> list[str]:
    """Give the objectives and then the settings of a run on the front."""
    values = [_result(run, name) for name in run["objectives"]]
    return [*values, *map(value_of, run["setting"].values())]


def shadow_price(quantity: str, limit: Plain) -> str:
    """Say whether a limit binds, and what easing it would gain."""
    margin, cut = f"the answer's margin is {number(limit['margin'], 3)}.", ""
    if "chance" in limit:
        margin = f"the answer's chance of passing is {chance(limit['chance'])}."
    if lost := limit.get("cuts_front"):
        results = ", ".join(f"{name} = {number(value, 3)}" for name, value in lost.items())
        cut = f"cuts the front, and rules out trade-offs like {results}"
    if not limit["binds"]:
        verdict = cut or ("too early to tell" if limit["binds"] is None else "does not bind")
        return f"{verdict}; {margin}"
    if "chance" in limit:
        gains = " or ".join(f"{about(g)} in {name}" for name, g in limit["gain"].items() if g)
        return f"binds; {margin} Where it mostly fails, about {gains} could be gained."
    rates = {name: f" ({about(rate, 3)} a unit)" for name, rate in limit["gain_per_unit"].items()}
    amounts = " or ".join(
        f"{about(gain)} in {name}{rates.get(name, '')}"
        for name, gain in limit["gain"].items()
        if gain
    )
    # A comparison of two formulas has no number of its own to ease.
    what = "it" if quantity in limit["text"] else f"the limit on {quantity}"
    also = cut and f" It also {cut}."
    return f"binds. Easing {what} to {number(limit['eased_to'])} would gain about {amounts}.{also}"


def model_quality(explanation: Explanation, name: str) -> str:
    """Say how well an output's model does in cross-validation."""
    if name not in explanation.skill:
        return "known exactly."
    if explanation.noise.get(name, {}).get("pass_fail"):
        shown = (
            "figures are for the mean of many"
            if explanation.importance[name]
            else "nothing is ranked"
        )
        return f"each test passes or fails by chance, and {shown}."
    if math.isnan(skill := explanation.skill[name]):
        return "its readings are too few, or all alike, so nothing is ranked."
    value = "below −1" if skill < -1 else f"{math.floor(100 * skill) / 100:.2f}"
    has_suspect = any(suspect["output"] == name for suspect in explanation.suspects)
    score = f"(leave-one-out R² {value}{', without the suspect readings' * has_suspect})"
    if not explanation.importance[name]:
        verdict = "no better" if skill <= 0 else "not clearly better"
        limit = explanation.limits.get(name, {})
        is_used = explanation.expected_gain.get(name) or limit.get("gain_per_unit")
        on_ranks = " It misses wild readings, but gets the order of the runs right." * bool(is_used)
        return f"the model is {verdict} than a plain mean {score}, so nothing is ranked.{on_ranks}"
    caveat = " It is unsure of much of the region, so the shares are rough."
    quality = "well" if skill >= 0.8 else "better than a plain mean"
    return f"the model predicts {quality} {score}." + caveat * (
        explanation.doubt[name] > _LARGE_VARIANCE_SHARE
    )


def ranking(explanation: Explanation, name: str) -> Iterator[tuple[str, str, str]]:
    """Give each variable that matters, with its share and its direction; then the rest in one."""
    effects = explanation.effects[name]
    unvaried = [v for v in effects if effects[v]["direction"] == "unvaried"]
    shares = {v: share for v, share in explanation.importance[name].items() if v not in unvaried}
    idle = {way: [v for v in shares if effects[v]["direction"] == way] for way in _NO_EFFECT}
    active = [v for v in shares if effects[v]["direction"] not in _NO_EFFECT]
    # One that is left over takes no more room with words of its own.
    listed = active if len(active) == _MOST_VARIABLES + 1 else active[:_MOST_VARIABLES]
    for variable in listed:
        yield variable, f"{shares[variable]:.0%}", direction(effects[variable])
    if rest := active[len(listed) :]:
        yield _group(rest), f"≤{shares[rest[0]]:.0%}", "each"
    yield from ((_group(idle[way]), *said) for way, said in _NO_EFFECT.items() if idle[way])
    if unvaried:
        yield _group(unvaried), "?", "the same in every run so far"


def _group(variables: list[str]) -> str:
    return ", ".join(variables) if len(variables) <= 3 else f"{len(variables)} others"


def direction(effect: Mapping[str, Any]) -> str:
    """Say which way an output goes as a variable grows."""
    values, means = effect["values"], effect["means"]
    top, bottom = (value_of(values[means.index(pick(means))], 3) for pick in (max, min))
    change, net = about(max(means) - min(means)), means[-1] - means[0]
    # A turn near one end must not hide which way the rest goes.
    mostly = f"mostly {'raises' if net > 0 else 'lowers'} it; "
    mostly *= abs(net) > _NET_CHANGE_SHARE * (max(means) - min(means))
    way = {
        "rises": f"raises it by about {change}",
        "falls": f"lowers it by about {change}",
        "peak": f"{mostly}highest near {top}",
        "trough": f"{mostly}lowest near {bottom}",
        "wavy": f"{mostly or 'up and down; '}highest near {top}, lowest near {bottom}",
        "choices": f"highest with {top}, lowest with {bottom}, about {change} apart",
        "mixed": "which way depends on the other variables",
    }[effect["direction"]]
    return f"{way}, as others make up the rest" if effect["made_up"] else way


def _aligned(rows: list[list[str]], right: set[int]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, widths, strict=True)
        padded = [c.rjust(w) if j in right else c.ljust(w) for j, (c, w) in enumerate(cells)]
        yield f"  {'  '.join(padded)}".rstrip()
