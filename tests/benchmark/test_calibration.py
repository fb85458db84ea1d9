"""The calibration suite, on forecasts whose scores are known."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from skal import AugLagOptimizer
from skal._cli import main
from skal.benchmark import PROBLEMS, _calibration
from skal.benchmark._correlated import score_correlated
from skal.benchmark._measurements import noisy_history_cost
from skal.benchmark._oracles import ProblemOracle
from skal.benchmark._records import Results
from skal.benchmark._solvers import ours


def test_forecasts_are_scored_against_the_true_values(monkeypatch):
    toy, seen = PROBLEMS["toy"], []

    def predict(self, X, return_std):
        seen.append(np.array([trial.x for trial in self.history_]))
        truth = np.array([toy.outputs(x) for x in X])
        std = np.broadcast_to(truth.std(axis=0) / 4, truth.shape)
        return truth + std * [1.9, -1.9, 2.1], std

    monkeypatch.setattr(_calibration, "_CHECKPOINTS", (5,))
    monkeypatch.setattr(AugLagOptimizer, "predict", predict)
    monkeypatch.setattr(AugLagOptimizer, "predict_feasibility", lambda _, X: np.ones(len(X)))
    scores = _calibration.score_problem("toy", 0)
    assert [*scores] == ["huddled", "5 of a campaign", "huddled, noisy", "5 of a campaign, noisy"]
    assert [len(X) for X in seen] == [6, 5, 6, 5]
    assert np.ptp(seen[0], axis=0).max() <= 0.1
    invalid = np.mean([not toy.is_valid(x) for x in np.random.default_rng(1).random((3000, 2))])
    for each in scores.values():
        assert (each["covered"], each["width"], each["sure"]) == pytest.approx((2 / 3, 0.25, 300))
        assert each["Brier"] == each["sure yet invalid"] / 300 == pytest.approx(invalid, abs=0.08)


def test_a_screen_is_scored_on_single_readings_of_unseen_settings(tmp_path, monkeypatch):
    rows = [f"{n},0,1,{t},{n + t + e}" for e, n, t in product([-3, 0, 3], range(8), range(8))]
    (tmp_path / "barrel.csv").write_text("\n".join(["n,theta,r,t,toughness", *rows]))

    def predict(self, X, return_std, noise):
        assert noise
        assert not any(trial.setting in X for trial in self.history_)
        return np.array([[x["n"] + x["t"]] for x in X]), np.ones((len(X), 1))

    monkeypatch.setattr(_calibration, "_CHECKPOINTS", (10,))
    monkeypatch.setattr(AugLagOptimizer, "predict", predict)
    scores = _calibration.score_screen("barrel-replicates", 0, tmp_path)
    assert [*scores] == ["10 random rows", "10 of a campaign"]
    assert [each["covered"] for each in scores.values()] == pytest.approx([1 / 3] * 2, abs=0.15)


def test_sure_settings_are_pooled_and_the_rest_averaged(tmp_path, capsys):
    names = ["covered", "width", "sure", "sure yet invalid", "Brier"]
    runs = {"toy 0": [1.0, 0.5, 90, 0, 0.1], "g04 0": [0.8, 0.7, 10, 5, 0.3]}
    measured = {key: {"huddled": dict(zip(names, row, strict=True))} for key, row in runs.items()}
    Results(tmp_path).store_measurement("calibration", measured)
    main(["benchmark", "calibration", "--report-only", "-o", str(tmp_path)])
    cells = capsys.readouterr().out.strip().splitlines()[-1].split("|")[1:-1]
    assert [cell.strip() for cell in cells] == ["huddled", "90.0%", "0.6", "5.0% of 100", "0.200"]


def test_a_long_history_is_timed_and_scored():
    cost = noisy_history_cost(150, seed=0)
    assert cost["first"] > 0
    assert 0 < cost["error"] < 1


def test_skal_is_told_each_runs_block():
    oracle = ProblemOracle(replace(PROBLEMS["toy+noisy+blocks"], budget=7), 0)
    optimizer = AugLagOptimizer(**ours.problem_arguments(oracle))
    optimizer.fit(lambda x: ours.reading(oracle, x))
    assert [trial.extras[optimizer.blocks] for trial in optimizer.history_] == [0] * 5 + [1] * 2


def test_outputs_that_move_together_are_scored_beside_each_alone(tmp_path, capsys):
    shared = np.random.default_rng(0).uniform(0, 90, (6, 6))
    rows = [
        f"s{s},l{i},m{j},{shared[i, j] + s * (1 + j)}"
        for s, i, j in product(range(3), range(6), range(6))
    ]
    header = "electrophile_id,ligand_name,solvent_name,yield"
    (tmp_path / "ni_borylation.csv").write_text("\n".join([header, *rows]))
    scores = score_correlated("ni_borylation", 0, tmp_path)
    for score in ("missing output, RMS error", "a - b, median sd"):
        assert scores["together"][score] < scores["alone"][score] / 2
    Results(tmp_path).store_measurement("calibration", {"correlated ni_borylation 0": scores})
    main(["benchmark", "calibration", "--report-only", "-o", str(tmp_path)])
    briers = [scores[how]["three limits, Brier"] for how in ("together", "alone")]
    assert "{:.3f} ({:.3f})".format(*briers) in capsys.readouterr().out
