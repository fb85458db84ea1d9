"""Sheets as people save them: each gives the clean file's runs, or an error that says why not."""

import datetime
import io
import re
import unicodedata
import zipfile
from functools import partial

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skal import AugLagOptimizer, Categorical, Integer, Real, sheets
from skal._campaign.importing import header
from skal._tables import reading
from skal._tables import workbook as xlsx
from skal._tables.numbers import Notation, equal_within_rounding

CLEAN = """\
Temp (°C),washes,solvent,recovery,purity,notes
60.5,2,water,0.81,-0.5,trüb
100,3,éthanol,1234.5,0.125,
"""
RUNS = [
    (60.5, 2, "water", {"recovery": 0.81, "purity": -0.5}, "trüb"),
    (100.0, 3, "éthanol", {"recovery": 1234.5, "purity": 0.125}, ""),
]
GRID = [line.split(",") for line in CLEAN.splitlines()]
NUMBERS = [GRID[0], [60.5, 2, "water", 0.81, -0.5, "trüb"], [100, 3, "éthanol", 1234.5, 0.125]]
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


def join(grid, cell="{}", delimiter=","):
    return "\n".join(delimiter.join(map(cell.format, row)) for row in grid)


def workbook(*grids):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, grid in enumerate(grids, start=1):
        sheet = book.create_sheet(f"week {number}")
        for row in grid:
            sheet.append(row)
    return book


@pytest.fixture
def optimizer():
    bounds = {
        "Temp (°C)": Real(20, 120, step=0.5),
        "washes": Integer(1, 5),
        "solvent": Categorical(["water", "éthanol"]),
    }
    return AugLagOptimizer(bounds, objective="recovery", constraints=["purity >= 0.95"])


@pytest.fixture
def tell(optimizer, tell_to):
    return partial(tell_to, optimizer)


def runs(optimizer):
    return [(*run.setting.values(), run.outputs, run.note) for run in optimizer.history_]


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    **{name: CLEAN.encode(name) for name in ["cp1252", "cp1250", "cp850", "mac_roman", "gbk"]},
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": CONTINENTAL,
    "quoted decimal commas": join(GRID, '"{}"').replace(".", ","),
    "both decimal marks": CONTINENTAL.replace("60,5", "60.5"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": CONTINENTAL.replace("1234,5", "1.234,5"),
    "thousands spaces": CONTINENTAL.replace("1234,5", "1\u202f234,5"),
    "exponents": CLEAN.replace("0.81", "8.1E-01"),
    "typography": CLEAN.replace("-", "−").replace("100", "１００").replace(",2,", ",2.0,"),
    "upper case": CLEAN.upper().replace("TRÜB", "trüb"),
    "spacing": join(GRID, " {} ").replace("Temp (", "Temp("),
    "column order": join(row[::-1] for row in GRID),
    "title": 'sep=,\n"Week 3; recovery, purity"\n\nOperator:,AB\n' + CLEAN,
    "two-row header": "Settings,,,Results,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "repeated header": join([GRID[0], GRID[1], GRID[0], GRID[2]]),
    "footer": CLEAN + "Checked on Monday\n",
    "comments for notes": CLEAN.replace("notes", "Comments"),
    "colour codes": CLEAN.replace("trüb", "\x1b[32mtrüb\x1b[0m\0"),
    "units": join([GRID[0], ["°C", "-", "", "g/L", "[1]", ""], *GRID[1:]]),
    "units in words": join([GRID[0], ["degrees C", "count", "name", "mol L-1", "1/s"], *GRID[1:]]),
    "workbook": workbook(NUMBERS),
    "numbers as text": workbook(GRID),
    "later worksheet": workbook([["Read me"]], [[], *([None, *row] for row in NUMBERS)]),
}


@pytest.mark.parametrize("form", SAME)
def test_gives_the_clean_files_runs(optimizer, tell, form):
    tell(SAME[form])
    assert runs(optimizer) == RUNS


@pytest.mark.parametrize(
    "cell",
    ["<", "#DIV/0!", "n/a", "NaN", "inf", "1e999", "95%", "0.5 g", "(0.5)", "1_0", "10²", "-"],
)
def test_a_cell_that_is_no_number_stops_the_whole_import(optimizer, tell, cell):
    with pytest.raises(ValueError, match=f"row 3, column 'purity': '{re.escape(cell)}' is not a"):
        tell(CLEAN.replace("0.125", cell))
    assert runs(optimizer) == []


def archive(member):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as file:
        file.writestr(member, "")
    return data.getvalue()


def with_last_cell(value):
    return workbook([*NUMBERS[:2], [*NUMBERS[2][:-1], value]])


REFUSED = {
    "row 3, column 'recovery': '1,234' is ambiguous": CLEAN.replace("1234.5", '"1,234"'),
    "row 3, column 'recovery': '1.234' is ambiguous": CONTINENTAL.replace("1234,5", "1.234"),
    "row 2 has 7 cells": CLEAN.replace("0.81", "0,81"),
    "row 3, column 'purity': 0,125 may be one number": CLEAN.replace("0.125,", "0,125"),
    "row 3, column 'recovery': 1234,5 may be one": CLEAN.replace("1234.5", "1234,5"),
    "row 2 opens a quotation mark": CLEAN.replace("trüb", '"trüb'),
    "row 3 is not split into columns": join(GRID[:2]) + "\n" + join(GRID[2:], delimiter=";"),
    "row 4 says 'Mean'": CLEAN + "80,2,water,600,0,Mean",
    "column 'washes': expected a whole number": CLEAN.replace(",3,", ",3.5,"),
    "column 'washes': the cell is empty": CLEAN.replace(",3,", ",,"),
    "expected one of water, éthanol; got 'oil'": CLEAN.replace("water", "oil"),
    "If 'purtiy' is that column": CLEAN.replace("purity", "purtiy"),
    "If 'Purity (%)' is that column": CLEAN.replace("purity", "Purity (%)"),
    "has no column 'washes'": CLEAN.replace("washes", "rinse"),
    "the column 'purity' twice": CLEAN.replace("notes", "Purity"),
    "marked as failed, and has results": CLEAN.replace("trüb", "failed"),
    "no row at the top names the columns": join(GRID[1:]),
    "line 2 is not UTF-8": CLEAN.encode().replace("ü".encode(), b"\xfc"),
    "row 2, column 'recovery': '0.8 g' is not": join([GRID[0], ["60 °C", "", "", "0.8 g"]]),
    "row 2, column 'Temp (°C)': 'RT' is not": join([GRID[0], ["RT", "", "", "failed"]]),
    "OpenDocument file (.ods). Save the table as xlsx": archive("content.xml"),
    "binary workbook (.xlsb)": archive("xl/workbook.bin"),
    "a zip archive, and no workbook": archive("runs.csv"),
    "row 1 has more than the limit of 1,000 columns": "purity," * 1001,
    "the file is empty": "",
    "old .xls workbook": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "the file is damaged": b"PK\x03\x04 cut short",
    "'=D3/2' is a formula with no value": with_last_cell("=D3/2"),
    "'#DIV/0!' is not a number": with_last_cell("#DIV/0!"),
    "'True' is not a number": with_last_cell(True),
    "'2024-05-01 00:00:00' is not a number": with_last_cell(datetime.date(2024, 5, 1)),
    "'week 1', 'week 2' all hold runs": workbook(NUMBERS, NUMBERS),
}


@pytest.mark.parametrize("message", REFUSED)
def test_is_refused_with_the_cause(optimizer, tell, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        tell(REFUSED[message])
    assert runs(optimizer) == []


def test_all_bad_cells_are_named_at_once_and_alike_ones_together(tell):
    rows = [["hot", 2, "oil", "5..2", 1], *[[60, 2, "oil", 1, 1]] * 3, [60, 2, "water", 1, "x"]]
    with pytest.raises(ValueError, match="4 things to mend") as caught:
        tell(join([GRID[0], *rows]))
    lines = str(caught.value).splitlines()[1:]
    assert [line.split(":")[0] for line in lines] == [
        *(f"- row 2, column {name!r}" for name in ("Temp (°C)", "solvent", "recovery")),
        "- row 6, column 'purity'",
    ]
    assert lines[1].endswith("Likewise rows 3-5")


def test_a_flood_of_faults_or_empty_rows_is_summed_up(tell):
    with pytest.raises(ValueError, match=r"and 80 more, in rows 22-101$") as caught:
        tell(join([GRID[0], *([60, 2, "water", f"{i} g", 1] for i in range(100))]))
    assert len(str(caught.value).splitlines()) == 22
    receipt = tell(join([GRID[0], *([20 + i, 2, "water"] for i in range(100)), ["a b"], ["c d"]]))
    assert receipt.remarks == (
        "Rows 2-101 have no results yet; nothing of them was taken.",
        "Skipped rows 102-103, which are no runs and have no results.",
    )


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.234), (".", 1234)])
def test_an_option_settles_the_decimal_mark(optimizer, tell, decimal, value):
    tell(CLEAN.replace("1234.5", '"1,234"'), decimal=decimal)
    assert [run.fun for run in optimizer.history_] == [0.81, value]


def test_other_decimal_commas_settle_it_too(optimizer, tell):
    tell(CONTINENTAL.replace("1234,5", "1,234"))
    assert optimizer.history_[1].fun == 1.234


def test_a_code_page_is_named_or_shown_by_the_studys_names(tmp_path):
    path = tmp_path / "sheet.csv"
    path.write_bytes("ph;f;notes\n4;1;мутный".encode("cp1251"))
    optimizer = AugLagOptimizer({"ph": (2, 12)})
    with pytest.raises(ValueError, match=r"line 2 is not UTF-8.*--encoding"):
        sheets.tell(optimizer, path)
    sheets.tell(optimizer, path, encoding="cp1251")
    russian = AugLagOptimizer({"ph": (2, 12)}, objective="выход")
    path.write_bytes("ph;Выход;notes\n4;1;мутный".encode("cp1251"))
    sheets.tell(russian, path)
    assert optimizer.history_[0].note == russian.history_[0].note == "мутный"


def test_an_option_picks_the_worksheet(optimizer, tell):
    tell(workbook(NUMBERS[:2], NUMBERS), worksheet="Week 2")
    assert runs(optimizer) == RUNS


def test_what_was_assumed_or_left_out_is_said(optimizer, tell):
    book = workbook([[*GRID[0], "operator"], [*NUMBERS[1], "AB"], ["Checked"]])
    book.active["D2"].number_format = "0%"
    book.active["H2"] = "stray"
    assert tell(book, percent="fraction").remarks == (
        "Column 'recovery' has percentages: 9% is 0.09.",
        "Kept as extra columns, which the search ignores: 'operator'.",
        "Skipped row 3, which is no run and has no results.",
        "Ignored the column number 8.",
    )
    assert "cp1252" in str(tell(CLEAN.replace("trüb", "très").encode("cp1252")))


def test_a_formula_gives_its_saved_value_and_a_wrong_size_hides_no_row(optimizer, tell, tmp_path):
    with_last_cell("=1/8").save(tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.xlsx") as old, zipfile.ZipFile(tmp_path / "b", "w") as new:
        for name in old.namelist():
            data = re.sub(rb"<v ?/>|<v></v>", b"<v>0.125</v>", old.read(name))
            new.writestr(name, data.replace(b"A1:F3", b"A1:B2"))
    tell((tmp_path / "b").read_bytes())
    assert runs(optimizer) == RUNS


@pytest.mark.parametrize(
    ("limit", "value", "content", "message"),
    [
        ("MAX_MEGABYTES", 1, CLEAN + " " * 10**6, "limit of 1 MB"),
        ("MAX_UNPACKED_MEGABYTES", 0, workbook(NUMBERS), "unpacks to more than"),
        ("MAX_ROWS", 1, CLEAN, "limit of 1 rows"),
        ("MAX_COLUMNS", 5, workbook(NUMBERS), "limit of 5 columns"),
    ],
    ids=["size", "unpacked", "rows", "columns"],
)
def test_limits(tell, monkeypatch, limit, value, content, message):
    monkeypatch.setattr(next(m for m in (reading, header, xlsx) if hasattr(m, limit)), limit, value)
    with pytest.raises(ValueError, match=message):
        tell(content)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.floats(-1e15, 1e15), st.integers(0, 6), st.sampled_from([".,", ",.", ", ", ".'"]))
def test_a_formatted_number_is_read_back(value, places, marks):
    decimal, group = marks
    text = f"{value:,.{places}f}".translate({ord("."): decimal, ord(","): group})
    assert Notation(decimal).read(text) == float(f"{value:.{places}f}")


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.floats(1e-30, 1e30), st.integers(6, 17))
def test_rounding_is_a_copy_and_a_change_in_the_fifth_digit_is_not(value, digits):
    assert equal_within_rounding(float(f"{value:.{digits}g}"), value)
    assert not equal_within_rounding(float(f"{value * 1.0001:.{digits}g}"), value)
