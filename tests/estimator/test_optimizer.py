"""The optimizer as a scikit-learn estimator, and `fit` on one worker."""

import copy
import math
import os
import pickle
import signal

import joblib
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_html_repr
from sklearn.utils.validation import check_is_fitted

from skal import AugLagOptimizer, Integer, OuterLoop, SpaceExhaustedError
from skal._campaign import Campaign
from skal._running.evaluation import Failure
from skal._storage import MemoryStore


def hyperbola(x):
    return x[0] + x[1], [0.25 - x[0] * x[1]]


def optimizer(**params):
    defaults = {"max_evals": 8, "n_initial": 5, "n_candidates": 50, "random_state": 0}
    return AugLagOptimizer([(0, 1), (0, 1)], **defaults | params)


def points(opt):
    return [trial.x.tolist() for trial in opt.history_]


class Counted:
    """The hyperbola, except for what `mishaps` does at some calls."""

    def __init__(self, mishaps=None):
        self.calls, self.mishaps = [], mishaps or {}

    def __call__(self, x):
        self.calls.append(x.tolist())
        mishap = self.mishaps.get(len(self.calls), hyperbola)
        if isinstance(mishap, BaseException):
            raise mishap
        return mishap(x)


@pytest.fixture(scope="module")
def whole():
    return optimizer().fit(hyperbola)


def test_fit_finds_the_known_optimum():
    result = AugLagOptimizer([(0, 1), (0, 1)], max_evals=25, random_state=0).fit(hyperbola).result_
    assert result.success
    assert result.nfev == len(result.best_so_far) == 25
    assert result.fun == pytest.approx(1, abs=1e-3)
    assert (result.fun, list(result.constr)) == hyperbola(result.x)


def test_a_manual_loop_gives_the_points_of_fit_however_often_it_looks(whole):
    opt = optimizer()
    for _ in range(8):
        x = opt.ask()
        opt.tell(x, hyperbola(x))
        assert opt.result_.nfev == len(opt.history_)
        opt.predict([[0.5, 0.5]])
    assert points(opt) == points(whole)


@pytest.mark.parametrize("make", [int, np.random.RandomState, np.random.default_rng])
def test_the_seed_decides_the_points(make):
    first, again, other = (optimizer(random_state=make(seed)).ask(2) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_no_seed_gives_new_points_and_leaves_the_global_state_alone():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    first, second = (optimizer(random_state=None).fit(hyperbola) for _ in range(2))
    assert points(first) != points(second)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def through_joblib(opt, folder):
    joblib.dump(opt, folder / "opt.joblib")
    return joblib.load(folder / "opt.joblib")


@pytest.mark.parametrize(
    "duplicate",
    [
        lambda opt, _: pickle.loads(pickle.dumps(opt)),
        lambda opt, _: copy.deepcopy(opt),
        through_joblib,
    ],
)
def test_a_copy_goes_on_as_the_original_would(duplicate, tmp_path):
    opt = optimizer(random_state=None).fit(hyperbola)
    twin = duplicate(opt, tmp_path)
    assert twin.result_.fun == opt.result_.fun
    assert np.array_equal(twin.ask(), opt.ask())
    assert len(twin.pending_) == len(opt.pending_) == 1


def test_a_checkpoint_from_a_callback_resumes_exactly(whole):
    saved = []
    optimizer(warm_start=True).fit(hyperbola, callback=lambda opt: saved.append(pickle.dumps(opt)))
    assert points(pickle.loads(saved[5]).fit(hyperbola)) == points(whole)


def test_a_clone_has_no_runs_and_looking_does_not_fit_it(whole):
    check_is_fitted(whole)
    fresh = clone(whole)
    assert (len(fresh.history_), fresh.pending_) == (0, [])
    assert not hasattr(fresh, "result_")
    with pytest.raises(NotFittedError):
        check_is_fitted(fresh)
    with pytest.raises(NotFittedError):
        fresh.predict([[0.5, 0.5]])


def test_the_notebook_display_works_even_with_bad_parameters(whole):
    for opt in (whole, optimizer(), AugLagOptimizer([(1, 0)], acquisition="none such")):
        assert "AugLagOptimizer" in estimator_html_repr(opt)


def test_nested_parameters_reach_default_and_named_strategies():
    opt = optimizer(acquisition="ei-nomax")
    assert opt.get_params()["acquisition__form"] == "nomax-binding"
    opt.set_params(outer_loop__patience=3, acquisition__n_samples=7)
    params = clone(opt).get_params()
    assert (params["outer_loop__patience"], params["acquisition__n_samples"]) == (3, 7)
    assert params["acquisition__form"] == "nomax-binding"


@pytest.mark.parametrize("misspelt", ["max_eval", "outer_loop__patienc"])
def test_a_misspelt_parameter_changes_nothing(misspelt):
    opt = optimizer(outer_loop=OuterLoop(patience=4))
    with pytest.raises(ValueError, match="Invalid parameter"):
        opt.set_params(noisy=True, outer_loop__patience=9, **{misspelt: 1})
    assert (opt.noisy, opt.outer_loop.patience) == (False, 4)


def test_from_paper_takes_further_parameters():
    opt = AugLagOptimizer.from_paper([(0, 1)], "ey", n_initial=3, outer_loop__patience=2)
    assert (opt.acquisition, opt.n_initial, opt.outer_loop.patience) == ("ey", 3, 2)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("bounds", [(1, 0), (0, 1)]),
        ("max_evals", 0),
        ("max_evals", 2.5),
        ("n_initial", -1),
        ("n_jobs", 0),
        ("noisy", "yes"),
        ("random_state", "seed"),
        ("random_state", -1),
        ("acquisition", "eii"),
        ("storage", 3),
    ],
)
def test_a_bad_parameter_is_named_and_loses_nothing(whole, name, value):
    opt = copy.deepcopy(whole)
    good = opt.get_params()[name]
    with pytest.raises((TypeError, ValueError), match=name):
        opt.set_params(**{name: value}).fit(hyperbola)
    assert points(opt.set_params(**{name: good})) == points(whole)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"blackbox": 3}, "blackbox must"),
        ({"callback": 3}, "callback must"),
        ({"executor": 3}, "executor must"),
        ({"catch": "ValueError"}, "catch must"),
        ({"catch": KeyboardInterrupt}, "catch must"),
        ({"X0": [0.5, 0.5]}, "X0 must hold one point a row"),
        ({"Y0": [1.0]}, "X0 must"),
        ({"X0": [[0.5, 0.5]], "Y0": [1.0, 2.0]}, "Y0 must have one entry for each of the 1 rows"),
        ({"X0": [[0.5, 0.5]], "Y0": ["high"]}, "as a number"),
    ],
)
def test_a_bad_argument_is_named_and_loses_nothing(whole, arguments, message):
    opt = copy.deepcopy(whole)
    with pytest.raises((TypeError, ValueError), match=message):
        opt.fit(**{"blackbox": hyperbola} | arguments)
    assert points(opt) == points(whole)


def test_a_second_fit_starts_afresh(whole):
    opt, blackbox = copy.deepcopy(whole), Counted()
    assert points(opt.fit(blackbox)) == blackbox.calls == points(whole)
    assert len(opt.set_params(bounds=[(0, 1)] * 3, max_evals=2).fit(hyperbola).result_.x) == 3


def test_warm_start_spends_only_what_is_left(whole):
    opt, blackbox = optimizer(max_evals=6, warm_start=True).fit(hyperbola), Counted()
    assert points(opt.set_params(max_evals=8).fit(blackbox)) == points(whole)
    assert len(blackbox.calls) == 2


def test_every_fit_starts_from_what_was_told_before_the_first():
    opt = optimizer(max_evals=3)
    opt.tell([0.9, 0.9], hyperbola([0.9, 0.9]))
    for _ in range(2):
        blackbox = Counted()
        assert points(opt.fit(blackbox)) == [[0.9, 0.9], *blackbox.calls]
        assert len(blackbox.calls) == 2


def test_a_second_fit_keeps_results_told_by_hand_since_the_first():
    opt = optimizer(max_evals=3).fit(hyperbola)
    opt.tell([0.9, 0.9], hyperbola([0.9, 0.9]))
    before = points(opt)
    with pytest.warns(UserWarning, match="told by hand") as caught:
        opt.set_params(max_evals=5).fit(hyperbola)
    assert points(opt)[:4] == before
    assert caught[0].filename == __file__


def test_x0_is_evaluated_first_with_its_replicates_and_within_the_budget():
    X0 = [[0.1, 0.2], [0.1, 0.2], [0.3, 0.4]]
    assert points(optimizer(max_evals=4).fit(hyperbola, X0))[:3] == X0
    assert points(optimizer(max_evals=2).fit(hyperbola, X0)) == X0[:2]


def test_earlier_data_count_toward_the_budget_and_the_design():
    X0, blackbox = np.random.default_rng(0).random((6, 2)), Counted()
    opt = optimizer().fit(blackbox, X0, [hyperbola(x) for x in X0])
    assert points(opt) == X0.tolist() + blackbox.calls
    assert len(blackbox.calls) == 2
    assert "initial" not in {trial.step for trial in opt.history_}
    with pytest.warns(UserWarning, match="nothing is left to evaluate"):
        optimizer(max_evals=6).fit(blackbox, X0, [hyperbola(x) for x in X0])


def stop_iteration(opt):
    if len(opt.history_) == 3:
        raise StopIteration


@pytest.mark.parametrize("callback", [lambda opt: opt.result_.nfev == 3, stop_iteration])
def test_a_callback_stops_the_run(callback):
    opt = optimizer().fit(hyperbola, callback=callback)
    assert (len(opt.history_), opt.pending_) == (3, [])


def test_verbose_shows_the_count_and_the_best_valid_value(capsys):
    opt = optimizer(max_evals=5, maximize=True, verbose=True).fit(hyperbola)
    last = capsys.readouterr().err.split("\r")[-1]
    assert "5/5" in last
    assert f"best valid {opt.result_.fun:.6g}" in last


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError("licence"), StopIteration()])
def test_an_error_loses_nothing_and_the_resumed_fit_gives_the_same_points(whole, error):
    opt = optimizer(warm_start=True)
    with pytest.raises(type(error)):
        opt.fit(Counted({7: error}))
    assert opt.result_.nfev == 6
    assert points(opt.fit(hyperbola)) == points(whole)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_waits_for_a_result_that_is_being_recorded(monkeypatch):
    commit = MemoryStore.commit

    def interrupted_commit(self, records, values):
        if records and records[0].told:
            signal.raise_signal(signal.SIGINT)
        commit(self, records, values)

    monkeypatch.setattr(MemoryStore, "commit", interrupted_commit)
    opt = optimizer()
    with pytest.raises(KeyboardInterrupt):
        opt.fit(hyperbola)
    assert (len(opt.history_), opt.pending_) == (1, [])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_an_interrupt_from_the_programs_own_handler_loses_no_result(monkeypatch):
    tell, interrupts = Campaign.tell, [KeyboardInterrupt()]

    def interrupted_tell(self, reports, **options):
        if reports and interrupts:
            raise interrupts.pop()
        tell(self, reports, **options)

    monkeypatch.setattr(Campaign, "tell", interrupted_tell)
    opt = optimizer()
    with pytest.raises(KeyboardInterrupt):
        opt.fit(hyperbola)
    assert len(opt.history_) == 1


def test_only_the_exceptions_in_catch_count_as_failures():
    opt = optimizer()
    with pytest.raises(KeyError):
        opt.fit(Counted({2: ZeroDivisionError("no mesh"), 4: KeyError()}), catch=ArithmeticError)
    assert [trial.status for trial in opt.history_] == ["complete", "failed", "complete"]
    assert opt.history_[1].note == "ZeroDivisionError: no mesh"


def test_fit_survives_a_first_design_that_fails_entirely():
    failures = [None, math.nan, math.inf, (math.nan, [0.0]), Failure("diverged")]
    blackbox = Counted({call: lambda _, y=y: y for call, y in enumerate(failures, start=1)})
    history = optimizer().fit(blackbox).history_
    assert [trial.status for trial in history] == ["failed"] * 5 + ["complete"] * 3
    assert history[4].note == "diverged"


def test_an_unreadable_result_is_shown_in_full_and_can_be_told_by_hand():
    opt = optimizer()
    with pytest.raises(ValueError, match="must hold 2 values") as caught:
        opt.fit(Counted({3: lambda _: np.array([0.123456789012, 2.0, 3.0])}))
    assert "0.123456789012" in caught.value.__notes__[0]
    assert "0.123456789012" in opt.history_.pending[0].note
    opt.tell(None, [0.123456789012, 2.0], asked=3)
    assert (opt.history_[2].fun, opt.history_[2].note, opt.pending_) == (0.123456789012, "", [])


def test_an_unreadable_result_is_taken_once_the_problem_is_mended():
    opt = optimizer(constraints=["a <= 0", "b <= 0"], max_evals=1, warm_start=True)
    blackbox = Counted()
    with pytest.raises(ValueError, match="must hold 3 values"):
        opt.fit(blackbox)
    assert points(opt.set_params(constraints=["a <= 0"]).fit(blackbox)) == blackbox.calls
    assert len(blackbox.calls) == 1


def test_a_blackbox_that_leaves_out_an_output_is_pointed_out_once():
    with pytest.warns(UserWarning, match=r"gave no \['a'\]") as caught:
        optimizer(constraints=["a <= 0"], max_evals=3).fit(lambda x: {"f": x[0]})
    assert len(caught) == 1


def test_a_blackbox_may_change_its_argument(whole):
    def vandal(x):
        y = hyperbola(x)
        x[:] = 7
        return y

    assert points(optimizer().fit(vandal)) == points(whole)


def test_a_faulty_known_objective_shows_before_any_evaluation():
    blackbox = Counted()
    with pytest.raises(IndexError):
        optimizer(objective=lambda x: x[2]).fit(blackbox)
    assert blackbox.calls == []


class Program(Counted):
    def for_campaign(self, campaign):
        problem = campaign.problem
        self.told = problem.space.names, problem.output_names, problem.known_objective
        return self


def test_a_programs_wrong_count_is_an_error_at_first_and_a_failure_later():
    opt = optimizer(constraints=["a <= 0"], max_evals=2)
    with pytest.raises(ValueError, match="must hold 2 values"):
        opt.fit(Program({1: lambda _: [1.0]}))
    assert len(opt.history_) == 0
    program = Program({2: lambda _: [1.0]})
    assert [trial.status for trial in opt.fit(program).history_] == ["complete", "failed"]
    assert program.told == (("x0", "x1"), ("f", "a"), False)


def test_a_finite_space_is_run_once_and_says_when_it_is_used_up():
    opt = AugLagOptimizer({"n": Integer(1, 4)}, random_state=0).fit(lambda x: (x["n"] - 3) ** 2)
    assert sorted(trial.x["n"] for trial in opt.history_) == [1, 2, 3, 4]
    assert "Every point of the space" in opt.result_.message
    with pytest.raises(SpaceExhaustedError):
        opt.ask()
    with pytest.warns(UserWarning, match="Only 4 of the 6"):
        assert len(clone(opt).ask(6)) == 4


def test_fit_ends_when_the_outer_loop_converges():
    loop = OuterLoop(eta1=1e3, eta2=1e3, patience=1)
    opt = optimizer(outer_loop=loop, refine=False, max_evals=60).fit(hyperbola)
    assert opt.result_.nfev < 60
    assert "converged" in opt.result_.message
