"""Tables that were not made for skal, or were made before the study changed."""

import datetime
import threading

import openpyxl
import pytest

from skal import AugLagOptimizer, Categorical, sheets
from skal._internal.tables import ImportPlan

BOUNDS = {"T": (20, 120), "solvent": Categorical(["water", "ethanol"])}
OLD = """\
Date,Temp,Lösemittel,Ausbeute,Operator,scribble
2026-03-04,40,H2O,61,Max,a
2026-03-05,RT,EtOH,55,SD,b
2026-03-06,80,etoh,70,SD,c
2026-03-07,90,THF,72,Max,d
"""
WORDS = {
    "columns": {"temp": "T", "Lösemittel": "solvent", "Ausbeute": "yield", "scribble": ""},
    "spellings": {"EtOH": "ethanol", "solvent": {"H2O": "water"}},
}


@pytest.fixture
def optimizer():
    return AugLagOptimizer(BOUNDS, objective="yield")


def test_names_are_mapped_and_unusable_rows_listed(optimizer, tell_to):
    with pytest.raises(ValueError, match="--skip-unusable"):
        tell_to(optimizer, OLD, **WORDS)
    receipt = tell_to(optimizer, OLD, **WORDS, skip_unusable=True)
    assert (receipt.taken, receipt.unusable) == ((1, 2), (3, 5))
    assert "- row 3, column 'T': 'RT' is not a number\n- row 5, column 'solvent'" in str(receipt)
    assert [(*run.setting.values(), run.fun, run.extras) for run in optimizer.history_] == [
        (40, "water", 61, {"Date": "2026-03-04", "Operator": "Max"}),
        (80, "ethanol", 70, {"Date": "2026-03-06", "Operator": "SD"}),
    ]
    mended = OLD.replace("RT", "21").replace("THF", "water")
    assert tell_to(optimizer, mended, **WORDS).taken == (3, 4)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"columns": {"Ausbeute": "yeild"}}, ValueError, "Did you mean 'yield'"),
        ({"columns": WORDS["columns"] | {"Date": "T"}}, ValueError, "'T' twice"),
        ({"columns": ["T"]}, TypeError, "columns must map"),
        ({"percent": "yes"}, ValueError, "'number' or 'fraction'"),
    ],
)
def test_a_wrong_mapping_is_named(optimizer, tell_to, options, error, message):
    with pytest.raises(error, match=message):
        tell_to(optimizer, OLD, **options)


def test_extras_are_added_later_and_changed_only_on_request(optimizer, tell_to):
    def sheet(*cells):
        book = openpyxl.Workbook()
        book.active.append(["T", "solvent", "yield", "date", "date"])
        book.active.append([40, "water", 61, *cells])
        return book

    tell_to(optimizer, sheet())
    assert "Added extra" in str(tell_to(optimizer, sheet(datetime.date(2026, 3, 4), "Monday")))
    assert tell_to(optimizer, sheet("3/4/2026")).remarks == ()
    assert "another 'date'" in str(tell_to(optimizer, sheet("2026-04-03")))
    assert optimizer.history_[0].extras == {"date": "2026-03-04", "date (2)": "Monday"}
    tell_to(optimizer, sheet("2026-04-03"), correct=True)
    (run,) = optimizer.history_
    assert run.extras == {"date": "2026-04-03", "date (2)": "Monday"}


def test_a_status_column_of_the_users_own_is_kept(optimizer, tell_to):
    for _ in range(2):
        tell_to(optimizer, "T,solvent,yield,Status\n40,water,61,checked\n50,water,,failed")
    assert [(run.status, run.extras) for run in optimizer.history_] == [
        ("complete", {"Status": "checked"}),
        ("failed", {"Status": "failed"}),
    ]


def test_a_mark_excludes_a_new_run_and_changes_a_told_one_on_request(optimizer, tell_to):
    sheet = "T,solvent,yield,excluded\n40,water,61,{}\n50,water,62,{}".format
    for marks, correct, excluded in [
        (("", "x"), False, [False, True]),
        (("yes", "no"), False, [False, True]),
        (("yes", "no"), True, [True, False]),
    ]:
        tell_to(optimizer, sheet(*marks), correct=correct)
        assert [run.excluded for run in optimizer.history_] == excluded


def test_an_old_sheet_is_known_after_a_variable_is_added_and_a_choice_retired(optimizer, tell_to):
    old = "T,solvent,yield\n40,Water,61\n50,Ethanol,62\n"
    tell_to(optimizer, old)
    bounds = BOUNDS | {"solvent": Categorical(["water", "oil"]), "stirring": (0, 900)}
    optimizer.set_params(bounds=bounds, earlier={"stirring": 300})
    receipt = tell_to(optimizer, old + "60,ethanol,63")
    assert (receipt.known, receipt.taken) == ((1, 2), (3,))
    assert optimizer.history_[2].setting == {"T": 60, "solvent": "ethanol", "stirring": 300}
    assert "were given stirring = 300" in str(receipt)


def test_two_that_tell_one_table_at_once_add_it_once(tmp_path, monkeypatch):
    path = tmp_path / "old.csv"
    path.write_text("T,solvent,f\n40,water,61\n50,water,62\n")
    first, second = (AugLagOptimizer(BOUNDS, storage=tmp_path / "a.db") for _ in range(2))
    other, store = threading.Thread(target=sheets.tell, args=(second, path)), ImportPlan._store

    def let_the_other_in(plan):
        if threading.current_thread() is not other:
            other.start()
            other.join(timeout=0.3)
        store(plan)

    monkeypatch.setattr(ImportPlan, "_store", let_the_other_in)
    sheets.tell(first, path)
    other.join()
    assert len(first.history_) == 2


@pytest.mark.parametrize("n_settings", [1, 20, 400])
def test_each_row_is_compared_with_a_few_runs_only(tell_to, monkeypatch, n_settings):
    def table(offset):
        rows = (f"{20 + i % n_settings / 4},water,{i + offset}" for i in range(400))
        return "\n".join(["T,solvent,f", *rows])

    compared = []
    monkeypatch.setattr(
        "skal._campaign.importing.index.equal_within_rounding",
        lambda a, b: compared.append(a) or a == b,
    )
    optimizer = AugLagOptimizer(BOUNDS, noisy=True)
    for offset in (0, 0, 0.5):
        receipt = tell_to(optimizer, table(offset))
    assert (len(optimizer.history_), len(receipt.remarks)) == (800, 9)
    assert 0 < len(compared) < 10 * 800
