"""Telling results by hand, and what `history_` and `result_` make of them."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skal import AugLagOptimizer, Categorical, Integer, Real
from skal._search import Search

GOOD = {"recovery": 0.8, "purity": 0.97}


def lab(**params):
    defaults = {
        "bounds": {"temperature": (20, 120), "solvent": Categorical(["water", "ethanol"])},
        "objective": "recovery",
        "maximize": True,
        "constraints": ["purity >= 0.95"],
        "n_initial": 8,
        "random_state": 0,
    }
    return AugLagOptimizer(**defaults | params)


def at(temperature, solvent="water"):
    return {"temperature": temperature, "solvent": solvent}


def with_pending(*temperatures):
    opt = lab(noisy=True)
    for temperature in temperatures:
        opt.ask(fixed=at(temperature))
    return opt


def ids(trials):
    return [trial.id for trial in trials]


def test_results_come_back_in_any_order():
    opt = lab()
    runs = [*opt.ask(3), opt.ask()]
    assert len({run["temperature"] for run in runs}) == 4
    opt.tell(runs[2], GOOD)
    opt.tell(runs[0], GOOD)
    opt.ask()
    assert ids(opt.history_) == [3, 1]
    assert opt.pending_[:2] == [runs[1], runs[3]]


def test_fixed_values_come_back_exactly():
    runs = lab(bounds={"a": Real(0.01, 3, log=True), "b": (0, 1)}).ask(3, fixed={"a": 0.7})
    assert [run["a"] for run in runs] == [0.7] * 3


@pytest.mark.parametrize("n", [0, -1, 1.5, True])
def test_n_must_be_a_count(n):
    with pytest.raises(ValueError, match="n must be"):
        lab().ask(n)


def test_what_is_handed_out_or_in_is_not_shared():
    opt, y = lab(), dict(GOOD)
    x = opt.ask()
    asked = dict(x)
    opt.pending_[0]["temperature"] = 0
    opt.tell(x, y)
    x["temperature"] = y["purity"] = opt.result_.x["temperature"] = 0
    assert (opt.history_[0].x, opt.history_[0].outputs) == (asked, GOOD)


def test_a_rounded_setting_clears_its_pending_run_and_is_the_one_kept():
    opt = with_pending(30.2537, 60)
    opt.tell(at(30.3), GOOD)
    assert (opt.history_[0].x, opt.history_[0].asked) == (at(30.3), at(30.2537))
    assert opt.pending_ == [at(60)]


@pytest.mark.parametrize("x", [at(35), at(30, "ethanol")])
def test_another_setting_is_a_new_run(x):
    opt = with_pending(30)
    opt.tell(x, GOOD)
    assert (opt.history_[0].id, opt.history_[0].asked, opt.pending_) == (2, None, [at(30)])


def test_a_setting_between_two_pending_runs_is_kept_and_clears_neither():
    opt = with_pending(30, 31)
    with pytest.warns(UserWarning, match=r"pending runs \[1, 2\]"):
        opt.tell(at(30.4), GOOD)
    assert (ids(opt.history_), len(opt.pending_)) == ([3], 2)


def test_pending_replicates_are_cleared_one_by_one():
    opt = with_pending(30, 30, 30)
    opt.tell_many([at(30.1), at(30.1)], [GOOD, GOOD])
    opt.tell(at(30), GOOD)
    assert (ids(opt.history_), opt.pending_) == ([1, 2, 3], [])


@pytest.mark.parametrize("asked", [2, np.int64(2), at(60)])
def test_asked_says_which_run_is_meant(asked):
    opt = with_pending(30, 60)
    opt.tell(at(30), GOOD, asked=asked)
    assert (ids(opt.history_), ids(opt.history_.pending)) == ([2], [1])


@pytest.mark.parametrize(("second", "asked"), [(30, None), (50, 1), (50, at(30))])
def test_a_row_does_not_guess_at_a_run_that_a_later_row_names(second, asked):
    opt = with_pending(30)
    opt.tell_many([at(30.1), at(second)], [GOOD, GOOD], asked=[None, asked])
    assert ids(opt.history_) == [2, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda opt: opt.tell(at(30), GOOD, asked=9), r"No run has the id 9.*\[2\]"),
        (lambda opt: opt.tell(at(30), GOOD, asked=at(99)), "asked must be a point that ask gave"),
        (lambda opt: opt.tell(None, GOOD), "x must be a point"),
        (lambda opt: opt.tell(at(60), [1, 2, 3]), "must hold 2 values"),
        (lambda opt: opt.tell(at(60), GOOD, note=1), "note must"),
        (lambda opt: opt.tell(at(30), GOOD | {"purity": 0.5}, asked=1), r"correct\(1, y\)"),
        (lambda opt: opt.tell(at(30), None, asked=at(30)), r"correct\(1, y\)"),
        (lambda opt: opt.tell(at(31), GOOD, asked=1), r"correct\(1, y\)"),
        (lambda opt: opt.tell_many([at(60), at("hot")], [GOOD, GOOD]), "row 1"),
        (lambda opt: opt.tell_many([at(60)] * 2, [GOOD, None], [2, 2]), "row 1"),
        (lambda opt: opt.tell_many([at(60)], [GOOD, GOOD]), "Y must have one entry"),
        (lambda opt: opt.tell_many([at(60)]), "Y must be"),
        (lambda opt: opt.tell_many(at(60), [GOOD]), "X must be"),
        (lambda opt: opt.withdraw(1), "has a result"),
        (lambda opt: opt.withdraw(at(99)), "No pending run"),
        (lambda opt: opt.correct(2, GOOD), "no result to correct"),
        (lambda opt: opt.correct(at(30), GOOD), "id must be"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(call, message):
    opt = with_pending(30, 60)
    opt.tell(at(30), GOOD)
    before = opt.history_
    with pytest.raises((TypeError, ValueError), match=message):
        call(opt)
    assert opt.history_ is before


def test_a_refused_batch_does_not_fix_the_number_of_outputs():
    opt = AugLagOptimizer([(0, 1)])
    with pytest.raises(ValueError, match="row 1"):
        opt.tell_many([[0.1], [0.2]], [[1, 2, 3], [1, 2]])
    opt.tell([0.2], [1, 2])
    assert opt.history_.output_names == ("f", "c0")


@pytest.mark.parametrize("y", [GOOD, {"purity": 0.97}, None, {"recovery": 1, "purity": math.nan}])
def test_telling_a_run_the_same_again_adds_nothing(y):
    opt = with_pending(30)
    opt.tell(at(30.1), y, asked=1)
    before = opt.history_
    opt.tell(at(30.1), y, asked=1)
    assert opt.history_ is before


@pytest.mark.parametrize(
    ("x", "asked"), [(at(30.1), None), (at(30), None), (None, 1), (None, at(30))]
)
def test_a_partial_run_is_not_valid_until_completed_in_place(x, asked):
    opt = with_pending(30)
    opt.tell(at(30.1), {"purity": 0.97}, note="HPLC")
    assert (opt.history_[0].status, opt.result_.success, opt.pending_) == ("partial", False, [])
    opt.tell(x, {"recovery": 0.8}, asked, note="weighed")
    [trial] = opt.history_
    assert (trial.x, trial.outputs, trial.note) == (at(30.1), GOOD, "HPLC; weighed")
    assert trial.valid
    assert trial.corrections == ()


def test_a_partial_run_may_yet_fail_and_keeps_what_was_measured():
    opt = lab()
    opt.tell(at(30), {"purity": 0.97})
    opt.tell(at(30), None)
    [trial] = opt.history_
    assert (trial.status, trial.outputs["purity"]) == ("failed", 0.97)


@pytest.mark.parametrize(
    ("second", "n_runs"), [({"purity": 0.97}, 2), (GOOD, 2), (None, 2), ({"recovery": 0.8}, 1)]
)
def test_two_rows_are_two_runs_unless_they_measure_different_things(second, n_runs):
    opt = lab()
    opt.tell_many([at(30), at(30)], [{"purity": 0.97}, second])
    assert len(opt.history_) == n_runs


def test_a_withdrawn_run_teaches_nothing_but_a_late_result_is_still_taken():
    opt = with_pending(30, 60)
    opt.withdraw(at(30))
    opt.withdraw(2)
    assert (len(opt.history_), opt.pending_, ids(opt.history_.withdrawn)) == (0, [], [1, 2])
    opt.tell(None, GOOD, asked=2)
    assert (ids(opt.history_), ids(opt.history_.withdrawn)) == ([2], [1])


def test_a_correction_changes_the_answer_and_keeps_the_old_value():
    opt = lab()
    opt.tell_many([at(30), at(40)], [GOOD | {"recovery": 81}, GOOD])
    assert opt.result_.id == 1
    opt.correct(1, GOOD | {"recovery": 0.18})
    opt.correct(1, None, at(31), note="spilt")
    first = opt.history_[0]
    assert (opt.result_.id, first.status, first.x, first.note) == (2, "failed", at(31), "spilt")
    assert [(old.x, old.fun) for old in first.corrections] == [(at(30), 81), (at(30), 0.18)]


@pytest.mark.parametrize(
    ("change", "forgets"),
    [
        (lambda opt: opt.correct(1, None), True),
        (lambda opt: opt.set_params(constraints=["purity >= 0.9"]), True),
        (lambda opt: opt.set_params(outer_loop__patience=2), True),
        (lambda opt: opt.set_params(max_evals=7, verbose=True), False),
    ],
)
def test_the_search_forgets_once_when_its_ground_has_changed(monkeypatch, change, forgets):
    opt, forgotten, forget = lab(), [], Search.forget
    monkeypatch.setattr(Search, "forget", lambda memory: forgotten.append(1) or forget(memory))
    opt.tell(opt.ask(), GOOD)
    change(opt)
    opt.ask()
    opt.ask()
    assert len(forgotten) == forgets


def test_replicates_that_disagree_are_kept_with_one_warning():
    opt = lab()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        opt.tell_many([at(30), at(30), at(30)], [GOOD, GOOD, None])
        lab(noisy=True).tell_many([at(30), at(30)], [GOOD, GOOD | {"purity": 0.5}])
        assert caught == []
        opt.tell(at(30), GOOD | {"purity": 0.96})
        opt.tell(at(30), GOOD | {"purity": 0.98})
    assert ["noisy=True" in str(warning.message) for warning in caught] == [True]
    assert len(opt.history_) == 5


def test_the_result_is_in_the_users_units_and_limits_are_exact():
    opt = lab(constraints=["purity >= 0.95", "ph == 7 +- 0.1"])
    just_under = np.nextafter(0.95, 0)
    opt.tell(at(30), [0.9, 0.5, 7.0])
    opt.tell(at(40), [0.8, just_under, 7.0])
    result = opt.result_
    assert (result.success, result.x, result.maxcv) == (False, at(40), 0.95 - just_under)
    assert "least violating" in result.message
    opt.tell_many([at(50), at(60), at(121)], [[0.6, 0.95, 7.1], [0.5, 1, 7], [0.99, 1, 7]])
    result = opt.result_
    assert (result.success, result.x, result.fun, result.maxcv) == (True, at(50), 0.6, 0)
    assert result.constr.tolist() == [0.95, 7.1]
    assert result.best_so_far.tolist() == [-math.inf, -math.inf, 0.6, 0.6, 0.6]
    assert opt.history_[0].margins == pytest.approx({"purity": -0.45, "ph": 0.1})


def test_failed_and_forbidden_runs_are_never_the_answer():
    opt = lab(known_constraints=["temperature <= 100"])
    opt.tell_many([at(30), at(40), at(110), at(10)], [None, [math.inf, 1], GOOD, GOOD])
    assert (opt.result_.x, opt.result_.success, opt.result_.nfev) == (None, False, 4)


def test_a_known_objective_need_not_be_defined_outside_the_bounds():
    opt = AugLagOptimizer({"n": Integer(0, 1)}, objective=lambda x: [5.0, 3.0][x["n"]])
    opt.tell_many([{"n": 7}, {"n": 1}], [[-1.0], [-1.0]])
    assert (opt.result_.x, opt.result_.fun) == ({"n": 1}, 3.0)


readings = st.sampled_from([-2.0, -1.0, 0.0, 1.0, math.nan, math.inf])


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.lists(st.tuples(readings, readings), min_size=1, max_size=8), st.booleans())
def test_the_best_run_agrees_with_a_plain_scan(results, maximize):
    opt = AugLagOptimizer([(0, 8)], maximize=maximize)
    for x, y in enumerate(results):
        opt.tell([x], y)
    valid = [f for f, c in results if math.isfinite(f) and c <= 0]
    assert opt.result_.success == bool(valid)
    if valid:
        best = (max if maximize else min)(valid)
        assert opt.result_.fun == opt.result_.best_so_far[-1] == opt.history_.best.fun == best
        assert opt.result_.id == opt.history_.best.id


def test_with_noise_the_luckiest_reading_is_not_the_answer():
    rng = np.random.default_rng(0)
    x = np.repeat(np.linspace(0, 1, 11), 4)
    c = 0.45 - x + rng.normal(0, 0.1, len(x))
    c[x.tolist().index(x[12])] = -0.01  # Truly 0.15 outside.
    opt = AugLagOptimizer([(0, 1)], objective="x0", noisy=True, random_state=0)
    opt.tell_many(x[:, None], c[:, None])
    result = opt.result_
    assert opt.history_.best.fun < 0.45 <= result.fun <= 0.7
    assert (result.success, result.maxcv) == (True, 0)
    assert 0.9 < result.probability <= 1
    assert result.constr[0] == pytest.approx(0.45 - result.fun, abs=0.05)

    opt.set_params(constraints=["c0 <= -0.7"])
    assert not opt.result_.success
    assert opt.result_.probability < 0.5


def test_predictions_are_in_the_users_units_and_signs():
    opt = lab(bounds={"t": (20, 120)}, constraints=["purity >= 70"])
    t = np.linspace(20, 120, 9)
    opt.tell_many([{"t": value} for value in t], np.column_stack([1000 + 3 * t, 140 - t]))
    X = pd.DataFrame({"t": [41.0, 99.0]})
    mean, std = opt.predict(X, return_std=True)
    assert mean == pytest.approx(np.array([[1123, 99], [1297, 41]]), abs=0.5)
    assert np.all((std >= 0) & (std < 1))
    assert opt.predict_feasibility(X) == pytest.approx([1, 0], abs=0.01)
    assert opt.predict_leave_one_out()[0][4] == pytest.approx([1210, 70], abs=0.5)


def test_a_frame_of_the_history_can_be_told_to_another_optimizer():
    opt = lab()
    opt.tell(at(30), GOOD | {"hours": 2.0}, note="cloudy")
    opt.tell(at(40, "ethanol"), {"purity": 0.9})
    opt.tell(at(50), None)
    opt.tell(at(60), {"recovery": 0.1, "purity": math.nan})
    frame = opt.history_.to_frame()
    assert frame["status"].tolist() == ["complete", "partial", "failed", "failed"]
    assert frame.loc[1].tolist() == [30, "water", 0.8, 0.97, 2, "complete", True, "cloudy"]
    other = lab()
    other.tell_many(frame)
    pd.testing.assert_frame_equal(other.history_.to_frame(), frame)


def test_frames_are_matched_by_name_and_keep_integers():
    opt = lab(bounds={"status": Integer(1, 5), "note": (0, 1)})
    X = pd.DataFrame({"note": [0.5], "operator": ["night shift"], "status": [2]})
    opt.tell_many(X, pd.DataFrame({"purity": [0.97], "recovery": [0.8]}))
    assert (repr(opt.result_.x), opt.result_.outputs) == ("{'status': 2, 'note': 0.5}", GOOD)
    assert opt.history_.to_frame().loc[1, ["status", "status_"]].tolist() == [2, "complete"]
    with pytest.raises(ValueError, match="columns for the outputs"):
        opt.tell_many(X)
    with pytest.raises(ValueError, match=r"lacks \['status'\]"):
        opt.tell_many(X[["note"]], [GOOD])


def test_a_misspelt_column_is_not_taken_for_a_missing_result():
    with pytest.raises(ValueError, match="purity"):
        lab().tell_many(pd.DataFrame([at(30) | {"recovery": 0.8, "Purity": 0.97}]))


def test_threads_may_share_an_optimizer():
    opt = lab(n_initial=16)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: opt.tell(opt.ask(), GOOD), range(16)))
    assert sorted(ids(opt.history_)) == list(range(1, 17))
    assert len({trial.x["temperature"] for trial in opt.history_}) == 16
