"""The warning of a wild reading, when it is told."""

import warnings

import numpy as np
import pytest

from skal import AugLagOptimizer, read_history, sheets
from skal._surrogates.modeller import Modeller

T = np.linspace(40, 120, 17)


def curve(t):
    return 80 - ((t - 85) / 5.2) ** 2


def campaign(noisy=True, **params):
    opt = AugLagOptimizer({"t": (40, 120)}, objective="y", noisy=noisy, random_state=0, **params)
    noise = np.random.default_rng(0).normal(0, noisy, len(T))
    opt.tell_many([{"t": t} for t in T], (curve(T) + noise).round(2))
    return opt


@pytest.mark.parametrize("noisy", [True, False])
@pytest.mark.parametrize("is_asked", [True, False])
@pytest.mark.parametrize("reading", [7.9, 790])
def test_a_dropped_decimal_is_named_in_either_direction(noisy, is_asked, reading):
    opt = campaign(noisy)
    assert min(run.fun for run in opt.history_) < 7.9  # So it is within the others' range.
    x = opt.ask(fixed={"t": 81}) if is_asked else {"t": 81}
    with pytest.warns(UserWarning, match=rf"Run 18 has y = {reading}, .*a reading of (79|80)\."):
        opt.tell(x, reading)
    opt.correct(18, 79.4)


def test_a_spike_among_the_rows_of_a_sheet_is_named(tmp_path):
    y = curve(T) + np.random.default_rng(0).normal(0, 1, len(T)) + 30 * (T == 55)
    np.savetxt(tmp_path / "a.csv", np.c_[T, y], "%.2f", ",", header="t,y", comments="")
    opt = AugLagOptimizer({"t": (40, 120)}, objective="y", noisy=True)
    with pytest.warns(UserWarning, match=r"^Run 4 has y = 7\d\.\d+, [^R]*repeat the run"):
        sheets.tell(opt, tmp_path / "a.csv")


def test_honest_long_tails_draw_no_warning():
    rng, opt = np.random.default_rng(1), AugLagOptimizer([(0.2, 5)] * 5)
    powers = rng.normal(0, 1.5, (6, 5))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for x in rng.uniform(0.2, 5, (40, 5)):
            opt.tell(x, np.prod(x**powers, axis=1))
    assert len(caught) <= 1


def test_an_expected_reading_costs_no_fit_and_a_failed_fit_loses_nothing(tmp_path, monkeypatch):
    opt, fits = campaign(storage=tmp_path / "a.db"), []

    def fail(*_):
        fits.append(len(read_history(tmp_path / "a.db")))
        raise np.linalg.LinAlgError

    monkeypatch.setattr(Modeller, "measured", fail)
    opt.tell({"t": 81}, 79.5)
    (tmp_path / "a.csv").write_text("t,y\n83,8.0\n")
    sheets.tell(opt, tmp_path / "a.csv")
    assert fits == [19]  # The row was on disk before the fit began.
    assert opt.history_[-1].fun == 8
