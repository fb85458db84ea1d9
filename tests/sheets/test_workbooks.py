"""What a user sees in a workbook is what is read, or else the error says why not."""

import io
import re
import sys

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.formatting.rule import FormulaRule
from openpyxl.styles import Font

from skal import AugLagOptimizer, Categorical, sheets

HEADER = ["T", "conversion (%)", "water"]
ROWS = [[40, 61, 0.2], [60, 75, 0.9]]
RUNS = [(40, 61, 0.2), (60, 75, 0.9)]


@pytest.fixture
def optimizer():
    problem = {"objective": "conversion (%)", "maximize": True, "constraints": ["water <= 1"]}
    return AugLagOptimizer({"T": (0, 120)}, noisy=True, **problem)


def book_of(*rows, merged="", struck=""):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged.split():
        book.active.merge_cells(cells)
    for cell in struck.split():
        book.active[cell].font = Font(strike=True)
    return book


def as_csv(*rows):
    return "\n".join(",".join("" if cell is None else str(cell) for cell in row) for row in rows)


def runs(optimizer):
    return [(run.x["T"], *(run.outputs | run.readings).values()) for run in optimizer.history_]


# Headers

_ = None
SPREAD = [[40, 3, 61, 0.2], [60, 2, 75, 0.9]]
TWO_ROWS = {
    "group": ([["T", "Analysis", _], [_, *HEADER[1:]], *ROWS], "A1:A2 B1:C1"),
    "name below": ([["T", HEADER[1], "KF"], [_, _, "water"], *ROWS], "A1:A2 B1:B2"),
    "unit below": ([["T", "conversion", "water"], ["°C", "(%)", "g"], *ROWS], ""),
    "merged over units": ([HEADER, [_, "%", "g"], *ROWS], "A1:A2"),
    "mean below": ([["T", HEADER[1], _, "water"], [_, "s.d.", "Average"], *SPREAD], "A1:A2 B1:C1"),
    "mean above": ([["T", "SD", "mean", _], [_, HEADER[1], *HEADER[1:]], *SPREAD], "A1:A2 C1:D1"),
    "repeated": ([["T", HEADER[1], *HEADER[1:]], [_, "SE", "mean"], *SPREAD], ""),
    "title": ([["Week 3"], ["T", "Analysis"], [_, *HEADER[1:]], *ROWS], "A1:C1 A2:A3 B2:C2"),
}


@pytest.mark.parametrize("form", TWO_ROWS)
@pytest.mark.parametrize("saved_as_csv", [False, True])
def test_a_header_of_two_rows(optimizer, tell_to, form, saved_as_csv):
    rows, merged = TWO_ROWS[form]
    width = len(rows[-1])
    padded = [[*row, *[_] * (width - len(row))] for row in rows]
    tell_to(optimizer, as_csv(*padded) if saved_as_csv else book_of(*rows, merged=merged))
    assert runs(optimizer) == RUNS


def test_numbers_below_a_heading_count_replicates(optimizer, tell_to):
    rows = ["T", HEADER[1], _, "water"], [_, 1, 2], [40, 61, 63, 0.2]
    tell_to(optimizer, book_of(*rows, merged="A1:A2 B1:C1 D1:D2"))
    assert runs(optimizer) == [(40, "61; 63", 0.2)]


def test_subheadings_that_may_each_be_the_result_are_asked_about(optimizer, tell_to):
    book = book_of(["T", HEADER[1], _, "water"], [_, "NMR", "HPLC"], *SPREAD, merged="B1:C1")
    with pytest.raises(ValueError, match=r"If 'conversion \(%\) NMR' or .* HPLC' is that column"):
        tell_to(optimizer, book)
    tell_to(optimizer, book, columns={"conversion (%) HPLC": "conversion (%)"})
    assert runs(optimizer) == RUNS
    assert optimizer.history_[0].extras == {"conversion (%) NMR": 3}


def test_a_value_above_the_header_is_not_taken_for_a_column(optimizer, tell_to):
    with pytest.raises(ValueError, match="has no column 'T'"):
        tell_to(optimizer, as_csv(["T", 60], ["Run", *HEADER[1:]], *ROWS))


def test_a_spread_is_not_skipped_as_a_unit(optimizer, tell_to):
    with pytest.raises(ValueError, match=r"If 'conversion \(%\) SD' is that column"):
        tell_to(optimizer, as_csv([*HEADER, 254], [_, "SD", "g", "nm"], *ROWS))


# Merged, struck and hidden cells


def test_a_merged_setting_holds_for_each_of_its_rows(optimizer, tell_to):
    rows = ["Monday"], [40, 61, 0.2], [_, 99, 0.1], [_, 63, 0.3], [], [60, "failed"]
    book = book_of(HEADER, *rows, merged="A2:C2 A3:A6 B7:C7", struck="B4 C4")
    assert tell_to(optimizer, book).failed == (3,)
    assert runs(optimizer)[:2] == [(40, 61, 0.2), (40, 63, 0.3)]


def test_a_run_that_is_two_rows_high_is_one_run(optimizer, tell_to):
    book = book_of([*HEADER, "notes"], [*ROWS[0], "a"], [_, _, _, "b"], merged="A2:A3 B2:B3 C2:C3")
    assert "Skipped row 3" in str(tell_to(optimizer, book))
    assert runs(optimizer) == RUNS[:1]


def with_cell(value, number_format="General", below="General"):
    book = book_of(HEADER, [40, 61, value], ROWS[1])
    book.active["C2"].number_format, book.active["C3"].number_format = number_format, below
    return book


REFUSED = {
    "row 3, column 'water': it is merged with the cell above": book_of(
        HEADER, *ROWS, merged="C2:C3"
    ),
    "61 is merged over several columns": book_of(HEADER, *ROWS, merged="B2:C2"),
    "has 'conversion (%)' merged over": book_of(
        ["T", HEADER[1], _, "water"], *SPREAD, merged="B1:C1"
    ),
    "If 'water SD' is that": book_of(HEADER, [_, _, "SD"], *ROWS),
    "row 2, column 'water': '0.2' is struck through": book_of(HEADER, *ROWS, struck="C2"),
    "row 3, column 'T': '60' is struck through": book_of(HEADER, *ROWS, struck="A3"),
    "'1 234' is partly struck": with_cell(
        CellRichText(TextBlock(InlineFont(strike=True), "1"), " 234")
    ),
    "shown as another number by the format #,##0,": with_cell(12000, "#,##0,"),
    "shown as another number by the format 0;0": with_cell(-2, "0;0"),
    "shown as another number by the format \\-0": with_cell(2, "\\-0"),
    'shown as another number by the format 0"."0': with_cell(12, '0"."0'),
    "is hidden by its format": with_cell(0.2, ";;;"),
    "holds a 0 that is not shown": with_cell(0, "0.0;-0.0;;@"),
    "it looks empty": with_cell(0, "#,###"),
    "'n.d.' is not a number": with_cell(0, '0.0;-0.0;"n.d."'),
    "shows the unit 'mg', and other cells show 'g'": with_cell(200, '0 "mg"', '0.0" g"'),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_may_be_seen_otherwise_is_refused(optimizer, tell_to, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        tell_to(optimizer, REFUSED[message])


@pytest.mark.parametrize(
    ("value", "number_format", "told"),
    [
        (0.05, '"<"0.00', "<0.05"),
        (0.02, '[<0.05]"<0.05";0.00', "<0.05"),
        (0.2, '[<0.05]"<0.05";0.00', 0.2),
        (1.125, "\\>0.0", ">1.125"),
        (0.26, "0.0", 0.26),
        (1234.5, "#,##0.00\\ [$€-407]", 1234.5),
        (-2, "0.0_);[Red]\\(0.0\\)", -2),
        (-2, "+0;\\-0;0", -2),
        (-2, "0.0", -2),
        (0, '_(* #,##0.00_);_(* \\(#,##0.00\\);_(* "-"??_);_(@_)', 0),
        (0.5, "# ?/?", 0.5),
        (0.5, "@", 0.5),
        (0.5, "0.0E+00", 0.5),
        (0.5, 'General" g"', 0.5),
    ],
)
def test_a_number_means_what_its_format_shows(optimizer, tell_to, value, number_format, told):
    tell_to(optimizer, with_cell(value, number_format))
    assert runs(optimizer)[0][2] == told


def test_a_format_that_contradicts_the_heading_is_refused(optimizer, tell_to):
    book = book_of(HEADER, *ROWS)
    book.active["B2"].number_format = '0"%"'
    tell_to(optimizer, book)
    book.active["B2"].number_format = '0" ppm"'
    with pytest.raises(ValueError, match="shows the unit 'ppm', and the column has another"):
        tell_to(optimizer, book)


@pytest.mark.parametrize("cause", ["hidden", "struck through"])
def test_a_hidden_or_struck_row_is_left_out_unless_it_was_told(optimizer, tell_to, cause):
    book = book_of(HEADER, [90, 99, 0.1], *ROWS, struck="A2 B2 C2" * (cause != "hidden"))
    book.active.row_dimensions[2].hidden = cause == "hidden"
    assert tell_to(optimizer, book).remarks == (f"Left out row 2, which is {cause}.",)
    assert runs(optimizer) == RUNS
    optimizer.tell({"T": 90}, [99, 0.1])
    assert f"Row 2 is {cause}, but run 3 counts until you exclude it" in str(
        tell_to(optimizer, book)
    )


def test_a_struck_row_may_be_redone_under_its_id_and_is_never_overwritten(optimizer, tmp_path):
    optimizer.ask(fixed={"T": 40})
    path = tmp_path / "runs.xlsx"
    book_of(["id", *HEADER], [1, 40, 99, 0], [1, *ROWS[0]], struck="B2 C2 D2").save(path)
    assert sheets.tell(optimizer, path).remarks == ("Left out row 2, which is struck through.",)
    assert runs(optimizer) == RUNS[:1]
    with pytest.raises(FileExistsError, match="struck through"):
        sheets.ask(optimizer, path)


def test_what_is_visible_comes_before_what_is_hidden_or_struck(optimizer, tell_to):
    rows = [[T, 5, 7, y, water] for T, y, water in ROWS]
    book = book_of(["T", HEADER[1], "water", *HEADER[1:]], *rows, struck="C1")
    book.active.column_dimensions.group("A", "B", hidden=True)
    book.copy_worksheet(book.active).sheet_state = "hidden"
    assert "Read 'T' from hidden columns" in str(tell_to(optimizer, book))
    assert runs(optimizer) == RUNS


def test_strikes_that_cannot_be_followed_are_pointed_out(optimizer, tell_to):
    book = book_of(["label", *HEADER], ["a", *ROWS[0]], struck="A2")
    book.active.conditional_formatting.add("A2:D9", FormulaRule(["$C2>9"], font=Font(strike=True)))
    assert re.search(
        "(?s)part of row 2 is struck.*conditional format", str(tell_to(optimizer, book))
    )


# What is written


def test_a_written_workbook_has_numbers_to_sort_and_choices_to_pick(tmp_path):
    choices, path = ["1,4-dioxane", "3-4", 2], tmp_path / "runs.xlsx"
    optimizer = AugLagOptimizer(
        {"s": Categorical(choices), "T": (0, 9)}, n_initial=3, random_state=0
    )
    optimizer.tell_many([{"s": choices[T % 3], "T": T} for T in range(6)], range(0, -6, -1))
    (run,) = sheets.ask(optimizer, path)
    book = openpyxl.load_workbook(path)
    row = dict(zip(*book.active.values, strict=True))
    std = run.expected["std"]["f"]
    assert row["predicted f (mean)"] == pytest.approx(run.expected["mean"]["f"], abs=std / 10)
    assert row["predicted f (sd of the mean)"] == pytest.approx(std, rel=0.05)
    assert row["chance of being valid (number)"] == 0.99
    # The columns of the releases keep their places and their texts.
    assert list(row)[5:8] == ["why chosen", "predicted f", "chance of being valid"]
    assert (row["predicted f"].count(" ± "), row["chance of being valid"]) == (1, "over 99%")

    (rule,) = book.active.data_validations.dataValidation
    title, cells = rule.formula1.split("!")
    assert [cell.value for (cell,) in book[title.strip("'")][cells]] == choices
    assert "B2" in rule.sqref
    assert sheets.tell(optimizer, path).remarks == ()
    sheets.ask(optimizer, path)


@pytest.mark.parametrize(("is_a_file", "start"), [(True, b"\xef\xbb\xbfid"), (False, b"id")])
def test_redirected_output_is_utf8_whatever_the_code_page(monkeypatch, tell_to, is_a_file, start):
    class Redirected(io.BytesIO):
        def seekable(self):
            return is_a_file

    optimizer, data = AugLagOptimizer({"θ (°)": (0, 1)}), Redirected()
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(data, "cp1252"))
    sheets.ask(optimizer, stream)
    assert data.getvalue().startswith(start + ",θ (°),".encode())
    assert tell_to(optimizer, data.getvalue().replace(b",,", b",1,")).taken == (1,)
