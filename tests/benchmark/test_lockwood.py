import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from skal.benchmark import PROBLEMS
from skal.benchmark._lockwood import site
from skal.benchmark._lockwood.geometry import as_points, divide, edges
from skal.benchmark._lockwood.simulator import aquifer, best_rates

CHECKOUT = Path(__file__).parents[2]
RECORDED = CHECKOUT.parent / "shared" / "lockwood" / "recorded.csv"
LOCKWOOD = PROBLEMS["lockwood"]


@pytest.fixture(scope="module")
def runs():
    """The rates of each recorded run, the original simulator's outflows, and ours."""
    if not RECORDED.exists():
        pytest.skip("the original simulator's runs are not at ../shared/lockwood/recorded.csv")
    rates, recorded = np.hsplit(np.loadtxt(RECORDED, delimiter=",", skiprows=1), [6])
    return rates, recorded, np.array([LOCKWOOD.constraints(x) for x in rates])


def test_validity_agrees_with_the_original(runs):
    _, recorded, ours = runs
    assert np.mean((ours <= 0).all(axis=1) == (recorded <= 0).all(axis=1)) >= 0.97


@pytest.mark.parametrize("plume", [0, 1])
def test_outflows_agree_with_the_original_where_the_aquifer_is_wet(runs, plume):
    rates, recorded, ours = runs
    on_edges = aquifer().potential(aquifer().interfaces.at(0.5))
    wet = (np.c_[np.ones(len(rates)), rates] @ on_edges.T > 0).all(axis=1)
    compared = wet & (recorded[:, plume] > 10)
    assert compared.sum() > 100
    assert np.median(np.abs(ours[compared, plume] / recorded[compared, plume] - 1)) < 0.02


def test_outflows_without_pumping_are_the_originals():
    assert LOCKWOOD.constraints(np.zeros(6)) == pytest.approx([1432.7, 4052.2], rel=0.01)


@pytest.mark.parametrize(("plume", "wells"), [(0, [1, 1, 0, 0, 0, 0]), (1, [0, 0, 1, 1, 1, 1])])
def test_what_enters_a_plume_is_what_its_wells_pump(plume, wells):
    net = aquifer().discharge(divide(edges(site.PLUMES[plume], closed=True), 10)).sum(axis=0)
    assert net[0] == pytest.approx(0, abs=10)  # Of over 1,400 that pass through.
    assert -net[1:] == pytest.approx(wells, abs=0.01)


def test_the_river_keeps_its_head_whatever_is_pumped():
    river = np.array(site.HEAD_LINES[1])
    between = 0.37 * river[:-1] + 0.63 * river[1:]
    u = aquifer().potential(as_points(between.tolist())) @ np.r_[1, np.full(6, 10_000)]
    assert np.sqrt(2 * u) == pytest.approx(between[:, 2], abs=0.02)


def test_the_papers_first_point_is_valid_and_harder_pumping_runs_dry():
    assert LOCKWOOD.is_valid(np.full(6, 10_000))
    assert 100 < LOCKWOOD.constraints([10_000, 15_000, *[10_000] * 4])[0] < 200


def test_the_optimum_is_valid_and_no_well_can_pump_less():
    rates = best_rates()
    assert LOCKWOOD.objective(rates) == pytest.approx(LOCKWOOD.optimum)
    assert LOCKWOOD.constraints(rates).max() < 1e-9
    assert not any(LOCKWOOD.is_valid(rates + 1e-6 - less) for less in np.eye(6))
    assert LOCKWOOD.optimum == pytest.approx(23_026, rel=0.02)  # The paper's best run.


def test_the_example_prints_valid_rates_their_cost_and_its_gap(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["lockwood.py", "--evals", "40"])
    result = runpy.run_path(str(CHECKOUT / "examples" / "lockwood.py"))["result"]
    printed = capsys.readouterr().out
    rates = [float(text.replace(",", "")) for text in re.findall(r"[AB]\d +([\d,.]+)", printed)]
    assert rates == pytest.approx(list(result.x.values()), abs=0.05)
    assert LOCKWOOD.is_valid(list(result.x.values()))
    assert f"{sum(rates) / LOCKWOOD.optimum - 1:.1%} above" in printed
