"""A plan shows how a table would be read, and stores nothing until it is applied."""

import pytest

from skal import AugLagOptimizer, Categorical
from skal._internal.tables import ImportOptions, ImportPlan

HEADER = ["T", "solvent", "yield", "waste"]


@pytest.fixture
def optimizer():
    bounds = {"T": (20, 120), "solvent": Categorical(["water", "ethanol"])}
    return AugLagOptimizer(bounds, objective="yield", constraints=["waste <= 1"], random_state=0)


def actions(plan):
    return [(report.row, action, report.asked) for action, report in plan.rows]


def test_a_plan_names_the_run_of_each_row_and_is_applied_as_shown(optimizer):
    optimizer.tell({"T": 40, "solvent": "water"}, [61, 0.5])
    optimizer.ask(fixed={"T": 70, "solvent": "ethanol"})
    history = optimizer.history_
    rows = [
        [40, "water", 61, 0.5],
        [90, "water", "failed"],
        ["70,1", " Ethanol", "5"],
        [30, "water"],
    ]
    plan = ImportPlan(optimizer, [HEADER, *rows])
    assert actions(plan) == [(2, "known", 1), (3, "new", 3), (4, "new", 2), (5, "waiting", None)]
    assert (plan.faults, optimizer.history_) == ([], history)
    receipt = plan.apply()
    assert (receipt.taken, receipt.failed, receipt.known) == ((3, 2), (3,), (1,))
    assert optimizer.history_[2].setting == {"T": 70.1, "solvent": "ethanol"}
    assert plan.apply().known == (1, 3, 2)


def test_each_fault_has_its_cell_and_its_remedies_settle_it(optimizer):
    pasted = b"Temp\tsolvent\tyield\twaste\n40\tEtOH\t1,234\t5%\n50\twater\t7\t0"
    options = ImportOptions()
    for cell, label in [
        ((1, None), "'Temp' is 'T'"),
        ((2, 1), "It is ethanol"),
        ((2, 2), "It is 1234"),
        ((2, 3), "It is 0.05"),
    ]:
        plan = ImportPlan(optimizer, pasted, options)
        fault = plan.faults[0]
        assert (fault.row, fault.column) == cell
        assert "--" not in str(fault)
        with pytest.raises(ValueError, match="or use --"):
            plan.apply()
        options = options.choosing(next(r for r in fault.remedies if r.label == label))
    assert actions(plan) == [(3, "new", 1)]
    ImportPlan(optimizer, pasted, options).apply()
    run = optimizer.history_[0]
    assert (run.setting["solvent"], run.outputs) == ("ethanol", {"yield": 1234, "waste": 0.05})


def test_a_plan_that_another_has_overtaken_is_refused_at_the_cell(optimizer):
    optimizer.ask()
    first, second = (ImportPlan(optimizer, [["id", "waste"], [1, waste]]) for waste in (1, 2))
    first.apply()
    with pytest.raises(ValueError, match="contradicts what was told for run 1"):
        second.apply()
    (fault,) = ImportPlan(optimizer, [["id", "waste"], [1, 2]]).faults
    assert (fault.row, fault.column, fault.remedies[0].option) == (2, 1, "correct")


@pytest.mark.parametrize("source", [b"", b"%PDF", b"PK\x03\x04", [["a"]], []])
def test_what_is_no_table_is_one_fault_with_no_cell(optimizer, source):
    (fault,) = ImportPlan(optimizer, source).faults
    assert (fault.row, fault.column) == (None, None)


def test_rows_that_measure_different_things_make_one_run(optimizer):
    plan = ImportPlan(
        optimizer, [HEADER, [40, "water", 61], [50, "water", 9], [40, "water", "", 1]]
    )
    assert actions(plan) == [(2, "new", 1), (3, "new", 2), (4, "new", 1)]
    assert plan.apply().partial == (2,)
    assert optimizer.history_[0].outputs == {"yield": 61, "waste": 1}
