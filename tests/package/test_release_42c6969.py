"""The campaign files, pickles and study files of release 42c6969 open whole and go on."""

import csv
import json
import pickle
import runpy
import shutil
import sqlite3
from contextlib import closing
from itertools import count
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

from skal import AugLagOptimizer, Categorical, read_history, sheets
from skal._cli import main

DATA = Path(__file__).parents[1] / "data"
RELEASE = DATA / "42c6969"
EXPECTED = json.loads((RELEASE / "expected.json").read_text())
made_with = runpy.run_path(str(DATA / "campaigns_42c6969.py"))
BLACKBOXES, history_facts, parameters, plain, stored_memory = (
    made_with[name]
    for name in ("BLACKBOXES", "history_facts", "parameters", "plain", "stored_memory")
)

#: For each part of the stored search state, the campaigns in which to look for its effect.
STATEFUL = {
    "outlook": ["local", "leap", "restart", "close-up", "paper"],
    "outer": ["paper", "local", "leap"],
    **{step: [step] for step in ("coordinate", "trend", "close-up", "leap", "fill-gap")},
    "local": ["local", "leap", "close-up"],
    "restart": ["restart"],
}
_copies = count()


@pytest.fixture(autouse=True)
def _in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def unpickled(name):
    return pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


def copy_of(name):
    return shutil.copy(RELEASE / f"{name}.db", f"{name}-{next(_copies)}.db")


def assert_includes(now, then, where=()):
    """Later releases may add keys, but must keep all else."""
    if isinstance(then, dict) and then:
        for key, value in then.items():
            assert_includes(now[key], value, (*where, key))
    elif isinstance(then, list):
        for i, pair in enumerate(zip(now, then, strict=True)):
            assert_includes(*pair, (*where, i))
    else:
        assert now == (pytest.approx(then, rel=1e-12) if isinstance(then, float) else then), where


def tell_pending(opt, blackbox):
    for trial in opt.history_.pending:
        opt.tell(None, blackbox(trial.x), asked=trial.id)


def edited(name, statement, *values):
    with closing(sqlite3.connect(path := copy_of(name))) as file, file:
        assert file.execute(statement, values).rowcount
        file.execute("DELETE FROM digests")
    return path


def next_ask(path, blackbox=None):
    """The reported multipliers, the next point, and the search state that is stored with it."""
    opt = AugLagOptimizer.load(path)
    if blackbox:
        tell_pending(opt, blackbox)
    return plain([opt.result_.multipliers, opt.ask(), stored_memory(path)])


def other_than(value):
    if isinstance(value, list):
        return [other_than(one) for one in value] or [1]
    if isinstance(value, bool):
        return not value
    return 1 if value is None else value * 0.9 + 1e-3 if isinstance(value, float) else value + 1


@pytest.mark.parametrize("name", BLACKBOXES)
def test_a_file_and_a_pickle_open_whole(name):
    for opt in (AugLagOptimizer.load(copy_of(name)), unpickled(name)):
        assert_includes(history_facts(opt.history_), EXPECTED[name]["history"])
    assert_includes(parameters(opt), EXPECTED[name]["parameters"])
    assert history_facts(read_history(copy_of(name))) == history_facts(opt.history_)


@pytest.mark.parametrize("name", BLACKBOXES)
def test_a_file_and_a_pickle_go_on_alike(name):
    ends = []
    for opt in (AugLagOptimizer.load(copy_of(name)), unpickled(name)):
        n_told, n_pending = len(opt.history_), len(opt.pending_)
        tell_pending(opt, BLACKBOXES[name])
        opt.tell(x := opt.ask(), BLACKBOXES[name](x))
        assert (len(opt.history_), len(opt.pending_)) == (n_told + n_pending + 1, 0)
        assert opt.history_[-1].step != "initial"
        ends.append(history_facts(opt.history_))
    assert ends[0] == ends[1]
    assert_includes(ends[0]["runs"][:n_told], EXPECTED[name]["history"]["runs"][:n_told])


def test_the_fixtures_hold_every_step_of_the_release():
    parts = [item for name in BLACKBOXES for item in stored_memory(copy_of(name)).items()]
    with_state = {key for key, part in parts if part and isinstance(part, dict)}
    without_state = {key for key, part in parts if part == {}}
    assert with_state == {*STATEFUL, "models"}
    assert without_state >= {
        "global", "widest-margin", "screen", "front-global", "front-screen", "front-local"
    }  # fmt: skip


@pytest.mark.parametrize("part", STATEFUL)
def test_every_stored_field_of_the_search_state_is_read(part):
    """Changing a field in the file must have an effect, which an unknown field has not."""
    change = "UPDATE campaign SET value = json_set(value, ?, json(?)) WHERE key = 'search'"
    # The number of outputs is counted again at each ask.
    unread = stored_memory(copy_of(STATEFUL[part][0]))[part].keys() - {"n_outputs"}
    for name in STATEFUL[part]:
        stored, usual = stored_memory(copy_of(name))[part], next_ask(copy_of(name))
        assert next_ask(edited(name, change, f'$.memory."{part}".unknown', "1")) == usual
        for field in sorted(unread):
            where, value = f'$.memory."{part}".{field}', json.dumps(other_than(stored[field]))
            if next_ask(edited(name, change, where, value)) != usual:
                unread.remove(field)
    assert unread == set()


@pytest.mark.parametrize("step", ["close-up", "coordinate", "local", "restart"])
def test_a_step_learns_from_the_run_that_it_proposed_in_the_release(step):
    disown = """
        UPDATE log SET step = json_set(step, '$.by', 'nobody')
        WHERE id = (SELECT max(id) FROM log) AND json_extract(step, '$.by') = ?
    """
    blackbox = BLACKBOXES[step]
    assert next_ask(edited(step, disown, step), blackbox) != next_ask(copy_of(step), blackbox)


@pytest.fixture
def study():
    for name in ("study.*", "*.csv", "*.xlsx", "*.tmpl"):
        for file in RELEASE.glob(name):
            shutil.copy(file, ".")
    return AugLagOptimizer.from_file("study.toml")


def test_a_study_opens_whole(study):
    assert_includes(history_facts(study.history_), EXPECTED["study"]["history"])
    assert_includes(parameters(study), EXPECTED["study"]["parameters"])


def test_the_sheets_that_were_out_can_be_told(study):
    openpyxl = pytest.importorskip("openpyxl")
    results = {"made": 70, "impurity": "n.d."}
    with open("runs.csv", encoding="utf-8-sig", newline="") as file:
        rows = [row | results for row in csv.DictReader(file)]
    with open("runs.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
    book = openpyxl.load_workbook("runs.xlsx")
    for heading, *cells in book.active.columns:
        for cell in cells if heading.value in results else ():
            cell.value = results[heading.value]
    book.save("runs.xlsx")

    assert sheets.tell(study, "runs.csv").taken == (9, 10)
    assert sheets.tell(study, "runs.xlsx").taken == (11, 12)
    assert [trial.readings for trial in study.history_[8:]] == [{"impurity": "<0.05"}] * 4


@pytest.mark.skipif(not shutil.which("cat"), reason="the study's program is cat")
def test_a_study_runs_its_program(study):
    text = Path("study.toml").read_text()
    Path("study.toml").write_text("max_evals = 9\n" + text)
    assert not main(["run", "study.toml"])
    last = read_history("study.toml")[-1]
    assert (last.id, last.outputs) == (13, {"made": last.x["heat"], "impurity": 0.25})


@pytest.fixture(scope="module")
def others():
    return unpickled("others")


def test_pickled_classes_and_functions_are_todays(others):
    assert others["public"] == {path: resolve_name(path) for path in others["public"]}


@pytest.mark.parametrize("name", ["front", "screen", "noisy"])
def test_a_pickled_history_and_result_open_whole(others, name):
    history, today = others["histories"][name], unpickled(name).history_
    assert_includes(history_facts(history), EXPECTED[name]["history"])
    assert vars(history).keys() == vars(today).keys()
    assert vars(history[0]).keys() == vars(today[0]).keys()
    assert history.to_frame().equals(today.to_frame())
    assert others["results"][name].x in [trial.x for trial in history if not trial.excluded]


def test_the_other_pickled_objects_open_and_work(others):
    for name in ("explanation", "receipt", "strategies"):
        assert_includes(plain(others[name]), EXPECTED["others"][name])
    assert others["explanation"].reason in " ".join(str(others["explanation"]).split())
    assert str(others["receipt"]).startswith("Took")
    descriptors = {name: [value] for name, value in made_with["POLARITY"].items()}
    assert others["solvents"] == Categorical(list(descriptors), descriptors=descriptors)
    np.testing.assert_allclose(others["problem"].constraints([1.0, 1.0]), [-1.5, 0.5], atol=1e-3)
    for process, expected in zip(others["processes"], EXPECTED["others"]["processes"], strict=True):
        np.testing.assert_allclose(process.predict(made_with["PROBES"], True), expected, 1e-5, 1e-6)


@pytest.mark.skipif(not shutil.which("sh"), reason="the command is a shell script")
def test_a_pickled_command_runs(others):
    command = others["command"]
    assert command._source == Path("/usr")
    command._source = Path.cwd()  # Which is far less to copy.
    assert command([0.25]) == {"drag": 0.25}


def test_a_pickled_optuna_sampler_goes_on():
    optuna = pytest.importorskip("optuna")
    study = optuna.create_study(sampler=unpickled("optuna"))
    study.optimize(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2, n_trials=8)
    assert study.best_value < 1e-3


def test_a_pickled_gest_generator_goes_on():
    pytest.importorskip("gest_api")
    generator = unpickled("gest")
    generator.ingest([point | {"f": -1.0} for point in generator.suggest(1)])
    assert (generator.optimizer.result_.id, generator.optimizer.result_.fun) == (5, -1)
