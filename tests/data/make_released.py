"""How the folder `released` was made, with 5a68e52. Never make it again: users have such files.

Run from this folder, with that release first on the path. `expected.json` has what the release
itself read from each object, and `api.json` its public names, arguments and flags.
"""

import json
import pickle
from contextlib import chdir, suppress
from importlib import import_module
from pathlib import Path

import joblib
import numpy as np
import user_code
from surface import PUBLIC_MODULES, flags, names

import skal
from skal import AugLagOptimizer, Categorical, Command, Integer, OuterLoop, Real, sheets
from skal._cli.arguments import _build_parser
from skal.acquisition import LowerBound
from skal.models import GaussianProcess
from skal.sampling import MixtureSampler

folder = Path(__file__).with_name("released").absolute()
assert not any(folder.iterdir())
assert import_module("skal._state").__file__, "This is not the release."

SQUARE = [(0, 1), (0, 1)]
QUICK = {"max_evals": 8, "n_initial": 5, "n_candidates": 50}
BENCH = {
    "bounds": {
        "Temp (°C)": Real(20, 120, step=0.5),
        "catalyst": Real(0.01, 3, log=True),
        "washes": Integer(1, 5),
        "solvent": Categorical(["water", "ethanol"]),
    },
    "maximize": True,
    "constraints": ["purity >= 0.95", "ph == 7 +- 0.5"],
    "known_constraints": ["catalyst + washes <= 6"],
}


def in_mid_campaign(opt, blackbox):
    """Fit; then add a corrected, a partial, a failed, a withdrawn and a pending run."""
    opt.fit(blackbox).ask(5)
    corrected, partial, failed, withdrawn, _ = opt.history_.pending
    names = opt.history_.output_names
    opt.tell(None, [9.0] * len(names), asked=corrected.id, note="größer")
    opt.correct(corrected.id, blackbox(corrected.x))
    opt.tell(None, {names[-1]: 0.25}, asked=partial.id)
    opt.tell(None, None, asked=failed.id, note="spilt")
    opt.withdraw(withdrawn.id)
    assert opt.result_.x is not None
    return opt


def with_an_unsaved_result():
    """A fit that could not store its last result, which the optimizer still holds."""
    opt = AugLagOptimizer(SQUARE, **QUICK, storage="unsaved.db", random_state=0)

    def blackbox(x):
        if len(opt.history_) == 2:
            Path("unsaved.db").chmod(0o444)
        return user_code.hyperbola(x)

    with suppress(skal.StorageError):
        opt.fit(blackbox)
    Path("unsaved.db").chmod(0o644)
    return opt


def optimizers():
    made = {
        "plain": AugLagOptimizer(SQUARE, **QUICK),
        "noisy": AugLagOptimizer(SQUARE, **QUICK, noisy=True, random_state=1),
        "paper": AugLagOptimizer.from_paper(SQUARE, **QUICK, random_state=2),
        "subclass": user_code.Labelled(SQUARE, label="mine", **QUICK),
        "code": AugLagOptimizer(
            SQUARE,
            objective=user_code.total,
            constraints=["c0 <= 0", "c1 <= 9"],
            known_constraints=[user_code.in_disc],
            acquisition=user_code.Greedy(),
            random_state=np.random.RandomState(3),
            **QUICK,
        ),
        "named": AugLagOptimizer(**BENCH, objective="recovery", **QUICK, random_state=4),
        "stored": AugLagOptimizer(**BENCH, objective="recovery", **QUICK, storage="stored.db"),
        "formulas": AugLagOptimizer(
            {"a": (0, 1), "b": (0, 1), "c": (0, 1), "n": Integer(1, 4), "k": Categorical([2, 5])},
            objective="sqrt(a) + max(b, c) / n - exp(-k) ** 2",
            constraints=["u <= 0.5", "v >= 0"],
            known_constraints=["a + b + c == 1", "a * n <= 2", "abs(a - b) >= 0.01"],
            acquisition=LowerBound(),
            sampler=MixtureSampler(),
            outer_loop=OuterLoop(patience=4),
            **QUICK,
        ),
    }
    made = {name: in_mid_campaign(opt, user_code.BLACKBOXES[name]) for name, opt in made.items()}
    return made | {"unsaved": with_an_unsaved_result(), "unused": AugLagOptimizer(SQUARE)}


def others(named):
    X = np.random.default_rng(0).random((12, 2))
    sheets.export(named.history_, "sheet.csv")
    receipt = sheets.tell(
        AugLagOptimizer(**BENCH, objective="recovery"), "sheet.csv", ignore_ids=True
    )
    Path("sheet.csv").unlink()
    with chdir("/usr"):
        command = Command(["sh", "-c", 'cat "$0"'], timeout=30, outputs=["c0", "f"])
    return {
        "history": named.history_,
        "trial": named.history_[8],
        "result": named.result_,
        "command": command,
        "variables": BENCH["bounds"],
        "outer_loop": OuterLoop(patience=4),
        "receipt": receipt,
        "errors": [skal.StorageError("gone"), skal.SpaceExhaustedError("used up")],
        "functions": [skal.auglag, skal.read_history, sheets.tell],
        "processes": [
            GaussianProcess().fit(X, np.sin(4 * X[:, 0]) + X[:, 1]),
            GaussianProcess(kernel="matern").fit(X, np.exp(9 * X[:, 0])),
            GaussianProcess().fit(X, np.maximum(X[:, 0] - 0.5, 0)),
            GaussianProcess().fit(X, 1.0 * (X[:, 0] > 0.5)),
        ],
    }


# Made in a neutral place, as a pickle holds the absolute path of its storage file.
Path("/tmp/campaigns").mkdir()
with chdir("/tmp/campaigns"):
    made = optimizers()
    rest = others(made["named"])
    for name, value in (made | {"others": rest}).items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
        joblib.dump(value, folder / f"{name}.joblib", compress=3)
    expected = {name: user_code.facts(opt.history_) for name, opt in made.items()}
    expected["processes"] = [
        np.array(p.predict(user_code.PROBES, True)).tolist() for p in rest["processes"]
    ]
    for file in Path().glob("*.db"):
        (folder / file.name).write_bytes(file.read_bytes())
        file.unlink()
Path("/tmp/campaigns").rmdir()

api = {"names": names(PUBLIC_MODULES), "flags": flags(_build_parser())}
(folder / "expected.json").write_text(json.dumps(expected) + "\n")
(folder / "api.json").write_text(json.dumps(api, indent=1) + "\n")
