"""A campaign takes results as labs have them, and calls valid only what they prove."""

import datetime
import math
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

from skal import AugLagOptimizer, Categorical, Real, SpaceExhaustedError, sheets
from skal._campaign.importing.matching import Matcher

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def lab(**params):
    usual = {"bounds": {"t": (0, 10)}, "objective": "made", "maximize": True, "random_state": 0}
    return AugLagOptimizer(**usual | {"constraints": ["waste <= 1"], "n_candidates": 50} | params)


def told(*results, **params):
    opt = lab(**params)
    for t, y in enumerate(results):
        opt.tell({"t": t}, y)
    return opt


def observations(opt):
    return opt._campaign().view()[1].data


# Bounds and errors


@pytest.mark.parametrize(
    ("limit", "waste", "valid", "margin"),
    [
        ("waste <= 1", "<0.25", True, 0.75),
        ("waste <= 1", "<1", True, 0),
        ("waste <= 1", "<2", False, math.nan),
        ("waste <= 1", ">0.5", False, math.nan),
        ("waste <= 1", ">3", False, -2),
        ("0 <= waste <= 1", "<0.5", False, math.nan),
        ("waste <= 1", "0.75 +- 5", True, 0.25),
        ("waste <= 1", "0.5; 2", False, -0.25),
        ("waste / made <= 0.05", "<3", True, 0),
        ("waste / made <= 0.05", ">1", False, math.nan),
        ("made / waste >= 1", "<3", False, math.nan),
    ],
)
def test_a_run_is_valid_only_if_its_readings_prove_it(limit, waste, valid, margin):
    [trial] = told([60, waste], constraints=[limit], outputs=["made", "waste"]).history_
    assert (trial.status, trial.valid, trial.readings) == ("complete", valid, {"waste": waste})
    np.testing.assert_equal(list(trial.margins.values()), [margin])


def test_a_bound_on_the_objective_counts_only_if_it_says_at_least_this_good():
    history = told(["<5", 0], [3, 0], [">=4", 0]).history_
    assert [trial.valid for trial in history] == [False, True, True]
    assert history.best_so_far.tolist() == [-math.inf, 3, 4]


def test_the_search_sees_sides_and_errors_in_the_minimised_sign():
    opt = told(
        [">60", "<3", 7],
        {"made": "50 +- 2", "waste": 1},
        outputs=["made", "waste", "spare"],
        constraints=["2 * waste <= 9"],
    )
    data = observations(opt)
    np.testing.assert_equal((data.F, data.Y), ([[-60], [-50]], [[6], [2]]))
    np.testing.assert_equal((data.sides, data.errors), ([[-1, -1], [0, 0]], [[0, 0], [2, 0]]))
    np.testing.assert_equal(data.M, [[60, 3, 7], [50, 1, np.nan]])
    np.testing.assert_equal((data.M_sides[0], data.M_errors[1]), ([1, -1, 0], [2, 0, 0]))
    assert (list(data.derived), data.valid.tolist()) == ([1], [True, True])


def test_an_output_that_nothing_reads_may_come_later():
    opt = told({"made": 1, "waste": 0}, outputs=["made", "waste", "spare"])
    opt.tell({"t": 0}, {"spare": 5})
    assert [(t.valid, t.outputs["spare"]) for t in opt.history_] == [(True, 5)]


def test_a_bound_is_not_the_number_that_it_holds():
    opt = told([1, "<0.5"])
    opt.tell(None, [1, "< 0.50"], asked=1)
    with pytest.raises(ValueError, match="call correct"):
        opt.tell(None, [1, 0.5], asked=1)
    opt.correct(1, [1, 0.5])
    [trial] = opt.history_
    assert (trial.readings, trial.corrections[0].readings) == ({}, {"waste": "<0.5"})


def test_a_frame_carries_readings_extras_and_exclusions():
    opt = told([1, "<0.5"], ["2 +- 1", 0.5], [9, 0])
    opt.tell({"t": 5}, [1, 0], extras={"who": "AB", "day": datetime.date(2026, 3, 1), "x": None})
    opt.exclude(3, note="balance")
    twin = lab()
    twin.tell_many(opt.history_.to_frame())
    for name in ("outputs", "readings", "extras", "excluded", "note", "valid"):
        assert [getattr(t, name) for t in twin.history_] == [getattr(t, name) for t in opt.history_]
    assert twin.history_[3].extras == {"who": "AB", "day": "2026-03-01"}


def test_a_column_of_text_is_not_lost_as_a_constraint():
    opt = lab(constraints=None)
    opt.tell_many(pd.DataFrame({"t": [1, 2], "made": [1, 2], "c": ["<0", "0.5"]}))
    assert [trial.valid for trial in opt.history_] == [True, False]


# Excluding


def test_an_excluded_run_counts_for_nothing_until_it_is_included():
    results = [[1, 0], [3, 0], [2, 0]]
    opt, without = told(*results, [4, 0]), told(*results)
    opt.exclude(4, note="balance was off")
    trial = opt.history_[3]
    assert (trial.excluded, trial.valid, trial.note) == (True, False, "balance was off")
    assert (opt.result_.id, opt.ask()) == (2, without.ask())
    opt.include(4)
    assert (opt.result_.id, opt.history_[3].note) == (4, "")


def test_rows_still_line_up_with_runs_after_an_exclusion():
    opt = told([1, 0], [3, 0], [4, 0], [2, 0])
    opt.exclude([1])
    assert opt.result_.id == 3
    assert np.isnan(opt.predict_leave_one_out()[0][:, 0]).tolist() == [True, False, False, False]
    opt.exclude([2, 3, 4])
    assert (opt.result_.x, opt.history_.best) == (None, None)
    assert 0 <= opt.ask()["t"] <= 10


def test_only_told_runs_are_excluded_and_all_or_none():
    opt = told([1, 0])
    opt.ask()
    for ids, message in [([1, 2], "withdraw"), (7, "No run has"), ("1", "integer id")]:
        with pytest.raises((TypeError, ValueError), match=message):
            opt.exclude(ids)
    assert not opt.history_[0].excluded


# Changing the variables


def test_a_variable_is_added_with_the_value_that_it_had():
    opt = told([1, 0], [2, 0])
    asked = opt.ask()
    opt.set_params(bounds={"t": (0, 10), "stir": (100, 900)})
    with pytest.raises(ValueError, match=r"earlier=\{'stir': \.\.\.\}"):
        opt.ask()
    opt.set_params(earlier={"stir": 30}).correct(1, [1.5, 0])
    opt.set_params(earlier={"stir": 300}).tell(asked | {"stir": 300}, [3, 0])
    assert [(t.id, t.x["stir"], t.valid) for t in opt.history_] == [
        (i, 300, True) for i in (1, 2, 3)
    ]
    assert opt.ask().keys() == {"t", "stir"}


def test_a_run_may_come_in_after_its_choice_was_retired():
    opt = lab(bounds={"s": Categorical(["a", "b", "c"])})
    opt.ask(fixed={"s": "a"})
    opt.set_params(bounds={"s": Categorical(["b", "c"])}).tell({"s": "a"}, [9, 0])
    assert (opt.pending_, opt.history_.retired) == ([], {"s": ("a",)})
    assert not opt.history_[0].valid
    assert {point["s"] for point in opt.ask(2)} == {"b", "c"}
    with pytest.raises(ValueError, match="must be one of"):
        opt.tell({"s": "d"}, [1, 0])


def test_only_candidates_are_suggested_and_to_the_digit():
    rows = [{"t": t} for t in (0.1, 1 / 3, 7.7)]
    opt = lab(candidates=pd.DataFrame(rows))
    with pytest.warns(UserWarning, match="the space is used up"):
        assert sorted(opt.ask(4), key=lambda point: point["t"]) == rows
    with pytest.raises(SpaceExhaustedError):
        opt.ask()


def test_a_told_run_shows_the_way_into_a_region():
    opt = lab(known_constraints=[lambda x: float(x["t"] != math.pi)], noisy=True)
    opt.tell({"t": math.pi}, [1, 0])
    assert opt.ask()["t"] == pytest.approx(math.pi)


# Asking


def test_a_suggestion_says_what_is_expected_and_a_run_can_be_repeated():
    opt = told(*([2.0 * t, t / 4] for t in range(6)))
    assert opt.ask(2, repeat=4) == [{"t": 3}] * 2
    trial = opt.history_.pending[0]
    assert (trial.step, trial.reason) == ("repeat", "a repeat of run 4")
    assert trial.expected["mean"] == pytest.approx({"made": 6, "waste": 0.75}, abs=0.01)
    assert trial.expected["probability"] > 0.9
    opt.tell({"t": 3}, [6, 0.75])
    assert (opt.history_[-1].id, len(opt.pending_)) == (7, 1)


def test_a_repeat_is_of_a_told_run_that_may_still_be_made():
    opt = told([1, 0], bounds={"t": (1, 10)})
    opt.ask()
    for arguments, message in [
        ({"repeat": 1}, "outside the bounds"),
        ({"repeat": 2}, "no result"),
        ({"repeat": 1, "fixed": {"t": 2}}, "cannot go with fixed"),
    ]:
        with pytest.raises(ValueError, match=message):
            opt.ask(**arguments)


# Doubts


def test_a_slip_is_pointed_out_and_taken():
    opt = told(*([made, 0] for made in (2.1, 2.9, 1.8, 3.2, 2.4, 2.6)))
    with pytest.warns(UserWarning, match=r"Run 7 has made = 25, where other runs have 1.8 to 3.2"):
        opt.tell({"t": 9}, [25, 0])
    assert opt.history_[-1].fun == 25
    opt.correct(7, [2.5, 0])


def test_a_slip_is_far_from_both_the_models_and_the_other_runs():
    opt = told(*([1 + t / 4, 0] for t in range(8)), n_initial=2)
    opt.tell(opt.ask(fixed={"t": 6.5}), [1.1, 0])  # A cliff, as real screens have.
    with pytest.warns(UserWarning, match="made = 25.*the models expected"):
        opt.tell(opt.ask(fixed={"t": 5.5}), [25, 0])


def test_a_surprise_that_the_models_expected_is_no_slip():
    opt = told(*([float(t), 0] for t in range(8)), bounds={"t": (0, 30)})
    opt.tell(opt.ask(fixed={"t": 30}), [30, 0])
    assert opt.history_[-1].expected["mean"]["made"] > 20


def test_a_table_told_twice_is_doubted_but_true_replicates_are_not():
    opt, frame = lab(noisy=True), pd.DataFrame({"t": [1, 1, 2], "made": [3, 3, 4], "waste": 0})
    opt.tell_many(frame)
    opt.tell_many(frame.assign(made=[3.1, 2.9, 4]))
    with pytest.warns(UserWarning, match=r"3 of these 3 rows .* ids 7 to 9"):
        opt.tell_many(frame)


@pytest.mark.parametrize(("variable", "expected"), [((0, 100), 1), (Real(0, 100, step=1), 0)])
def test_rounding_at_the_bench_brings_one_advice_in_all(variable, expected, tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(8):
            opt = lab(bounds={"t": variable}, n_initial=8, storage=tmp_path / "a.db")
            opt.tell({"t": round(opt.ask()["t"])}, [1, 0])
    assert ["step=1 for t" in str(warning.message) for warning in caught] == [True] * expected


@pytest.mark.parametrize(
    ("first", "then", "n_runs"),
    [("made waste", "waste", 800), ("made", "waste", 400), ("made", "made", 800)],
)
def test_the_work_of_telling_grows_in_step_with_the_rows(first, then, n_runs, monkeypatch):
    looks, run, agrees = [], Matcher.run, Matcher.agrees
    monkeypatch.setattr(Matcher, "run", lambda *a: looks.append(1) or run(*a))
    monkeypatch.setattr(Matcher, "agrees", lambda *a: looks.append(1) or agrees(*a))
    opt, rng = lab(noisy=True), np.random.default_rng(0)
    for names in (first, then):
        opt.tell_many(pd.DataFrame({"t": 1} | {name: rng.random(400) for name in names.split()}))
    assert len(opt.history_) == n_runs
    assert len(looks) <= 4 * 400


# Several objectives


def test_the_front_holds_the_valid_runs_that_no_other_beats():
    runs = [[9, 9, 0], [5, 2, 0], [4, 3, 0], [1, 1, 0], [10, 0, 2]]
    opt = told(*runs, objective=["made", "cost"], maximize=[True, False])
    history = opt.history_
    assert (history.objective_names, history.maximize) == (("made", "cost"), (True, False))
    assert [trial.fun for trial in history.front] == [(9, 9), (5, 2), (1, 1)]
    assert history.best.id == 2
    assert history.best_so_far.tolist() == [[9, 9], [9, 2], [9, 2], [9, 1], [9, 1]]
    np.testing.assert_equal(observations(opt).F[0], [-9, 9])


def test_objectives_may_be_measured_known_or_formulas():
    def price(x):
        return 3 * x["t"]

    opt = told(
        [4, 1], [8, 1], objective=["made", price, "waste / made", "t"], outputs=["made", "waste"]
    )
    history = opt.history_
    assert history.objective_names == ("made", "price", "waste / made", "t_")
    assert history[1].fun == (8, 3, 0.125, 1)
    twin = lab(**opt.get_params(deep=False))
    twin.tell_many(history.to_frame())
    assert [trial.outputs for trial in twin.history_] == [trial.outputs for trial in history]


@pytest.mark.parametrize("y", [([1, 2], [-1]), ([1, 2], {"c0": -1}), {"c0": -1, "b": 2, "a": 1}])
def test_outputs_after_the_objectives_are_constraints_by_default(y):
    [trial] = told(y, objective=["a", "b"], constraints=None).history_
    assert (trial.fun, trial.margins) == ((1, 2), {"c0": 1})


def test_a_front_is_searched_stored_and_predicted(tmp_path):
    path = tmp_path / "front.db"
    stated = {"objective": ["made", "made + waste"], "maximize": [True, False], "max_evals": 7}
    lab(**stated, outputs=["made", "waste"], storage=path).fit(lambda x: [x["t"], x["t"] / 8])
    opt = AugLagOptimizer.load(path)
    assert len(opt.result_.front) >= 3
    assert all(trial.x["t"] <= 8 for trial in opt.result_.front)
    np.testing.assert_allclose(opt.predict([{"t": 4}]), [[4, 4.5, 0.5]], atol=0.02)
    opt.ask(fixed={"t": 4.25})
    expected = {"made": 4.25, "made + waste": 4.78, "waste": 0.53}
    assert opt.history_.pending[0].expected["mean"] == pytest.approx(expected, abs=0.02)


def test_a_model_that_gives_no_deviation_is_refused_before_any_run():
    opt = lab(model=LinearRegression())
    for start in (opt.ask, lambda: opt.fit(lambda x: pytest.fail("ran"))):
        with pytest.raises(TypeError, match="return_std"):
            start()
    assert opt.pending_ == []


@pytest.mark.parametrize(
    ("limit", "waste", "made", "is_valid"),
    [
        ("waste / made <= 0.05", "<1", ">20", True),
        ("waste / made <= 0.05", "<1", ">19", False),
        ("waste / made <= 0.05", "<1", "<20", False),
        ("waste * made <= 0", "<1", 0, True),
        ("count(waste, made) <= 1", ">0", 3, False),
        ("count(waste, made) <= 2", ">1", 3, True),
        ("(waste == 5) >= 1", "<5", 3, False),
        ("waste + (made == 3) <= 2", "<1", 3, True),
    ],
)
def test_bounds_prove_a_limit_on_a_formula_only_if_all_that_they_allow_meets_it(
    limit, waste, made, is_valid
):
    opt = told([waste, made], outputs=["waste", "made"], objective="t", constraints=[limit])
    assert opt.history_[0].valid == is_valid


def test_a_comparison_of_formulas_is_a_limit_on_the_left_less_the_right():
    opt = told([1, 4], outputs=["waste", "made"], constraints=["made >= 3 * waste"])
    assert opt.history_.limits[0][:3] == ("made - (3 * waste)", 0, math.inf)
    assert opt.result_.constr.tolist() == [1]


def test_the_word_failed_needs_no_meaning():
    opt = told("failed", {"made": "Failed", "waste": 0})
    assert [run.status for run in opt.history_] == ["failed", "failed"]


def test_an_export_that_pandas_has_read_gives_the_same_runs(tmp_path):
    opt = told([9, 0], ["-5 +- 1", "<1"], None)
    opt.exclude(1)
    opt.withdraw(opt.ask(2)[0])
    sheets.export(opt.history_, tmp_path / "all.csv")
    twin = lab()
    twin.tell_many(pd.read_csv(tmp_path / "all.csv"))
    facts = [(run.status, run.excluded, run.valid) for run in twin.history_]
    assert facts == [("complete", True, False), ("complete", False, True), ("failed", False, False)]


def test_the_forecasts_of_a_run_sheet_in_a_frame_are_no_results():
    forecasts = {"why chosen": "promising", "predicted f": "3 ± 1", "chance of being valid": "9%"}
    opt = AugLagOptimizer({"t": (0, 10)})
    opt.tell_many(pd.DataFrame([{"t": 1, "f": 2, **forecasts}]))
    (run,) = opt.history_
    assert (run.outputs, run.extras, run.valid) == ({"f": 2}, {}, True)
