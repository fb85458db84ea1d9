"""A table of the only settings that may be suggested."""

import numpy as np
import pandas as pd
import pytest

from skal import AugLagOptimizer, Categorical, Integer, Real, SpaceExhaustedError
from skal._problem import Problem

BOUNDS = {
    "ligand": Categorical(["a", "b", "c"]),
    "load": Real(0.01, 5, log=True),
    "heat": Real(20, 100, step=10),
    "n": Integer(1, 4),
}
# Values with all their digits, and some that lie between the steps.
ROWS = [
    {"ligand": "aaaaabbc"[i % 8], "load": (i + 1) / 7, "heat": 25.0 + 15 * (i % 3), "n": 1 + i % 4}
    for i in range(16)
]
FRAME = pd.DataFrame(ROWS)


def rows_of(problem, U=None):
    region = problem.region()
    return problem.space.settings(region.values(region.enumerate(100) if U is None else U))


def ordered(rows):
    return sorted(rows, key=lambda row: row["load"])


@pytest.mark.parametrize(
    "table",
    [
        FRAME.assign(note="spare")[["note", "n", "heat", "load", "ligand"]],
        FRAME.astype({"ligand": "category", "n": float}),
        FRAME.to_numpy(),
        FRAME.to_dict("list"),
        [row for _, row in FRAME.iterrows()],
        ROWS + ROWS[:5],
    ],
    ids=["frame", "other types", "array", "columns", "series", "repeats"],
)
def test_every_form_gives_the_same_rows(table):
    assert ordered(rows_of(Problem(BOUNDS, candidates=table))) == ROWS


def test_a_fit_runs_each_row_once_and_exactly():
    optimizer = AugLagOptimizer(
        BOUNDS, candidates=FRAME, constraints=["cost <= 2"], max_evals=30, random_state=0
    ).fit(lambda x: {"f": -x["load"], "cost": x["n"]})
    assert ordered(trial.x for trial in optimizer.history_) == ROWS
    assert optimizer.result_.x == ROWS[13]


def test_batches_keep_to_known_constraints_and_fixed_values():
    optimizer = AugLagOptimizer(
        BOUNDS, candidates=ROWS, known_constraints=["ligand != 'b'", "n <= 3"], random_state=0
    )
    expected = [r for r in ROWS if r["ligand"] != "b" and r["n"] <= 3 and r["heat"] == 40]
    assert ordered(optimizer.ask(len(expected), fixed={"heat": 40})) == expected
    with pytest.raises(SpaceExhaustedError):
        optimizer.ask(1, fixed={"heat": 40})
    with pytest.raises(ValueError, match=r"No row of candidates .* fixed=\{'n': 4\}"):
        optimizer.ask(1, fixed={"n": 4})


def test_a_design_is_balanced_however_lopsided_the_table():
    region = Problem(BOUNDS, candidates=ROWS).region()
    design = region.design(99, np.random.default_rng(0))
    assert len(np.unique(design, axis=0)) == len(design) == 16
    assert np.ptp(design[:6, :3].cumsum(axis=0), axis=1).max() == 1


def test_repair_gives_the_nearest_row_and_neighbours_are_in_line():
    rng = np.random.default_rng(0)
    table = np.unique(rng.integers(11, size=(900, 3)) / 10, axis=0)
    region, U = Problem([(0, 1)] * 3, candidates=table).region(), rng.random((50, 3))
    nearest = np.linalg.norm(U[:, None] - table, axis=2).argmin(axis=1)
    np.testing.assert_array_equal(region.repair(U, rng), table[nearest])
    in_line = table[(table != table[0]).sum(axis=1) == 1]
    assert set(map(tuple, in_line)) < set(map(tuple, region.neighbours(table[0])))


def test_rows_outside_the_bounds_are_reported_and_left_out():
    table = [ROWS[0] | {"heat": 120}, *ROWS[1:15], ROWS[15] | {"ligand": "C"}]
    message = r"2 of the 16 rows .*candidates\[0\] has heat=120.*candidates\[15\] has ligand='C'"
    with pytest.warns(UserWarning, match=message):
        assert ordered(rows_of(Problem(BOUNDS, candidates=table))) == ROWS[1:15]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (FRAME.rename(columns={"load": "Load"}), "lacks 'load'.*Did you mean 'Load'"),
        ([ROWS[0], {"ligand": "a"}], r"candidates\[1\] must hold every variable"),
        ([ROWS[0], ROWS[1] | {"load": np.nan}], r"candidates\[1\]\['load'\] must be finite"),
        ([ROWS[0] | {"heat": "40 C"}], r"candidates\[0\]\['heat'\] must be a number, got '40 C'"),
        ([ROWS[0] | {"n": 1.5}], r"\['n'\] must be a whole number"),
        ([ROWS[0] | {"ligand": np.nan}], r"\['ligand'\] must be one of"),
        ([["a", 1.0]], "one value for each of"),
        (FRAME.to_dict("list") | {"n": [1]}, "equally long"),
        (FRAME[:0], "at least one row"),
        (FRAME.assign(heat=0), "Every row of candidates is outside the bounds"),
        (FRAME.assign(n=4), r"No row of candidates meets known_constraints\[0\] 'n <= 3'"),
        ("plates.csv", "Read a file first"),
        (iter(ROWS), "must be a list"),
    ],
)
def test_a_bad_table(table, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Problem(BOUNDS, candidates=table, known_constraints="n <= 3").region()
