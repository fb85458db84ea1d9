"""Whatever a file holds, it gives a value or a ValueError."""

import io
import math
import zipfile
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skal import Categorical, Integer, Real, sheets
from skal._campaign import open_campaign
from skal._campaign.importing.entry import replicates_of
from skal._campaign.importing.values import ChoiceReader, read_result
from skal._study import read_study
from skal._tables.numbers import Notation, number_text

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::UnicodeWarning")

BITS = [*"0123456789", *".,;:-+/%<>=±≥eE '\"", "e308", "e-324", "9" * 400, "Mar", "²", "٣", "\0"]
JUNK = st.lists(st.sampled_from(BITS), max_size=7).map("".join) | st.text(max_size=6)
WORDS = ["", "1", "2", "0.5", "1,234", "a", "1:2", "failed", "n.d.", "<1", "1; 2", "yes", "7%"]
CELLS = st.sampled_from(WORDS) | JUNK
HEADINGS = ["id", "f 2", "g", "notes", "status", "excluded", "who", "c0", "", "why chosen"]
STUDY = """\
objective = ["f", "x"]
maximize = [true, false]
outputs = ["f", "g"]
constraints = ["g / f <= 1"]
meanings = { "n.d." = "<0.01" }
earlier = { x = 1 }
candidates = "table.csv"
storage = "study.db"
[sheets]
columns = { y = "f" }
percent = "number"
spellings = { b = "a" }
[bounds]
x = { low = 1, high = 9, step = 2, log = true, integer = true }
kind = { choices = ["a", 2], ordered = true, descriptors = "table.csv" }
"""
VALUES = st.recursive(
    st.sampled_from(["1", "-1.5", "nan", "inf", "1" + "0" * 400, "true", "2026-03-04", '""'])
    | st.sampled_from(['"f"', '"x"', '"."', '"~none"', '"\\u0000"', '"table.csv"']),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.builds("{{ {} = {} }}".format, st.sampled_from(["x", "a", "f", "choices"]), inner)
    ),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("any")


def try_as_every_sheet(data, folder, **options):
    """Tell a file, twice, and read it as a study's candidates and descriptors."""
    (folder / "table.csv").write_bytes(data)
    (folder / "study.toml").write_text(STUDY)
    (folder / "candidates.toml").write_text(STUDY.replace(', descriptors = "table.csv"', ""))
    for name in ("study.toml", "candidates.toml"):
        with suppress(ValueError):
            read_study(folder / name)

    (folder / "runs.db").unlink(missing_ok=True)
    bounds = {"x": Real(0.1, 9, log=True), "n": Integer(1, 3), "kind": Categorical(["a", "1:2", 2])}
    recorder = open_campaign(folder / "runs.db", bounds=bounds, meanings={"n.d.": "<0.01"})
    try:
        receipt = sheets.tell(recorder, folder / "table.csv", **options)
    except ValueError:
        assert not recorder.history_
    else:
        again = sheets.tell(recorder, folder / "table.csv", **options)
        # A row that was unusable may now do: the first results have settled what is an output.
        assert len(again.taken) <= len(receipt.unusable)
        sheets.export(recorder.history_, io.StringIO())


@settings(max_examples=300)
@given(JUNK | st.floats() | st.integers(), st.sampled_from([None, "number", "fraction"]))
def test_any_cell(cell, percent):
    notation = Notation(percent=percent)
    with suppress(ValueError):
        assert math.isfinite(notation.read(cell))
    with suppress(ValueError):
        assert ChoiceReader("x", choices := ["1:2", "3-4", "5%", 7]).read(cell, notation) in choices
    with suppress(ValueError):
        assert replicates_of(read_result([cell], "f", notation, {}))


@settings(max_examples=100)
@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"))
def test_a_written_number_is_read_back_with_no_help(value, decimal):
    assert Notation(evident_marks=set()).read(number_text(value, decimal)) == value


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from(HEADINGS), max_size=3),
    st.lists(st.dictionaries(st.integers(0, 7), CELLS, max_size=2), max_size=4),
    st.sampled_from(",;\t"),
    st.booleans(),
)
def test_any_rows(folder, headings, edits, delimiter, skip):
    row = ["1", "2", "a", "0.5", *[""] * len(headings)]
    rows = [[edit.get(place, cell) for place, cell in enumerate(row)] for edit in edits]
    text = "\n".join(map(delimiter.join, [["x", "n", "kind", "f", *headings], *rows]))
    try_as_every_sheet(text.encode(errors="replace"), folder, skip_unusable=skip)


@given(st.sampled_from([b"", b"PK\x03\x04", b"\xff\xfe", b"x,n,kind,f\n"]), st.binary())
def test_any_bytes(folder, start, rest):
    try_as_every_sheet(start + rest, folder)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["", "9" * 400, "<", "-1", "1e999"]))
def test_any_damage_to_a_worksheet(folder, place, patch):
    book, whole, damaged = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["x", "n", "kind", "f", "lot"], [1, 2, "a", 0.5, 7]):
        book.active.append(row)
    book.save(whole)
    with zipfile.ZipFile(whole) as old, zipfile.ZipFile(damaged, "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode()
            if name.endswith("sheet1.xml"):
                digits = [i for i in range(xml.index("<sheetData"), len(xml)) if xml[i].isdigit()]
                xml = xml[: (i := digits[place % len(digits)])] + patch + xml[i + 1 :]
            new.writestr(name, xml)
    try_as_every_sheet(damaged.getvalue(), folder)


@settings(max_examples=150)
@given(st.integers(0, 10**6), VALUES)
def test_any_value_in_a_study(folder, line, value):
    (folder / "table.csv").write_text("kind,x\na,1\n2,3\n")
    lines = STUDY.splitlines()
    lines[line % len(lines)] = f"{lines[line % len(lines)].split(' = ')[0]} = {value}"
    (folder / "study.toml").write_text("\n".join(lines))
    with suppress(ValueError):
        assert "bounds" in read_study(folder / "study.toml")


@settings(max_examples=60)
@given(st.integers(0, len(STUDY)), st.binary(max_size=9) | JUNK.map(lambda text: text.encode()))
def test_any_bytes_in_a_study(folder, place, junk):
    (folder / "study.toml").write_bytes(STUDY[:place].encode() + junk + STUDY[place:].encode())
    with suppress(ValueError):
        assert "bounds" in read_study(folder / "study.toml")
