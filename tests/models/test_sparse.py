"""The sparse process against the exact one, with the threshold between them lowered."""

import numpy as np
import pytest

from skal import AugLagOptimizer, Categorical
from skal._estimator.result import predictor_of
from skal._gp import process, sparse

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N, NOISE = 240, 0.3
CHOICES = {"a": 0.0, "b": 1.5, "c": -1.0}


def truth(settings):
    return np.array(
        [3 * np.sin(3 * s["u"]) + 2 * s["v"] ** 2 + CHOICES[s.get("kind", "a")] for s in settings]
    )


def records(case):
    """Return the optimizer's arguments, settings and their results, and other settings."""
    rng, params = np.random.default_rng(0), {"bounds": {"u": (0, 1), "v": (0, 1)}}
    U = rng.random((N + 50, 2))
    settings = [{"u": u, "v": v} for u, v in (np.round(4 * U) / 4 if case == "duplicates" else U)]
    if case == "choices":
        params["bounds"]["kind"] = Categorical([*CHOICES])
        settings = [s | {"kind": "abc"[i % 3]} for i, s in enumerate(settings)]
    y = truth(settings[:N]) + rng.normal(0, NOISE, N)
    if case == "outliers":
        y[5::40] += [20, -20, 30, 8, -8, 50]
    results = [{"y": "<2" if case == "bounds" and value < 2 else value} for value in y]
    if case == "blocks":
        params["blocks"], offsets = "day", np.resize([1.0, -0.5, 0.5, -1.0], N // 10)
        results = [{"y": value + offsets[i // 10], "day": i // 10} for i, value in enumerate(y)]
    return params, settings[:N], results, settings[N:]


def told(params, settings, results):
    optimizer = AugLagOptimizer(**params, objective="y", constraints=[], noisy=True, random_state=0)
    optimizer.tell_many(settings, results)
    return optimizer, optimizer._planner().cached(predictor_of)


def keep_at_most(monkeypatch, n):
    for module in (process, sparse):
        monkeypatch.setattr(module, "MAX_FULL_READINGS", n)


@pytest.mark.parametrize("case", ["plain", "blocks", "bounds", "choices", "duplicates", "outliers"])
def test_the_sparse_process_agrees_with_the_exact_one(case, monkeypatch):
    *data, new = records(case)
    exact, exact_predictor = told(*data)
    mean, std = np.squeeze(exact.predict(new, return_std=True))
    keep_at_most(monkeypatch, 80)
    optimizer, predictor = told(*data)
    assert isinstance(predictor.columns[0].posterior, sparse.SparsePosterior)

    sparse_mean, sparse_std = np.squeeze(optimizer.predict(new, return_std=True))
    assert np.sqrt(np.mean(((sparse_mean - mean) / std) ** 2)) < 0.8
    assert np.median(sparse_std / std) == pytest.approx(1, abs=0.3)
    assert np.linalg.norm(sparse_mean - truth(new)) < 1.5 * np.linalg.norm(mean - truth(new))
    of_one = [each.predict(new, True, noise=True)[1].mean() for each in (optimizer, exact)]
    assert of_one[0] == pytest.approx(of_one[1], rel=0.2)
    for each in (predictor, exact_predictor):
        wild = np.flatnonzero(each.outliers(each.column(0))).tolist()
        assert wild == [*range(5, N, 40)] * (case == "outliers")


@pytest.mark.parametrize("case", ["plain", "blocks"])
def test_its_cross_validation_is_calibrated(case, monkeypatch):
    keep_at_most(monkeypatch, 80)
    params, settings, results, _ = records(case)
    mean, std = np.squeeze(told(params, settings, results)[0].predict_leave_one_out())
    residuals = ([result["y"] for result in results] - mean) / std
    assert residuals.std() == pytest.approx(1, abs=0.2)


def test_the_search_runs_on_it(monkeypatch):
    keep_at_most(monkeypatch, 80)
    optimizer, _ = told(*records("choices")[:3])
    assert truth(optimizer.ask(3)).min() < 0
