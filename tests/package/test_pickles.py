"""What users pickled with the release opens whole and goes on. New pickles hold no private name."""

import copy
import io
import json
import os
import pickle
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import joblib
import numpy as np
import pytest

import skal

DATA = Path(__file__).parents[1] / "data"
RELEASED = DATA / "released"
EXPECTED = json.loads((RELEASED / "expected.json").read_text())
IN_MID_CAMPAIGN = ["plain", "noisy", "paper", "subclass", "code", "named", "stored", "formulas"]


@pytest.fixture(autouse=True)
def user_code(monkeypatch, tmp_path):
    for file in RELEASED.glob("*.db"):
        shutil.copy(file, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(DATA)
    return import_module("user_code")


def load(name, suffix="pickle"):
    path = RELEASED / f"{name}.{suffix}"
    return joblib.load(path) if suffix == "joblib" else pickle.loads(path.read_bytes())


def in_a_fresh_process(source):
    paths = os.pathsep.join([str(DATA), str(Path(skal.__file__).parents[1])])
    subprocess.run(
        [sys.executable, "-c", source], env=os.environ | {"PYTHONPATH": paths}, check=True
    )


def private_names(value):
    found = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            found.add((module, name))
            return super().find_class(module, name)

    Spy(io.BytesIO(pickle.dumps(value))).load()
    return {
        (m, name) for m, name in found if m.startswith("skal") and ("._" in m or name[0] == "_")
    }


@pytest.mark.parametrize("suffix", ["pickle", "joblib"])
@pytest.mark.parametrize("name", [*IN_MID_CAMPAIGN, "unsaved", "unused"])
def test_an_optimizer_opens_whole(name, suffix, user_code):
    assert user_code.facts(load(name, suffix).history_) == EXPECTED[name]


@pytest.mark.parametrize("name", IN_MID_CAMPAIGN)
def test_an_optimizer_goes_on(name, user_code):
    opt, blackbox = load(name), user_code.BLACKBOXES[name]
    [pending] = opt.pending_
    opt.tell(pending, blackbox(pending))
    opt.set_params(max_evals=13, warm_start=True).fit(blackbox)
    assert user_code.facts(opt.history_)[:11] == EXPECTED[name][:11]
    assert [trial.id for trial in opt.history_[11:]] == [13, 14]
    assert opt.history_[-1].step != "initial"
    assert opt.result_.nfev == 13


def test_a_subclass_keeps_its_class_and_its_own_parameter(user_code):
    opt = load("subclass")
    assert (type(opt), opt.label) == (user_code.Labelled, "mine")


def test_a_result_that_could_not_be_stored_is_not_run_again():
    opt = pickle.loads(pickle.dumps(load("unsaved"))).set_params(max_evals=3)
    opt.fit(lambda x: pytest.fail("ran again"))
    assert opt.history_[2].fun == opt.history_[2].x.sum()


def test_a_pickle_whose_file_holds_other_runs_says_so_and_can_save_its_own(user_code):
    shutil.copy("unsaved.db", "stored.db")
    opt = load("stored")
    with pytest.raises(skal.StorageError, match="removed or replaced"):
        opt.ask()
    assert user_code.facts(opt.set_params(storage="new.db").history_) == EXPECTED["stored"]


def test_a_second_fit_still_starts_afresh(user_code):
    opt = skal.AugLagOptimizer([(0, 1), (0, 1)], max_evals=2).fit(user_code.hyperbola)
    twin = pickle.loads(pickle.dumps(opt)).fit(lambda x: (7.0, [0.0]))
    assert [trial.fun for trial in twin.history_] == [7.0, 7.0]


def test_a_bad_parameter_does_not_keep_the_runs_from_opening(user_code):
    opt = load("plain")
    assert opt.history_
    twin = pickle.loads(pickle.dumps(opt.set_params(max_evals=-1)))
    assert user_code.facts(twin.set_params(max_evals=9).history_) == EXPECTED["plain"]


@pytest.mark.parametrize("suffix", ["pickle", "joblib"])
def test_the_other_objects_open_and_work(suffix, user_code):
    others, named = load("others", suffix), load("named")
    history, trial = others["history"], others["trial"]
    assert user_code.facts(history) == EXPECTED["named"]
    assert vars(history).keys() == vars(named.history_).keys()
    assert history.limits == named.history_.limits
    assert history.to_frame().equals(named.history_.to_frame())
    assert all(hasattr(trial, name) for name in vars(named.history_[8]))
    assert repr(trial) == repr(named.history_[8])
    assert others["result"].x == named.result_.x
    assert others["variables"]["solvent"] == skal.Categorical(["water", "ethanol"])
    assert others["variables"]["catalyst"] == skal.Real(0.01, 3, log=True)
    assert others["outer_loop"].get_params() == skal.OuterLoop(patience=4).get_params()
    assert (others["command"]._source, others["command"].read_from) == (Path("/usr"), "last")
    others["command"]._source = Path.cwd()  # Which is far less to copy.
    assert others["command"]([0.25, 3]) == {"c0": 0.25, "f": 3.0}
    assert "11" in str(others["receipt"])
    assert list(map(type, others["errors"])) == [skal.StorageError, skal.SpaceExhaustedError]
    assert others["functions"] == [skal.auglag, skal.read_history, skal.sheets.tell]
    for process, expected in zip(others["processes"], EXPECTED["processes"], strict=True):
        np.testing.assert_allclose(process.predict(user_code.PROBES, True), expected, 1e-5, 1e-6)


@pytest.mark.parametrize("first", ["others", "formulas"])
def test_they_open_in_a_process_that_has_not_imported_skal(first):
    in_a_fresh_process(
        f"import pickle, pathlib, joblib; folder = pathlib.Path({str(RELEASED)!r})\n"
        f"pickle.loads((folder / '{first}.pickle').read_bytes())\n"
        "assert len(joblib.load(folder / 'code.joblib').history_) == 11"
    )


def test_importing_skal_stays_light():
    in_a_fresh_process("import skal, sys; assert 'numpy' not in sys.modules")


@pytest.mark.parametrize("name", [*IN_MID_CAMPAIGN, "unsaved"])
def test_a_new_pickle_of_an_optimizer_names_only_public_paths(name, user_code):
    opt = load(name)
    assert private_names([opt.result_, opt.history_, opt]) == set()
    assert user_code.facts(pickle.loads(pickle.dumps(opt)).history_) == EXPECTED[name]


def test_new_pickles_of_the_other_objects_name_only_public_paths():
    others = load("others")
    del others["functions"]  # Pickle names a function by its file, and old_pickles keeps those.
    assert private_names([others, load("named").explain()]) == set()


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_pickles_and_copies_keep_the_class_and_the_state(protocol):
    error = skal.StorageError("gone", 2)
    error.add_note("while telling")
    copiers = (copy.copy, copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value, protocol)))
    for value in (error, skal.Real(1, 2, log=True), load("subclass").history_[0], load("unused")):
        for twin in (copier(value) for copier in copiers):
            assert (type(twin), repr(twin)) == (type(value), repr(value))
            assert vars(twin).keys() == vars(value).keys()
