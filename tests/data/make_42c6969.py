"""How the folder `42c6969` was made, with that release. Never make it again: users have such files.

Run from this folder, with the release first on the path. Each campaign is kept as a file and as a
pickle. `expected.json` has what the release itself read from them, and `api.json` its public
names, arguments and flags.
"""

import csv
import inspect
import json
import pickle
import shutil
from contextlib import chdir
from importlib import import_module
from itertools import product
from pathlib import Path

import campaigns_42c6969 as campaigns
import numpy as np
from gest_api.vocs import VOCS
from surface import INTEGRATIONS, PUBLIC_MODULES, flags, names

from skal import AugLagOptimizer, Categorical, Command, Real, acquisition, sampling, sheets
from skal._cli.arguments import _build_parser
from skal.benchmark import PROBLEMS
from skal.integrations.gest import Generator
from skal.integrations.optuna import Sampler
from skal.models import GaussianProcess

folder = Path(__file__).with_name("42c6969").absolute()
assert not folder.exists()
assert import_module("skal._search.frugal").__file__, "This is not the release."

SQUARE = [(0, 1), (0, 1)]
FRONT = {
    "bounds": {"a": (0, 1), "b": (0, 1)},
    "outputs": ["cost", "life", "load"],
    "objective": ["cost", "life"],
    "maximize": [False, True],
    "constraints": ["load / (1 + cost) <= 0.4"],
}
SOLVENTS = Categorical(
    list(campaigns.POLARITY), descriptors={k: [v] for k, v in campaigns.POLARITY.items()}
)
REACTION = {
    "bounds": {"heat": Real(20, 100), "solvent": SOLVENTS},
    "outputs": ["made", "impurity"],
    "objective": "made",
    "maximize": True,
    "constraints": ["impurity <= 0.4"],
    "meanings": {"n.d.": "<0.05"},
}
PLATE = list(product(range(20, 101, 10), campaigns.POLARITY))
SCREEN = REACTION | {"candidates": PLATE}
TWO_AIMS = {"objective": ["made", "impurity"], "maximize": [True, False], "constraints": None}
STUDY = """\
outputs = ["made", "impurity"]
objective = ["made", "impurity / made"]
maximize = [true, false]
constraints = ["impurity <= 0.8"]
meanings = { "n.d." = "<0.05" }
candidates = "plate.csv"
earlier = { grind = "fine" }
n_initial = 5
random_state = 0

[bounds]
heat = [20, 100]
solvent = { choices = ["water", "ethanol", "acetone", "toluene"], descriptors = "solvents.csv" }
grind = { choices = ["coarse", "fine"], ordered = true }

[sheets]
spellings = { EtOH = "ethanol" }

[run]
command = ["cat", "deck.txt"]
templates = { "deck.txt" = "deck.tmpl" }
patterns = { made = 'made (\\S+)', impurity = 'impurity (\\S+)' }
timeout = 60
"""


def started(name, bounds, seed=0, **params):
    opt = AugLagOptimizer(bounds, n_candidates=50, random_state=seed, **params)
    return opt, campaigns.BLACKBOXES[name]


def until_its_step(name, bounds):
    """Stop at the first ask by the step `name` that follows a told run of the same step."""
    for seed in range(20):
        opt, blackbox = started(name, bounds, seed)
        for _ in range(45):
            x = opt.ask()
            by = [notes.get("by") for notes in steps_of(opt)]
            if by[-1] == name and by.count(name) > 1:
                return opt
            opt.tell(x, blackbox(x))
    raise AssertionError(name)


def steps_of(opt):
    log = opt._current.to_plain()["campaign"]["log"]
    return [record["step"] for record in log if record["event"] == "asked"]


def in_mid_campaign(name, n_runs, **params):
    """With extras, a corrected and an excluded run, a withdrawn one and two that are pending."""
    opt, blackbox = started(name, **params)
    for number in range(1, n_runs + 1):
        x = opt.ask()
        opt.tell(x, blackbox(x), extras={"operator": "Ö", "day": number // 4})
        if number == 6:
            opt.correct(2, blackbox(opt.history_[0].x))
            opt.exclude(2, note="balance was off")
    opt.ask(3)
    opt.withdraw(n_runs + 1)
    return opt


def optimizers():
    made = {
        name: until_its_step(name, SQUARE)
        for name in ("close-up", "trend", "local", "leap", "fill-gap", "restart")
    }
    return made | {
        "coordinate": until_its_step("coordinate", [(0, 1)] * 17),
        "paper": in_mid_campaign("paper", 10, bounds=SQUARE, refine=False),
        "front": in_mid_campaign("front", 12, **FRONT),
        "paper-front": in_mid_campaign("paper-front", 8, **FRONT, refine=False),
        "screen": in_mid_campaign("screen", 10, **SCREEN),
        "screen-front": in_mid_campaign("screen-front", 10, **SCREEN | TWO_AIMS),
        "noisy": in_mid_campaign("noisy", 14, **REACTION, noisy=True),
        "noisy-infeasible": in_mid_campaign("noisy-infeasible", 9, bounds=SQUARE, noisy=True),
    }


def write_csv(path, rows):
    with open(path, "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def study():
    """A study with its tables, whose last runs are out on a sheet of each format."""
    Path("study.toml").write_text(STUDY)
    Path("deck.tmpl").write_text("made {{heat}}\nimpurity 0.25\n")
    write_csv("solvents.csv", [("solvent", "polarity"), *campaigns.POLARITY.items()])
    rows = [(*row, grind) for row in PLATE for grind in ("coarse", "fine")]
    write_csv("plate.csv", [("heat", "solvent", "grind"), *rows])
    opt = AugLagOptimizer.from_file("study.toml")
    for _ in range(8):
        x = opt.ask()
        opt.tell(x, campaigns.reaction(x))
    opt.exclude(3, note="spilt")
    sheets.ask(opt, "runs.csv", 2)
    sheets.ask(opt, "runs.xlsx", 2)
    return opt


def public_objects():
    modules = map(import_module, PUBLIC_MODULES)
    found = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    return {path: v for path, v in found.items() if inspect.isclass(v) or inspect.isfunction(v)}


def others(made):
    X = np.random.default_rng(0).random((12, 2))
    sheets.export(made["screen"].history_, "sheet.csv")
    receipt = sheets.tell(AugLagOptimizer(**SCREEN), "sheet.csv", ignore_ids=True)
    Path("sheet.csv").unlink()
    with chdir("/usr"):
        command = Command(["sh", "-c", 'echo "Cd = $(cat "$0")"'], patterns={"drag": r"Cd = (\S+)"})
    strategies = [getattr(m, name) for m in (acquisition, sampling) for name in m.__all__]
    strategies = [one for one in strategies if hasattr(one, "get_params")]
    return {
        "histories": {name: made[name].history_ for name in ("front", "screen", "noisy")},
        "results": {name: made[name].result_ for name in ("front", "screen", "noisy")},
        "explanation": made["screen"].explain(),
        "receipt": receipt,
        "command": command,
        "solvents": SOLVENTS,
        "strategies": [one() for one in strategies if not inspect.isabstract(one)],
        "problem": PROBLEMS["toy"],
        "processes": [
            GaussianProcess().fit(X, np.sin(4 * X[:, 0]) + X[:, 1]),
            GaussianProcess(kernel="matern").fit(X, np.exp(9 * X[:, 0])),
            GaussianProcess().fit(X, np.maximum(X[:, 0] - 0.5, 0)),
            GaussianProcess().fit(X, 1.0 * (X[:, 0] > 0.5)),
        ],
        "public": public_objects(),
    }


def generator():
    made = Generator(VOCS(variables={"x": [0, 1]}, objectives={"f": "MINIMIZE"}), random_state=0)
    made.ingest([point | {"f": point["x"]} for point in made.suggest(4)])
    return made


def facts(opt):
    return {
        "history": campaigns.history_facts(opt.history_),
        "parameters": campaigns.parameters(opt),
    }


# Made in a neutral place, as a campaign may hold the absolute path of a file.
Path("/tmp/campaigns").mkdir()
with chdir("/tmp/campaigns"):
    made = optimizers()
    rest = others(made)
    adapters = {"optuna": Sampler(seed=0, n_initial=3), "gest": generator()}
    for name, value in (made | adapters | {"others": rest}).items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(value))
    expected = {name: facts(opt) for name, opt in made.items()}
    for name, opt in made.items():
        assert opt.set_params(storage=f"{name}.db").history_
        print(name, len(opt.history_), {notes.get("by") for notes in steps_of(opt)})
    expected["study"] = facts(study())
    expected["others"] = campaigns.plain(
        {
            **{name: rest[name] for name in ("explanation", "receipt", "strategies")},
            "processes": [p.predict(campaigns.PROBES, True) for p in rest["processes"]],
        }
    )
    api = {"names": names([*PUBLIC_MODULES, *INTEGRATIONS]), "flags": flags(_build_parser())}
    Path("expected.json").write_text(json.dumps(expected) + "\n")
    Path("api.json").write_text(json.dumps(api, indent=1) + "\n")
shutil.move("/tmp/campaigns", folder)
