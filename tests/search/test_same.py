"""Batches whose runs share the values of some variables."""

import csv
import io
import pickle

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor

from skal import AugLagOptimizer, Categorical, Integer, Real, SpaceExhaustedError, sheets
from skal._cli import main

OVEN = {"T": Real(20, 120, step=5), "a": (0, 1), "b": (0, 1)}


def assay(x):
    misfit = ((x["T"] - 85) / 30) ** 2 + 4 * (x["a"] - 0.3 - x["T"] / 400) ** 2
    return 90 * np.exp(-misfit - 4 * (x["b"] - 0.6) ** 2)


def run_plates(opt, n_plates, blackbox=assay, same=("T",), n=4, **options):
    plates = []
    for _ in range(n_plates):
        plate = opt.ask(n, same=same, **options)
        assert len(plate) == n
        (shared,) = {tuple(run[name] for name in same) for run in plate}
        plates.append(shared)
        for run in plate:
            opt.tell(run, blackbox(run))
    return plates


@pytest.mark.parametrize("seed", [1000, 1001])
def test_plates_find_the_best_temperature(seed):
    opt = AugLagOptimizer(OVEN, maximize=True, random_state=seed)
    plates = run_plates(opt, 6, n=6)
    assert plates[0] != plates[1]
    assert opt.result_.fun > 85


@pytest.mark.parametrize(
    ("params", "blackbox"),
    [
        ({"noisy": True}, assay),
        ({"objective": ["p", "q"]}, lambda x: {"p": assay(x), "q": x["T"]}),
        ({"model": GaussianProcessRegressor(optimizer=None), "acquisition": "ey"}, assay),
        ({}, lambda x: None if x["a"] > 0.5 else assay(x)),
    ],
    ids=["noise", "two objectives", "own strategies", "failures"],
)
def test_it_goes_with(params, blackbox):
    plates = run_plates(AugLagOptimizer(OVEN, random_state=0, **params), 3, blackbox)
    assert len(set(plates)) > 1


def test_a_shared_part_of_a_mixture_keeps_the_total():
    bounds = dict.fromkeys("abc", (0, 1)) | {"oil": Categorical(["x", "y"]), "T": (0, 9)}
    opt = AugLagOptimizer(bounds, known_constraints=["a + b + c == 1"], random_state=0)
    run_plates(opt, 3, lambda x: (x["a"] - 0.3) ** 2 + x["b"], ("a", "oil"), fixed={"T": 2})
    for x in (trial.setting for trial in opt.history_):
        assert (x["a"] + x["b"] + x["c"], x["T"]) == pytest.approx((1, 2))


def test_full_plates_come_first_until_a_table_is_used_up():
    rows = [{"T": T, "k": k} for T, n in [(22.5, 3), (50, 1), (70, 3)] for k in range(n)]
    opt = AugLagOptimizer({"T": OVEN["T"], "k": Integer(0, 5)}, candidates=rows, random_state=0)
    assert sorted(run_plates(opt, 2, lambda x: x["k"], n=3)) == [(22.5,), (70,)]
    with pytest.warns(UserWarning, match="Only 1 of the 3 .* share"):
        assert opt.ask(3, same="T") == [{"T": 50, "k": 0}]
    with pytest.raises(SpaceExhaustedError):
        opt.ask(3, same="T")


def test_a_pending_plate_sends_the_next_elsewhere():
    opt = AugLagOptimizer(OVEN, random_state=0)
    assert len({opt.ask(3, same=["T"])[0]["T"] for _ in range(4)}) == 4


def test_a_resumed_campaign_asks_for_the_same_plate(tmp_path):
    kept = AugLagOptimizer(OVEN, random_state=0)
    stored = AugLagOptimizer(OVEN, random_state=0, storage=tmp_path / "runs.db")
    assert run_plates(kept, 2) == run_plates(stored, 2)
    resumed = pickle.loads(pickle.dumps(kept)), AugLagOptimizer.load(tmp_path / "runs.db")
    assert [opt.ask(4, same=["T"]) for opt in resumed] == [kept.ask(4, same=["T"])] * 2


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"same": ["t"]}, ValueError, "same holds 't'"),
        ({"same": {"T": 60}}, TypeError, "use fixed"),
        ({"same": 3}, TypeError, "list of variable names"),
        ({"same": ["T"], "fixed": {"T": 60}}, ValueError, "'T' is in both fixed and same"),
        ({"same": ["T"], "repeat": 1}, ValueError, "cannot go with same"),
    ],
)
def test_a_bad_request_asks_nothing(options, error, message):
    opt = AugLagOptimizer(OVEN)
    with pytest.raises(error, match=message):
        opt.ask(2, **options)
    assert not opt.pending_


def test_sheets_and_the_command_line(tmp_path, capsys):
    sheet, study = io.StringIO(), tmp_path / "study.toml"
    sheets.ask(AugLagOptimizer(OVEN, objective="y"), sheet, 4, same=["T"])
    study.write_text('objective = "y"\n[bounds]\nT = [20, 120]\na = [0, 1]\n')
    assert main(["ask", str(study), "-n", "4", "--same", "T"]) == 0
    for text in (sheet.getvalue(), capsys.readouterr().out):
        rows = list(csv.DictReader(io.StringIO(text)))
        assert [len({row[name] for row in rows}) for name in "Ta"] == [1, 4]
    assert main(["ask", str(study), "--same", "T", "--repeat", "1"]) == 1
    assert "takes no --same" in capsys.readouterr().err
