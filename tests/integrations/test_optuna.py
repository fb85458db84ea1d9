import math
import pickle
import subprocess
import sys

import pytest

optuna = pytest.importorskip("optuna")

from skal.integrations.optuna import Sampler  # noqa: E402

LINE = {"n": optuna.distributions.IntDistribution(1, 6)}


def rectangle(trial):
    """The least a + b with a * b >= 1 / 4 is 1."""
    a, b = trial.suggest_float("a", 0, 1), trial.suggest_float("b", 0.01, 1, log=True)
    trial.set_constraint("area", 0.25 - a * b)
    return a + b


def study_of(**arguments):
    return optuna.create_study(sampler=Sampler(seed=0), **arguments)


@pytest.fixture
def logged(caplog):
    logger = optuna.logging.get_logger("optuna")
    logger.addHandler(caplog.handler)
    yield caplog
    logger.removeHandler(caplog.handler)


def test_a_study_resumed_from_optunas_storage_reaches_the_optimum(tmp_path, logged):
    where = {"storage": f"sqlite:///{tmp_path}/optuna.db", "study_name": "box"}
    study_of(direction="maximize", **where).optimize(lambda t: -rectangle(t), n_trials=12)
    study = optuna.load_study(sampler=Sampler(seed=0), **where)
    study.optimize(lambda t: -rectangle(t), n_trials=12)
    assert -1.002 < study.best_value <= -1
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 24
    assert "independently" not in logged.text


def test_a_seed_fixes_the_trials_also_through_pickle():
    first = study_of()
    second = optuna.create_study(sampler=pickle.loads(pickle.dumps(first.sampler)))
    for study in (first, second):
        study.optimize(rectangle, n_trials=5)
    assert [trial.params for trial in first.trials] == [trial.params for trial in second.trials]


def test_every_kind_of_parameter_is_skals_but_one_that_is_not_shared(logged):
    def objective(trial):
        trial.suggest_float("stepped", 0, 1, step=0.1)
        trial.suggest_int("odd", 1, 9, step=2)
        trial.suggest_int("wide", 1, 1000, log=True)
        trial.suggest_int("single", 3, 3)
        trial.suggest_categorical("kind", [None, "a", 2.5])
        return trial.suggest_float("late", 0, 1) if trial.number > 3 else 1

    study_of().optimize(objective, n_trials=5)
    [warning] = {r.message for r in logged.records if r.levelname == "WARNING"}
    assert "`late` in Trial#4 is sampled independently" in warning


def test_running_failed_and_pruned_trials_are_not_suggested_again():
    storage = optuna.storages.InMemoryStorage()
    study = study_of(storage=storage, study_name="shared")
    study.tell(study.ask(LINE), 1.0)
    study.tell(study.ask(LINE), state=optuna.trial.TrialState.FAIL)
    study.tell(study.ask(LINE), state=optuna.trial.TrialState.PRUNED)
    other = optuna.load_study(storage=storage, study_name="shared", sampler=Sampler(seed=0))
    for worker in (study, other, study):
        worker.ask(LINE)
    assert sorted(trial.params["n"] for trial in study.trials) == [1, 2, 3, 4, 5, 6]
    assert 1 <= study.ask(LINE).params["n"] <= 6


def test_threads_a_late_constraint_and_a_failure_between_parameters():
    def objective(trial):
        a = trial.suggest_float("a", 0, 1)
        if trial.number == 3:
            raise RuntimeError
        if trial.number > 4:
            trial.set_constraint("late", 0.5 - a)
        return a + trial.suggest_float("b", 0, 1)

    study = study_of()
    study.optimize(objective, n_trials=9, n_jobs=2, catch=RuntimeError)
    assert [trial.number for trial in study.trials if trial.value is None] == [3]


def test_one_sampler_serves_a_second_study():
    sampler = Sampler(seed=0)
    for _ in range(2):
        study = optuna.create_study(sampler=sampler, study_name="same")
        study.optimize(lambda trial: trial.suggest_int("n", 1, 4), n_trials=4)
        assert {trial.params["n"] for trial in study.trials} == {1, 2, 3, 4}


def test_several_objectives_under_a_constraint():
    def objective(trial):
        x = trial.suggest_float("x", 0, 10)
        trial.set_constraint("small", x - 2)
        return x, x**0.5

    study = study_of(directions=["minimize", "maximize"])
    study.optimize(objective, n_trials=12)
    front = sorted(trial.params["x"] for trial in study.best_trials)
    assert len(front) >= 7
    assert 1.8 < front[-1] <= 2


def test_what_skal_cannot_do_is_refused_before_a_trial():
    for params in ({"noisey": True}, {"storage": "runs.db"}):
        with pytest.raises(TypeError, match=next(iter(params))):
            Sampler(**params)
    with pytest.raises((TypeError, ValueError), match="nonsense"):
        Sampler(model="nonsense")
    with pytest.raises(ValueError, match="objective"):
        study_of(directions=["minimize"] * 5).ask()


def test_the_rest_of_an_enqueued_trial_is_chosen_for_its_given_values():
    study = study_of()
    study.optimize(rectangle, n_trials=14)
    for a in (0.9, 0.7, 2):
        study.enqueue_trial({"a": a})
    with pytest.warns(UserWarning, match="out of range"):
        study.optimize(rectangle, n_trials=3)
    areas = [trial.params["a"] * trial.params["b"] for trial in study.trials[14:16]]
    assert areas == pytest.approx([0.25, 0.25], abs=0.03)


def test_workers_with_one_seed_start_at_different_points():
    where = {"storage": optuna.storages.InMemoryStorage(), "study_name": "shared"}
    study = study_of(**where)
    for _ in range(3):
        rectangle(optuna.load_study(sampler=Sampler(seed=0), **where).ask())
    assert len({trial.params["a"] for trial in study.trials}) == 3


@pytest.mark.parametrize("seed", range(2))
def test_a_trial_pruned_between_parameters_is_avoided_after_loading(seed):
    def objective(trial):
        if (x := trial.suggest_float("x", 0, 1)) < 0.3:
            raise optuna.TrialPruned
        return x + trial.suggest_float("y", 0, 1)

    where = {"storage": optuna.storages.InMemoryStorage(), "study_name": "jobs"}
    study = study_of(**where)
    for _ in range(20):
        optuna.load_study(sampler=Sampler(seed=seed), **where).optimize(objective, n_trials=1)
    assert sum(trial.value is not None for trial in study.trials) >= 8
    assert study.best_value < 0.45


def test_a_constraint_that_is_set_only_when_broken_is_met_otherwise():
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        if x + y > 1:
            trial.set_constraint("too large", x + y - 1)
        return (x - 0.7) ** 2 + (y - 0.7) ** 2

    study = study_of()
    study.optimize(objective, n_trials=25)
    assert study.best_value == pytest.approx(0.08, abs=2e-3)


def test_another_workers_result_is_not_taken_for_a_running_trial_near_it():
    where = {"storage": optuna.storages.InMemoryStorage(), "study_name": "shared"}
    mine, other = study_of(**where), optuna.load_study(sampler=Sampler(seed=1), **where)
    mine.optimize(rectangle, n_trials=4)
    slow = mine.ask()
    value = rectangle(slow)
    other.enqueue_trial(slow.params | {"a": abs(slow.params["a"] - 1e-3)})
    other.optimize(rectangle, n_trials=1)
    mine.optimize(rectangle, n_trials=1)
    mine.tell(slow, value)
    mine.optimize(rectangle, n_trials=1)
    told = mine.sampler._optimizer._optimizer.history_
    assert sorted(run.fun for run in told) == sorted(trial.value for trial in mine.trials[:-1])


def test_workers_that_sample_at_the_same_moment_choose_different_points():
    where = {"storage": optuna.storages.InMemoryStorage(), "study_name": "shared"}
    study_of(**where).optimize(rectangle, n_trials=6)
    workers = [optuna.load_study(sampler=Sampler(seed=0), **where) for _ in range(3)]
    trials = [worker.ask() for worker in workers]
    # Each has chosen its point, and none has yet written it to the storage.
    assert len({tuple(trial.relative_params.values()) for trial in trials}) == 3


WORKER = """
import sys, optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage
from skal.integrations.optuna import Sampler

def objective(trial):
    a, b = trial.suggest_float("a", 0, 1), trial.suggest_float("b", 0, 1)
    trial.set_constraint("area", 0.25 - a * b)
    return a + b

place = sys.argv[1]
storage = place if "://" in place else JournalStorage(JournalFileBackend(place))
study = optuna.load_study(study_name="shared", storage=storage, sampler=Sampler(seed=0))
print("ready", flush=True)
input()
study.optimize(objective, n_trials=12)
"""


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("scheme", ["sqlite:///", ""], ids=["database", "journal"])
def test_several_processes_share_a_study(tmp_path, scheme):
    place = f"{scheme}{tmp_path}/study"
    journal = optuna.storages.journal
    storage = place if scheme else journal.JournalStorage(journal.JournalFileBackend(place))
    study = study_of(storage=storage, study_name="shared")
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    workers = [subprocess.Popen([sys.executable, "-c", WORKER, place], **pipes) for _ in range(3)]
    for worker in workers:
        worker.stdout.readline()
    for worker in workers:
        worker.stdin.write(b"go\n")
        worker.stdin.flush()
    for worker in workers:
        errors = worker.communicate()[1]
        assert worker.returncode == 0, errors.decode()
    assert [trial.state for trial in study.trials] == [optuna.trial.TrialState.COMPLETE] * 36
    assert study.best_value == pytest.approx(1, abs=0.01)


def test_hyperbands_brackets_share_one_search():
    def objective(trial):
        value = rectangle(trial)
        trial.report(value, 1)
        if trial.should_prune():
            raise optuna.TrialPruned
        return value

    study = study_of(study_name="brackets", pruner=optuna.pruners.HyperbandPruner(1, 27))
    study.optimize(objective, n_trials=16)
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 16


def test_a_constraint_of_minus_infinity_is_met():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        trial.set_constraint("load", -math.inf if x > 0.4 else 0.2 - x)
        return (x - 0.8) ** 2

    study = study_of()
    study.optimize(objective, n_trials=12)
    assert study.best_params["x"] == pytest.approx(0.8, abs=0.01)
