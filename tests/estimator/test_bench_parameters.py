"""`blocks`, `output_bounds`, `min_gain`, and the spread of one reading."""

import pickle

import numpy as np
import pytest

from skal import AugLagOptimizer, read_history, sheets

STUDY = {"objective": "y", "maximize": True, "constraints": ["c <= 1"], "noisy": True}


def optimizer(**params):
    return AugLagOptimizer({"t": (0, 1)}, **STUDY | {"random_state": 0} | params)


def blocks_of(opt):
    return opt._campaign().view()[1].data.blocks.tolist()


def test_forecasts_are_for_an_average_block_and_one_reading_may_be_in_any():
    rng, opt = np.random.default_rng(0), optimizer(blocks="day")
    for day, offset in enumerate([-6, 3, -2, 5]):
        for t in rng.random(7):
            y = 20 * t + offset + rng.normal(0, 0.2)
            opt.tell({"t": t}, {"y": y, "c": 0.5 * t}, extras={"day": day})
    mean, std = opt.predict([[0.2], [0.8]], return_std=True)
    assert mean[:, 0] == pytest.approx([4, 16], abs=0.6)
    assert np.all(opt.predict([[0.2], [0.8]], True, noise=True)[1][:, 0] > 1.3 * std[:, 0])


def test_one_reading_scatters_by_the_noise_and_the_mean_by_less():
    rng, opt = np.random.default_rng(0), optimizer(constraints=[])
    opt.tell_many(
        [{"t": t} for t in np.linspace(0, 1, 60)], np.linspace(0, 20, 60) + rng.normal(0, 3, 60)
    )
    assert opt.predict([{"t": 0.5}], True, noise=True)[1][0, 0] == pytest.approx(3, rel=0.25)
    assert opt.predict([{"t": 0.5}], True)[1][0, 0] < 1


def test_a_block_is_the_same_however_it_is_told(tmp_path):
    pandas = pytest.importorskip("pandas")
    opt = optimizer(blocks="day")
    opt.tell({"t": 0.1}, {"y": 1, "c": 0}, extras={"day": 3})
    opt.tell({"t": 0.2}, {"y": 1, "c": 0, "day": "Mon"})
    opt.tell_many(pandas.DataFrame({"t": [0.3], "y": [1], "c": [0], "day": [3.0]}))
    (tmp_path / "a.csv").write_text("t,y,c,Day\n0.4,1,0,mon\n0.5,1,0,3\n0.6,1,0,Tue\n")
    assert "ignores" not in str(sheets.tell(opt, tmp_path / "a.csv"))
    (tmp_path / "b.csv").write_text("t,y,c,Date\n0.7,1,0,Tue\n")
    sheets.tell(opt, tmp_path / "b.csv", columns={"Date": "day"})
    assert blocks_of(opt) == [0, 1, 0, 1, 0, 2, 2]
    assert {name for run in opt.history_ for name in run.outputs} == {"y", "c"}


def test_blocks_can_be_named_after_their_column_was_told():
    opt = optimizer()
    for t, day in [(0.1, 1), (0.2, 2), (0.3, 1)]:
        opt.tell({"t": t}, {"y": 1, "c": 0, "day": day})
    assert blocks_of(opt.set_params(blocks="day")) == [0, 1, 0]
    assert opt.history_[1].extras == {"day": 2}


def test_a_run_with_no_block_has_its_own_until_it_is_told(tmp_path):
    opt = optimizer(blocks="day")
    opt.tell({"t": 0.1}, {"y": 1, "c": 0}, extras={"day": 1})
    opt.tell({"t": 0.15}, None)
    with pytest.warns(UserWarning, match="No day was given for runs 3-4"):
        opt.tell_many([{"t": 0.2}, {"t": 0.3}], [[1, 0], [2, 0]])
    assert blocks_of(opt) == [0, 1, 2, 3]
    opt.tell(None, [1, 0], asked=3, extras={"day": 1})
    assert blocks_of(opt) == [0, 1, 0, 2]
    sheets.ask(opt, tmp_path / "new.csv")
    assert (tmp_path / "new.csv").read_text("utf-8-sig").startswith("id,t,y,c,day,notes")


def test_fit_takes_the_block_from_the_blackbox_or_warns_once():
    opt = optimizer(blocks="lot", max_evals=3).fit(lambda x: {"y": x["t"], "c": 0, "lot": "A"})
    assert blocks_of(opt) == [0, 0, 0]
    with pytest.warns(UserWarning, match="blackbox can return 'lot'") as caught:
        optimizer(blocks="lot", max_evals=3).fit(lambda x: {"y": x["t"], "c": 0})
    assert len(caught) == 1


def test_forecasts_keep_within_output_bounds_and_readings_need_not():
    opt = optimizer(output_bounds={"y": (0, 100), "c": (0, None)})
    T = np.linspace(0, 0.5, 6)
    opt.tell_many([{"t": t} for t in T], np.c_[76 + 50 * T, 0.49 - T])
    assert opt.predict([{"t": 1.0}]).tolist() == [[100, 0]]
    assert opt.history_[-1].outputs == pytest.approx({"y": 101, "c": -0.01})


def test_they_are_kept_by_files_pickles_and_studies(tmp_path):
    (study := tmp_path / "s.toml").write_text(
        'objective = "y"\nnoisy = true\nblocks = "day"\nmin_gain = 2\n'
        "output_bounds = { y = [0, inf] }\nbounds = { t = [0, 1] }"
    )
    opt = AugLagOptimizer.from_file(study)
    opt.tell({"t": 0.5}, 1.0, extras={"day": 1})
    loaded = AugLagOptimizer.load(tmp_path / "s.db")
    assert (loaded.blocks, loaded.min_gain, loaded.output_bounds) == ("day", 2, {"y": [0, None]})
    assert pickle.loads(pickle.dumps(opt)).history_.blocks == read_history(study).blocks == "day"
    study.write_text(study.read_text().replace("true", "false"))
    with pytest.raises(ValueError, match=r"s\.toml: blocks='day' needs noisy"):
        read_history(study)


def test_min_gain_changes_no_suggestion():
    def run(change):
        opt = optimizer(noisy=False, max_evals=7, warm_start=True).fit(
            lambda x: [x["t"], 2 * x["t"] ** 2]
        )
        return opt.set_params(**change).ask()

    assert run({"min_gain": 0.1}) == run({})


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"blocks": "day", "noisy": False}, "needs noisy=True"),
        ({"blocks": "T"}, "a variable or an output"),
        ({"blocks": ["day", "lot"]}, "one extra column"),
        ({"output_bounds": [(0, 1)]}, "must be a dict"),
        ({"output_bounds": {"Y": (0, 1)}}, "Did you mean 'y'"),
        ({"output_bounds": {"y": 100}}, "two numbers"),
        ({"output_bounds": {"y": ("0", 1)}}, "two numbers"),
        ({"output_bounds": {"y": (1, np.nan)}}, "low end below"),
        ({"output_bounds": {"c": (2, None)}}, "no value can meet 'c <= 1'"),
        ({"min_gain": 0}, "above 0"),
        ({"min_gain": "1"}, "must be a number"),
        ({"min_gain": [1, 2]}, "one for each"),
        ({"min_gain": {"c": 1}}, "one for each"),
    ],
)
def test_a_bad_value_is_refused_by_name(params, message):
    with pytest.raises((TypeError, ValueError), match=message):
        optimizer(**params).ask()
