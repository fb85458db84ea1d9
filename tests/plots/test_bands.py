"""Bands round effects, and multipliers that are not prices."""

import numpy as np
import pytest

from skal import AugLagOptimizer, plots
from skal.report import write_report

Figure = pytest.importorskip("matplotlib.figure").Figure


def band(opt):
    """The curve's values, and the band's ends at each."""
    ax = plots.plot_effect(opt, "x0", ax=Figure().add_subplot())
    x, y = ax.collections[0].get_paths()[0].vertices.T
    values = ax.lines[0].get_xdata()
    return np.array(values), np.array([(y[x == v].min(), y[x == v].max()) for v in values]).T


def noisy(truth, top=1.0, seed=0, **params):
    rng, opt = np.random.default_rng(seed), AugLagOptimizer([(0, 1)] * 2, noisy=True, **params)
    X = rng.random((30, 2)) * [top, 1]
    opt.tell_many(X, truth(X[:, 0]) + 4 * (X[:, 1] - 0.5) + rng.normal(0, 1, 30))
    return opt


def test_the_band_holds_the_true_effect_and_widens_beyond_the_runs():
    # A curve's errors are correlated, so one campaign says little of the coverage.
    covered = []
    for seed in range(3):
        values, (low, high) = band(noisy(lambda x: 20 * np.sin(3 * x), 0.7, seed))
        covered.append((low < 20 * np.sin(3 * values)) & (20 * np.sin(3 * values) < high))
    assert np.mean(covered) > 0.8
    assert 0.5 < (high - low)[4] < 3 < (high - low)[-1] / (high - low)[4]


def test_bands_and_gains_keep_within_output_bounds():
    opt = noisy(lambda x: 70 + 40 * x, 0.7, objective="y", maximize=True)
    assert band(opt)[1].max() > 100 < opt.result_.fun + opt.explain().expected_gain["y"]
    opt.set_params(output_bounds={"y": (0, 100)})
    assert band(opt)[1].max() == 100 >= opt.result_.fun + opt.explain().expected_gain["y"] - 1e-9


def test_the_report_drops_multipliers_that_contradict_the_price(tmp_path):
    opt = AugLagOptimizer([(0, 1)], objective="x0", n_initial=6, max_evals=7, random_state=0)
    write_report(opt.fit(lambda x: [0.3 - x[0]]), tmp_path / "r.html")
    assert opt.explain().limits["c0"]["gain_per_unit"]["f"] == pytest.approx(1, rel=0.05)
    assert opt.history_[-1].multipliers[0] < 0.5
    assert "Once settled" not in (tmp_path / "r.html").read_text("utf-8")
