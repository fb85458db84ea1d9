"""Sheets going out and coming back: ids, repeats, corrections, and what is never overwritten."""

import csv
import io
import re

import openpyxl
import pytest
from openpyxl.chart import BarChart
from openpyxl.comments import Comment

from skal import AugLagOptimizer, Categorical, Integer, Real, sheets

BOUNDS = {"temp": Real(20, 120, step=0.5), "dose": (0, 3), "washes": Integer(1, 5)}
HEADER = "temp,dose,washes,recovery,purity\n"


def make(**params):
    problem = {"objective": "recovery", "constraints": ["purity >= 0.95"], "random_state": 0}
    return AugLagOptimizer(BOUNDS, **problem | params)


def read(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def fill(path, *changes):
    """Change the first rows of a sheet, by one dict each."""
    rows = read(path)
    for row, change in zip(rows, changes, strict=False):
        row.update(change)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def result(recovery=0.8, purity=0.97, **more):
    return {"recovery": recovery, "purity": purity, **more}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.csv"


@pytest.fixture
def optimizer(path):
    """An optimizer whose four pending runs are in the sheet at `path`."""
    optimizer = make()
    sheets.ask(optimizer, path, 4)
    return optimizer


def test_a_sheet_is_told_as_it_fills(optimizer, path):
    asked = optimizer.pending_
    assert list(read(path)[0]) == ["id", *BOUNDS, "recovery", "purity", "notes", "why chosen"]
    fill(path, result(notes="clear"), {"recovery": "Failed"}, {"recovery": 0.5})
    receipt = sheets.tell(optimizer, path)
    assert (receipt.taken, receipt.failed) == ((1, 2, 3), (2,))
    assert (receipt.partial, receipt.pending) == ((3,), (4,))

    fill(path, {}, {}, {"purity": 0.9}, {"notes": "failed"})
    receipt = sheets.tell(optimizer, path)
    assert (receipt.taken, receipt.known, receipt.pending) == ((3, 4), (1, 2), ())
    history = optimizer.history_
    assert [run.status for run in history] == ["complete", "failed", "complete", "failed"]
    assert [run.x for run in history] == asked
    assert (history[0].note, history[2].outputs) == ("clear", result(0.5, 0.9))

    assert sheets.tell(optimizer, path).known == (1, 2, 3, 4)
    assert optimizer.history_ is history


def test_a_spreadsheets_rounding_does_not_move_a_mixture_off_its_sum(path):
    bounds = dict.fromkeys("abc", (0, 1))
    optimizer = AugLagOptimizer(bounds, known_constraints=["a + b + c == 1"], random_state=0)
    (run,) = sheets.ask(optimizer, path)
    fill(path, {"f": 1, **{name: f"{value:.6g}" for name, value in run.setting.items()}})
    sheets.tell(optimizer, path)
    assert optimizer.history_.best.setting == run.setting


def test_the_setting_really_run_is_taken_and_mentioned(optimizer, path):
    first, second = optimizer.pending_[:2]
    dose, temp = round(first["dose"], 1), 20 + (second["temp"] + 30) % 100
    fill(path, result(dose=dose), result(temp=temp))
    receipt = sheets.tell(optimizer, path)
    assert [run.x for run in optimizer.history_] == [
        first | {"dose": dose},
        second | {"temp": temp},
    ]
    assert receipt.remarks[1].startswith(f"Run 2 was not made as asked: temp {temp:g} instead of")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([result(id=2), result(id=1)], "row 2 has the id 2 and the settings of run 1"),
        ([result(), result(id=1)], "row 3 has the id 1, as row 2 does"),
        ([result(), result(id=17)], "row 3, column 'id': this campaign has no run '17'"),
    ],
)
def test_wrong_ids_are_refused(optimizer, path, changes, message):
    fill(path, *changes)
    with pytest.raises(ValueError, match=message):
        sheets.tell(optimizer, path)
    assert len(optimizer.history_) == 0


@pytest.mark.parametrize(
    ("option", "ids"), [("as_run", (1, 2, 3, 4)), ("ignore_ids", (5, 6, 7, 8))]
)
def test_another_campaigns_sheet_needs_an_option(optimizer, tmp_path, option, ids):
    other = tmp_path / "other.csv"
    theirs = sheets.ask(make(random_state=1), other, 4)
    fill(other, *[result()] * 4)
    with pytest.raises(ValueError, match="from another campaign"):
        sheets.tell(optimizer, other)
    assert sheets.tell(optimizer, other, **{option: True}).taken == ids
    assert [run.x for run in optimizer.history_] == [run.x for run in theirs]


def test_ids_and_results_alone_mean_as_asked(optimizer, path):
    asked = optimizer.pending_[1]
    path.write_text("id,recovery,purity\n2,0.8,0.97")
    assert "as asked" in str(sheets.tell(optimizer, path))
    assert optimizer.history_.best.x == asked


def test_a_withdrawn_run_that_was_made_after_all_is_taken(optimizer, path):
    optimizer.withdraw(1)
    fill(path, result())
    assert sheets.tell(optimizer, path).taken == (1,)


def test_a_changed_result_needs_correct_and_stays_corrected(optimizer, path):
    fill(path, result(purity=9.7), {"recovery": "failed"})
    sheets.tell(optimizer, path)
    fill(path, result(), result(0.6), result())
    message = "row 2 contradicts .* run 1: purity 0.97 instead of 9.7. .* --correct"
    with pytest.raises(ValueError, match=message):
        sheets.tell(optimizer, path)
    assert len(optimizer.history_) == 2

    receipt = sheets.tell(optimizer, path, correct=True)
    assert (receipt.corrected, receipt.taken) == ((1, 2), (3,))
    fill(path, result(purity=9.7))
    assert sheets.tell(optimizer, path).known == (1, 2, 3)
    first, second, _ = optimizer.history_
    assert (first.outputs, second.outputs) == (result(), result(0.6))
    assert [former.outputs for former in first.corrections] == [result(purity=9.7)]


@pytest.mark.parametrize("purity", ["0.9", ""], ids=["complete", "partial"])
def test_earlier_data_keeps_replicates_and_adds_nothing_twice(path, purity):
    optimizer, row = make(noisy=True), f"60,1,2,0.8,{purity}\n"
    path.write_text(HEADER + row * 2 + "60,1,2,0.7,0.9\n70,1,2,failed,\n")
    assert sheets.tell(optimizer, path).taken == (1, 2, 3, 4)
    assert sheets.tell(optimizer, path).taken == ()
    path.write_text(HEADER + "70,1,2,failed,\n60,1,2,0.7,0.9\n" + row * 3)
    assert sheets.tell(optimizer, path).taken == (5,)


def test_earlier_data_is_completed_and_corrected_without_ids(path):
    optimizer = make()
    for purity, correct in [("", False), (9.7, False), (0.97, True), (9.7, False)]:
        path.write_text(f"{HEADER}60,1,2,0.8,{purity}")
        sheets.tell(optimizer, path, correct=correct)
    assert [run.outputs for run in optimizer.history_] == [result()]


def test_a_correction_that_fits_two_replicates_is_refused(path):
    optimizer = make(noisy=True)
    path.write_text(HEADER + "60,1,2,0.8,0.9\n60,1,2,0.7,0.9")
    sheets.tell(optimizer, path)
    path.write_text(HEADER + "60,1,2,0.75,0.9")
    with pytest.raises(ValueError, match="could correct run 1 or run 2"):
        sheets.tell(optimizer, path, correct=True)


@pytest.mark.parametrize(
    ("name", "decimal"), [("a.csv", "."), ("a.csv", ","), ("a.tsv", "."), ("a.XLSX", ".")]
)
def test_an_export_holds_the_whole_campaign_and_adds_nothing(tmp_path, name, decimal):
    def make():
        bounds = {"id": (0, 2000), "kind": Categorical(["=A1", "007", "-78 °C", True, None, 0.5])}
        return AugLagOptimizer(bounds, objective="2 * id", constraints=["status <= 1"])

    optimizer, file = make(), tmp_path / name
    notes = ["=1+1", "'=quoted", 'a, "b"; c\n1, 2', "-5 °C", "#N/A", ""]
    for kind, note, y in zip(
        optimizer.bounds["kind"].choices, notes, [1.125, 1e-20, None, 1 / 4, -3, 1234], strict=True
    ):
        optimizer.tell({"id": 1.375, "kind": kind}, y, note=note)
    optimizer.ask(2)
    optimizer.withdraw(8)
    history = optimizer.history_
    assert len(sheets.export(history, file, decimal=decimal)) == 8

    receipt = sheets.tell(optimizer, file, correct=True)
    assert (receipt.known, receipt.remarks) == ((1, 2, 3, 4, 5, 6), ())
    assert optimizer.history_ is history
    sheets.export(history, file)  # Nothing in it is untold, so it may be replaced.

    fresh = make()
    sheets.tell(fresh, file, ignore_ids=True)
    assert fresh.history_.to_frame().equals(history.to_frame())


def test_text_is_never_written_as_a_formula(tmp_path):
    optimizer = AugLagOptimizer({"@dose": (-1, 1)})
    optimizer.tell({"@dose": -0.5}, 1, note="=1+1")
    text = io.StringIO()
    sheets.export(optimizer.history_, text)
    assert text.getvalue() == "id,'@dose,f,status,valid,notes\n1,-0.5,1,complete,yes,'=1+1\n"
    sheets.export(optimizer.history_, tmp_path / "a.xlsx")
    note = openpyxl.load_workbook(tmp_path / "a.xlsx").active["F2"]
    assert (note.value, note.data_type) == ("=1+1", "s")


@pytest.mark.parametrize(
    "change",
    [result(), {"purity": "<0.01"}, {"notes": "in the fridge"}, {"dose": 1}, {"operator": "AB"}],
)
def test_what_is_not_yet_told_is_never_overwritten(optimizer, path, change):
    fill(path, change)
    content = path.read_bytes()
    with pytest.raises(FileExistsError, match=re.escape(str(path))):
        sheets.ask(optimizer, path)
    with pytest.raises(FileExistsError):
        sheets.export(optimizer.history_, path)
    assert (path.read_bytes(), len(optimizer.pending_)) == (content, 4)


def test_a_told_sheet_is_replaced_and_open_runs_can_be_had_again(optimizer, path):
    fill(path, result(), {"recovery": 0.5})
    sheets.tell(optimizer, path)
    sheets.ask(optimizer, path, 2, fixed={"temp": 60})
    assert [(row["id"], row["temp"]) for row in read(path)] == [("5", "60"), ("6", "60")]
    sheets.export(optimizer.history_, path, pending=True)
    assert [row["id"] + row["recovery"] for row in read(path)] == ["20.5", "3", "4", "5", "6"]


@pytest.mark.parametrize("name", ["study.db", "nowhere/runs.csv"])
def test_nothing_is_asked_for_a_sheet_that_cannot_be_written(tmp_path, name):
    optimizer = make()
    with pytest.raises((ValueError, FileNotFoundError), match=name):
        sheets.ask(optimizer, tmp_path / name)
    assert optimizer.pending_ == []


def test_runs_are_withdrawn_if_writing_fails():
    class FullDisk(io.StringIO):
        def write(self, text):
            raise OSError("No space left")

    optimizer = make()
    with pytest.raises(OSError, match="No space left"):
        sheets.ask(optimizer, FullDisk(), 2)
    assert (optimizer.pending_, len(optimizer.history_.withdrawn)) == ([], 2)


def test_unnamed_problems_use_the_default_names(path):
    optimizer = AugLagOptimizer([(0, 1), (0, 1)])
    path.write_text("c1,x0,x1,f,c0,batch\n-2,0.1,0.2,3,-1,7")
    sheets.tell(optimizer, path)
    assert optimizer.history_.best.outputs == {"f": 3, "c0": -1, "c1": -2}
    (run,) = sheets.ask(optimizer, path.with_name("next.csv"))
    assert run.x.tolist() == optimizer.pending_[0].tolist()


def test_an_export_is_known_after_the_study_has_changed(path):
    optimizer = AugLagOptimizer({"kind": Categorical(["a", "b", "c"])}, constraints=["ok >= 1"])
    optimizer.tell({"kind": "c"}, [3, 1], note="42")
    optimizer.set_params(bounds={"kind": Categorical(["a", "b"])})
    sheets.export(optimizer.history_, path)
    assert sheets.tell(optimizer, path).known == (1,)


def test_a_blank_sheet_is_replaced_though_its_runs_were_made_otherwise(optimizer, path):
    optimizer.tell(optimizer.pending_[0] | {"dose": 1.0}, result(), asked=1)
    sheets.ask(optimizer, path)
    assert [row["id"] for row in read(path)] == ["5"]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda book: book.create_sheet("HPLC").append([1, 234.5]), "other worksheets: 'HPLC'"),
        (lambda book: book.active.insert_rows(1) or book.active.cell(1, 1, "Lot 7"), "above"),
        (lambda book: setattr(book.active["B2"], "comment", Comment("cloudy", "")), "comments"),
        (lambda book: book.active.add_chart(BarChart()), "charts"),
    ],
)
def test_what_a_user_added_to_a_workbook_is_never_overwritten(tmp_path, edit, cause):
    optimizer, path = make(), tmp_path / "runs.xlsx"
    sheets.ask(optimizer, path)
    book = openpyxl.load_workbook(path)
    edit(book)
    book.save(path)
    saved = path.read_bytes()
    with pytest.raises(FileExistsError, match=cause):
        sheets.ask(optimizer, path)
    assert (path.read_bytes(), len(optimizer.pending_)) == (saved, 1)


@pytest.mark.parametrize(
    ("mended", "correct", "message"),
    [
        ("60,1,2,0.8,0.89", False, "row 2 contradicts .* run 1: purity 0.89 instead of 0.98"),
        ("66,1,2,0.8,0.98", True, "row 2 has the results of run 1, and temp 66 instead of 60"),
    ],
)
def test_a_mended_row_with_no_id_does_not_become_a_second_run(path, mended, correct, message):
    optimizer = make()
    path.write_text(f"{HEADER}60,1,2,0.8,0.98\n90,2,3,0.5,0.9")
    sheets.tell(optimizer, path)
    path.write_text(f"{HEADER}{mended}\n90,2,3,0.5,0.9")
    with pytest.raises(ValueError, match=message):
        sheets.tell(optimizer, path, correct=correct)
    path.write_text(f"id,{HEADER}1,{mended}\n,90,2,3,0.5,0.9")
    assert sheets.tell(optimizer, path, correct=True).corrected == (1,)
    assert len(optimizer.history_) == 2


def test_a_note_that_speaks_of_failure_is_pointed_out(optimizer, path):
    fill(path, result(notes="FAILED - gelled"), {"notes": "failed: no oven"}, {"notes": "failed"})
    doubts = [line for line in sheets.tell(optimizer, path).remarks if "not taken as fail" in line]
    assert [line[:5] for line in doubts] == ["Row 2", "Row 3"]
    fill(path, {"recovery": "failed"}, {"recovery": "failed"})
    sheets.tell(optimizer, path, correct=True)
    assert [run.status for run in optimizer.history_] == ["failed"] * 3
