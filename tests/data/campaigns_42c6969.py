"""The blackboxes of the campaigns in the folder `42c6969`, and what is recorded of each."""

import dataclasses
import json
import math
import sqlite3
from contextlib import closing

import numpy as np

POLARITY = {"water": 10.2, "ethanol": 4.3, "acetone": 5.1, "toluene": 2.4}


def nonsmooth(x):
    return abs(x[0] - 0.3) + 3 * abs(x[1] - x[0] ** 2 - 0.4), [0.9 - x[0] - max(x[1], 2 * x[0])]


def rippled(x):
    z = 6 * np.asarray(x) - 2.2
    return float(np.sum(z**2 - np.cos(9 * z))), [0.5 - x[0] - x[1]]


def multimodal(x):
    """It fails in one corner."""
    if x[0] + x[1] > 1.5:
        return None
    return math.sin(9 * x[0]) * math.cos(7 * x[1]) + x[0] / 2, [math.sin(8 * x[0] + 3 * x[1]) - 0.3]


def wide(x):
    return float(np.sum((np.asarray(x) - 0.4) ** 2)), [0.5 - x[0], x[1] - 0.7]


def hyperbola(x):
    return x[0] + x[1], [0.25 - x[0] * x[1]]


def infeasible(x):
    return x[0] + math.sin(1e3 * x[1]) / 20, [1.1 - x[0] * x[1] + math.sin(1e3 * x[0]) / 20]


def trade_off(x):
    return {"cost": x["a"] + x["b"] ** 2, "life": x["a"] ** 0.5 - x["b"] / 5, "load": x["b"] + 0.1}


def reaction(x):
    """A small impurity is below the limit of detection, and is told as a bound or as a word."""
    made = 90 - (x["heat"] - 70) ** 2 / 40 - 4 * abs(POLARITY[x["solvent"]] - 5)
    impurity = (x["heat"] - 45) / 50
    censored = "n.d." if x["heat"] < 35 else "<0.2"
    return {"made": made, "impurity": impurity if impurity > 0.2 else censored}


def replicated(x):
    """With a scatter that is the same whenever it is called."""
    exact, scatter = reaction(x), math.sin(1e3 * x["heat"])
    return exact | {"made": f"{exact['made'] + scatter:.2f} +- 1.5"}


#: An exact campaign with one objective is named after the step that proposed its pending run.
BLACKBOXES = {
    "close-up": nonsmooth,
    "coordinate": wide,
    "trend": rippled,
    **dict.fromkeys(["local", "leap", "fill-gap", "restart"], multimodal),
    "paper": hyperbola,
    **dict.fromkeys(["front", "paper-front"], trade_off),
    **dict.fromkeys(["screen", "screen-front"], reaction),
    "noisy": replicated,
    "noisy-infeasible": infeasible,
}
PROBES = [[0.1, 0.9], [0.45, 0.5], [0.8, 0.3]]

_TRIAL = (
    "id", "status", "x", "setting", "asked", "outputs", "fun", "margins", "valid", "note", "step",
    "multipliers", "penalty", "readings", "excluded", "extras", "reason", "expected",
)  # fmt: skip
_HISTORY = (
    "variables", "output_names", "objective_names", "known_objective", "maximize", "noisy",
    "meanings", "earlier", "retired",
)  # fmt: skip


def plain(value):
    """Return JSON data, with a word for NaN so that it equals itself."""
    return json.loads(json.dumps(value, default=_plain), parse_constant=str)


def _plain(value):
    if dataclasses.is_dataclass(value):
        return {"class": type(value).__name__, **vars(value)}
    if hasattr(value, "get_params"):
        return {"class": type(value).__name__, **value.get_params(deep=False)}
    return value.tolist() if hasattr(value, "tolist") else dict(value)


def trial_facts(trial):
    facts = {name: getattr(trial, name) for name in _TRIAL}
    return plain(facts | {"corrections": [trial_facts(old) for old in trial.corrections]})


def history_facts(history):
    return plain(
        {
            **{name: getattr(history, name) for name in _HISTORY},
            "limits": [[one.name, one.lower, one.upper, one.text] for one in history.limits],
            "front": [trial.id for trial in history.front],
            "runs": [trial_facts(t) for t in (*history, *history.pending, *history.withdrawn)],
        }
    )


def parameters(optimizer):
    """All but `storage`, which may hold the name of a folder."""
    return plain(optimizer.get_params(deep=False) | {"storage": None})


def stored_memory(path):
    with closing(sqlite3.connect(path)) as file:
        [(text,)] = file.execute("SELECT value FROM campaign WHERE key = 'search'")
    return json.loads(text)["memory"]
